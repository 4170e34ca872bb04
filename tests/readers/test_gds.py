"""GDSII layouts. The files are written here record by record, so that the library does not check itself."""

import gzip
import math
import struct
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from file_shapes import case_with, distance, load
from hypothesis import given, settings
from hypothesis import strategies as st
from running import assert_identical, finish, largest_difference, run_command
from shape_cases import box, dewetting_case, drawn, fields, film, flat

import hpcch
from hpcch import InputError
from hpcch.case.file_shapes import Layout
from hpcch.readers.layouts.gds import read_layer
from hpcch.readers.notes import Notes

BOX = (48, 40, 24)
MIRRORS = ["mirror"] * 3


def record(head, content=b""):
    content += b"\0" * (len(content) % 2)
    return struct.pack(">HH", 4 + len(content), head) + content


def numbers(head, *values):
    return record(head, struct.pack(f">{len(values)}{'i' if head & 255 == 3 else 'H'}", *values))


def real(value):
    exponent = math.floor(math.log(abs(value), 16)) + 1 if value else 0
    return bytes([128 * (value < 0) + 64 + exponent]) + int(abs(value) / 16.0**exponent * 2**56).to_bytes(7)


def element(head, *records, points):
    return b"".join([record(head), *records, numbers(0x1003, *np.ravel(points).tolist()), record(0x1100)])


def polygon(points, layer=3, datatype=0, flags=b""):
    return element(
        0x0800, flags, numbers(0x0D02, layer), numbers(0x0E02, datatype), points=[*points, points[0]]
    )


def rectangle(x0, y0, x1, y1, **keys):
    return polygon([(x0, y0), (x1, y0), (x1, y1), (x0, y1)], **keys)


def wire(points, width, kind=0, extensions=()):
    more = [numbers(0x0F03, width)] if width else []
    more += [numbers(head, length) for head, length in zip((0x3003, 0x3103), extensions, strict=False)]
    return element(
        0x0900, numbers(0x0D02, 3), numbers(0x0E02, 0), numbers(0x2102, kind), *more, points=points
    )


def place(name, at=(0, 0), angle=0, scale=1, flags=0, counts=None, steps=None):
    parts = [record(0x1206, name.encode("latin-1")), numbers(0x1A01, flags)]
    parts += [record(0x1B05, real(scale)), record(0x1C05, real(angle))]
    if not counts:
        return element(0x0A00, *parts, points=[at])
    ends = [np.add(at, np.multiply(count, step)) for count, step in zip(counts, steps, strict=True)]
    return element(0x0B00, *parts, numbers(0x1302, *counts), points=[at, *ends])


def stream(cells, metres=1e-9, user=1e-6):
    dates = [2020, 1, 1, 0, 0, 0] * 2
    parts = [numbers(0x0002, 600), numbers(0x0102, *dates), record(0x0206, b"LIB")]
    parts.append(record(0x0305, real(metres / user) + real(metres)))
    for name, elements in cells.items():
        parts += [numbers(0x0502, *dates), record(0x0606, name.encode("latin-1")), *elements, record(0x0700)]
    return b"".join([*parts, record(0x0400)])


def layout(folder, content, **keys):
    """`content` is a file's bytes, its cells by name, or the elements of its only cell."""
    content = {"TOP": content} if isinstance(content, list) else content
    (folder / "mask.gds").write_bytes(stream(content) if isinstance(content, dict) else content)
    return {"shape": "layout", "file": folder / "mask.gds", "layer": 3, "base": 6, "thickness": 12, **keys}


def field(shape, size=BOX, **options):
    return 1 / (1 + np.exp(distance(shape, size, unit="nm", **options)))


def boxes(*bounds, boundary=None):
    return drawn([box([x0, y0, 6], [x1, y1, 18]) for x0, y0, x1, y1 in bounds], BOX, boundary)


def refusal(shape):
    with pytest.raises(InputError) as caught:
        load(shape, BOX, unit="nm")
    return str(caught.value)


def covered(shape, size, points):
    """The share of each cell of the grid that the film covers, from the distance at half its height."""
    found = distance(shape | {"base": -100, "thickness": 200}, (*size, 8), (*points, 8), unit="nm", epsilon=1)
    return np.clip(0.5 - found[..., 0] / (size[0] / points[0]), 0, 1)


