"""The solver of a case. Importing a solver, a ground or an extra registers it."""

from hpcch.case.schema import Case, scheme_of, solver_of
from hpcch.parallel.world import World
from hpcch.stepper import paper, spectral  # noqa: F401
from hpcch.stepper.band import solver as band  # noqa: F401
from hpcch.stepper.grains import extra  # noqa: F401
from hpcch.stepper.grounds import flat, weighted  # noqa: F401
from hpcch.stepper.plan import Plan
from hpcch.stepper.solver import SOLVERS, Solver


def solver_class(case: Case) -> type[Solver]:
    return SOLVERS[scheme_of(case), solver_of(case)]


def build_solver(case: Case, world: World) -> Solver:
    return solver_class(case)(Plan(case, world.size), world)
