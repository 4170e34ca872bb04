"""Height maps in Gwyddion's simple field format, and in the formats of instruments."""

import math
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from hpcch.case.file_shapes import HeightMap
from hpcch.errors import InputError
from hpcch.readers.arrays import Array, damaged, optional_library, reading, require_few_pixels
from hpcch.readers.channels import Channel, choose_channel, warn_of_signal
from hpcch.readers.gwy import read_gwy
from hpcch.readers.notes import Notes
from hpcch.readers.scan import Scan

GSF_MAGIC = b"Gwyddion Simple Field 1.0\n"


def read_gsf(shape: HeightMap, notes: Notes) -> Scan:
    path = shape.file
    with reading(path, "a .gsf file"), path.open("rb") as file:
        header, end, _ = file.read(2**20).partition(b"\0")
        if not header.startswith(GSF_MAGIC) or not end:
            raise ValueError("it has no complete header")
        entries = (line.partition("=") for line in header.decode(errors="replace").split("\n"))
        keys = {key.strip(): value.strip() for key, _, value in entries}
        counts = int(keys["YRes"]), int(keys["XRes"])
        require_few_pixels(path, counts)
        start = len(header) + 4 - len(header) % 4
        if min(counts) < 1 or path.stat().st_size != start + 4 * math.prod(counts):
            raise ValueError(f"its length does not fit {counts[1]} x {counts[0]} pixels")
        file.seek(start)
        image = np.fromfile(file, "<f4").reshape(counts)
        size = tuple(float(keys[key]) for key in ("XReal", "YReal") if key in keys)
    channel = Channel(0, keys.get("Title"), keys.get("ZUnits") or None)
    # Values that are not lengths are refused later, unless the case converts them with unit or scale.
    if shape.channel is not None or (channel.in_lengths and not channel.may_be_heights):
        choose_channel(shape, [channel], notes)
    warn_of_signal(shape, channel, notes)
    return Scan(image[::-1].T.astype(float), channel.unit, size or None, keys.get("XYUnits"))


def _surface_topography(path: Path) -> ModuleType:
    """The library starts MPI if it finds mpi4py, but every rank reads the file on its own."""
    present = sys.modules.pop("mpi4py", None)
    sys.modules["mpi4py"] = None  # type: ignore[assignment]
    try:
        return optional_library("SurfaceTopography", path)
    finally:
        del sys.modules["mpi4py"]
        if present is not None:
            sys.modules["mpi4py"] = present


def read_vendor_scan(shape: HeightMap, notes: Notes) -> Scan:
    path = shape.file
    with reading(path, "a scan that SurfaceTopography knows"):
        library = _surface_topography(path)
        try:
            reader = library.open_topography(str(path))
        except library.Exceptions.CannotDetectFileFormat:
            # Its message lists the complaint of each of forty readers.
            raise damaged(path, "a height map in a known format", "no reader accepts it") from None
        if reader.format() == "gwy":
            return read_gwy(shape, reader, notes)
        # Of equally likely channels, the reader's default is taken.
        offered = sorted(reader.channels, key=lambda channel: channel.index != reader.default_channel.index)
        chosen = choose_channel(shape, [_described(channel) for channel in offered], notes)
        channel = next(channel for channel in offered if channel.index == chosen.index)
        require_few_pixels(path, tuple(channel.nb_grid_pts))
        size = channel.physical_sizes
        unknown = {"physical_sizes": (1.0,) * channel.dim} if size is None else {}
        topography = reader.topography(channel_index=channel.index, **unknown)
        if not topography.is_uniform:
            raise InputError(f"{path} is not evenly sampled; export it as x z columns")
        values: Array = np.ma.filled(np.ma.asarray(topography.heights(), float), np.nan)
    size = None if size is None else tuple(map(float, topography.physical_sizes))
    # The library's second index runs down the instrument's image.
    units = (topography.unit,) * 2 if chosen.in_lengths else (chosen.unit, chosen.lateral_unit)
    return Scan(values.reshape(len(values), -1)[:, ::-1], units[0], size, units[1])


def _described(channel: Any) -> Channel:
    if isinstance(channel.unit, tuple):
        # The library's mark for values that it cannot scale to lengths.
        return Channel(channel.index, channel.name, "counts", channel.unit[0])
    return Channel(channel.index, channel.name, getattr(channel, "data_unit", channel.unit), channel.unit)
