"""The size of a pixel and the depth of the banner, as electron microscopes record them."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcch.case.text import read_text
from hpcch.case.units import METRES
from hpcch.errors import InputError
from hpcch.readers.lengths import length_unit

_TESCAN_TAG, _HITACHI_TAG = 50431, 40092
_MOST_SIDE_BYTES = 2**20
_NUMBER = r"(\d+(?:[.,]\d*)?(?:[eE][+-]?\d+)?)"


@dataclass(frozen=True)
class Recorded:
    """`pitch` is in metres. The image had `columns`, and `rows` above a banner of `banner` rows, if known."""

    source: str
    pitch: tuple[float, float]
    columns: float | None = None
    rows: float | None = None
    banner: float | None = None

    @property
    def is_sound(self) -> bool:
        return all(0 < side < math.inf for side in self.pitch)


def from_tags(tiff: Any) -> Iterator[Recorded]:
    """Tags that lack a size, as those of a navigation camera do, are passed over."""
    tags, lacking = tiff.pages.first.tags, suppress(KeyError, IndexError, TypeError, ValueError)
    with lacking:
        scan, image = tiff.fei_metadata["Scan"], tiff.fei_metadata.get("Image", {})
        pitch = float(scan["PixelWidth"]), float(scan.get("PixelHeight", scan["PixelWidth"]))
        columns, rows = (float(image.get(f"Resolution{axis}") or 0) for axis in "XY")
        yield Recorded("its FEI tags", pitch, columns, rows)
    with lacking:
        yield _zeiss(tiff.sem_metadata or {}, tiff.pages.first.imagewidth)
    for code, encoding in ((_TESCAN_TAG, "latin-1"), (_HITACHI_TAG, "utf-16-le")):
        with lacking:
            value = tags[code].value
            text = value if isinstance(value, str) else bytes(value).decode(encoding, "replace")
            yield from _from_text(text, "tags")


def _zeiss(entries: dict[str, Any], columns: int) -> Recorded:
    """Its plain "Pixel Size" is that of a screen 1024 pixels wide, whatever the image's width."""
    stored = re.match(r"\d+", str(entries.get("dp_image_store", ("", ""))[1]))
    for key, pixels in (("ap_image_pixel_size", 1), ("ap_width", columns), ("ap_pixel_size", columns / 1024)):
        if len(entries.get(key, ())) == 3:
            side = _metres(*entries[key][1:]) / pixels
            break
    else:
        side = float(entries[""][3]) * 1024 / columns
    return Recorded("its Zeiss tags", (side, side), stored and float(stored[0]))


def from_side_files(path: Path) -> Iterator[Recorded]:
    """Hitachi and JEOL write a .txt file beside the image, and Tescan a .hdr file."""
    for name in (f"{path.stem}.txt", f"{path.stem}.TXT", f"{path.stem}-{path.suffix[1:]}.hdr"):
        with suppress(InputError, ValueError):  # It is absent, or something else.
            yield from _from_text(read_text(path.with_name(name), _MOST_SIDE_BYTES), f"file {name}")


def _from_text(text: str, place: str) -> Iterator[Recorded]:
    def numbers(pattern: str) -> list[float]:
        found = re.search(pattern.replace("#", _NUMBER) + r"[ \t]*(?:[\r\n\0]|$)", text)
        return [float(each.replace(",", ".")) for each in found.groups()] if found else []

    if x := numbers(r"PixelSizeX *= *#"):
        y, strip = numbers(r"PixelSizeY *= *#") or x, numbers(r"ImageStripSize *= *#") or [0]
        yield Recorded(f"its Tescan {place}", (x[0], y[0]), banner=strip[0])
    elif ("[SemImageFile]" in text or place == "tags") and (x := numbers(r"\bPixelSize *= *#")):
        columns = numbers(r"DataSize *= *# *x *#") or [0]
        yield Recorded(f"its Hitachi {place}", (1e-9 * x[0],) * 2, columns[0])
    elif marker := re.search(rf"\$SM_MICRON_MARKER +{_NUMBER} *(\w+)", text):
        bar, size = numbers(r"\$SM_MICRON_BAR +#"), numbers(r"\$CM_FULL_SIZE +# +#")
        if any(bar):
            side = _metres(float(marker[1].replace(",", ".")), marker[2]) / bar[0]
            yield Recorded(f"its JEOL {place}", (side, side), *size)


def _metres(length: float, unit: str) -> float:
    return float(length) * (1e-12 if unit == "pm" else METRES.get(length_unit(unit) or "", math.nan))
