"""Every form of one small scan gives the same heights, the same way up."""

import subprocess
import sys

import numpy as np
import pytest
import tifffile
from file_shapes import load
from hypothesis import example, given, settings
from hypothesis import strategies as st
from PIL import Image
from pydantic import ValidationError

from hpcch import InputError
from hpcch.case.file_shapes import HeightMap
from hpcch.case.messages import explain
from hpcch.case.text import read_text
from hpcch.readers.notes import Notes
from hpcch.readers.scans.text.table import read_lines, read_table

# As the instrument shows it, in nm: 6 pixels of 1 µm wide, and 5 high.
IMAGE = np.random.default_rng(3).normal(0, 40, (5, 6)).round(2)
HEIGHTS = IMAGE[::-1].T - IMAGE.mean() + 2000
HEADERS = [
    "# Channel: Z\n# Width: 6.00 µm\n# Height: 5.00 µm\n# Value units: m\n",
    "Sample 12, annealed\n\n# Kanal: Höhe\n# Breite: 6,00 um\n# Höhe: 5000 nm\n# Werteinheiten: m\n",
    "# Kanava: Z\n# Leveys: 6 µm\n# Korkeus: 5 µm\n# Arvon yksiköt: m\n",
    '"# Width: 6 Âµm";;\n"# Height: 5e-6 m";;\n"# Value units: m";;\n',
]
SIZED = {"size": [6000, 5000], "unit": "nm"}


def heights(path, length="nm", **keys):
    shape = {"shape": "height_map", "file": path, "height": 2000, **keys}
    return load(shape, [6000, 5000, 4000], [6, 5, 4], ["mirror"] * 3, length)[0]


def matrix(values, separator="\t", decimal=".", form="{:.6g}"):
    return "".join(separator.join(form.format(v).replace(".", decimal) for v in row) + "\n" for row in values)


def columns(lateral=1000.0):
    return np.array([[i * lateral, j * lateral, IMAGE[4 - j, i]] for j in range(5) for i in range(6)])


