"""The text form of the ISO 25178-71 surface data format, whose line breaks say nothing of its shape."""

import math
from array import array
from pathlib import Path

import numpy as np

from hpcch.case.file_shapes import HeightMap
from hpcch.errors import InputError
from hpcch.readers.channels import require_no_channel
from hpcch.readers.scans.scan import Scan, without_missing
from hpcch.readers.scans.text.table import Line, parse_number

SDF_MAGIC = ("aISO", "aBCR")


def read_sdf_text(shape: HeightMap, lines: list[Line]) -> Scan:
    path = shape.file
    require_no_channel(shape)
    # A star closes the header, and another may close the data.
    stars = [index for index, (_, line) in enumerate(lines) if line.strip() == "*"] + [len(lines)] * 2
    entries = (line.partition("=") for _, line in lines[: stars[0]])
    header = {key.strip().lower(): value for key, _, value in entries}
    width, height = (int(_positive(path, header, key)) for key in ("NumPoints", "NumProfiles"))
    size = [width * _positive(path, header, "Xscale")]
    if height > 1:
        size.append(height * _positive(path, header, "Yscale"))
    values = array("d")
    for number, line in lines[stars[0] + 1 : stars[1]]:
        try:
            values.extend(map(_number, line.split()))
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}. Mend it, or export the file again") from None
    if not values or len(values) != width * height:
        cause = "it is truncated" if len(values) < width * height else "it may hold several scans"
        raise InputError(
            f"{path} has {len(values)} values, but its header gives {width} x {height}; {cause}. "
            "Export the heights again"
        )
    image = without_missing(np.frombuffer(values).reshape(height, width), shape.missing)
    # The case's `unit` speaks of the numbers as they stand in the file.
    if shape.unit is None:
        image = image * _positive(path, header, "Zscale")
    return Scan(image[::-1].T, shape.unit or "m", tuple(size), "m")


def _number(text: str) -> float:
    return parse_number(text, "," if "," in text else ".")


def _positive(path: Path, header: dict[str, str], key: str) -> float:
    try:
        value = _number(header.get(key.lower(), ""))
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise InputError(f"{path} has no positive {key} in its header. If it is truncated, export it again")
    return value
