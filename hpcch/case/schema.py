"""The case: every table and key, and the values that follow from them."""

from collections import Counter
from itertools import combinations
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from hpcch.case import coefficients
from hpcch.case.anneal import Anneal, both_scales, check_anneal
from hpcch.case.crystal import Crystal
from hpcch.case.file_shapes import Snapshot
from hpcch.case.grains import GRAINS, Grains, has_two_clocks
from hpcch.case.messages import explain
from hpcch.case.physics import AddedTerm, Dewetting, JunctionKind, Pair, Phase
from hpcch.case.python_values import normalized
from hpcch.case.schemes import SCHEMES, Feature, Scheme, scheme_with
from hpcch.case.settings import LOW_FLOOR, MOST_SNAPSHOTS, PAPERS_FLOOR, Grid, Model, Output, Time
from hpcch.case.shapes import Shape, check_shapes, covers_all
from hpcch.case.solvers import AUTO, BAND, SPECTRAL, band_obstacle
from hpcch.case.substrate import check_substrate_keys
from hpcch.case.table import Table
from hpcch.case.units import Material, Units
from hpcch.errors import InputError
from hpcch.summary import html_table

CASE_FORMAT = 1
MOST_PHASES = 16
MOST_TERMS = 8
DEFAULT_TENSION = 0.5
DEFAULT_MOBILITY = 2.0
# Below this many spacings per ε the grid pins the interfaces.
LEAST_EPSILON = 0.7


