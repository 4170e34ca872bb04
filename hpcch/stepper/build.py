"""The solver that a case asks for."""

from hpcch.case.schema import Case
from hpcch.checks.cost import most_ranks
from hpcch.errors import InputError
from hpcch.parallel.world import World
from hpcch.stepper.adaptive import AdaptiveSolver
from hpcch.stepper.paper import PaperSolver
from hpcch.stepper.solver import Solver


def build_solver(case: Case, world: World) -> Solver:
    if world.size > most_ranks(case):
        raise InputError(
            f"{world.size} ranks are too many for grid.points = {list(case.grid.points)}. "
            f"Use at most {most_ranks(case)}, with more threads each."
        )
    return PaperSolver(case, world) if case.time.scheme == "paper" else AdaptiveSolver(case, world)
