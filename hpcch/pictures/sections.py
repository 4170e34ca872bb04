"""The plane of a 3D picture's section: the one that a user names, or one through what is buried."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from hpcch.case.schema import Case
from hpcch.errors import InputError
from hpcch.measure.labelled import join_labels
from hpcch.measure.lattice import Floats, Integers, ScaledLattice, distance_from
from hpcch.measure.series import PURE
from hpcch.measure.state import drop_phases, surrounding_phase

# Planes whose merits differ by less than this share are equally good.
_EQUAL = 1e-3
# A plane shows little if the body varies in it by less than this share of what it does in another.
_PLAIN = 0.3
# In nodes: a smaller variation is no feature.
_FAINT = 0.05


class SectionPlane(NamedTuple):
    """It is normal to `axis`. What is None is still to be chosen."""

    axis: int | None = None
    place: float | None = None

    def __str__(self) -> str:
        return "" if self.axis is None else "xyz"[self.axis] + f"={self.place!r}" * (self.place is not None)


def named_plane(text: str | None, case: Case) -> SectionPlane:
    """From an axis, as in "z", or an axis and a place on it, as in "y=600"."""
    if text is None:
        return SectionPlane()
    if case.grid.dimension == 2:
        raise InputError("a 2D run is a section already, so it takes no other; leave the section out")
    name, equals, number = (part.strip() for part in str(text).lower().partition("="))
    try:
        axis, place = list("xyz").index(name), float(number) if equals else None
    except ValueError:
        raise InputError(
            f"the section {text!r:.50} is no plane. Give an axis, as in z, or an axis and a place in the "
            "case's units, as in y=20"
        ) from None
    low, high = -case.grid.spacing[axis] / 2, case.grid.size[axis]
    if place is not None and not low - 1e-9 * high <= place <= high:
        raise InputError(
            f"the section {name}={place:g} misses the box. Give a place from {low:g} to {high:g}"
        )
    return SectionPlane(axis, place)


def values_on(field: Floats, nodes: Floats, axis: int, place: float) -> Floats:
    """A phase on a plane. Between two planes of `nodes`, the distance to its surface is interpolated."""
    index = float(np.interp(place, nodes, np.arange(len(nodes))))
    planes = np.moveaxis(field, axis, 0)
    if abs(index - round(index)) < 1e-6:
        return np.asarray(planes[round(index)])
    before, after = (distance_from(2 * planes[int(index) + side] - 1) for side in (0, 1))
    return 0.5 + 0.5 * np.tanh((before + (after - before) * (index % 1)) / 2)


def through_the_buried(
    phases: Mapping[str, Floats], coordinates: Sequence[Floats], case: Case, axis: int | None
) -> SectionPlane | None:
    """Where the diameters of voids and enclosed pieces have the greatest sum; None if there are none.

    The `phases` reach from wall to wall. With no `axis`, the plane is vertical.
    """
    labels, shares = _buried(phases, case)
    nodes = np.nonzero(labels)
    if not len(nodes[0]):
        return None
    merits: dict[int, np.ndarray] = {}
    for each in (_across(case), 1 - _across(case)) if axis is None else (axis,):
        count = labels.shape[each]
        cuts, owners = np.unique(labels[nodes].astype(np.int64) * count + nodes[each], return_inverse=True)
        merits[each] = np.bincount(cuts % count, np.sqrt(np.bincount(owners, shares[nodes])), count)
    most = max(merit.max() for merit in merits.values())
    # The longer side of the box is shown unless the other is clearly better.
    best = next(each for each, merit in merits.items() if merit.max() > 0.9 * most)
    return _best(merits[best], best, coordinates, case)


def through_the_body(
    phases: Mapping[str, Floats], coordinates: Sequence[Floats], case: Case, axis: int | None
) -> SectionPlane:
    """Through the most liquid. If that is only level film, through its hole or its trench instead."""
    axis = _across(case) if axis is None else axis
    body = phases[drop_phases(case)[0]] * (_solid(phases, case) <= 0.5)
    seen = np.moveaxis(body if axis == 2 else body.sum(axis=2, dtype=float), axis, 0)
    seen = seen.reshape(len(seen), -1)
    amounts, variations = seen.sum(axis=1, dtype=float), seen.std(axis=1, dtype=float)
    plain = variations[amounts.argmax()] + _FAINT < _PLAIN * variations.max()
    # A film that has thickened unevenly is not level, and still shows less than its holes do.
    covered = seen > 1
    plain |= (
        covered.mean() > 0.5 and covered[amounts.argmax()].all() and not covered[variations.argmax()].all()
    )
    return _best(variations if plain else amounts, axis, coordinates, case)


def _across(case: Case) -> int:
    return 0 if case.grid.size[1] > case.grid.size[0] else 1


def _best(merits: Floats, axis: int, coordinates: Sequence[Floats], case: Case) -> SectionPlane:
    """Among equal planes, that nearest the middle."""
    places = coordinates[axis][merits >= merits.max() - _EQUAL * abs(merits.max())]
    middle = places.mean() if axis == 2 else 0.5001 * case.grid.size[axis]
    return SectionPlane(axis, float(places[np.abs(places - middle).argmin()]))


def _solid(phases: Mapping[str, Floats], case: Case) -> Floats:
    return sum((phases[name] for name in case.frozen), np.zeros_like(phases[case.names[0]]))


def _buried(phases: Mapping[str, Floats], case: Case) -> tuple[Integers, Floats]:
    """A number for each buried piece, and 0 elsewhere; and the value of its phase at each node.

    The outside is where the surrounding phase reaches right across the box, along both x and y. A piece of
    any phase is buried if it neither reaches so far nor touches the outside.
    """
    free, clear = _solid(phases, case) <= 0.5, surrounding_phase(case)
    buried, shares = np.zeros(free.shape, np.int32), np.zeros(free.shape, np.float32)
    exposed, used = np.zeros(free.shape, bool), 0
    for name in sorted(phases, key=clear.__ne__):
        labels, count = _pieces((phases[name] > 0.5) & (free | (name in case.frozen)), case)
        spans = np.ones(count + 1, bool)
        for axis in (0, 1):
            planes = np.moveaxis(labels, axis, 0)
            reached = np.zeros(count + 1, int)
            for plane in planes:
                reached += np.bincount(plane.ravel(), minlength=count + 1) > 0
            spans &= reached == len(planes)
        spans[0] = False
        # Specks at a junction of three phases, and those of a mixture, are nowhere pure.
        hidden = np.bincount(labels[phases[name] > PURE], minlength=count + 1).astype(bool) & ~spans
        hidden[0] = hidden[labels[exposed]] = False
        if name == clear:
            exposed = ndimage.binary_dilation(spans[labels], iterations=2)
        if hidden.any():
            inside = hidden[labels]
            buried[inside], shares[inside] = used + labels[inside], phases[name][inside]
            used += count
    return buried, shares


def _pieces(region: np.ndarray, case: Case) -> tuple[Integers, int]:
    """Labels from 1, joined across periodic walls, and a bound on them."""
    labels, count = ndimage.label(region)
    box = ScaledLattice(region.shape, (1.0,) * 3, tuple(case.grid.periodic))
    return join_labels(labels, count, box)[0].astype(np.int32)[labels], count
