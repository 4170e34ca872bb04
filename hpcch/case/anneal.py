"""The table [anneal], and the map that it makes between the laboratory's clock and the solver's."""

import math
from bisect import bisect_left, bisect_right
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import Annotated, Protocol, Self

import numpy as np
from pydantic import AfterValidator, Field, field_validator, model_validator

from hpcch.case.table import NonNegative, Number, Table
from hpcch.case.units import BOLTZMANN, Material

MOST_ROWS = 10_000
ZERO_CELSIUS = 273.15
_ELECTRONVOLT = 1.602176634e-19  # J
_MOST_ELECTRONVOLTS, _MOST_KELVIN = 10.0, 5000.0
# Of B over its reference value. Beyond it, a temperature is surely in the wrong unit.
_MOST_SPEED_UP = 1e12
_GAUSS_POINTS = 48

Column = Annotated[tuple[Number, ...], Field(min_length=1, max_length=MOST_ROWS)]


def _in_electronvolts(energy: float) -> float:
    if energy > _MOST_ELECTRONVOLTS or 0 < energy < 1e-6:
        raise ValueError(
            f"{energy:g} is no activation energy in eV, which is at most {_MOST_ELECTRONVOLTS:g}. "
            "Divide kJ/mol by 96.485, and J by 1.602e-19"
        )
    return energy


ActivationEnergy = Annotated[NonNegative, AfterValidator(_in_electronvolts)]


class Anneal(Table):
    """The temperature runs straight from row to row, and stays at the last. Each key names its unit."""

    activation_energy_ev: ActivationEnergy
    times: Column
    celsius: Column | None = None
    kelvin: Column | None = None
    reference_celsius: Number | None = None
    reference_kelvin: Number | None = None

    @field_validator("times")
    @classmethod
    def _in_order(cls, times: tuple[float, ...]) -> tuple[float, ...]:
        if times[0] != 0:
            raise ValueError(f"the first must be 0, not {times[0]:g}. Add a row for the start")
        for earlier, later in pairwise(times):
            if later < earlier:
                raise ValueError(
                    f"{later:g} follows {earlier:g}. List the times since the start, in order, and not the "
                    "length of each stage"
                )
        return times

    @model_validator(mode="after")
    def _one_unit(self) -> Self:
        if (self.celsius is None) == (self.kelvin is None):
            raise ValueError("give the temperatures either as celsius or as kelvin, and not both")
        if self.reference_celsius is not None and self.reference_kelvin is not None:
            raise ValueError("give reference_celsius or reference_kelvin, and not both")
        if len(self.temperatures) != len(self.times):
            raise ValueError(
                f"times has {len(self.times)} entries but {'kelvin' if self.kelvin else 'celsius'} has "
                f"{len(self.temperatures)}. Give one temperature for each time: a hold takes two rows"
            )
        for kelvin in [*self.temperatures, *([] if self.reference is None else [self.reference])]:
            if not 1 <= kelvin <= _MOST_KELVIN:
                raise ValueError(
                    f"{both_scales(kelvin)} is not between 1 and {_MOST_KELVIN:g} K. Check its unit"
                )
        return self

    @property
    def temperatures(self) -> tuple[float, ...]:
        """In kelvin."""
        return self.kelvin or tuple(degrees + ZERO_CELSIUS for degrees in self.celsius or ())

    @property
    def reference(self) -> float | None:
        """In kelvin."""
        celsius = self.reference_celsius
        return self.reference_kelvin if celsius is None else celsius + ZERO_CELSIUS


def both_scales(kelvin: float) -> str:
    return f"{round(kelvin - ZERO_CELSIUS, 2):g} °C ({kelvin:g} K)"


class Annealed(Protocol):
    """The part of a case that sets its clock."""

    @property
    def anneal(self) -> Anneal | None: ...
    @property
    def material(self) -> Material | None: ...


