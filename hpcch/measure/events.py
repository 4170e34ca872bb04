"""Events, and those that the overlap of the drops in two snapshots shows, for a run that tracked none."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hpcch.measure.lattice import Integers
from hpcch.measure.pieces import Drop
from hpcch.readers.meshes.triangles import linked_groups

Kind = Literal["pinch-off", "merger", "appearance", "disappearance", "hole", "hole closure"]
Site = Literal["grain", "boundary", "junction"]
#: Where one, two and more grains meet, in words.
SITES: dict[Site, str] = {"grain": "in a grain", "boundary": "on a boundary", "junction": "at a junction"}
_BATCH = 2_000_000


@dataclass(frozen=True)
class Event:
    """Something that happened to a phase after the time `earliest`, and by `latest`.

    The counts are of the drops that took part. A ligament between two holes, or an endless tube that breaks
    once, leaves one drop, so they may be equal. `place` is (x, y[, z]) in the case's units, or None if only
    the snapshots show the event. In a phase with grains, `site` is "junction", "boundary" or "grain". It is
    None in any other, and for a drop that appears or disappears.
    """

    kind: Kind
    phase: str
    earliest: float
    latest: float
    drops_before: int
    drops_after: int
    place: tuple[float, ...] | None = None
    site: Site | None = None

    @property
    def time(self) -> float:
        """The middle of the interval."""
        return (self.earliest + self.latest) / 2


def place_text(place: Sequence[float] | None) -> str:
    if not place:
        return "an unknown place"
    rounding = 1e-9 * max(map(abs, place))
    return f"({', '.join(f'{x if abs(x) > rounding else 0:.4g}' for x in place)})"


def sites_text(events: Sequence[Event], dimension: int) -> str:
    """Where the holes opened, or a 2D film broke. It is empty if nothing is known of that."""
    kind = "hole" if dimension == 3 else "pinch-off"
    counts = Counter(event.site for event in events if event.kind == kind and event.site)
    parts = [f"{counts[site]} {words}" for site, words in reversed(SITES.items()) if counts[site]]
    return f"{kind.capitalize()}s: {', '.join(parts)}." if parts else ""


@dataclass(frozen=True)
class Census:
    time: float
    drops: list[Drop]
    labels: Integers


def events_between(phase: str, old: Census, new: Census) -> list[Event]:
    """Overlapping drops form a family. Only its net change counts: a drop may move into another's place."""
    found: list[tuple[Kind, int, int]] = []
    unmatched = 0
    for before, after in _families(old, new):
        if not before or not after:
            # A drop that moved farther than its size seems both to vanish and to appear.
            unmatched += len(after) - len(before)
        elif change := len(after) - len(before) or _links(before) - _links(after):
            found.append(("pinch-off" if change > 0 else "merger", len(before), len(after)))
    if unmatched:
        found.append(("appearance", 0, unmatched) if unmatched > 0 else ("disappearance", -unmatched, 0))
    return [Event(kind, phase, old.time, new.time, before, after) for kind, before, after in found]


def _links(family: Sequence[Drop]) -> int:
    """In how many ways the family is joined to its own periodic or mirror images."""
    return int(np.any([[*drop.spans, *np.ravel(drop.mirrored)] for drop in family], axis=0).sum())


def _families(old: Census, new: Census) -> list[tuple[list[Drop], list[Drop]]]:
    codes = [np.empty(0, np.int64)]
    for start in range(0, old.labels.size, _BATCH):
        before, after = (census.labels.ravel()[start : start + _BATCH] for census in (old, new))
        both = (before > 0) & (after > 0)
        codes.append(np.unique((before[both].astype(np.int64) - 1) * len(new.drops) + after[both] - 1))
    rows, columns = np.divmod(np.concatenate(codes), max(1, len(new.drops)))
    count = len(old.drops) + len(new.drops)
    family = linked_groups(rows, len(old.drops) + columns, count)
    families: list[tuple[list[Drop], list[Drop]]] = [([], []) for _ in range(family.max(initial=-1) + 1)]
    for number, drop in enumerate([*old.drops, *new.drops]):
        families[family[number]][number >= len(old.drops)].append(drop)
    return families
