"""Telling hpcch's own results from other files of the same name, which it must never replace.

A file is known by its content, so it may be copied and moved, and nothing need be kept beside it.
"""

import json
import os
import re
from contextlib import suppress
from pathlib import Path

from hpcch.errors import InputError

#: In the metadata of every picture and movie.
MARK = "Made by hpcch"
# Metadata lie within so many bytes of a file's start or its end.
_END_BYTES = 2**15
# Pictures had no mark before this format of run folders.
_FIRST_MARKED_FORMAT = 7
#: The names of the measurements, which enter themselves here.
MEASURED: set[str] = set()
#: The headers of the tables that list things, which do so too.
LISTED: set[str] = set()

_UNITS = rb"(,length_unit)?(,time_unit)?"
# How sweep.csv begins. Before `hpcch sweep`, analysis/compare_sweep.py wrote no more than this.
_SWEEP = (
    rb"run,[^\n]*,last_time,breakup_time,breakup_earliest,breakup_latest,drops,drop_spacing,drop_volume,"
    rb"contact_angle,warnings"
)
# Whole headers, so that a table to which a user has added a column is the user's.
_HEADERS = (
    rb"snapshot,time,phase,drop,volume(,center_[xyz])+,height,spans,mirrored" + _UNITS,
    rb"kind,phase,earliest,latest,drops_before,drops_after(,[xyz])*(,site)?(,effect)?" + _UNITS,
    rb"snapshot,time,grain,volume,size(,center_[xyz])+,boundary_area,neighbours,mirrored" + _UNITS,
    rb"time,quantity,value,error,status,coarse,middle,fine,coarse_short_steps(,[xyz])*" + _UNITS,
    rb"loop,x,y(,grain)?",
    _SWEEP,
)
_OTHER_STARTS = (
    rb'<!DOCTYPE html>\s+<html lang="en">.*?Report by hpcch [^<]*</p>',
    rb"hpcch {75}",  # STL
    rb"ply\nformat binary_little_endian 1.0\ncomment hpcch\n",
    rb'\{\s+"program": "hpcch",\s+"format": \d+,\s+"(case|varied)"',  # study.json and sweep.json
    rb'\{\s+"status": "\w+",\s+"mullins_coefficient"',  # fit.json
)
_STARTS = re.compile(b"|".join([*(header + rb"\n" for header in _HEADERS), *_OTHER_STARTS]), re.DOTALL)
_PICTURES = (".png", ".pdf", ".svg", ".gif", ".mp4")
# A PNG's chunk for 150 or 300 dots an inch.
_RESOLUTIONS = re.compile(rb"pHYs\0\0(\x17\x12|\x2e\x23)")


def require_own(*paths: Path, cure: str = "name another place (--out)") -> None:
    """Refuse, before anything is written, unless every path may be written."""
    for path in paths:
        if os.path.isdir(path):
            raise InputError(f"{path} is a folder; name a file")
        if not may_replace(path):
            raise InputError(
                f"{path} is in the way: hpcch did not make it, or cannot tell that it did. Move it or delete "
                f"it, or {cure}"
            )


def may_replace(path: Path) -> bool:
    """Whether nothing is there, or an empty file, or a result of hpcch's."""
    if not os.path.lexists(path):
        return True
    if (ends := _ends(path)) is None:
        return False
    if path.suffix.lower() in _PICTURES and (MARK.encode() in ends or _is_older_picture(path, ends)):
        return True
    return not ends or bool(_STARTS.match(ends)) or _is_measurements(ends) or _is_listing(ends)


def _is_listing(start: bytes) -> bool:
    return any(re.match(re.escape(header.encode()) + _UNITS + rb"\n", start) for header in LISTED)


def _is_measurements(start: bytes) -> bool:
    header = re.match(rb"snapshot,time(.*?)%b\n" % _UNITS, start)
    header = header or re.match(rb"%b,status,snapshot,time(.*?),error%b\n" % (_SWEEP, _UNITS), start)
    names = b"|".join(re.escape(name.encode()) for name in MEASURED)
    return bool(header and not re.sub(rb',(%b)_[^,"]*|,"(%b)_([^"]|"")*"' % (names, names), b"", header[1]))


def _ends(path: Path) -> bytes | None:
    """None if it is no file that can be read."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(_END_BYTES)
                file.seek(max(len(start), path.stat().st_size - _END_BYTES))
                return start + file.read()
    return None


def _is_older_picture(path: Path, ends: bytes) -> bool:
    """One with no mark is known by its maker, its resolution, its name and the results beside it."""
    if path.name == "movie.gif":
        return ends.startswith(b"GIF89a") and _holds_older_run(path.parent)
    if path.stem == "sweep" and b"Matplotlib" in ends:
        return bool(re.match(_SWEEP + rb"\n", _ends(path.with_suffix(".csv")) or b""))
    if b"Matplotlib" not in ends or (path.suffix == ".png" and not _RESOLUTIONS.search(ends)):
        return False
    if path.name == "final.png":
        return _holds_older_run(path.parent)
    if path.name == "fit.png":
        return bool(_STARTS.match(_ends(path.with_suffix(".json")) or b""))
    # `hpcch figures` always draws both of these.
    return path.name.endswith("-start.png") or all(
        any(MARK.encode() not in (_ends(other) or b"") for other in path.parent.glob(pattern))
        for pattern in (f"{kind}_{'[0-9]' * 5}{path.suffix}" for kind in ("thickness", "snapshot"))
    )


def _holds_older_run(folder: Path) -> bool:
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        record = json.loads((folder / "run.json").read_bytes())
        return bool(record.get("first_format", record["format"]) < _FIRST_MARKED_FORMAT)
    return False
