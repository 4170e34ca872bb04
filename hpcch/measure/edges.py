"""The straight edge of a long film: how far it has retracted, the rim on it, and the valley behind that."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from hpcch.measure.lattice import Floats, Integers
from hpcch.measure.plan import base_of, peak
from hpcch.measure.sizes import thickness_map
from hpcch.measure.state import State
from hpcch.measure.top_view import footprint, shadow

# In thicknesses, from the edge to the film's middle. A shorter film is a wire.
_SHORTEST = 4.0
# Half of a film is within this share of its median thickness. Of a low cap, only a quarter is.
_EVEN = 0.15
# In ε. Thicknesses that differ by less are the same.
_LEVEL = 0.02


class EdgeSizes(NamedTuple):
    """Each is a mean along the edge."""

    retraction: float = math.nan
    rim: float = math.nan
    valley: float = math.nan


@dataclass(frozen=True)
class Edge:
    """An edge as it was at the start. `planes` lead along `axis`, from the film's middle past its `front`."""

    axis: int
    planes: Integers
    front: float
    thickness: float


def straight_edge(state: State, phase: str) -> Edge | None:
    """The edge of the longest even film that runs from wall to wall along the other axis, if there is one."""
    base, covered = base_of(state), shadow(state, phase)[..., 0] > 0
    for axis in base.axes:
        whole, bare = covered.min(axis=1 - axis), ~covered.max(axis=1 - axis)
        if not (whole.any() and bare.any()):
            continue
        planes = _from_the_middle(whole, base.periodic[axis])
        length, end = int(whole[planes].argmin()), int(bare[planes].argmax())
        # An edge may be wavy, but by less than the film is long.
        if not 0 < length <= end <= 2 * length:
            continue
        heights = _along(thickness_map(state, phase), axis, planes[:length])
        thickness = float(np.median(heights))
        long = length * base.step[axis] * state.epsilon >= _SHORTEST * thickness
        even = np.mean(np.abs(heights - thickness) < _EVEN * thickness) >= 0.5
        if long and even and math.isfinite(front := _front(state, phase, axis, planes)[0]):
            return Edge(axis, planes, front, thickness)
    return None


def _from_the_middle(film: np.ndarray, periodic: bool) -> Integers:
    """Outwards from the middle of the longest stretch of film. That of one on a mirror wall is the wall."""
    count = len(film)
    shift = int(film.argmin()) * periodic
    stretches = [each for (each,) in ndimage.find_objects(ndimage.label(np.roll(film, -shift))[0])]

    def on_wall(stretch: slice) -> bool:
        return not periodic and (stretch.start == 0 or stretch.stop == count)

    longest = max(stretches, key=lambda each: (each.stop - each.start) * (1 + on_wall(each)))
    if on_wall(longest):
        return np.arange(count)[:: 1 if longest.start == 0 else -1]
    middle = shift + (longest.start + longest.stop) // 2
    return np.arange(middle, middle + count if periodic else count) % count


def _along(values: Floats, axis: int, planes: Integers) -> Floats:
    """A map, indexed (place along the edge, plane)."""
    return np.moveaxis(values.reshape(len(values), -1), axis, 1)[:, planes]


def _front(state: State, phase: str, axis: int, planes: Integers) -> tuple[float, Integers]:
    """The mean front of what hangs together with the film's middle, and its last plane in each row."""
    base, depths = base_of(state), _along(footprint(state, phase), axis, planes)
    # A film may bridge a dry hollow of the solid.
    labels = ndimage.label(_along(shadow(state, phase), axis, planes) > 0)[0]
    # In a periodic box the last planes are the film's other half, which is another piece here.
    film = np.isin(labels, labels[:, 0]) & (depths > 0)
    last = len(planes) - 1 - film[:, ::-1].argmax(axis=1)
    # A row with no film left has no edge, and nor has one that is film throughout.
    if (last == len(planes) - 1).any():
        return math.nan, last
    inner, outer = (depths[np.arange(len(last)), last + k] for k in (0, 1))
    reach = np.average(last + inner / (inner - outer), weights=base.widths(1 - axis))
    return float(reach * base.step[axis] * state.epsilon), last


def sizes_of(state: State, phase: str, edge: Edge) -> EdgeSizes:
    """Once a rim has been shed, it is that of the new edge."""
    front, last = _front(state, phase, edge.axis, edge.planes)
    if math.isnan(front):
        return EdgeSizes()
    heights, level = _along(thickness_map(state, phase), edge.axis, edge.planes), _LEVEL * state.epsilon
    rows, places = np.arange(len(last)), np.arange(len(edge.planes))
    heights = np.where(places <= last[:, None], heights, 0)
    highest = heights.argmax(axis=1)
    rims = peak(*(heights[rows, (highest + k).clip(0)] for k in (-1, 0, 1)))
    # On a level top, the crest is the end that is nearest to the edge.
    crests = np.where(heights > heights[rows, highest, None] - level, places, 0).max(axis=1)
    valleys = np.where(places <= crests[:, None], heights, np.inf).min(axis=1)
    # Behind the crest of a film that has drawn together lies only its top.
    valleys[(valleys > rims - 3 * level) & (valleys > (1 + _EVEN) * edge.thickness)] = np.nan
    weights = base_of(state).widths(1 - edge.axis)
    return EdgeSizes(
        edge.front - front, *(float(np.average(each, weights=weights)) for each in (rims, valleys))
    )
