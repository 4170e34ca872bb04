"""The text of a scan in any code page. Its numbers are ASCII in all, so only its header is at stake."""

import re
from pathlib import Path

from hpcch.case.text import read_text
from hpcch.errors import InputError
from hpcch.readers.arrays import first_bytes

# Words of headers that no other code page turns into by chance. The μ is the Greek letter.
_TELLTALES = {
    "cp1251": r"\b(мкм|нм|ширина|высота|канал|единиц)",
    "cp932": "μm|高さ|単位|チャンネル",
    "gb18030": "μm|[微纳]米|[宽高]度|单位|通道",
}


def read_scan_text(path: Path) -> str:
    head = first_bytes(path, 2**16)
    if b"\0" in head or not re.search("[\udc80-\udcff]", head.decode(errors="surrogateescape")):
        return read_text(path)
    for page, words in _TELLTALES.items():
        if re.search(words, head.decode(page, "replace").lower()):
            return path.read_text(page, "replace").rstrip("\x1a")
    try:
        return read_text(path)
    except InputError:
        # Letters of an unknown code page. A unit that they garble is not understood, and is quoted.
        if "\0" in (text := path.read_text("cp1252", "replace")):
            raise
        return text.rstrip("\x1a")
