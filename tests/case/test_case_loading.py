"""Reading, changing and writing cases, and what a mistake in one is told."""

import tomllib

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from shape_cases import cylinder, dewetting_case, flat, phases_case, sphere

from hpcch import Case, InputError, load_case
from hpcch.case.load import dump_case, parse_case, parse_overrides
from hpcch.shapes.start import Start

TEXT = """
[grid]
size = [64, 48]
points = [64, 48]

[dewetting]
contact_angle = 120
solid = [{ shape = "flat", height = 16 }]
liquid = [{ shape = "sphere", center = [32, 16], radius = 12 }]

[time]
end = 100
"""


@pytest.fixture
def load(tmp_path):
    def load(*settings, text=TEXT):
        (tmp_path / "case.toml").write_text(text, encoding="utf-8")
        return load_case(tmp_path / "case.toml", settings)

    return load


def test_overrides_are_a_mapping_or_the_texts_of_set(load, tmp_path):
    expected = load("time.end=5")
    assert expected.time.end == 5
    for overrides in ({"time.end": 5}, parse_overrides(["time.end=5"]), "time.end=5"):
        assert load_case(tmp_path / "case.toml", overrides) == expected


def test_overrides_take_toml_bare_words_and_indices(load):
    case = load(
        "dewetting.liquid.0.radius=9.5",
        "dewetting.liquid[0].center[1] = 20",
        "units.length=nm",
        "grid.boundary=[periodic,mirror]",
        "time.end=.5e3",
        "output.picture=false",
        'dewetting.solid=[{shape="flat", height=10}]',
    )
    expected = dewetting_case([flat(10)], [sphere([32, 20], 9.5)], (64, 48), ["periodic", "mirror"])
    assert (case.dewetting, case.grid) == (expected.dewetting, expected.grid)
    assert (case.units.length, case.time.end, case.output.picture) == ("nm", 500, False)


def test_an_override_finds_a_phase_by_name(load):
    text = dump_case(
        phases_case([{"name": "drop", "shapes": [sphere([8, 8], 4)]}, {"name": "air"}], (16, 16))
    )
    assert load("phases.air.mobility=3", text=text).mobilities == [2, 3]
    with pytest.raises(InputError, match="Did you mean 'drop'"):
        load("phases.dorp.mobility=3", text=text)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("time", "must have the form table.key=value"),
        ("time.end.x=1", "time.end is a single value"),
        ("dewetting.liquid.1.radius=1", "dewetting.liquid has no entry 1"),
        ("dewetting.liquid.radius=1", "needs an index"),
        ("tiem.end=1", "unknown table tiem. Did you mean 'time'?"),
        ("grid.epsilon=1", "unknown key grid.epsilon. Did you mean model.epsilon?"),
        ("model.equation=NMN", "model.equation: unknown choice 'NMN'. Did you mean 'nmn'?"),
        ("grid.boundary=[periodic,miror]", "grid.boundary.1: unknown choice 'miror'. Did you mean 'mirror'?"),
        (
            "dewetting.liquid.0.shape=disc",
            "dewetting.liquid.0.shape: unknown shape 'disc'. Did you mean 'sphere'?",
        ),
        ("dewetting.contact_angle=190", "dewetting.contact_angle must be at most 180, not 190"),
        ("dewetting.liquid.0.radius=12nm", "dewetting.liquid.0.radius must be a number, not '12nm'"),
        ("dewetting.liquid.0.radius=nan", "dewetting.liquid.0.radius must be a finite number"),
        ("dewetting.liquid.0.center=[1,2,3]", "dewetting.liquid.0.center has 3 entries but the grid has 2"),
        ("dewetting.liquid.0.subtract=true", "dewetting.liquid.0: there is nothing to subtract from"),
        ("dewetting.solid.0.tilt=[1,2]", "dewetting.solid.0.tilt has 2 entries"),
        ('dewetting.solid=[{shape="coating",thickness=1}]', "dewetting.solid.0: a coating needs a solid"),
        ('dewetting.solid=[{shape="random"},{shape="flat",height=1}]', "List it alone"),
        ("grid.points.0=2", "grid.points.0 must be at least 4, not 2"),
        ("output.times=0", "output.times must be at least 1, not 0"),
        ("output.times=[1,-2]", "output.times.1 must be at least 0, not -2"),
        ("format=2", "format = 2 is newer than this hpcch"),
    ],
)
def test_a_mistake_gets_one_line_that_names_its_key(load, setting, message):
    with pytest.raises(InputError) as caught:
        load(setting)
    assert message in str(caught.value) and "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("radius", "raduis", "unknown key dewetting.liquid.0.raduis. Did you mean 'radius'?"),
        ("contact_angle", "contact_angel", "Did you mean 'contact_angle'?"),
        ('shape = "flat"', 'shap = "flat"', "unknown key dewetting.solid.0.shap. Did you mean 'shape'?"),
        ("[time]\nend = 100", "", "the table [time] is missing"),
        ('"flat"', "“flat”", "curly quotes"),
        ('"flat"', "flat", "Put text in quotes"),
        ("end = 100", "end = 1,5", "decimal point"),
        ("end = 100", "end = 1\nend = 2", "given twice"),
    ],
)
def test_a_typing_error_names_the_file_and_the_cure(load, old, new, message):
    with pytest.raises(InputError, match="case.toml") as caught:
        load(text=TEXT.replace(old, new))
    assert message in str(caught.value) and "\n" not in str(caught.value)


