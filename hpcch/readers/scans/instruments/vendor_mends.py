"""Where SurfaceTopography reads a format otherwise than Gwyddion or the format's other readers do."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcch.case.file_shapes import HeightMap
from hpcch.readers.arrays import KeyNeeded, first_bytes, optional_library, require_few_pixels
from hpcch.readers.channels import Channel, choose_channel
from hpcch.readers.lengths import sides
from hpcch.readers.notes import Notes
from hpcch.readers.scans.scan import Scan


def read_igor_matrix(shape: HeightMap, notes: Notes) -> Scan | None:
    """A plain Igor matrix, which the library splits into lines if it is not square.

    None unless the wave has two axes with one unit. Else its columns are channels of a profile.
    """
    wave = optional_library("igor2.binarywave", shape.file).load(str(shape.file))["wave"]
    header, values = wave["wave_header"], np.asarray(wave["wData"], float)
    unit, x_unit, y_unit = (
        letters.tobytes().partition(b"\0")[0].decode("latin-1") or None
        for letters in (header["dataUnits"], *header["dimUnits"][:2])
    )
    if values.ndim != 2 or x_unit != y_unit or any(wave["labels"][1][1:]):
        return None
    require_few_pixels(shape.file, values.shape)
    choose_channel(shape, [Channel(0, None, unit, x_unit)], notes)
    steps = header["sfA"][:2]
    # Igor's y runs up. Without a unit, its steps are mostly the stand-in 1.
    size = tuple(map(float, np.abs(steps) * values.shape)) if x_unit or shape.lateral_unit else None
    return Scan(np.flip(values, tuple(np.flatnonzero(steps < 0))), unit, size, x_unit)


def _bruker(shape: HeightMap, scan: Scan, header: Any) -> Scan:
    """Nanoscope's header gives a square even where the frame is none."""
    # Other counts mean that the library found the image's header wrong, and has scaled the size.
    if not scan.size or scan.values.shape != (int(header["samps/line"]), int(header["number of lines"])):
        return scan
    return replace(scan, size=(scan.size[0], _frame_height(shape, header, scan.size, scan.lateral_unit)))


def _frame_height(shape: HeightMap, image: Any, size: tuple[float, ...], unit: str | None) -> float:
    """`image` is the channel's part of the header, and `size` what SurfaceTopography makes of it."""
    plan, (width, height) = _scan_list(shape.file), size
    columns, rows = int(image["samps/line"]), int(image["number of lines"])
    # An image that was cut out afterwards has other columns too, and the plan says nothing of it.
    planned = int(plan.get("lines", rows)) if plan.get("samps/line") == str(columns) else rows
    share = min(rows / planned, 1)
    if "slow axis size" in plan:
        # The library allows for an early stop only where the image's ratio shows it.
        return height * (share if _aspect(image) == 1 else 1)
    by_image = width / _aspect(image) if _aspect(image) != 1 else height
    by_plan = share * (height if height != width else width / _aspect(plan))
    square = width * rows / columns
    # The ratios are rounded.
    if any(math.isclose(square, side, rel_tol=0.005) for side in (by_image, by_plan, by_image * share)):
        return square
    if shape.size or math.isclose(by_image, by_plan, rel_tol=0.005):
        return by_plan
    raise KeyNeeded(
        f"{shape.file} is ambiguous: its header makes the scan {sides([width, by_image], unit)} or "
        f"{sides([width, by_plan], unit)}. Give size = [width, height]"
    )


def _scan_list(path: Path) -> dict[str, str]:
    header = first_bytes(path, 2**20).decode("latin-1").lower().partition("\\*file list end")[0]
    found = re.search(r"\\\*(?:ciao scan|afm|stm|nc afm) list(.*?)(?:\\\*|$)", header, re.DOTALL)
    return dict(re.findall(r"\\([^:\n]+): *([^\r\n]*?) *\r?\n", found[1])) if found else {}


def _aspect(section: dict[str, str]) -> float:
    """Width over height, from "4:1" or "1.33333"."""
    wide, _, high = section.get("aspect ratio", "").partition(":")
    return (float(wide or 1) or 1) / (float(high or 1) or 1)


def _jpk(shape: HeightMap, scan: Scan, header: Any) -> Scan:
    """The size is that of the planned grid, of which an image may hold only the first lines."""
    rows = scan.values.shape[1]
    if not scan.size or header.get("ScanWidth") != len(scan.values):
        return scan
    return replace(scan, size=(scan.size[0], scan.size[1] * rows / max(rows, header.get("ScanLength", 0))))


def _nanofocus(shape: HeightMap, scan: Scan, header: Any) -> Scan:
    """The pixel's sides are in nm, which the library takes for mm."""
    columns, rows = scan.values.shape
    return replace(scan, size=(columns * header["dx_mm"] / 1000, rows * header["dy_mm"] / 1000))


def _wyko_text(shape: HeightMap, scan: Scan, header: Any) -> Scan:
    """Each line of the text is a column of the image, from the bottom up."""
    if header.get("format_flavor") != "wyko":
        return scan
    return replace(scan, values=scan.values[:, ::-1].T, size=scan.size and scan.size[::-1])


# By the library's name for the format. Each is given the channel's raw metadata.
MENDS = {"di": _bruker, "jpk": _jpk, "nms": _nanofocus, "asc": _wyko_text}
