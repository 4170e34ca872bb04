"""The events of an unfolded run, from the flips of its stored box and their images."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hpcch.measure.events import Event
from hpcch.measure.lattice import Floats
from hpcch.measure.tracked import BEGINNING, Flip, events_of, stored_flips
from hpcch.readers.runs.run import Run

_SIGNS = {"pinch-off": 1, "merger": -1}


def mirrored_events(run: Run) -> tuple[float, list[Event]]:
    """As `tracked_events`. The images of flips form episodes as those of a whole run would."""
    flips = stored_flips(run)
    since = flips[0].time if flips else math.inf
    for axis, _ in run._unfolding.walls:
        flips = [each for flip in flips if flip.phase != BEGINNING for each in _with_image(flip, axis, run)]
    return since, events_of(flips, run.case)


def _with_image(flip: Flip, axis: int, run: Run) -> Iterator[Flip]:
    name = ("xz" if run.case.grid.dimension == 2 else "xyz")[axis]
    place = getattr(flip, name) + run._unfolding.shift(axis)
    places = [place, 2 * run._unfolding.plane(axis) - place] if _from_wall(place, axis, run) else [place]
    yield from (flip._replace(**{name: each}) for each in sorted(places))


def _from_wall(place: float, axis: int, run: Run) -> float:
    """In ε, and rounded, so that a place and its image agree."""
    return round(abs(place - run._unfolding.plane(axis)) / run.case.epsilon, 6)


def with_whole_drops(events: Sequence[Event], counts: Mapping[str, Floats], run: Run) -> list[Event]:
    """Mend the numbers of drops before and after events, from the `counts` of each phase in the snapshots.

    The run counted in its own box. There a neck that breaks on a wall parts nothing, and the first break of
    a ring parts it in two.
    """
    mended, intervals = list(events), np.searchsorted(run.times, [event.latest for event in events])
    groups: dict[tuple[str, int], list[int]] = {}
    for number, (event, index) in enumerate(zip(events, intervals.tolist(), strict=True)):
        if event.phase in counts and 0 < index < len(run.times):
            groups.setdefault((event.phase, index), []).append(number)
    for (phase, index), numbers in groups.items():
        doubtful = _doubtful({number: events[number] for number in numbers}, run)
        gains = {k: _gain(events[k]) for k in numbers}
        gains |= {k: gains[k] or _SIGNS[events[k].kind] for k in doubtful}
        excess = sum(gains.values()) - (counts[phase][index] - counts[phase][index - 1])
        # A ring opens at its first break, and closes at its last merger.
        loops = [k for k in (doubtful if excess > 0 else doubtful[::-1]) if gains[k] * excess > 0]
        # If the mirrors cannot explain it all, the snapshots are too coarse to show some neck.
        if abs(excess) <= len(loops):
            for number in loops[: int(abs(excess))]:
                gains[number] -= _SIGNS[events[number].kind]
            for number in doubtful:
                before, after = 1 + max(-gains[number], 0), 1 + max(gains[number], 0)
                mended[number] = replace(events[number], drops_before=before, drops_after=after)
    return mended


def _gain(event: Event) -> int:
    return event.drops_after - event.drops_before


def _doubtful(events: Mapping[int, Event], run: Run) -> list[int]:
    """The pinch-offs and mergers that may or may not change the number of drops in the whole box."""
    doubtful: list[int] = []
    images: dict[tuple[float, ...], list[int]] = {}
    for number, event in events.items():
        if event.kind in _SIGNS and event.place:
            offsets = {axis: _from_wall(event.place[axis], axis, run) for axis, _ in run._unfolding.walls}
            if _gain(event):
                place = (offsets.get(axis, x) for axis, x in enumerate(event.place))
                images.setdefault((_gain(event), event.latest, *place), []).append(number)
            elif 0 in offsets.values():
                doubtful.append(number)
    # What changes that number in the run's box does so in at least one of its images.
    for (gain, *_), numbers in images.items():
        doubtful += numbers[:-1] if gain > 0 else numbers[1:]
    return sorted(doubtful)