# An F, which shows every turn and every reflection, and its three bars.
LETTER = [(0, 0), (14, 0), (14, 28), (30, 28), (30, 42), (14, 42), (14, 56), (44, 56), (44, 70), (0, 70)]
BARS = [(0, 0, 14, 70), (14, 28, 30, 42), (14, 56, 44, 70)]
NESTED = {
    "F": [polygon(LETTER), rectangle(-50, -50, 90, 90, layer=4)],
    "PAIR": [place("F"), place("F", (60, 70), flags=0x8000)],
    "TOP": [
        place("PAIR", (90, 10), angle=90, counts=(2, 1), steps=[(90, 10), (0, 0)]),
        place("F", (60, 130), angle=30, scale=1.25),
        place("F", (130, 140), counts=(1, 2), steps=[(0, 0), (66, 20)]),
    ],
}


def letters(x, y):
    """Where NESTED is drawn: each point is taken back into the F."""

    def back(point, at, angle=0, scale=1):
        return (point - complex(*at)) / (scale * np.exp(1j * math.radians(angle)))

    point = x + 1j * y
    pairs = [back(point, at, 90) for at in [(90, 10), (180, 20)]]
    inside = [*pairs, *(back(pair, (60, 70)).conj() for pair in pairs), back(point, (60, 130), 30, 1.25)]
    inside += [back(point, at) for at in [(130, 140), (196, 160)]]
    tests = [(a < p.real) & (p.real < c) & (b < p.imag) & (p.imag < d) for p in inside for a, b, c, d in BARS]
    return np.any(tests, axis=0)


@pytest.mark.parametrize("substrate", ["diffuse", "sharp"])
def test_nested_turned_and_arrayed_cells_give_their_area_the_right_way_up(tmp_path, substrate):
    shape = layout(tmp_path, NESTED, base=12, thickness=20, offset=[0.3, 0.4])
    case = hpcch.Case(
        grid={"size": [256, 256, 48], "points": [128, 128, 24], "boundary": MIRRORS},
        dewetting={"contact_angle": 90, "substrate": substrate, "solid": [flat(12)], "liquid": [shape]},
        time={"end": 1},
        units={"length": "nm"},
    )
    middle = fields(case)["liquid"][..., 11]
    x, y = 2.0 * np.indices(middle.shape)
    exact = letters(x - 0.3, y - 0.4)
    assert ((middle > 0.5) != exact).sum() < 0.01 * exact.sum()
    assert 4 * (middle > 0.5).sum() == pytest.approx((6 + 1.25**2) * (980 + 224 + 420), rel=0.02)


RECTANGLES = st.tuples(st.integers(-20, 40), st.integers(-20, 30), st.integers(6, 30), st.integers(6, 24))


@settings(max_examples=20)
@given(RECTANGLES, st.integers(1, 5), st.integers(0, 3), st.sampled_from(["periodic", "mirror"]))
def test_a_rectangle_in_touching_or_overlapping_pieces_is_a_box(tmp_path_factory, bounds, cut, overlap, wall):
    x0, y0, width, height = bounds
    x1, y1, walls = max(x0 + width, 6), max(y0 + height, 6), [wall, wall, "mirror"]
    pieces = [rectangle(x0, y0, min(x0 + cut + overlap, x1), y1), rectangle(x0 + cut, y0, x1, y0 + cut)]
    # Clockwise, unlike the others.
    pieces.append(rectangle(x1, y0 + cut, x0 + cut, y1))
    found = field(layout(tmp_path_factory.mktemp("gds"), pieces), boundary=walls)
    assert np.abs(found - boxes((x0, y0, x1, y1), boundary=walls)).max() < 1e-6


def test_a_turned_cell_leaves_no_seam_against_its_neighbour(tmp_path):
    # In picometres. The triangle's corners are rounded to those, so it misses the turned square's side.
    turn = np.exp(1j * math.radians(30))
    corners = [20_000 + 4_000j + 16_000 * turn * z for z in (0, 1, 1 + 1j, 1j, 1.6 + 0.5j)]
    a, b, c, d, tip = [(math.ceil(z.real), math.ceil(z.imag)) for z in corners]
    cells = {"S": [rectangle(0, 0, 16_000, 16_000)], "TOP": [place("S", a, 30), polygon([b, tip, c])]}
    found = field(layout(tmp_path, stream(cells, 1e-12)))
    assert (
        np.abs(found - field(layout(tmp_path, stream({"T": [polygon([a, b, tip, c, d])]}, 1e-12)))).max()
        < 1e-3
    )


