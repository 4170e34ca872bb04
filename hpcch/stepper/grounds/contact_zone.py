"""Where Young's energy acts on a sharp solid: on all that is dry, and on the wedge at each contact line.

Distances are measured along the solid's surface, so a dry face across a gap or behind a plate does not count.
An update mends the shortest paths only round the sites that have become drier or wetter.
"""

from typing import NamedTuple

import numpy as np

from hpcch.kernels.compiling import Kernel, helper
from hpcch.kernels.lanes import prefetch
from hpcch.logistic import profile
from hpcch.parallel.arrays import Array, aligned_zeros
from hpcch.parallel.slab import Slab
from hpcch.stepper.grounds.column_groups import GROUP, ColumnGroups, next_run
from hpcch.stepper.grounds.contact_sites import Sites, entry

#: In ε. Young's energy acts in full until a wedge is this thick. Where it ends sooner, the zone's edge holds
#: a contact line like a spring. A weight reaches further into the film than a floor does.
FLOOR_DEPTH, WEIGHTED_DEPTH = 5.0, 7.0
# In ε. It then fades out along this distance.
_FADE = 4.0
# That of 5°, the least angle that a sharp solid holds.
_LEAST_SINE = 0.087
# In ε. A site is dry in full once the film's surface is this far inside the solid. Without a jump, the
# rounding errors that differ with the number of ranks cannot decide anything.
_ONSET = 0.05
# In ε. At once, Young's energy would lift a thinner film off the solid, faster than any material can flow,
# and the loose sheet would break into specks. So there it rises slowly, and a new hole sweeps the film into
# its rim at a low angle first.
_TORN = 3.0
#: In ε⁴/B, the time of that rise. Half of it leaves no specks either, and five times it holds holes back.
RISE_TIME = 2000.0
# Steps are long when a valley touches down, and must have time to shorten.
_MOST_RISE = 0.02
_PURE = 1e-4
# A site's mark: an update skips it, its followers may have to move, its dryness may have changed, its
# neighbours have yet to hear of it, or it is in the queue. Only the first two outlast an update.
_AT_REST, _MOVING, _DOUBTED, _SOURCE, _QUEUED = range(5)
# So many columns ahead, u is fetched from memory.
_AHEAD = 32


def zone_width(cosine: Array | float, depth: float) -> Array:
    """How far the zone reaches from dry solid, in ε. A flat wedge takes longer to get thick."""
    return _FADE + depth / np.sqrt(np.maximum(1 - np.square(cosine), _LEAST_SINE**2))


class Surface(NamedTuple):
    """The solid's surface on one rank. Its tables are laid out as those of `Sites`."""

    sites: Sites
    #: Each site's height above the solid, and its `zone_width`.
    heights: Array
    zone_widths: Array
    #: That of a film's profile.
    width: float


class Followers(NamedTuple):
    """The nodes that take their share of Young's energy from a site, their foot."""

    #: A table as those of `Sites`: where each slot's run starts in `offsets`. It ends where the next starts.
    firsts: Array
    #: Their flat indices in the shares, counted from the start of the foot's plane.
    offsets: Array
    #: The flat indices of those with no foot, as in the middle of a narrow gap. They stay in the zone.
    footless: Array


class _State(NamedTuple):
    """For each plane and slot. It only saves work: the shares follow from u and from their last values."""

    values: Array
    #: From 0 on wet solid to 1.
    dryness: Array
    #: The share of the zone's width which is left on arriving from the nearest dry site.
    left: Array
    marks: Array
    #: The marks, eight at a time.
    words: Array
    #: Below the first u any site is dry in full, and above the second it is wet.
    bounds: tuple[np.float32, np.float32]


