"""The solver on real ranks against one process."""

import functools
import json

import numpy as np
import pytest
from running import finish, script_command
from solving import drops, island

import hpcch

pytestmark = pytest.mark.mpi

SCRIPT = """
import json, pathlib, hpcch
here = pathlib.Path(__file__).parent
for name, tables in json.loads((here / "cases.json").read_text()).items():
    hpcch.run(hpcch.Case(**tables), here / name, threads=1, quiet=True)
"""


def block(points, boundary, **keys):
    """In 3D, on a rough solid with a wetter patch."""
    drop = [{"shape": "sphere", "center": [3, 5, 9], "radius": 8}]
    return {
        "grid": {"size": points, "points": points, "boundary": boundary},
        "dewetting": {
            "contact_angle": 110,
            "solid": [{"shape": "rough", "height": 8, "rms": 0.5, "correlation_length": 3, "seed": 4}],
            "liquid": drop,
            "patches": [{"contact_angle": 70, "shapes": drop}],
            **keys,
        },
    }


FLOOR = [{"shape": "flat", "height": 7.8}]
CRYSTAL = {"crystal": {"facets": {"100": 1, "111": 0.92}, "diffusivity": {"111": 3}, "up": [0, 1, 3]}}
MIXTURE = [{"name": name, "shapes": [{"shape": "random", "high": 0.6}]} for name in "ab"] + [{"name": "c"}]
CASES = {
    name: tables
    | {"time": {"end": 10, "scheme": scheme}, "output": {"times": 1, "dtype": "float64", "picture": False}}
    for name, tables, scheme in [
        ("island", island(), "adaptive"),
        ("three", drops(3), "adaptive"),
        ("six", drops(6), "adaptive"),
        ("mixture", {"grid": {"size": [26, 21], "points": [26, 21]}, "phases": MIXTURE}, "adaptive"),
        ("periodic", block([22, 19, 25], ["periodic"] * 3), "adaptive"),
        # Slabs of one to three planes, which is less than the halo.
        ("thin", block([7, 19, 25], ["mirror", "periodic", "mirror"]), "adaptive"),
        ("thin-classic", block([7, 19, 25], None) | {"model": {"equation": "classic"}}, "adaptive"),
        ("cancelled", block([22, 19, 25], ["periodic"] * 3, cancel_line_tension=True), "adaptive"),
        ("thin-cancelled", block([7, 19, 25], ["mirror"] * 3, cancel_line_tension=True), "adaptive"),
        ("weighted", block([22, 19, 25], ["periodic"] * 3, substrate="sharp"), "adaptive"),
        ("thin-weighted", block([7, 19, 25], ["mirror"] * 3, substrate="sharp"), "adaptive"),
        ("floor", block([22, 19, 25], ["periodic"] * 3, substrate="sharp", solid=FLOOR), "adaptive"),
        ("thin-floor", block([7, 19, 25], ["mirror"] * 3, substrate="sharp", solid=FLOOR), "adaptive"),
        ("crystal", block([22, 19, 25], ["periodic"] * 3) | CRYSTAL, "adaptive"),
        ("thin-crystal", block([7, 19, 25], ["mirror"] * 3, substrate="sharp") | CRYSTAL, "adaptive"),
        ("paper", block([22, 19, 25], ["periodic"] * 3), "paper"),
        ("paper-m", drops(4, equation="m"), "paper"),
    ]
}


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    return functools.cache(lambda name: hpcch.run(hpcch.Case(**CASES[name]), folder / name, quiet=True))


@pytest.mark.parametrize(
    "ranks", [2, pytest.param(3, marks=pytest.mark.slow), pytest.param(4, marks=pytest.mark.long)]
)
def test_ranks_agree_with_one_process(tmp_path, alone, ranks):
    # Two and three ranks share the cases, so that three cut the thin slabs. Four take them all.
    names = [
        name for name in CASES if ranks == 4 or (ranks == 3) == name.startswith(("thin", "mix", "paper-"))
    ]
    # First, so that no rank waits while another compiles.
    references = {name: alone(name) for name in names}
    (tmp_path / "cases.json").write_text(json.dumps({name: CASES[name] for name in names}))
    finish(script_command(tmp_path, SCRIPT, ranks))
    for name, expected in references.items():
        run = hpcch.open_run(tmp_path / name)
        for phase in run.names:
            first, last = run.field(phase, 0), run.field(phase)
            assert (first == expected.field(phase, 0)).all(), name
            assert np.abs(last - expected.field(phase)).max() < 1e-6, name
            if phase in run.case.frozen:
                assert (last == first).all(), name
            if run.case.time.scheme == "adaptive":
                assert last.sum() == pytest.approx(first.sum(), rel=1e-9), name
        assert run.warnings == expected.warnings, name
        # The adaptive scheme's last phase is what the others leave, so its sum shows nothing.
        if run.case.phases and run.case.time.scheme == "paper":
            assert np.abs(sum(run.field(phase) for phase in run.names) - 1).max() < 1e-12, name
        np.testing.assert_allclose(run.diagnostics["energy"], expected.diagnostics["energy"], rtol=1e-6)