def test_a_hole_has_no_trace_of_the_cut_that_leads_to_it(tmp_path):
    outer, inner = (
        [(4, 20), (4, 4), (44, 4), (44, 36), (4, 36), (4, 20)],
        [(18, 20), (18, 26), (30, 26), (30, 14)],
    )
    found = distance(layout(tmp_path, [polygon([*outer, *inner, (18, 14), (18, 20)])]), BOX, unit="nm")
    assert found[4:25, 20, 12] == pytest.approx(
        [0, -1, -2, -3, -4, -5, -6, -6, -6, -5, -4, -3, -2, -1, *range(7)]
    )


def test_an_array_that_fills_a_periodic_box_is_an_endless_film(tmp_path):
    cells = {
        "S": [rectangle(0, 0, 8, 8)],
        "TOP": [place("S", (-3, 2), counts=(6, 5), steps=[(8, 0), (0, 8)])],
    }
    assert np.abs(field(layout(tmp_path, cells)) - drawn([film(6, 18)], BOX)).max() < 1e-9


def test_a_slanted_array(tmp_path):
    cells = {
        "S": [rectangle(0, 0, 8, 8)],
        "TOP": [place("S", (0, 10), counts=(2, 2), steps=[(20, -5), (0, 16)])],
    }
    expected = boxes(*[(x, y, x + 8, y + 8) for x, y in [(0, 10), (20, 5), (0, 26), (20, 21)]])
    assert np.abs(field(layout(tmp_path, cells)) - expected).max() < 1e-6


@pytest.mark.parametrize(
    "kind, extensions, more", [(0, (), 0), (1, (), math.pi * 36), (2, (), 144), (4, (9, -2), 84)]
)
def test_a_path_has_its_width_and_its_ends(tmp_path, kind, extensions, more):
    # It has three square corners, and crosses itself.
    spine = [(12, 30), (70, 30), (70, 60), (40, 60), (40, 10)]
    found = covered(layout(tmp_path, [wire(spine, 12, kind, extensions)]), (96, 80), (192, 160))
    assert found.sum() / 4 == pytest.approx(12 * (58 + 30 + 30 + 50) - 144 + more, abs=1)


def test_paths_of_one_point_with_round_ends_are_discs(tmp_path):
    shape = layout(
        tmp_path, [wire([(160, 160)], 200, 1), wire([(480, 160)], 200, 1)], base=-900, thickness=1800
    )
    found = distance(shape, (640, 320, 40), (32, 16, 4), unit="nm", boundary=MIRRORS)[..., 0]
    x, y = 20 * np.indices(found.shape)
    assert np.abs(found - (np.hypot(np.abs(x - 320) - 160, y - 160) - 100)).max() < 0.1


# The bounds and areas are those that KLayout draws.
@pytest.mark.parametrize("points", [1, 3])
@pytest.mark.parametrize(
    "kind, extensions, bounds, area",
    [
        (1, (), (-10, -10, 10, 10), 100 * math.pi),
        (2, (), (-10, -10, 10, 10), 400),
        (4, (3, 7), (-3, -10, 7, 10), 200),
        (4, (-3, 7), (3, -10, 7, 10), 80),
    ],
)
def test_a_path_with_no_length_has_its_ends(tmp_path, points, kind, extensions, bounds, area):
    dot = [wire([(0, 0)] * points, 20, kind, extensions), wire([(90, 90)] * points, 20)]
    cells = {"DOT": dot, "T": [place("DOT", (100, 200), angle=90, scale=2)]}
    notes = Notes()
    corners, counts = read_layer(Layout(**layout(tmp_path, cells)), notes)
    own = (corners @ (1e9, 1e9j) - (100 + 200j)) / 2j
    assert (own.real.min(), own.imag.min(), own.real.max(), own.imag.max()) == pytest.approx(bounds)
    rings = np.split(own, np.cumsum(counts)[:-1])
    assert sum(abs(np.vdot(ring, np.roll(ring, 1)).imag) / 2 for ring in rings) == pytest.approx(
        area, rel=2e-3
    )
    assert (notes[0].code, notes[0].data) == ("empty_paths", {"count": 1})


