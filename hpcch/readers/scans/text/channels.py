"""Finding the heights in a text export of several channels."""

import re

import numpy as np

from hpcch.case.file_shapes import HeightMap
from hpcch.readers.arrays import KeyNeeded
from hpcch.readers.channels import Channel, choose_channel
from hpcch.readers.lengths import length_unit
from hpcch.readers.notes import Notes
from hpcch.readers.scans.text.header import header_entries, tidy
from hpcch.readers.scans.text.table import Line, read_table

_DATA = re.compile(r'[\s,;|"]*(?:[-+.,]*\d|[-+]?nan\b|$)', re.IGNORECASE)
_CHANNEL_KEY = re.compile("channel|[ck]anal|канал|チャンネル|通道")
# A header's keys and values.
_Entries = list[tuple[str, str]]


def height_channel(shape: HeightMap, lines: list[Line], notes: Notes) -> list[Line]:
    """The lines of the channel of heights: all of them, unless a new header follows some numbers."""
    if not (headers := _headers(lines)):
        return lines if shape.channel is None else _chosen_block(shape, lines, notes)
    channels = [_channel(index, entries) for index, entries in enumerate(headers.values())]
    named = [channel.named_as_heights for channel in channels if channel.may_be_heights]
    if shape.channel is None and not any(named) and len(named) != 1:
        raise KeyNeeded(
            f"{shape.file} holds several channels, {', '.join(map(str, channels))}, and none is clearly the "
            "height. Set channel to its name or its number"
        )
    index, starts = choose_channel(shape, channels, notes).index, [*headers, len(lines)]
    return lines[starts[index] : starts[index + 1]]


def _channel(index: int, entries: _Entries) -> Channel:
    """Gwyddion's header opens with the name and ends with the unit."""
    has_unit = len(entries) > 2 and re.fullmatch(r"\D{0,12}", entries[-1][1])
    return Channel(index, entries[0][1], (entries[-1][1] or "no unit") if has_unit else None)


def _chosen_block(shape: HeightMap, lines: list[Line], notes: Notes) -> list[Line]:
    """The lines without the other blocks of rows. A header can name only a lone channel."""
    table = read_table(shape.file, shape.decimal, lines, Notes())
    blocks = _equal_blocks(table.line_numbers)
    name = channel_name([tidy(line) for line in table.header]) if len(blocks) == 1 else None
    chosen = choose_channel(shape, [Channel(index, name) for index in range(len(blocks))], notes)
    others = set(table.line_numbers) - set(blocks[chosen.index])
    return [line for line in lines if line[0] not in others]


def channel_name(header: list[str]) -> str | None:
    return next((value for key, value in header_entries(header) if _CHANNEL_KEY.match(key)), None)


def _headers(lines: list[Line]) -> dict[int, _Entries]:
    """If there are several channels, the header of each, by the index of its first line."""
    blocks: list[tuple[int, _Entries]] = []
    in_header = False
    for index, (_, line) in enumerate(lines):
        if _DATA.match(line):
            in_header = in_header and not re.search(r"\d", line)
        elif entries := header_entries([tidy(line)]):
            if not in_header:
                blocks.append((index, []))
            in_header = True
            blocks[-1][1].extend(entries)
    keys = [[key for key, _ in entries] for _, entries in blocks]
    later = [
        block
        for block, own in zip(blocks[1:], keys[1:], strict=True)
        if keys[0][-len(own) :] == own and _opens_a_channel(block[1])
    ]
    if not later:
        return {}
    # What precedes the first channel's own keys describes the whole file.
    first = blocks[0][1][-len(later[0][1]) :]
    # The same header again may only open a new page.
    return {} if all(entries == first for _, entries in later) else dict([(blocks[0][0], first), *later])


def _opens_a_channel(entries: _Entries) -> bool:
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
        raise KeyNeeded(
            f"{shape.file} seems to hold several channels: {len(blocks)} blocks of {len(blocks[0])} rows, "
            f"the second from line {blocks[1][0]}. Set channel to the number of the heights, from 0, or set "
            'layout = "matrix" if it is one scan'
        )
