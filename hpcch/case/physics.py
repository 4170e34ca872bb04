"""The tables that say which phases there are: [dewetting], or [[phases]] with [[pairs]]; and added terms."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, field_validator, model_validator

from hpcch.case.python_values import CompilableFunction, outer_numbers
from hpcch.case.shapes import Shape
from hpcch.case.table import NonNegative, Number, Positive, Share, Table

Angle = Annotated[Number, Field(ge=0, le=180)]
#: The term that cancels the line tension, if any.
JunctionKind = Literal["wide", "narrow"] | None
LONGEST_NAME = 40


class Tensions(Table):
    liquid_vapor: Positive
    solid_vapor: NonNegative
    solid_liquid: NonNegative

    @property
    def cosine(self) -> float:
        """Young's law."""
        return (self.solid_vapor - self.solid_liquid) / self.liquid_vapor

    @model_validator(mode="after")
    def _has_an_angle(self) -> Self:
        if abs(self.cosine) > 1 + 1e-9:
            raise ValueError(
                f"these tensions give cos θ = {self.cosine:g}, so there is no contact angle. Keep "
                "|solid_vapor - solid_liquid| at most liquid_vapor; equality is total wetting"
            )
        return self


class Patch(Table):
    """A region in which the solid has another contact angle. Later patches cover earlier ones."""

    contact_angle: Angle
    shapes: Annotated[list[Shape], Field(min_length=1)]


class Dewetting(Table):
    """The liquid-only model."""

    substrate: Literal["diffuse", "sharp"] = "diffuse"
    contact_angle: Angle | None = None
    tensions: Tensions | None = None
    mobility: Positive | None = None
    interface_diffusivity: Share | None = None
    localization: Positive | None = None
    cancel_line_tension: bool | Literal["narrow"] = False
    attract_thin_films: bool | None = None
    solid: Annotated[list[Shape], Field(min_length=1)]
    liquid: Annotated[list[Shape], Field(min_length=1)]
    patches: list[Patch] = []

    @field_validator("cancel_line_tension", mode="wrap")
    @classmethod
    def _one_message(cls, value: object, validate: ValidatorFunctionWrapHandler) -> object:
        try:
            return validate(value)
        except ValidationError:
            raise ValueError(f'it must be true, false or "narrow", not {value!r}') from None

    @field_validator("substrate", mode="before")
    @classmethod
    def _not_shapes(cls, value: object) -> object:
        if isinstance(value, list | dict):
            raise ValueError('it must be "diffuse" or "sharp". List the substrate\'s shapes under solid')
        return value

    @model_validator(mode="after")
    def _one_angle(self) -> Self:
        if (self.contact_angle is None) == (self.tensions is None):
            raise ValueError("give either contact_angle (in degrees) or tensions, and not both")
        return self

    @property
    def angle(self) -> float:
        """Young's angle outside the patches, in degrees."""
        if self.tensions is not None:
            return math.degrees(math.acos(max(-1.0, min(1.0, self.tensions.cosine))))
        assert self.contact_angle is not None
        return self.contact_angle

    @property
    def tension(self) -> float:
        """σ_LV."""
        return self.tensions.liquid_vapor if self.tensions else 1.0


class Phase(Table):
    name: str
    tension: Number | None = None
    mobility: NonNegative | None = None
    interface_diffusivity: Share | None = None
    shapes: list[Shape] = []

    @field_validator("name")
    @classmethod
    def _safe_name(cls, name: str) -> str:
        # A name becomes an HDF5 dataset, an XDMF path, a CSV column and part of a file name.
        safe = name[:1].isalpha() and all(letter.isalnum() or letter in "_- " for letter in name)
        if not safe or name != name.strip() or len(name) > LONGEST_NAME:
            raise ValueError(
                f"{name!r} cannot name a phase. Start with a letter, and use at most {LONGEST_NAME} letters, "
                "digits, inner spaces, '_' and '-'"
            )
        return name


class AddedTerm(Table):
    """A local term of the energy, from a script. Both functions take u and a node's coordinates."""

    name: str
    energy: CompilableFunction
    derivative: CompilableFunction
    phase: str | None = None
    _outer: dict[str, float]

    def model_post_init(self, _context: Any) -> None:
        self._outer = outer_numbers(self.derivative)

    def changed_variables(self) -> dict[str, tuple[float, float]]:
        """Outer numbers that have changed since the case was built, each with its old and its new value."""
        now = outer_numbers(self.derivative)
        return {key: (old, now[key]) for key, old in self._outer.items() if now.get(key, old) != old}

    @property
    def has_functions(self) -> bool:
        """False in a case that was read from a file, which holds only their names."""
        return callable(self.energy) and callable(self.derivative)

    def pushes_pure_phases(self, size: Sequence[float]) -> bool:
        """Whether its derivative is other than zero at u = 0 or 1, at a few places in a box of that size."""
        if not callable(self.derivative):
            return False
        places = np.outer(range(1, 17), np.sqrt([2, 3, 5][: len(size)])) % 1 * size
        try:
            forces = np.abs([[self.derivative(u, *at) for at in places.tolist()] for u in (0.0, 1.0, 0.3)])
            return bool(forces[:2].max() > 1e-6 * forces[2].max())
        except Exception:  # The solver tries the functions too, and says what is wrong with them.
            return False


class Pair(Table):
    phases: tuple[str, str]
    tension: NonNegative | None = None
    mobility: NonNegative | None = None
