"""Pydantic's findings, reworded to name the key as the user typed it and the cure."""

import difflib
import re
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

MOST_PROBLEMS = 5
Tables = list[type[BaseModel]]

_EXPECTED = {
    "float_type": "a number",
    "finite_number": "a finite number",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "string_type": "text in quotes",
    "path_type": "a file name in quotes",
    "list_type": "a list in square brackets",
    "tuple_type": "a list in square brackets",
    "model_type": "a table",
    "model_attributes_type": 'a table such as {{ shape = "sphere", ... }}',
    "greater_than": "above {gt:g}",
    "greater_than_equal": "at least {ge:g}",
    "less_than": "below {lt:g}",
    "less_than_equal": "at most {le:g}",
    "too_short": "a list of {min_length} or more entries",
    "too_long": "a list of at most {max_length} entries",
}
# For each of our words, those that mean the same without looking like it.
_SYNONYMS = {
    "sphere": ("disc", "disk", "circle", "ball"),
    "tube": ("cylinder", "capsule"),
    "box": ("rectangle", "cube"),
    "flat": ("plane",),
    "radii": ("semi_axes",),
    "contact_angle": ("angle", "theta"),
    "boundary_energy": ("energy",),
    "epsilon": ("eps",),
    "step": ("dt",),
    "file": ("path",),
    "mirror": ("neumann",),
}


def nearest(word: Any, choices: Iterable[str]) -> str | None:
    """The choice that a misspelt word most likely stands for."""
    text, known = str(word).strip().lower(), list(choices)
    same = [choice for choice in known if text in _SYNONYMS.get(choice, ())]
    return next(iter(same or difflib.get_close_matches(text, known, n=1, cutoff=0.6)), None)


def suggest(word: Any, choices: Iterable[str]) -> str:
    known = list(choices)
    guess = nearest(word, known)
    return f"Did you mean {guess!r}?" if guess else f"Use one of: {', '.join(known)}"


def _tables_in(annotation: Any) -> Tables:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for inner in get_args(annotation) for table in _tables_in(inner)]


def _tags(table: type[BaseModel]) -> tuple[str, ...]:
    return get_args(table.model_fields["shape"].annotation) if "shape" in table.model_fields else ()


def _follow(root: type[BaseModel], location: Iterable[str | int]) -> tuple[list[str], Tables]:
    """The user's key for a location, without the names of union members, and the tables allowed there."""
    key: list[str] = []
    tables = [root]
    for part in location:
        if isinstance(part, int):
            key.append(str(part))
        elif len(tables) > 1:
            tables = [table for table in tables if part in _tags(table)]
        elif tables and part in tables[0].model_fields:
            key.append(part)
            tables = _tables_in(tables[0].model_fields[part].annotation)
    return key, tables


def _unknown_key(root: type[BaseModel], problem: Mapping[str, Any]) -> tuple[str, str, str | None]:
    """The key, the message, and the key that was probably meant."""
    *parents, word = problem["loc"]
    path, (table, *_) = _follow(root, parents)
    key = ".".join([*path, str(word)])
    kind = "table" if not path and isinstance(problem["input"], Mapping) else "key"
    guess = nearest(word, table.model_fields)
    homes = [
        f"{name}.{word}"
        for name, field in root.model_fields.items()
        if any(word in other.model_fields for other in _tables_in(field.annotation))
    ]
    if word in root.model_fields:
        homes = [f"{word}, at the top level"]
    advice = suggest(word, table.model_fields)
    if homes and not _tags(table):
        advice = f"Did you mean {' or '.join(([repr(guess)] if guess else []) + homes)}?"
    return key, f"unknown {kind} {key}. {advice}", guess and ".".join([*path, guess])


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return "a table" if isinstance(value, Mapping) else reprlib.repr(value)


def _reword(key: str, tables: Tables, problem: Mapping[str, Any]) -> str:
    kind, value, context = problem["type"], problem["input"], problem.get("ctx", {})
    shapes = [tag for table in tables for tag in _tags(table)]
    if kind == "missing":
        return f"the table [{key}] is missing; add it" if "." not in key else f"{key} is missing; add it"
    if kind == "value_error":
        return f"{key}: {context['error']}" if key else str(context["error"])
    if kind == "union_tag_invalid":
        return f"{key}.shape: unknown shape {context['tag']!r}. {suggest(context['tag'], shapes)}"
    if kind == "union_tag_not_found":
        typed = [word for word in value if nearest(word, ["shape"])] if isinstance(value, Mapping) else []
        if typed:
            return f"unknown key {key}.{typed[0]}. Did you mean 'shape'?"
        return f"{key}.shape is missing. Use one of: {', '.join(shapes)}"
    if kind == "literal_error" and (choices := re.findall(r"'([^']*)'", context["expected"])):
        return f"{key}: unknown choice {_shown(value)}. {suggest(value, choices)}"
    if kind == "list_type" and key in ("phases", "pairs"):
        return f"{key} must be a list of tables: head each with [[{key}]], in double brackets"
    if kind in _EXPECTED:
        message = f"{key} must be {_EXPECTED[kind].format(**context)}, not {_shown(value)}"
        if kind == "float_type" and isinstance(value, str):
            return f"{message}. Write it with no quotes and no unit, and with a decimal point"
        if key.endswith("contact_angle"):
            return f"{message}. A contact angle is in degrees, from 0 to 180"
        return message
    return f"{key}: {problem['msg']}, not {_shown(value)}"


def explain(root: type[BaseModel], error: ValidationError) -> str:
    """One message for all that is wrong with the input of `root`."""
    unknown: dict[str, str] = {}
    others: dict[str, str] = {}
    meant = set()
    # A key that takes a number or a list fails once for each; the complaint about the wrong form goes last.
    for problem in sorted(error.errors(), key=lambda problem: problem["type"].endswith("_type")):
        if problem["type"] in ("extra_forbidden", "invalid_key"):
            key, message, guess = _unknown_key(root, problem)
            unknown[key] = message
            meant.add(guess)
        else:
            path, tables = _follow(root, problem["loc"])
            others.setdefault(".".join(path), _reword(".".join(path), tables, problem))
    # A list with a bad entry also counts as too short, and a misspelt key as missing: say each once.
    keys = [*unknown, *others]
    lines = list(unknown.values()) + [
        message
        for key, message in others.items()
        if key not in meant and not any(other.startswith(f"{key}.") for other in keys)
    ]
    if len(lines) == 1:
        return lines[0]
    more = [f"and {len(lines) - MOST_PROBLEMS} more"] if len(lines) > MOST_PROBLEMS else []
    return "\n  ".join([f"the case has {len(lines)} problems:", *lines[:MOST_PROBLEMS], *more])
