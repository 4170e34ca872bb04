"""The height of a Bruker Nanoscope frame, whose header gives a square even where it is none."""

import math
import re
from pathlib import Path

from hpcch.case.file_shapes import HeightMap
from hpcch.errors import InputError
from hpcch.readers.lengths import sides

Section = dict[str, str]


def frame_height(shape: HeightMap, image: Section, size: tuple[float, ...], unit: str | None) -> float:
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
    raise InputError(
        f"{shape.file} is ambiguous: its header makes the scan {sides([width, by_image], unit)} or "
        f"{sides([width, by_plan], unit)}. Give size = [width, height]"
    )


def _scan_list(path: Path) -> Section:
    with path.open("rb") as file:
        header = file.read(2**20).decode("latin-1").lower().partition("\\*file list end")[0]
    found = re.search(r"\\\*(?:ciao scan|afm|stm|nc afm) list(.*?)(?:\\\*|$)", header, re.DOTALL)
    return dict(re.findall(r"\\([^:\n]+): *([^\r\n]*?) *\r?\n", found[1])) if found else {}


def _aspect(section: Section) -> float:
    """Width over height, from "4:1" or "1.33333"."""
    wide, _, high = section.get("aspect ratio", "").partition(":")
    return (float(wide or 1) or 1) / (float(high or 1) or 1)
