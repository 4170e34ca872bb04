"""Starting from a field of another run. The files are asked directly, since storage lies downstream."""

import json
import math
import tomllib
from collections.abc import Hashable
from dataclasses import dataclass, replace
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
from hpcch.readers.arrays import reading
from hpcch.readers.lengths import sides
from hpcch.readers.notes import Notes
from hpcch.readers.run_format import require_known_format
from hpcch.shapes.from_files.contour import Lattice, cut_level, signed_distance
from hpcch.shapes.from_files.loaded import Array, PlaneFunction, Values
from hpcch.shapes.from_files.resample import Weights, interpolation, resampled
from hpcch.shapes.from_files.volume_shifts import Phases, blocks, restoring_shifts, shifted
from hpcch.shapes.space import profile

_KIND = "a snapshot of hpcch"
# Further out than this, u says more about the bulk's small offset than about the distance.
_TAIL = 0.01
# The liquid-only model stores no vapor. No phase can have this name.
_VAPOR = ""
# Each phase needs the distances and volumes of all, so the shapes of one case share them.
_SHARED: WeakValueDictionary[Hashable, PlaneFunction] = WeakValueDictionary()


@dataclass(frozen=True)
class _Run:
    snapshots: int
    epsilon: float
    periodic: tuple[bool, ...]
    unit: str | None


@dataclass(frozen=True)
class _Source:
    """A snapshot. The time at which it was written tells it from an earlier one at the same path."""

    path: Path
    written: int
    lattice: Lattice
    frozen: tuple[str, ...]
    mobile: tuple[str, ...]


def load_snapshot(shape: Snapshot, case: Case, notes: Notes) -> Values:
    path, run = _locate(shape)
    points, spacing, time = _describe(path, shape.field)
    to_case = METRES[run.unit] / METRES[case.units.length] if run and run.unit and case.units.length else 1.0
    spacing, grid = spacing * to_case, case.grid
    if len(points) != grid.dimension or not np.allclose(points * spacing, grid.size, rtol=1e-6, atol=0):
        raise InputError(
            f"{shape.file} has a box of {sides(points * spacing, case.units.length)}, but grid.size is "
            f"{sides(grid.size, case.units.length)}. Keep the size, and change only grid.points"
        )
    notes.note(f"took {shape.field!r} at time {time:g}, from {sides(points)} points")
    periodic = run.periodic if run else grid.periodic
    if periodic != grid.periodic:
        notes.warn("that run had other walls, so the field may not fit these", "Keep grid.boundary")
    new = Lattice.of(case)
    # A file outside its run does not tell its ε. Taking the new one keeps ∫u itself.
    old = Lattice(points, tuple(spacing), periodic, run.epsilon * to_case if run else new.epsilon)
    same_width = run is not None and math.isclose(old.epsilon, new.epsilon, rel_tol=1e-6)
    rebuild = not same_width or spacing.max() >= 1.5 * new.epsilon
    if rebuild:
        notes.note(f"rebuilt the profile round its interfaces, for ε = {case.epsilon:g}")
    elif points == new.points:
        return Values(resampled(partial(_read, path, shape.field), _weights(old, new)))

    source = _Source(path, path.stat().st_mtime_ns, old, *_phases(path, shape.field))
    if shape.field in source.frozen and rebuild:
        distance = _distance(source, shape.field, new)
        return Values(lambda planes: profile(distance(planes), new.epsilon))
    if shape.field in source.frozen:
        return Values(resampled(partial(_read, path, shape.field), _weights(old, new)))
    phases, index = _with_their_volumes(source, new, rebuild), source.mobile.index(shape.field)
    return Values(lambda planes: phases(planes)[index])


def _weights(old: Lattice, new: Lattice) -> list[Weights]:
    return [
        interpolation(new.points[axis], new.spacing[axis] / old.spacing[axis], count, old.periodic[axis])
        for axis, count in enumerate(old.points)
    ]


def _read(path: Path, name: str, planes: slice) -> Array:
    with reading(path, _KIND), _open(path) as file:
        values = file[name][..., planes].T.astype(float)
    if not np.isfinite(values).all():
        raise InputError(f"{path} holds NaN in {name!r}; start from an earlier snapshot")
    return values


def _stored(source: _Source, planes: slice) -> dict[str, Array]:
    fields = {key: _read(source.path, key, planes) for key in source.frozen + source.mobile if key != _VAPOR}
    if _VAPOR in source.mobile:
        fields[_VAPOR] = 1 - np.sum(list(fields.values()), axis=0)
    return fields


