"""The chemical potential and the energy of one row, in lengths of ε. u comes in a window."""

from typing import NamedTuple

from hpcch.parallel.jit import helper
from hpcch.parallel.lane_kernels import WIDTH, Array, Lanes, head, like, load, root, store, total
from hpcch.parallel.window_kernels import Box, Row, Stencil, around, laplacian, source_row


class EnergyTerms(NamedTuple):
    #: Stacks u_S, μ_S and, if it varies, σ_V. It is empty where there is no solid.
    wall: Array
    #: σ_V, if it is constant.
    share: float
    localization: float
    #: Whether to cancel the line tension.
    junction: bool


@helper
def junction_weight(share: Lanes) -> Lanes:
    """Λ = 38 sin²θ, for share = (1 + cos θ)/2. It is fitted to the energy of 2D caps from 30° to 150°."""
    return 38.0 * 4.0 * share * (1.0 - share)


@helper
def _wall(terms: EnergyTerms, node: int, left: int) -> tuple[Lanes, Lanes, Lanes]:
    wall = terms.wall
    layer = wall.shape[1] * wall.shape[2] * wall.shape[3]
    share = load(wall, node + 2 * layer, left) if wall.shape[0] == 3 else like(wall, terms.share)
    return load(wall, node, left), load(wall, node + layer, left), share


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
        if terms.junction:
            force += 2.0 * junction_weight(share) * u * solid * solid * vapor * (vapor - u)
        store(potentials, z, WIDTH, load(potentials, z, WIDTH) + tension * force)


@helper
def energy_row(terms: EnergyTerms, stencil: Stencil, box: Box, row: Row, window: Array) -> float:
    """The sum of W(u) − uΔu/2 and of the solid's terms."""
    starts, energy = around(window, row), like(window, 0.0)
    source = source_row(terms.wall, box, row) if terms.wall.size else 0
    for z in range(0, box.length, WIDTH):
        u, curvature = laplacian(window, box, starts, z, stencil)
        rest = 1.0 - u
        density = 0.5 * u * (u * rest * rest - curvature)
        if terms.wall.size:
            solid, solid_potential, share = _wall(terms, source + z, box.length - z)
            # The integral of R from 0 to u.
            curved = solid_potential * u * (10.0 + u * (6.0 * u - 15.0))
            density += share * u * u * (curved + solid * (2.0 * u - 3.0 * (1.0 - like(u, solid))))
            if terms.junction:
                triple = u * solid * (rest - solid)
                density += junction_weight(share) * triple * triple
        energy += head(density, box.length - z)
    return total(energy)
