"""What a crystal adds to the energy of its free surface."""

from typing import Any

import numpy as np
from scipy.special import expit, logit

from hpcch.kernels import groups
from hpcch.kernels.compiling import Kernel, helper
from hpcch.kernels.groups import BandSpace, Tile, run_of, span
from hpcch.kernels.lanes import WIDTH, Lanes, copy, larger, like, load, peak, smaller, store, where_above
from hpcch.kernels.tiles import Tiles, Workspace
from hpcch.kernels.windows import (
    HALO,
    Extent,
    Row,
    admit_sum,
    around,
    in_y,
    prefetch_plane,
    source_row,
    window_row,
)
from hpcch.model.band_sweeps import nodes_in, plane_line
from hpcch.model.crystal_tables import CrystalTables
from hpcch.model.metrics.conduction import conduction_factor
from hpcch.model.nodes import GridLine, Nodes, is_3d, nodes_at, read, read_ahead, root_beside, u_beside
from hpcch.model.normal_table import FAINT, Chart, bilinear, locate, quadratic
from hpcch.model.stencil import FOURTH_ORDER_TWICE, Symbol
from hpcch.model.terms.term import Term
from hpcch.model.weights import over_root
from hpcch.parallel.arrays import Array, without_repeats

# A first derivative of fourth order. At the second, the stiffness γ + γ″ would be off by 5% of γ″.
_NEAR, _FAR, _REACH = 2 / 3, -1 / 12, 2
# The window holds five planes of the flux along x, and three each of the others. These are their first slots.
_ALONG_Y, _ALONG_Z, FLUX_SLOTS = 5, 8, 11
# In ε. The term fades out at this height above a diffuse solid.
_OFFSET = 2.0
# The scheme bears 4/3 of its bound.
_BOUND = 0.8


class Anisotropy(Term):
    """F(∇u) = (g(n)² − 1) |∇u|²/2. With the interface's term, E tends to ∫ g dA, and the profile is g wide.

    The potential, −div ∂F/∂∇u, reaches four nodes each way, so `prepare` finds it in a sweep of its own.
    The differences vanish for the shortest waves, which therefore keep the isotropic energy.
    """

    chart: Chart
    excess: Array
    conduction: Array
    inverse_spacing: tuple[float, ...]
    #: For each plane of a wide array, −1 beyond a mirror wall and otherwise 1.
    sides: Array
    #: A wide array that multiplies F on a diffuse solid. Otherwise it is empty.
    share: Array
    root: Any
    #: Wide arrays that `prepare` fills: the potential, and the metric's factor D/g.
    force: Array
    mobility: Array

    def __init__(self, tables: CrystalTables, tiles: Tiles, solid: Array | None, root: Array | None) -> None:
        """`solid` is wide, with its ghosts filled. It is a sharp one if there is a `root`."""
        slab = tiles.slab
        self.chart, self.excess, self.conduction = tables.chart, tables.excess, tables.conduction
        self.inverse_spacing, self.root = tuple((1 / slab.spacing).tolist()), root
        solid = np.zeros((0, 0, 0)) if solid is None or root is not None else without_repeats(solid)
        self.share = np.empty(solid.shape, tiles.real)
        for target, plane in zip(self.share, solid, strict=True):
            target[:] = _free_share(plane)
        planes = np.arange(slab.planes.start - HALO, slab.planes.stop + HALO)
        self.sides = np.where(slab.periodic[0] | ((planes >= 0) & (planes < slab.points[0])), 1.0, -1.0)
        self._prepared = slab.wide(2, 1, tiles.real)
        self.force, self.mobility = self._prepared
        self._tiles, self._fluxes, self._tables = tiles, tiles.window(FLUX_SLOTS, tiles.real), tables

    def prepare(self, u: Array, v: Array, ratio: float) -> None:
        tiles = self._tiles
        if band := tiles.band:
            _fill_band.for_each(len(band.tiles), band, self.packed(), u, v, ratio)
        else:
            _fill.for_each(len(tiles.bounds), tiles.stepping, self._fluxes, self.packed(), u, v, ratio)
        tiles.slab.exchange(self._prepared)

    def widen(self, u: Array) -> None:
        """Give a wide field's profile, which is ε wide, the width g. Its region stays the same.

        A run would do that at once, and the volume correction would then move the interface.
        """
        slab = self._tiles.slab
        self.conduction = self._tables.widths
        self.prepare(u, np.zeros(u.shape, self._tiles.real), 0.0)
        self.conduction = self._tables.conduction
        shares = np.broadcast_to(self.share if self.share.size else 1.0, (len(self.sides), *slab.shape[1:]))
        for plane, width, share in zip(*map(slab.inner, (u, self.mobility, shares)), strict=True):
            held = plane != 0
            plane[held] = expit(logit(plane[held].clip(0, 1)) / (1 + share[held] * (width[held] - 1)))

    def density(self, at: Nodes) -> Lanes:
        place = locate(self.chart, self.excess, *_gradient(self, at, 1.0, 1.0))
        excess = quadratic(self.chart, self.excess, place)[0]
        return _unweighted(self, at, excess * _share(self.share, self.root, at))

    def potential(self, at: Nodes) -> Lanes:
        return _unweighted(self, at, read_ahead(self.force, at))

    def stiffen(self, bound: Symbol) -> Symbol:
        return bound.plus(Symbol(FOURTH_ORDER_TWICE, 0.0, max(_BOUND * self._tables.stiffness - 1, 0.0)))


