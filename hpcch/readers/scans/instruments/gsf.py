"""Height maps in Gwyddion's simple field format."""

import math

import numpy as np

from hpcch.case.file_shapes import HeightMap
from hpcch.readers.arrays import first_bytes, reading, require_few_pixels, upright
from hpcch.readers.channels import Channel, choose_channel, warn_of_signal
from hpcch.readers.notes import Notes
from hpcch.readers.scans.scan import Scan

GSF_MAGIC = b"Gwyddion Simple Field 1.0\n"


def read_gsf(shape: HeightMap, notes: Notes) -> Scan:
    path = shape.file
    with reading(path, "a .gsf file"):
        header, end, _ = first_bytes(path, 2**20).partition(b"\0")
        if not header.startswith(GSF_MAGIC) or not end:
            raise ValueError("it has no complete header")
        entries = (line.partition("=") for line in header.decode(errors="replace").split("\n"))
        keys = {key.strip(): value.strip() for key, _, value in entries}
        counts = int(keys["YRes"]), int(keys["XRes"])
        require_few_pixels(path, counts)
        start = len(header) + 4 - len(header) % 4
        if min(counts) < 1 or path.stat().st_size != start + 4 * math.prod(counts):
            raise ValueError(f"its length does not fit {counts[1]} x {counts[0]} pixels")
        image = np.fromfile(path, "<f4", offset=start).reshape(counts)
        size = tuple(float(keys[key]) for key in ("XReal", "YReal") if key in keys)
    channel = Channel(0, keys.get("Title"), keys.get("ZUnits") or None)
    # Values that are not lengths are refused later, unless the case converts them with unit or scale.
    if shape.channel is not None or (channel.in_lengths and not channel.may_be_heights):
        choose_channel(shape, [channel], notes)
    warn_of_signal(shape, channel, notes)
    return Scan(upright(image).astype(float), channel.unit, size or None, keys.get("XYUnits"))
