"""The sweeps of sweeps.py, on the groups of a band. Each stage is one loop over a plane's groups."""

from typing import Any

from hpcch.kernels.compiling import Kernel, dispatcher, for_each_of, helper
from hpcch.kernels.groups import BandSpace, Tile, admit, clear_fringe, entry, origin, span, tile_of, wrap_rows
from hpcch.kernels.lanes import WIDTH, larger, like, load, peak, store
from hpcch.kernels.windows import HALO, SLOTS, Row, around, source_row
from hpcch.model.metrics.degenerate import LEVELS, flow_at, keep_nodes
from hpcch.model.nodes import GridLine, Nodes, nodes_at
from hpcch.model.sweeps import Weights, with_delay_cancelled
from hpcch.model.weights import times_root
from hpcch.parallel.arrays import Array

_potential = dispatcher("potential")


@helper
def plane_line(space: BandSpace, values: Array, tile: Tile, x: int) -> GridLine:
    """The row at y = 0 of a plane, which may lie outside the window."""
    row = Row(x, 0, (origin(values, space, tile, 0) - WIDTH) // values.shape[2])
    return GridLine(space.extent, row, values, around(values, row))


@helper
def nodes_in(plane: GridLine, y: int, z: int, precision: Array) -> Nodes:
    starts, on = plane.starts, y * plane.window.shape[2]
    moved = (
        starts[0] + on,
        starts[1] + on,
        starts[2] + on,
        starts[3] + on,
        starts[4] + on,
        starts[5] + on,
        starts[6] + on,
    )
    return nodes_at(GridLine(plane.extent, Row(plane.row.x, y, 0), plane.window, moved), z, precision)


@for_each_of
@helper
def _add_potentials(term: Any, target: tuple[BandSpace, GridLine, range, Array, int]) -> None:
    space, plane, groups, window, start = target
    for index in groups:
        y, z, _ = entry(space.awake, index)
        node = start + y * window.shape[2] + z
        store(
            window, node, WIDTH, load(window, node, WIDTH) + _potential(term, nodes_in(plane, y, z, window))
        )


@helper
def _admit_levels(
    space: BandSpace, plane: GridLine, window: Array, tile: Tile, terms: Any, metric: Any
) -> None:
    x, length = plane.row.x, window.shape[2]
    start, levels = origin(window, space, tile, x % 3), origin(window, space, tile, LEVELS + x % 3)
    groups = span(space.awake, space.extent, tile, x, 1)
    for index in groups:
        y, z, _ = entry(space.awake, index)
        store(window, levels + y * length + z, WIDTH, _potential(terms[0], nodes_in(plane, y, z, window)))
    _add_potentials(terms[1:], (space, plane, groups, window, levels))
    for index in groups:
        y, z, _ = entry(space.awake, index)
        potential = load(window, levels + y * length + z, WIDTH)
        keep_nodes(metric, nodes_in(plane, y, z, window), potential, window, start + y * length + z)
    # With no mobility in the fringe, nothing flows out of the band.
    for slot in (start, levels):
        clear_fringe(space, window, tile, x, 1, slot)
        wrap_rows(space, window, tile, x, 1, slot)


@helper
def _write_rates(
    space: BandSpace,
    values: Array,
    window: Array,
    tile: Tile,
    x: int,
    metric: Any,
    weights: Weights,
    packed: tuple[Array, Array, Array],
) -> float:
    (v, accelerations, out), extent, diagonal = packed, space.extent, like(window, 0.0)
    behind, here = origin(window, space, tile, (x - 1) % 3), origin(window, space, tile, x % 3)
    ahead, own = origin(window, space, tile, (x + 1) % 3), origin(values, space, tile, x % SLOTS)
    for index in span(space.awake, extent, tile, x, 0):
        y, z, slot = entry(space.awake, index)
        row, on = Row(x, y, 0), y * window.shape[2]
        flow, stiffness = flow_at(metric, extent, row, window, (behind + on, here + on, ahead + on), z)
        diagonal, change = larger(diagonal, stiffness), load(v, slot, WIDTH)
        rate = weights.mobility * flow + weights.history * change
        u = like(out, load(values, own + on + z, WIDTH))
        rate = with_delay_cancelled(rate, weights, u, change, load(accelerations, slot, WIDTH))
        store(out, slot, WIDTH, times_root(rate, metric.root, extent, row, z, (0, 0, 0)))
    return peak(diagonal)


@helper
def rate_of_plane(
    space: BandSpace,
    thread: int,
    tile: Tile,
    x: int,
    terms: Any,
    metric: Any,
    weights: Weights,
    fields: tuple[Array, Array, Array, Array],
) -> float:
    """One turn of `sweeps.rate`, for x from 2 HALO + 2 before the tile to its end.

    `fields` are the wide u, and packed: v, the accelerations and the result. Returns A's largest diagonal.
    """
    (u, v, accelerations, out), values, window = fields, space.values[thread], space.stages[thread]
    admit(space, values, tile, x + 1 + HALO, 1 + HALO, (u, v, weights.ratio))
    _admit_levels(space, plane_line(space, values, tile, x + 1), window, tile, terms, metric)
    return _write_rates(space, values, window, tile, x, metric, weights, (v, accelerations, out))


@Kernel
def potential(thread: int, space: BandSpace, term: Any, u: Array, out: Array) -> None:
    """Put one term's potential at u in the wide array `out`."""
    extent, values = space.extent, space.values[thread]
    for number in range(space.tiles.shape[1]):
        tile = tile_of(space, thread, number)
        for x in range(tile.first_x - 2 * HALO, tile.end_x):
            admit(space, values, tile, x + HALO, HALO, (u, u, 0.0))
            plane = plane_line(space, values, tile, x)
            for index in span(space.awake, extent, tile, x, 0):
                y, z, _ = entry(space.awake, index)
                found = _potential(term, nodes_in(plane, y, z, out))
                store(out, source_row(out, extent, Row(x, y, 0)) + z, extent.length - z, found)
