"""Runs keep the physics that they began with, although the cases of earlier formats do not state it.

Before format 3 every frozen face conducted, and `cancel_line_tension` meant the narrow term. Before format 6
a sharp solid attracted thin films. Runs also keep their solver, whichever "auto" would take today.
"""

from contextlib import suppress
from typing import Any

from hpcch.case.physics import Dewetting, Phase
from hpcch.case.schema import Case, scheme_of, solver_of
from hpcch.case.schemes import Feature
from hpcch.case.solvers import AUTO
from hpcch.errors import InputError
from hpcch.findings import Fact, Finding
from hpcch.readers.runs.record import Record
from hpcch.substrates.choice import substrate_of

_FIRST_INSULATED_FORMAT, _FIRST_FREE_FILM_FORMAT = 3, 6


def as_begun(case: Case, record: Record) -> Case:
    """The case, with the keys whose meaning has changed since that run began set to what they meant then."""
    if case.time.solver == AUTO and solver_of(case) != record.solver:
        with suppress(InputError):  # It is another case, which a resume refuses in its own words.
            case = Case(**dict(case) | {"time": case.time.model_copy(update={"solver": record.solver})})
    if _attracted(case, record):
        assert case.dewetting is not None
        if case.dewetting.attract_thin_films is not None:
            return case
        attracting = case.dewetting.model_copy(update={"attract_thin_films": True})
        return Case(**dict(case) | {"dewetting": attracting})
    if record.first_format >= _FIRST_INSULATED_FORMAT or not case.frozen:
        return case
    tables: dict[str, Any] = dict(case)
    if dewetting := case.dewetting:
        narrow = {"cancel_line_tension": "narrow"} if dewetting.cancel_line_tension else {}
        tables["dewetting"] = _conducting(dewetting).model_copy(update=narrow)
    tables["phases"] = [_conducting(phase) if phase.name in case.frozen else phase for phase in case.phases]
    return Case(**tables)


def _attracted(case: Case, record: Record) -> bool:
    return substrate_of(case).hides_liquid and record.first_format < _FIRST_FREE_FILM_FORMAT


def _conducting(table: Dewetting | Phase) -> Dewetting | Phase:
    given = table.interface_diffusivity is not None
    return table if given else table.model_copy(update={"interface_diffusivity": 1.0})


def migration_note(case: Case, record: Record) -> Finding | None:
    """What a resume says, if a new run of the user's case file would have other physics."""
    kept, better = ["attract_thin_films = true"] * _attracted(case, record), "times of break-up"
    if record.first_format < _FIRST_INSULATED_FORMAT and scheme_of(case).supports(Feature.INSULATED_FACES):
        conducts = bool(case.frozen) and case.model.equation != "classic"
        kept, better = ["interface_diffusivity = 1"] * conducts, "rates"
        kept += ['cancel_line_tension = "narrow"'] * (case.junction == "narrow")
    if not kept:
        return None
    return Fact("earlier_physics", kept=kept).note(
        f"this run began under an earlier release, and keeps the physics that it began with: "
        f"{' and '.join(kept)}",
        f"A new run of your original case file, in a new folder, has {better} that are closer to the exact "
        "ones",
    )
