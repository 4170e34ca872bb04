"""Starting from a field of another run."""

import math
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from weakref import WeakValueDictionary

import h5py
import numpy as np

from hpcch.case.file_shapes import Snapshot
from hpcch.case.text import require_file
from hpcch.case.units import METRES
from hpcch.errors import InputError
from hpcch.readers.arrays import reading
from hpcch.readers.lengths import sides
from hpcch.readers.notes import Notes
from hpcch.readers.run import Run, open_run
from hpcch.readers.run_format import require_known_format
from hpcch.readers.run_record import RECORD, SNAPSHOTS, STATIC
from hpcch.shapes.from_files.contour import cut_level, signed_distance
from hpcch.shapes.from_files.resample import BLOCK_POINTS, Weights, interpolation, resampled
from hpcch.shapes.from_files.volume_shifts import Phases, restoring_shifts, shifted
from hpcch.shapes.space import Array, PlaneFunction, Space, profile

# Further out than this, u says more about the bulk's small offset than about the distance.
_TAIL = 0.01
# The liquid-only model stores no vapor. No phase can have this name.
_VAPOR = ""
# Each phase needs the distances and volumes of all, so the shapes of one case share them.
_SHARED: WeakValueDictionary[Hashable, PlaneFunction] = WeakValueDictionary()


@dataclass(frozen=True)
class _Source:
    """A snapshot. The time at which it was written tells it from an earlier one at the same path."""

    path: Path
    written: int
    space: Space
    frozen: tuple[str, ...]
    mobile: tuple[str, ...]


def load_snapshot(shape: Snapshot, space: Space, notes: Notes) -> PlaneFunction:
    path, run = _locate(shape)
    points, spacing, time = _describe(path, shape.field)
    unit = run.case.units.length if run else None
    to_case = METRES[unit] / METRES[space.unit] if unit and space.unit else 1.0
    spacing = spacing * to_case
    if len(points) != space.dimension or not np.allclose(points * spacing, space.size, rtol=1e-6, atol=0):
        raise InputError(
            f"{shape.file} has a box of {space.sides(points * spacing)}, but grid.size is "
            f"{space.sides(space.size)}. Keep the size, and change only grid.points"
        )
    notes.note(f"took {shape.field!r} at time {time:g}, from {sides(points)} points")
    # Frozen phases come with a longer reach, which must not keep them from sharing with the mobile ones.
    new = replace(space, reach=0.0)
    # A file outside its run does not tell its ε. Taking the new one keeps ∫u itself.
    old = replace(new, points=points, spacing=tuple(spacing))
    if run:
        old = replace(old, periodic=run.case.grid.periodic, epsilon=run.case.epsilon * to_case)
    if old.periodic != new.periodic:
        notes.warn("that run had other walls, so the field may not fit these", "Keep grid.boundary")
    same_width = run is not None and math.isclose(old.epsilon, new.epsilon, rel_tol=1e-6)
    rebuild = not same_width or spacing.max() >= 1.5 * new.epsilon
    as_stored = resampled(partial(_read, path, shape.field), _weights(old, new))
    if rebuild:
        notes.note(f"rebuilt the profile round its interfaces, for ε = {new.epsilon:g}")
    elif points == new.points:
        return as_stored

    source = _Source(path, path.stat().st_mtime_ns, old, *_phases(path, shape.field))
    if shape.field in source.mobile:
        phases, index = _with_their_volumes(source, new, rebuild), source.mobile.index(shape.field)
        return lambda planes: phases(planes)[index]
    if rebuild:
        distance = _distance(source, shape.field, new)
        return lambda planes: profile(distance(planes), new.epsilon)
    return as_stored


def _weights(old: Space, new: Space) -> list[Weights]:
    return [interpolation(old, new, axis) for axis in range(old.dimension)]


def _read(path: Path, name: str, planes: slice) -> Array:
    with _opened(path) as file:
        values = file[name][..., planes].T.astype(float)
    if not np.isfinite(values).all():
        raise InputError(f"{path} holds NaN in {name!r}; start from an earlier snapshot")
    return values


def _stored(source: _Source, planes: slice) -> dict[str, Array]:
    fields = {key: _read(source.path, key, planes) for key in source.frozen + source.mobile if key != _VAPOR}
    if _VAPOR in source.mobile:
        fields[_VAPOR] = 1 - np.sum(list(fields.values()), axis=0)
    return fields