def reference_temperature(case: Annealed) -> float:
    """In kelvin: that at which the case's B holds."""
    assert case.anneal is not None
    given = [each for each in (case.anneal.reference, case.material and case.material.temperature) if each]
    if not given:
        raise ValueError(
            "[anneal] needs reference_celsius or reference_kelvin: the temperature at which "
            "the case's mobilities and material.mullins_coefficient hold"
        )
    if len(given) > 1:
        raise ValueError(
            "material.temperature is already the one at which the constants hold; remove the anneal's "
            "reference_celsius or reference_kelvin"
        )
    return given[0]


def check_anneal(case: Annealed, rate: str = "B", energy: float | None = None) -> None:
    """`rate` names what follows the anneal, with this activation energy if it has its own."""
    if case.anneal:
        reference, hottest = reference_temperature(case), max(case.anneal.temperatures)
        barrier = _barrier(case.anneal.activation_energy_ev if energy is None else energy)
        if barrier * (1 / reference - 1 / hottest) > math.log(_MOST_SPEED_UP):
            raise ValueError(
                f"at the anneal's {both_scales(hottest)}, {rate} would be over {_MOST_SPEED_UP:g} times that "
                f"at the reference, {both_scales(reference)}. Check the units of both"
            )


def _barrier(electronvolts: float) -> float:
    """Q/k, in kelvin."""
    return electronvolts * _ELECTRONVOLT / BOLTZMANN


class Ageing:
    """A film's age is the time that it would take at the case's own B, ∫ B dt / B₀. It is the solver's clock.

    B = D γ Ω² n/(kT) with D ∝ exp(−Q/kT), so B/B₀ = (T₀/T) exp(Q/kT₀ − Q/kT). With no anneal, age is time.
    """

    def __init__(self, anneal: Anneal | None, reference: float) -> None:
        self._anneal = anneal
        if anneal:
            self._reference, self._barrier = reference, _barrier(anneal.activation_energy_ev)
            self._times, self._kelvin = anneal.times, anneal.temperatures
            nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
            self._nodes, self._weights = (nodes + 1) / 2, weights / 2
            stages = (self._gain(row, later) for row, later in enumerate(anneal.times[1:]))
            self._ages = [0.0, *accumulate(stages)]

    @staticmethod
    def of(case: Annealed, energy: float | None = None) -> "Ageing":
        """With an activation `energy` in eV, the same for another rate that follows B's law."""
        anneal = case.anneal
        if anneal and energy is not None:
            anneal = anneal.model_copy(update={"activation_energy_ev": energy})
        return _ageing(anneal, reference_temperature(case) if anneal else 0.0)

    def age(self, time: float) -> float:
        if not self._anneal:
            return time
        row = bisect_right(self._times, time) - 1
        return self._ages[row] + self._gain(row, time)

    def time(self, age: float) -> float:
        """The first at which the film is so old. It is infinite if the film ends too cold to get there."""
        if not self._anneal or age <= 0:
            return age
        row = bisect_left(self._ages, age) - 1
        start, gain = self._times[row], age - self._ages[row]
        if self._holds(row):
            rate = float(self._rate(self._kelvin[row]))
            return start + gain / rate if rate else math.inf
        from scipy.optimize import brentq

        end = self._times[row + 1]
        if self._gain(row, end) <= gain:
            return end
        return float(brentq(lambda time: self._gain(row, time) - gain, start, end, xtol=1e-15 * end))

    def _holds(self, row: int) -> bool:
        return row + 1 == len(self._times) or self._kelvin[row + 1] == self._kelvin[row]

    def _rate(self, kelvin: float | np.ndarray) -> np.ndarray:
        return self._reference / kelvin * np.exp(self._barrier * (1 / self._reference - 1 / kelvin))

    def _gain(self, row: int, time: float) -> float:
        """In age, from a row to a time before the next."""
        span, kelvin = time - self._times[row], self._kelvin[row]
        if self._holds(row) or not span:
            return span * float(self._rate(kelvin))
        rise = (self._kelvin[row + 1] - kelvin) * span / (self._times[row + 1] - self._times[row])
        return span * math.fsum(self._weights * self._rate(kelvin + rise * self._nodes))


# A long table takes a while to integrate.
_ageing = lru_cache(8)(Ageing)
