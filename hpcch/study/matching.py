"""Which events of the runs of a study are the same event."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from hpcch.case.schema import Case
from hpcch.study.history import History, Span, event_name, kind_and_phase

# A place converges as slowly as a time. It may differ by so many ε of the coarse grid, or by this share of
# the box's longest side.
_SAME_PLACE, _SAME_SHARE = 8.0, 0.05


def apart(first: Sequence[Span], second: Sequence[Span], coarse: Case) -> NDArray[np.float64]:
    """The distances between events, in a unit within which places are the same. Unknown ones are 0."""
    size, unknown = np.array(coarse.grid.size), (np.nan,) * coarse.grid.dimension
    here, there = (np.array([span.place or unknown for span in spans]) for spans in (first, second))
    ways = np.abs(here[:, None] - there)
    ways = np.where(coarse.grid.periodic, np.minimum(ways, size - ways), ways)
    unit = max(_SAME_PLACE * coarse.epsilon, _SAME_SHARE * size.max())
    return np.nan_to_num(np.linalg.norm(ways, axis=-1) / unit)


def matched(runs: Sequence[History], reference: History) -> list[History]:
    """Number the events as the reference numbers those at their places, since their order may differ."""
    coarse, wanted = runs[0].run.case, _by_kind(reference)
    result = []
    for history in runs:
        events: dict[str, Span] = {}
        for (kind, phase), spans in _by_kind(history).items():
            numbers = _numbers(spans, wanted.get((kind, phase), []), coarse)
            events |= {event_name(kind, n, phase): span for n, span in zip(numbers, spans, strict=True)}
        result.append(replace(history, events=events))
    return result


def _by_kind(history: History) -> dict[tuple[str, str], list[Span]]:
    groups: dict[tuple[str, str], list[Span]] = {}
    for name, span in history.events.items():
        groups.setdefault(kind_and_phase(name), []).append(span)
    return groups


def _numbers(spans: Sequence[Span], wanted: Sequence[Span], coarse: Case) -> list[int]:
    """Events with no partner take the numbers that are left, in their order."""
    partners = {}
    if wanted and all(span.place for span in (*spans, *wanted)):
        distances = apart(spans, wanted, coarse)
        # As many pairs as possible. Among events at one place, the order decides.
        disorder = (np.arange(len(spans))[:, None] - np.arange(len(wanted))) ** 2
        costs = np.where(distances <= 1, distances + 0.1 * disorder / (1 + disorder), 2.0 * len(spans))
        pairs = zip(*linear_sum_assignment(costs), strict=True)
        partners = {own: int(other) + 1 for own, other in pairs if distances[own, other] <= 1}
    taken = set(partners.values())
    left = (number for number in count(1) if number not in taken)
    return [partners.get(own) or next(left) for own in range(len(spans))]
