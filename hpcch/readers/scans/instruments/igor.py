"""A height map that is a plain Igor matrix. SurfaceTopography splits one that is not square into lines."""

import numpy as np

from hpcch.case.file_shapes import HeightMap
from hpcch.readers.arrays import optional_library, require_few_pixels
from hpcch.readers.channels import Channel, choose_channel
from hpcch.readers.notes import Notes
from hpcch.readers.scans.scan import Scan


def read_igor_matrix(shape: HeightMap, notes: Notes) -> Scan | None:
    """None unless the wave has two axes with one unit. Else its columns are channels of a profile."""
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