def _with_their_volumes(source: _Source, new: Space, rebuild: bool) -> Phases:
    """The mobile phases on the new grid.

    Regions alone do not keep the volumes. A run holds some of each phase outside its region: in the bulk of
    the others, along their interfaces and under a contact line. And a mirror wall moves with the spacing.
    """
    key = (source, new, rebuild)
    if (known := _SHARED.get(key)) is not None:
        return known
    old = source.space

    def fitted(space: Space, width: float) -> Phases:
        return _rebuilt(source, space, width) if rebuild else _interpolated(source, space)

    volumes = np.zeros(len(source.mobile))
    for planes in old.chunks(range(old.points[0]), BLOCK_POINTS):
        fields = _stored(source, slice(planes.start, planes.stop))
        volumes += [fields[phase].sum() * math.prod(old.spacing) for phase in source.mobile]
    # Every rank measures the whole box, so the smaller grid serves, with the walls of the new one.
    gauge = min(new, old, key=lambda space: math.prod(space.points))
    # Its distances must reach to the end of the old profile.
    gauge = replace(gauge, epsilon=max(gauge.epsilon, old.epsilon))
    lengths = [axis.sum(0) * step for axis, step in zip(_weights(gauge, new), new.spacing, strict=True)]
    rest = source.mobile.index(_VAPOR) if _VAPOR in source.mobile else int(volumes.argmax())
    phases = fitted(new, new.epsilon)
    # Measured at the old width, so that the new profile brings its own term in ε².
    shifts = restoring_shifts(fitted(gauge, old.epsilon), gauge, lengths, volumes, rest)
    shifts = shifts * old.epsilon / new.epsilon

    def restored(planes: range) -> Array:
        return shifted(phases(planes), shifts)

    _SHARED[key] = restored
    return restored


def _interpolated(source: _Source, space: Space) -> Phases:
    def read(phase: str, planes: slice) -> Array:
        return _stored(source, planes)[phase] if phase == _VAPOR else _read(source.path, phase, planes)

    fields = [resampled(partial(read, phase), _weights(source.space, space)) for phase in source.mobile]
    return lambda planes: np.stack([field(planes) for field in fields])


def _rebuilt(source: _Source, space: Space, width: float) -> Phases:
    """Profiles of this width round the regions. With the frozen phases they sum to one."""
    frozen, mobile = (
        [_distance(source, phase, space) for phase in group] for group in (source.frozen, source.mobile)
    )

    def phases(planes: range) -> Array:
        room = 1 - sum(profile(distance(planes), width) for distance in frozen)
        u = np.stack([profile(distance(planes), width) for distance in mobile])
        return np.asarray(room * u / u.sum(0))

    return phases


def _distance(source: _Source, phase: str, space: Space) -> PlaneFunction:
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

    key = (source.path.resolve(), source.written, phase, space)
    if (distance := _SHARED.get(key)) is None:
        cut = cut_level(resampled(level, _weights(source.space, space)), space)
        distance = _SHARED[key] = signed_distance(cut, space)
    return distance


def _log_ratio(first: Array, second: Array) -> Array:
    return np.log(np.maximum(first, _TAIL) / np.maximum(second, _TAIL))


def _phases(path: Path, name: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The frozen fields, which a snapshot only links to, and the mobile ones."""
    with _opened(path) as file:
        frozen = tuple(key for key in file if isinstance(file.get(key, getlink=True), h5py.ExternalLink))
        mobile = tuple(key for key in file if key not in frozen)
    if name in frozen or path.name == Path(STATIC).name:
        return (name,), ()
    for key in frozen:
        _describe(path, key)
    return frozen, mobile if len(mobile) > 1 else (*mobile, _VAPOR)


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    # Some cluster file systems refuse locks, and a snapshot never changes.
    with reading(path, "a snapshot of hpcch"), h5py.File(path, "r", locking=False) as file:
        yield file


def _locate(shape: Snapshot) -> tuple[Path, Run | None]:
    """The snapshot's file, and its run unless the file was copied away from it."""
    if not shape.file.is_dir():
        require_file(shape.file)
        if shape.index != -1:
            raise InputError(f"{shape.file} is one snapshot; remove index, or name the run's folder")
        folder = shape.file.resolve().parent
        in_run = folder.name == SNAPSHOTS and (folder.parent / RECORD).is_file()
        return shape.file, open_run(folder.parent) if in_run else None
    run = open_run(shape.file)
    if not -len(run.times) <= shape.index < len(run.times):
        raise InputError(f"{shape.file} has {len(run.times)} snapshots, so none has index = {shape.index}")
    # The file of a mobile phase links to the frozen ones, and so holds every field.
    path = run.path(next(name for name in run.names if name not in run.case.frozen), shape.index)
    require_file(path)
    return path, run


def _describe(path: Path, name: str) -> tuple[tuple[int, ...], Array, float]:
    """The field's points and spacing, in the order (x, y[, z]), and its time."""
    with _opened(path) as file:
        require_known_format(file.attrs["format"], path)
        spacing = np.array(file.attrs["spacing"][::-1], float)
        if name not in list(file):
            raise InputError(f"{path} has no field {name!r}; use one of {list(file)}")
        if file.get(name) is None:
            raise InputError(f"{path} keeps {name!r} in static.h5, which is not beside it; copy that too")
        return file[name].shape[::-1], spacing, float(file.attrs["time"])
