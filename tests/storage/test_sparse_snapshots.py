"""Snapshots hold only the chunks that a film reaches, and still read as whole arrays."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from running import finish, script_command
from shape_cases import box, flat, sphere
from solving import field, solver_for

from hpcch.parallel.world import World
from hpcch.readers.runs.files import read_extent, read_field
from hpcch.readers.runs.record import STATIC, snapshot_name
from hpcch.storage.snapshots import write_snapshot


def written(folder, monkeypatch, tables):
    """The first snapshot of a solver that tells where its field lies, and that field."""
    solver = solver_for(tables)
    u = solver.slab.inner(solver.arrays["u"])[0]
    u[u < 1e-3] = 0
    monkeypatch.setattr(type(solver), "occupied", tuple(range(x.min(), x.max() + 1) for x in u.nonzero()))
    (folder / STATIC).parent.mkdir()
    write_snapshot(folder, 0, solver._case, solver, World())
    return folder / snapshot_name(0), solver


@pytest.mark.parametrize(
    ("height", "output"),
    [
        (2.5, {}),
        (2.2, {"dtype": "float64"}),
        (-0.5, {"coarsen": 2}),
        (2.2, {"coarsen": 3, "compression": "gzip"}),
    ],
)
def test_a_film_on_a_floor(tmp_path, monkeypatch, height, output):
    size, liquid = [132, 132, 48], [box([98, 101, 0], [120, 121, 9])]
    dewetting = {"substrate": "sharp", "contact_angle": 90, "solid": [flat(height)], "liquid": liquid}
    grid = {"size": size, "points": size, "boundary": ["mirror"] * 3}
    path, solver = written(tmp_path, monkeypatch, {"grid": grid, "dewetting": dewetting, "output": output})
    thin = (slice(None, None, output.get("coarsen", 1)),) * 3
    with h5py.File(path) as file:
        for name in ("liquid", "solid"):
            assert np.array_equal(file[name][()].T, field(solver, name)[thin].astype(file[name].dtype))
        assert file["liquid"].id.get_storage_size() < 0.2 * file["liquid"].nbytes
    assert (tmp_path / STATIC).stat().st_size < 10_000


@pytest.mark.parametrize("size", [[300, 200], [80, 140, 60]], ids=str)
def test_two_free_phases(tmp_path, monkeypatch, size):
    phases = [{"name": "drop", "shapes": [sphere([0.75 * each for each in size], 7)]}, {"name": "air"}]
    path, solver = written(tmp_path, monkeypatch, {"grid": {"size": size, "points": size}, "phases": phases})
    part = [range(each // 2 + 1, each - 2) for each in size]
    for name in ("drop", "air"):
        whole = field(solver, name).astype(np.float32)
        assert np.array_equal(read_field(path, name, [1] * len(size)), whole)
        thinned = whole[np.ix_(*(span[::3] for span in part))]
        assert np.array_equal(read_field(path, name, [3] * len(size), part), thinned)
        assert read_extent(path, name, 0.1) == [range(x.min(), x.max() + 1) for x in (whole > 0.1).nonzero()]
    assert path.stat().st_size < 2 * 0.3 * whole.nbytes


@pytest.mark.mpi
def test_unequal_slabs(tmp_path):
    finish(
        script_command(tmp_path, (Path(__file__).parent / "unequal_slabs.py").read_text(), ranks=3),
        cwd=tmp_path,
    )
