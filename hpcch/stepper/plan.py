"""What is known of a solver before it has any array. The solver and the forecasts both go by it."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from hpcch.case.schema import Case, scheme_of
from hpcch.case.schemes import Feature
from hpcch.case.shapes import Flat
from hpcch.case.solvers import polynomial_degree
from hpcch.kernels.windows import HALO
from hpcch.model.choice import choose_metric
from hpcch.model.crystal_tables import CrystalTables
from hpcch.model.unknowns import find_unknowns
from hpcch.shapes.floor import solver_lattice
from hpcch.stepper.tuning import USUAL_BAND
from hpcch.substrates.choice import substrate_of


class BandSize(NamedTuple):
    """For forecasts of the band solver, as shares of the box."""

    #: The columns that hold any u, the band at the start, and its part that is awake in a usual step.
    columns: float
    band: float
    awake: float


class Plan:
    def __init__(self, case: Case, ranks: int = 1, size: BandSize | None = None) -> None:
        self.case, self.ranks, self.substrate = case, ranks, substrate_of(case)
        #: The solver's nodes, in the case's units.
        self.lattice = solver_lattice(case)
        self.unknowns = find_unknowns(case)
        mixed = scheme_of(case).supports(Feature.MIXED_PRECISION) and case.time.precision == "mixed"
        #: The precision of all but u.
        self.real: DTypeLike = np.float32 if mixed else np.float64
        self.real_bytes = np.dtype(self.real).itemsize
        three_axes = self.lattice.with_three_axes(math.inf)
        self.metric = choose_metric(case, np.array(three_axes.spacing) / case.epsilon, self.unknowns.coupled)
        #: Of the band solver's polynomial.
        self.degree = polynomial_degree(case.grid, case.model)
        self.ghosts = HALO + self.metric.reach
        #: The nodes of the rank with the most planes, and the factor by which halos add to them.
        self.block = (math.ceil(three_axes.points[0] / ranks), *three_axes.points[1:])
        #: Of a slab that is cut by its work. A weight's fields take memory in empty space too.
        self.most_planes = (
            min(2 * self.block[0], three_axes.points[0]) if self.substrate.is_weight else three_axes.points[0]
        )
        usual = min(1.0, USUAL_BAND * case.epsilon / self.lattice.spacing[-1] / self.block[2])
        self.band_size = size or BandSize(1.0, usual, usual)
        self.with_halos = 1 + 2 * self.ghosts / self.block[0]

    @cached_property
    def crystal(self) -> CrystalTables | None:
        return CrystalTables.of(self.case.crystal, self.case.grid.dimension) if self.case.crystal else None

    @property
    def usual_width(self) -> float:
        """Of a profile, in ε."""
        return float(self.crystal.widths.mean(dtype=float)) if self.crystal else 1.0

    @property
    def has_level_solids(self) -> bool:
        """Of what follows from level solids, only one row is kept."""
        solids = [shape for name in self.case.frozen for shape in self.case.shapes[name][1]]
        return all(isinstance(shape, Flat) and not shape.tilt for shape in solids)
