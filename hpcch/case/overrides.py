"""Changes to a case's keys from outside its file, as in `--set dewetting.liquid.0.radius=20`."""

import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from hpcch.case.messages import suggest
from hpcch.errors import InputError

Overrides = Mapping[str, Any] | Sequence[str] | None


def parse_overrides(settings: Iterable[str]) -> dict[str, Any]:
    """Turn `table.key=value` strings into overrides. A value is TOML, or else a bare string."""
    overrides: dict[str, Any] = {}
    for setting in [settings] if isinstance(settings, str) else settings:
        key, _, text = (part.strip() for part in setting.partition("="))
        if not key or not text:
            raise InputError(f"--set {setting!r} must have the form table.key=value, as in time.end=1e6")
        # Overrides apply in order, so a repeated key moves to the end.
        overrides.pop(key, None)
        overrides[key] = _value(text)
    return overrides


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        pass
    # A shell strips the quotes from ["periodic","mirror"].
    if re.fullmatch(r"\[[^\[\]{}]*\]", text):
        return [_value(item.strip()) for item in text[1:-1].split(",")]
    # `bc` and `seq` print numbers that TOML refuses, such as .5 and 090.
    if re.fullmatch(r"[+-]?[0-9]+", text):
        return int(text)
    if re.fullmatch(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?", text):
        return float(text)
    return text


def apply_override(tables: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key in place. A list takes an index, or a phase's name. None removes the key."""
    parts = re.sub(r"\[(-?\d+)\]", r".\1", key).split(".")
    if not all(parts):
        raise InputError(f"cannot set {key!r}: a key has the form table.key, as in time.end")
    holder: Any = tables
    for depth, part in enumerate(parts):
        above = ".".join(parts[:depth])
        slot: Any = part
        if isinstance(holder, list):
            slot = _index(holder, part, f"cannot set {key}: {above}")
        elif not isinstance(holder, dict):
            raise InputError(f"cannot set {key}: {above} is a single value; set {above} itself")
        elif part.isdecimal() and not above.startswith("crystal."):  # There it names a family.
            raise InputError(f"cannot set {key}: the case lists no {above}; set the whole list")
        if depth < len(parts) - 1:
            holder = holder[slot] if isinstance(holder, list) else holder.setdefault(slot, {})
        elif value is None and isinstance(holder, dict):
            holder.pop(slot, None)
        else:
            holder[slot] = value


def _index(entries: list[Any], part: str, where: str) -> int:
    names = [entry.get("name") if isinstance(entry, dict) else None for entry in entries]
    if part in names:
        return names.index(part)
    if re.fullmatch(r"-?[0-9]+", part):
        if -len(entries) <= int(part) < len(entries):
            return int(part)
        raise InputError(f"{where} has no entry {part}: it has {len(entries)}, counted from 0")
    if any(names):
        raise InputError(f"{where} has no entry {part!r}. {suggest(part, map(str, filter(None, names)))}")
    raise InputError(f"{where} is a list, so {part!r} needs an index before it, as in 0.{part}")
