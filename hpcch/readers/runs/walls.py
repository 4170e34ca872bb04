"""The mirror walls at which a run is unfolded: those that a user names, or those that its body touches."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcch.case.schema import Case
from hpcch.case.surroundings import surrounding_phase
from hpcch.errors import InputError
from hpcch.substrates.choice import substrate_of

#: From a field's name, a snapshot's index, the strides and a box of nodes.
Reader = Callable[[str, int, Sequence[int], Sequence[range]], NDArray[Any]]
_ENDS = ("min", "max")
# So many planes show what is usual along an axis.
_SAMPLES = 9
# Of u: a smaller difference between planes is no feature.
_FAINT = 1e-4
# A few normals lie half way between two families, where rounding decides.
_TIED_NORMALS = 0.01


class MirrorWall(NamedTuple):
    axis: int
    upper: bool

    def __str__(self) -> str:
        return "xyz"[self.axis] + _ENDS[self.upper]


def chosen_walls(case: Case, names: str | Sequence[str] | None, read: Reader) -> tuple[MirrorWall, ...]:
    """In the order of the axes. With no `names`, the side walls that the body touches."""
    mirrored = [axis for axis, periodic in enumerate(case.grid.periodic) if not periodic]
    if not mirrored:
        raise InputError("this run has no mirror wall to unfold: all its walls are periodic")
    if names is None:
        sides = (axis for axis in mirrored if axis < case.grid.dimension - 1)
        walls = [wall for axis in sides if (wall := _touched(case, axis, read))]
        if not walls:
            raise InputError(
                "the body touches no mirror wall at a side of the box, so it is whole already. To unfold "
                f"another wall, name it, as in --unfold-at {MirrorWall(mirrored[0], False)}"
            )
    else:
        walls = [
            MirrorWall(axis, end == "max") if end else _touched(case, axis, read) or MirrorWall(axis, False)
            for axis, end in sorted(_parsed(names, mirrored).items())
        ]
    for wall in walls:
        _require_like_image(case, wall)
    return tuple(walls)


def _parsed(names: str | Sequence[str], mirrored: Sequence[int]) -> dict[int, str]:
    """For each axis that is named: "min", "max", or nothing."""
    known = {"xyz"[axis] + end: (axis, end) for axis in mirrored for end in (*_ENDS, "")}
    text = " ".join(map(str, names)) if isinstance(names, list | tuple) else str(names)
    ends: dict[int, str] = {}
    for word in text.lower().replace(",", " ").split() or [""]:
        if word not in known:
            raise InputError(
                f"{word!r:.50} is no mirror wall of this run. Name some of {', '.join(known)}, with commas "
                "between them"
            )
        axis, end = known[word]
        if ends.setdefault(axis, end) != end:
            raise InputError(
                f"only one wall of {word[0]} can be unfolded, since the images in two never end. Keep one"
            )
    return ends


def _touched(case: Case, axis: int, read: Reader) -> MirrorWall | None:
    """At the start, or else in the last snapshot."""
    box = [range(points // case.output.coarsen) for points in case.grid.points]
    names = [name for name in case.names if name not in (*case.frozen, surrounding_phase(case))]

    def body(index: int, planes: range) -> NDArray[Any]:
        strides = [max(1, len(planes) // _SAMPLES) if each == axis else 1 for each in range(len(box))]
        part = [*box[:axis], planes, *box[axis + 1 :]]
        return np.moveaxis(np.sum([read(name, index, strides, part) for name in names], axis=0), axis, 0)

    for index in (0, -1):
        samples = body(index, box[axis])
        ends = samples[0], body(index, box[axis][-1:])[0]
        lower, upper = (bool(end.max() > 0.5) for end in ends)
        if lower or upper:
            return MirrorWall(axis, _upper_has_the_feature(ends, samples) if lower and upper else upper)
    return None


def _upper_has_the_feature(ends: Sequence[NDArray[Any]], samples: NDArray[Any]) -> bool:
    """A film touches both walls. The one through its hole is less level, or less like the other planes."""
    uneven = [end.std(axis=0).mean() if end.ndim > 1 else 0.0 for end in ends]
    unusual = [np.abs(end - np.median(samples, axis=0)).mean() for end in ends]
    for lower, upper in (uneven, unusual):
        if max(lower, upper) > 2 * min(lower, upper) + _FAINT:
            return bool(upper > lower)
    return False


def _require_like_image(case: Case, wall: MirrorWall) -> None:
    """The doubled box has one floor and one crystal."""
    dimension = case.grid.dimension
    vertical = wall.axis == dimension - 1
    if vertical and substrate_of(case).floor is not None:
        raise InputError(
            f"a run on a flat sharp substrate cannot be unfolded at {wall}. Name side walls only"
        )
    if case.crystal:
        # Opening a run should not wait for these.
        from hpcch.crystal.families import nearest_family
        from hpcch.crystal.sphere import spread_normals

        normals = spread_normals(500, dimension)
        images = normals * np.where(np.arange(3) == (2 if vertical else wall.axis), -1, 1)
        own, mirrored = (nearest_family(case.crystal, each) for each in (normals, images))
        if np.mean(own != mirrored) > _TIED_NORMALS:
            raise InputError(
                f"the wall {wall} is no mirror plane of the crystal, so the image would be a twin, whose "
                "facets would get the wrong names. Name other walls with --unfold-at, or run the whole shape"
            )
