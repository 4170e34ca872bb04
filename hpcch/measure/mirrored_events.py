"""The events of an unfolded run, from the flips of its stored box and their images."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from hpcch.measure.events import Event
from hpcch.measure.lattice import Floats
from hpcch.measure.tracked import BEGINNING, Flip, events_of
from hpcch.readers.runs.files import read_columns
from hpcch.readers.runs.record import FLIPS
from hpcch.readers.runs.run import Run

# In ε.
_ON_THE_WALL = 1e-6
_SIGNS = {"pinch-off": 1, "merger": -1}


def mirrored_events(run: Run) -> tuple[float, list[Event]]:
    """As `tracked_events`. The images of flips form episodes as those of a whole run would."""
    columns, kinds = read_columns(run.folder / FLIPS), Flip.__annotations__
    flips = [
        Flip(**{name: kinds[name](value) for name, value in zip(columns, row, strict=True) if name in kinds})
        for row in zip(*columns.values(), strict=True)
    ]
    for axis, _ in run._unfolding.walls:
        flips = [each for flip in flips if flip.phase != BEGINNING for each in _with_image(flip, axis, run)]
    return float(columns["time"][0]) if len(columns["time"]) else math.inf, events_of(flips, run.case)


def _with_image(flip: Flip, axis: int, run: Run) -> Iterator[Flip]:
    name = ("xz" if run.case.grid.dimension == 2 else "xyz")[axis]
    place = getattr(flip, name) + run._unfolding.shift(axis)
    places = [place] if _is_on_wall(place, axis, run) else [place, 2 * run._unfolding.plane(axis) - place]
    yield from (flip._replace(**{name: each}) for each in sorted(places))


def _is_on_wall(place: float, axis: int, run: Run) -> bool:
    return abs(place - run._unfolding.plane(axis)) < _ON_THE_WALL * run.case.epsilon


def with_whole_drops(events: Sequence[Event], counts: Mapping[str, Floats], run: Run) -> list[Event]:
    """Mend the numbers of drops before and after events, from the `counts` of each phase in the snapshots.

    The run counted in its own box. There a neck that breaks on a wall parts nothing, and the first break of
    a ring parts it in two.
    """
    mended, intervals = list(events), np.searchsorted(run.times, [event.latest for event in events])
    keys = list(zip((event.phase for event in events), intervals.tolist(), strict=True))
    for (phase, index), group in groupby(sorted(range(len(keys)), key=keys.__getitem__), keys.__getitem__):
        if phase not in counts or not 0 < index < len(run.times):
            continue
        numbers = list(group)
        missing = counts[phase][index] - counts[phase][index - 1] - sum(_gain(events[k]) for k in numbers)
        # A ring opens at its first break, and closes at its last merger.
        for number in numbers if missing < 0 else numbers[::-1]:
            event, step = events[number], int(np.sign(np.nan_to_num(missing)))
            if step and _may_gain(event, step, run):
                gain, missing = _gain(event) + step, missing - step
                mended[number] = replace(event, drops_before=1 + max(-gain, 0), drops_after=1 + max(gain, 0))
    return mended


def _gain(event: Event) -> int:
    return event.drops_after - event.drops_before


def _may_gain(event: Event, step: int, run: Run) -> bool:
    if event.kind not in _SIGNS or event.place is None:
        return False
    on_walls = [_is_on_wall(event.place[axis], axis, run) for axis, _ in run._unfolding.walls]
    if step == _SIGNS[event.kind]:
        return any(on_walls) and not _gain(event)
    return not all(on_walls) and bool(_gain(event))