class Case(Table):
    """A whole simulation. Its arguments are the tables of a case file, as dictionaries.

    It needs `grid`, `time`, and either `dewetting` or `phases`; docs/case.md lists their keys. Bad input
    raises InputError. Each table becomes an attribute, as in `case.time.end`. A case cannot be changed:
    `Case(**dict(case) | {"time": {"end": 1e6}})` makes one with another table.
    """

    format: Literal[1] = 1
    grid: Grid
    model: Model = Model()
    dewetting: Dewetting | None = None
    phases: Annotated[list[Phase], Field(max_length=MOST_PHASES)] = []
    pairs: list[Pair] = []
    crystal: Crystal | None = None
    grains: Grains | None = None
    terms: Annotated[list[AddedTerm], Field(max_length=MOST_TERMS)] = []
    time: Time
    output: Output = Output()
    units: Units = Units()
    material: Material | None = None
    anneal: Anneal | None = None

    def __init__(self, /, **tables: Any) -> None:
        version = tables.get("format")
        # Before all else: a newer format's keys would be reported as misspelt.
        if isinstance(version, int) and version > CASE_FORMAT:
            raise InputError(
                f"format = {version} is newer than this hpcch, which reads cases up to format "
                f"{CASE_FORMAT}. Upgrade hpcch"
            )
        try:
            super().__init__(**normalized(tables))
        except ValidationError as error:
            raise InputError(explain(Case, error)) from None

    @property
    def shapes(self) -> dict[str, tuple[str, list[Shape]]]:
        """For each name, the key that lists its shapes, and the shapes."""
        if self.dewetting:
            return {name: (f"dewetting.{name}", getattr(self.dewetting, name)) for name in self.names}
        return {phase.name: (f"phases.{i}.shapes", phase.shapes) for i, phase in enumerate(self.phases)}

    @property
    def film_snapshot(self) -> Snapshot | None:
        """The snapshot that `liquid` starts from, or the first of the phases that starts from one."""
        shapes = (shape for name in self.names if name not in self.frozen for shape in self.shapes[name][1])
        return next((shape for shape in shapes if isinstance(shape, Snapshot)), None)

    @property
    def epsilon(self) -> float:
        """The interface width ε: `model.epsilon`, or else the largest grid spacing."""
        return self.model.epsilon or max(self.grid.spacing)

    @property
    def names(self) -> list[str]:
        """The fields of a run."""
        return ["liquid", "solid"] if self.dewetting else [phase.name for phase in self.phases]

    @property
    def frozen(self) -> list[str]:
        """The fields that never change."""
        return [name for name, mobility in zip(self.names, self.mobilities, strict=True) if mobility == 0]

    @property
    def tensions(self) -> list[float]:
        """σ_k for each name. The liquid-only model has σ_LV for its liquid."""
        if self.dewetting:
            return [self.dewetting.tension, 0.0]
        if pairwise := self._pairwise("tension"):
            return coefficients.split_sums(self.names, pairwise, "tensions")
        return [DEFAULT_TENSION if phase.tension is None else phase.tension for phase in self.phases]

    @property
    def mobilities(self) -> list[float]:
        """ν_k for each name, times the material's B. The liquid-only model has ν_LV for its liquid."""
        if self.dewetting:
            unscaled = [self.dewetting.mobility or 1 / self.dewetting.tension, 0.0]
        elif pairwise := self._pairwise("mobility"):
            unscaled = coefficients.split_mobilities(self.names, pairwise)
        else:
            unscaled = [DEFAULT_MOBILITY if each.mobility is None else each.mobility for each in self.phases]
        clock = self.material.coefficient(self.units) if self.material else 1.0
        return [clock * mobility for mobility in unscaled]

    @property
    def interface_diffusivities(self) -> list[float]:
        """For each frozen field, how well its face conducts, as a share of a free interface."""
        insulates = scheme_of(self).supports(Feature.INSULATED_FACES) and self.model.equation != "classic"
        default = 0.0 if insulates else 1.0
        given = self._given_diffusivities()
        return [given[name][1] if name in given else default for name in self.frozen]

    @property
    def insulated(self) -> bool:
        """Whether some frozen face conducts less than a free interface."""
        return any(share < 1 for share in self.interface_diffusivities)

    @property
    def junction(self) -> JunctionKind:
        """The term that cancels the line tension: "wide", "narrow" or None.

        The paper's scheme takes only local terms, so it has the narrow one.
        """
        cancel = self.dewetting and self.dewetting.cancel_line_tension
        if not cancel:
            return None
        return "wide" if cancel != "narrow" and scheme_of(self).supports(Feature.WIDE_JUNCTION) else "narrow"

    def term_phase(self, index: int) -> str:
        """The field on which one of `terms` acts: by default, the first that moves."""
        return self.terms[index].phase or next(name for name in self.names if name not in self.frozen)

    def _given_diffusivities(self) -> dict[str, tuple[str, float]]:
        """For each name that has one, the key and its value."""
        if self.dewetting:
            share = self.dewetting.interface_diffusivity
            return {} if share is None else {"solid": ("dewetting.interface_diffusivity", share)}
        return {
            phase.name: (f"phases.{index}.interface_diffusivity", phase.interface_diffusivity)
            for index, phase in enumerate(self.phases)
            if phase.interface_diffusivity is not None
        }

    @property
    def snapshot_times(self) -> list[float]:
        """From 0 to the end, both included. Listed times after the end are left out."""
        end, times = self.time.end, self.output.times
        if isinstance(times, int):
            shares = np.arange(1, times) / times
            # Logarithmic times span three decades.
            times = tuple(end * (np.logspace(-3, 0, times)[:-1] if self.output.spacing == "log" else shares))
        return sorted({0.0, end, *(float(time) for time in times if time < end * (1 - 1e-12))})

    def _summary(self) -> dict[str, str]:
        """The rows of a notebook's table, as plain text. A row with nothing to say is left out."""
        points, size = (" × ".join(f"{n:g}" for n in each) for each in (self.grid.points, self.grid.size))
        rows = {
            "Grid": f"{points} points in a box of {size}",
            "ε": f"{self.epsilon:g}",
            "Model": f"{self.model.equation} equation, {self.time.scheme} scheme",
        }
        for name, (_, shapes) in self.shapes.items():
            kinds = Counter(shape.shape for shape in shapes)
            listed = ", ".join(kind if count == 1 else f"{count} × {kind}" for kind, count in kinds.items())
            rows[f"Phase {name}"] = (listed or "fills the rest") + " (frozen)" * (name in self.frozen)
        if film := self.dewetting:
            patches = "".join(f", {patch.contact_angle:g}° in a patch" for patch in film.patches)
            rows["Substrate"] = film.substrate
            rows["Contact angle"] = f"{film.angle:g}°{patches}"
        rows["Crystal"] = self.crystal.summary if self.crystal else ""
        rows["Grains"] = self.grains.summary if self.grains else ""
        rows["Added terms"] = ", ".join(term.name for term in self.terms)
        rows["Anneal"] = f"up to {both_scales(max(self.anneal.temperatures))}" if self.anneal else ""
        rows["End time"] = f"{self.time.end:g}"
        rows["Units"] = ", ".join(f"{quantity} in {unit}" for quantity, unit in self.units if unit)
        return {label: text for label, text in rows.items() if text}

    def _repr_html_(self) -> str:
        return html_table("Case", self._summary())

    def _pairwise(self, key: str) -> coefficients.PairValues:
        values = {frozenset(p.phases): getattr(p, key) for p in self.pairs if getattr(p, key) is not None}
        if values and any(getattr(phase, key) is not None for phase in self.phases):
            raise ValueError(f"{key} is given in both [[phases]] and [[pairs]]; keep one of the two")
        for one, other in combinations(self.names, 2):
            if values and frozenset((one, other)) not in values:
                raise ValueError(f"[[pairs]] has no {key} for {one!r} and {other!r}; give it for every pair")
        return values

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.dewetting) == bool(self.phases):
            raise ValueError("a case needs either [dewetting] or [[phases]], and not both")
        if self.dewetting and self.pairs:
            raise ValueError("[[pairs]] belongs with [[phases]]; under [dewetting], use dewetting.tensions")
        if self.dewetting and self.dewetting.mobility and self.material:
            raise ValueError("dewetting.mobility and [material] both set the clock; keep one of the two")
        if self.material:
            self.material.coefficient(self.units)
        if self.phases:
            self._check_phases()
        self._check_shapes()
        if self.dewetting:
            check_substrate_keys(self.dewetting, self.grid, self.model, scheme_of(self))
        if self.crystal:
            self._check_crystal()
        check_anneal(self)
        if self.grains:
            self._require_room_for_grains()
            self._check_grains(self.grains)
        self._check_diffusivities()
        self._check_terms()
        spacing = max(self.grid.spacing)
        if self.epsilon < LEAST_EPSILON * spacing:
            raise ValueError(
                f"model.epsilon = {self.epsilon:g} is far below the grid spacing {spacing:g}, so the grid "
                f"would pin the interfaces. Raise it to {spacing:g}, or raise grid.points"
            )
        if len(self.snapshot_times) > MOST_SNAPSHOTS + 1:
            raise ValueError(f"output.times lists more than {MOST_SNAPSHOTS} times; list fewer")
        self._choose_floor()
        if self.time.solver == BAND and (needed := _band_obstacle(self)):
            raise ValueError(f'time.solver = "{BAND}" needs {needed}. Change that, or use solver = "{AUTO}"')
        return self

    def _choose_floor(self) -> None:
        """Where the wetted face conducts in full, the model is the paper's, with the paper's floor."""
        given = self.model.model_fields_set
        if "mobility_floor" not in given:
            low = self.dewetting and self.model.equation == "nmn" and self.insulated
            values: dict[str, Any] = dict(self.model) | {"mobility_floor": LOW_FLOOR if low else PAPERS_FLOOR}
            # It still counts as not given, so a case that is built from this one's tables chooses anew.
            self.__dict__["model"] = Model.model_construct(set(given), **values)

    def _check_shapes(self) -> None:
        frozen, dimension = self.frozen, self.grid.dimension
        has_solid = any(self.shapes[name][1] for name in frozen)
        for name, (key, shapes) in self.shapes.items():
            check_shapes(key, shapes, dimension, can_coat=has_solid and name not in frozen)
            if self.phases and name not in frozen:
                self._check_covering(name)
        for index, patch in enumerate(self.dewetting.patches if self.dewetting else []):
            check_shapes(f"dewetting.patches.{index}.shapes", patch.shapes, dimension, can_coat=False)

    def _check_covering(self, name: str) -> None:
        """A layer takes its room from the phase that fills the rest, and an etch gives room to it."""
        key, shapes = self.shapes[name]
        others = [each for each in self.names if each not in (name, *self.frozen) and self.shapes[each][1]]
        for index, shape in enumerate(shapes):
            if covers_all(shape) and all(phase.shapes for phase in self.phases):
                raise ValueError(
                    f'{key}.{index}: covers = "all" moves the surface into the phase that fills the rest, '
                    "and there is none. Remove the shapes of the surrounding phase"
                )
            if covers_all(shape) and shape.subtract and others:
                raise ValueError(
                    f"{key}.{index}: an etch cannot tell the free surface of {name!r} from its interface "
                    f"with {others[0]!r}. Etch a case in which only one phase that moves has shapes"
                )

    def _check_diffusivities(self) -> None:
        for name, (key, share) in self._given_diffusivities().items():
            if name not in self.frozen:
                raise ValueError(
                    f"{key} belongs to a frozen phase, and {name!r} moves. Give it to the phase with "
                    "mobility = 0; between phases that move, the mobilities set the rate"
                )
            if share != 1 and self.model.equation == "classic":
                raise ValueError(
                    f'{key} = {share:g} has no meaning under equation = "classic", where material '
                    'moves through the bulk. Remove it, or use equation = "nmn"'
                )
            if share != 1 and not (scheme := scheme_of(self)).supports(Feature.INSULATED_FACES):
                raise ValueError(
                    f"{key} = {share:g} needs {scheme_with(Feature.INSULATED_FACES).setting}: in "
                    f"{scheme.title} a frozen phase's face always conducts like a free one. Remove the key, "
                    "or change the scheme"
                )

    def _check_crystal(self) -> None:
        if len(self.phases) > 2:
            model, cure = f"{len(self.phases)} [[phases]]", "two, or [dewetting] for a film on a solid"
        elif not scheme_of(self).supports(Feature.CRYSTAL):
            model, cure = f"time.{scheme_of(self).setting}", scheme_with(Feature.CRYSTAL).setting
        elif self.model.equation == "classic":
            model, cure = 'model.equation = "classic"', 'equation = "nmn"'
        else:
            return
        raise ValueError(f"a case with {model} cannot take a [crystal]. Use {cure}, or remove [crystal]")

    def _require_room_for_grains(self) -> None:
        sharp = 'dewetting.substrate = "sharp"'
        if len(self.phases) > 2:
            model, cure = f"{len(self.phases)} [[phases]]", f"two, or for a film on a solid {sharp}"
        elif not scheme_of(self).supports(Feature.GRAINS):
            model, cure = f"time.{scheme_of(self).setting}", scheme_with(Feature.GRAINS).setting
        elif self.model.equation != "nmn":
            model, cure = f'model.equation = "{self.model.equation}"', 'equation = "nmn"'
        elif self.dewetting and self.dewetting.substrate != "sharp":
            model, cure = "a diffuse substrate", sharp
        elif GRAINS in self.names:
            model, cure = f"a phase named {GRAINS!r}", "another name, as that is the field of their labels"
        else:
            return
        raise ValueError(f"a case with {model} cannot take [grains]. Use {cure}, or remove [grains]")

    def _check_grains(self, grains: Grains) -> None:
        if not (grains.has_source or self.film_snapshot):
            raise ValueError(
                "[grains] does not say where the grains lie. Give size for random ones, seeds for Voronoi "
                "cells, or file for a map; only a film that starts from a snapshot brings its own"
            )
        grains.check_grid(self.grid)
        if grains.activation_energy_ev is not None:
            if not self.anneal:
                raise ValueError(
                    "grains.activation_energy_ev has no effect without [anneal]; add that, or remove the key"
                )
            check_anneal(self, "grains.boundary_mobility", grains.activation_energy_ev)
        if self.time.stop_when_settled and has_two_clocks(self):
            raise ValueError(
                "time.stop_when_settled cannot tell when the shape is at rest, since this anneal changes the "
                "boundaries' pace against the surface's. Remove it, or grains.activation_energy_ev"
            )

    def _check_terms(self) -> None:
        phases = zip(self.names, self.tensions, self.mobilities, strict=True)
        usable = [name for name, tension, nu in phases if nu > 0 and (tension > 0 or len(self.phases) == 2)]
        for index in range(len(self.terms)):
            if (name := self.term_phase(index)) not in usable:
                raise ValueError(
                    f"terms.{index} cannot act on {name!r}: a term needs a phase that moves and has a "
                    f"tension. Set its phase to one of {usable}"
                )

    def _check_phases(self) -> None:
        names = self.names
        if len(names) < 2:
            raise ValueError("[[phases]] needs at least two phases; add one with no shapes to fill the rest")
        if len(set(names)) < len(names):
            raise ValueError("two [[phases]] have the same name; give each its own")
        if sum(not phase.shapes for phase in self.phases) > 1:
            raise ValueError("only one of the [[phases]] may have no shapes: it fills the rest")
        for pair in self.pairs:
            if len(set(pair.phases) & set(names)) < 2:
                raise ValueError(f"pairs.phases = {list(pair.phases)} must name two of {names}")
        if len({frozenset(pair.phases) for pair in self.pairs}) < len(self.pairs):
            raise ValueError("[[pairs]] lists one pair twice; merge the two entries")
        coefficients.require_well_posed(names, self.tensions, self.mobilities)


def scheme_of(case: Case) -> Scheme:
    return SCHEMES[case.time.scheme]


def shape_kinds(case: Case) -> set[str]:
    """The `shape` of each of its phases' shapes."""
    return {shape.shape for _, shapes in case.shapes.values() for shape in shapes}


def _band_obstacle(case: Case) -> str | None:
    return band_obstacle(case.grid, case.model, scheme_of(case), case.dewetting, case.phases)


def solver_of(case: Case) -> str:
    """`time.solver`, or else the band solver wherever it applies and is faster."""
    if case.time.solver != AUTO:
        return case.time.solver
    # A mixture is all interface. In 2D the band gains little, unless grooves stiffen the spectral solver.
    mixed = "random" in shape_kinds(case)
    grooved = case.grains and case.grains.boundary_energy
    if mixed or (case.grid.dimension == 2 and not grooved) or _band_obstacle(case):
        return SPECTRAL
    # The band would keep the phases pure against that push, and so drain material through its rim.
    return SPECTRAL if any(term.pushes_pure_phases(case.grid.size) for term in case.terms) else BAND
