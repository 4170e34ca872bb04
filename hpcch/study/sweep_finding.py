"""Finding the runs of a sweep that is already there, and the keys in which they differ."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from hpcch.case.overrides import apply_override
from hpcch.case.schema import Case
from hpcch.errors import InputError
from hpcch.readers.runs.record import RECORD, read_record
from hpcch.readers.runs.run import open_run
from hpcch.readers.runs.sweep_record import SweepRecord
from hpcch.study.sweep_table import SweptRun
from hpcch.study.sweep_values import MOST_RUNS

# Its default follows from other keys.
_FOLLOWER = "model.mobility_floor"


def found_runs(paths: Sequence[Path], key: str | None) -> list[SweptRun]:
    """In the order of their values. Each path is a run, or a folder of runs. `key` is the one to show."""
    # A shell pattern also matches the logs beside the runs.
    runs = list({run.folder: run for path in paths if not path.is_file() for run in _runs_in(path)}.values())
    if len(runs) > MOST_RUNS:
        raise InputError(f"these are {len(runs):,} runs, and a sweep may have {MOST_RUNS:,}. Name fewer")
    cases = {run.folder: open_run(run.folder).case for run in runs if read_record(run.folder)}
    if not cases:
        raise InputError(f"no run has begun in {', '.join(map(str, paths))}. Name the folder given to --out")
    require_same_units(list(cases.values()))
    tables = {folder: dict(_flattened(case.model_dump(mode="json"))) for folder, case in cases.items()}
    every = dict.fromkeys(each for table in tables.values() for each in table)
    differing = [each for each in every if len({repr(table.get(each)) for table in tables.values()}) > 1]
    differing = [each for each in differing if each != _FOLLOWER] or differing
    if key and key not in every:
        raise InputError(
            f"the cases have no value {key!r}. Choose one with --key; those that vary are: "
            f"{', '.join(differing) or 'none'}"
        )
    named = [] if key else [each for each in runs[0].settings if all(each in run.settings for run in runs)]
    places = [_places(each, list(cases.values())) for each in named]
    named = [each for each, found in zip(named, places, strict=True) if found]
    told = tuple(f"{place}." for found in places for place in found)
    others = [key] if key else [each for each in differing if not f"{each}.".startswith(told)]
    if named and others == [_FOLLOWER]:
        others = []
    if not named and not others:
        raise InputError("cannot tell which key was swept, as the cases are alike. Name more runs, or --key")
    for run in runs:
        stored = {each: _as_text(tables.get(run.folder, {}).get(each)) for each in others}
        run.settings = {each: run.settings[each] for each in named} | stored
    return sorted(runs, key=lambda run: [(isinstance(cell, str), cell) for cell in run.cells.values()])


def require_same_units(cases: Sequence[Case]) -> None:
    if any(case.units != cases[0].units for case in cases):
        raise InputError(
            "the runs differ in [units], so their figures cannot share a plot. Give all the same"
        )


def _runs_in(path: Path) -> Iterator[SweptRun]:
    folder = path.expanduser().absolute()
    if read_record(folder):
        yield _by_name(folder)
        return
    record = SweepRecord.read(folder)
    members = {each.folder: each for each in record.runs} if record else {}
    others = [each.parent for each in sorted(folder.glob(f"*/{RECORD}")) if each.parent.name not in members]
    if not members and not others:
        raise InputError(f"{path} holds no run, and no folders with runs. Name the folder given to --out")
    yield from (SweptRun(folder / name, each.settings, each.error) for name, each in members.items())
    yield from map(_by_name, filter(read_record, others))


def _by_name(folder: Path) -> SweptRun:
    """jobs/sweep.sh names its folders KEY=VALUE. The value is the case's own, as a folder may be renamed."""
    key, equals, _ = folder.name.partition("=")
    case = open_run(folder).case
    places = _places(key, [case]) if equals else set()
    value: Any = case.model_dump(mode="json")
    for part in next(iter(places), "").split(".") if places else ():
        value = value[int(part)] if isinstance(value, list) else (value or {}).get(part)
    return SweptRun(folder, {key: _as_text(value)} if places and value is not None else {})


def _places(key: str, cases: Sequence[Case]) -> set[str]:
    """The key as `_flattened` spells it. `--set` also takes a phase's name, and indices from the end."""
    places, mark = set(), object()
    for case in cases:
        tables = case.model_dump(mode="json", exclude_none=True)
        try:
            apply_override(tables, key, mark)
        except InputError:
            continue
        places |= {place for place, value in _flattened(tables) if value is mark}
    return places


def _flattened(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """A case's values by their dotted keys."""
    if not isinstance(value, dict | list):
        yield key, value
        return
    for name, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield from _flattened(item, f"{key}.{name}".lstrip("."))


def _as_text(value: Any) -> str:
    return "" if value is None else value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
