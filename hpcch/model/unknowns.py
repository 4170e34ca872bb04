"""Which fields a case evolves, and their coefficients in the solver's own units."""

from dataclasses import dataclass, replace
from itertools import combinations

from hpcch.case.schema import Case


@dataclass(frozen=True)
class Unknowns:
    """Tensions are scaled so that the largest is one, and time so that the fastest interface has B = 1."""

    names: list[str]
    #: In a case of two phases, the one that is 1 − u.
    complement: str | None
    tensions: list[float]
    mobilities: list[float]
    tension_unit: float
    time_unit: float

    @property
    def coupled(self) -> bool:
        """Whether a multiplier must keep the partition."""
        return len(self.names) > 1

    def scaled(self, tension: float, speed: float) -> "Unknowns":
        """With all tensions, and all speeds B, multiplied by these."""
        return replace(self, tension_unit=self.tension_unit * tension, time_unit=self.time_unit / speed)

    def index(self, name: str) -> int:
        """Of the unknown that a moving phase follows from."""
        return 0 if name == self.complement else self.names.index(name)


def find_unknowns(case: Case) -> Unknowns:
    phases = zip(case.names, case.tensions, case.mobilities, strict=True)
    mobile = [(name, tension, mobility) for name, tension, mobility in phases if mobility > 0]
    interfaces = [
        (name, tension + other_tension, 1 / (1 / mobility + 1 / other_mobility))
        for (name, tension, mobility), (_, other_tension, other_mobility) in combinations(mobile, 2)
    ] or mobile
    complement = None
    if len(case.phases) == 2:
        complement, mobile = mobile[1][0], interfaces
    speed = max(tension * mobility for _, tension, mobility in interfaces)
    unit = max(tension for _, tension, _ in mobile)
    return Unknowns(
        names=[name for name, _, _ in mobile],
        complement=complement,
        tensions=[tension / unit for _, tension, _ in mobile],
        mobilities=[mobility * unit / speed for _, _, mobility in mobile],
        tension_unit=unit,
        time_unit=case.epsilon**4 / speed,
    )
