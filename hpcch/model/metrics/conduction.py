"""The factor χ on the mobility that stops a frozen phase's face from conducting.

u²(1 − u)² is as large on a wetted face as on a free one, so without χ material would run under a film.

    M becomes χ M + (1 − χ) leak,    χ = D + (1 − D) / (1 + exp((offset − d)/width))

D is the case's `interface_diffusivity`, and d = ln((1 − u_S)/u_S) the height above the frozen phases, in ε.
Since χ follows from the stored fields alone, it holds on any solid and after any resume.
"""

import numpy as np
from numpy.typing import DTypeLike

from hpcch.case.schema import Case
from hpcch.kernels.compiling import helper
from hpcch.kernels.lanes import Lanes, smaller
from hpcch.model.nodes import Nodes, read_ahead
from hpcch.parallel.arrays import Array, without_repeats

# Below the offset lies 99% of a wetted face's mobility. A higher one would drag on the contact line. The line
# tension works against that drag, so where it is cancelled the offset is lower.
OFFSET, OFFSET_WITHOUT_LINE_TENSION = 2.8, 2.5
_WIDTH = 0.3
# Keeps subnormal numbers, which are slow, out of the kernels' products.
_LEAST = 1e-9
# Where χ = 0, M falls only to this leak, which conducts about 2% of what a free surface does. With none, a
# receding contact line would leave a trail of liquid. It spares the profile's tails, which carry little.
_LEAST_LEAK, _LEAK_PER_SLOPE = 1e-4, 2e-3
# On a sharp solid. With an offset of 0.5 the wall's layer rings. Inside the solid χ stays at 0.08.
_WALL_OFFSET, _WALL_WIDTH, _WALL_DEPTH = 1.1, 0.4, 2.5
#: There χ acts only in the profile's tails, so the free surface conducts in full down to the wall.
#: Under a weight the energy is stiff further into the profile.
FLOOR_TAIL, WEIGHTED_TAIL = 0.004, 0.02


@helper
def conducted(mobility: Lanes, factor: Array, tail: float, at: Nodes) -> Lanes:
    """The mobility under the factor χ. With a `tail` above zero, χ acts only on mobilities below that."""
    share = read_ahead(factor, at)
    if tail:
        return mobility * ((mobility + tail * share) / (mobility + tail))
    leak = smaller(mobility, _LEAST_LEAK + _LEAK_PER_SLOPE * abs(at.slope))
    return share * mobility + (1.0 - share) * leak


def wall_factor(heights: Array) -> Array:
    """χ at these heights above a sharp solid, in ε.

    The wall cuts off the tail of a film's profile, which makes A stiffer there than the stabiliser's bound.
    Almost nothing flows in that tail, so a lower mobility there cures it at no cost in accuracy.
    """
    return 1 / (1 + np.exp(np.clip((_WALL_OFFSET - heights) / _WALL_WIDTH, -40, _WALL_DEPTH)))


def conduction_factor(solids: Array, diffusivities: list[float], offset: float) -> Array:
    """χ for a stack of frozen fields, each with its own D."""
    solids = solids.clip(1e-30, 1)
    covered = solids.sum(axis=0)
    diffusivity = sum(share * solid for share, solid in zip(diffusivities, solids, strict=True)) / covered
    clear = (np.maximum(1 - covered, 0) * np.exp(-offset)) ** (1 / _WIDTH)
    free = clear / (clear + covered ** (1 / _WIDTH))
    return np.maximum(diffusivity + (1 - diffusivity) * free, _LEAST)


def conduction_field(case: Case, solids: Array, real: DTypeLike) -> Array:
    """χ for the stack of wide frozen fields, as a wide array. It is empty if every face conducts in full."""
    if not case.insulated:
        return np.zeros((0, 0, 0), real)
    diffusivities = case.interface_diffusivities
    offset = OFFSET_WITHOUT_LINE_TENSION if case.junction else OFFSET
    solids = without_repeats(solids)
    factor = np.empty(solids.shape[1:], real)
    for x in range(len(factor)):
        factor[x] = conduction_factor(solids[:, x], diffusivities, offset)
    return factor