def _with_their_volumes(source: _Source, new: Lattice, rebuild: bool) -> Phases:
    """The mobile phases on the new grid.

    Regions alone do not keep the volumes. A run holds some of each phase outside its region: in the bulk of
    the others, along their interfaces and under a contact line. And a mirror wall moves with the spacing.
    """
    key = (source, new, rebuild)
    if (known := _SHARED.get(key)) is not None:
        return known
    old = source.lattice

    def fitted(lattice: Lattice, width: float) -> Phases:
        return _rebuilt(source, lattice, width) if rebuild else _interpolated(source, lattice)

    volumes = np.zeros(len(source.mobile))
    for planes in blocks(old.points):
        fields = _stored(source, slice(planes.start, planes.stop))
        volumes += [fields[phase].sum() * math.prod(old.spacing) for phase in source.mobile]
    # Every rank measures the whole box, so the smaller grid serves, with the walls of the new one.
    gauge = min(new, old, key=lambda lattice: math.prod(lattice.points))
    # Its distances must reach to the end of the old profile.
    gauge = replace(gauge, epsilon=max(gauge.epsilon, old.epsilon))
    lengths = [axis.sum(0) * step for axis, step in zip(_weights(gauge, new), new.spacing, strict=True)]
    rest = source.mobile.index(_VAPOR) if _VAPOR in source.mobile else int(volumes.argmax())
    phases = fitted(new, new.epsilon)
    # Measured at the old width, so that the new profile brings its own term in ε².
    shifts = restoring_shifts(fitted(gauge, old.epsilon), lengths, volumes, rest) * old.epsilon / new.epsilon

    def restored(planes: range) -> Array:
        return shifted(phases(planes), shifts)

    _SHARED[key] = restored
    return restored


def _interpolated(source: _Source, lattice: Lattice) -> Phases:
    def read(phase: str, planes: slice) -> Array:
        return _stored(source, planes)[phase] if phase == _VAPOR else _read(source.path, phase, planes)

    fields = [resampled(partial(read, phase), _weights(source.lattice, lattice)) for phase in source.mobile]
    return lambda planes: np.stack([field(planes) for field in fields])


def _rebuilt(source: _Source, lattice: Lattice, width: float) -> Phases:
    """Profiles of this width round the regions. With the frozen phases they sum to one."""
    frozen, mobile = (
        [_distance(source, phase, lattice) for phase in group] for group in (source.frozen, source.mobile)
    )

    def phases(planes: range) -> Array:
        room = 1 - sum(profile(distance(planes), width) for distance in frozen)
        u = np.stack([profile(distance(planes), width) for distance in mobile])
        return np.asarray(room * u / u.sum(0))

    return phases


def _distance(source: _Source, phase: str, lattice: Lattice) -> PlaneFunction:
    def level(planes: slice) -> Array:
        """Positive in the phase's region, and nearly linear across its interfaces."""
        if phase in source.frozen:
            u = _read(source.path, phase, planes)
            return _log_ratio(u, 1 - u)
        fields = _stored(source, planes)
        # Taking the largest phase, and not u > 1/2, keeps the corners where three phases meet.
        rival = np.max([fields[key] for key in source.mobile if key != phase], axis=0)
        solid = sum((fields[key] for key in source.frozen), np.zeros_like(rival))
        return np.minimum(_log_ratio(fields[phase], rival), _log_ratio(1 - solid, solid))

    key = (source.path.resolve(), source.written, phase, lattice)
    if (distance := _SHARED.get(key)) is None:
        cut = cut_level(resampled(level, _weights(source.lattice, lattice)), lattice)
        distance = _SHARED[key] = signed_distance(cut, lattice)
    return distance


def _log_ratio(first: Array, second: Array) -> Array:
    return np.log(np.maximum(first, _TAIL) / np.maximum(second, _TAIL))


def _phases(path: Path, name: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The frozen fields, which a snapshot only links to, and the mobile ones."""
    import h5py

    with reading(path, _KIND), _open(path) as file:
        frozen = tuple(key for key in file if isinstance(file.get(key, getlink=True), h5py.ExternalLink))
        mobile = tuple(key for key in file if key not in frozen)
    if name in frozen or path.name == "static.h5":
        return (name,), ()
    for key in frozen:
        _describe(path, key)
    return frozen, mobile if len(mobile) > 1 else (*mobile, _VAPOR)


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
