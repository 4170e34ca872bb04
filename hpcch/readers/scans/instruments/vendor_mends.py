"""Where SurfaceTopography reads a format otherwise than Gwyddion or the format's other readers do."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from hpcch.case.file_shapes import HeightMap
from hpcch.readers.scans.instruments.nanoscope import frame_height
from hpcch.readers.scans.scan import Scan


def mended(shape: HeightMap, scan: Scan, form: str, header: Any) -> Scan:
    """`form` is the library's name for the format, and `header` the channel's raw metadata."""
    mend = _MENDS.get(form)
    return mend(shape, scan, header) if mend else scan


def _bruker(shape: HeightMap, scan: Scan, header: Any) -> Scan:
    # Other counts mean that the library found the image's header wrong, and has scaled the size.
    if not scan.size or scan.values.shape != (int(header["samps/line"]), int(header["number of lines"])):
        return scan
    return replace(scan, size=(scan.size[0], frame_height(shape, header, scan.size, scan.lateral_unit)))


def _jpk(shape: HeightMap, scan: Scan, header: Any) -> Scan:
    """The size is that of the planned grid, of which an image may hold only the first lines."""
    rows = scan.values.shape[1]
    if not scan.size or header.get("ScanWidth") != len(scan.values):
        return scan
    return replace(scan, size=(scan.size[0], scan.size[1] * rows / max(rows, header.get("ScanLength", 0))))


def _nanofocus(shape: HeightMap, scan: Scan, header: Any) -> Scan:
    """The pixel's sides are in nm, which the library takes for mm."""
    columns, rows = scan.values.shape
    return replace(scan, size=(columns * header["dx_mm"] / 1000, rows * header["dy_mm"] / 1000))


def _wyko_text(shape: HeightMap, scan: Scan, header: Any) -> Scan:
    """Each line of the text is a column of the image, from the bottom up."""
    if header.get("format_flavor") != "wyko":
        return scan
    return replace(scan, values=scan.values[:, ::-1].T, size=scan.size and scan.size[::-1])


_MENDS: dict[str, Callable[[HeightMap, Scan, Any], Scan]] = {
    "di": _bruker,
    "jpk": _jpk,
    "nms": _nanofocus,
    "asc": _wyko_text,
}
