"""Two extra fields: a dye that spreads along x and repels the liquid, and a count of steps."""

import numpy as np

from hpcch.fields import Field, Role
from hpcch.model.nodes import read
from hpcch.model.terms.term import Term
from hpcch.stepper.extras import Extra

DIFFUSIVITY = 0.02


class Repulsion(Term):
    """The density is dye × u² (3 − 2u)."""

    dye: np.ndarray

    def __init__(self, dye):
        self.dye = dye

    def density(self, at):
        return read(self.dye, at) * at.u * at.u * (3.0 - 2.0 * at.u)

    def potential(self, at):
        return 6.0 * read(self.dye, at) * at.slope


class Dye(Extra):
    @classmethod
    def fields(cls, plan):
        return {
            "dye": Field(["dye"], Role.MOVING, plan.real, plan.ghosts),
            "count": Field(["count"], Role.MOVING, np.int32),
        }

    def start(self, start, occupied):
        phase = 2 * np.pi * np.array(self.slab.planes) / self.slab.points[0]
        self.slab.inner(self.arrays["dye"][0])[:] = 0.01 * np.sin(phase)[:, None, None]

    def terms(self):
        return [Repulsion(self.arrays["dye"][0])]

    def follow(self, step):
        wide = self.arrays["dye"][0]
        bend = np.roll(wide, 1, axis=0) - 2 * wide + np.roll(wide, -1, axis=0)
        wide += DIFFUSIVITY * (step.end - step.start) * bend / self.slab.spacing[0] ** 2
        self.arrays["count"][:] += 1
