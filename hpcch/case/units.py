"""Units of length and time, and Mullins' coefficient in them."""

import unicodedata
from typing import Annotated, Self

from pydantic import AfterValidator, model_validator

from hpcch.case.table import Positive, Table

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "angstrom": 1e-10, "pm": 1e-12}
SECONDS = {"d": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
BOLTZMANN = 1.380649e-23  # J/K


def ascii_unit(text: str) -> str:
    """Spell a unit in ASCII, whichever micro or angstrom sign it was typed with."""
    return unicodedata.normalize("NFKC", text.strip()).replace("μ", "u").replace("Å", "angstrom")


def _known(text: str, known: dict[str, float]) -> str:
    if ascii_unit(text) not in known:
        raise ValueError(f"{text!r} is not a known unit; use one of {', '.join(known)}")
    return ascii_unit(text)


LengthUnit = Annotated[str, AfterValidator(lambda text: _known(text, METRES))]
TimeUnit = Annotated[str, AfterValidator(lambda text: _known(text, SECONDS))]


class Units(Table):
    """The units of every length and time in the case and in its output."""

    length: LengthUnit | None = None
    time: TimeUnit | None = None


class Material(Table):
    """Mullins' coefficient B, in the case's units, or the SI constants of B = D γ Ω² n / (k T)."""

    mullins_coefficient: Positive | None = None
    surface_diffusivity: Positive | None = None
    surface_energy: Positive | None = None
    atomic_volume: Positive | None = None
    surface_density: Positive | None = None
    temperature: Positive | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        constants = self.model_dump(exclude={"mullins_coefficient"})
        missing = [name for name, value in constants.items() if value is None]
        if self.mullins_coefficient is None and missing:
            raise ValueError(f"give mullins_coefficient, or add {', '.join(missing)} (in SI units)")
        if self.mullins_coefficient is not None and len(missing) < len(constants):
            raise ValueError("give mullins_coefficient or the five SI constants, not both")
        return self

    def coefficient(self, units: Units) -> float:
        """B in (length unit)⁴ per time unit."""
        if self.mullins_coefficient is not None:
            return self.mullins_coefficient
        if units.length is None or units.time is None:
            raise ValueError("[material] constants are in SI units, so set units.length and units.time too")
        si = self.model_dump()
        flux = si["surface_diffusivity"] * si["surface_energy"] * si["surface_density"]
        coefficient = flux * si["atomic_volume"] ** 2 / (BOLTZMANN * si["temperature"])
        return coefficient * SECONDS[units.time] / METRES[units.length] ** 4