class ContactZone:
    """It is the same on any number of ranks. `update` is collective."""

    def __init__(self, slab: Slab, surface: Surface, followers: Followers) -> None:
        self._slab, self._surface, self._followers = slab, surface, followers
        sites, heights = surface.sites, surface.heights
        shape = slab.shape[0] + 2 * sites.halo, sites.nodes.shape[1]
        marks = np.empty(shape, np.uint8)
        marks[:] = np.where(np.arange(shape[1]) < sites.starts[:, -1:], _MOVING, _AT_REST)
        dry, wet = profile(np.array([heights.max() + _ONSET, heights.min()]), surface.width).tolist()
        self._state = _State(
            aligned_zeros(shape, np.float32),
            np.ones(shape, np.float32),
            np.ones(shape, np.float32),
            marks,
            marks.view(np.uint64),
            (np.float32(dry - _PURE), np.float32(wet + _PURE)),
        )
        self._queue = aligned_zeros((marks.size, 2), np.int32)
        self._footless = followers.footless
        #: u on the sites of the slab's own planes, as of the last update.
        self.values = self._state.values[sites.halo : -sites.halo]

    def update(self, u: Array, shares: Array, elapsed: float | None, groups: ColumnGroups) -> None:
        """Bring the followers' shares to 1 in the zone and to 0 far from it. Neither array has ghost planes.

        `elapsed` is the time since the last call, in ε⁴/B, or None at a start. `groups` marks where u has
        changed since then, or at first where it is not zero. It also gets a mark where a share changes.
        """
        surface, state = self._surface, self._state
        if len(self._footless):
            shares.put(self._footless, 1)
            x, y, _ = np.unravel_index(self._footless, shares.shape)
            groups.marks[x, y // GROUP], self._footless = 1, self._footless[:0]
        groups.run(_gather, surface.sites, state, u.reshape(len(u), -1), _AHEAD * u.shape[2])
        self._slab.exchange(state.values[None, ..., None])
        _spread.for_each(1, surface, state, self._queue)
        rise = 1.0 if elapsed is None else min(elapsed / RISE_TIME, _MOST_RISE)
        groups.run(_follow, surface, state, self._followers, rise, shares)


@helper
def _thickness(surface: Surface, state: _State, x: int, slot: int) -> float:
    """That of the film on a site. It is below zero where the solid is dry."""
    value = np.float32(min(max(state.values[x, slot], _PURE), 1 - _PURE))
    logit = np.log(value / (np.float32(1) - value))
    return np.float32(surface.width) * logit + entry(surface.heights, x, slot)


@helper
def _dryness(surface: Surface, state: _State, x: int, slot: int) -> np.float32:
    value, (dry, wet) = state.values[x, slot], state.bounds
    if value < dry or value > wet:
        return np.float32(value < dry)
    return np.float32(min(max(-_thickness(surface, state, x, slot) / _ONSET, 0.0), 1.0))


@helper
def _doubt(state: _State, x: int, first: int, end: int) -> None:
    """Mark the sites in these slots, unless they are surely as dry or as wet as they were."""
    values, dryness, marks, (dry, wet) = state.values[x], state.dryness[x], state.marks[x], state.bounds
    for slot in range(np.uint64(first), np.uint64(end)):
        same = (values[slot] > wet) & (dryness[slot] == 0) | (values[slot] < dry) & (dryness[slot] == 1)
        marks[slot] = max(marks[slot], _AT_REST if same else _DOUBTED)


@Kernel
def _gather(part: int, parts: int, groups: Array, sites: Sites, state: _State, u: Array, ahead: int) -> None:
    for plane in range(part, len(groups), parts):
        x, (first, end) = plane + sites.halo, next_run(groups, plane, 0)
        while first < end:
            slots = entry(sites.starts, x, first), entry(sites.starts, x, end)
            for slot in range(np.uint64(slots[0]), np.uint64(slots[1])):
                node = entry(sites.nodes, x, slot)
                prefetch(u, plane * u.shape[1] + node + ahead)
                state.values[x, slot] = u[plane, node]
            _doubt(state, x, *slots)
            first, end = next_run(groups, plane, end)


@helper
def _enqueue(state: _State, queue: Array, end: int, x: int, slot: int) -> int:
    """The queue is a ring, and holds no site twice. Returns its new end."""
    if state.marks[x, slot] == _QUEUED:
        return end
    state.marks[x, slot], queue[end, 0], queue[end, 1] = _QUEUED, x, slot
    return end + 1 if end + 1 < len(queue) else 0


@helper
def _check(surface: Surface, state: _State, queue: Array, end: int, x: int, slot: int) -> int:
    """Renew a site's dryness, and queue it if the paths that start from it no longer hold."""
    before, now, left = state.dryness[x, slot], _dryness(surface, state, x, slot), state.left[x, slot]
    state.dryness[x, slot], state.marks[x, slot] = now, _MOVING
    if now > left:
        state.left[x, slot], state.marks[x, slot] = now, _SOURCE
    return _enqueue(state, queue, end, x, slot) if now < before == left else end


@helper
def _work_off(surface: Surface, state: _State, queue: Array, end: int, forgets: bool) -> None:
    """Let the zone go on from each queued site to its neighbours, and so on. Or forget all such paths."""
    sites, first = surface.sites, 0
    while first != end:
        x, slot = queue[first, 0], queue[first, 1]
        here, place = state.left[x, slot], np.int64(entry(sites.places, x, slot))
        for i in range(max(x - 1, 0), min(x + 2, len(state.left))):
            left = state.left[i]
            for index in range(len(sites.steps)):
                other = entry(sites.at, i, place + sites.steps[index])
                if forgets and left[other] > 0 and other < len(left) - 1:
                    state.marks[i, other] = max(state.marks[i, other], _SOURCE)
                if left[other] < here:
                    length = sites.lengths[i - x + 1, index]
                    rest = np.float32(here - length / entry(surface.zone_widths, i, other))
                    if forgets and rest == left[other] > state.dryness[i, other]:
                        end = _enqueue(state, queue, end, i, other)
                    elif not forgets and rest > left[other]:
                        left[other], end = rest, _enqueue(state, queue, end, i, other)
        if forgets:
            state.left[x, slot] = state.dryness[x, slot]
        state.marks[x, slot] = _SOURCE if forgets and state.left[x, slot] > 0 else _MOVING
        first = first + 1 if first + 1 < len(queue) else 0


@helper
def _queue_marked(surface: Surface, state: _State, queue: Array, mark: int) -> int:
    """Start the queue with the sources, or with the doubted sites that fail their check."""
    end = 0
    for x in range(len(state.left)):
        words = next_run(state.words, x, 0)
        while words[0] < words[1]:
            for slot in range(8 * words[0], 8 * words[1]):
                if state.marks[x, slot] == mark == _SOURCE:
                    end = _enqueue(state, queue, end, x, slot)
                elif state.marks[x, slot] == mark:
                    end = _check(surface, state, queue, end, x, slot)
            words = next_run(state.words, x, words[1])
    return end


@Kernel
def _spread(_part: int, surface: Surface, state: _State, queue: Array) -> None:
    """Mend the shortest paths from the dry sites. They get the bits that a new search would give them."""
    sites, planes = surface.sites, len(state.left)
    for x in range(planes):
        if not sites.halo <= x < planes - sites.halo:
            _doubt(state, x, 0, entry(sites.starts, x, sites.starts.shape[1] - 1))
    for mark in range(_DOUBTED, _SOURCE + 1):
        _work_off(surface, state, queue, _queue_marked(surface, state, queue, mark), mark == _DOUBTED)


@helper
def _lead(
    groups: Array,
    surface: Surface,
    state: _State,
    followers: Followers,
    rise: float,
    shares: Array,
    x: int,
    slot: int,
) -> bool:
    """Move the shares of a site's followers towards their goal, and tell whether all are there."""
    left = state.left[x, slot]
    wanted = np.float32(min(left * entry(surface.zone_widths, x, slot) * (1 / _FADE), 1.0))
    (_, rows, length), excess, there = shares.shape, -1.0, True
    for index in range(entry(followers.firsts, x, slot), entry(followers.firsts, x, slot + 1)):
        node = (x - surface.sites.halo) * rows * length + followers.offsets[index]
        if 0 <= node < shares.size and shares.flat[node] != wanted:
            share = shares.flat[node]
            if excess < 0:
                excess = max(_thickness(surface, state, x, slot) - _TORN, 0.0)
            # An even rise would drain the zone from its edge, and trap a speck in its middle.
            most = share + rise * (left * left) + excess
            # It falls only once a closed hole has healed, and gently, or the energy would jump.
            least = share - rise * excess
            shares.flat[node] = wanted if rise >= 1 else min(max(wanted, least), most)
            there &= shares.flat[node] == wanted
            plane, row = divmod(np.uint64(node) // np.uint64(length), np.uint64(rows))
            groups[plane, row // np.uint64(GROUP)] = 1
    return there


@Kernel
def _follow(
    part: int,
    parts: int,
    groups: Array,
    surface: Surface,
    state: _State,
    followers: Followers,
    rise: float,
    shares: Array,
) -> None:
    for x in range(part, len(state.left), parts):
        first, end = next_run(state.words, x, 0)
        while first < end:
            for slot in range(8 * first, 8 * end):
                if state.marks[x, slot] and _lead(groups, surface, state, followers, rise, shares, x, slot):
                    state.marks[x, slot] = _AT_REST
            first, end = next_run(state.words, x, end)
