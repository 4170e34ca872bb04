"""The keys for frozen faces and for the contact line's tension."""

import pytest
from said import Said
from solving import drops, island

import hpcch
from hpcch.case.load import dump_case, parse_case
from hpcch.checks.settings import model_warnings


def case(tables, **time):
    return hpcch.Case(**tables, time={"end": 1} | time)


def film(**keys):
    return island(contact_angle=110, **keys)


@pytest.mark.parametrize(
    ("tables", "scheme", "shares", "floor"),
    [
        (film(), "adaptive", [0], 1e-8),
        (film(interface_diffusivity=0.3), "adaptive", [0.3], 1e-8),
        (film(interface_diffusivity=1), "adaptive", [1], 256**-2),
        (film(), "paper", [1], 256**-2),
        (film() | {"model": {"equation": "m"}}, "adaptive", [0], 256**-2),
        (film() | {"model": {"equation": "classic"}}, "adaptive", [1], 256**-2),
        (film() | {"model": {"mobility_floor": 1e-4}}, "adaptive", [0], 1e-4),
        (drops(3), "adaptive", [0], 256**-2),
    ],
)
def test_defaults(tables, scheme, shares, floor):
    built = case(tables, scheme=scheme)
    for each in (built, parse_case(dump_case(built)), hpcch.Case(**dict(built))):
        assert each.interface_diffusivities == shares and each.model.mobility_floor == floor


def test_a_case_built_from_anothers_tables_chooses_its_own_floor():
    tables = dict(case(film())) | {"time": {"end": 1, "scheme": "paper"}}
    assert hpcch.Case(**tables).model.mobility_floor == 256**-2


def with_share(tables, index, share):
    tables["phases"][index]["interface_diffusivity"] = share
    return tables


@pytest.mark.parametrize(
    ("tables", "scheme", "message"),
    [
        (film(interface_diffusivity=1.5), "adaptive", "dewetting.interface_diffusivity.*at most 1"),
        (film(interface_diffusivity=-0.1), "adaptive", "dewetting.interface_diffusivity.*at least 0"),
        (film(interface_diffusivity=True), "adaptive", "dewetting.interface_diffusivity.*a number"),
        (film(interface_diffusivity=0), "paper", 'needs scheme = "adaptive"'),
        (film(interface_diffusivity=0) | {"model": {"equation": "classic"}}, "adaptive", "through the bulk"),
        (
            with_share(drops(3), 0, 0.5),
            "adaptive",
            "phases.0.interface_diffusivity belongs to a frozen phase",
        ),
        (film(cancel_line_tension="wide"), "adaptive", 'cancel_line_tension.*true, false or "narrow"'),
    ],
)
def test_bad_keys_are_refused(tables, scheme, message):
    with pytest.raises(hpcch.InputError, match=message):
        case(tables, scheme=scheme)


@pytest.mark.parametrize(
    ("wish", "scheme", "epsilon", "pins"),
    [
        (True, "adaptive", 1, False),
        ("narrow", "adaptive", 1, True),
        ("narrow", "adaptive", 2, False),
        (True, "paper", 1, True),
    ],
)
def test_the_narrow_junction_is_warned_of(wish, scheme, epsilon, pins):
    built = case(film(cancel_line_tension=wish) | {"model": {"epsilon": epsilon}}, scheme=scheme)
    assert Said(model_warnings(built)).warns("pinning") == pins
