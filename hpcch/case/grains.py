"""The table [grains]. Checking its keys never touches the disk."""

import math
from typing import Annotated, Any, Protocol, Self

from pydantic import Field, SerializerFunctionWrapHandler, field_validator, model_serializer, model_validator

from hpcch.case.anneal import ActivationEnergy, Ageing, Annealed
from hpcch.case.file_shapes import FileName, Whole
from hpcch.case.settings import Grid
from hpcch.case.shapes import AXES, Point, Seed
from hpcch.case.table import NonNegative, Positive, Table

#: The field of labels in a run.
GRAINS = "grains"
#: Of those that are drawn, or listed as seeds.
MOST_GRAINS = 100_000
MOST_SPREAD = 0.6
# In spacings. A smaller size is surely in the wrong unit.
_LEAST_SIZE = 2.0
# Of ∫ Mγ dt, in spacing². A boundary with a radius of ten spacings then moves by a hundredth of one.
_NOTABLE_MOVE = 0.1
#: Of the film's age at the end, which is the solver's clock: shorter steps are lost in rounding.
LEAST_AGEING = 1e-9
# Each source of grains, and the keys that only it takes.
_SOURCES = {
    "size": ("spread", "seed"),
    "seeds": (),
    "file": ("pixel_size", "channel", "index", "zero_is_grain"),
}


class Grains(Table):
    """The grains of `liquid`, or of the first of two phases."""

    size: Positive | None = None
    #: The diameters' standard deviation over their mean. Voronoi cells of random points have about this.
    spread: Annotated[NonNegative, Field(le=MOST_SPREAD)] = 0.25
    seed: Seed = 0
    seeds: Annotated[tuple[Point, ...], Field(min_length=1, max_length=MOST_GRAINS)] | None = None
    file: FileName | None = None
    pixel_size: Positive | Annotated[tuple[Positive, ...], Field(min_length=1, max_length=3)] | None = None
    channel: str | None = None
    index: Whole = -1
    zero_is_grain: bool | None = None
    #: Over the free surface's tension. A third is usual for a metal.
    boundary_energy: NonNegative = 1 / 3
    #: Mγ, in length²/time.
    boundary_mobility: NonNegative = 0.0
    activation_energy_ev: ActivationEnergy | None = None

    @field_validator("boundary_energy")
    @classmethod
    def _has_a_groove_angle(cls, energy: float) -> float:
        if energy >= 2:
            raise ValueError(
                f"{energy:g} gives no groove angle, since two free surfaces then cost no more than the "
                "boundary between them. Give its energy over the surface's, below 2; a metal has about 0.3"
            )
        return energy

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if len(given := [source for source in _SOURCES if getattr(self, source) is not None]) > 1:
            both = " and ".join(given)
            raise ValueError(f"{both} each say where the grains lie; keep one. A map's scale is pixel_size")
        for key, source in self._idle_keys().items():
            if getattr(self, key) != Grains.model_fields[key].default:
                raise ValueError(f"{key} has no effect without {source}; remove it, or give {source}")
        return self

    @model_serializer(mode="wrap")
    def _without_idle_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if key not in self._idle_keys()}

    def _idle_keys(self) -> dict[str, str]:
        return {key: source for source, keys in _SOURCES.items() if not getattr(self, source) for key in keys}

    @property
    def groove_angle(self) -> float:
        """β in degrees, by which the surface slopes at a groove's root."""
        return math.degrees(math.asin(self.boundary_energy / 2))

    @property
    def has_source(self) -> bool:
        """Without one, the grains are those of the snapshot that the film starts from."""
        return any(getattr(self, source) for source in _SOURCES)

    @property
    def summary(self) -> str:
        source = f"from {self.file.name if self.file else 'the snapshot'}"
        source = f"random, of size {self.size:g}" if self.size else source
        source = f"the cells of {len(self.seeds)} seeds" if self.seeds else source
        motion = f"Mγ = {self.boundary_mobility:g}" if self.boundary_mobility else "fixed boundaries"
        return f"{source}; β = {self.groove_angle:.3g}°, {motion}"

    def drawn_count(self, grid: Grid) -> float:
        """How many random grains fill the box, before rounding."""
        assert self.size is not None
        across = math.prod(length / self.size for length in grid.size[:-1])
        return across / (math.pi / 4 * (1 + self.spread**2)) if grid.dimension == 3 else across

    def check_grid(self, grid: Grid) -> None:
        """ValueError unless the grains suit the box."""
        if self.size and self.size < _LEAST_SIZE * (spacing := max(grid.spacing[:-1])):
            raise ValueError(
                f"grains.size = {self.size:g} is less than {_LEAST_SIZE:g} grid spacings of {spacing:g}. "
                "It is a length in the units of grid.size: raise it, or raise grid.points"
            )
        if self.size and (count := self.drawn_count(grid)) > MOST_GRAINS:
            raise ValueError(
                f"grains.size = {self.size:g} gives {count:,.0f} grains, and the limit is {MOST_GRAINS:,}. "
                "Raise it, take a smaller box, or give a map as file"
            )
        dimension, seen = grid.dimension, dict[Point, int]()
        for index, point in enumerate(seeds := self.seeds or ()):
            if len(point) != len(seeds[0]) or len(point) not in (dimension - 1, dimension):
                columns, cells = (", ".join(AXES[:count]) for count in (dimension - 1, dimension))
                raise ValueError(
                    f"grains.seeds.{index} is {list(point)}. On this grid give every point as [{columns}], "
                    f"for columns, or every point as [{cells}]"
                )
            axes = zip(point, grid.size, grid.periodic, strict=False)
            place = tuple(round(x / size, 9) % 1 if wraps else x / size for x, size, wraps in axes)
            if max(abs(x / size) for x, size in zip(point, grid.size, strict=False)) > 1000:
                raise ValueError(f"grains.seeds.{index} is {list(point)}, far from the box. Check its units")
            if (first := seen.setdefault(tuple(round(x, 9) for x in place), index)) != index:
                image = ", across a periodic wall" * (point != seeds[first])
                raise ValueError(
                    f"grains.seeds.{first} and grains.seeds.{index} are the same point{image}; remove one"
                )


class Grained(Annealed, Protocol):
    """The part of a case that sets the boundaries' clock."""

    @property
    def grains(self) -> Grains | None: ...


def boundary_ageing(case: Grained) -> Ageing:
    """Its age is ∫ Mγ dt over the case's own Mγ, which follows B's law with its own activation energy."""
    return Ageing.of(case, case.grains.activation_energy_ev if case.grains else None)


def boundaries_move(case: Grained, spacing: float, earlier: float, later: float) -> bool:
    """Whether they can move by a notable part of a spacing between these times."""
    ageing, mobility = boundary_ageing(case), case.grains.boundary_mobility if case.grains else 0.0
    return mobility * (ageing.age(later) - ageing.age(earlier)) > _NOTABLE_MOVE * spacing**2


def has_two_clocks(case: Grained) -> bool:
    """Whether Mγ/B changes during the run, so that a film's age alone does not say how far it has got."""
    grains, anneal = case.grains, case.anneal
    if not (grains and grains.boundary_mobility and anneal and len(set(anneal.temperatures)) > 1):
        return False
    return grains.activation_energy_ev not in (None, anneal.activation_energy_ev)
