"""Sweeps over a band: lists of groups, each of which is WIDTH nodes of a row along z.

A sweep keeps dense windows, as in windows.py, but visits only the listed groups. Those of the fringe, which
stencils reach into, get a value too. So nothing that an earlier plane left in a window is ever read.
"""

from typing import NamedTuple

from hpcch.kernels.compiling import helper
from hpcch.kernels.lanes import WIDTH, Lanes, copy, element, larger, like, load, prefetch, store
from hpcch.kernels.windows import HALO, SLOTS, Extent, Row, fill_ghosts, source_row
from hpcch.parallel.arrays import Array

#: In place of a slot, for a group of the fringe: whether it belongs to film that sleeps.
PURE, ASLEEP = -1, -2
# So many groups ahead, u is fetched from memory.
_FORESIGHT = 12


class Groups(NamedTuple):
    """Sorted by x, y and z. Ghost planes and ghost rows are listed too, equally many at both ends."""

    #: For each group its y, its first z, and its slot: its row in a packed array. Ghost rows share theirs.
    entries: Array
    #: Where each plane's entries begin, and where each row's begin within its plane. Both have an end.
    planes: Array
    rows: Array


class BandSpace(NamedTuple):
    """What a sweep needs of the band."""

    #: For each thread and tile: the first x, the end x, the first y, the end y and the number of its strip.
    tiles: Array
    extent: Extent
    awake: Groups
    fringe: Groups
    #: A sleeping node counts as u + lead × u (1 − u).
    lead: float
    #: For each thread, the window of u, one for the later stages, and one for a crystal's fluxes.
    values: Array
    stages: Array
    fluxes: Array


class Tile(NamedTuple):
    first_x: int
    end_x: int
    first_y: int
    end_y: int
    strip: int


@helper
def tile_of(space: BandSpace, thread: int, index: int) -> Tile:
    bounds = space.tiles[thread, index]
    return Tile(bounds[0], bounds[1], bounds[2], bounds[3], bounds[4])


@helper
def ghost_rows(groups: Groups, extent: Extent) -> int:
    return (groups.rows.shape[1] - 1 - extent.rows) // 2


@helper
def in_rows(groups: Groups, extent: Extent, x: int, first_y: int, end_y: int) -> range:
    """The entries of some rows of a plane."""
    plane, ghosts = x + (len(groups.rows) - extent.planes) // 2, ghost_rows(groups, extent)
    before = groups.planes[plane]
    return range(before + groups.rows[plane, first_y + ghosts], before + groups.rows[plane, end_y + ghosts])


@helper
def span(groups: Groups, extent: Extent, tile: Tile, x: int, reach: int) -> range:
    """The entries of a plane that lie within so many nodes of a tile."""
    if not tile.first_x - reach <= x < tile.end_x + reach:
        return range(0)
    rows = reach if extent.rows > 1 else 0
    return in_rows(groups, extent, x, tile.first_y - rows, tile.end_y + rows)


@helper
def entry(groups: Groups, index: int) -> tuple[int, int, int]:
    """Its y, its z, and where it starts in a packed array."""
    return (
        element(groups.entries, 3 * index),
        element(groups.entries, 3 * index + 1),
        WIDTH * element(groups.entries, 3 * index + 2),
    )


@helper
def origin(window: Array, space: BandSpace, tile: Tile, slot: int) -> int:
    """Where the node at y = 0 and z = 0 would lie in a slot of a window. A row further is shape[2] on."""
    place = ghost_rows(space.awake, space.extent) - tile.first_y
    return (slot * window.shape[1] + place) * window.shape[2] + WIDTH


@helper
def overlap(u: Lanes) -> Lanes:
    """u (1 − u), or zero where u has strayed. The volume is corrected in proportion to it."""
    return larger(u * (1.0 - u), 0.0)


@helper
def admit(
    space: BandSpace, window: Array, tile: Tile, x: int, reach: int, state: tuple[Array, Array, float]
) -> None:
    """Put a plane of u + ratio × v in the window of u, for the wide u, the packed v and the ratio."""
    (u, v, ratio), extent, awake = state, space.extent, space.awake
    start, length = origin(window, space, tile, x % SLOTS), window.shape[2]
    own, others = span(awake, extent, tile, x, reach), span(space.fringe, extent, tile, x, reach)
    if not len(own) and not len(others):
        return
    for index in own:
        y, z, slot = entry(awake, index)
        node = source_row(u, extent, Row(x, y, 0)) + z
        ahead = load(u, node, extent.length - z)
        if ratio:
            ahead += ratio * like(u, load(v, slot, WIDTH))
        store(window, start + y * length + z, WIDTH, ahead)
        prefetch(u, node + _FORESIGHT * u.shape[2])
    for index in others:
        y, z, _ = entry(space.fringe, index)
        node = source_row(u, extent, Row(x, y, 0)) + z
        value = load(u, node, extent.length - z)
        store(window, start + y * length + z, WIDTH, value + space.lead * overlap(value))
        prefetch(u, node + _FORESIGHT * u.shape[2])
    for index in own:
        y, z, _ = entry(awake, index)
        _fill_ghosts_near(window, extent, start + y * length, z)
    for index in others:
        y, z, slot = entry(space.fringe, index)
        if slot == WIDTH * ASLEEP:
            _fill_ghosts_near(window, extent, start + y * length, z)


@helper
def _fill_ghosts_near(window: Array, extent: Extent, row: int, z: int) -> None:
    end = row + extent.length
    if z == 0:
        for layer in range(HALO):
            copy(window, row - 1 - layer, end - 1 - layer if extent.periodic_z else row + layer)
    if z + WIDTH + HALO > extent.length:
        for layer in range(HALO):
            copy(window, end + layer, row + layer if extent.periodic_z else end - 1 - layer)


@helper
def clear_fringe(space: BandSpace, window: Array, tile: Tile, x: int, reach: int, start: int) -> None:
    """In the slot with that `origin`."""
    for index in span(space.fringe, space.extent, tile, x, reach):
        y, z, _ = entry(space.fringe, index)
        store(window, start + y * window.shape[2] + z, WIDTH, like(window, 0.0))


@helper
def wrap_rows(space: BandSpace, window: Array, tile: Tile, x: int, reach: int, start: int) -> None:
    """Give a slot one ghost at each end of a periodic z. Beyond a mirror wall the window holds zeros."""
    if space.extent.periodic_z:
        for index in span(space.awake, space.extent, tile, x, reach):
            y, z, _ = entry(space.awake, index)
            if z == 0 or z + WIDTH >= space.extent.length:
                fill_ghosts(window, space.extent, start + y * window.shape[2], 1)
