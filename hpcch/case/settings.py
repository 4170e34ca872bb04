"""The tables that say how a case is solved: [grid], [model], [time] and [output]."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator
from pydantic_core import PydanticKnownError

from hpcch.case.schemes import ADAPTIVE, SCHEMES
from hpcch.case.table import NonNegative, Positive, Table

MOST_SNAPSHOTS = 10_000
# The paper's mobility floor at its 3D resolution, and one at which an empty box holds next to no liquid.
PAPERS_FLOOR, LOW_FLOOR = 256.0**-2, 1e-8


class Grid(Table):
    size: Annotated[tuple[Positive, ...], Field(min_length=2, max_length=3)]
    points: Annotated[tuple[Annotated[int, Field(ge=4)], ...], Field(min_length=2, max_length=3)]
    boundary: tuple[Literal["periodic", "mirror"], ...] | None = None

    @model_validator(mode="after")
    def _same_dimension(self) -> Self:
        for key, values in (("points", self.points), ("boundary", self.boundary)):
            if values is not None and len(values) != len(self.size):
                raise ValueError(f"size has {len(self.size)} entries but {key} has {len(values)}; match them")
        return self

    @property
    def dimension(self) -> int:
        return len(self.size)

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(size / points for size, points in zip(self.size, self.points, strict=True))

    @property
    def periodic(self) -> tuple[bool, ...]:
        return tuple(wall == "periodic" for wall in self.boundary or ("periodic",) * self.dimension)


class Model(Table):
    equation: Literal["nmn", "m", "classic"] = "nmn"
    epsilon: Positive | None = None
    # Unless it is given, the case sets it to suit its model.
    mobility_floor: Annotated[Positive, Field(le=1)] = PAPERS_FLOOR


class Time(Table):
    end: Positive
    scheme: str = ADAPTIVE.name
    solver: Literal["auto", "spectral", "band"] = "auto"
    tolerance: Annotated[Positive, Field(ge=1e-6, le=0.1)] = 0.01
    precision: Literal["mixed", "double"] = "mixed"
    stop_when_settled: bool = False
    step: Positive | None = None
    alpha: NonNegative | None = None
    beta: NonNegative | None = None
    m: Positive | None = None

    @field_validator("scheme", mode="before")
    @classmethod
    def _registered(cls, name: object) -> object:
        if name not in list(SCHEMES):
            raise PydanticKnownError("literal_error", {"expected": " or ".join(map(repr, SCHEMES))})
        return name

    @model_validator(mode="after")
    def _keys_fit_the_scheme(self) -> Self:
        own = SCHEMES[self.scheme]
        for other in SCHEMES.values():
            for key in other.keys:
                if key not in own.keys and getattr(self, key) is not None:
                    reason = f"{own.title.capitalize()} picks its own steps: remove {key}, and set tolerance"
                    cure = f"{reason} to change its accuracy" if own.controls_steps else "Remove it"
                    raise ValueError(f"{key} belongs to {other.setting}. {cure}")
        return self


class Output(Table):
    times: Annotated[int, Field(ge=1, le=MOST_SNAPSHOTS, strict=True)] | tuple[NonNegative, ...] = 10
    spacing: Literal["even", "log"] = "even"
    dtype: Literal["float32", "float64"] = "float32"
    compression: Literal["none", "gzip"] = "none"
    coarsen: Annotated[int, Field(ge=1)] = 1
    checkpoint_seconds: Positive = 600.0
    diagnostics_every: Annotated[int, Field(ge=1)] = 25
    picture: bool = True
