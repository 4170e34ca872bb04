"""The substrate that a case or a script names. No other code reads that name."""

from numbers import Real

from hpcch.case.schema import Case, scheme_of
from hpcch.case.schemes import Feature
from hpcch.case.substrate import level_height
from hpcch.errors import InputError
from hpcch.substrates.sharp import Sharp, sharp_at
from hpcch.substrates.substrate import Substrate


def substrate_of(case: Case) -> Substrate:
    table = case.dewetting
    if table is None or table.substrate == "diffuse":
        return Substrate()
    return sharp_at(level_height(table), not table.attract_thin_films)


def sharp_alternative(case: Case) -> Sharp | None:
    """What a case on the diffuse solid could switch to, if anything."""
    table = case.dewetting
    if table is None or table.substrate == "sharp" or table.interface_diffusivity:
        return None
    able = scheme_of(case).supports(Feature.SHARP_SUBSTRATE) and case.model.equation != "classic"
    return sharp_at(level_height(table)) if able else None


def named_substrate(name: str | float) -> Substrate:
    """From the `substrate` of a `State`, where a number is the height of a flat sharp solid."""
    if isinstance(name, Real):
        return sharp_at(float(name))
    if name not in ("diffuse", "sharp"):
        raise InputError(f'substrate must be "diffuse", "sharp" or a height, not {name!r}')
    return sharp_at(None) if name == "sharp" else Substrate()