def places(value, key=()):
    if key:
        yield key
    if isinstance(value, dict | list):
        for part in value if isinstance(value, dict) else range(len(value)):
            yield from places(value[part], (*key, part))


values = st.recursive(
    st.booleans() | st.integers(-5, 500) | st.floats() | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["shape", "file", "x"]), inner)
    ),
    max_leaves=4,
)


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.sampled_from(list(places(tomllib.loads(dump_case(parse_case(TEXT)))))), values)
@example(("dewetting", "liquid", 0, "radius"), 0.1 + 0.2)  # Nearly all drawn values are refused.
def test_any_value_anywhere_is_refused_or_survives_a_dump(key, value):
    holder = tables = tomllib.loads(dump_case(parse_case(TEXT)))
    for part in key[:-1]:
        holder = holder[part]
    holder[key[-1]] = value
    try:
        case = Case(**tables)
    except InputError as error:
        assert key[0] in str(error)
    else:
        assert parse_case(dump_case(case)) == case


def test_python_gets_the_same_errors_and_may_pass_numpy_values():
    with pytest.raises(InputError, match="unknown key dewetting.solid.0.hieght. Did you mean 'height'"):
        dewetting_case([{"shape": "flat", "hieght": 1}], [sphere([1, 1], 1)], (8, 8))
    case = dewetting_case([flat(np.int64(2))], [sphere(np.array([4, 2]), np.float32(3))], (8, 8))
    assert case == dewetting_case([flat(2)], [sphere([4, 2], 3)], (8, 8))


def test_paths_are_relative_to_the_case_and_need_not_exist_later(tmp_path, monkeypatch):
    (tmp_path / "cases").mkdir()
    text = TEXT.replace('"flat", height = 16', '"field", file = "../solid.npy"')
    (tmp_path / "cases" / "case.toml").write_text(text)
    monkeypatch.chdir(tmp_path)
    case = load_case("cases/case.toml")
    assert case.dewetting.solid[0].file == tmp_path.resolve() / "solid.npy"
    assert parse_case(dump_case(case)) == case
    with pytest.raises(InputError, match="dewetting.solid.0: .*solid.npy does not exist"):
        Start(case)


def test_a_function_is_stored_by_name():
    tube = cylinder([0, 4], 2, ripple={"amplitude": 1, "wavelength": 8})
    text = dump_case(dewetting_case([np.hypot], [tube], (8, 8)))
    assert dump_case(parse_case(text)) == text
    with pytest.raises(InputError, match="hypot is known by name only"):
        Start(parse_case(text))