def test_the_copy_for_the_library_is_closed_and_then_removed(tmp_path, monkeypatch):
    gdstk, copies = pytest.importorskip("gdstk"), []

    def read_gds(name, original=gdstk.read_gds, **options):
        copies.append(Path(name).resolve())
        assert str(copies[0]) not in [file.path for file in psutil.Process().open_files()]
        return original(name, **options)

    monkeypatch.setattr(gdstk, "read_gds", read_gds)
    assert read_layer(Layout(**layout(tmp_path, [SQUARE])), Notes())[1].tolist() == [4]
    assert not copies[0].exists()


def test_tiles_leave_no_seams(tmp_path, monkeypatch):
    monkeypatch.setattr("hpcch.shapes.from_files.tiles._TILE_CORNERS", 8)
    shapely = pytest.importorskip("shapely")
    places = 4 * np.random.default_rng(1).integers(1, 6, (12, 1, 2))
    rings = [
        *(places[:8] + [(0, 0), (4, 0), (4, 4), (0, 4)]),
        *(places[8:] + [(2, 0), (4, 2), (2, 4), (0, 2)]),
    ]
    shape = layout(tmp_path, [*map(polygon, rings)], offset=[0.3, 0.2], base=-100, thickness=200)
    found = distance(shape, (28, 28, 4), unit="nm", boundary=MIRRORS)[..., 0]
    region = shapely.union_all(shapely.polygons(np.add(rings, (0.3, 0.2))))
    nodes = shapely.points(*np.indices(found.shape))
    exact = shapely.distance(region.boundary, nodes) * np.where(shapely.contains(region, nodes), -1, 1)
    assert np.abs(found - exact).max() < 1e-9


@pytest.mark.parametrize("limit", [100, 2000], ids=["cutting", "merging"])
def test_lines_that_cross_too_often_are_refused(tmp_path, monkeypatch, limit):
    monkeypatch.setattr("hpcch.shapes.from_files.tiles.MOST_CORNERS", limit)
    lines = [rectangle(n, 0, n + 1, 40) for n in range(0, 48, 2)]
    lines += [rectangle(0, n, 48, n + 1) for n in range(0, 40, 2)]
    assert "Merge the layer in your layout editor" in refusal(layout(tmp_path, lines))


def test_a_path_that_doubles_back_stays_near_its_spine(tmp_path):
    found = covered(
        layout(tmp_path, [wire([(10, 20), (50, 20), (50, 20), (20, 21)], 12)]), (96, 40), (96, 40)
    )
    assert (found[11:56, 15:26] > 0.9).all() and not found[57:].any() and not found[:10].any()


@settings(max_examples=10)
@given(st.integers(0, 359), st.integers(0, 2**32))
def test_a_turned_wall_of_bricks_with_hairline_joints_is_its_outline(tmp_path_factory, angle, seed):
    # In picometres. The rows are staggered, so joints end in the middle of an edge.
    shifts = np.random.default_rng(seed).integers(0, 3, (2, 2, 2))
    rows = [(-14_000, -8_000), (-9_300, 0)]
    bricks = [place("B", shifts[i, j] + (x + 12_000 * j, y)) for i, (x, y) in enumerate(rows) for j in (0, 1)]
    corners = [(-14, -8), (10, -8), (10, 0), (14.7, 0), (14.7, 8), (-9.3, 8), (-9.3, 0), (-14, 0)]
    found = []
    for wall in (bricks, [polygon([(round(1000 * x), 1000 * y) for x, y in corners])]):
        cells = {"B": [rectangle(0, 0, 11_999, 7_999)], "W": wall, "T": [place("W", (0, 20_000), angle)]}
        found.append(field(layout(tmp_path_factory.mktemp("gds"), stream(cells, 1e-12), cell="T")))
    assert np.abs(found[0] - found[1]).max() < 3e-3


@pytest.mark.parametrize("seed", [4, 6])
def test_a_heap_of_turned_rectangles_loses_none(tmp_path, seed):
    random = np.random.default_rng(seed)
    places, angles = random.integers(10, 110, (120, 2)), random.uniform(0, 360, 120)
    cells = {"S": [rectangle(-5, -3, 5, 3)], "T": [*map(place, "S" * 120, places, angles)]}
    found = distance(layout(tmp_path, cells, offset=[0.3, 0.2]), (120, 120, 24), unit="nm")[..., 12]
    x, y = np.indices(found.shape)[..., None]
    own = (x - 0.3 + 1j * (y - 0.2) - places @ (1, 1j)) / np.exp(1j * np.radians(angles))
    exact = ((np.abs(own.real) < 5) & (np.abs(own.imag) < 3)).any(-1)
    assert ((found < 0) != exact).sum() <= 2


