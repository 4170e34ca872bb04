"""Kernels for the chemical potential and the energy, in lengths of ε.

They sweep flat runs of padded planes. What they compute in ghost nodes is never used.
"""

import numpy as np
from numba import prange
from numpy import uint64 as at

from hpcch.parallel.ghost_kernels import HALO, Array, block, fill_plane_ghosts, inner_run, y_halo
from hpcch.parallel.jit import REORDER, helper, kernel
from hpcch.parallel.primitive_kernels import flat

# A run of this many nodes stays in the fastest cache between two loops.
CHUNK = 1024


@helper(REORDER)
def junction_weight(share: float) -> float:
    """Λ = 38 sin²θ, for share = (1 + cos θ)/2. It is fitted to the energy of 2D caps from 30° to 150°."""
    return 38.0 * 4.0 * share * (1.0 - share)


@helper(REORDER)
def _neighbours(nodes: Array, node: int, stride: int, weights: tuple[float, float, float]) -> float:
    return (
        weights[0] * (nodes[at(node - stride)] + nodes[at(node + stride)])
        + weights[1] * (nodes[at(node - 2 * stride)] + nodes[at(node + 2 * stride)])
        + weights[2] * (nodes[at(node - 3 * stride)] + nodes[at(node + 3 * stride)])
    )


@helper(REORDER)
def laplacian_run(
    nodes: Array, shape: tuple[int, ...], start: int, count: int, weights: Array, out: Array
) -> None:
    """The sixth-order Laplacian of `count` nodes from `start`."""
    row, plane = shape[2], shape[1] * shape[2]
    in_x = (weights[0, 0], weights[0, 1], weights[0, 2])
    in_y = (weights[1, 0], weights[1, 1], weights[1, 2])
    in_z = (weights[2, 0], weights[2, 1], weights[2, 2])
    centre = in_x[0] + in_x[1] + in_x[2] + in_y[0] + in_y[1] + in_y[2] + in_z[0] + in_z[1] + in_z[2]
    centre += centre
    if shape[1] == 1:
        for i in range(count):
            node = start + i
            out[i] = (
                _neighbours(nodes, node, plane, in_x)
                + _neighbours(nodes, node, 1, in_z)
                - centre * nodes[at(node)]
            )
    else:
        for i in range(count):
            node = start + i
            sideways = _neighbours(nodes, node, plane, in_x) + _neighbours(nodes, node, row, in_y)
            out[i] = sideways + _neighbours(nodes, node, 1, in_z) - centre * nodes[at(node)]


@helper(REORDER)
def _well_run(u: Array, start: int, count: int, laplacian: Array, tension: float, out: Array) -> None:
    for i in range(count):
        value = u[at(start + i)]
        rest = 1.0 - value
        out[at(start + i)] = tension * (value * rest * (rest - value) - laplacian[i])


@helper(REORDER)
def _solid_force(
    u: float, rest: float, solid: float, solid_potential: float, constants: tuple[float, ...]
) -> float:
    """R̃, where `rest` is 1 − u. The constants come in u's own precision, since a literal would widen it."""
    five, six, localization = constants
    slope = abs(u * rest)
    force = six * u * (five * u * rest * rest * solid_potential - solid * (rest - solid))
    return force * slope / np.sqrt(slope * slope + localization)


@helper(REORDER)
def _solid_run(
    u: Array,
    start: int,
    count: int,
    wall: Array,
    share: float,
    localization: float,
    narrow: Array,
    out: Array,
) -> None:
    """Add σ_V R̃, in the precision of `out`."""
    real = out.dtype.type
    solid, solid_potential, shares = flat(wall[0]), flat(wall[1]), flat(wall[-1])
    constants = real(5), real(6), real(localization)
    # Narrowed in a loop of their own, so that the next takes twice as many nodes at a time.
    liquid, rest = narrow[0], narrow[1]
    for i in range(count):
        liquid[i], rest[i] = u[at(start + i)], 1.0 - u[at(start + i)]
    if wall.shape[0] == 3:
        for i in range(count):
            node = at(start + i)
            out[node] += shares[node] * _solid_force(
                liquid[i], rest[i], solid[node], solid_potential[node], constants
            )
    else:
        for i in range(count):
            node = at(start + i)
            out[node] += real(share) * _solid_force(
                liquid[i], rest[i], solid[node], solid_potential[node], constants
            )


