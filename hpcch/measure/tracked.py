"""The events that a run found while it stepped, from the flips of single nodes that it noted.

A flat valley dries in many places at once, and a node at the threshold may flicker. So flips that are close
in place and time form an episode, and those of an episode that undo each other are no events.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple, get_args

import numpy as np
from scipy.spatial import KDTree

from hpcch.case.schema import Case
from hpcch.measure.events import SITES, Event, Kind
from hpcch.measure.lattice import Floats
from hpcch.readers.meshes.triangles import linked_groups
from hpcch.readers.runs.files import read_columns
from hpcch.readers.runs.record import FLIPS
from hpcch.readers.runs.run import Run

#: The phase of the row that tells from when on flips were noted.
BEGINNING = -1
# In ε. Two flips belong together if they are this near, and if between them no interface has moved this far.
_NEAR, _BRIEF_TRAVEL = 8.0, 4.0
# Where a slow valley dries while other parts move fast, this share of the steps so far is brief too.
_BRIEF_STEPS = 0.02
# A hole whose ends meet this share of the box's width from where it opened has run right across.
_ACROSS = 0.25

# By whether the node joined the phase: the kind when no group lies around it, and when several do.
_BY_PIECES = (("disappearance", "pinch-off"), ("appearance", "merger"))
_BY_GAPS = (("void", "hole"), ("void closure", "hole closure"))
_OPPOSITES = (
    ("appearance", "disappearance"),
    ("void", "void closure"),
    ("pinch-off", "disappearance"),
    ("merger", "appearance"),
    ("hole", "void"),
    ("hole closure", "void closure"),
    ("pinch-off", "merger"),
    ("hole", "hole closure"),
)
# Two holes and the loss of the ligament between them are one hole.
_JOINED_HOLES = (("hole", "pinch-off"), ("hole closure", "merger"))
_SIGNS = {"pinch-off": 1, "merger": -1}


class Flip(NamedTuple):
    """A row of flips.csv: a node that changed side between `earliest` and `time`, and so the topology."""

    time: float
    step: int
    earliest: float
    #: In ε: the farthest that any interface can have moved since the beginning.
    travel: float
    #: Its place among the case's names.
    phase: int
    #: In 2D, y is 0 and z is the second axis.
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    joined: int = 0
    #: How many groups of the phase, and of all else, lie around the node.
    pieces: int = 1
    gaps: int = 1
    #: The change of the number of drops.
    drops: int = 0
    #: How many grains meet there, up to three; 0 if that is unknown.
    grains: int = 0

    def row(self, case: Case) -> dict[str, float]:
        """Only a case with grains has their column."""
        return {name: value for name, value in self._asdict().items() if case.grains or name != "grains"}


@dataclass
class _Change:
    """One unit of what a flip did. `copies` counts its mirror images within the episode too."""

    flip: Flip
    kind: str
    drops: int
    copies: int


def tracked_events(run: Run) -> tuple[float, list[Event]]:
    """The time from which on the run tracked its events, which is infinite if it never did, and those."""
    flips = stored_flips(run)
    return flips[0].time if flips else math.inf, events_of(flips, run.case)


def stored_flips(run: Run) -> list[Flip]:
    columns, kinds = read_columns(run.folder / FLIPS), Flip.__annotations__
    if not len(columns["step"]):
        return []
    columns.setdefault("grains", 0 * columns["step"])
    return [Flip(*row) for row in zip(*(columns[k].astype(kinds[k]).tolist() for k in kinds), strict=True)]


def events_of(flips: Sequence[Flip], case: Case) -> list[Event]:
    """In the order of time, which must be that of the flips."""
    events: list[Event] = []
    for phase in range(len(case.names)):
        for episode in _episodes([flip for flip in flips if flip.phase == phase], case):
            events += _events(_net_changes(episode, case), case)
    # A hole comes before the pinch-off that it grows into.
    return sorted(events, key=lambda event: (event.latest, event.kind != "hole"))


def _places(flips: Iterable[Flip], case: Case) -> Floats:
    places = np.array([(flip.x, flip.y, flip.z) for flip in flips])
    return places if case.grid.dimension == 3 else places[:, ::2]


def _episodes(flips: Sequence[Flip], case: Case) -> list[list[Flip]]:
    if not flips:
        return []
    near = _NEAR * case.epsilon * (1 + 1e-9)
    # Along an axis with mirrors, a box this long joins nothing across its ends.
    box = np.where(case.grid.periodic, 1, 2) * case.grid.size + ~np.array(case.grid.periodic) * near
    tree = KDTree((_places(flips, case) + case.grid.spacing) % box, boxsize=box)
    first, second = tree.query_pairs(near, output_type="ndarray").T
    travel, steps = np.array([(flip.travel, flip.step) for flip in flips]).T
    brief = travel[second] - travel[first] <= _BRIEF_TRAVEL
    brief |= steps[second] - steps[first] <= _BRIEF_STEPS * steps[second]
    episodes: dict[int, list[Flip]] = {}
    for number, flip in zip(linked_groups(first[brief], second[brief], len(flips)), flips, strict=True):
        episodes.setdefault(number, []).append(flip)
    return list(episodes.values())


def _changes(episode: Sequence[Flip], case: Case) -> Iterator[_Change]:
    grid = case.grid
    from_wall = np.abs(_places(episode, case) + np.array(grid.spacing) / 2)
    on_wall = np.minimum(from_wall, np.abs(from_wall - grid.size)) < 1e-6 * case.epsilon
    # An episode on a mirror wall goes on beyond it.
    copies = 2 ** (on_wall.any(axis=0) & ~on_wall).sum(axis=1)
    for flip, count in zip(episode, copies.tolist(), strict=True):
        for groups, kinds in ((flip.pieces, _BY_PIECES), (flip.gaps, _BY_GAPS)):
            none, several = kinds[flip.joined]
            if not groups:
                yield _Change(flip, none, flip.drops, count)
            for unit in range(groups - 1):
                yield _Change(flip, several, _SIGNS.get(several, 0) * (unit < abs(flip.drops)), count)


def _net_changes(episode: Sequence[Flip], case: Case) -> list[_Change]:
    """What is left when opposites have cancelled. Of each kind, the earliest stay."""
    changes = list(_changes(episode, case))
    if len(changes) == 1:
        return changes

    def of(kind: str) -> list[_Change]:
        return [change for change in changes if change.kind == kind]

    for kind, opposite in _OPPOSITES:
        # A speck that vanishes undoes a pinch-off that made a drop, if there is one.
        _cancel(sorted(of(kind), key=lambda change: abs(change.drops)), of(opposite))
    for kind, ligament in _JOINED_HOLES:
        holes, ligaments = of(kind), [change for change in of(ligament) if not change.drops]
        # A hole that runs right across an endless film would leave nothing, and is no less an event.
        nothing_else = _copies(changes) == 2 * _copies(holes) == 2 * _copies(ligaments)
        _cancel(holes, ligaments, spared=nothing_else and _runs_across(episode, case))
    left = [change for change in changes if change.copies]
    # A speck on a mirror wall may have taken with it the drop that a pinch-off made.
    missing = sum(flip.drops for flip in episode) - sum(change.drops for change in left)
    for change in reversed(left):
        if missing and change.kind in _SIGNS:
            drops = change.drops + (1 if missing > 0 else -1)
            if drops in (0, _SIGNS[change.kind]):
                missing, change.drops = missing - (drops - change.drops), drops
    return left


def _runs_across(episode: Sequence[Flip], case: Case) -> bool:
    extents = np.ptp(_places(episode, case), axis=0)
    return case.grid.dimension == 3 and bool((extents >= _ACROSS * np.array(case.grid.size))[:2].any())


def _copies(changes: Iterable[_Change]) -> int:
    return sum(change.copies for change in changes)


def _cancel(first: Sequence[_Change], second: Sequence[_Change], spared: int = 0) -> None:
    """Take equally many copies from both, from their ends. So many of the first are `spared`."""
    count = max(0, min(_copies(first) - spared, _copies(second)))
    for changes in (first, second):
        left = count
        for change in reversed(changes):
            taken = min(left, change.copies)
            change.copies, left = change.copies - taken, left - taken


def _events(changes: Sequence[_Change], case: Case) -> Iterator[Event]:
    """Voids are the drops of another phase, and so are the holes of a 2D phase."""
    kinds = {kind: kind for kind in get_args(Kind) if case.grid.dimension == 3 or "hole" not in kind}
    for (flip, kind), units in groupby(changes, lambda change: (change.flip, change.kind)):
        if kind in kinds:
            drops = sum(change.drops for change in units)
            least = int(kind not in ("appearance", "disappearance"))
            counts = least + max(-drops, 0), least + max(drops, 0)
            place = tuple(_places([flip], case)[0].tolist())
            site = (None, *SITES)[flip.grains * least]
            yield Event(kinds[kind], case.names[flip.phase], flip.earliest, flip.time, *counts, place, site)
