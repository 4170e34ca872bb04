"""Finding the heights in a text export of several channels."""

import re
from dataclasses import dataclass

import numpy as np

from hpcch.case.file_shapes import HeightMap
from hpcch.errors import InputError
from hpcch.readers.channels import Channel, choose_channel
from hpcch.readers.lengths import length_unit
from hpcch.readers.notes import Notes
from hpcch.readers.text_header import header_entries, tidy
from hpcch.readers.text_table import Line, read_table

_DATA = re.compile(r'[\s,;|"]*(?:[-+.,]*\d|[-+]?nan\b|$)', re.IGNORECASE)
_HEIGHTS = re.compile(r"height|topo|z ?sensor|höhe|hauteur|altura|altezza|высота|топо|高さ|高度|形貌|^z\b")
_CHANNEL_KEY = re.compile("channel|[ck]anal|канал|チャンネル|通道")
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


def height_channel(shape: HeightMap, lines: list[Line], notes: Notes) -> list[Line]:
    """The lines of the channel of heights: all of them, unless a new header follows some numbers."""
    channels = _channels(lines)
    if len(channels) < 2:
        return lines if shape.channel is None else _chosen_block(shape, lines, notes)
    if shape.channel is None:
        chosen = _likeliest(shape, channels, notes)
    else:
        offered = [Channel(index, channel.name) for index, channel in enumerate(channels)]
        chosen = channels[choose_channel(shape, offered, notes).index]
    end = next((channel.start for channel in channels if channel.start > chosen.start), None)
    return lines[chosen.start : end]


def _likeliest(shape: HeightMap, channels: list[_Channel], notes: Notes) -> _Channel:
    possible = [channel for channel in channels if channel.may_be_heights]
    named = [channel for channel in possible if _HEIGHTS.search(channel.name.lower())]
    names = ", ".join(repr(channel.name) for channel in channels)
    if not named and len(possible) != 1:
        raise InputError(
            f"{shape.file} holds several channels ({names}), and none is clearly the height. Set channel to "
            "its name, or to its number from 0"
        )
    chosen = (named or possible)[0]
    notes.note(f"took the channel {chosen.name!r} of {names}", "Set channel to take another")
    return chosen


def _chosen_block(shape: HeightMap, lines: list[Line], notes: Notes) -> list[Line]:
    """The lines without the other blocks of rows. A header can name only a lone channel."""
    table = read_table(shape.file, shape.decimal, lines)
    blocks = _equal_blocks(table.line_numbers)
    entries = header_entries([tidy(line) for line in table.header]) if len(blocks) == 1 else []
    name = next((value for key, value in entries if _CHANNEL_KEY.match(key)), None)
    chosen = choose_channel(shape, [Channel(index, name) for index in range(len(blocks))], notes)
    others = set(table.line_numbers) - set(blocks[chosen.index])
    return [line for line in lines if line[0] not in others]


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
    return bool(_CHANNEL_KEY.match(entries[0][0])) or (len(entries) > 2 and lengths)


def _equal_blocks(line_numbers: list[int]) -> list[list[int]]:
    """Channels with no headers show only as equal blocks of rows. Any other rows are one block."""
    blocks = np.split(line_numbers, np.flatnonzero(np.diff(line_numbers) > 1) + 1)
    equal = all(len(block) == len(blocks[0]) > 3 for block in blocks)
    return [block.tolist() for block in blocks] if equal else [line_numbers]


def require_one_matrix(shape: HeightMap, line_numbers: list[int]) -> None:
    if len(blocks := _equal_blocks(line_numbers)) > 1:
        raise InputError(
            f"{shape.file} seems to hold several channels: {len(blocks)} blocks of {len(blocks[0])} rows, "
            f"the second from line {blocks[1][0]}. Set channel to the number of the heights, from 0, or set "
            'layout = "matrix" if it is one scan'
        )
