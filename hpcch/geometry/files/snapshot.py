"""Starting from a field of another run. The files are asked directly, since storage lies downstream."""

import json
import tomllib
from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from hpcch.case.file_shapes import Snapshot
from hpcch.case.schema import Case, Grid
from hpcch.case.text import require_file
from hpcch.case.units import METRES
from hpcch.errors import InputError
from hpcch.geometry.files.arrays import reading
from hpcch.geometry.files.contour import Lattice, cut_level, signed_distance
from hpcch.geometry.files.lengths import sides
from hpcch.geometry.files.loaded import Array, PlaneFunction, Values
from hpcch.geometry.files.resample import Weights, interpolation, resampled
from hpcch.geometry.space import profile
from hpcch.run_format import require_known_format

_KIND = "a snapshot of hpcch"
# Further out than this, u says more about the bulk's small offset than about the distance.
_TAIL = 0.01
# The liquid-only model stores no vapor. No phase can have this name.
_VAPOR = ""
# Each phase needs the distances of all, so the shapes of one case share them.
_DISTANCES: WeakValueDictionary[Hashable, PlaneFunction] = WeakValueDictionary()


@dataclass(frozen=True)
class _Run:
    snapshots: int
    epsilon: float
    periodic: tuple[bool, ...]
    unit: str | None


def load_snapshot(shape: Snapshot, case: Case, notes: list[str]) -> Values:
    path, run = _locate(shape)
    points, spacing, time = _describe(path, shape.field)
    to_case = METRES[run.unit] / METRES[case.units.length] if run and run.unit and case.units.length else 1.0
    spacing, grid = spacing * to_case, case.grid
    if len(points) != grid.dimension or not np.allclose(points * spacing, grid.size, rtol=1e-6, atol=0):
        raise InputError(
            f"{shape.file} has a box of {sides(points * spacing, case)}, but grid.size is "
            f"{sides(grid.size, case)}. Keep the size, and change only grid.points"
        )
    notes.append(f"took {shape.field!r} at time {time:g}, from {sides(points)} points")
    periodic = run.periodic if run else grid.periodic
    if periodic != grid.periodic:
        notes.append("Warning: that run had other walls, so the field may not fit these. Keep grid.boundary")
    weights = [
        interpolation(grid.points[axis], grid.spacing[axis] / spacing[axis], count, periodic[axis])
        for axis, count in enumerate(points)
    ]

    same_width = run is not None and bool(np.isclose(run.epsilon * to_case, case.epsilon, rtol=1e-6, atol=0))
    if same_width and spacing.max() < 1.5 * case.epsilon:
        return Values(resampled(partial(_read, path, shape.field), weights))
    notes.append(f"rebuilt the profile round its interfaces, for ε = {case.epsilon:g}")
    return Values(_rebuilt(path, shape.field, weights, Lattice.of(case)))


def _read(path: Path, name: str, planes: slice) -> Array:
    with reading(path, _KIND), _open(path) as file:
        values = file[name][..., planes].T.astype(float)
    if not np.isfinite(values).all():
        raise InputError(f"{path} holds NaN in {name!r}; start from an earlier snapshot")
    return values


