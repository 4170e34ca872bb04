"""The table [crystal]: how the film's surface energy and diffusivity depend on the normal."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from hpcch.case.miller import IDEAL_C_OVER_A, LatticeName, Symmetry, Vectors, family_indices
from hpcch.case.python_values import PythonFunction, function_name
from hpcch.case.table import Number, Positive, Table

MOST_FAMILIES = 12
#: Of the largest diffusivity over the least. Steps follow the fastest family.
MOST_DIFFUSIVITY_RATIO = 100
# In degrees. It lets through directions that were typed with three decimals.
_SKEW = 0.1

Direction = Annotated[tuple[Number, ...], Field(min_length=3, max_length=4)]


class Crystal(Table):
    """A function takes the three components of unit normals in the crystal's axes, as arrays."""

    anisotropy: Annotated[Number, Field(ge=-0.3, le=0.3)] | None = None
    facets: dict[str, Positive] | None = None
    energy: PythonFunction | None = None
    diffusivity: dict[str, Positive] | None = None
    #: In degrees.
    rounding: Annotated[Number, Field(ge=1, le=10)] = 2.0
    lattice: LatticeName | None = None
    c_over_a: Annotated[Number, Field(ge=0.1, le=20)] | None = None
    up: Direction = (0.0, 0.0, 1.0)
    along_x: Direction = (1.0, 0.0, 0.0)

    @field_validator("facets", "diffusivity", mode="before")
    @classmethod
    def _by_family(cls, table: Any, field: ValidationInfo) -> Any:
        if table is None:
            return None
        if not isinstance(table, Mapping) or not 0 < len(table) <= MOST_FAMILIES:
            value = 0.92 if field.field_name == "facets" else 5
            raise ValueError(f'give 1 to {MOST_FAMILIES} families, as in {{ "100" = 1, "111" = {value} }}')
        for name, value in table.items():
            if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < math.inf:
                raise ValueError(f"the family {name!r} needs a number above 0, not {value!r}")
            family_indices(str(name))
        return {str(name): value for name, value in table.items()}

    @field_validator("up", "along_x")
    @classmethod
    def _not_zero(cls, indices: tuple[float, ...]) -> tuple[float, ...]:
        if not any(indices):
            raise ValueError("a direction cannot be zero. Give one of the lattice, such as [1, 1, 0]")
        return indices

    @property
    def named_families(self) -> list[str]:
        return [*(self.facets or ()), *(self.diffusivity or ())]

    @property
    def has_four_indices(self) -> bool:
        return 4 in map(len, [self.up, self.along_x, *map(family_indices, self.named_families)])

    @property
    def symmetry(self) -> Symmetry:
        """Unless `lattice` says otherwise, c_over_a or a fourth index makes it hexagonal."""
        lattice = self.lattice or ("hexagonal" if self.c_over_a or self.has_four_indices else "cubic")
        return Symmetry() if lattice == "cubic" else Symmetry(lattice, self.c_over_a or IDEAL_C_OVER_A)

    @property
    def frame(self) -> Vectors:
        """The box's x, y and z as rows, in the crystal's axes. A 2D box is the section through x and z."""
        up, along = map(self.symmetry.direction, (self.up, self.along_x))
        across = np.cross(up, along) / np.linalg.norm(np.cross(up, along))
        return np.array([np.cross(across, up), across, up])

    def normals(self, family: str) -> Vectors:
        """Of a family's planes, in the box's axes."""
        return self.symmetry.normals(family) @ self.frame.T

    @property
    def families(self) -> list[str]:
        """Those among which a surface is shared: the ones named, or with no facets the lattice's lowest."""
        names = self.named_families
        if not self.facets and len(names) < 2:
            names += self.symmetry.low_families
        return [name for i, name in enumerate(names) if not any(self.same(name, n) for n in names[:i])]

    def same(self, first: str, second: str) -> bool:
        """Whether two names, such as "100" and "002", stand for one family."""
        normals = self.symmetry.normals
        return bool((normals(first) @ normals(second)[0]).max() > 1 - 1e-12)

    @property
    def summary(self) -> str:
        parts = [f"anisotropy {self.anisotropy:g}"] if self.anisotropy is not None else []
        parts += [f"energy {function_name(self.energy)}"] if self.energy else []
        for key, table in (("facets", self.facets), ("diffusivity", self.diffusivity)):
            if table:
                parts.append(f"{key} " + ", ".join(f"{name}: {value:g}" for name, value in table.items()))
        orientation = f"{shown_indices(self.up)} up and {shown_indices(self.along_x)} along x"
        return "; ".join([*parts, str(self.symmetry), orientation])

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = [key for key in ("anisotropy", "facets", "energy") if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} each set the surface energy; keep one of them")
        if not given and not self.diffusivity:
            raise ValueError("give anisotropy, facets or diffusivity, or remove the table")
        if self.lattice == "cubic" and self.c_over_a:
            raise ValueError('c_over_a belongs to lattice = "tetragonal" or "hexagonal"; set one, or drop it')
        if self.lattice == "tetragonal" and not self.c_over_a:
            raise ValueError('lattice = "tetragonal" needs c_over_a, such as 0.644 for rutile')
        if self.anisotropy is not None and (symmetry := self.symmetry).lattice != "cubic":
            base, side, *_ = symmetry.low_families
            raise ValueError(
                f"anisotropy is cubic. Give a {symmetry.lattice} crystal facets, as in "
                f'{{ "{base}" = 1, "{side}" = 1.1 }}'
            )
        self._check_right_angle()
        self._check_families()
        return self

    def _check_right_angle(self) -> None:
        direction = self.symmetry.direction
        up = direction(self.up)
        angle = math.degrees(math.acos(np.clip(up @ direction(self.along_x), -1, 1)))
        if abs(angle - 90) <= _SKEW:
            return
        tried = [each for each in itertools.product((0, 1, -1, 2, -2, 3, -3), repeat=3) if any(each)]
        fitting = [each for each in tried if abs(up @ direction(each)) < 1e-9]
        best = min(fitting, key=lambda each: (np.abs(each).sum(), -each[0]), default=None)
        default = ", the default," * ("along_x" not in self.model_fields_set)
        raise ValueError(
            f"up = {shown_indices(self.up)} and along_x = {shown_indices(self.along_x)}{default} are "
            f"{angle:.4g}° apart, and must be at right angles. Give an along_x that lies in the film's plane"
            + (f", such as {shown_indices(best)}" if best else "")
            + self._lattice_hint
        )

    @property
    def _lattice_hint(self) -> str:
        """For an error that may come from a lattice which the user did not choose."""
        return "" if self.lattice else f". This is a {self.symmetry}: the key lattice sets another"

    def _check_families(self) -> None:
        for key, table in (("facets", self.facets), ("diffusivity", self.diffusivity)):
            for first, second in itertools.combinations(table or (), 2):
                if self.same(first, second):
                    raise ValueError(
                        f"{key} lists one family twice, as {first!r} and {second!r}; keep one"
                        + self._lattice_hint
                    )
        normals = [self.normals(name) for name in self.families]
        if self.facets and np.linalg.matrix_rank(np.vstack(normals[: len(self.facets)]), 1e-9) < 3:
            base, side, *_ = self.symmetry.low_families
            cure = f'"{side}" round its sides' if len(normals[0]) == 2 else f'"{base}" at its ends'
            raise ValueError(
                f"the facets {', '.join(self.facets)} enclose no body in this {self.symmetry.lattice} "
                f"lattice. Add a family, such as {cure}{self._lattice_hint}"
            )
        shares = list(self.diffusivities.values())
        if max(shares) > MOST_DIFFUSIVITY_RATIO * min(shares):
            raise ValueError(
                f"the diffusivities differ {max(shares) / min(shares):.4g}-fold, and the limit is "
                f"{MOST_DIFFUSIVITY_RATIO}. Bring them closer: they are pure factors, and a family that "
                "is not listed has 1"
            )

    @property
    def diffusivities(self) -> dict[str, float]:
        """For each of `families`."""
        given = (self.diffusivity or {}).items()
        return {name: next((d for n, d in given if self.same(name, n)), 1.0) for name in self.families}


def shown_indices(indices: Sequence[float]) -> str:
    return f"[{', '.join(f'{index:g}' for index in indices)}]"
