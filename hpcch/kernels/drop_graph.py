"""The graph of a phase's flipped nodes, and of the pieces that stayed in it.

A piece is made of runs: stretches of nodes along z, within one word. A node's vertex is its index in the
whole box, and a piece's is that of one of its nodes.
"""

from typing import NamedTuple

import numpy as np

from hpcch.kernels.bits import WORD, count_bits, lowest_bit
from hpcch.kernels.compiling import Kernel, helper
from hpcch.kernels.flips import FlipBox, Marks, bit_at
from hpcch.parallel.arrays import Array, aligned_zeros


class _Runs(NamedTuple):
    #: The number of each word's first run.
    firsts: Array
    #: For each run, the next on the way to its piece's root, and the vertex of its lowest node.
    parents: Array
    vertices: Array


def graph_of(marks: Marks, box: FlipBox) -> tuple[Array, Array]:
    """Of a rank: rows of two linked vertices, and of a flip's vertex, depth and whether it joined."""
    counts = np.zeros((len(marks.planes), 2), np.int64)
    _count.for_each(len(counts), marks, box, counts)
    total, flips = counts.sum(axis=0)
    runs = _Runs(aligned_zeros(marks.inside.shape, np.int32), np.arange(total), np.empty(total, np.int64))
    links = np.empty((6 * flips + counts[[0, 1, -2, -1], 0].sum(), 2), np.int64)
    flipped, used = np.empty((flips, 3), np.int64), np.zeros(2, np.int64)
    _link.for_each(1, marks, box, runs, links, flipped, used)
    return links[: used[0]], flipped[: used[1]]


@helper
def _rows(marks: Marks, box: FlipBox, x: int) -> range:
    return range(box.first_row, box.end_row if box.first_plane <= marks.planes[x] < box.end_plane else 0)


@helper
def _stayed(marks: Marks, x: int, y: int, word: int) -> int:
    at = np.uintp(x), np.uintp(y), np.uintp(word)
    return marks.inside[at] & ~marks.flipped[at]


@helper
def _starts(bits: int) -> int:
    return bits & ~(bits << 1)


@helper
def _vertex(marks: Marks, x: int, y: int, z: int) -> int:
    return (marks.planes[x] * marks.depths.shape[1] + y) * marks.depths.shape[2] + z


@helper
def _root(marks: Marks, runs: _Runs, x: int, y: int, word: int, bit: int) -> int:
    """Of a node that stayed."""
    run = runs.firsts[x, y, word] + count_bits(_starts(_stayed(marks, x, y, word)) & (2 << bit) - 1) - 1
    while runs.parents[run] != run:
        runs.parents[run] = runs.parents[runs.parents[run]]
        run = runs.parents[run]
    return run


@helper
def _join(runs: _Runs, first: int, second: int) -> None:
    runs.parents[max(first, second)] = min(first, second)


@Kernel
def _count(x: int, marks: Marks, box: FlipBox, counts: Array) -> None:
    """A plane's runs and flips."""
    for y in _rows(marks, box, x):
        for word in range(marks.inside.shape[2]):
            counts[x, 0] += count_bits(_starts(_stayed(marks, x, y, word)))
            counts[x, 1] += count_bits(marks.flipped[x, y, word])


@helper
def _number_runs(marks: Marks, box: FlipBox, runs: _Runs) -> None:
    count = 0
    for x in range(len(marks.planes)):
        for y in _rows(marks, box, x):
            for word in range(marks.inside.shape[2]):
                starts = _starts(_stayed(marks, x, y, word))
                if starts:
                    runs.firsts[x, y, word] = count
                while starts:
                    runs.vertices[count] = _vertex(marks, x, y, word * WORD + lowest_bit(starts))
                    count, starts = count + 1, starts & starts - 1


@helper
def _join_runs(marks: Marks, runs: _Runs, x: int, y: int, word: int) -> None:
    """With those before them along each axis."""
    own = _stayed(marks, x, y, word)
    for at_x, at_y in ((max(x - 1, 0), y), (x, np.intp(marks.around_y[y, 0]))):
        shared = _starts(own & _stayed(marks, at_x, at_y, word)) if at_y >= 0 else 0
        while shared:
            bit, shared = lowest_bit(shared), shared & shared - 1
            _join(runs, _root(marks, runs, x, y, word, bit), _root(marks, runs, at_x, at_y, word, bit))
    z = marks.around_z[word * WORD, 0]
    if own & 1 and z >= 0 and _stayed(marks, x, y, z // WORD) >> z % WORD & 1:
        _join(runs, _root(marks, runs, x, y, word, 0), _root(marks, runs, x, y, z // WORD, z % WORD))


@helper
def _link_flip(marks: Marks, runs: _Runs, x: int, y: int, z: int, links: Array, count: int) -> int:
    """To the pieces beside it, and to the nodes that flipped the same way. Returns the new count of links."""
    own, last = _vertex(marks, x, y, z), -1
    for face in range(6):
        axis, side = face // 2, face % 2 * 2
        at_x = marks.around_x[x, side] if axis == 0 else x
        at_y = marks.around_y[y, side] if axis == 1 else y
        at_z = marks.around_z[z, side] if axis == 2 else z
        if at_y < 0 or at_z < 0:
            continue
        inside, other = bit_at(marks.inside, at_x, at_y, at_z), last
        if bit_at(marks.flipped, at_x, at_y, at_z):
            if inside == bit_at(marks.inside, x, y, z) and _vertex(marks, at_x, at_y, at_z) > own:
                other = _vertex(marks, at_x, at_y, at_z)
        elif inside:
            other = runs.vertices[_root(marks, runs, at_x, at_y, at_z // WORD, at_z % WORD)]
        if other != last:
            links[count, 0], links[count, 1] = own, other
            count, last = count + 1, other
    return count


@Kernel
def _link(_: int, marks: Marks, box: FlipBox, runs: _Runs, links: Array, flipped: Array, used: Array) -> None:
    planes, _, words = marks.inside.shape
    _number_runs(marks, box, runs)
    for x in range(planes):
        for y in _rows(marks, box, x):
            for word in range(words):
                if _stayed(marks, x, y, word):
                    _join_runs(marks, runs, x, y, word)
    count, flips = 0, 0
    for x in range(planes):
        for y in _rows(marks, box, x):
            for word in range(words):
                # Two ranks hold these planes, and both link their pieces to the same nodes.
                bits = _starts(_stayed(marks, x, y, word)) if x < 2 or x >= planes - 2 else 0
                while bits:
                    bit, bits = lowest_bit(bits), bits & bits - 1
                    links[count, 0] = runs.vertices[_root(marks, runs, x, y, word, bit)]
                    links[count, 1] = _vertex(marks, x, y, word * WORD + bit)
                    count += 1
                bits = marks.flipped[x, y, word] if 0 < x < planes - 1 else 0
                while bits:
                    z, bits = word * WORD + lowest_bit(bits), bits & bits - 1
                    flipped[flips, 0], flipped[flips, 1] = _vertex(marks, x, y, z), marks.depths[x, y, z]
                    flipped[flips, 2] = bit_at(marks.inside, x, y, z)
                    count, flips = _link_flip(marks, runs, x, y, z, links, count), flips + 1
    used[0], used[1] = count, flips
