"""Text that could be misread in silence gives the right heights, or says what was assumed."""

import numpy as np
import pytest
from file_shapes import load
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcch import InputError

# As the instrument shows it, in nm: 8 pixels of 10 nm wide, and 6 high.
IMAGE = np.random.default_rng(5).normal(0, 4, (6, 8)).round(2)
HEIGHTS = IMAGE[::-1].T - IMAGE.mean()
SIZED = {"size": [80, 60], "unit": "nm"}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    tmp_path = tmp_path_factory.mktemp("scans")

    def read(text, box=(80, 60, 400), name="scan.txt", encoding="utf-8", **keys):
        (tmp_path / name).write_bytes(text.encode(encoding))
        shape = {"shape": "height_map", "file": tmp_path / name, "height": 200, **keys}
        surface, notes = load(shape, box, [side // 10 for side in box], ["mirror"] * len(box), "nm")
        return surface - 200, notes

    return read


def table(values, separator="\t"):
    return "".join(separator.join(f"{v:.7g}".replace("nan", "") for v in row) + "\n" for row in values)


def points(start=5):
    """With y running down the image."""
    return np.array([[start + 10 * i, start + 10 * j, IMAGE[j, i]] for j in range(6) for i in range(8)])


def assert_close(found, expected=HEIGHTS):
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize(
    ("header", "factors"),
    [
        ("# Canal : Topographie\n# Unités latérales : m\n# Unités : m\n", 1e-9),
        ("# Канал: Z\n# Единицы по осям: µm\n# Единицы значений: nm\n", [1e-3, 1e-3, 1]),
    ],
)
def test_a_translated_header_gives_the_units_and_the_way_of_y(read, header, factors):
    for start in 0, 5:
        heights, notes = read(header + table(points(start) * factors))
        assert_close(heights)
        # Without Gwyddion's start at half a pixel, the header may be anyone's.
        assert notes.has("y_down") and notes.warnings == ["y_down"] * (start == 0)


def test_units_in_another_order_are_not_taken_for_gwyddions(read):
    text = "# Unité des hauteurs : nm\n# Unité latérale : µm\n" + table(points(0) * [1e-3, 1e-3, 1])
    heights, notes = read(text, unit="nm", lateral_unit="um")
    assert_close(heights, HEIGHTS[:, ::-1])
    assert "Unité des hauteurs : nm" in notes.only("unread_header").data["lines"]


@pytest.mark.parametrize(("start", "way", "step"), [(5, "down", 1), (0, "up", -1)])
def test_bare_columns_say_which_way_y_was_taken(read, start, way, step):
    text = table(points(start))
    heights, notes = read(text, unit="nm")
    assert_close(heights, HEIGHTS[:, ::step])
    assert "flip_y" in notes.only(f"y_{way}").cure
    assert_close(read(text, unit="nm", flip_y=True)[0])
    assert_close(read(text, unit="nm", flip_y=False)[0], HEIGHTS[:, ::-1])


def test_bare_columns_in_metres_from_half_a_pixel_warn_of_their_y(read):
    heights, notes = read(table(points() * 1e-9, " "), unit="m")
    assert_close(heights)
    assert notes.warns("y_down") and "flip_y = false" in notes.only("y_down").cure


def test_flip_y_mirrors_a_matrix(read):
    assert_close(read(table(IMAGE[::-1]), flip_y=True, **SIZED)[0])


@pytest.mark.parametrize("separator", [",", "\t", ";"])
@pytest.mark.parametrize(
    ("where", "name"),
    [
        (np.s_[3], "row on line 4"),
        (np.s_[:2], "rows on lines 1, 2"),
        (np.s_[-1], "row on line 6"),
        (np.s_[:, 0], "first column"),
        (np.s_[:, -1], "last column"),
    ],
)
def test_empty_rows_and_columns_are_missing_pixels(read, separator, where, name):
    image = IMAGE.copy()
    image[where] = np.nan
    heights, notes = read(table(image, separator), **SIZED)
    assert np.ptp((heights - HEIGHTS)[np.isfinite(image[::-1].T)]) < 1e-6
    assert notes.has("pixels", pixels=[8, 6]) and notes.has(
        "empty_cells", place=f"the empty {name}", kept=True
    )


def test_empty_cells_that_only_lay_a_matrix_out_are_left_out(read):
    spaced = np.insert(np.pad(IMAGE, ((0, 0), (2, 0)), constant_values=np.nan), 2, np.nan, axis=0)
    heights, notes = read(table(spaced, ","), **SIZED)
    assert_close(heights)
    for place in ("the empty row on line 3", "the 2 empty columns at the left"):
        assert notes.has("empty_cells", place=place, kept=False)


@pytest.mark.parametrize(
    ("above", "margins", "size"),
    [
        ("", ((1, 0), (1, 0)), [80, 60]),
        ("Sample 7\n", ((1, 2), (1, 2)), [80, 60]),
        # The empty column would make these pixels square.
        (",Sample 7\n", ((0, 0), (1, 0)), [90, 60]),
        (",Sample 7\n", ((1, 0), (1, 1)), [80, 90]),
    ],
)
def test_a_spreadsheets_margins_are_no_warning(read, above, margins, size):
    text = above + table(np.pad(IMAGE, margins, constant_values=np.nan), ",")
    heights, notes = read(text, size=size, unit="nm")
    assert_close(heights, read(table(IMAGE), size=size, unit="nm")[0])
    assert notes.has("pixels", pixels=[8, 6]) and not notes.warnings


@pytest.mark.parametrize("margins", [(1, 0), (0, 1)])
def test_blanks_decides_on_an_empty_column(read, margins):
    text = table(np.pad(IMAGE, ((0, 0), margins), constant_values=np.nan), ";")
    for width, likelier, other, key in [(90, 9, 8, "skip"), (80, 8, 9, "missing")]:
        notes = read(text, size=[width, 60], unit="nm")[1]
        assert notes.has("pixels", pixels=[likelier, 6])
        assert f'Set blanks = "{key}"' in notes.only("empty_cells").cure
        notes = read(text, size=[width, 60], unit="nm", blanks=key)[1]
        assert notes.has("pixels", pixels=[other, 6]) and not notes.only("empty_cells").cure


def test_an_empty_edge_that_no_size_settles_is_a_warning(read):
    text = table(np.pad(IMAGE, ((0, 0), (1, 0)), constant_values=np.nan), ",")
    notes = read(text, size=[80], unit="nm")[1]
    assert notes.warns("empty_cells", place="the empty first column", kept=False)


PHASES = "h=6 w=8\npixel size=1.0e-008 m\ndata unit=rad\nheight conversion factor (-> m)=5.0e-008\n"


@pytest.mark.parametrize("header", [PHASES, "# Pixel pitch [µm]: 0,01\n# Z conversion factor (nm): 50\n"])
@pytest.mark.parametrize("keys", [{}, SIZED, {"scale": 50}])
def test_a_headers_pixel_size_and_factor_are_used(read, header, keys):
    heights, notes = read(header + table(IMAGE / 50), **keys)
    assert_close(heights)
    assert notes.has("unread_header") == ("scale" in keys)


@pytest.mark.parametrize("line", ["Z scale = 0.25", "Alturas en µm", "Paso: 1e-8 m", "Height: µm"])
def test_a_scale_that_is_not_understood_is_quoted(read, line):
    text, quoted = f"Sample 7\n{line}\n" + table(IMAGE), repr(line.replace("µ", "μ"))
    assert f"did not use {quoted} in" in read(text, **SIZED)[1].only("unread_header").message
    with pytest.raises(InputError, match=quoted):
        read(text)


@pytest.mark.parametrize("line", ["Z scale = 0.25", "Messfeld 80 x 60"])
@pytest.mark.parametrize(
    ("rows", "keys", "cause"),
    [(IMAGE, {}, "how large"), (IMAGE, {"size": [80]}, "what unit"), (points(), {}, "unit for x and y")],
)
def test_the_error_for_a_missing_size_or_unit_quotes_the_header(read, line, rows, keys, cause):
    with pytest.raises(InputError, match=f"{cause}.*not understood: '{line}'$"):
        read(f"{line}\n" + table(rows), **keys)


@pytest.mark.parametrize(
    ("line", "warns"),
    [
        ("Tip radius: 8 nm", False),
        ("Color scale: gray", False),
        ("20 nm gold film on silicon", False),
        ("heights in nm", False),
        ("heights in µm", True),
        ("Z scale: 50", True),
        ("Step size = 2 um", True),
        ("Topography [um]", True),
        ("Échelle Z : 0,5", True),
        ("Масштаб: 2", True),
        ("ZMag 50", True),
        ("Gain 0.5", True),
        ("Sens.: 0.5 nm/V", True),
        ("Zeile 7", False),
        ("Columns: 8", False),
        ("Version: 1.0", False),
        ("Date: 12.03.2024", False),
        ("Speed: 2.5 µm/s", False),
    ],
)
def test_only_lines_about_the_maps_own_scale_are_warnings(read, line, warns):
    assert read(f"# {line}\n" + table(IMAGE), **SIZED)[1].warnings == ["unread_header"] * warns


@pytest.mark.parametrize("title", ["# made by my script", "X-Position Y-Position Höhe"])
def test_titled_points_from_half_a_pixel_keep_their_y(read, title):
    rows = [(10 * x + 5, 10 * y + 5, y) for y in range(6) for x in range(8)]
    heights, notes = read(f"{title}\n" + table(np.array(rows, float)), unit="nm", level="none")
    assert heights[0, -1] - heights[0, 0] == pytest.approx(5) and notes.has("y_up")


def test_unit_and_missing_speak_of_the_numbers_in_sdf_text(read):
    header = "aBCR-1.0\nNumPoints = 8\nNumProfiles = 6\nXscale = 1e-8\nYscale = 1e-8\nZscale = 1e-9\n*\n"
    assert_close(read(header + table(IMAGE), name="scan.sdf", unit="nm")[0])
    spoilt = IMAGE.copy()
    spoilt[2, 3] = -9999
    assert read(header + table(spoilt), name="scan.sdf", missing=-9999)[1].warns("filled_pixels", count=1)


def test_column_titles_are_not_quoted(read):
    assert not read("X Y Z\nnm nm nm\n" + table(points()))[1].warnings


def channel(name, unit, values):
    return f"# Channel: {name}\n# Width: 80 nm\n# Height: 60 nm\n# Value units: {unit}\n{table(values)}\n"


@pytest.mark.parametrize(
    "text",
    [
        channel("Height", "nm", IMAGE) + channel("Amplitude Error", "nm", IMAGE**2),
        channel("Height Error", "nm", -IMAGE) + channel("A", "V", IMAGE**2) + channel("B", "m", IMAGE * 1e-9),
    ],
)
def test_the_heights_are_taken_from_several_channels(read, text):
    heights, notes = read(text)
    assert_close(heights)
    assert notes.has("channel_read") and not notes.warnings


@pytest.mark.parametrize(
    "text", [channel("A", "nm", IMAGE) + channel("B", "nm", -IMAGE), table(IMAGE) + "\n" + table(-IMAGE)]
)
def test_channels_that_cannot_be_told_apart_are_refused(read, text):
    with pytest.raises(InputError, match="several channels.*Set channel"):
        read(text, **SIZED)
    assert_close(read(text, channel=0, **SIZED)[0])
    assert_close(read(text, channel=1, **SIZED)[0], -HEIGHTS)
    with pytest.raises(InputError, match="no channel = 2; use one of 0"):
        read(text, channel=2, **SIZED)


@pytest.mark.parametrize("before", ["", channel("Height", "nm", -IMAGE)])
def test_a_text_channel_is_chosen_by_its_name(read, before):
    heights, notes = read(before + channel("ZSensor", "m", IMAGE * 1e-9), channel="ZSensor")
    assert_close(heights)
    assert notes.has("channel_read", name="ZSensor")


@pytest.mark.parametrize(
    "text",
    [
        "".join(f"# Line: {j}\n" + table([row]) for j, row in enumerate(IMAGE)),
        f"# Note: annealed\n{table(IMAGE)}# Note: tip changed\n",
        channel("Height", "nm", IMAGE[:4]) + channel("Height", "nm", IMAGE[4:]),
    ],
)
def test_remarks_and_repeated_headers_are_not_channels(read, text):
    assert_close(read(text, **SIZED)[0])


def sdf(magic, per_line, trailer=""):
    header = f"{magic}-1.0\nNumPoints = 8\nNumProfiles = 6\nXscale = 1e-8\nYscale = 1e-8\nZscale = 1e-11\n*\n"
    return header + table(IMAGE.reshape(-1, per_line) * 100, " ") + trailer


@pytest.mark.parametrize("text", [sdf("aBCR", 1), sdf("aISO", 12, "*\nOperator = 7\n*\n")])
def test_sdf_text_takes_its_shape_from_its_header(read, text):
    assert_close(read(text)[0])
    with pytest.raises(InputError, match="48 values.*8 x 7; it is truncated"):
        read(text.replace("NumProfiles = 6", "NumProfiles = 7"))


@pytest.mark.parametrize("degrees", [30, 90, -70])
def test_points_on_a_line_are_a_profile_along_it(read, degrees):
    along, angle = np.arange(48) * 10, np.radians(degrees)
    rows = np.c_[7 + along * np.cos(angle), along * np.sin(angle), IMAGE.ravel()].round(3)
    heights, notes = read("x (nm),y (nm),z (nm)\n" + table(rows, ","), box=(480, 400))
    assert_close(heights, IMAGE.ravel() - IMAGE.mean())
    assert notes.has("points_on_line")


def test_heights_that_span_no_area_get_a_plain_message(read):
    with pytest.raises(InputError, match="keep two columns"):
        read("x y z\n0 0 1\n13 13 2\n47 47 3\n80 80 1\n3 70 nan\n", unit="nm")


@pytest.mark.parametrize(
    ("header", "column", "cause"), [("x,y,z\n\n", 0, "line 23: .*no x"), ("", 1, "line 21: .*no y")]
)
def test_a_point_without_a_place_is_named_by_its_line(read, header, column, cause):
    rows = points()
    rows[20, column] = np.nan
    with pytest.raises(InputError, match=cause):
        read(header + table(rows, ","), unit="nm", decimal=".")


PROFILE = np.c_[np.arange(48) * 0.01, IMAGE.ravel()]


@pytest.mark.parametrize("titles", ["Distance (µm),Height (nm)", "Abstand/µm,Profil/nm", "Weg,Höhe\nµm,nm"])
@pytest.mark.parametrize("keys", [{}, {"unit": "nm"}])
def test_titles_with_any_names_give_their_units(read, titles, keys):
    heights, notes = read(f"{titles}\n" + table(PROFILE, ","), box=(480, 400), **keys)
    assert_close(heights, IMAGE.ravel() - IMAGE.mean())
    assert notes.has("unit_titles") and not notes.has("unread_header")


@pytest.mark.parametrize("line", ["heights in nm, distance in µm", "20 nm of gold, 5 µm wide"])
def test_a_remark_with_two_units_is_no_row_of_titles(read, line):
    with pytest.raises(InputError, match="no known unit.*not understood"):
        read(f"# {line}\n" + table(PROFILE), box=(480, 400))


def test_a_scale_is_not_multiplied_by_the_unit_of_a_title_that_is_not_known(read):
    text = "Weg (µm),Höhe (µm)\n" + table(PROFILE * [1, 1e-3], ",")
    assert_close(read(text, box=(480, 400), lateral_unit="um", scale=1000)[0], IMAGE.ravel() - IMAGE.mean())


@pytest.mark.parametrize(("line", "warns"), [("ca. 0,1.5", True), ("-0.01,<1", True), ("Points,48", False)])
def test_a_spoilt_first_point_is_not_dropped_in_silence(read, line, warns):
    notes = read(f"{line}\n" + table(PROFILE, ","), box=(480, 400), unit="nm", lateral_unit="um")[1]
    assert notes.warns("title_line", line=1) == warns


# A code page; then a title, the words for width, height, lateral unit and unit, and the units.
LANGUAGES = [
    ("latin-1", "Échantillon|Largeur |Hauteur |Unités latérales |Unités |µm|nm"),
    ("latin-1", "Probe geglüht|Breite|Höhe|Laterale Einheiten|Werteinheiten|µm|nm"),
    ("cp850", "Probe geglüht|Breite|Hoehe|Laterale Einheiten|Werteinheiten|um|nm"),
    ("latin-1", "Muestra nº 3|Anchura|Altura|Unidades laterales|Unidades|µm|nm"),
    ("cp1251", "Образец 3|Ширина|Высота|Единицы по осям|Единицы значений|мкм|нм"),
    ("shift_jis", "試料、表面|幅|高さ|横方向の単位|値の単位|μm|nm"),
    ("gbk", "样品 3|宽度|高度|横向单位|数值单位|微米|纳米"),
]


@given(
    language=st.sampled_from(LANGUAGES),
    encoding=st.sampled_from([None, None, None, "utf-8", "utf-8-sig", "utf-16"]),
    form=st.sampled_from(["matrix", "points", "titled points", "profile"]),
    separator=st.sampled_from("\t;, "),
    decimal=st.sampled_from(".,"),
    quoted=st.booleans(),
    margin=st.integers(0, 1),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    name=st.sampled_from(["scan.csv", "scan.dat"]),
)
@settings(max_examples=120, derandomize=True, deadline=None)
def test_a_scan_as_people_save_it_reads_as_a_clean_one(
    read, language, encoding, form, separator, decimal, quoted, margin, end, name
):
    title, width, height, lateral, unit, um, nm = language[1].split("|")
    across, up = f"{width} ({um})", f"{height} ({nm})"
    header, values = {
        "matrix": ([[f"{width}: 0{decimal}08 {um}"], [f"{height}: 60 {nm}"], [f"{unit}: {nm}"]], IMAGE),
        "points": ([[f"# {lateral}: {um}"], [f"# {unit}: {nm}"]], points() * [1e-3, 1e-3, 1]),
        "titled points": ([[f"X [{um}]", f"Y [{um}]", up]], points() * [1e-3, -1e-3, 1]),
        "profile": ([[across, up]], PROFILE),
    }[form]
    cell = '"{:.7g}"' if quoted or separator == decimal else "{:.7g}"
    minus = "−" if encoding else "-"
    rows = [[cell.format(v).replace(".", decimal).replace("-", minus) for v in row] for row in values]
    empty = [[""] * values.shape[1]] * margin
    text = "".join(
        separator.join([""] * margin + row) + end for row in [[title], *header, *empty, *rows, *empty]
    )
    box = (480, 400) if form == "profile" else (80, 60, 400)
    heights, notes = read(text, box, name, encoding or language[0])
    assert_close(heights, IMAGE.ravel() - IMAGE.mean() if form == "profile" else HEIGHTS)
    assert not notes.warnings


def test_a_scale_on_top_of_the_files_unit_is_noted(read):
    heights, notes = read("Ширина: 80 нм\nВысота: 60 нм\nЕдиницы: мкм\n" + table(IMAGE / 2000), scale=2)
    assert_close(heights)
    assert notes.has("unit_scaled", unit="um")


def test_dots_that_may_mark_thousands(read):
    def dotted(values):
        return "".join(";".join(f"{v:,.0f}".replace(",", ".") for v in row) + "\n" for row in values)

    keys, large = {"size": [80, 60], "unit": "pm"}, dotted(IMAGE * 1000 + 20000)
    heights, notes = read(large, **SIZED)
    assert_close(heights)
    assert notes.warns("decimal_mark") and not read(large, decimal=".", **SIZED)[1].warnings
    assert_close(read(large, decimal=",", **keys)[0])
    with pytest.raises(InputError, match="line 1.*dot may mark decimals or thousands"):
        read(dotted(IMAGE * 100 + [[2000], [0]] * 3), **keys)


@pytest.mark.parametrize(
    ("text", "keys", "name", "unit"),
    [
        (channel("Amplitude Error", "nm", IMAGE), {}, "Amplitude Error", "nm"),
        (channel("Input 2", "V", IMAGE), {"scale": 1}, "Input 2", "V"),
        ("x (nm),y (nm),Amplitude (nm)\n" + table(points(), ","), {}, "Amplitude (nm)", "nm"),
        ("x (nm) y (nm) Winkel (deg)\n" + table(points(), " "), {"scale": 1}, "Winkel (deg)", "deg"),
    ],
)
def test_a_lone_signal_is_named_in_a_warning(read, text, keys, name, unit):
    assert read(text, **keys)[1].warns("doubtful_channel", name=name, unit=unit)
    assert not read(text, channel=0, **keys)[1].warnings


def test_rising_labels_name_flip_y(read):
    text = table(np.r_[[[np.nan, *range(0, 80, 10)]], np.c_[range(0, 60, 10), IMAGE[::-1]]], ",")
    assert read(text, **SIZED)[1].warns("rising_labels")
    heights, notes = read(text, flip_y=True, **SIZED)
    assert_close(heights)
    assert not notes.has("rising_labels")


def test_a_unit_against_the_files_own_is_a_warning(read):
    assert read("Unit: µm\n" + table(IMAGE), **SIZED)[1].warns("unit_overruled")


@pytest.mark.parametrize("keys", [{"unit": "nm"}, SIZED, {"unit": "nm", "layout": "columns"}])
def test_empty_columns_between_x_y_and_z_are_left_out(read, keys):
    assert_close(read(table(np.insert(points(), [1, 2], np.nan, axis=1), ","), flip_y=True, **keys)[0])


@pytest.mark.parametrize(
    ("titles", "order"),
    [
        ("Y-Achse (µm);X-Achse (µm);Z-Achse (nm)", [1, 0, 2]),
        ("X position (µm);Y position (µm);Height (nm)", [0, 1, 2]),
        ("Y axis [µm] X axis [µm] Z axis [nm]", [1, 0, 2]),
        ("Höhe (nm);X (µm);Y (µm)", [2, 0, 1]),
        ("PosY;PosX;Wert\nµm;µm;nm", [1, 0, 2]),
    ],
)
@pytest.mark.parametrize("keys", [{}, {"scale": 1}])
def test_longer_titles_give_the_order_and_the_units(read, titles, order, keys):
    heights, notes = read(f"{titles}\n" + table((points() * [1e-3, -1e-3, 1])[:, order], ";"), **keys)
    assert_close(heights)
    assert keys or not notes.warnings


@pytest.mark.parametrize("title", ["Probe 7;;;;;;;\n2024;;;;;;;\n;;;;;;;\n", "Probe 7\n2024\nAnna\n"])
def test_a_lone_number_among_the_titles_is_no_pixel(read, title):
    heights, notes = read(title + table(IMAGE, ";"), **SIZED)
    assert_close(heights)
    assert notes.warns("title_line", line=2)


def test_the_tip_of_a_masked_scan_is_no_title(read):
    image = IMAGE.copy()
    image[0, 1:] = image[1, 4:] = np.nan
    assert not read(table(image, ";"), **SIZED)[1].has("title_line")
