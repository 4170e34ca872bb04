"""Tables with a row for each thing that a snapshot holds, such as its holes or its voids."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from hpcch import ownership
from hpcch.case.schema import Case
from hpcch.measure.columns import Moment

Thing = TypeVar("Thing")


@dataclass(frozen=True, eq=False)
class Listing(Generic[Thing]):
    """The table `name`.csv. Its rows begin with the snapshot and the time, and `cells` gives the rest.

    `header` and `cells` take the axes, "xy" or "xyz". A listing registers itself.
    """

    name: str
    suits: Callable[[Case], bool]
    find: Callable[[Moment], list[Thing]]
    header: Callable[[str], list[str]]
    cells: Callable[[Thing, str], Sequence[Any]]

    def __post_init__(self) -> None:
        LISTINGS.append(self)
        ownership.LISTED.update(",".join(["snapshot", "time", *self.header(axes)]) for axes in ("xy", "xyz"))


LISTINGS: list[Listing[Any]] = []


def listings_of(case: Case) -> list[Listing[Any]]:
    return [each for each in LISTINGS if each.suits(case)]
