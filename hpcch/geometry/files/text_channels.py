"""Finding the heights in a text export of several channels."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcch.errors import InputError
from hpcch.geometry.files.lengths import length_unit
from hpcch.geometry.files.text_header import header_entries, tidy
from hpcch.geometry.files.text_table import Line

_DATA = re.compile(r'[\s,;|"]*(?:[-+.,]*\d|[-+]?nan\b|$)', re.IGNORECASE)
_HEIGHTS = re.compile(r"height|topo|z ?sensor|höhe|hauteur|altura|altezza|высота|топо|^z\b")
_OTHERS = re.compile(r"err|fehler|amplitud|phase|deflection|deformation|current|potential|friction|adhesion")


@dataclass(frozen=True)
class _Channel:
    """`start` is an index into the lines. Gwyddion's header opens with the name and ends with the unit."""

    start: int
    entries: list[tuple[str, str]]

    @property
    def name(self) -> str:
        return self.entries[0][1]

    @property
    def may_be_heights(self) -> bool:
        unit = self.entries[-1][1]
        other_unit = len(self.entries) > 2 and re.fullmatch(r"\D{0,12}", unit) and not length_unit(unit)
        return not other_unit and not _OTHERS.search(self.name.lower())


def height_channel(path: Path, lines: list[Line], notes: list[str]) -> list[Line]:
    """The lines of the channel of heights: all of them, unless a new header follows some numbers."""
    channels = _channels(lines)
    if len(channels) < 2:
        return lines
    possible = [channel for channel in channels if channel.may_be_heights]
    named = [channel for channel in possible if _HEIGHTS.search(channel.name.lower())]
    names = ", ".join(repr(channel.name) for channel in channels)
    if not named and len(possible) != 1:
        raise InputError(
            f"{path} holds several channels ({names}), and none is clearly the height. Export that one alone"
        )
    chosen = (named or possible)[0]
    notes.append(f"took the channel {chosen.name!r} of {names}; to use another, export it alone")
    end = next((channel.start for channel in channels if channel.start > chosen.start), None)
    return lines[chosen.start : end]


def _channels(lines: list[Line]) -> list[_Channel]:
    blocks: list[_Channel] = []
    in_header = False
    for index, (_, line) in enumerate(lines):
        if _DATA.match(line):
            in_header = in_header and not re.search(r"\d", line)
        elif entries := header_entries([tidy(line)]):
            if not in_header:
                blocks.append(_Channel(index, []))
            in_header = True
            blocks[-1].entries.extend(entries)
    keys = [[key for key, _ in block.entries] for block in blocks]
    later = [
        block
        for block, own in zip(blocks[1:], keys[1:], strict=True)
        if keys[0][-len(own) :] == own and _opens_a_channel(block.entries)
    ]
    if not later:
        return []
    # What precedes the first channel's own keys describes the whole file.
    first = _Channel(blocks[0].start, blocks[0].entries[-len(later[0].entries) :])
    # The same header again may only open a new page.
    return [] if all(block.entries == first.entries for block in later) else [first, *later]


def _opens_a_channel(entries: list[tuple[str, str]]) -> bool:
    """Remarks between the rows, such as "y = 10", neither name a channel nor give a unit."""
    lengths = any(length_unit(value.rpartition(" ")[2]) for _, value in entries[1:])
    return bool(re.match("channel|[ck]anal|канал", entries[0][0])) or (len(entries) > 2 and lengths)


def require_one_matrix(path: Path, line_numbers: list[int]) -> None:
    """Channels with no headers show only as equal blocks of rows."""
    starts = np.flatnonzero(np.diff(line_numbers) > 1) + 1
    lengths = np.diff([0, *starts, len(line_numbers)])
    if len(starts) and not np.ptp(lengths) and lengths[0] > 3:
        raise InputError(
            f"{path} seems to hold several channels: {len(lengths)} blocks of {lengths[0]} rows, the second "
            f'from line {line_numbers[starts[0]]}. Export the heights alone, or set layout = "matrix" if it '
            "is one scan"
        )
