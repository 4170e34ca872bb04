"""How much of its box the band solver will work on, from a few planes of the start."""

import numpy as np
from scipy.ndimage import distance_transform_edt, maximum_filter, minimum_filter

from hpcch.case.schema import Case, solver_of
from hpcch.case.solvers import BAND
from hpcch.kernels.lanes import WIDTH
from hpcch.shapes.start import Start
from hpcch.stepper import tuning
from hpcch.stepper.plan import BandSize, Plan

_PLANES = 24
# In ε: a thickness that differs by so much from that nearby is no flat film's.
_UNEVEN = 1e-3
# Film is awake up to so many times (B t)^¼ from an edge, in the mean over a run's steps.
_AWAKE_LENGTHS = 9.0
# All film is awake while its profile settles, and this over (B t)^¼ is the share of those steps.
_SETTLING = 1.5


def band_size(case: Case, duration: float) -> BandSize | None:
    """Or None for another solver. `duration` is the run's, in ε⁴/B. InputError if the start has a fault."""
    if solver_of(case) != BAND:
        return None
    start, plan, grid = Start(case), Plan(case), case.grid
    count = min(_PLANES, grid.points[0])
    held, heights, thickness = [], [], []
    for x in ((np.arange(count) + 0.5) * grid.points[0] / count).astype(int).tolist():
        u = start.fields(range(x, x + 1))[plan.unknowns.names[0]].reshape(-1, grid.points[-1])
        profile = np.count_nonzero(np.abs(u * (1 - u)) > tuning.BAND_SLOPE, axis=1)
        held.append(np.abs(u).max(axis=1) > 1e-12)
        heights.append(np.minimum(WIDTH * np.ceil((profile + 2) / WIDTH), plan.block[2]) * (profile > 0))
        thickness.append(u.sum(axis=1) * grid.spacing[-1] / case.epsilon)
    uneven = maximum_filter(thickness, 3) - minimum_filter(thickness, 3) > _UNEVEN
    awake = np.ones(uneven.shape, bool)
    if not (case.terms or case.grains or plan.substrate.is_weight) and uneven.any():
        steps = np.array([grid.size[0] / count, grid.spacing[-2]]) / case.epsilon
        awake = distance_transform_edt(~uneven, steps) <= _AWAKE_LENGTHS * duration**0.25
    shares = np.array(heights) / plan.block[2]
    stepped = shares * np.maximum(awake, _SETTLING / max(duration**0.25, _SETTLING))
    return BandSize(float(np.mean(held)), float(shares.mean()), float(stepped.mean()))
