"""What a resumed case may change, and what it may not."""

import hashlib
import math
import os
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hpcch.case.file_shapes import Snapshot
from hpcch.case.load import dump_case
from hpcch.case.schema import Case, solver_of
from hpcch.crystal.energy import given_energy
from hpcch.crystal.sphere import spread_normals
from hpcch.errors import InputError
from hpcch.readers.runs.record import Record
from hpcch.readers.runs.run import stored_case
from hpcch.shapes.from_files.snapshot import snapshot_digest
from hpcch.shapes.grains.from_snapshot import grain_snapshot
from hpcch.substrates.choice import substrate_of

FREE_KEYS = (
    "time.end",
    "time.tolerance",
    "time.stop_when_settled",
    "output.times",
    "output.spacing",
    "output.compression",
    "output.checkpoint_seconds",
    "output.diagnostics_every",
    "output.picture",
)
_MOST_LISTED = 12


def input_digests(case: Case) -> dict[str, str]:
    """The SHA-256 of each input file that is there, and a number for each Python function, by its key."""
    digests = {}
    for key, value in _keys(case).items():
        if key.endswith(".file"):
            # It may be gone, or a run folder. Then its name stands in for it.
            with suppress(OSError), Path(value).open("rb") as file:
                digests[key] = hashlib.file_digest(file, "sha256").hexdigest()
    for index, term in enumerate(case.terms):
        if term.has_functions:
            from hpcch.model.terms.local import Functions

            digests[f"terms.{index}.derivative"] = repr(Functions(case, index).fingerprint())
    if case.crystal and callable(case.crystal.energy):
        values = given_energy(case.crystal)(spread_normals(1000))
        digests["crystal.energy"] = repr(float(values @ (2 + np.sin(np.arange(len(values))))))
    return digests


def start_digests(case: Case) -> dict[str, str]:
    """Those, and one for the fields of each snapshot, under its shape's key.

    A resume does not compare the latter: it has its own fields, and the run that it began from may go on.
    """
    digests = input_digests(case)
    for key, shapes in case.shapes.values():
        for index, shape in enumerate(shapes):
            if isinstance(shape, Snapshot):
                with suppress(InputError):  # Whatever reads the start says what is wrong with it.
                    digests[f"{key}.{index}"] = snapshot_digest(shape)
    if case.grains and case.grains.file and (snapshot := grain_snapshot(case)):
        with suppress(InputError):
            digests["grains"] = snapshot_digest(snapshot)
    return digests


def require_same_physics(record: Record, case: Case, folder: Path) -> None:
    old, new, digests = _keys(stored_case(record)), _keys(case), input_digests(case)
    differences = []
    for key in {**old, **new}:
        before, after = old.get(key), new.get(key)
        if key.startswith(("terms.", "crystal.")) and key in digests and key in record.inputs:
            # Not to the last bit, in which the math libraries of two machines differ.
            if not math.isclose(float(digests[key]), float(record.inputs[key]), rel_tol=1e-10):
                differences.append(f"{key}: {after} gives other values than the run's {before} did")
        elif key in digests and key in record.inputs:
            # Input files may move, as they do when a project goes to a cluster, but not change.
            if digests[key] != record.inputs[key]:
                differences.append(f"{key}: the content of {after} is not what the run started from")
        elif key.endswith(".file") and before and after and _has_moved(Path(before), Path(after)):
            continue  # It has no digest.
        elif key.endswith(".index") and before != after and _is_same_snapshot(record, case, key):
            continue  # It was the last one then.
        elif key.startswith("terms.") and key.endswith(".energy") and before and after:
            continue  # It matches its derivative, whatever its name.
        elif before != after and key not in FREE_KEYS:
            differences.append(f"{key}: {_show(before)} in the run, {_show(after)} now")
    if differences:
        listed = "".join(f"\n  {line}" for line in differences[:_MOST_LISTED])
        more = f"\n  and {len(differences) - _MOST_LISTED} more" * (len(differences) > _MOST_LISTED)
        raise InputError(
            f"cannot resume {folder}, because the case differs from the one it began with:{listed}{more}\n"
            'Undo that, or use a new folder. A new case can start from this run with shape = "snapshot"'
        )


def require_end_ahead(case: Case, reached: float, folder: Path) -> None:
    if reached > case.time.end:
        raise InputError(
            f"time.end = {case.time.end:g} is before t = {reached:g}, which the run in {folder} has already "
            "reached. Raise time.end"
        )


def _is_same_snapshot(record: Record, case: Case, index_key: str) -> bool:
    key = index_key.removesuffix(".index")
    return key in record.inputs and record.inputs[key] == start_digests(case).get(key)


def _has_moved(before: Path, after: Path) -> bool:
    """The best guess for what has no digest."""
    return before.name == after.name and not (os.path.exists(before) and os.path.exists(after))


def _show(value: Any) -> str:
    return "not set" if value is None else repr(value)


def _keys(case: Case) -> dict[str, Any]:
    keys = dict(_flatten(tomllib.loads(dump_case(case)), ""))
    # Spelling out a default changes nothing.
    for name, share in zip(case.frozen, case.interface_diffusivities, strict=True):
        table = "dewetting" if case.dewetting else f"phases.{case.names.index(name)}"
        keys[f"{table}.interface_diffusivity"] = share
    if substrate_of(case).spares_films:
        keys["dewetting.attract_thin_films"] = False
    if case.grains and case.anneal:
        keys.setdefault("grains.activation_energy_ev", case.anneal.activation_energy_ev)
    if case.crystal:
        symmetry = case.crystal.symmetry
        keys |= {"crystal.lattice": symmetry.lattice, "crystal.c_over_a": symmetry.c_over_a}
    keys |= {f"terms.{index}.phase": case.term_phase(index) for index in range(len(case.terms))}
    walls = ["periodic" if periodic else "mirror" for periodic in case.grid.periodic]
    return keys | {"model.epsilon": case.epsilon, "grid.boundary": walls, "time.solver": solver_of(case)}


def _flatten(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flatten(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list) and any(isinstance(item, dict) for item in value):
        for index, item in enumerate(value):
            yield from _flatten(item, f"{key}.{index}")
    else:
        yield key, value
