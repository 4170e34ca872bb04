"""What the lines above a table of heights say of its size and units."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

from hpcch.case.file_shapes import HeightMap
from hpcch.case.units import METRES
from hpcch.readers.arrays import KeyNeeded
from hpcch.readers.lengths import length_unit
from hpcch.readers.scans.text.table import TextTable, parse_number

_WIDTH = re.compile("width|breite|largeur|ancho|anchura|larghezza|largura|breedte|ширина")
_HEIGHT = re.compile("height|höhe|hoehe|hauteur|alto|altura|altezza|hoogte|высота|高さ|高度")
_LENGTH = re.compile(r"(\d[\d.,]*(?:[eE][+-]?\d+)?) ?([^\d\s]\S*)?")
_VALUE_UNIT = r"(value|z|height|data)[ _-]?units?|units?|werteinheit(en)?"
_PITCH = re.compile(r"pixel[ _-]?(?:size|pitch|spacing)(?: ?[(\[](\S+)[)\]])?")
_FACTOR = re.compile(r"(?:height|z)[ _-]conversion[ _-]factor ?[(\[](?:->|to)? ?(\S+)[)\]]")
_STATES_SCALE = re.compile(
    r"scal(e|ing)|fa[ck]tor|facteur|multipl|calibr|(?<![a-z])unit(?!ed)|einheit|pixel ?size|spacing"
    r"|(?<![^\W\d_])([nμum]m|å|angstroms?|microns?|(nano|micro|milli)?met(er|re)s?)(?![^\W_])|[(\[]p?m[)\]]",
    re.IGNORECASE,
)
_SCALE_KEY = re.compile(r"scal|fa[ck]tor|facteur|multipl|calibr|unit|einheit|pixel|spacing|step|size|range")
_OF_HEIGHTS = re.compile(r"\b(z|heights?|values?|data|höhen?|topo\w*)\b")
_LABELLED = re.compile(r"(\D+?)[ :=]+([-+]?(?:\d*[.,])?\d+(?:[eE][-+]?\d+)?) ?([^\d\s]*)")
_Z = re.compile(r"(?<![^\W_])[zZ](?![^\W_A-Z])|[a-z]Z\b")
# "X-Achse", "pos_y", "XPos", "PosY"
_AXIS = re.compile(r"(?<![^\W_])[xyXY](?![^\W_A-W])|(?<=[a-z])[XY]\b")
_UNIT = re.compile(r"[^\d\s]{1,12}")
_RUSSIAN_UNITS = {"м": "m", "мм": "mm", "мкм": "μm", "нм": "nm"}
_CHINESE_UNITS = {"米": "m", "毫米": "mm", "微米": "μm", "纳米": "nm"}
_TRANSLATED_UNITS = _RUSSIAN_UNITS | _CHINESE_UNITS


@dataclass
class Header:
    size: tuple[float, ...] | None = None
    unit: str | None = None
    lateral_unit: str | None = None
    like_gwyddion: bool = False
    is_empty: bool = False
    # The side of a pixel, in metres.
    pitch: float | None = None
    # Turns the numbers into `unit`.
    factor: float = 1.0
    # The lines that gave none of the above.
    unused: list[str] = field(default_factory=list)


def tidy(line: str) -> str:
    """A header line without the quotes and separators that a spreadsheet adds, and with SI's symbols."""
    line = re.sub(r"[^\W\d_]+", lambda word: _TRANSLATED_UNITS.get(word[0], word[0]), line)
    line = re.sub(r'[";|\t]|(?<!\d),|,(?!\d)', " ", line)
    return " ".join(line.split()).lstrip("#%/ ")


def header_entries(lines: list[str]) -> list[tuple[str, str]]:
    """The key, in lower case, and the value of each line that has both."""
    matches = (re.fullmatch(r"([^:=：]+)[:=：](.*)", line) for line in lines)
    return [(match[1].strip().lower(), match[2].strip()) for match in matches if match]


def read_header(shape: HeightMap, lines: list[str], table: TextTable) -> Header:
    entries = header_entries(lines)
    header = Header(is_empty=not any(lines))
    lengths: dict[int, str] = {}
    used: set[tuple[str, str]] = set()
    for key, value in entries:
        if _WIDTH.fullmatch(key) or _HEIGHT.fullmatch(key):
            lengths[0 if _WIDTH.fullmatch(key) else 1] = value
        elif re.fullmatch(_VALUE_UNIT, key):
            header.unit = value or None
        elif re.fullmatch(r"(lateral|xy)[ _-]?units?|laterale einheit(en)?", key):
            header.lateral_unit = value or None
        elif (match := _PITCH.fullmatch(key)) and _is_length(text := f"{value} {match[1] or ''}".strip()):
            header.pitch = None if shape.size else _metres(shape.file, text, table.decimal)
        else:
            continue
        used.add((key, value))
    # Gwyddion translates the keys, but keeps their order: width, height, value units.
    for triple in zip(entries, entries[1:], entries[2:], strict=False):
        if any(re.search("pixel|step|spacing|offset", key) for key, _ in triple):
            continue
        width, height, unit = (value for _, value in triple)
        fits = all(_is_length(text) for text in (width, height)) and _UNIT.fullmatch(unit)
        if fits and (length_unit(unit) or lengths) and lengths.items() <= {(0, width), (1, height)}:
            lengths, header.unit = {0: width, 1: height}, header.unit or unit
            used.update(triple)
            break
    if not lengths and not header.lateral_unit and (units := _translated_units(entries)):
        header.lateral_unit, header.unit = units
        used.update(entries[-2:])
    if 0 not in lengths:
        # With no width, "Height" is no size. It may well be the values' unit.
        used = {entry for entry in used if not _HEIGHT.fullmatch(entry[0])}
    header.like_gwyddion = 0 in lengths or bool(header.lateral_unit)
    if 0 in lengths and not shape.size:
        sizes = [_metres(shape.file, lengths[axis], table.decimal) for axis in sorted(lengths)]
        header.size, header.lateral_unit = tuple(sizes), "m"
    for key, value in entries:
        if (match := _FACTOR.fullmatch(key)) and _is_length(text := f"{value} {match[1]}"):
            header.unit = None
            # The case's scale takes the factor's place. Its unit cannot, as the numbers are no lengths yet.
            if shape.scale is None:
                header.unit = shape.unit or "m"
                header.factor = _metres(shape.file, text, table.decimal) / METRES[header.unit]
                used.add((key, value))
    header.unused = [line for line in lines if line and not used.intersection(header_entries([line]))]
    return header


