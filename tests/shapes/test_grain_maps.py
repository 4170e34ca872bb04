"""Where the grains lie: Voronoi cells, random draws and maps, on any grid and any split of its planes."""

from itertools import chain, product

import numpy as np
import pytest
from grain_starts import candidates, deepest, depth_in, grained, mapped, mosaic, said
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage.measure import find_contours
from skimage.segmentation import find_boundaries

from hpcch import InputError
from hpcch.shapes.start import Start
from hpcch.simulation.refinement import refine_case, shape_shifts

SEEDS = st.integers(0, 10**6)
WALLS = st.lists(st.sampled_from(["periodic", "mirror"]), min_size=2, max_size=2).map(
    lambda w: [*w, "mirror"]
)


@settings(max_examples=15)
@given(SEEDS, WALLS, st.integers(1, 9), st.sampled_from([2, 3]))
def test_a_node_belongs_to_its_nearest_seed(seed, walls, count, axes):
    points = (20, 14, 12)
    seeds = np.random.default_rng(seed).uniform(-0.3, 1.3, (count, axes)) * points[:axes]
    case = grained({"seeds": seeds}, points, walls)
    nodes = np.moveaxis(np.indices(points[:axes]), 0, -1)[..., None, :]
    turns = [
        [-2 * n, -n, 0, n, 2 * n] if wall == "periodic" else [0]
        for n, wall in zip(points, walls, strict=True)
    ]
    distances = np.min([np.linalg.norm(nodes - seeds - turn, axis=-1) for turn in product(*turns[:axes])], 0)
    assert np.array_equal(deepest(case), distances.argmin(-1) + 1)
    labels = np.sort(candidates(case).labels)
    assert (np.count_nonzero(labels, -1) == min(count, 4)).all() and np.diff(labels)[
        labels[..., 1:] > 0
    ].all()


def test_both_boundaries_of_two_close_seeds_have_true_depths():
    depth, x = (
        depth_in(grained({"seeds": [[10], [11]]}, (100, 16), ["periodic", "mirror"]), 2),
        np.arange(100),
    )
    assert depth[7:15] == pytest.approx(x[7:15] - 10.5) and depth[57:65] == pytest.approx(60.5 - x[57:65])


@settings(max_examples=5)
@given(SEEDS, WALLS, st.floats(0, 0.6))
def test_random_grains_have_their_size_and_spread(seed, walls, spread):
    case = grained({"size": 12, "spread": spread, "seed": seed}, (160, 128, 16), walls)
    diameters = np.sqrt(np.bincount(deepest(case).ravel())[1:] * 4 / np.pi)
    assert diameters.mean() == pytest.approx(12, rel=0.02)
    assert diameters.std() / 12 == pytest.approx(spread, abs=0.03)
    assert Start(case).grains.diameters() == pytest.approx(diameters, abs=0.7)


def test_random_stripes_have_their_size_and_spread_and_the_seed_picks_them():
    one, other = (deepest(grained({"size": 20, "spread": 0.4, "seed": n}, (4000, 16))) for n in (0, 1))
    widths = np.bincount(one)[1:]
    assert (widths.mean(), widths.std()) == pytest.approx((20, 8), rel=0.03)
    assert np.mean(one != other) > 0.5


def sources(folder):
    yield {"size": 14}
    yield {"seeds": np.random.default_rng(0).random((7, 3)) * [48, 40, 16]}
    yield mapped(folder, mosaic((48, 40)))
    yield mapped(folder, mosaic((30, 25)))
    yield mapped(folder, mosaic((48, 40, 16)))


@pytest.mark.parametrize("walls", ["periodic", "mirror"])
def test_no_split_of_the_planes_changes_a_bit(tmp_path, walls):
    for grains in sources(tmp_path):
        case = grained(grains, boundary=walls)
        found, levels = Start(case).grains, np.arange(16.0)
        parts = [found.nearest(range(*ends), levels) for ends in ((37, 48), (1, 37), (0, 1))][::-1]
        for whole, pieces in zip(candidates(case), zip(*parts, strict=True), strict=True):
            assert np.array_equal(whole, np.concatenate(pieces))


@pytest.mark.parametrize("walls", ["periodic", "mirror"])
def test_a_study_sees_the_same_grains_on_a_finer_grid(tmp_path, walls):
    for grains in chain(sources(tmp_path), [mapped(tmp_path, mosaic((31, 26)), pixel_size=1.6)]):
        case = grained(grains, boundary=walls)
        fine = refine_case(case, 3)
        # The shapes move by one fine spacing with a mirror wall, unless pixel_size holds them.
        shifts = np.round(3 * np.array(shape_shifts(case, fine.grid.points))).astype(int)
        assert list(shifts[:2]) == [walls == "mirror" and "pixel_size" not in grains] * 2
        if "file" in grains and "pixel_size" not in grains:  # It moves with periodic walls too.
            shifts[:] = 1
        coarse, found = deepest(case)[:, :], Start(fine).grains
        levels = (3 * np.arange(16.0) + shifts[2])[::4] / 3
        labels = found.nearest(range(shifts[0], 48), levels).labels[::3, shifts[1] :: 3, :, 0]
        assert np.mean(labels.squeeze() == (coarse[:16, :, ::4] if coarse.ndim == 3 else coarse[:16])) > 0.985


@settings(max_examples=10)
@given(SEEDS, st.sampled_from([((40,), 2), ((40, 16), 2), ((40, 36), 3), ((20, 18, 16), 3)]), st.booleans())
def test_a_map_of_the_grids_shape_is_taken_node_for_node(tmp_path_factory, seed, form, periodic):
    (shape, dimension), random = form, np.random.default_rng(seed)
    labels = random.integers(1, 2 * 10**9, 10)[mosaic(shape, 9, seed)]
    labels.flat[random.integers(labels.size)] = 7
    grains = mapped(tmp_path_factory.mktemp("map"), labels)
    case = grained(grains, (*shape, 16)[:dimension], "periodic" if periodic else "mirror")
    assert np.array_equal(deepest(case), labels) and Start(case).grains.greatest_label == labels.max()


