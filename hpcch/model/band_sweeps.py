"""The sweeps of sweeps.py, on the runs of a band. Each stage is one loop over a plane's runs."""

from typing import Any

from hpcch.kernels import groups
from hpcch.kernels.compiling import Kernel, dispatcher, for_each_of, helper
from hpcch.kernels.groups import BandRun, BandSpace, Span, Tile, offset, origin, row_of, run_of, span
from hpcch.kernels.lanes import WIDTH, like, load, store
from hpcch.kernels.windows import HALO, Row, around, source_row
from hpcch.model.metrics.degenerate import LEVELS, keep_nodes
from hpcch.model.nodes import GridLine, Nodes, nodes_at
from hpcch.model.terms.term import acts_from
from hpcch.parallel.arrays import Array

_potential = dispatcher("potential")


@helper
def plane_line(space: BandSpace, values: Array, tile: Tile, x: int) -> GridLine:
    """The row at y = 0 of a plane, which may lie outside the window."""
    row = Row(x, 0, groups.first_place(space, tile))
    return GridLine(space.extent, row, values, around(values, row))


@helper
def nodes_in(plane: GridLine, run: BandRun, index: int, precision: Array) -> Nodes:
    """Beyond a mirror, the window is that of the ghost row, but other fields are read round its source."""
    (a, b, c, d, e, f, g), on = plane.starts, (run.y + index) * plane.window.shape[2]
    row, starts = (
        row_of(run, plane.extent, plane.row.x, index),
        (a + on, b + on, c + on, d + on, e + on, f + on, g + on),
    )
    return nodes_at(GridLine(plane.extent, row, plane.window, starts), run.z, precision)


@helper
def _real_rows(run: BandRun) -> int:
    """Nothing flows through a mirror, so no potential is needed beyond it."""
    return run.rows if run.way > 0 else 0


@for_each_of
@helper
def _add_potentials(term: Any, target: tuple[Span, GridLine, Array, int]) -> None:
    part, plane, window, start = target
    for number in range(part.runs):
        run = run_of(part, number)
        for i in range(_real_rows(run) if acts_from(term, run.z) else 0):
            node, found = start + offset(window, run, i), _potential(term, nodes_in(plane, run, i, window))
            store(window, node, WIDTH, load(window, node, WIDTH) + found)


@helper
def admit_levels(
    space: BandSpace, plane: GridLine, window: Array, tile: Tile, terms: Any, metric: Any
) -> None:
    """Fill a plane of the metric's window, from the window of u."""
    x = plane.row.x
    start, levels = origin(window, space, tile, x % 3), origin(window, space, tile, LEVELS + x % 3)
    part = span(space.awake, space.extent, tile, x, 1)
    for number in range(part.runs):
        run = run_of(part, number)
        for i in range(_real_rows(run)):
            store(
                window,
                levels + offset(window, run, i),
                WIDTH,
                _potential(terms[0], nodes_in(plane, run, i, window)),
            )
    _add_potentials(terms[1:], (part, plane, window, levels))
    for number in range(part.runs):
        run = run_of(part, number)
        for i in range(_real_rows(run)):
            on = offset(window, run, i)
            keep_nodes(
                metric, nodes_in(plane, run, i, window), load(window, levels + on, WIDTH), window, start + on
            )
    # With no mobility round the band, nothing flows out of it.
    for slot in (start, levels):
        for number in range(part.runs):
            run = run_of(part, number)
            if run.way < 0:
                groups.fill(window, run, slot, like(window, 0.0))
        groups.close_off(space, window, tile, x, 1, slot)


@Kernel
def potential(thread: int, space: BandSpace, term: Any, u: Array, out: Array) -> None:
    """Put one term's potential at u in the wide array `out`."""
    extent, values = space.extent, space.values[thread]
    for index in range(space.tiles.shape[1]):
        tile = groups.tile_of(space, thread, index)
        for x in range(tile.first_x - 2 * HALO, tile.end_x):
            groups.admit(space, values, tile, x + HALO, HALO, u, u, 0.0)
            plane, part = plane_line(space, values, tile, x), span(space.awake, extent, tile, x, 0)
            for number in range(part.runs):
                run = run_of(part, number)
                for i in range(run.rows):
                    at = nodes_in(plane, run, i, out)
                    store(
                        out,
                        source_row(out, extent, at.line.row) + run.z,
                        extent.length - run.z,
                        _potential(term, at),
                    )
