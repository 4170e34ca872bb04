"""Which of a TIFF file's axes are slices, and which are channels or colours.

Axes go by tifffile's letters: Y and X, Z, C for channels, S for a pixel's samples, T for frames.
"""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcch.errors import InputError
from hpcch.readers.arrays import coloured

# An instrument may well record this many channels. More, with no names or colours, are mislabelled slices.
MOST_CHANNELS = 7
_GREY_OR_PALETTE = (0, 1, 3)


def grey_images(path: Path, values: NDArray[Any], axes: str, page: Any) -> tuple[NDArray[Any], str]:
    """The values with Y and X last, and the axes before those. Colour is refused, and opacity dropped."""
    if "S" in axes:
        samples = np.moveaxis(values, axes.index("S"), -1)
        is_colour = page.photometric not in _GREY_OR_PALETTE
        has_opacity = samples.shape[-1] == 2 and any(page.extrasamples)
        differ = is_colour and any(np.any(part[..., :2] != part[..., 1:3]) for part in samples)
        # tifffile saves a bare stack of three or four slices as planes of colour.
        if differ and not (axes == "SYX" and page.is_shaped):
            raise coloured(path)
        if has_opacity or (is_colour and not differ):
            values, axes = samples[..., 0], axes.replace("S", "")
    if "Y" in axes and "X" in axes:
        values = np.moveaxis(values, [axes.index("Y"), axes.index("X")], [-2, -1])
        axes = axes.replace("Y", "").replace("X", "") + "YX"
    others = [(axis, count) for axis, count in zip(axes[:-2], values.shape, strict=False) if count > 1]
    shape = [count for _, count in others] + list(values.shape[-2:])
    return values.reshape(shape), "".join(axis for axis, _ in others).replace("S", "C")


def channel_to_take(
    path: Path, count: int, wanted: int | str | None, may_be_slices: bool, described: bool
) -> int | None:
    """None if the channels are slices. `described` says that the file gives them names or colours."""
    if isinstance(wanted, int) and wanted < count:
        return wanted
    if may_be_slices and (wanted == "slices" or (wanted is None and count > MOST_CHANNELS and not described)):
        return None
    raise InputError(
        f"{path} has several channels within one image. Choose one with channel = 0 to {count - 1}"
        + ', or give channel = "slices" if they are the slices of a stack' * may_be_slices
    )