@pytest.mark.parametrize("pixels", [40, 80, 700])
@pytest.mark.parametrize("slope", [0.06, 0.11, 0.3, 0.5, 0.9])
def test_an_oblique_boundary_is_straight_and_its_depths_are_distances(tmp_path, slope, pixels):
    def beyond(x, y):
        return (y - 40.2 - slope * (x - 40)) / np.hypot(1, slope)

    labels = 1 + (beyond(*np.indices((pixels, pixels)) * 80 / pixels) > 0)
    case = grained(mapped(tmp_path, labels, pixel_size=80 / pixels), (80, 80, 16))
    depth, exact = (depth_in(case, 2) - depth_in(case, 1))[8:-8] / 2, beyond(*np.indices((80, 80)))[8:-8]
    (line,) = find_contours(depth, 0)
    assert np.linalg.norm(np.diff(line, axis=0), axis=1).sum() == pytest.approx(
        63 * np.hypot(1, slope), rel=0.01
    )
    assert np.abs(depth - exact)[np.abs(exact) < 3].max() < max(0.5 * 80 / pixels, 0.15)


def test_a_map_of_a_few_large_pixels_keeps_its_corners(tmp_path):
    labels = np.arange(1, 17).reshape(4, 4)
    found = deepest(grained(mapped(tmp_path, labels), (44, 44, 16), "periodic"))
    assert np.array_equal(found, labels.repeat(11, 0).repeat(11, 1))


def test_pixel_size_cuts_a_large_map_and_extends_a_small_one(tmp_path):
    labels = mosaic((60, 30))
    case = grained(mapped(tmp_path, labels, pixel_size=1))
    assert np.array_equal(deepest(case), np.pad(labels[:48], [(0, 0), (0, 10)], "edge"))
    assert said(case).warns("map_extended")
    assert said(grained(mapped(tmp_path, labels))).warns("stretched_pixels")


def test_gaps_take_the_nearest_grain_also_across_a_periodic_wall(tmp_path):
    labels = np.repeat([5, 9, -2, np.nan], [20, 14, 4, 2])
    for walls, counts in (("mirror", [20, 20, 0]), ("periodic", [20, 17, 3])):
        case = grained(mapped(tmp_path, labels), (40, 16), walls)
        assert np.array_equal(deepest(case), np.repeat([5, 9, 5], counts))
        assert said(case).has("filled_pixels", count=6)


def test_zeros_are_a_grain_unless_they_are_lines_or_specks(tmp_path):
    labels = mosaic((48, 40))
    case = grained(mapped(tmp_path, labels - 1))
    assert np.array_equal(deepest(case), np.where(labels == 1, 6, labels - 1))
    assert said(case).has("zero_is_grain", label=6)
    assert deepest(grained(mapped(tmp_path, labels - 1, zero_is_grain=False))).max() == 5
    lines = (labels != np.roll(labels, 1, 0)) | (labels != np.roll(labels, -1, 1))
    for gaps in (lines, np.random.default_rng(0).random(labels.shape) < 0.05):
        case = grained(mapped(tmp_path, labels * ~gaps))
        assert said(case).has("zero_is_gap") and np.mean(deepest(case) == labels) > 0.93
    assert deepest(grained(mapped(tmp_path, labels * ~lines, zero_is_grain=True))).max() == 7


def test_drawn_boundaries_and_stray_pixels(tmp_path):
    def case(labels):
        return grained(mapped(tmp_path, labels), (96, 80, 16))

    labels = mosaic((96, 80), 12)
    lines = find_boundaries(labels)
    pairs = set(zip(labels[~lines], deepest(case(255 * ~lines))[~lines], strict=True))
    assert len(pairs) == 12 and len({found for _, found in pairs}) == 12
    assert said(case(np.where(lines, 255, labels))).warns("label_is_lines", label=255)
    assert said(case(255 * lines)).warns("label_is_lines", label=255)
    labels[::16, ::16] = 20 + np.arange(30).reshape(6, 5)
    assert said(case(labels)).only("lone_pixels").data["count"] >= 30


@pytest.mark.parametrize(
    ("labels", "keys", "words"),
    [
        (np.full((48, 40), 1.5), {}, "1.5, which is no whole number"),
        (np.full((48, 40), np.inf), {}, "no whole number"),
        (np.full((48, 40), 2**40), {}, "the limit is 2,000,000,000"),
        (np.zeros((48, 40)), {}, "holds no grain"),
        (np.full((48, 40), np.nan), {}, "holds no grain"),
        (np.ones(48), {}, "the grid has 3 axes"),
        (np.ones((48, 40, 3)), {}, "colours of a picture"),
        (np.ones((40, 48)), {}, "in reverse"),
        (np.random.default_rng(0).integers(1, 255, (96, 80)), {}, "photograph"),
        (np.ones((48, 40)), {"pixel_size": 1e-9}, "do not suit a box"),
        (np.ones((48, 40)), {"pixel_size": [1, 1, 1]}, "one for each of its 2 axes"),
        (np.ones((48, 40)), {"index": 0}, "remove grains.index"),
        (np.ones((48, 40)), {"channel": "a"}, "remove grains.channel"),
    ],
)
def test_a_bad_map_is_refused(tmp_path, labels, keys, words):
    with pytest.raises(InputError, match=words):
        Start(grained(mapped(tmp_path, labels, **keys)))
