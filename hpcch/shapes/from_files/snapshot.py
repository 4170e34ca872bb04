"""Starting from a field of another run."""

import hashlib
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
from hpcch.case.substrate import level_height
from hpcch.case.text import require_file
from hpcch.case.units import METRES
from hpcch.errors import InputError
from hpcch.logistic import distance_of, profile
from hpcch.readers.arrays import reading
from hpcch.readers.lengths import sides
from hpcch.readers.notes import Notes
from hpcch.readers.runs.files import blocks
from hpcch.readers.runs.record import EXTRA, RECORD, SNAPSHOTS, STATIC, require_known_format
from hpcch.readers.runs.run import Run, open_run
from hpcch.shapes.from_files.contour import cut_level, signed_distance
from hpcch.shapes.from_files.resample import BLOCK_POINTS, Weights, interpolation, resampled
from hpcch.shapes.from_files.volume_shifts import Phases, restoring_shifts, shifted
from hpcch.shapes.space import Array, PlaneFunction, Space
from hpcch.substrates.choice import substrate_of
from hpcch.substrates.profiles import WIDTH, floor_in, floor_room, free_profile
from hpcch.substrates.sharp import sharp_at
from hpcch.substrates.substrate import Substrate

# Further out than this, u says more about the bulk's small offset than about the distance.
_TAIL = 0.01
# The liquid-only model stores no vapor. No phase can have this name.
_VAPOR = ""
# In ε: the solid that a sharp substrate needs beneath its surface, unless it is a floor.
_LEAST_DEPTH = 4.0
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


def fitted_snapshot(
    shape: Snapshot, space: Space, notes: Notes
) -> tuple[Path, Run | None, tuple[int, ...], Array, float]:
    """The file, its run, the field's points and spacing, and the factor from its lengths to the case's."""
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
    notes.add("snapshot_taken", time=time).note(
        f"took {shape.field!r} at time {time:g}, from {sides(points)} points"
    )
    return path, run, points, spacing, to_case


def has_extra_field(shape: Snapshot, name: str) -> bool:
    with _opened(_locate(shape)[0]) as file:
        return (dataset := file.get(name)) is not None and EXTRA in dataset.attrs


def load_snapshot(shape: Snapshot, space: Space, notes: Notes) -> PlaneFunction:
    path, run, points, spacing, to_case = fitted_snapshot(shape, space, notes)
    # Frozen phases come with a longer reach, which must not keep them from sharing with the mobile ones.
    new = replace(space, reach=0.0)
    # A file outside its run does not tell its ε. Taking the new one keeps ∫u itself.
    old = replace(new, points=points, spacing=tuple(spacing))
    if run:
        old = replace(old, periodic=run.case.grid.periodic, epsilon=run.case.epsilon * to_case)
        old = replace(old, substrate=substrate_of(run.case).in_units_of(1 / to_case))
    else:
        # Any other sharp solid may pass for diffuse, since a rebuilt profile needs only the regions.
        floor = _floor_in_file(path, old)
        old = replace(old, substrate=Substrate() if floor is None else sharp_at(floor))
        if floor is not None and spacing[-1] >= 1.5 * new.epsilon:
            notes.add("lone_snapshot").warning(
                "if output.coarsen thinned this file, the solid's height and the volume may be off",
                "Name the run's folder",
            )
    before, after = old.substrate, new.substrate
    if old.periodic != new.periodic:
        notes.add("other_walls").warning(
            "that run had other walls, so the field may not fit these", "Keep grid.boundary"
        )
    level = level_height(run.case.dewetting) if run else None
    _warn_of_other_floor(before.floor if level is None else level * to_case, old, new, notes)
    same_width = run is not None and math.isclose(old.epsilon, new.epsilon, rel_tol=1e-6)
    rebuild = not same_width or spacing.max() >= 1.5 * new.epsilon
    if before.floor is not None and shape.field == "solid":
        return _floor_as_solid(before.floor, new, shape)
    # The start itself fits diffuse fields to a floor.
    same_form = before.is_weight == after.is_weight and (before.floor is None or after.floor is not None)
    floors = [floor for floor in (before.floor, after.floor) if floor is not None]
    moved = len(floors) == 2 and abs(floors[0] - floors[1]) > new.slack
    unchanged = same_form and points == new.points and not moved
    # A weight is too narrow to interpolate.
    rebuild |= before.is_weight and not unchanged
    as_stored = resampled(partial(_read, path, shape.field), _weights(old, new))
    if rebuild:
        notes.add("profile_rebuilt").note(
            f"rebuilt the profile round its interfaces, for ε = {new.epsilon:g}"
        )
    elif unchanged and before.is_weight and shape.field == "solid":
        # At the width ε the start need not guess the width, which it cannot on a ridge of the distance.
        return lambda planes: profile(distance_of(as_stored(planes), WIDTH), 1.0)
    elif unchanged:
        return as_stored

    source = _Source(path, path.stat().st_mtime_ns, old, *_phases(path, shape.field))
    if shape.field in source.mobile:
        phases, index = _with_their_volumes(source, new, rebuild), source.mobile.index(shape.field)
        return lambda planes: phases(planes)[index]
    if rebuild:
        distance = _distance(source, shape.field, new)
        return lambda planes: profile(distance(planes), new.epsilon)
    return as_stored