def _rebuilt(path: Path, name: str, weights: list[Weights], lattice: Lattice) -> PlaneFunction:
    """The field with a profile of the new width. The phases of one snapshot still sum to one."""
    frozen, mobile = _phases(path, name)

    def level(phase: str, planes: slice) -> Array:
        """Positive in the phase's region, and nearly linear across its interfaces."""
        fields = {key: _read(path, key, planes) for key in (*frozen, *mobile) if key != _VAPOR}
        if phase in frozen:
            return _log_ratio(fields[phase], 1 - fields[phase])
        if _VAPOR in mobile:
            fields[_VAPOR] = 1 - np.sum(list(fields.values()), axis=0)
        # Taking the largest phase, and not u > 1/2, keeps the corners where three phases meet.
        rival = np.max([fields[key] for key in mobile if key != phase], axis=0)
        solid = sum((fields[key] for key in frozen), np.zeros_like(rival))
        return np.minimum(_log_ratio(fields[phase], rival), _log_ratio(1 - solid, solid))

    def distance_to(phase: str) -> PlaneFunction:
        key = (path.resolve(), path.stat().st_mtime_ns, phase, lattice)
        if (distance := _DISTANCES.get(key)) is None:
            cut = cut_level(resampled(partial(level, phase), weights), lattice)
            distance = _DISTANCES[key] = signed_distance(cut, lattice)
        return distance

    distances = {phase: distance_to(phase) for phase in ([name] if name in frozen else frozen + mobile)}

    def values(planes: range) -> Array:
        u = {phase: profile(distance(planes), lattice.epsilon) for phase, distance in distances.items()}
        if name in frozen:
            return u[name]
        return (1 - sum(u[phase] for phase in frozen)) * u[name] / sum(u[phase] for phase in mobile)

    return values


def _log_ratio(first: Array, second: Array) -> Array:
    return np.log(np.maximum(first, _TAIL) / np.maximum(second, _TAIL))


def _phases(path: Path, name: str) -> tuple[list[str], list[str]]:
    """The frozen fields, which a snapshot only links to, and the mobile ones."""
    import h5py

    with reading(path, _KIND), _open(path) as file:
        frozen = [key for key in file if isinstance(file.get(key, getlink=True), h5py.ExternalLink)]
        mobile = [key for key in file if key not in frozen]
    if name in frozen or path.name == "static.h5":
        return [name], []
    for key in frozen:
        _describe(path, key)
    return frozen, mobile if len(mobile) > 1 else [*mobile, _VAPOR]


def _open(path: Path) -> Any:
    import h5py

    # Some cluster file systems refuse locks, and a snapshot never changes.
    return h5py.File(path, "r", locking=False)


def _locate(shape: Snapshot) -> tuple[Path, _Run | None]:
    """The snapshot's file, and its run unless the file was copied away from it."""
    if not shape.file.is_dir():
        require_file(shape.file)
        if shape.index != -1:
            raise InputError(f"{shape.file} is one snapshot; remove index, or name the run's folder")
        folder = shape.file.resolve().parent
        in_run = folder.name == "snapshots" and (folder.parent / "run.json").is_file()
        return shape.file, _read_run(folder.parent / "run.json") if in_run else None
    if not (shape.file / "run.json").is_file():
        raise InputError(f"{shape.file} holds no run: it has no run.json. Name the folder given to --out")
    run = _read_run(shape.file / "run.json")
    if not -run.snapshots <= shape.index < run.snapshots:
        raise InputError(f"{shape.file} has {run.snapshots} snapshots, so none has index = {shape.index}")
    path = shape.file / "snapshots" / f"{shape.index % run.snapshots:05d}.h5"
    require_file(path)
    return path, run


def _read_run(path: Path) -> _Run:
    with reading(path, "the record of a run"):
        record = json.loads(path.read_bytes())
        require_known_format(record["format"], path)
        tables = tomllib.loads(record["case"])
        grid = Grid.model_validate(tables["grid"])
        epsilon = tables.get("model", {}).get("epsilon") or max(grid.spacing)
        return _Run(len(record["times"]), epsilon, grid.periodic, tables.get("units", {}).get("length"))


def _describe(path: Path, name: str) -> tuple[tuple[int, ...], Array, float]:
    """The field's points and spacing, in the order (x, y[, z]), and its time."""
    with reading(path, _KIND), _open(path) as file:
        require_known_format(file.attrs["format"], path)
        spacing = np.array(file.attrs["spacing"][::-1], float)
        if name not in list(file):
            raise InputError(f"{path} has no field {name!r}; use one of {list(file)}")
        if file.get(name) is None:
            raise InputError(f"{path} keeps {name!r} in static.h5, which is not beside it; copy that too")
        return file[name].shape[::-1], spacing, float(file.attrs["time"])