def scale_lines(shape: HeightMap, lines: list[str], counts: tuple[int, ...]) -> dict[str, bool]:
    """The lines that seem to state a scale or a unit, and whether it may be this map's own."""
    found = {}
    for line in lines:
        entry, factor = header_entries([line]), _may_be_factor(line, counts)
        if factor or _STATES_SCALE.search(line) or any(_is_length(v) or length_unit(v) for _, v in entry):
            units = {length_unit(word) for word in re.findall(r"[^\W\d_]+", line)} - {None}
            keyed = any(_SCALE_KEY.search(key) and (units or re.search(r"\d", value)) for key, value in entry)
            other_unit = bool(_OF_HEIGHTS.search(line.lower()) and units - {shape.unit})
            found[line] = keyed or other_unit or (factor and shape.scale is None)
    return found


def _may_be_factor(line: str, counts: tuple[int, ...]) -> bool:
    """In any language, a scale is a bare number, or a length per count, or has Z in its label."""
    if not (match := _LABELLED.fullmatch(line)) or float(match[2].replace(",", ".")) in (0, 1, *counts):
        return False
    # "Sample 7" is a title, and µm/s a speed.
    form = re.search(r"m/(?!s\b)", match[3]) if match[3] else re.search(r"[:=]|[.,]\d|\de", line)
    return bool(form or _Z.search(match[1]))


def column_titles(line: str, width: int) -> list[tuple[str, str, str | None]]:
    """The axis ("z" if it names neither x nor y), the text and the unit of each title."""
    splits = (list(filter(None, map(tidy, re.split(gap, line)))) for gap in (r"[;,|\t]", r"(?<=[)\]])", " "))
    found = []
    for title in next((split for split in splits if len(split) == width and not re.search("[:=]", line)), []):
        units = [*filter(length_unit, re.split(r"[\W_]", title)), *re.findall(r"[(\[](\S+)[)\]]", title)]
        found.append(((_AXIS.findall(title) or "z")[0].lower(), title, units[0] if units else None))
    return found


def title_units(line: str, width: int) -> list[str]:
    """One unit for each column, from titles in any language. What opens with the heights is prose."""
    words = re.findall(r"[^\W\d_]+", line)
    units = [word for word in words if length_unit(word)]
    if len(units) != width or re.search(r"[\d:=]", line):
        return []
    return [] if _OF_HEIGHTS.match(line.lower()) or _HEIGHT.fullmatch(words[0].lower()) else units


def _translated_units(entries: list[tuple[str, str]]) -> tuple[str, str] | None:
    """Above columns, Gwyddion's header ends with the lateral unit and then the values', in any language."""
    last = entries[-2:]
    if len(last) < 2 or not length_unit(last[0][1]) or not _UNIT.fullmatch(last[1][1]):
        return None
    # A header that names single axes is another program's, and may have another order.
    if any(re.search(r"\b[xy]\b", key) for key, _ in last) or re.search(r"\bz\b", last[0][0]):
        return None
    if re.fullmatch(_VALUE_UNIT, last[0][0]) or re.search("lat[eé]r|xy", last[1][0]):
        return None
    return last[0][1], last[1][1]


def _is_length(text: str) -> bool:
    match = _LENGTH.fullmatch(text)
    return bool(match and length_unit(match[2] or ""))


def _metres(path: Path, text: str, decimal: str | None) -> float:
    cure = "Mend the header, or give size = [width, height] in the case"
    match = _LENGTH.fullmatch(text)
    if not match or not (unit := length_unit(match[2] or "")):
        raise KeyNeeded(f"{path}: {text!r} in the header is not a length with a known unit. {cure}")
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", match[1]) and decimal != ",":
        raise KeyNeeded(f"{path}: the comma of {text!r} in the header may mark decimals or thousands. {cure}")
    try:
        length = parse_number(match[1], max(".,", key=match[1].rfind))
    except ValueError as error:
        raise KeyNeeded(f"{path}: in the header, {error}. {cure}") from None
    if not 0 < length < math.inf:
        raise KeyNeeded(f"{path}: the header gives the size {text!r}. {cure}")
    return length * METRES[unit]
