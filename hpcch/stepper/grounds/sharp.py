"""What both forms of a sharp substrate share. substrates/profiles.py says what their fields mean."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from hpcch.case.substrate import young_angles
from hpcch.fields import Role
from hpcch.kernels.compiling import Kernel, helper
from hpcch.kernels.lanes import WIDTH, larger, like, load, peak, prefetch
from hpcch.kernels.tiles import Tiles
from hpcch.parallel.arrays import Array
from hpcch.stepper.arrays import Arrays
from hpcch.stepper.grounds.column_groups import GROUP, ColumnGroups, next_run
from hpcch.stepper.grounds.ground import Ground
from hpcch.stepper.plan import Plan

#: What the contact zone changes for each node of the solid's surface, and the queue that it may fill.
SITE_BYTES = 13 + 8


def _flattest_cosine(plan: Plan) -> float:
    return float(np.abs(np.cos(np.radians(young_angles(plan.case.dewetting)))).max())


def with_zone_halos(plan: Plan, halo: Callable[[float, float], int]) -> float:
    """The factor by which they add to the sites of a rank."""
    return 1 + 2 * halo(plan.lattice.spacing[0] / plan.case.epsilon, _flattest_cosine(plan)) / plan.block[0]


class SharpGround(Ground, ABC):
    """Keeps up with the film what it needs so as not to feel the solid away from contact lines.

    That is found in a survey every few steps and held in between, so a checkpoint keeps it. The field
    labelled "survey" has the share of Young's energy and the metric's "make_up". It is empty if the solid
    attracts thin films.
    """

    def __init__(self, plan: Plan, tiles: Tiles, arrays: Arrays) -> None:
        super().__init__(plan, tiles, arrays)
        self._flattest_cosine = _flattest_cosine(plan)
        self._surveyed: dict[str, Array] = dict(
            zip(arrays.fields["survey"].names, arrays["survey"], strict=True)
        )
        planes, rows, _ = self._slab.shape
        #: The greatest "make_up" in each group of columns.
        self._peaks = np.zeros((planes, math.ceil(rows / GROUP)), plan.real)

    @abstractmethod
    def _survey(self, elapsed: float | None, groups: ColumnGroups) -> None:
        """On this rank's own planes. "make_up" may change only in the groups that it leaves marked."""

    def survey(self, elapsed: float | None, changed: Array) -> Array:
        """The first after `prepare` takes u to be zero in the columns that have not `changed`."""
        if self._surveyed:
            groups = ColumnGroups(changed, self._slab.threads)
            self._survey(elapsed, groups)
            self._share(groups)
            return groups.columns
        return changed

    def share_survey(self) -> None:
        if self._surveyed:
            self._share(ColumnGroups(np.ones(self._slab.shape[:2], bool), self._slab.threads))

    def _share(self, groups: ColumnGroups) -> None:
        self._arrays.exchange(Role.SURVEYED)
        make_up, layers = self._metric.make_up
        groups.run(_find_peaks, make_up, layers, self._peaks)
        self.most_added = float(self._slab.world.stack(np.array([float(self._peaks.max())])).max())


@helper
def _peak(make_up: Array, layers: Array, x: int, first: int) -> float:
    """Of the group from this row on. x counts from the middle of the slab, as their halos differ."""
    (planes, rows, length), most = make_up.shape, like(make_up, 0.0)
    start = (planes // 2 + x) * rows
    if length == 1:
        return peak(load(make_up, start + first, rows - first))
    for y in range(first, min(first + GROUP, rows)):
        for z in range(0, layers[len(layers) // 2 + x, y, 0], WIDTH):
            prefetch(make_up, (start + y + 4 * GROUP) * length + z)
            most = larger(load(make_up, (start + y) * length + z, length - z), most)
    return peak(most)


@Kernel
def _find_peaks(part: int, parts: int, groups: Array, make_up: Array, layers: Array, peaks: Array) -> None:
    """`make_up` and its `layers` are as a metric has them."""
    for x in range(part, len(groups), parts):
        first, end = next_run(groups, x, 0)
        while first < end:
            for group in range(first, end):
                peaks[x, group] = _peak(make_up, layers, x - len(groups) // 2, GROUP * group)
            first, end = next_run(groups, x, end)
