"""From the text of `--vary` to the runs of a sweep, and the names of their folders."""

import hashlib
import math
import re
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from hpcch.case.overrides import parse_overrides
from hpcch.errors import InputError
from hpcch.readers.runs.record import RECORD
from hpcch.readers.runs.sweep_record import Member

MOST_RUNS = 1000
# A quote within a word is an apostrophe, as in a file's name.
_TOKEN = re.compile(r"""(?<!\w)"(?:[^"\\]|\\.)*"|(?<!\w)'[^']*'|.""", re.DOTALL)
_LONGEST_NAME = 100
_FORM = "as in dewetting.contact_angle=60,90,120"


def split_values(text: str) -> list[str]:
    """At the commas that are outside brackets, braces and quotes."""
    values, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth <= 0:
            values.append("")
        else:
            values[-1] += token
    if depth > 0:
        raise InputError(f"--vary: a bracket in {text!r} is not closed. In a shell, quote the whole argument")
    return [value.strip() for value in values]


def combinations_of(varied: Sequence[str]) -> list[dict[str, str]]:
    """Each run's values as text. The last key changes fastest."""
    lists: dict[str, list[str]] = {}
    for argument in varied:
        key, _, text = (part.strip() for part in argument.partition("="))
        if not key or not all(values := split_values(text)):
            raise InputError(f"--vary {argument!r} must be a key and its values with commas between, {_FORM}")
        if re.search("[\ud800-\udfff]", argument):
            raise InputError(f"--vary {argument!r} is not valid Unicode. Rename any file that it names")
        if key in lists:
            raise InputError(f"--vary names {key} twice. List all its values at once, {_FORM}")
        if key == "time":
            raise InputError("--vary time: sweep.csv has a column of that name. Vary its keys, as time.end")
        lists[key] = values
    if (count := math.prod(map(len, lists.values()))) > MOST_RUNS:
        raise InputError(
            f"--vary gives {count:,} runs, and a sweep may have {MOST_RUNS:,}. List fewer values"
        )
    return [dict(zip(lists, values, strict=True)) for values in product(*lists.values())]


def values_of(settings: Mapping[str, str]) -> dict[str, Any]:
    return parse_overrides([f"{key}={text}" for key, text in settings.items()])


def label_of(settings: Mapping[str, str], between: str = ", ") -> str:
    return between.join(f"{key}={text}" for key, text in settings.items())


def folder_name(settings: Mapping[str, str]) -> str:
    """KEY=VALUE, or a likeness of it with a digest, unless every file system keeps it apart from others."""
    name = label_of(settings, ",")
    safe = re.sub(r"[^\w=,+.-]+", "_", name.lower(), flags=re.ASCII)[:_LONGEST_NAME].strip("._-")
    return name if safe == name else f"{safe}~{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def members_for(asked: Sequence[dict[str, str]], known: Sequence[Member], folder: Path) -> list[Member]:
    """Equal values, however they are spelt, go on with the run of an earlier command or of jobs/sweep.sh."""
    earlier, members = [(values_of(each.settings), each.folder) for each in known], []
    taken = {each.folder for each in known}
    for settings in asked:
        values, of_a_job = values_of(settings), label_of(settings, ",").replace("/", "_")
        name = next((name for others, name in earlier if others == values), None)
        if name is None and of_a_job not in taken and _holds_run(folder / of_a_job):
            name = of_a_job
        members.append(Member(folder=name or folder_name(settings), settings=settings))
        taken.add(members[-1].folder)
    return members


def _holds_run(folder: Path) -> bool:
    try:
        return (folder / RECORD).is_file()
    except OSError:  # The name is too long.
        return False
