"""A run's grains as the start of another."""

import shutil

import h5py
import numpy as np
import pytest
from grain_starts import deepest, grained, said

import hpcch
from hpcch.shapes.start import Start
from hpcch.simulation.refinement import refine_case
from hpcch.storage.changes import start_digests

POINTS = (48, 32)
FILM = {"shape": "box", "lower": [6, 0], "upper": [42, 12]}


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    seeds = {"seeds": [[30, 2], [10, 8], [44, 9]]}
    case = grained(seeds, POINTS, liquid=FILM, output={"times": 1, "picture": False})
    return hpcch.run(case, tmp_path_factory.mktemp("first") / "run", threads=1, quiet=True)


def going_on(run, grains, **keys):
    return grained(grains, POINTS, liquid={"shape": "snapshot", "file": run.folder, "field": "liquid"} | keys)


def test_the_labels_are_kept_and_fill_the_box(first):
    stored = first.field("grains")
    assert set(np.unique(stored)) == {0, 1, 2, 3}
    named = ({"file": first.folder, "index": 1}, {"file": first.path("grains")})
    for case in (going_on(first, {}), *(grained(grains, POINTS) for grains in named)):
        labels = deepest(case)
        assert np.array_equal(labels[stored > 0], stored[stored > 0]) and labels.min() > 0
        assert not said(case).has("filled_pixels")
    assert np.mean(deepest(refine_case(going_on(first, {}), 2))[::2, ::2] == labels) > 0.99


def test_the_grains_have_the_sizes_of_their_widest_layers(first):
    widths = [(first.field("grains") == label).sum(axis=0).max() for label in (1, 2, 3)]
    assert said(going_on(first, {})).only("grains_summary").data["size"] == pytest.approx(np.mean(widths))


def test_a_case_without_grains_is_warned_that_it_drops_them(first):
    assert said(going_on(first, None)).warns("grains_dropped")
    assert not said(going_on(first, {})).has("grains_dropped")


def test_a_study_can_tell_the_snapshots_of_a_folder_apart(first):
    digests = {
        start_digests(grained({"file": first.folder, "index": n}, POINTS))["grains"] for n in (0, 1, -1)
    }
    assert len(digests) == 2


def test_a_snapshot_that_does_not_suit_is_refused(first, tmp_path):
    shutil.copy(first.path("grains"), bare := tmp_path / "bare.h5")
    with h5py.File(bare, "r+") as file:
        del file["grains"]
    for grains, points, words in (
        ({"file": bare}, POINTS, "has no grains"),
        ({"file": first.folder}, (64, 32), "Keep the size"),
        ({"file": first.folder, "index": 5}, POINTS, "none has index = 5"),
        ({"file": first.folder, "pixel_size": 2}, POINTS, "takes no grains.pixel_size"),
    ):
        with pytest.raises(hpcch.InputError, match=words):
            Start(grained(grains, points))
