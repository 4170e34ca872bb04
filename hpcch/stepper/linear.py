"""The solvers of the adaptive scheme's linear system, (shift + speed_k S K) d_k + ν_k S δλ = right side."""

from abc import ABC, abstractmethod

from hpcch.model.stencil import Symbol
from hpcch.parallel.arrays import Array
from hpcch.parallel.slab import Slab
from hpcch.stepper.plan import Plan


class LinearSolver(ABC):
    """A subclass registers itself. It is made for one box and one pair of bounds, and is collective."""

    #: A stack with no halos. `solve` finds each phase's right side here, and leaves d, with δλ in the last
    #: of several.
    values: Array

    def __init_subclass__(cls) -> None:
        LINEAR_SOLVERS.append(cls)

    @abstractmethod
    def __init__(self, plan: Plan, slab: Slab, metric: Symbol, energy: Symbol) -> None:
        """`metric` is S without its shift, and `energy` is K."""

    @classmethod
    @abstractmethod
    def supports(cls, plan: Plan) -> bool: ...

    @classmethod
    @abstractmethod
    def working_bytes(cls, plan: Plan) -> float:
        """For each node."""

    @abstractmethod
    def solve(self, shift: float, beta: float, speeds: Array) -> None:
        """`beta` is added to S."""

    @abstractmethod
    def close(self) -> None:
        """Free what garbage collection cannot."""


LINEAR_SOLVERS: list[type[LinearSolver]] = []


def linear_solver_for(plan: Plan) -> type[LinearSolver]:
    """A later one is more special, and so comes first."""
    return next(each for each in reversed(LINEAR_SOLVERS) if each.supports(plan))