def test_a_path_with_no_width_does_not_take_its_neighbours(tmp_path):
    shape = layout(tmp_path, [wire([(8, 10), (40, 10)], 12), wire([(8, 30), (40, 30)], None)])
    assert load(shape, BOX, unit="nm")[1].warns("empty_paths")
    assert np.abs(field(shape) - boxes((8, 4, 40, 16))).max() < 1e-6


@pytest.mark.parametrize("metres, user, unit", [(1e-9, 1e-6, "um"), (5e-10, 1e-3, "nm"), (1e-12, 1e-9, "m")])
def test_lengths_are_the_files_own(tmp_path, metres, user, unit):
    nm = {"um": 1e-3, "nm": 1, "m": 1e-9}[unit]
    content = stream({"TOP": [rectangle(*(round(n * 1e-9 / metres) for n in (8, 6, 30, 20)))]}, metres, user)
    shape = layout(tmp_path, content, base=6 * nm, thickness=12 * nm, offset=[2 * nm, 0])
    found = fields(case_with(shape, [side * nm for side in BOX], BOX, unit=unit))["body"]
    assert np.abs(found - boxes((10, 6, 32, 20))).max() < 1e-6


def test_datatypes_and_top_cells(tmp_path):
    left, right = rectangle(4, 8, 16, 30), rectangle(28, 8, 40, 30, datatype=7)
    cells = {"A": [left, right], "LOGO": [rectangle(0, 0, 9, 9, layer=5)]}
    assert np.abs(field(layout(tmp_path, cells)) - boxes((4, 8, 16, 30), (28, 8, 40, 30))).max() < 1e-6
    notes = load(layout(tmp_path, cells), BOX, unit="nm")[1]
    assert notes.has("layers_read", cell="A", layers=[[3, 0], [3, 7]])
    assert np.abs(field(layout(tmp_path, cells, datatype=7)) - boxes((28, 8, 40, 30))).max() < 1e-6
    assert refusal(layout(tmp_path, cells, layer=1)).endswith("layer/datatype: 3/0, 3/7, 5/0")
    assert "nothing on layer 3 with datatype 1" in refusal(layout(tmp_path, cells, datatype=1))
    cells["B"] = [left]
    assert "several top cells: 'A', 'B'. Choose one" in refusal(layout(tmp_path, cells))
    assert np.abs(field(layout(tmp_path, cells, cell="B")) - boxes((4, 8, 16, 30))).max() < 1e-6
    assert "no cell 'b'. Its top cells are 'A', 'B', 'LOGO'" in refusal(layout(tmp_path, cells, cell="b"))


SQUARE = rectangle(8, 8, 30, 30)
LABEL = element(0x0C00, numbers(0x0D02, 3), numbers(0x1602, 0), numbers(0x1A01, 6), points=[(1, 1)])
NODE = element(0x1500, numbers(0x0D02, 3), numbers(0x2A02, 0), points=[(1, 1), (40, 1), (40, 30)])
PROPERTY = numbers(0x2B02, 1) + record(0x2C06, b"dose")
CORNERS = [(8, 8), (30, 8), (30, 30), (8, 30), (8, 8)]
SAVED = {
    "padded": stream({"T": [SQUARE]}).ljust(2048, b"\0"),
    "gzip": gzip.compress(stream({"T": [SQUARE]})),
    "labels": stream({"T": [LABEL, SQUARE[:-4] + PROPERTY + SQUARE[-4:], NODE]}),
    "flags": stream({"T": [rectangle(8, 8, 30, 30, flags=numbers(0x2601, 1) + numbers(0x2F03, 9))]}),
    "box": stream({"T": [element(0x2D00, numbers(0x0D02, 3), numbers(0x2E02, 0), points=CORNERS)]}),
    "code page": stream({"Größe": [place("2µm")], "2µm": [SQUARE]}),
    "klayout": stream({"$$$CONTEXT_INFO$$$": [place("P")], "P": [SQUARE], "T": [place("P")]}),
    "twice": stream({"T": [SQUARE, SQUARE, polygon([(2, 2), (40, 2), (20, 2)]), polygon([(3, 3)])]}),
}


