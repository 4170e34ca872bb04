"""A rough forecast of a run's steps and time, with no kernel compiled."""

import math
import time

import numpy as np

from hpcch.case.anneal import Ageing
from hpcch.case.grains import boundary_ageing
from hpcch.case.schema import Case, scheme_of, shape_kinds, solver_of
from hpcch.case.solvers import BAND
from hpcch.checks.band_size import band_size
from hpcch.errors import InputError
from hpcch.parallel.slab import Slab
from hpcch.parallel.transform import Transform
from hpcch.parallel.world import World
from hpcch.stepper.plan import BandSize, Plan

# Steps over √(t B/ε⁴) at the default tolerance: on a band, with the delay cancelled, and without.
_BAND, _CANCELLED, _PLAIN = 4.5, 12.0, 24.0
# In a porous body in 3D, some ligament is always about to break.
_POROUS = 27.0
_START_STEPS = 100
# The seconds that a step spends in Python.
_OVERHEAD = 4e-4
# A crystal's factor on the steps, and on the time of each.
_CRYSTAL_STEPS, _CRYSTAL_TIME = 2.0, 1.7
# While grains coarsen: the steps over g ∫ Mγ dt/ε², and the factor on the time of each.
_GRAIN_STEPS, _GRAIN_TIME = 10.0, 2.0
# An awake node of a band in transforms of one node, on a flat solid and under a weight, and its Python.
_BAND_NODE, _WEIGHTED_BAND_NODE, _BAND_OVERHEAD = 3.0, 4.8, 7e-4
_MOST_TIMED = {2: 1500, 3: 128}


def _time_unit(plan: Plan) -> float:
    crystal, unknowns = plan.case.crystal, plan.unknowns
    if crystal and not isinstance(crystal.energy, str) and (tables := plan.crystal):
        unknowns = unknowns.scaled(tables.tension, tables.speed)
    return unknowns.time_unit


def forecast_size(case: Case) -> BandSize | None:
    """That of its band, if it has one and its start can be built here."""
    try:
        return band_size(case, Ageing.of(case).age(case.time.end) / _time_unit(Plan(case)))
    except (InputError, MemoryError):  # The checks of the start say what is wrong.
        return None


def expected_steps(case: Case) -> float:
    """Adaptive steps grow like √t, since the delay that they may cause grows like t."""
    plan, settings, age = Plan(case), case.time, Ageing.of(case).age(case.time.end)
    unit, metric = _time_unit(plan), plan.metric
    if not scheme_of(case).controls_steps:
        return age / (settings.step or unit)
    cancelled, duration = metric.cancels_delay, age / unit
    tolerance = min(settings.tolerance, 0.02) if cancelled else settings.tolerance
    each = _BAND if solver_of(case) == BAND else _CANCELLED if cancelled else _PLAIN
    if case.grid.dimension == 3 and "porous" in shape_kinds(case):
        each = _POROUS
    steps = _START_STEPS + each * math.sqrt(duration)
    steps *= math.sqrt(0.01 / tolerance) * (_CRYSTAL_STEPS if case.crystal else 1.0)
    if grains := case.grains:
        swept = grains.boundary_mobility * boundary_ageing(case).age(settings.end) / case.epsilon**2
        steps = max(steps * (1 + grains.boundary_energy**2), _GRAIN_STEPS * grains.boundary_energy * swept)
    return max(steps, duration / metric.longest_step, len(case.snapshot_times))


def step_seconds(case: Case, threads: int, size: BandSize | None = None) -> float:
    """On one process of this machine. It is scaled from the transforms of a part of the grid."""
    plan = Plan(case, size=size)
    points = plan.lattice.points
    part = [min(count, _MOST_TIMED[len(points)]) for count in points]
    slab = Slab(World(threads=threads), part, [1.0] * len(part), case.grid.periodic)
    transform, timings = Transform(slab, np.float32 if case.time.precision == "mixed" else np.float64), []
    for _ in range(4):
        began = time.perf_counter()
        transform.forward()
        transform.backward()
        timings.append(time.perf_counter() - began)
    overhead, trips = _OVERHEAD, scheme_of(case).step_cost * len(plan.unknowns.names)
    if solver_of(case) == BAND:
        each = _WEIGHTED_BAND_NODE if plan.substrate.is_weight else _BAND_NODE
        overhead, trips = _BAND_OVERHEAD, each * plan.band_size.awake
    trips *= _CRYSTAL_TIME if case.crystal else 1.0
    trips *= _GRAIN_TIME if case.grains and case.grains.boundary_mobility else 1.0
    return overhead + trips * min(timings) * math.prod(points) / math.prod(part)
