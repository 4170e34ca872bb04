"""The band solver on real ranks: the same bits, slabs that follow the work, and resumes on other ranks."""

import json
import re

import pytest
from band_cases import CRYSTAL, EVERY_KIND, ROUGH, free_drop, grid, patch, strip, with_time
from running import assert_identical, finish, script_command

import hpcch
from hpcch.simulation.observers import Stop

pytestmark = pytest.mark.mpi

SCRIPT = """
import json, pathlib, hpcch
from hpcch.simulation import balance
balance._STEPS_PER_CUT = 2
here = pathlib.Path(__file__).parent
for name, tables in json.loads((here / "cases.json").read_text()).items():
    hpcch.run(hpcch.Case(**tables), here / name, threads=1, quiet=True, resume=True)
"""
THIN = {"grid": grid(7, 30, 30)}
CASES = {
    "strip": with_time(strip(), 1500),
    "free": with_time(free_drop(), 30),
    "rough": with_time(patch(ROUGH) | {"grid": grid(80, 30, 40)}, 30),
    # Slabs of one to three planes, which is far less than the halo.
    "thin": with_time(patch() | THIN, 30),
    "thin crystal": with_time(patch() | THIN | {"crystal": CRYSTAL}, 10),
}


def on_ranks(folder, cases, ranks):
    (folder / "cases.json").write_text(json.dumps(cases))
    finish(script_command(folder, SCRIPT, ranks))


@pytest.mark.parametrize(
    ("ranks", "names"),
    [
        (2, ["strip"]),
        pytest.param(3, ["strip", "thin"], marks=pytest.mark.slow),
        pytest.param(3, list(CASES), marks=EVERY_KIND),
    ],
)
def test_ranks_give_the_bits_of_one_and_follow_the_work(tmp_path, ranks, names):
    alone = {
        name: hpcch.run(hpcch.Case(**CASES[name]), tmp_path / f"{name} alone", quiet=True) for name in names
    }
    on_ranks(tmp_path, {name: CASES[name] for name in names}, ranks)
    for name, expected in alone.items():
        assert_identical(tmp_path / name, expected)
    cuts = re.findall(r"slabs begin at the planes \[0, (\d+)", (tmp_path / "strip" / "log.txt").read_text())
    # The work lies at the far edge, and spreads from there.
    assert len(cuts) > 1 and 170 < int(cuts[-1]) < max(map(int, cuts))


def test_a_run_resumes_on_other_ranks_while_film_sleeps(tmp_path):
    case = hpcch.Case(**CASES["strip"])
    whole = hpcch.run(case, tmp_path / "whole", quiet=True)
    with pytest.MonkeyPatch.context() as context:
        context.setattr("hpcch.simulation.clock.Clock.__call__", stop_at(203))
        assert not hpcch.run(case, tmp_path / "strip", resume=True, quiet=True).finished
    on_ranks(tmp_path, {"strip": CASES["strip"]}, 2)
    assert_identical(tmp_path / "strip", whole)


def stop_at(count):
    ticks = iter(range(count, -1, -1))
    return lambda _clock, tick: setattr(tick, "stop", None if next(ticks) else Stop.WALL_TIME)
