"""Cases from and to TOML."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpcch.case.overrides import Overrides, apply_override, parse_overrides
from hpcch.case.python_values import normalized
from hpcch.case.schema import Case
from hpcch.case.text import read_text
from hpcch.errors import InputError

_SYNTAX_HINTS = (
    ("^```", "Remove the lines of backticks that were copied with the case."),
    ("[“”‘’„]", 'Replace the curly quotes with straight ones (").'),
    ("[−–\u00a0]", "The line holds a typographic dash or space; type it again in plain characters."),
    (r'"[^"]*\\', "Write paths with / or in single quotes."),
    (r"^[^\[{]*=\s*-?\d+,\d", "Write numbers with a decimal point, and lists in square brackets."),
    (r"[^\w.]\.\d|\d\.(?!\d)", "A decimal point needs a digit on both sides, as in 0.5 and 1.0."),
    (r"=\s*[\d.e+-]+\s*[^\W\de]", "Write numbers with no unit; [units] names the units."),
    (r"=\s*(True|False)\b", "Write true and false in lower case."),
    (r"=\s*\[?\s*(?!true|false)[^\W\d]", 'Put text in quotes, as in shape = "flat".'),
    (r"\{[^}]*$", "A table in braces must stay on one line."),
)


def load_case(path: str | os.PathLike[str], overrides: Overrides = None) -> Case:
    """Read and check a case file.

    `overrides` changes some of its keys, in order. It maps dotted keys to values, as in
    `{"time.end": 1e6}`, where None removes a key; or it lists what `--set` takes, as in `["time.end=1e6"]`.

    Paths, in the file and in the overrides, are relative to the file. Bad input raises InputError.
    """
    changes = overrides if isinstance(overrides, Mapping) else parse_overrides(overrides or ())
    path = Path(path)
    text, folder = read_text(path), path.absolute().parent
    try:
        tables = _tables(text)
        if not tables:
            raise InputError("the case file is empty. `hpcch example wire` prints one to start from")
        for key, value in changes.items():
            apply_override(tables, key, normalized(value, folder))
        return Case(**normalized(tables, folder))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse_case(text: str) -> Case:
    """Load what `dump_case` wrote. No input file is opened, and a Python function stays a name."""
    return Case(**_tables(text))


def dump_case(case: Case) -> str:
    """The case as TOML, with its defaults and absolute paths."""
    import tomli_w

    tables = case.model_dump(mode="json", exclude_none=True)
    filled = {name: _shape_first(table) for name, table in tables.items() if table not in ([], {})}
    return tomli_w.dumps(filled)


def _shape_first(value: Any) -> Any:
    if isinstance(value, list):
        return [_shape_first(item) for item in value]
    if isinstance(value, dict):
        return {key: _shape_first(value[key]) for key in sorted(value, key=lambda key: key != "shape")}
    return value


def _tables(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("not valid TOML: its brackets nest too deeply") from None
    except ValueError as error:
        message = f"not valid TOML: {error}."
        if number := re.search(r"at line (\d+)", message):
            line = text.split("\n")[int(number[1]) - 1].strip()
            code = line.partition("#")[0]
            hint = next((hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, code)), "")
            if "overwrite" in message or "twice" in message:
                hint = "A key or table is given twice; keep one."
            message = f"{message} The line is {line[:120]!r}. {hint}".rstrip()
        raise InputError(message) from None
