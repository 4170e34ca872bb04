"""Height maps in the .sxm format of Nanonis controllers."""

import math
import re
from pathlib import Path

import numpy as np

from hpcch.case.file_shapes import HeightMap
from hpcch.readers.arrays import Array, first_bytes, reading, require_few_pixels, upright
from hpcch.readers.channels import Channel, choose_channel
from hpcch.readers.notes import Notes
from hpcch.readers.scans.dead_pixels import without_unscanned_lines
from hpcch.readers.scans.scan import Scan

NANONIS_MAGIC = b":NANONIS_VERSION:"
_HEADER_END = b"\x1a\x04"
_BACKWARD = " (backward)"


def read_nanonis(shape: HeightMap, notes: Notes) -> Scan:
    path = shape.file
    with reading(path, "a Nanonis scan"):
        header, end, _ = first_bytes(path, 2**22).partition(_HEADER_END)
        if not end:
            raise ValueError("it has no complete header")
        parts = re.split(r"^:(.+):\s*?$", header.decode("latin-1"), flags=re.MULTILINE)
        tags = {name: text.strip() for name, text in zip(parts[1::2], parts[2::2], strict=True)}
        width, height = (abs(float(side)) for side in tags["SCAN_RANGE"].split())
        columns, rows = map(int, tags["SCAN_PIXELS"].split())
        # The first version lists the lines first, unless square pixels say otherwise.
        if float(tags["NANONIS_VERSION"]) < 2 and not math.isclose(width * rows, height * columns):
            columns, rows = rows, columns
        require_few_pixels(path, (columns, rows))
        channels, start, length = _channels(tags), len(header) + len(end), 4 * columns * rows
        if min(columns, rows) < 1 or path.stat().st_size < start + length * len(channels):
            raise ValueError(f"it is too short for {len(channels)} images of {columns} x {rows} pixels")
        channel = choose_channel(shape, channels, notes)
        image = _numbers(path, start + length * channel.index, columns * rows, tags["SCANIT_TYPE"])
        # Pixels are stored in the order in which they were measured.
        down = 1 if tags["SCAN_DIR"].lower() == "down" else -1
        right = -1 if str(channel.name).endswith(_BACKWARD) else 1
    values = upright(image.reshape(rows, columns)[::down, ::right])
    return without_unscanned_lines(shape, Scan(values, channel.unit, (width, height), "m"), notes)


def _channels(tags: dict[str, str]) -> list[Channel]:
    # An image that was cut from a grid of spectra has no time, and one direction whatever it says.
    scanned = tags.get("ACQ_TIME") != "N/A" and not tags.get("SCAN_TIME", "").startswith("NaN")
    passes = {"both": ["", _BACKWARD] if scanned else [""], "forward": [""], "backward": [_BACKWARD]}
    channels: list[Channel] = []
    for line in tags["DATA_INFO"].splitlines()[1:]:
        _, name, unit, direction, *_ = line.strip().split("\t" if "\t" in line else None)
        for suffix in passes[direction.lower()]:
            channels.append(Channel(len(channels), name + suffix, unit or None, "m"))
    return channels


def _numbers(path: Path, offset: int, count: int, kind: str) -> Array:
    if not kind.startswith("FLOAT"):
        raise ValueError(f"its numbers are of the type {kind}")
    big = np.fromfile(path, ">f4", count, offset=offset)
    # Old files are big-endian though they say LSBFIRST. The wrong order scatters the exponents.
    orders = (big, big.view("<f4")) if "LSBFIRST" in kind else (big,)
    return min(orders, key=lambda numbers: float(np.frexp(numbers)[1].std())).astype(float)
