"""A crystal in the form that the kernels take."""

import math
from dataclasses import dataclass

import numpy as np

from hpcch.case.crystal import Crystal
from hpcch.crystal.energy import SurfaceEnergy, surface_energy
from hpcch.crystal.families import diffusivity
from hpcch.crystal.sphere import spread_normals, stiffnesses, unit
from hpcch.model.normal_table import Chart, spline_table
from hpcch.parallel.arrays import Array

# Across the width by which a cusp is rounded, and at the least.
_CELLS_PER_ROUNDING, _FEWEST_CELLS = 2.5, 48
# In ε. The narrowest profile, and the most that is asked of one which lies along the grid.
_NARROWEST, _WIDEST_ON_GRID = 0.8, 1.2


@dataclass(frozen=True)
class CrystalTables:
    """The solver works with g = γ/`tension`, since the profile is g ε wide."""

    tension: float
    #: By which the crystal multiplies the speed B of its fastest surface.
    speed: float
    chart: Chart
    #: The spline of (g² − 1) |∇u|²/2.
    excess: Array
    #: g, and D/g over its greatest value, at the chart's samples.
    widths: Array
    conduction: Array
    #: The greatest g (g + g″) or g².
    stiffness: float

    @classmethod
    def of(cls, crystal: Crystal, dimension: int) -> "CrystalTables":
        energy, width = surface_energy(crystal, dimension), math.radians(crystal.rounding)
        chart = Chart.with_cells(max(_FEWEST_CELLS, round(_CELLS_PER_ROUNDING / width)))
        gradients = chart.gradients(dimension)
        if dimension == 2:
            gradients[2:4] = gradients[:2]  # The faces of y are never read.
        # The outward normal points down the gradient.
        energies, shares = energy(-unit(gradients)), diffusivity(crystal, -unit(gradients))
        tension = min(_tension_for_grid(energy, dimension, width), float(energies.min()) / _NARROWEST)
        widths = energies / tension
        conduction = shares / widths
        normals = spread_normals(10_000, dimension)
        if dimension == 3:
            normals = np.vstack([normals, *(crystal.normals(name)[:1] for name in crystal.families)])
        stiffness = (energy(normals) * stiffnesses(energy, normals, dimension, width / 4)).max() / tension**2
        return cls(
            tension,
            tension * float(conduction.max()),
            chart,
            spline_table((widths**2 - 1) * np.square(gradients).sum(axis=-1) / 2),
            widths.astype(np.float32),
            (conduction / conduction.max()).astype(np.float32),
            float(max(stiffness, widths.max() ** 2)),
        )

    def level_width(self, rising: float) -> float:
        """g of a level surface, across which u rises upwards if `rising` is above zero."""
        _, rows, columns = self.widths.shape
        return float(self.widths[4 if rising > 0 else 5, rows // 2, columns // 2])


def _tension_for_grid(energy: SurfaceEnergy, dimension: int, width: float) -> float:
    """The greatest that keeps faces along the grid ε wide, and wider where they are soft.

    The grid holds such a face back, in competition with γ + γ″. Its hold falls tenfold for 15% more width.
    """
    axes = np.eye(3)[[0, 2] if dimension == 2 else [0, 1, 2]]
    axes = np.vstack([axes, -axes])
    softness = energy(axes) / np.maximum(stiffnesses(energy, axes, dimension, width).min(axis=0), 1e-9)
    return float((energy(axes) / np.clip(1 + 0.25 * np.log10(softness), 1, _WIDEST_ON_GRID)).min())
