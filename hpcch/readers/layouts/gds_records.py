"""A GDSII stream, checked and cut down to the records that draw something.

The library trusts its input: it crashes on a damaged file, and prints a line on each rank for every record
that it does not know.
"""

import gzip
import re
from collections.abc import Iterator
from pathlib import Path

from hpcch.case.text import require_file
from hpcch.errors import InputError

MOST_BYTES = 64 * 2**20

# A letter for each record that is kept. Those of a fixed size are known by length, kind and type of data.
_LETTERS = {
    bytes.fromhex(head): ord(letter)
    for letter, heads in {
        "U": "00140305",  # UNITS
        "Z": "00040400",  # ENDLIB
        "C": "0502",  # BGNSTR
        "D": "00040700",  # ENDSTR
        "B": "00040800 00042d00",  # BOUNDARY, BOX
        "P": "00040900",  # PATH
        "S": "00040a00",  # SREF
        "A": "00040b00",  # AREF
        "T": "00040c00 00041500",  # TEXT, NODE
        "E": "00041100",  # ENDEL
        "n": "0606",  # STRNAME
        "r": "1206",  # SNAME
        "l": "00060d02 00080d03",  # LAYER
        "d": "00060e02 00080e03 00062e02",  # DATATYPE, BOXTYPE
        "w": "00080f03 00062102 00083003 00083103",  # WIDTH, PATHTYPE, BGNEXTN, ENDEXTN
        "s": "00061a01",  # STRANS
        "m": "000c1b05 000c1c05",  # MAG, ANGLE
        "c": "00081302",  # COLROW
        "1": "000c1003",  # XY, with one point,
        "3": "001c1003",  # with three,
        "x": "1003",  # or with any number
    }.items()
    for head in heads.split()
}
_GRAMMAR = re.compile(rb"U(?:Cn(?:Bld?[13x]+E|Pl[dw]*[13x]+E|Sr[sm]*1E|Ar[sm]*c[sm]*3E)*+D)*+Z")
_KEPT_KINDS = {head[-2] for head in _LETTERS}
_LAST_STANDARD_KIND = 0x3B
# The library would give a path that states no width the width of the one before.
_NO_WIDTH = bytes.fromhex("00080f0300000000")
_ABSOLUTE = 0b110


def drawing_records(path: Path) -> bytes:
    """The file without labels, properties and flags, and with its names in UTF-8. Damage is a ValueError."""
    kept, letters, in_label = bytearray(), bytearray(), False
    for record in _records(path):
        letter = _LETTERS.get(record[:4]) or _LETTERS.get(record[2:4])
        if letter is None:
            _require_harmless(path, record)
        elif in_label or letter == ord("T"):
            in_label = letter != ord("E")
        else:
            letters.append(letter)
            kept += _mended(path, chr(letter), record) if letter in b"nrPscx" else record
    if not _GRAMMAR.fullmatch(letters):
        raise ValueError("its records are out of order")
    return bytes(kept)


def _records(path: Path) -> Iterator[bytes]:
    """Up to ENDLIB. What follows that is padding."""
    raw, start = _unpacked(path), 0
    if raw.startswith(b"%SEMI-OASIS"):
        raise InputError(f"{path} is an OASIS layout. Save it as GDSII in your layout editor")
    if not raw.startswith(b"\x00\x06\x00\x02"):
        raise ValueError("it does not begin as one does")
    while start + 4 <= len(raw):
        end = start + (raw[start] << 8 | raw[start + 1])
        if end < start + 4 or end > len(raw):
            break
        yield raw[start:end]
        if raw[start + 2] == 0x04:
            return
        start = end
    raise ValueError(f"its records break off at byte {start:,}")


def _unpacked(path: Path) -> bytes:
    require_file(path, MOST_BYTES)
    raw = path.read_bytes()
    if raw.startswith(b"\x1f\x8b"):
        with gzip.open(path) as stream:
            raw = stream.read(MOST_BYTES + 1)
        if len(raw) > MOST_BYTES:
            raise InputError(
                f"{path} unpacks to more than the limit of {MOST_BYTES // 2**20} MiB. Save only the cell and "
                "the layer that you need"
            )
    return raw


def _require_harmless(path: Path, record: bytes) -> None:
    if record[2] in _KEPT_KINDS:
        raise ValueError(f"a record of kind {record[2]:#04x} is malformed")
    if record[2] > _LAST_STANDARD_KIND:
        raise InputError(
            f"{path} has a record of kind {record[2]:#04x}, which is not standard GDSII. Export it again, "
            "with any circles and curves turned into polygons"
        )


def _mended(path: Path, letter: str, record: bytes) -> bytes:
    content = record[4:]
    if letter in "nr":
        try:
            name = content.rstrip(b"\0").decode().encode()
        except UnicodeDecodeError:
            name = content.rstrip(b"\0").decode("latin-1").encode()
        name += b"\0" * (2 - len(name) % 2)
        return (4 + len(name)).to_bytes(2) + record[2:4] + name
    if letter == "s" and content[1] & _ABSOLUTE:
        raise InputError(
            f"{path} places a cell with an absolute angle or magnification, which programs read in "
            "different ways. Flatten the layout in your layout editor"
        )
    if letter == "c" and b"\0\0" in (content[:2], content[2:]):
        raise ValueError("an array has no rows or no columns")
    if letter == "x" and (not content or len(content) % 8):
        raise ValueError("a list of points is malformed")
    return record + _NO_WIDTH if letter == "P" else record
