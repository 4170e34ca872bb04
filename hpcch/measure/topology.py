"""The parts of a region, its handles and Euler's number, across periodic and mirror walls.

As for drops and events, a phase's nodes are joined through faces, and so all others also through corners.
"""

from collections.abc import Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from hpcch.measure.labelled import join_labels
from hpcch.measure.lattice import Floats, Integers, ScaledLattice

Region = NDArray[np.bool_]


def euler_number(region: Region, periodic: Sequence[bool], images: bool = True) -> int:
    """Pieces − handles + voids, over the last `len(periodic)` axes, and summed over any others.

    With `images`, the region is joined to its mirror images, so that an event on a mirror wall counts too.
    """
    if not len(periodic):
        return int(np.count_nonzero(region))

    def of(nodes: Region) -> int:
        return euler_number(nodes, periodic[1:], images)

    layers = np.moveaxis(region, -len(periodic), 0)
    inner = of(layers) - of(layers[1:] & layers[:-1])
    if periodic[0]:
        return inner - of(layers[0] & layers[-1])
    return 2 * inner - of(layers[0]) - of(layers[-1]) if images else inner


def _abridged(region: Region) -> tuple[Region, list[Integers]]:
    """Without the layers that repeat the one before, and for each layer the index of its stand-in.

    The topology is the same, and little is left of a flat film.
    """
    sources = []
    for axis in (2, 0, 1):
        layers = np.moveaxis(region, axis, 0)
        new = np.r_[True, (layers[1:] != layers[:-1]).any(axis=(1, 2))]
        region = region if new.all() else region.compress(new, axis)
        sources.append(np.cumsum(new) - 1)
    return region, [*sources[1:], sources[0]]


class Parts:
    """The connected parts of a region with three axes.

    Each array has a row for each label. Those of `whole` stand for the parts, and only they tell of them.

    Attributes:
        roots, shifts: The label that stands for each label's part, and its shift from that in boxes.
        periods: Σ v vᵀ over the shifts v that lead a part into itself. Its rank is that of those shifts.
        touches: Whether a part touches the lower and the upper mirror wall of each axis.
    """

    def __init__(self, region: Region, periodic: Sequence[bool], through_corners: bool = False) -> None:
        region, self._sources = _abridged(region)
        # With the first layer repeated behind the last, no corner reaches across a wall.
        closed = np.pad(region, [(0, int(wraps)) for wraps in periodic], "wrap")
        self._labels, count = ndimage.label(closed, np.ones((3, 3, 3)) if through_corners else None)
        box = ScaledLattice(closed.shape, (1.0,) * 3, tuple(periodic))
        self.roots, self.shifts, _ = join_labels(self._labels, count, box)
        self.whole = np.unique(self.roots[1:])
        self.periods, self.touches = np.zeros((count + 1, 3, 3), int), np.zeros((count + 1, 3, 2), bool)
        for axis, wraps in enumerate(periodic):
            lower, upper = (self._labels.take(end, axis) for end in (0, -1))
            if wraps:
                after, before = np.divmod(np.unique(lower.astype(np.int64) * (count + 1) + upper), count + 1)
                ways = self.shifts[before] + np.eye(3, dtype=int)[axis] - self.shifts[after]
                np.add.at(self.periods, self.roots[before], ways[:, :, None] * ways[:, None])
            else:
                self.touches[self.roots[lower], axis, 0] = self.touches[self.roots[upper], axis, 1] = True

    def labels(self, *window: slice) -> Integers:
        """At the region's nodes, or at those of a window."""
        window += (slice(None),) * (3 - len(window))
        return self._labels[np.ix_(*(each[part] for each, part in zip(self._sources, window, strict=True)))]

    @property
    def ways(self) -> Integers:
        """As `periods`, with the axes along which a part runs from mirror wall to mirror wall."""
        return self.periods + np.eye(3, dtype=int) * (self.touches[..., :1] & self.touches[..., 1:])

    @property
    def spans(self) -> Region:
        """The axes along which each part is endless."""
        return self.ways.diagonal(axis1=1, axis2=2) > 0

    def closed_share(self) -> float:
        """The number of parts that end, where one that a mirror wall cuts in two counts as a half."""
        ending = self.whole[~self.spans[self.whole].any(axis=1)]
        return float((0.5 ** self.touches[ending].sum(axis=(1, 2))).sum())


def rank(periods: Integers | Floats) -> Integers:
    """In how many independent directions each part is endless."""
    return np.linalg.matrix_rank(periods, hermitian=True) if len(periods) else np.zeros(0, int)


class Handles(NamedTuple):
    #: One that walls cut counts once.
    genus: int
    #: Those of the endless body that the walls make of the box, divided among its boxes.
    per_box: float


def handles(region: Region, periodic: Sequence[bool]) -> Handles:
    """The loops of the endless body which cannot be shrunk, each counted once with all its images.

    A way that only leads on into the next box is no loop, so a flat film or an endless wire has none.
    """
    region = _abridged(region)[0]
    pieces, gaps = Parts(region, periodic), Parts(~region, periodic, through_corners=True)
    own = rank(pieces.periods[pieces.whole])
    # To the box alone, a gap that touches a mirror wall is open.
    others = rank(gaps.periods[gaps.whole[~gaps.touches[gaps.whole].any(axis=(1, 2))]])
    # Euler's formula, with each channel as a void since a loop runs round it.
    count = (own == 0).sum() + (others <= 1).sum() - euler_number(region, periodic, images=False)
    if networks := (own == 3).sum():
        count += networks - 1 + (others > 1).sum()
    mirrors = len(periodic) - sum(periodic)
    per_box = pieces.closed_share() + gaps.closed_share() - euler_number(region, periodic) / 2**mirrors
    return Handles(int(count + _closed_by_mirrors(pieces, periodic)), per_box)


def _closed_by_mirrors(pieces: Parts, periodic: Sequence[bool]) -> int:
    """The loops that run through mirror images."""
    walls = [(axis, end) for axis, end in product(range(3), (0, 1)) if not periodic[axis]]

    def window(*sides: tuple[int, int]) -> list[slice]:
        ends = {axis: slice(-1, None) if end else slice(1) for axis, end in sides}
        return [ends.get(axis, slice(None)) for axis in range(3)]

    count = 0
    for wall in walls:
        # Each further patch in which a piece meets its image closes a loop, also if it is a periodic image.
        owners = pieces.roots[pieces.labels(*window(wall))]
        patches = Parts(owners > 0, periodic)
        owner_of = np.zeros(len(patches.roots), int)
        owner_of[patches.roots[patches.labels()]] = owners
        along = np.zeros_like(pieces.periods)
        np.add.at(along, owner_of[patches.whole], patches.periods[patches.whole])
        touching = np.unique(owner_of[patches.whole])
        count += len(patches.whole) - len(touching)
        count += (rank(pieces.periods[touching]) - rank(along[touching])).sum()
    for first, second in combinations(walls, 2):
        if first[0] != second[0]:
            # A piece that meets two walls, but not their edge, forms a ring round that.
            ringing = pieces.touches[:, *first] & pieces.touches[:, *second]
            ringing[pieces.roots[pieces.labels(*window(first, second))]] = False
            count += ringing[pieces.whole].sum()
    return int(count)
