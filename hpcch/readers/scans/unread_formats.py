"""What to tell the user about a sound file that no reader of height maps takes."""

import re
from pathlib import Path

from hpcch.errors import InputError

EXPORT = "Save the heights as .gwy or .gsf in Gwyddion, or as a text matrix in the program that wrote it"

NANOSCOPE_MAGIC = (b"\\*", b'"\\*', b"?*File list")
_BY_START = {
    b"ONTMATRX": "Omicron Matrix",
    b"FLAT0100": "Omicron flat",
    b"[Paramet32]": "Createc",
    b"[Paramco32]": "Createc",
    b"[Parameter]": "Createc",
    b"STiMage": "RHK",
    b"SPIZ000": "Seiko",
    b"DSCOMPRESSED": "compressed Digital Surf",
    b"Gwyddion XYZ Field": "Gwyddion XYZ field",
    b"GWYO": "Gwyddion 1",
    b"SIMPLE  =": "FITS",
    b"NRRD000": "NRRD",
    b"CDF\x05": "NetCDF CDF-5",
    b"\x0e\x03\x13\x01": "HDF4",
}
_BY_SUFFIX = {
    ".3ds": "Nanonis grid spectroscopy",
    ".aist": "AIST-NT",
    ".ardf": "Asylum ARDF",
    ".asd": "high-speed AFM",
    ".cag": "Keyence CAG",
    ".int": "Anfatec",
    ".mul": "Aarhus STM",
    ".nhf": "Nanosurf NHF",
    ".pxp": "Igor experiment",
    **dict.fromkeys((".axd", ".axz"), "Anasys"),
    **dict.fromkeys((".dm3", ".dm4"), "Gatan DigitalMicrograph"),
    **dict.fromkeys((".sm2", ".sm3", ".sm4"), "RHK"),
    **dict.fromkeys((".h5-jpk", ".jpk-force", ".jpk-force-map", ".jpk-qi-data"), "JPK force or video"),
}
# Gwyddion is no help with these. Two instruments' files are archives, so the readers are tried first.
CONTAINERS = {
    **dict.fromkeys((".xls", ".xlsx", ".ods"), ("spreadsheet", "Save the sheet of heights as .csv")),
    **dict.fromkeys((".zip", ".gz", ".bz2", ".xz", ".7z", ".tar"), ("archive", "Unpack it")),
}


def refuse_unread_format(path: Path, head: bytes) -> None:
    """For an instrument's format that is known by its first bytes or its suffix, but has no reader."""
    if head.startswith(NANOSCOPE_MAGIC) and _ends_in_text(path):
        # Its header is that of the binary file, and would have the letters read as counts.
        raise not_read(path, "Nanoscope text", f"{EXPORT}, without the header; or use the .spm file itself")
    name = next((name for start, name in _BY_START.items() if head.startswith(start)), None)
    if name := name or _BY_SUFFIX.get(path.suffix.lower()):
        raise not_read(path, name)


def _ends_in_text(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 64, 0))
        return bool(re.fullmatch(rb"[-+\d.,;eE\s]+", file.read()))


def not_read(path: Path, name: str, cure: str = EXPORT) -> InputError:
    return InputError(f"{path} is in a format that hpcch does not read ({name}). {cure}")
