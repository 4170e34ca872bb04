"""Every shipped example takes its first steps."""

import tomllib

import numpy as np
import pytest
from solving import field, solver_for

import hpcch
from hpcch.app.examples import example_texts

TABLES = {name: tomllib.loads(text) for name, text in example_texts().items()}
# Their shapes take seconds to draw on the full grid.
for costly in ("film-on-pits", "patterned-film", "pits"):
    TABLES[costly]["grid"]["points"] = [count // 2 for count in TABLES[costly]["grid"]["points"]]


@pytest.mark.parametrize("name", TABLES)
def test_it_moves_keeps_its_volumes_and_loses_energy(name):
    case, solver = hpcch.Case(**TABLES[name]), solver_for(TABLES[name])
    assert case.time.scheme == "adaptive"
    moving = next(phase for phase in case.names if phase not in case.frozen)
    start, before = field(solver, moving), solver.diagnostics()
    for _ in range(4):
        solver.advance(case.time.end)
    end, after = field(solver, moving), solver.diagnostics()
    assert start.max() > 0.5 and np.abs(end - start).max() > 1e-5
    assert after["energy"] < before["energy"]
    assert -0.05 < after["u_min"] < after["u_max"] < 1.05
    # The correction would keep the volume of any run, so it has to be small as well.
    assert end.sum() == pytest.approx(start.sum(), rel=1e-9)
    assert max(map(abs, solver.correction_shares().values())) < 0.01