def saved(folder, text, name="scan.txt", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_text_is_decoded(tmp_path, encoding, end):
    assert read_text(saved(tmp_path, f"Höhe in µm{end}2{end}", encoding=encoding)) == "Höhe in µm\n2\n"


def test_one_file_may_mix_two_encodings(tmp_path):
    (tmp_path / "mixed").write_bytes("µm ".encode() + "Höhe".encode("cp1252"))
    assert read_text(tmp_path / "mixed") == "µm Höhe"


def test_what_is_not_text_is_refused(tmp_path):
    for path, cause in [
        (tmp_path / "none", "does not exist"),
        (tmp_path, "a folder"),
        (saved(tmp_path, "abcdefgh\0\1"), "not text"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_text(path)
    with pytest.raises(InputError, match="limit"):
        read_text(saved(tmp_path, "12345"), most_bytes=4)


@given(
    header=st.sampled_from(HEADERS),
    marks=st.sampled_from([(s, d) for s in ("\t", " ", "   ", ";", "; ", ", ") for d in ".,"] + [(",", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\n\n", " \r\n"]),
)
@settings(max_examples=150)
def test_gwyddion_text_as_people_save_it(tmp_path_factory, header, marks, encoding, end):
    text = (header + matrix(IMAGE * 1e-9, *marks)).replace("\n", end)
    path = saved(tmp_path_factory.getbasetemp(), text, encoding=encoding)
    np.testing.assert_allclose(heights(path), HEIGHTS, atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        matrix(IMAGE, ","),
        matrix(IMAGE, ",", ",", '"{}"'),
        "sep=;\n" + matrix(IMAGE, ";", ",").replace("\n", ";\n") + ";;;;;;\n",
        matrix(IMAGE, " ", form="{:12.4f}").replace("-", "−"),
        matrix(IMAGE + 5000, "\t", form="{:,.2f}"),
        matrix(IMAGE + 5000, ";", form="{:_.2f}", decimal=",").replace("_", "\u202f"),
        ",0,1,2,3,4,5\n" + matrix(np.c_[range(5), IMAGE], ","),
        "0,1,2,3,4,5\n" + matrix(IMAGE, ","),
    ],
)
def test_plain_matrices(tmp_path, text):
    np.testing.assert_allclose(heights(saved(tmp_path, text), **SIZED), HEIGHTS, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (matrix(columns(), " "), {"unit": "nm"}),
        (matrix(np.random.default_rng(0).permutation(columns(1))), {"unit": "nm", "lateral_unit": "µm"}),
        ("x (µm),y (µm),Height (nm)\n" + matrix(columns(1), ","), {}),
        ("z_nm;y_um;x_um\n" + matrix(columns(1)[:, ::-1], ";", ","), {}),
        ("X\tY\tZ\nµm\tµm\tnm\n" + matrix(columns(1)), {}),
        ("x/um,y/um,z/nm,phase\n" + matrix(np.c_[columns(1), np.ones(30)], ","), {}),
        ("x/um,y/um,z/nm,Remarks\n" + matrix(columns(1), ",").replace("\n", ",checked\n"), {}),
        # Gwyddion's y runs down the image.
        (
            "# Lateral units: m\n# Value units: m\n" + matrix(columns() * [1e-9, -1e-9, 1e-9] + [0, 4e-6, 0]),
            {},
        ),
    ],
)
def test_columns(tmp_path, text, keys):
    np.testing.assert_allclose(heights(saved(tmp_path, text), **keys), HEIGHTS, atol=1e-6)


def test_scattered_points_are_interpolated(tmp_path):
    x, y = np.random.default_rng(0).uniform(0, 8000, (2, 2000))
    path = saved(tmp_path, "x y z\n" + matrix(np.c_[x, y, 0.02 * x - 0.01 * y]))
    shape = {"shape": "height_map", "file": path, "height": 2000, "unit": "nm"}
    inner = load(shape, [8000, 8000, 4000], [20, 20, 10], ["mirror"] * 3, "nm")[0][4:-4, 4:-4]
    np.testing.assert_allclose(np.diff(inner, axis=0), 8, atol=0.1)
    np.testing.assert_allclose(np.diff(inner, axis=1), -4, atol=0.1)


def write_gsf(path, title=""):
    header = "Gwyddion Simple Field 1.0\nXRes = 6\nYRes = 5\nXReal = 6e-6\nYReal = 5e-6\n"
    header = f"{header}XYUnits = m\nZUnits = m\nTitle = {title}\n".encode()
    path.write_bytes(header + bytes(4 - len(header) % 4) + (IMAGE * 1e-9).astype("<f4").tobytes())
    return {}


def write_npy(path):
    np.save(path, IMAGE[::-1].T)
    return SIZED


def write_tiff(path):
    tifffile.imwrite(path, IMAGE.astype("f4"), imagej=True, resolution=(1, 1), metadata={"unit": "micron"})
    return {"scale": 1}


def write_png(path):
    Image.fromarray(np.rint(IMAGE * 100 + 30000).astype("u2")).save(path)
    return {"size": [6000], "scale": 0.01}


def write_vendor(path):
    """The binary form of the ISO surface data format, whose rows are read from the top down."""
    header = b"bISO-1.0" + bytes(34) + np.array([6, 5], "<u2").tobytes()
    header += np.array([1e-6, 1e-6, 1e-9, -1], "<f8").tobytes() + bytes([0, 7, 0])
    path.write_bytes(header + IMAGE.astype("<f8").tobytes())
    return {}


WRITERS = {"gsf": write_gsf, "npy": write_npy, "tif": write_tiff, "png": write_png, "sdf": write_vendor}


@pytest.mark.parametrize(
    "suffix",
    [pytest.param(name, marks=pytest.mark.surface_topography) if name == "sdf" else name for name in WRITERS],
)
def test_binary_formats_whole_and_truncated(tmp_path, suffix):
    path = tmp_path / f"scan.{suffix}"
    keys = WRITERS[suffix](path)
    np.testing.assert_allclose(heights(path, **keys), HEIGHTS, atol=1e-4)
    content = path.read_bytes()
    for length in (0, 9, len(content) // 2, len(content) - 40):
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match="truncated|no row"):
            heights(path, **keys)


@pytest.mark.parametrize("title", ["a", "ab", "abc"])
def test_gsf_padding(tmp_path, title):
    write_gsf(tmp_path / "scan.gsf", title)
    np.testing.assert_allclose(heights(tmp_path / "scan.gsf"), HEIGHTS, atol=1e-4)


@pytest.mark.surface_topography
def test_a_vendor_file_does_not_start_mpi(tmp_path):
    write_vendor(tmp_path / "scan.sdf")
    script = (
        "import sys; from hpcch.case.file_shapes import HeightMap as H; "
        "from hpcch.readers.scans.instruments.vendor_scan import read_vendor_scan as read; "
        "from hpcch.readers.notes import Notes; "
        "read(H(shape='height_map', file=sys.argv[1], height=0), Notes()); "
        "sys.exit(any(name.startswith('mpi4py') for name in sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", script, tmp_path / "scan.sdf"]).returncode == 0


def test_a_missing_library_names_the_cure(tmp_path, monkeypatch):
    write_vendor(tmp_path / "scan.sdf")
    monkeypatch.setitem(sys.modules, "SurfaceTopography", None)
    with pytest.raises(InputError, match="pip install SurfaceTopography"):
        heights(tmp_path / "scan.sdf")


GWYDDION = HEADERS[0] + matrix(IMAGE * 1e-9)


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        (GWYDDION[:-30], {}, "line 9: 4 values.*is truncated"),
        (GWYDDION.replace("units: m", "units: V"), {}, "'V'.*not a known length"),
        (GWYDDION.replace("6.00 µm", "6.00 ?m"), {}, "known unit"),
        (GWYDDION.replace("6.00 µm", "6,000 nm"), {}, "in the header may mark decimals or thousands"),
        (GWYDDION.replace("e-08", "x-08", 1), {}, "line 5.*not a number"),
        (HEADERS[0] + matrix(IMAGE * 1e-9, ",", ",", "{:.4e}"), {}, "ambiguous: the commas"),
        (HEADERS[0] + matrix(IMAGE), {}, "Check unit"),
        (GWYDDION, {"channel": 1}, r"no channel = 1; use one of 0 \('Z'\)"),
        (matrix(IMAGE), {}, "Give size"),
        (matrix(IMAGE), {"size": [6000, 5000]}, "what unit"),
        (matrix(abs(IMAGE) + 1, ";", ",", "{:.3f}"), SIZED, "line 1.*decimals or thousands"),
        (matrix(columns()[:-2]), {"unit": "nm"}, "truncated: its last scan line lacks 2"),
        (matrix(np.c_[columns(), np.ones(30)]), SIZED, "seems to list x and y"),
        (matrix(IMAGE.reshape(10, 3)), SIZED, "ambiguous: its 3 columns"),
        (matrix(IMAGE * np.nan), SIZED, "missing or NaN"),
    ],
)
def test_the_message_names_the_cause(tmp_path, text, keys, cause):
    with pytest.raises(InputError, match=cause):
        heights(saved(tmp_path, text), **keys)


@pytest.mark.parametrize("name", ["", " ", "a\0"])
def test_what_is_no_file_name_is_refused_under_its_key(name):
    with pytest.raises(ValidationError) as error:
        HeightMap(shape="height_map", file=name, height=0)
    assert explain(HeightMap, error.value).startswith(f"file: {name!r} is not a file name")


def test_a_case_without_a_unit_does_not_guess(tmp_path):
    path = saved(tmp_path, GWYDDION)
    with pytest.raises(InputError, match="units.length"):
        heights(path, None)
    np.testing.assert_allclose(heights(path, None, size=[6000, 5000], scale=1e9), HEIGHTS, atol=1e-6)


def rows_of(path, decimal):
    return read_table(path, decimal, read_lines(path), Notes()).rows


def test_the_decimal_key_settles_a_doubt(tmp_path):
    path = saved(tmp_path, "1,234;5,678\n2,000;3,500\n")
    assert rows_of(path, ",").tolist() == [[1.234, 5.678], [2, 3.5]]
    assert rows_of(path, ".").tolist() == [[1234, 5678], [2000, 3500]]


@pytest.mark.parametrize("gap", ["", "NaN", "#DIV/0!", "#N/A"])
def test_a_gap_in_the_first_cell_keeps_its_row(tmp_path, gap):
    rows = rows_of(saved(tmp_path, f"{gap},2.5,3\n4,5,6\n"), None)
    np.testing.assert_equal(rows, [[np.nan, 2.5, 3], [4, 5, 6]])


def scribbles(longest):
    return st.text('0123456789.,;-e \t\n"#xyz:', max_size=longest)


@st.composite
def spoilt_matrices(draw):
    """Random text alone is never a scan, so it would only ever give messages."""
    text = matrix(IMAGE)
    place = draw(st.integers(0, len(text)))
    return text[:place] + draw(scribbles(4)) + text[place + draw(st.integers(0, 8)) :]


@given(scribbles(80) | spoilt_matrices())
@example(matrix(IMAGE))
@settings(max_examples=300)
def test_any_text_gives_heights_or_a_message(tmp_path_factory, text):
    try:
        assert np.isfinite(heights(saved(tmp_path_factory.getbasetemp(), text), **SIZED)).all()
    except InputError as error:
        assert "scan.txt" in str(error)


def test_an_oversized_scan_is_refused_unread(tmp_path):
    np.lib.format.open_memmap(tmp_path / "scan.npy", "w+", "u1", (9000, 9000))
    with pytest.raises(InputError, match="limit is 8192"):
        heights(tmp_path / "scan.npy", **SIZED)
