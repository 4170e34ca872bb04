"""Text files as people save them, in any common encoding and with any line ends."""

import codecs
import re
import stat
from contextlib import suppress
from pathlib import Path

from hpcch.errors import InputError

MOST_TEXT_BYTES = 512 * 2**20


def require_file(path: Path, most_bytes: int | None = None) -> None:
    """Refuse anything but a readable, ordinary file of at most that size."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "not an ordinary file"
            raise InputError(f"{path} is {kind}; name a file")
        path.open("rb").close()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check its name and its folder") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read ({reason}); check its name and permissions") from None
    if most_bytes is not None and status.st_size > most_bytes:
        raise InputError(
            f"{path} holds {status.st_size / 2**20:,.0f} MiB, and the limit for such a file is "
            f"{most_bytes / 2**20:,.0f} MiB; make it smaller"
        )


def _encoding(raw: bytes) -> str:
    # UTF-32 comes first, because its little-endian mark begins with UTF-16's.
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if raw.startswith(codecs.BOM_UTF8):
        return "utf-8"
    # UTF-16 without a mark: nearly every other byte of Latin text is zero.
    even, odd = raw[:4096:2], raw[1:4096:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 8:
            return encoding
    return "utf-8"


def _decode(raw: bytes) -> str:
    encoding = _encoding(raw)
    if encoding != "utf-8":
        return raw.decode(encoding)
    # Byte by byte, since a file that was edited on two systems holds both UTF-8 and Windows-1252.
    return re.sub(
        "[\udc80-\udcff]+",
        lambda stray: stray[0].encode(errors="surrogateescape").decode("cp1252"),
        raw.decode(errors="surrogateescape"),
    )


def read_text(path: Path, most_bytes: int = MOST_TEXT_BYTES) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252. Every line of the result ends in a plain newline."""
    require_file(path, most_bytes)
    raw = path.read_bytes()
    with suppress(UnicodeDecodeError):
        text = _decode(raw)
        if "\0" not in text:
            # Ctrl-Z is the end mark of old Windows tools.
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(
        f"{path} is not text in UTF-8, UTF-16 or Windows-1252, or it was cut short; save it again as UTF-8"
    )
