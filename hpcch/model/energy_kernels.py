"""The chemical potential and the energy of one row, in lengths of ε. u comes in a window."""

from typing import NamedTuple

from hpcch.parallel.jit import helper
from hpcch.parallel.lane_kernels import WIDTH, Array, Lanes, head, like, load, root, store, total
from hpcch.parallel.window_kernels import Box, Row, Stencil, around, laplacian, source_row

# The layers of the junction's stack; see junction.py.
COUPLING, BELOW, ABOVE, DIAGONAL = range(4)


class EnergyTerms(NamedTuple):
    #: Stacks u_S, μ_S and, if it varies, σ_V. It is empty where there is no solid.
    wall: Array
    #: σ_V, if it is constant.
    share: float
    localization: float
    #: The stack that cancels the line tension. It may be empty.
    junction: Array
    #: Whether to cancel it with Λ (u u_S u_V)² instead.
    narrow_junction: bool


@helper
def narrow_junction_weight(share: Lanes) -> Lanes:
    """Λ = 38 sin²θ, for share = (1 + cos θ)/2. It is fitted to the energy of 2D caps from 30° to 150°."""
    return 38.0 * 4.0 * share * (1.0 - share)


@helper
def _wall(terms: EnergyTerms, node: int, left: int) -> tuple[Lanes, Lanes, Lanes]:
    wall = terms.wall
    layer = wall.shape[1] * wall.shape[2] * wall.shape[3]
    share = load(wall, node + 2 * layer, left) if wall.shape[0] == 3 else like(wall, terms.share)
    return load(wall, node, left), load(wall, node + layer, left), share


@helper
def _junction_rows(junction: Array, box: Box, row: Row) -> tuple[int, ...]:
    """Where the row starts in the junction's first layer, and then its neighbours in x and in y."""
    return (
        source_row(junction, box, row),
        source_row(junction, box, Row(row.x - 1, row.y, 0)),
        source_row(junction, box, Row(row.x + 1, row.y, 0)),
        source_row(junction, box, Row(row.x, row.y - 1, 0)),
        source_row(junction, box, Row(row.x, row.y + 1, 0)),
    )


@helper
def _coupled(junction: Array, source: int, left: int, window: Array, node: int) -> Lanes:
    return load(junction, source, left) * load(window, node, WIDTH)


@helper
def _junction(
    junction: Array,
    stencil: Stencil,
    box: Box,
    rows: tuple[int, ...],
    window: Array,
    starts: tuple[int, ...],
    z: int,
) -> tuple[Lanes, Lanes]:
    """The derivative of the junction's gradient energy, and the weight of its (u u_V)²."""
    layer, left, node = junction.size // 4, box.length - z, starts[3] + z
    here = rows[0] + z
    around = stencil.in_x * (
        _coupled(junction, rows[1] + z, left, window, starts[2] + z)
        + _coupled(junction, rows[2] + z, left, window, starts[4] + z)
    ) + stencil.in_z * (
        _coupled(junction, here + BELOW * layer, left, window, node - 1)
        + _coupled(junction, here + ABOVE * layer, left, window, node + 1)
    )
    if box.rows > 1:
        around += stencil.in_y * (
            _coupled(junction, rows[3] + z, left, window, node - window.shape[2])
            + _coupled(junction, rows[4] + z, left, window, node + window.shape[2])
        )
    coupling = load(junction, here, left)
    # The stencil weighs the nearest neighbours by 3/2.
    stiff = _coupled(junction, here + DIAGONAL * layer, left, window, node) - coupling * around * (2 / 3)
    return stiff, 2.0 * coupling * coupling


@helper
def potential_row(
    terms: EnergyTerms,
    stencil: Stencil,
    tension: float,
    box: Box,
    row: Row,
    window: Array,
    potentials: Array,
    slopes: Array,
) -> None:
    """Put tension × δE/δu in `potentials`, and u (1 − u) in `slopes`, in their precision."""
    starts = around(window, row)
    for z in range(0, box.length, WIDTH):
        u, curvature = laplacian(window, box, starts, z, stencil)
        rest = 1.0 - u
        store(potentials, z, WIDTH, tension * like(potentials, u * rest * (rest - u) - curvature))
        store(slopes, z, WIDTH, u * rest)
    if not terms.wall.size:
        return
    # A loop of its own: in one as long as both, the processor would wait for each square root.
    source = source_row(terms.wall, box, row)
    for z in range(0, box.length, WIDTH):
        solid, solid_potential, share = _wall(terms, source + z, box.length - z)
        u, slope = like(slopes, load(window, starts[3] + z, WIDTH)), load(slopes, z, WIDTH)
        rest = 1.0 - u
        vapor = rest - solid
        force = 6.0 * share * u * (5.0 * slope * rest * solid_potential - solid * vapor)
        force *= abs(slope) / root(slope * slope + terms.localization)
        if terms.narrow_junction:
            force += 2.0 * narrow_junction_weight(share) * u * solid * solid * vapor * (vapor - u)
        store(potentials, z, WIDTH, load(potentials, z, WIDTH) + tension * force)
    if not terms.junction.size:
        return
    rows = _junction_rows(terms.junction, box, row)
    for z in range(0, box.length, WIDTH):
        stiff, weight = _junction(terms.junction, stencil, box, rows, window, starts, z)
        u = like(slopes, load(window, starts[3] + z, WIDTH))
        vapor = 1.0 - u - load(terms.wall, source + z, box.length - z)
        force = like(potentials, stiff) + 2.0 * weight * u * vapor * (vapor - u)
        store(potentials, z, WIDTH, load(potentials, z, WIDTH) + tension * force)


@helper
def energy_row(terms: EnergyTerms, stencil: Stencil, box: Box, row: Row, window: Array) -> float:
    """The sum of W(u) − uΔu/2 and of the solid's terms."""
    starts, energy = around(window, row), like(window, 0.0)
    source = source_row(terms.wall, box, row) if terms.wall.size else 0
    rows = _junction_rows(terms.junction, box, row) if terms.junction.size else (0, 0, 0, 0, 0)
    for z in range(0, box.length, WIDTH):
        u, curvature = laplacian(window, box, starts, z, stencil)
        rest = 1.0 - u
        density = 0.5 * u * (u * rest * rest - curvature)
        if terms.wall.size:
            solid, solid_potential, share = _wall(terms, source + z, box.length - z)
            # The integral of R from 0 to u.
            curved = solid_potential * u * (10.0 + u * (6.0 * u - 15.0))
            density += share * u * u * (curved + solid * (2.0 * u - 3.0 * (1.0 - like(u, solid))))
            if terms.narrow_junction:
                triple = u * solid * (rest - solid)
                density += narrow_junction_weight(share) * triple * triple
            if terms.junction.size:
                stiff, weight = _junction(terms.junction, stencil, box, rows, window, starts, z)
                mixed = u * (rest - solid)
                density += 0.5 * u * stiff + weight * mixed * mixed
        energy += head(density, box.length - z)
    return total(energy)
