"""The units of length that files name, and lengths and lists in messages."""

from collections.abc import Iterable, Sequence

from hpcch.case.units import METRES, ascii_unit

_SPELLINGS = {
    **{unit: unit for unit in METRES},
    # µm after a trip through the wrong code page, and as ImageJ escapes it.
    **dict.fromkeys(("âum", "î1⁄4m", "\\u00b5m", "mum", "micron", "microns"), "um"),
    **dict.fromkeys(("å", "ångström", "angstroms"), "angstrom"),
    **{
        prefix + metre: unit
        for prefix, unit in (("", "m"), ("milli", "mm"), ("micro", "um"), ("nano", "nm"))
        for metre in ("metre", "meter", "metres", "meters")
    },
}


def length_unit(text: str) -> str | None:
    """The case's name for this unit, or None if it is not a length."""
    return _SPELLINGS.get(ascii_unit(text).lower().replace("μ", "u"))


def sides(lengths: Iterable[float], unit: str | None = None) -> str:
    """Such as "200 x 50 nm"."""
    return " x ".join(f"{length:.6g}" for length in lengths) + (f" {unit}" if unit else "")


def listed(items: Sequence[object], most: int) -> str:
    """Such as "4, 7 and 12 more"."""
    return ", ".join(map(str, items[:most])) + f" and {len(items) - most} more" * (len(items) > most)
