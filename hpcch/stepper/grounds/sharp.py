"""What both forms of a sharp substrate share. substrates/profiles.py says what their fields mean."""

from abc import ABC, abstractmethod

import numpy as np

from hpcch.case.substrate import young_angles
from hpcch.fields import Role
from hpcch.kernels.tiles import Tiles
from hpcch.parallel.arrays import Array
from hpcch.stepper.arrays import Arrays
from hpcch.stepper.grounds.ground import Ground
from hpcch.stepper.plan import Plan

#: What the contact zone keeps for each node of the solid's surface, and for each node that follows one.
SITE_BYTES, FOLLOWER_BYTES = 30, 12


class SharpGround(Ground, ABC):
    """Keeps up with the film what it needs so as not to feel the solid away from contact lines.

    That is found in a survey every few steps and held in between, so a checkpoint keeps it. The field
    labelled "survey" has the share of Young's energy and the metric's "make_up". It is empty if the solid
    attracts thin films.
    """

    def __init__(self, plan: Plan, tiles: Tiles, arrays: Arrays) -> None:
        super().__init__(plan, tiles, arrays)
        angles = young_angles(plan.case.dewetting)
        self._flattest_cosine = float(np.abs(np.cos(np.radians(angles))).max())
        self._surveyed: dict[str, Array] = dict(
            zip(arrays.fields["survey"].names, arrays["survey"], strict=True)
        )

    @abstractmethod
    def _survey(self, elapsed: float | None) -> None:
        """On this rank's own planes."""

    def survey(self, elapsed: float | None, changed: Array) -> None:
        if self._surveyed:
            self._survey(elapsed)
            self.share_survey()

    def share_survey(self) -> None:
        if self._surveyed:
            self._arrays.exchange(Role.SURVEYED)
            most = np.array([float(self._surveyed["make_up"].max())])
            self.most_added = float(self._slab.world.stack(most).max())