def snapshot_digest(shape: Snapshot) -> str:
    """The SHA-256 of all fields in the snapshot that the shape names now. A run may gain a later one."""
    digest = hashlib.sha256()
    with _opened(_locate(shape)[0]) as file:
        for dataset in filter(None, map(file.get, sorted(file))):
            shape_by_x = dataset.shape[::-1]
            for planes in blocks(range(shape_by_x[0]), shape_by_x):
                digest.update(dataset[..., planes.start : planes.stop].T.tobytes())
    return digest.hexdigest()


def _warn_of_other_floor(level: float | None, old: Space, new: Space, notes: Notes) -> None:
    """`level` is the height of the old solid. Liquid from a floor is fitted to one within a cell of it."""
    if level is None or (floor := new.substrate.floor) is None:
        return
    slack = 0.3 if old.substrate.floor is None else 1
    if abs(floor - level) >= max(old.spacing[-1], new.spacing[-1]) * slack:
        effect = "the liquid beneath it is cut off" if floor > level else "a gap opens under the liquid"
        notes.add("other_height", suggested=level).warning(
            f"that run's solid was at the height {level:g} and this one is at {floor:g}, so {effect}",
            f"Give the solid height = {level:g}",
        )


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
    old, floor = source.space, source.space.substrate.floor

    def fitted(space: Space, width: float) -> Phases:
        if floor is not None:
            return _off_floor(source, floor, space, width, rebuild)
        return _rebuilt(source, space, width) if rebuild else _interpolated(source, space)

    volumes = np.zeros(len(source.mobile))
    for planes in old.chunks(range(old.points[0]), BLOCK_POINTS):
        fields = _stored(source, slice(planes.start, planes.stop))
        if floor is not None:
            # A snapshot that skips nodes does not hold the fractions of its own cells.
            room = floor_room(floor, old.nodes(-1))
            if not np.allclose(fields["solid"], 1 - room, rtol=0, atol=1e-5):
                fields["liquid"] = room * _free_profile(source, slice(planes.start, planes.stop))
        volumes += [fields[phase].sum() * math.prod(old.spacing) for phase in source.mobile]
    # Every rank measures the whole box, so the smaller grid serves, with the walls of the new one.
    gauge = min(new, replace(old, substrate=new.substrate), key=lambda space: math.prod(space.points))
    # But a floor's cell fractions hold for one grid only.
    gauge = gauge if floor is None else new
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

    def phases(planes: range) -> Array:
        u = np.stack([field(planes) for field in fields])
        if space.substrate.is_weight and source.frozen:
            # From the room that a diffuse solid leaves to that which a sharp one does.
            room = u.sum(0).clip(1e-6, 1)
            u *= profile(distance_of(room, 1.0), WIDTH) / room
        return u

    return phases


