"""The forecasts of the band solver follow the film, and not its box."""

import numpy as np
import pytest
from band_cases import free_drop, grid, patch, strip, with_time
from solving import solver_for

import hpcch
from hpcch.checks import resources
from hpcch.checks.cost import expected_steps, forecast_size
from hpcch.parallel.world import World


@pytest.mark.parametrize("tables", [strip(600), free_drop(), patch() | {"grid": grid(90, 70, 60)}])
def test_the_awake_nodes_and_the_steps_are_foreseen(tables):
    case, solver, nodes = hpcch.Case(**with_time(tables, 3000)), solver_for(tables), []
    while solver.time < 3000:
        solver.advance(3000)
        nodes.append(sum(map(np.size, solver._band.by_plane(solver._band.packed.changes))))
    assert 0.5 < forecast_size(case).awake * solver._u.size / np.mean(nodes) < 2
    assert 0.5 < expected_steps(case) / solver.steps < 2


def test_the_steps_of_a_porous_body_are_foreseen():
    phases = [{"name": "metal", "shapes": [{"shape": "porous", "wavelength": 12}]}, {"name": "gas"}]
    solver = solver_for(tables := {"grid": grid(40, 40, 40), "phases": phases})
    while solver.time < 300:
        solver.advance(300)
    assert 0.5 < expected_steps(hpcch.Case(**with_time(tables, 300))) / solver.steps < 2


def test_empty_space_takes_no_memory(monkeypatch):
    case = hpcch.Case(**with_time(patch(length=200, width=200) | {"grid": grid(2000, 500, 60)}))
    everywhere, here = (resources.rank_bytes(case, 1, size) for size in (None, forecast_size(case)))
    assert here < resources.BASE_BYTES + resources._BAND_BYTES + 160e6 < 1e9 < everywhere
    monkeypatch.setattr(resources, "memory_limit", lambda: (500e6, "the job"))
    assert list(resources.check_resources(case, World())) == []
    with pytest.raises(hpcch.InputError, match="too large for the memory"):
        list(
            resources.check_resources(
                hpcch.Case(**dict(case) | {"time": {"end": 1, "solver": "spectral"}}), World()
            )
        )
