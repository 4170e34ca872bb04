"""The time series, as VTK's own reader sees it."""

import numpy as np
import pytest
from analytic import dewetting_case, store
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

import hpcch

TIMES = [0.0, 1.25e-7, 1 / 3, 1000.0]


def read(folder, time):
    (path,) = folder.glob("*.xdmf")
    reader = vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    times = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS())
    reader.UpdateTimeStep(time)
    return times, reader.GetOutputDataObject(0)


def values(image, name):
    return vtk_to_numpy(image.GetPointData().GetArray(name)).reshape(image.GetDimensions(), order="F")


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(("dtype", "coarsen"), [("float32", 1), ("float64", 2)])
def test_times_spacing_and_values_on_unequal_sides(tmp_path, dimension, dtype, coarsen):
    points, spacing = [12, 8, 10][:dimension], np.array([0.5, 0.3, 0.7][:dimension])
    output = {"dtype": dtype, "coarsen": coarsen, "compression": "gzip" if coarsen > 1 else "none"}
    random = np.random.default_rng(0)
    solid = random.random(points)
    states = [{"liquid": random.random(points), "solid": solid} for _ in TIMES]
    store(tmp_path / "a", dewetting_case(points, spacing=spacing, output=output), states, TIMES)
    folder = (tmp_path / "a").rename(tmp_path / "moved & <odd> é")
    for time, state in zip(TIMES, states, strict=True):
        times, image = read(folder, time)
        assert list(times) == TIMES
        assert image.GetOrigin() == (0, 0, 0)
        assert image.GetSpacing()[:dimension] == pytest.approx(coarsen * spacing)
        for name, field in state.items():
            stored = field[(slice(None, None, coarsen),) * dimension].astype(dtype)
            assert np.array_equal(values(image, name), np.atleast_3d(stored))


def test_names_with_spaces_and_accents(tmp_path):
    names = ["huile d olive", "éther-2"]
    phases = [{"name": names[0], "shapes": [{"shape": "flat", "height": 2}]}, {"name": names[1]}]
    case = hpcch.Case(grid={"size": [6, 4], "points": [6, 4]}, phases=phases, time={"end": 1})
    fields = dict(zip(names, np.random.default_rng(0).random((2, 6, 4), np.float32), strict=True))
    store(tmp_path, case, [fields])
    for name in names:
        assert np.array_equal(values(read(tmp_path, 0.0)[1], name)[..., 0], fields[name])


def test_a_real_run_lists_each_snapshot_while_it_goes_on(island, tmp_path):
    seen = []

    def look(_):
        if list((tmp_path / "out").glob("*.xdmf")):
            times = hpcch.open_run(tmp_path / "out").times
            seen.append((list(read(tmp_path / "out", times[-1])[0]), times.tolist()))
        return len(seen) > 0 and len(seen[-1][1]) >= 3

    hpcch.run(island, tmp_path / "out", threads=1, quiet=True, callbacks=[look])
    assert seen and all(listed == stored for listed, stored in seen)
