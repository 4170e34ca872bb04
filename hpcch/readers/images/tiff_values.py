"""What a TIFF file's stored numbers stand for: ImageJ's and GDAL's calibrations, and palettes."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from hpcch.readers.arrays import Array, KeyNeeded, coloured

WHITE_IS_ZERO, PALETTE = 0, 3
GDAL_METADATA, _GDAL_NO_DATA = 42112, 42113
_NO_FUNCTION, _OPTICAL_DENSITY = 20, 21
# ImageJ's calibration functions, by their number `cf`.
_FUNCTIONS: dict[int, Callable[..., Array]] = {
    0: lambda x, a, b: a + b * x,
    1: lambda x, a, b, c: a + x * (b + x * c),
    2: lambda x, a, b, c, d: a + x * (b + x * (c + x * d)),
    3: lambda x, a, b, c, d, e: a + x * (b + x * (c + x * (d + x * e))),
    4: lambda x, a, b: a * np.exp(b * x),
    5: lambda x, a, b: a * x**b,
    6: lambda x, a, b: a * np.log(b * x),
    7: lambda x, a, b, c, d: d + (a - d) / (1 + (x / c) ** b),
    8: lambda x, a, b, c, d: np.where(x > a, b * (x - a) ** c * np.exp((a - x) / d), 0),
    9: lambda x, a, b, c: a + b * np.log(x - c),
    10: lambda x, a, b, c, d: np.where((a <= x) & (x < d), c * ((x - a) / (d - x)) ** (1 / b), 0),
    11: lambda x, a, b, c: a * np.exp(-b * x) + c,
    12: lambda x, a, b, c, d: a + (b - a) * np.exp(-(((x - c) / d) ** 2) / 2),
    13: lambda x, a, b, c: a * (1 - np.exp(-b * x)) + c,
}


@dataclass(frozen=True)
class Conversion:
    """From stored numbers to values. `name` is for messages, as in "the file has ..."."""

    name: str = ""
    function: Callable[[Array], Array] | None = None
    unit: str | None = None
    # The value of one count, if all counts are equal.
    gain: float | None = None
    no_data: float | None = None
    # Whether programs disagree on applying it.
    disputed: bool = False

    def __call__(self, stored: NDArray[Any]) -> NDArray[Any]:
        """NaN where there is no value."""
        if self.function is None and self.no_data is None:
            return stored
        with np.errstate(all="ignore"):
            values = stored.astype(float) if self.function is None else self.function(stored.astype(float))
            known = np.isfinite(values)
            if self.no_data is not None:
                # The mark is text, which may hold fewer digits than a float.
                slack = 5e-6 * abs(self.no_data) * (stored.dtype.kind == "f")
                known &= np.abs(stored.astype(float) - self.no_data) > slack
        return np.where(known, values, np.nan)


def calibration(path: Path, page: Any, band: int = 0) -> Conversion:
    """The calibration that this page states, which may be none."""
    found = _imagej(path, page) or _gdal(page, band)
    mark = float(str(page.tags.valueof(_GDAL_NO_DATA) or "nan").replace(",", "."))
    return Conversion(**found, no_data=mark if math.isfinite(mark) else None)


def imagej_entries(page: Any) -> dict[str, str]:
    """ImageJ's description, which spells other letters than ASCII's as Java does."""
    text = re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), page.imagej_description or "")
    return {key.strip(): value.strip() for key, value in re.findall(r"(.+?)=(.*)", text)}


def _imagej(path: Path, page: Any) -> dict[str, Any]:
    entries = imagej_entries(page)
    unit = entries.get("vunit", "")
    found: dict[str, Any] = {"unit": unit} if unit.lower() not in ("", "gray value") else {}
    number = int(float(entries.get("cf", _NO_FUNCTION)))
    if number == _NO_FUNCTION:
        return found
    given = [float(entries[f"c{n}"]) for n in range(5) if f"c{n}" in entries]
    formula = _FUNCTIONS.get(number)
    if number == _OPTICAL_DENSITY and page.dtype == "u1":
        formula, given = _optical_density, [float(page.photometric == WHITE_IS_ZERO)]
    needed = formula.__code__.co_argcount - 1 if formula else 0
    if formula is None or len(given) < needed:
        raise KeyNeeded(
            f"{path} has a calibration of its values that is unknown or incomplete (ImageJ's cf={number}). "
            'Convert it to 32 bits in ImageJ, or give values = "stored" to take its bare numbers'
        )
    # ImageJ holds signed numbers shifted, and its function starts from those.
    shift = 2**15 * (page.dtype.kind == "i" and page.dtype.itemsize == 2)
    lowest = 0 if entries.get("zeroclip") == "true" else -math.inf
    return found | {
        "name": "ImageJ's calibration",
        "function": lambda stored: np.maximum(formula(stored + shift, *given[:needed]), lowest),
        "gain": given[1] if number == 0 else None,
        # ImageJ writes no such files, and would ignore or shift what another writer meant.
        "disputed": "vunit" not in entries or page.dtype.itemsize > 2 or (shift > 0 and given != [-shift, 1]),
    }


def _optical_density(stored: Array, inverted: float) -> Array:
    return np.log10(255 / np.maximum(255 - stored if inverted else stored, 0.5))


def _gdal(page: Any, band: int) -> dict[str, Any]:
    items = ElementTree.fromstring(page.tags.valueof(GDAL_METADATA) or "<none/>").iter("Item")
    roles = {i.get("role", "").lower(): i.text for i in items if i.get("sample", "0") == str(band)}
    gain, offset = float(roles.get("scale") or 1), float(roles.get("offset") or 0)
    found: dict[str, Any] = {"unit": roles.get("unittype")}
    if (gain, offset) != (1, 0):
        found |= {"name": "GDAL's scale and offset", "function": lambda x: gain * x + offset, "gain": gain}
    return found


def grey_levels(path: Path, page: Any, stored: NDArray[Any]) -> Conversion:
    """How light the stored numbers are shown. A picture editor gives that, and ImageJ the numbers."""
    if page.photometric == WHITE_IS_ZERO:
        white = {"f": 0, "i": -1}.get(stored.dtype.kind, 2**page.bitspersample - 1)
        return Conversion("grey levels that run from white to black", lambda x: white - x, disputed=True)
    if page.photometric != PALETTE:
        return Conversion()
    used = np.unique(np.concatenate([np.unique(part) for part in stored])).astype(int)
    # A palette should have 16 bits, but some have 8.
    colours = page.colormap >> 8 if page.colormap.max() > 255 else page.colormap
    is_grey = (colours[:, used] == colours[0, used]).all()
    if is_grey and (colours[0, used] == used).all():
        return Conversion()

    def grey(indices: Array) -> Array:
        if not is_grey:
            raise coloured(path)
        return colours[0, indices.astype(int)].astype(float)

    return Conversion("a palette" if is_grey else "a palette of colours", grey, disputed=True)
