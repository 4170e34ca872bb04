"""Height maps in Gwyddion's own format."""

from pathlib import Path
from typing import Any

import numpy as np

from hpcch.case.file_shapes import HeightMap
from hpcch.case.units import METRES
from hpcch.geometry.files.arrays import require_few_pixels
from hpcch.geometry.files.channels import Channel, choose_channel
from hpcch.geometry.files.lengths import length_unit
from hpcch.geometry.files.loaded import Array
from hpcch.geometry.files.scan import Scan


def read_gwy(shape: HeightMap, reader: Any, notes: list[str]) -> Scan:
    """`reader` is SurfaceTopography's. Its channels take amperes for ångströms, so its raw tree is used."""
    tree = reader._metadata
    keys = [f"/{channel.tags['index']}" for channel in reader.channels]
    channels = [_channel(index, tree, key) for index, key in enumerate(keys)]
    channel = choose_channel(shape, channels, notes)
    key = keys[channel.index]
    field = tree[f"{key}/data"]["GwyDataField"]
    values, unit = _values(shape.file, field), channel.unit
    if mask := tree.get(f"{key}/mask"):
        values[_values(shape.file, mask["GwyDataField"]) > 0.5] = np.nan
    vertical, lateral = length_unit(unit or ""), length_unit(channel.lateral_unit or "")
    if vertical and lateral:
        # As from every other instrument's file, the bare numbers are in the unit of x and y.
        values, unit = values * (METRES[vertical] / METRES[lateral]), channel.lateral_unit
    size = (abs(field["xreal"]), abs(field["yreal"]))
    return Scan(values, unit, size, channel.lateral_unit)


def _channel(index: int, tree: dict[str, Any], key: str) -> Channel:
    field = tree[f"{key}/data"]["GwyDataField"]
    unit, lateral_unit = (
        field.get(axes, {}).get("GwySIUnit", {}).get("unitstr") or None
        for axes in ("si_unit_z", "si_unit_xy")
    )
    return Channel(index, tree.get(f"{key}/data/title"), unit, lateral_unit)


def _values(path: Path, field: dict[str, Any]) -> Array:
    counts = field["yres"], field["xres"]
    require_few_pixels(path, counts)
    # The array's length comes first, in four bytes.
    image = np.fromfile(path, "<f8", counts[0] * counts[1], offset=field["data"]["offset"] + 4)
    return image.reshape(counts)[::-1].T
