"""A whole time scheme: explicit Adams–Bashforth steps of the classic equation, for one moving field."""

import numpy as np

from hpcch.case.schemes import Scheme
from hpcch.fields import Field, Role
from hpcch.stepper.solver import Solver


class ToySolver(Solver):
    scheme = Scheme("toy", "the toy scheme")

    @classmethod
    def _own_fields(cls, plan):
        return {"last_rate": Field(["last_rate"], Role.HISTORY, np.float64)}

    def _step(self, until):
        slab, last_rate = self.slab, self.arrays["last_rate"][0]
        potential = slab.wide(1, 1, np.float64)
        self._energies[0].total(self._wide_u[0], potential[0])
        slab.exchange(potential)
        own = slab.inner(potential[0])
        rate = (potential[0, :-2] - 2 * own + potential[0, 2:]) / slab.spacing[0] ** 2
        for axis in slab.axes[1:]:
            rate += (sum(slab.neighbours(own, axis)) - 2 * own) / slab.spacing[axis] ** 2
        size = min(self._case.time.step, until - self.time)
        lead = 0.5 * size / self.step_size if self.steps else 0.0
        change = size / self._unknowns.time_unit * (rate + lead * (rate - last_rate))
        self._u[0] += change
        last_rate[:] = rate
        self._finish_step(size, until, slab.world.stack(np.array([np.abs(change).max()])).max())
