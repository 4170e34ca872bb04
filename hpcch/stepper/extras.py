"""Fields beside the phases, such as labels or a concentration."""

from abc import ABC, abstractmethod

import numpy as np

from hpcch.fields import Field, Role
from hpcch.model.terms.term import Term
from hpcch.parallel.slab import Slab
from hpcch.stepper.arrays import Arrays
from hpcch.stepper.plan import Plan


class Extra(ABC):
    """A subclass registers itself. Its moving fields are stored, resumed and read like the phases.

    Its arrays lie on the solver's nodes, `plan.lattice`, and have the halos that `fields` asks for.
    """

    def __init_subclass__(cls) -> None:
        EXTRAS.append(cls)

    def __init__(self, plan: Plan, slab: Slab, arrays: Arrays) -> None:
        self.plan, self.slab, self.arrays = plan, slab, arrays

    @classmethod
    @abstractmethod
    def fields(cls, plan: Plan) -> dict[str, Field]:
        """By label. A case that does not ask for this extra has none."""

    @abstractmethod
    def start(self) -> None:
        """Fill them at t = 0, when the phases have been filled."""

    def terms(self) -> list[Term]:
        """What it adds to the energy of the first moving phase. They may read its arrays."""
        return []

    @abstractmethod
    def follow(self, step: float) -> None:
        """Collective. After the phases have taken a step, in ε⁴/B. All moving fields have their halos."""


EXTRAS: list[type[Extra]] = []


def extra_types(plan: Plan) -> dict[str, str]:
    """The names of the extra fields that snapshots hold, with their types."""
    fields = [field for extra in EXTRAS for field in extra.fields(plan).values() if field.role is Role.MOVING]
    return {name: np.dtype(field.dtype).name for field in fields for name in field.names}
