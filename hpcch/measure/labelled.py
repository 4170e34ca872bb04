"""Sums over labelled nodes, whose pieces join across periodic walls: drops, voids, particles and holes."""

from itertools import product

import numpy as np

from hpcch.measure.lattice import Floats, Integers, ScaledLattice

# The most nodes that are listed at once.
SLAB_NODES = 1_000_000


def join_labels(
    labels: Integers, count: int, lattice: ScaledLattice
) -> tuple[Integers, Integers, np.ndarray]:
    """Per label: the label that stands for its piece, its shift from that in boxes, and the axes spanned."""
    links: dict[int, list[tuple[int, Integers]]] = {}
    for axis in lattice.axes:
        if lattice.periodic[axis]:
            upper, lower = (labels.take([end], axis).astype(np.int64) for end in (-1, 0))
            for code in np.unique((upper * (count + 1) + lower)[(upper > 0) & (lower > 0)]):
                before, after = divmod(int(code), count + 1)
                links.setdefault(before, []).append((after, np.eye(3, dtype=int)[axis]))
                links.setdefault(after, []).append((before, -np.eye(3, dtype=int)[axis]))
    roots, shifts, spans = np.arange(count + 1), np.zeros((count + 1, 3), int), np.zeros((count + 1, 3), bool)
    seen: set[int] = set()
    for root in links:
        waiting = [] if root in seen else [root]
        seen.add(root)
        while waiting:
            label = waiting.pop()
            for other, step in links[label]:
                if other in seen:
                    spans[root] |= shifts[other] != shifts[label] + step
                else:
                    roots[other], shifts[other] = root, shifts[label] + step
                    seen.add(other)
                    waiting.append(other)
    return roots, shifts, spans


def nearest_labels(labels: Integers, nodes: Integers, lattice: ScaledLattice) -> tuple[Integers, Integers]:
    """The nearest label within about 5ε of nodes (node, 3), or 0; and the periodic walls crossed to it."""
    reach = [min(4, int(np.ceil(4 / lattice.step[axis]))) if axis in lattice.axes else 0 for axis in range(3)]
    scale = np.maximum(1, np.rint(1 / lattice.step)).astype(int)
    offsets = np.array(list(product(*(range(-far, far + 1) for far in reach))))
    offsets = np.unique(np.concatenate([offsets, offsets * scale]), axis=0)
    found, walls = np.zeros(len(nodes), int), np.zeros_like(nodes)
    waiting = np.arange(len(nodes))
    for offset in offsets[np.argsort(np.linalg.norm(offsets * lattice.step, axis=1), kind="stable")]:
        if not len(waiting):
            break
        there = nodes[waiting] + offset
        found[waiting] = labels[tuple(lattice.fold(axis, there[:, axis]) for axis in range(3))]
        walls[waiting] = there // lattice.points * lattice.periodic
        waiting = waiting[found[waiting] == 0]
    return found, walls


def moments_of(
    labels: Integers, roots: Integers, shifts: Integers, share: Floats, lattice: ScaledLattice
) -> Floats:
    """Per piece: its volume, and its volume times each coordinate of its centre."""
    moments = np.zeros((len(roots), 4))
    thickness = max(1, SLAB_NODES // share[0].size)
    for start in range(0, len(share), thickness):
        nodes = np.argwhere(share[start : start + thickness] > 0)
        nodes[:, 0] += start
        where = tuple(nodes.T)
        weights = share[where] * np.prod([lattice.widths(axis)[where[axis]] for axis in range(3)], axis=0)
        owners = labels[where]
        loose = np.flatnonzero(owners == 0)
        owners[loose], walls = nearest_labels(labels, nodes[loose], lattice)
        boxes = shifts[owners]
        boxes[loose] -= walls
        places = nodes * lattice.step + boxes * lattice.size
        for column, values in enumerate([1.0, *places.T]):
            moments[:, column] += np.bincount(roots[owners], weights * values, len(roots))
    return moments


def walls_touched(labels: Integers, roots: Integers, lattice: ScaledLattice) -> np.ndarray:
    """Indexed (root, axis, end): whether a piece touches that mirror wall."""
    touches = np.zeros((len(roots), 3, 2), bool)
    for axis, end in product([axis for axis in lattice.axes if not lattice.periodic[axis]], (0, -1)):
        touches[roots[labels.take(end, axis)], axis, end] = True
    return touches


def centers_in_box(centers: Floats, lattice: ScaledLattice) -> Floats:
    """As `into_box`, but rounding does not send a centre on the lower periodic wall to the upper one."""
    centers = lattice.into_box(centers)
    return np.where((centers > lattice.size - 1e-4) & lattice.periodic, 0, centers)