@pytest.mark.parametrize("form", SAVED)
def test_files_as_editors_save_them(tmp_path, capfd, form):
    assert np.abs(field(layout(tmp_path, SAVED[form])) - boxes((8, 8, 30, 30))).max() < 1e-6
    assert capfd.readouterr() == ("", "")


HUGE = {"counts": (30_000, 30_000), "steps": [(40, 0), (0, 40)]}
GRATING = {"S": [rectangle(0, 0, 9, 40_000)], "T": [place("S", counts=(900, 1), steps=[(50, 0), (0, 0)])]}
DOUBLING = {f"C{n}": [place(f"C{n + 1}")] * 2 for n in range(80)}


@pytest.mark.parametrize(
    "content, said",
    [
        (b"", "not a GDSII layout"),
        (b"%SEMI-OASIS\r\n", "Save it as GDSII"),
        ({}, "nothing on any layer"),
        (
            {"S": [SQUARE], "T": [place("S", **HUGE)]},
            "3,600,000,000 corners on this layer, and the limit is 1,0",
        ),
        (DOUBLING | {"C80": [SQUARE]}, "the limit is 1,000,000"),
        ({f"C{n}": [place(f"C{n + 1}")] for n in range(101)} | {"C101": [SQUARE]}, "more than 100 deep"),
        ({"A": [place("B"), SQUARE], "B": [place("A")]}, "contains itself"),
        ({"T": [place("GONE"), SQUARE]}, "places the cell 'GONE', but does not hold it"),
        ({"T": [place("GONE")]}, "places the cell 'GONE'"),
        (stream({"AA": [SQUARE], "BB": []}).replace(b"BB", b"AA"), "several cells named 'AA'"),
        ({"S": [SQUARE], "T": [place("S", flags=2)]}, "absolute angle"),
        ({"S": [wire([(0, 9), (9, 9)], -4)], "T": [place("S", scale=2)]}, "absolute width"),
        ([SQUARE, element(0x5600, numbers(0x0D02, 3), points=[(9, 9)])], "curves turned into polygons"),
        ([wire([(0, 9), (9, 9)], None)], "only lines with no width"),
        ([rectangle(100, 0, 400, 20)], "x 100 to 400, y 0 to 20 nm, and draws nothing"),
        (stream(GRATING, 1e-12), "far finer than the grid"),
        (stream({"T": [SQUARE]}, 1e-12), "narrower than a grid spacing. Check units.length"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(tmp_path, content, said):
    assert said in refusal(layout(tmp_path, content))


def test_other_layers_do_not_count_towards_the_limit(tmp_path):
    cells = DOUBLING | {"C80": [rectangle(0, 0, 9, 9, layer=1)], "T": [place("C0", **HUGE), SQUARE]}
    assert np.abs(field(layout(tmp_path, cells)) - boxes((8, 8, 30, 30))).max() < 1e-6


def test_what_the_case_must_give(tmp_path, monkeypatch):
    shape = layout(tmp_path, [SQUARE])
    with pytest.raises(InputError, match="the case has no unit"):
        load(shape, BOX)
    with pytest.raises(InputError, match="needs a 3D grid"):
        load(shape, BOX[:2], unit="nm")
    monkeypatch.setitem(sys.modules, "gdstk", None)
    assert "`all` extra" in refusal(shape)


def test_a_truncated_or_damaged_file_never_crashes(tmp_path):
    whole = stream({"S": [SQUARE, wire([(0, 0), (20, 0)], 8, 1)], "T": [place("S", (2, 2), 10)]})
    for length in range(0, len(whole), 3):
        assert "truncated" in refusal(layout(tmp_path, whole[:length]))
    random, refused = np.random.default_rng(0), 0
    for _ in range(150):
        damaged = bytearray(whole)
        damaged[random.integers(len(whole))] = random.integers(256)
        try:
            assert np.isfinite(load(layout(tmp_path, bytes(damaged)), BOX, unit="nm")[0](range(9, 10))).all()
        except InputError:
            refused += 1
    assert 30 < refused < 150


@pytest.mark.parametrize(
    "elements, code, expected",
    [
        ([rectangle(8, 8, 30, 30), rectangle(48, 8, 90, 30)], "longer_than_box", (8, 8, 30, 30)),
        ([rectangle(488, 8, 510, 30)], "only_image_inside", (8, 8, 30, 30)),
    ],
)
def test_a_layout_beyond_a_periodic_box(tmp_path, elements, code, expected):
    shape = layout(tmp_path, elements)
    notes = load(shape, BOX, unit="nm")[1]
    assert notes.warnings == [code] and notes.has(code, axis="x")
    assert np.abs(field(shape) - boxes(expected)).max() < 1e-6


@pytest.mark.parametrize(
    "extra, warned", [((0, 340, 300, 345), True), ((305, 80, 400, 300), True), (None, False)]
)
def test_lines_and_gaps_between_the_nodes_get_a_warning(tmp_path, extra, warned):
    elements = [
        rectangle(80, 80, 300, 300),
        rectangle(*extra) if extra else polygon([(0, 0), (200, 9), (0, 50)]),
    ]
    notes = load(layout(tmp_path, stream({"T": elements}, 1e-10)), BOX, unit="nm")[1]
    assert notes.warns("fine_lines") == warned


def test_lines_too_fine_to_keep_are_not_dropped_in_silence(tmp_path):
    cells = {"L": [rectangle(0, 0, 9, 3000)], "T": [place("L", counts=(5, 1), steps=[(300, 0), (0, 0)])]}
    cells["T"].append(rectangle(2000, 800, 4000, 3000))
    assert load(layout(tmp_path, stream(cells, 1e-11)), BOX, unit="nm")[1].warns("fine_lines")


def test_a_layout_cuts_a_film_and_patterns_a_solid(tmp_path):
    def start(make):
        solid = [flat(6), make(base=6, thickness=6)]
        liquid = [film(6, 18), make(base=6, thickness=12) | {"subtract": True}]
        return fields(dewetting_case(solid, liquid, BOX, "mirror", units={"length": "nm"}))

    found = start(lambda **keys: layout(tmp_path, [SQUARE], **keys))
    expected = start(lambda base, thickness: box([8, 8, base], [30, 30, base + thickness]))
    assert all(np.abs(found[name] - expected[name]).max() < 1e-6 for name in expected)


CASE = """
units = { length = "nm" }
grid = { size = [50, 40, 36], points = [50, 40, 36], boundary = ["periodic", "periodic", "mirror"] }
time = { end = 4 }
output = { times = [2], dtype = "float64", picture = false }

[dewetting]
contact_angle = 120
solid = [{ shape = "flat", height = 10 }]
liquid = [{ shape = "layout", file = "mask.gds", layer = 3, base = 10, thickness = 12 }]
"""


@pytest.mark.mpi
@pytest.mark.parametrize("substrate", ["diffuse", "sharp"])
@pytest.mark.slow
def test_a_run_on_ranks_is_stored_and_resumed(tmp_path, substrate):
    shape = layout(tmp_path, {"S": [rectangle(-14, -10, 14, 10)], "T": [place("S", (20, 20), 20)]})
    path = tmp_path / "case.toml"
    path.write_text(f'{CASE}substrate = "{substrate}"\n')
    whole = hpcch.run(path, tmp_path / "whole", threads=1, quiet=True)
    assert (whole.field("liquid", 0)[..., 16] > 0.5).sum() == pytest.approx(28 * 20, rel=0.02)
    finish(run_command(path, tmp_path / "ranks", ranks=2))
    assert largest_difference(tmp_path / "ranks", whole) < 1e-6

    hpcch.run(hpcch.load_case(path, {"time.end": 2}), tmp_path / "parts", threads=1, quiet=True)
    moved = shape["file"].rename(tmp_path / "moved.gds")
    assert hpcch.open_run(tmp_path / "parts").case.dewetting.liquid[0].layer == 3
    layout(tmp_path, [SQUARE])
    with pytest.raises(InputError, match="not what the run started from"):
        hpcch.run(path, tmp_path / "parts", resume=True, threads=1, quiet=True)
    case = hpcch.load_case(path, {"dewetting.liquid.0.file": str(moved)})
    hpcch.run(case, tmp_path / "parts", resume=True, threads=1, quiet=True)
    assert_identical(tmp_path / "parts", whole)


@pytest.mark.mpi
def test_ranks_report_a_missing_layer_once(tmp_path):
    layout(tmp_path, [rectangle(8, 8, 30, 30, layer=1)])
    (tmp_path / "case.toml").write_text(CASE)
    said = finish(run_command(tmp_path / "case.toml", tmp_path / "out", ranks=2), code=2)
    assert said.count("layer/datatype: 1/0") == 1 and "Traceback" not in said
