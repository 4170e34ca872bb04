"""Fields beside the phases, such as labels or a concentration."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hpcch.fields import Field, Role
from hpcch.kernels.tiles import Tiles
from hpcch.model.terms.term import Term
from hpcch.parallel.arrays import Array
from hpcch.stepper.arrays import Arrays
from hpcch.stepper.grounds.ground import Ground
from hpcch.stepper.plan import Plan

if TYPE_CHECKING:
    from hpcch.shapes.start import Start


class Step(NamedTuple):
    """One that the phases have taken."""

    #: On the solver's clock, in the case's units.
    start: float
    end: float
    #: In ε. No surface has moved further.
    travel: float
    #: The solver's `occupied`.
    occupied: tuple[range, ...]


class Extra(ABC):
    """A subclass registers itself. Its moving fields are stored, resumed and read like the phases.

    Its arrays lie on the solver's nodes, `plan.lattice`, and have the halos that `fields` asks for. Only an
    extra with fields of the role KEPT needs the methods after `follow`. Those that change it are collective.
    """

    def __init_subclass__(cls) -> None:
        EXTRAS.append(cls)

    def __init__(self, plan: Plan, tiles: Tiles, arrays: Arrays, ground: Ground) -> None:
        self.plan, self.slab, self.arrays, self.ground = plan, tiles.slab, arrays, ground
        #: The next step of the phases must not be longer. It is in the case's units.
        self.longest_step = math.inf

    @classmethod
    @abstractmethod
    def fields(cls, plan: Plan) -> dict[str, Field]:
        """By label. A case that does not ask for this extra has none."""

    @abstractmethod
    def start(self, start: "Start", occupied: tuple[range, ...]) -> None:
        """Fill them at t = 0, when the phases and their halos have been filled."""

    def terms(self) -> list[Term]:
        """What it adds to the energy of the first moving phase. They may read its arrays."""
        return []

    @abstractmethod
    def follow(self, step: Step) -> None:
        """All moving fields have their halos."""

    @classmethod
    def shown(cls, plan: Plan) -> dict[str, str]:
        """The names of its fields in a snapshot, with their types."""
        moving = [field for field in cls.fields(plan).values() if field.role is Role.MOVING]
        return {name: np.dtype(field.dtype).name for field in moving for name in field.names}

    @classmethod
    def working_bytes(cls, plan: Plan) -> float:
        """For each node, what it takes beside its fields, less their pages that stay unwritten."""
        return 0.0

    def expect(self, size: float) -> None:  # noqa: B027
        """Before the adaptive scheme tries a step of this size."""

    def read(self, name: str, part: tuple[slice, slice]) -> Array:
        """A copy of some of this rank's planes and rows of one of those."""
        return self.ground.read(name, part)

    def replaced(self) -> None:  # noqa: B027
        """After a script has set the phases, and their halos have been filled."""

    def scalars(self) -> dict[str, Any]:
        return {}

    def packed_planes(self) -> dict[str, list[Array]]:
        """Its part of the solver's."""
        return {}

    def restore(self, scalars: Mapping[str, Any], packed: Mapping[str, list[Array]]) -> None:  # noqa: B027
        """From what those two gave."""


EXTRAS: list[type[Extra]] = []


def extra_types(plan: Plan) -> dict[str, str]:
    """The names of the extra fields that snapshots hold, with their types."""
    return {name: kind for extra in EXTRAS for name, kind in extra.shown(plan).items()}