@helper(REORDER)
def _junction_run(u: Array, start: int, count: int, wall: Array, share: float, out: Array) -> None:
    """Add the derivative of Λ (u u_S u_V)²."""
    solid, shares = flat(wall[0]), flat(wall[-1])
    for node in range(at(start), at(start + count)):
        weight = shares[node] if wall.shape[0] == 3 else share
        vapor = 1.0 - u[node] - solid[node]
        out[node] += 2.0 * junction_weight(weight) * u[node] * solid[node] ** 2 * vapor * (vapor - u[node])


@helper()
def _potential_planes(
    first: int,
    last: int,
    u: Array,
    weights: Array,
    tension: float,
    multiplier: Array,
    wall: Array,
    share: float,
    localization: float,
    junction: bool,
    periodic: Array,
    depth: int,
    scratch: Array,
    narrow: Array,
    out: Array,
) -> None:
    flat_u, flat_out, flat_multiplier = flat(u), flat(out), flat(multiplier)
    offset, length = inner_run(u)
    plane = u.shape[1] * u.shape[2]
    for x in range(first + HALO, last + HALO):
        for done in range(0, length, CHUNK):
            start, count = x * plane + offset + done, min(CHUNK, length - done)
            laplacian_run(flat_u, u.shape, start, count, weights, scratch)
            _well_run(flat_u, start, count, scratch, tension, flat_out)
            if wall.size:
                _solid_run(flat_u, start, count, wall, share, localization, narrow, flat_out)
            if junction:
                _junction_run(flat_u, start, count, wall, share, flat_out)
            if multiplier.size:
                for i in range(count):
                    flat_out[at(start + i)] += flat_multiplier[at(start + i)]
        fill_plane_ghosts(out, x, periodic, depth)


@kernel
def potential(
    u: Array,
    weights: Array,
    tension: float,
    multiplier: Array,
    wall: Array,
    share: float,
    localization: float,
    junction: bool,
    periodic: Array,
    depth: int,
    scratch: Array,
    narrow: Array,
    out: Array,
) -> None:
    """out = tension × (W′(u) − Δu) + σ_V R̃ + multiplier. An empty `wall` or `multiplier` adds nothing.

    `wall` stacks u_S, μ_S and, if it varies, σ_V; otherwise σ_V is `share`. `junction` adds the
    term that cancels the line tension.
    """
    for thread in prange(scratch.shape[0]):
        first, last = block(u.shape[0] - 2 * HALO, scratch.shape[0], thread)
        _potential_planes(
            first, last, u, weights, tension, multiplier, wall, share, localization, junction, periodic,
            depth, scratch[thread], narrow[thread], out,
        )  # fmt: skip


@helper(REORDER)
def _plane_energy(
    x: int, u: Array, weights: Array, wall: Array, share: float, junction: bool, scratch: Array
) -> float:
    pad, length = y_halo(u), u.shape[2] - 2 * HALO
    nodes = flat(u)
    total = 0.0
    for y in range(pad, u.shape[1] - pad):
        start = (x * u.shape[1] + y) * u.shape[2] + HALO
        laplacian_run(nodes, u.shape, start, length, weights, scratch)
        for z in range(length):
            value = nodes[at(start + z)]
            total += 0.5 * value * (value * (1.0 - value) ** 2 - scratch[z])
        if wall.size:
            for z in range(length):
                node = (at(x), at(y), at(z + HALO))
                value, solid = u[node], wall[(0, *node)]
                weight = wall[(2, *node)] if wall.shape[0] == 3 else share
                # The integral of R from 0 to u.
                curved = wall[(1, *node)] * value * (10.0 + value * (6.0 * value - 15.0))
                total += weight * value * value * (curved + solid * (2.0 * value - 3.0 * (1.0 - solid)))
                if junction:
                    total += junction_weight(weight) * (value * solid * (1.0 - value - solid)) ** 2
    return total


@kernel
def plane_energies(
    u: Array, weights: Array, wall: Array, share: float, junction: bool, scratch: Array, out: Array
) -> None:
    """For each plane, the sum of W(u) − uΔu/2 and of the solid's term."""
    for thread in prange(scratch.shape[0]):
        first, last = block(out.size, scratch.shape[0], thread)
        for x in range(first, last):
            out[x] = _plane_energy(x + HALO, u, weights, wall, share, junction, scratch[thread])
