"""What a measurement is. A column's name only labels a quantity, and is never taken apart."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Literal, NamedTuple

from hpcch import ownership
from hpcch.case.schema import Case
from hpcch.measure.state import moving_phases, surrounding_phase


@dataclass(frozen=True, eq=False)
class Dimension:
    """The power of length in a unit, in 2D and in 3D, and the values that are possible."""

    in_2d: int = 0
    in_3d: int = 0
    lowest: float = 0.0
    highest: float = math.inf

    def power(self, case: Case) -> int:
        return self.in_2d if case.grid.dimension == 2 else self.in_3d

    def counts(self, case: Case) -> bool:
        """In 2D a line is a number of corners."""
        return self is COUNT or (self is LINE and not self.power(case))


VOLUME, AREA, LINE, LENGTH = Dimension(2, 3), Dimension(1, 2), Dimension(0, 1), Dimension(1, 1)
COUNT, SHARE, ANGLE = Dimension(), Dimension(highest=1.0), Dimension(highest=180.0)
POSITION, ENERGY = Dimension(1, 1, lowest=-math.inf), Dimension(1, 2, lowest=-math.inf)
#: A number for each area of the box's base.
DENSITY = Dimension(-1, -2)
#: When the box is joined to its image in a mirror wall, a value doubles, stays, or must be measured anew.
Unfolded = Literal["doubles", "stays", "anew"]


@dataclass(frozen=True, eq=False)
class Measurement:
    name: str
    dimension: Dimension
    unfolded: Unfolded
    #: The subject of each of its columns: one or more phases, or a family.
    of: Callable[[Case], Iterable[tuple[str, ...]]] = lambda case: combinations(moving_phases(case), 1)
    #: With one, it gets a plot against time.
    title: str = ""
    #: Its columns stand subject by subject among those of this one.
    beside: "Measurement | None" = None
    #: That of a position.
    axis: int | None = None
    #: Whether it has a value before the phases have separated.
    in_mixtures: bool = False
    #: Whether it has a column only if its function ever returns something but None.
    occasional: bool = False
    #: Whether no event changes it, and whether it counts what happened since the last snapshot.
    conserved: bool = False
    per_interval: bool = False
    #: Whether it shares the scatter of a moving contact line.
    feels_corners: bool = True
    #: Whether a study's summary leaves it to estimates.csv.
    minor: bool = False


class Quantity(NamedTuple):
    measurement: Measurement
    subject: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.measurement.name + ("_" + "/".join(self.subject)) * bool(self.subject)

    def is_idle(self, case: Case) -> bool:
        """Whether its phases only fill the box, so that it mirrors another quantity."""
        # The grains may be those of a matrix round its pores.
        idle = {*case.frozen, surrounding_phase(case)} - set(case.names[:1] if case.grains else ())
        return bool(self.subject) and set(self.subject) <= idle


#: In the order of the columns. Each function takes a `Moment` and then the names of a subject.
FUNCTIONS: dict[Measurement, Callable[..., float | None]] = {}


def measurement(
    name: str, dimension: Dimension, unfolded: Unfolded, **traits: Any
) -> Callable[[Callable[..., float | None]], Measurement]:
    """Put a function into the tables, plots and studies. `traits` are further fields of `Measurement`."""

    def register(function: Callable[..., float | None]) -> Measurement:
        FUNCTIONS[new := Measurement(name, dimension, unfolded, **traits)] = function
        ownership.MEASURED.add(name)
        return new

    return register


def quantities(case: Case) -> dict[str, Quantity]:
    """All that a run of this case may have, by the names of their columns."""
    found: list[Quantity] = []
    for first in (each for each in FUNCTIONS if not each.beside):
        group = {each: set(each.of(case)) for each in FUNCTIONS if first in (each, each.beside)}
        for subject in first.of(case):
            found += [Quantity(each, subject) for each, subjects in group.items() if subject in subjects]
    return {quantity.name: quantity for quantity in found}
