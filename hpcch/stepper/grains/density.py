"""The boundaries' area in each cell.

A boundary lies where the shares of two grains are equal. Each link between two nodes that it crosses stands
for a piece of it, which the two nodes share by their nearness. That is one cell wide, and not six like the
shares' profile, so a groove's root stays sharp. It also changes smoothly as a boundary or a junction moves.
"""

from hpcch.kernels.compiling import Kernel, helper
from hpcch.kernels.lanes import (
    WIDTH,
    Lanes,
    bits_above,
    larger,
    like,
    load,
    root,
    smaller,
    store,
    where_above,
)
from hpcch.kernels.windows import Row, source_row
from hpcch.parallel.arrays import Array
from hpcch.stepper.grains.motion import own_planes
from hpcch.stepper.grains.records import (
    HERE,
    LEADER,
    SEVERAL,
    STENCIL,
    Host,
    Near,
    Records,
    gather,
    held_at,
    label_at,
    near_of,
    place_column,
    place_group,
    presence,
    set_stencil,
    shared_label,
    stencil_at,
)
from hpcch.stepper.tuning import FADING_FILM, FAINT_FILM

# A boundary ends where a third grain has the same share. It fades over this difference, half a cell's.
# At 0.4, grains five cells wide lose 2% of their boundaries, and a narrower fade cuts the time step.
_JUNCTION = 0.15
# The lead changes by about 1 over two cells. Round a grain of one node it has no normal, and its area fades.
_LEAST_SLOPE = 0.3


@helper
def _lead(near: Near, first: int, second: int, place: int) -> Lanes:
    return stencil_at(near, first, place) - stencil_at(near, second, place)


@helper
def _nearness(here: Lanes, there: Lanes) -> Lanes:
    """1 if the lead changes its sign at this node, and 0 if it does so at the other or not between them."""
    crosses = where_above(here, where_above(there, 0.0, 1.0), where_above(there, 1.0, 0.0))
    return crosses * abs(there) / (abs(here) + abs(there) + 1e-20)


@helper
def _pair_density(near: Near, first: int, second: int, spacing: tuple[float, float, float]) -> Lanes:
    """A link along an axis crosses the area dA |n|, so with the weight |n| the three axes sum to dA."""
    here, area, squares = _lead(near, first, second, HERE), like(near.shares, 0.0), like(near.shares, 0.0)
    for axis in range(3):
        back, on = _lead(near, first, second, 1 + 2 * axis), _lead(near, first, second, 2 + 2 * axis)
        slope = abs(on - back) * (1 / spacing[axis])
        area += (_nearness(here, back) + _nearness(here, on)) * slope * (1 / spacing[axis])
        squares += slope * slope
    return area / larger(root(squares), _LEAST_SLOPE / max(spacing[0], spacing[2]))


@helper
def _group_density(near: Near, count: int, spacing: tuple[float, float, float]) -> Lanes:
    for place in range(1, STENCIL):
        held = held_at(near, count, place)
        # A node with no grain stands for a wall.
        for grain in range(count if bits_above(0.5 - held, 0.0) else 0):
            shares = where_above(held - 0.5, stencil_at(near, grain, place), stencil_at(near, grain, HERE))
            set_stencil(near, grain, place, shares)
    density = like(near.shares, 0.0)
    for first in range(count):
        for second in range(first):
            both, third = (
                0.5 * (stencil_at(near, first, HERE) + stencil_at(near, second, HERE)),
                like(density, 0.0),
            )
            for other in range(count):
                if other != first and other != second:
                    third = larger(third, stencil_at(near, other, HERE))
            gate = where_above(both, smaller(larger(0.5 + (both - third) * (1 / _JUNCTION), 0.0), 1.0), 0.0)
            if bits_above(gate, 0.0):
                density += gate * _pair_density(near, first, second, spacing)
    return density


@helper
def _fade(own: Lanes) -> Lanes:
    """With the film's tail, so that the density does not jump where the grains end."""
    return smaller(larger((own - FAINT_FILM) * (1 / (FADING_FILM - FAINT_FILM)), 0.0), 1.0)


@Kernel
def find_density(
    thread: int,
    records: Records,
    film: Host,
    spacing: tuple[float, float, float],
    lists: tuple[Array, ...],
    earlier: Array,
    later: Array,
) -> None:
    """`earlier` takes the values of `later`, which gets the new ones. Both are wide, and in units of 1/ε."""
    near, extent = near_of(lists, thread), film.extent
    for x in own_planes(film, thread, len(lists[0])):
        for y in range(film.box[2], film.box[3]):
            place_column(near, extent, x, y)
            row = Row(x, y, 0)
            for group in range(film.box[4]):
                node, left = source_row(later, extent, row) + group * WIDTH, extent.length - group * WIDTH
                density = like(near.shares, 0.0)
                if label_at(records, near.columns[HERE], group, 0):
                    place_group(near, extent, group)
                    if shared_label(records, near, LEADER) == SEVERAL:
                        fade = _fade(presence(film, near.shares, row, group * WIDTH, (0, 0, 0)))
                        density = fade * _group_density(near, gather(records, extent, near), spacing)
                # Memory that has never been written takes no room.
                if bits_above(density + load(earlier, node, left) + load(later, node, left), 0.0):
                    store(earlier, node, left, load(later, node, left))
                    store(later, node, left, density)
