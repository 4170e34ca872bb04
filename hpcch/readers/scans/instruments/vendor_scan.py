"""Height maps in the instruments' formats that SurfaceTopography reads."""

import io
import re
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from hpcch.case.file_shapes import HeightMap
from hpcch.errors import InputError
from hpcch.readers.arrays import Array, damaged, first_bytes, optional_library, require_few_pixels
from hpcch.readers.channels import Channel, choose_channel, unclear_channel
from hpcch.readers.notes import Notes
from hpcch.readers.scans.dead_pixels import without_unscanned_lines
from hpcch.readers.scans.instruments.gwy import read_gwy
from hpcch.readers.scans.instruments.vendor_mends import MENDS, read_igor_matrix
from hpcch.readers.scans.scan import Scan
from hpcch.readers.scans.unread_formats import CONTAINERS, not_read

SPIP_TEXT_MAGIC = b"# File Format = ASCII"
WYKO_TEXT_MAGIC = b"Wyko ASCII Data File Format 0"
# These have no mark of their own, so their readers take nearly any bytes. Only the suffix tells them.
_UNMARKED = ("nms", "hgt")
# hpcch reads these itself, but for SPIP's and Wyko's text.
_GENERAL = ("asc", "xyz", "mat", "h5", "npy", "npz")
# Their y rises with the row. By its coordinates that is up the image, but most programs draw it downwards.
_EITHER_WAY_UP = ("x3p", "nc")
_PROBES = ("bcr", "di", "ezd", "ibw", "jpk", "mdt", "mi", "ps", "wsxm")
# The library calls a variant that it does not know corrupt too, so only its words tell the two apart.
_CUT_SHORT = re.compile(
    r"truncat|damaged|\bended\b|end of (the )?file|too (small|short)|not large enough|CRC"
)


def read_vendor_scan(shape: HeightMap, notes: Notes) -> Scan:
    path = shape.file
    library = _surface_topography(path)
    likely, possible = _readers_for(library, path)
    complaints = []
    for kind in likely + possible:
        reader = None
        try:
            reader = library.open_topography(_source(path), kind.format())
            return _read(shape, reader, notes)
        except InputError:
            raise
        except Exception as error:
            complaint = _complaint(path, kind.name(), str(error) or type(error).__name__)
            if reader is not None:
                raise complaint from None
            complaints.append(complaint)
    if container := CONTAINERS.get(path.suffix.lower()):
        raise not_read(path, *container)
    raise complaints[0] if likely else not_read(path, "no reader knows its suffix or its first bytes")


def _surface_topography(path: Path) -> ModuleType:
    """The library starts MPI if it finds mpi4py, but every rank reads the file on its own."""
    present = sys.modules.pop("mpi4py", None)
    sys.modules["mpi4py"] = None  # type: ignore[assignment]
    try:
        return optional_library("SurfaceTopography", path)
    finally:
        del sys.modules["mpi4py"]
        if present is not None:
            sys.modules["mpi4py"] = present


def _readers_for(library: ModuleType, path: Path) -> tuple[list[Any], list[Any]]:
    """Those that the file's mark or suffix points to, and those that will check it for themselves."""
    head = first_bytes(path, 512)
    if head.startswith((SPIP_TEXT_MAGIC, WYKO_TEXT_MAGIC)):
        return [library.IO.AscReader], []
    suffix, match = re.sub(r"^\d{3}$", "001", path.suffix[1:].lower()), library.IO.MagicMatch
    readers = [kind for kind in library.IO.readers if kind.format() not in _GENERAL]
    marked = [kind for kind in readers if kind.can_read(head) == match.YES]
    # Many programs write .dat files.
    named = [kind for kind in readers if suffix in kind.file_extensions() and suffix != "dat"]
    possible = [kind for kind in readers if kind.can_read(head) != match.NO]
    likely = list(dict.fromkeys(marked + named))
    return likely, [kind for kind in possible if kind not in likely and kind.format() not in _UNMARKED]


def _source(path: Path) -> Any:
    """The file's name, or its bytes in a form that the library takes."""
    with path.open("rb") as file:
        start = file.read(8)
        # The surface data format had another mark before ISO took it up, and the same layout.
        if start == b"bBCR-1.0":
            return io.BytesIO(b"bISO-1.0" + file.read())
        # The library runs past the mark of Nanosurf's data if a blank line comes before it.
        if start == b"[DataSet":
            header, mark, data = file.read().partition(b"\r\n#!")
            return io.BytesIO(start + re.sub(rb"(\r\n)+", b"\r\n", header).rstrip() + mark + data)
    return str(path)


def _complaint(path: Path, name: str, reason: str) -> InputError:
    if _CUT_SHORT.search(reason):
        return damaged(path, f"in the format {name}", reason)
    return not_read(path, f"a variant of {name}: {' '.join(reason.split())[:200].rstrip('.')}")


def _read(shape: HeightMap, reader: Any, notes: Notes) -> Scan:
    path, form = shape.file, reader.format()
    if form == "gwy":
        return read_gwy(shape, reader, notes)
    if form == "ibw" and (matrix := read_igor_matrix(shape, notes)):
        return without_unscanned_lines(shape, matrix, notes)
    # Of equally likely channels, the reader's default is taken.
    offered = sorted(reader.channels, key=lambda channel: channel.index != reader.default_channel.index)
    described = [_described(channel) for channel in offered]
    # The library makes up a name such as "no name (1)" for a layer that has none.
    if shape.channel is None and len(offered) > 1 and all("no name" in str(c.name) for c in described):
        raise unclear_channel(shape, described)
    chosen = choose_channel(shape, described, notes)
    channel = next(channel for channel in offered if channel.index == chosen.index)
    require_few_pixels(path, tuple(channel.nb_grid_pts))
    size = channel.physical_sizes
    unknown = {"physical_sizes": (1.0,) * channel.dim} if size is None else {}
    topography = reader.topography(channel_index=channel.index, **unknown)
    if not topography.is_uniform:
        raise InputError(f"{path} is not evenly sampled; export it as x z columns")
    values: Array = np.ma.filled(np.ma.asarray(topography.heights(), float), np.nan)
    size = None if size is None else tuple(map(float, topography.physical_sizes))
    units = (topography.unit,) * 2 if chosen.in_lengths else (chosen.unit, chosen.lateral_unit)
    # The library's second index runs down the instrument's image.
    scan = Scan(values.reshape(len(values), -1)[:, ::-1], units[0], size, units[1])
    if form in _EITHER_WAY_UP and channel.dim == 2 and shape.flip_y is None:
        notes.add("y_down").warning(
            "took its y to run down the image, as Gwyddion and SurfaceTopography draw it",
            "Set flip_y = false to confirm it, or flip_y = true to keep the file's own y",
        )
    if form in MENDS:
        scan = MENDS[form](shape, scan, channel.info.get("raw_metadata", {}))
    return without_unscanned_lines(shape, scan, notes) if form in _PROBES else scan


def _described(channel: Any) -> Channel:
    if isinstance(channel.unit, tuple):
        # The library's mark for values that it cannot scale to lengths.
        return Channel(channel.index, channel.name, "counts", channel.unit[0])
    return Channel(channel.index, channel.name, getattr(channel, "data_unit", channel.unit), channel.unit)
