"""What every substrate can be asked. The answers here are those of a diffuse solid."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

from hpcch.substrates.profiles import Array


class Limits(NamedTuple):
    """Heights above the solid in ε, and angles in degrees."""

    #: The rim of a thinner film is not resolved.
    starting_film: float
    #: A little above the thickness at which a film breaks by itself. It is zero if none does.
    running_film: float
    #: Between the solid and a face of the liquid, which a dry solid attracts.
    gap: float
    #: Of a drop or wire. At 90° it is half of a free one.
    cap: float
    #: What a cure aims at. It meets all the limits above.
    resolved_film: float
    least_angle: float
    largest_angle: float


@dataclass(frozen=True)
class Substrate:
    """A solid that is a phase like the others, with a profile of width ε. So are any frozen [[phases]]."""

    #: The solid's height, if it is the bottom wall of the solver's box.
    floor: float | None = None
    #: Whether a film may thin to nothing without feeling the solid.
    spares_films: bool = False

    #: Whether u runs on into the solid, which hides it. The stored liquid is then u times the free share.
    hides_liquid: ClassVar[bool] = False
    #: Whether the solid is a weight on the energy and the volume.
    is_weight: ClassVar[bool] = False
    #: Whether the wetted face has a profile. It then leaks a little, and the contact line has a tension.
    diffuse_face: ClassVar[bool] = True
    #: In ε: the width of the solid's profile, and that over which the solid bends an interface.
    solid_width: ClassVar[float] = 1.0
    bending_width: ClassVar[float] = 1.0
    #: In ε. A frozen phase cannot break up, and only has to reach its full value.
    thinnest_solid: ClassVar[float] = 7.9
    #: In ε. Nothing goes from sound to broken while its faces move less than this.
    sound_travel: ClassVar[float] = 1.0

    @property
    def limits(self) -> Limits | None:
        """Those that the solid sets, if they differ from those of any two free faces."""
        return None

    def in_units_of(self, length: float) -> Self:
        return self if self.floor is None else replace(self, floor=self.floor / length)

    def surfaces(
        self,
        fields: Mapping[str, Array],
        step: float,
        epsilon: float,
        padding: tuple[int, int] = (0, 0),
        ceiling: float = math.inf,
    ) -> dict[str, Array]:
        """From a stored "liquid" and "solid", profiles of width ε for them and the "vapor".

        `step` is the vertical spacing. A floor may have no node, so `padding` adds some below the box, and
        above it for the `ceiling` that the floor's underside makes in a periodic box.
        """
        return {**fields, "vapor": 1 - fields["liquid"] - fields["solid"]}