def _free_share(solid: Array) -> Array:
    """It spares the wetted face of a diffuse solid, which keeps its own energy."""
    return conduction_factor(solid[None], [0.0], _OFFSET)


@helper
def _share(share: Array, root: Any, at: Nodes) -> Lanes:
    """The factor on F. A sharp solid's is ψ, but less inside it, where F would be too stiff for its bound."""
    if root is None:
        return read(share, at) if share.size else like(share, 1.0)
    room, fade = _room_and_fade(root, at, 0, 0, 0)
    return room * fade


@helper
def _room_and_fade(root: Array, at: Nodes, x: int, y: int, z: int) -> tuple[Lanes, Lanes]:
    room = root_beside(root, at, x, y, z)
    room *= room
    return room, where_above(room - 0.02, smaller(2.0 * room, 1.0), 0.0)


@helper
def pull_of_weight(term: Any, at: Nodes) -> Lanes:
    """What F adds to the pull of a sharp solid's weight on a film: −∂F/∂∇u · (∇(ψ m)/ψ − ∇m/2).

    m is the fade of F inside the solid. It changes the profile's width too, which halves its own pull.
    """
    place = locate(term.chart, term.excess, *_gradient(term, at, 1.0, 1.0))
    _, by_x, by_y, by_z = quadratic(term.chart, term.excess, place)
    per_x, per_y, per_z = term.inverse_spacing
    pull = per_x * by_x * _weight_slope(term, at, 1, 0, 0) + per_z * by_z * _weight_slope(term, at, 0, 0, 1)
    if is_3d(at):
        pull += per_y * by_y * _weight_slope(term, at, 0, 1, 0)
    return 0.0 - pull


@helper
def _weight_slope(term: Any, at: Nodes, x: int, y: int, z: int) -> Lanes:
    shares = fades = like(term.root, 0.0)
    for reach, factor in ((1, _NEAR), (-1, -_NEAR), (2, _FAR), (-2, -_FAR)):
        room, fade = _room_and_fade(term.root, at, reach * x, reach * y, reach * z)
        shares += factor * room * fade
        fades += factor * fade
    return _unweighted(term, at, shares) - 0.5 * fades


@helper
def _unweighted(term: Any, at: Nodes, value: Lanes) -> Lanes:
    place = term.root, at.line.extent, at.line.row, at.z
    return over_root(over_root(value, *place), *place)


@helper
def _difference(at: Nodes, x: int, y: int, z: int) -> Lanes:
    near = u_beside(at, x, y, z) - u_beside(at, -x, -y, -z)
    return _NEAR * near + _FAR * (u_beside(at, 2 * x, 2 * y, 2 * z) - u_beside(at, -2 * x, -2 * y, -2 * z))


@helper
def _gradient(term: Any, at: Nodes, side_x: float, side_y: float) -> tuple[Lanes, Lanes, Lanes]:
    per_x, per_y, per_z = term.inverse_spacing
    along_y = side_y * per_y * _difference(at, 0, 1, 0) if is_3d(at) else like(term.excess, 0.0)
    return side_x * per_x * _difference(at, 1, 0, 0), along_y, per_z * _difference(at, 0, 0, 1)