def _rebuilt(source: _Source, space: Space, width: float) -> Phases:
    """Profiles of this width round the regions. With the frozen phases they sum to one."""
    frozen = [_distance(source, phase, space) for phase in source.frozen]
    mobile = [_distance(source, phase, space) for phase in source.mobile]

    def phases(planes: range) -> Array:
        room = 1 - sum(profile(distance(planes), space.substrate.solid_width * width) for distance in frozen)
        u = np.stack([profile(distance(planes), width) for distance in mobile])
        return np.asarray(room * u / u.sum(0))

    return phases


def _free_profile(source: _Source, planes: slice) -> Array:
    old, fields = source.space, _stored(source, planes)
    return free_profile(fields["liquid"], fields["solid"], old.substrate.floor, old.nodes(-1), old.epsilon)[0]


def _off_floor(source: _Source, floor: float, space: Space, width: float, rebuild: bool) -> Phases:
    """The liquid and vapor of a run on a floor: its free surface, in the room that the new form leaves."""
    inner, levels = space.without_vertical_wrap(), space.nodes(-1)
    weights = _weights(source.space.without_vertical_wrap(), inner)

    def level(planes: slice) -> Array:
        u = _free_profile(source, planes)
        return _log_ratio(u, 1 - u) if rebuild else u

    surface = resampled(level, weights)
    distance = signed_distance(cut_level(surface, inner), inner) if rebuild else None
    if (own := space.substrate.floor) is None:
        ceiling = space.wall(-1) + space.size[-1] if space.periodic[-1] else math.inf
        room = profile(np.maximum(floor - levels, levels - ceiling), space.substrate.solid_width * width)
    else:
        # The same floor may have to move, as when it lies on the bottom wall.
        moved = abs(own - floor) < max(source.space.spacing[-1], space.spacing[-1])
        room = floor_room(own if moved else floor, levels)

    def phases(planes: range) -> Array:
        u = profile(distance(planes), width) if distance else surface(planes)
        return np.stack([room * u, room * (1 - u)])

    return phases


def _floor_as_solid(floor: float, space: Space, shape: Snapshot) -> PlaneFunction:
    levels, wall = space.nodes(-1), space.wall(-1)
    if floor - wall < _LEAST_DEPTH * space.epsilon - space.slack:
        raise InputError(
            f"the flat sharp solid of {shape.file} is too thin for a snapshot, which needs "
            f"{_LEAST_DEPTH:g}ε = {_LEAST_DEPTH * space.epsilon:g} of solid beneath its surface. Give it as "
            f'shape = "flat" with height = {floor:g}, and dewetting.substrate = "sharp"'
        )
    distance = levels - floor
    if space.periodic[-1]:
        distance = np.minimum(np.maximum(distance, wall - levels), wall + space.size[-1] - levels)
    return lambda planes: np.broadcast_to(profile(distance, space.epsilon), space.block(planes)).copy()


def _floor_in_file(path: Path, space: Space) -> float | None:
    with _opened(path) as file:
        others = (file.get(key) for key in file if key not in ("liquid", "solid"))
        if not all(each and EXTRA in each.attrs for each in others) or file.get("solid") is None:
            return None
    heights = set()
    for planes in space.chunks(range(space.points[0]), BLOCK_POINTS):
        heights.add(floor_in(_read(path, "solid", slice(planes.start, planes.stop)), space.spacing[-1]))
        if None in heights or len(heights) > 1:
            return None
    return heights.pop()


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
        mobile = tuple(key for key in file if key not in frozen and EXTRA not in file[key].attrs)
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
