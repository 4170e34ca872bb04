"""What a solver asks of its substrate. The answers here are those of a diffuse solid."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from hpcch.fields import Field, Role
from hpcch.kernels.tiles import Tiles
from hpcch.kernels.windows import HALO
from hpcch.model.choice import diffuse_terms
from hpcch.model.metrics.conduction import conduction_field
from hpcch.model.terms.anisotropy import Anisotropy
from hpcch.model.terms.term import Term
from hpcch.parallel.arrays import Array
from hpcch.stepper.arrays import Arrays
from hpcch.stepper.plan import Plan
from hpcch.substrates.substrate import Substrate

COSINE = "contact_cosine"


class Ground:
    """A subclass names its `substrate`, and so registers itself. Methods that change it are collective."""

    substrate: ClassVar[type[Substrate]] = Substrate

    def __init_subclass__(cls) -> None:
        if "substrate" in vars(cls):
            GROUNDS[cls.substrate] = cls

    def __init__(self, plan: Plan, tiles: Tiles, arrays: Arrays) -> None:
        self._plan, self._tiles, self._arrays = plan, tiles, arrays
        self._case, self._metric, self._slab = plan.case, plan.metric, tiles.slab
        self._wide_u, self._wide_frozen = arrays["u"], arrays["frozen"]
        self._u = self._slab.inner(self._wide_u)
        self._cosine = arrays[COSINE][0] if len(arrays[COSINE]) else None
        #: The root of the solid's weight, with no halo, if it is a weight.
        self.root: Array | None = None
        #: The greatest share that the solid adds to the mobility.
        self.most_added = 0.0

    @classmethod
    def fields(cls, plan: Plan) -> dict[str, Field]:
        """By label. cos θ is a field only if the solid has patches."""
        patterned = bool(plan.case.dewetting and plan.case.dewetting.patches)
        return {
            "frozen": Field(plan.case.frozen, Role.FROZEN, np.float64, HALO),
            COSINE: Field([COSINE] * patterned, Role.GIVEN, np.float64),
        }

    @classmethod
    def working_bytes(cls, plan: Plan) -> float:
        """For each node, what its terms hold beside those fields."""
        case, uneven = plan.case, not plan.has_level_solids
        # χ, and the share of a crystal's energy that acts.
        arrays = uneven * (case.insulated + bool(case.crystal))
        if case.dewetting and (uneven or case.dewetting.patches):
            arrays += 2 + bool(case.dewetting.patches) + 4 * (case.junction == "wide")
        return arrays * plan.real_bytes * plan.with_halos

    def read(self, name: str, part: tuple[slice, slice]) -> Array:
        """A copy of some of this rank's planes and rows of a field, as a run stores it."""
        return self._arrays.by_name(Role.MOVING, Role.FROZEN)[name][part].copy()

    def on_grid(self, values: Array) -> Array:
        """Any other field, from the solver's layers to the grid's."""
        return values

    def as_held(self, fields: Mapping[str, Array]) -> Mapping[str, Array]:
        """The inverse of `read`."""
        return fields

    def fitted(self, fields: Mapping[str, Array]) -> Mapping[str, Array]:
        """A script's fields, as the solid admits them."""
        return fields

    def terms(self) -> list[list[Term]]:
        """For each unknown, the energies of its interfaces. The frozen fields have their halos."""
        return diffuse_terms(self._case, self._plan.unknowns, self._tiles, self._wide_frozen, self._young())

    def allow_for(self, boundaries: Term) -> None:
        """After `terms`: the film has grains, whose boundaries have this energy."""

    def prepare(self, anisotropy: Anisotropy | None) -> None:
        """After `terms`: tell the metric of the solid."""
        self._metric.factor = conduction_field(self._case, self._wide_frozen, self._plan.real)

    def survey(self, elapsed: float | None, changed: Array) -> Array:
        """Find the surveyed fields from u and its halos. `elapsed` is in ε⁴/B, or None at a start.

        `changed` marks the columns in which u may differ from that of the last survey. The result also
        marks those in which the surveyed fields have changed.
        """
        return changed

    def share_survey(self) -> None:
        """After a survey, or once a checkpoint has filled those fields."""

    def least_layers(self) -> int:
        """That a step must work on."""
        return 0

    def volumes_by_plane(self, first_layer: int = 0) -> Array:
        """In cells, indexed (unknown, plane)."""
        return self._u[..., first_layer:].sum(axis=(2, 3))

    def extremes(self) -> tuple[float, float]:
        """The least and the greatest u on this rank."""
        return self._u.min(), self._u.max()

    def _contact_cosine(self) -> float | Array:
        if self._cosine is not None:
            return self._cosine
        return math.cos(math.radians(film.angle)) if (film := self._case.dewetting) else 0.0

    def _young(self) -> float | Array:
        """σ_SV − σ_SL, over the solver's unit of tension."""
        cosine, crystal = self._contact_cosine(), self._plan.crystal
        return cosine / crystal.tension if crystal else cosine


GROUNDS: dict[type[Substrate], type[Ground]] = {Substrate: Ground}
