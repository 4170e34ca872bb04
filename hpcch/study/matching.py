"""Which events, or voids, of the runs of a study are the same."""

import re
from collections.abc import Sequence
from itertools import count

import numpy as np
from scipy.optimize import linear_sum_assignment

from hpcch.case.schema import Case
from hpcch.measure.cavities import Void
from hpcch.measure.events import Event
from hpcch.measure.lattice import Floats
from hpcch.study.history import History

# A place converges as slowly as a time. It may differ by so many ε of the coarse grid, or by this share of
# the box's longest side.
_SAME_PLACE, _SAME_SHARE = 8.0, 0.05


def apart(first: Sequence[Event], second: Sequence[Event], coarse: Case) -> Floats:
    """The distances between events, in a unit within which places are the same. Unknown ones are 0."""
    unknown = (np.nan,) * coarse.grid.dimension
    here, there = (np.array([e.place or unknown for e in events]) for events in (first, second))
    return _apart(here, there, coarse)


def _apart(here: Floats, there: Floats, coarse: Case) -> Floats:
    size = np.array(coarse.grid.size)
    ways = np.abs(here[:, None] - there)
    ways = np.where(coarse.grid.periodic, np.minimum(ways, size - ways), ways)
    unit = max(_SAME_PLACE * coarse.epsilon, _SAME_SHARE * size.max())
    return np.nan_to_num(np.linalg.norm(ways, axis=-1) / unit)


def matched(runs: Sequence[History], reference: History) -> dict[str, list[Event | None]]:
    """Each event in each run, by a name such as pinch_off_2_liquid for that phase's second pinch-off.

    They are numbered as the reference numbers those at their places, since their order may differ.
    """
    found: dict[str, list[Event | None]] = {}
    for index, history in enumerate(runs):
        for kind, phase in dict.fromkeys((event.kind, event.phase) for event in history.events):
            own = [event for event in history.events if (event.kind, event.phase) == (kind, phase)]
            wanted = [event for event in reference.events if (event.kind, event.phase) == (kind, phase)]
            for number, event in zip(_numbers(own, wanted, runs[0].run.case), own, strict=True):
                name = f"{re.sub('[- ]', '_', kind)}_{number}_{phase}"
                found.setdefault(name, [None] * len(runs))[index] = event
    return found


def matched_voids(voids: Sequence[Void], wanted: Sequence[Void], coarse: Case) -> list[Void | None]:
    """For each of those that are wanted, the void at its place. Both lists are equally long."""
    here, there = (np.nan_to_num([void.center for void in each]) for each in (wanted, voids))
    distances = _apart(here, there, coarse)
    pairs = zip(*linear_sum_assignment(distances), strict=True)
    return [voids[own] if distances[other, own] <= 1 else None for other, own in pairs]


def _numbers(events: Sequence[Event], wanted: Sequence[Event], coarse: Case) -> list[int]:
    """Events with no partner take the numbers that are left, in their order."""
    partners = {}
    if wanted and all(event.place for event in (*events, *wanted)):
        distances = apart(events, wanted, coarse)
        # As many pairs as possible. Among events at one place, the order decides.
        disorder = (np.arange(len(events))[:, None] - np.arange(len(wanted))) ** 2
        costs = np.where(distances <= 1, distances + 0.1 * disorder / (1 + disorder), 2.0 * len(events))
        pairs = zip(*linear_sum_assignment(costs), strict=True)
        partners = {own: int(other) + 1 for own, other in pairs if distances[own, other] <= 1}
    taken = set(partners.values())
    left = (number for number in count(1) if number not in taken)
    return [partners.get(own) or next(left) for own in range(len(events))]