@helper
def _flux_and_mobility(term: Any, at: Nodes, side_x: float, side_y: float) -> tuple[Lanes, ...]:
    """∂F/∂∇u over the spacing along each axis, and the metric's factor."""
    x, y, z = _gradient(term, at, side_x, side_y)
    if peak(larger(larger(abs(x), abs(y)), abs(z))) <= FAINT:
        zero = like(at.u, 0.0)
        return zero, zero, zero, like(term.conduction, 1.0)
    place, share = locate(term.chart, term.excess, x, y, z), _share(term.share, term.root, at)
    _, by_x, by_y, by_z = quadratic(term.chart, term.excess, place)
    per_x, per_y, per_z = term.inverse_spacing
    return (
        side_x * per_x * share * like(at.u, by_x),
        side_y * per_y * share * like(at.u, by_y),
        per_z * share * like(at.u, by_z),
        bilinear(term.conduction, place),
    )


@helper
def _keep_fluxes(
    term: Any, at: Nodes, fluxes: Array, starts: tuple[int, int, int], side_y: float, owned: bool
) -> None:
    """Beyond a mirror wall a flux is the image of the one inside, even if the crystal has no mirror."""
    extent, row, z = at.line.extent, at.line.row, at.z
    by_x, by_y, by_z, mobility = _flux_and_mobility(term, at, term.sides[row.x + HALO], side_y)
    store(fluxes, starts[0] + z, WIDTH, by_x)
    store(fluxes, starts[1] + z, WIDTH, by_y)
    store(fluxes, starts[2] + z, WIDTH, by_z)
    if owned:
        store(term.mobility, source_row(term.mobility, extent, row) + z, extent.length - z, mobility)


@helper
def _even_out_walls(mobility: Array, extent: Extent, row: Row, bottom: bool, top: bool) -> None:
    """Beside a floor the mirrored stencil has the wrong normal, and the mobility would ring with it."""
    first = source_row(mobility, extent, row)
    if bottom and not extent.periodic_z:
        copy(mobility, first, first + 1)
    if top and not extent.periodic_z:
        copy(mobility, first + extent.length - 1, first + extent.length - 2)


@helper
def _fill_flux_ghosts(fluxes: Array, extent: Extent, upward: int) -> None:
    side_z = 1.0 if extent.periodic_z else -1.0
    for layer in range(_REACH):
        first, last = upward + layer, upward + extent.length - 1 - layer
        store(fluxes, upward - 1 - layer, 1, side_z * load(fluxes, last if extent.periodic_z else first, 1))
        store(fluxes, last + 1 + 2 * layer, 1, side_z * load(fluxes, first if extent.periodic_z else last, 1))


@helper
def _flux_rows(fluxes: Array, row: Row) -> tuple[int, int, int]:
    """Where a row's flux along each axis starts."""
    across, upward = _ALONG_Y + row.x % 3, _ALONG_Z + row.x % 3
    return (
        window_row(fluxes, row.x % 5, row),
        window_row(fluxes, across, row),
        window_row(fluxes, upward, row),
    )


@helper
def _admit_fluxes(term: Any, line: GridLine, fluxes: Array, owned: bool) -> None:
    starts = _flux_rows(fluxes, line.row)
    side_y = 1.0 if line.extent.periodic_y or 0 <= line.row.y < line.extent.rows else -1.0
    for z in range(0, line.extent.length, WIDTH):
        _keep_fluxes(term, nodes_at(line, z, fluxes), fluxes, starts, side_y, owned)
    _even_out_walls(term.mobility, line.extent, line.row, owned, owned)
    _fill_flux_ghosts(fluxes, line.extent, starts[2])


@helper
def _inflow(fluxes: Array, far_back: int, back: int, on: int, far_on: int) -> Lanes:
    near = load(fluxes, back, WIDTH) - load(fluxes, on, WIDTH)
    return _NEAR * near + _FAR * (load(fluxes, far_back, WIDTH) - load(fluxes, far_on, WIDTH))


@helper
def _force_rows(fluxes: Array, row: Row) -> tuple[int, ...]:
    """Where the flux along x starts in the four planes around a row, and its own along y and z."""
    far_back, back = window_row(fluxes, (row.x - 2) % 5, row), window_row(fluxes, (row.x - 1) % 5, row)
    on, far_on = window_row(fluxes, (row.x + 1) % 5, row), window_row(fluxes, (row.x + 2) % 5, row)
    _, across, upward = _flux_rows(fluxes, row)
    return far_back, back, on, far_on, across, upward


@helper
def _force(fluxes: Array, extent: Extent, starts: tuple[int, ...], on: int) -> Lanes:
    """So many nodes on from the `_force_rows`."""
    node, stride = starts[5] + on, fluxes.shape[2]
    total = _inflow(fluxes, starts[0] + on, starts[1] + on, starts[2] + on, starts[3] + on)
    total += _inflow(fluxes, node - 2, node - 1, node + 1, node + 2)
    if extent.rows > 1:
        node = starts[4] + on
        total += _inflow(fluxes, node - 2 * stride, node - stride, node + stride, node + 2 * stride)
    return total


