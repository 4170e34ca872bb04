"""Height maps in Gwyddion's own format."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from hpcch.case.file_shapes import HeightMap
from hpcch.case.units import METRES
from hpcch.readers.arrays import Array, Flags, require_few_pixels
from hpcch.readers.channels import Channel, choose_channel
from hpcch.readers.lengths import length_unit
from hpcch.readers.notes import Notes
from hpcch.readers.scans.scan import Scan


def read_gwy(shape: HeightMap, reader: Any, notes: Notes) -> Scan:
    """`reader` is SurfaceTopography's. Its channels take amperes for ångströms, so its raw tree is used."""
    # Only a private attribute has the fields that are not lengths. The public tree has the rest.
    tree = getattr(reader, "_metadata", None) or {
        name: entry for channel in reader.channels for name, entry in channel.info["raw_metadata"].items()
    }
    keys = [f"/{channel.tags['index']}" for channel in reader.channels]
    # It lists only the fields with units of length. The rest come after, so that its numbers hold.
    fields = [name.removesuffix("/data") for name in tree if re.fullmatch(r"/\d+/data", name)]
    keys += [key for key in fields if key not in keys]
    channels = [_channel(index, tree, key) for index, key in enumerate(keys)]
    channel = choose_channel(shape, channels, notes)
    key = keys[channel.index]
    field = tree[f"{key}/data"]["GwyDataField"]
    values, unit = _values(shape.file, field), channel.unit
    vertical, lateral = length_unit(unit or ""), length_unit(channel.lateral_unit or "")
    if vertical and lateral:
        # As from every other instrument's file, the bare numbers are in the unit of x and y.
        values, unit = values * (METRES[vertical] / METRES[lateral]), channel.lateral_unit
    if mask := tree.get(f"{key}/mask"):
        _note_mask(shape, values, _values(shape.file, mask["GwyDataField"]) > 0.5, notes)
    # Without a unit, the size is mostly a stand-in, such as 1 or the count of pixels.
    size = (abs(field["xreal"]), abs(field["yreal"])) if channel.lateral_unit or shape.lateral_unit else None
    return Scan(values, unit, size, channel.lateral_unit)


def _channel(index: int, tree: dict[str, Any], key: str) -> Channel:
    field = tree[f"{key}/data"]["GwyDataField"]
    units = (field.get(axes, {}).get("GwySIUnit", {}) for axes in ("si_unit_z", "si_unit_xy"))
    unit, lateral_unit = (each.get("unitstr") or None for each in units)
    return Channel(index, tree.get(f"{key}/data/title"), unit, lateral_unit)


def _note_mask(shape: HeightMap, values: Array, mask: Flags, notes: Notes) -> None:
    """A mask mostly marks grains, or what levelling should skip, and the heights under it are good."""
    under = values[mask & np.isfinite(values)]
    if not under.size or shape.missing is not None:
        return
    kept = f"kept the heights of the {under.size} pixels under its mask"
    if np.ptp(under) == 0 and not np.any(values[~mask] == under[0]):
        notes.add("masked_dead_pixels", suggested=under[0]).warning(
            f"{kept}, but all have one value, as bad pixels do",
            f"To fill them from their neighbours, set missing = {under[0]:.9g}",
        )
    else:
        cure = "If they are bad, interpolate under the mask in Gwyddion"
        notes.add("masked_pixels", count=under.size).note(kept, cure)


def _values(path: Path, field: dict[str, Any]) -> Array:
    counts = field["yres"], field["xres"]
    require_few_pixels(path, counts)
    # The array's length comes first, in four bytes.
    image = np.fromfile(path, "<f8", counts[0] * counts[1], offset=field["data"]["offset"] + 4)
    return image.reshape(counts)[::-1].T