@helper
def _write_force(force: Array, extent: Extent, row: Row, fluxes: Array) -> None:
    starts, target = _force_rows(fluxes, row), source_row(force, extent, row)
    for z in range(0, extent.length, WIDTH):
        store(force, target + z, extent.length - z, _force(fluxes, extent, starts, z))


@Kernel
def _fill(thread: int, space: Workspace, windows: Array, term: Any, u: Array, v: Array, ratio: float) -> None:
    """As a row of u + ratio × v enters, the row two planes behind gets its flux, and two more its force."""
    extent, values, fluxes = space.extent, space.values[thread], windows[thread]
    inner, outer = in_y(extent, _REACH), in_y(extent, 2 * _REACH)
    for index in range(space.tiles.shape[1]):
        tile = space.tiles[thread, index]
        first_x, end_x, first_y, end_y = tile[0], tile[1], tile[2], tile[3]
        for x in range(first_x - 3 * _REACH, end_x + _REACH):
            for y in range(first_y - outer, end_y + outer):
                row, inside = Row(x, y, y - first_y + outer), first_y <= y < end_y
                admit_sum(values, extent, Row(x + _REACH, y, row.place), u, v, ratio)
                if x < first_x - _REACH or y < first_y - inner or y >= end_y + inner:
                    continue
                line = GridLine(extent, row, values, around(values, row))
                _admit_fluxes(term, line, fluxes, inside and first_x <= x < end_x)
                if inside and x >= first_x + _REACH:
                    _write_force(term.force, extent, Row(x - _REACH, y, row.place), fluxes)


@helper
def _admit_band_fluxes(term: Any, space: BandSpace, plane: GridLine, fluxes: Array, tile: Tile) -> None:
    """The flux is zero beyond the band, but not in film that sleeps."""
    extent, x, starts = space.extent, plane.row.x, _flux_rows(fluxes, plane.row)
    awake, own_plane = span(space.awake, extent, tile, x, _REACH), tile.first_x <= x < tile.end_x
    for start in starts:
        groups.clear_fringe(space, fluxes, tile, x, _REACH, start)
    for part in (awake, span(space.border, extent, tile, x, _REACH)):
        for number in range(part.runs):
            run = run_of(part, number)
            for i in range(run.rows):
                on, owned = (
                    (run.y + i) * fluxes.shape[2],
                    own_plane and tile.first_y <= run.y + i < tile.end_y,
                )
                rows = starts[0] + on, starts[1] + on, starts[2] + on
                _keep_fluxes(term, nodes_in(plane, run, i, fluxes), fluxes, rows, float(run.way), owned)
    own = span(space.awake, extent, tile, x, 0)
    for number in range(own.runs):
        run = run_of(own, number)
        left = extent.length - run.z
        for y in range(run.y, run.y + run.rows if run.z == 0 or left < WIDTH + _REACH else 0):
            _even_out_walls(term.mobility, extent, Row(x, y, 0), run.z == 0, 1 < left <= WIDTH)
            _fill_flux_ghosts(fluxes, extent, starts[2] + y * fluxes.shape[2])


@Kernel
def _fill_band(thread: int, space: BandSpace, term: Any, u: Array, v: Array, ratio: float) -> None:
    """As `_fill`, for a packed v."""
    extent, values, fluxes = space.extent, space.values[thread], space.fluxes[thread]
    for index in range(space.tiles.shape[1]):
        tile = groups.tile_of(space, thread, index)
        for x in range(tile.first_x - 4 * _REACH, tile.end_x):
            groups.admit(space, values, tile, x + 2 * _REACH, 2 * _REACH, u, v, ratio)
            plane, part = plane_line(space, values, tile, x + _REACH), span(space.awake, extent, tile, x, 0)
            _admit_band_fluxes(term, space, plane, fluxes, tile)
            starts = _force_rows(fluxes, Row(x, 0, plane.row.place))
            for number in range(part.runs):
                run = run_of(part, number)
                for i in range(run.rows):
                    node = source_row(term.force, extent, groups.row_of(run, extent, x, i)) + run.z
                    prefetch_plane(term.force, node)
                    prefetch_plane(term.mobility, node)
                    store(
                        term.force,
                        node,
                        extent.length - run.z,
                        _force(fluxes, extent, starts, groups.offset(fluxes, run, i)),
                    )
