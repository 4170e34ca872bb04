"""Where the band solver applies, and how wide its stencil is there. The spectral solver always applies."""

import math

from hpcch.case.physics import Dewetting, Phase
from hpcch.case.schemes import Feature, Scheme, scheme_with
from hpcch.case.settings import PAPERS_FLOOR, Grid, Model

AUTO, SPECTRAL, BAND = "auto", "spectral", "band"
#: The mobility floor inside the band, whatever the case's. It carries nothing far, and at 1e-8 is unstable.
BAND_FLOOR = 1e-6
# The polynomial's degree at a spacing of ε in 3D, and the least margin of the stabiliser that it can follow.
# Steps grow as the margin falls, and the degree must grow like one over its root. An odd degree is unstable.
_DEGREE, _MARGIN = 16, 0.25
# Beyond it single precision loses the short waves, so finer grids get a wider margin instead.
_MOST_DEGREE = 32
# In nodes for each ε. On finer grids the polynomial's halos are too wide to pay.
_FINEST = 3.01


def _fineness(grid: Grid, model: Model) -> float:
    """It grows like the root of the Laplacian's largest eigenvalue, and is 1 at a spacing of ε in 3D."""
    epsilon = model.epsilon or max(grid.spacing)
    return math.sqrt(sum((epsilon / spacing) ** 2 for spacing in grid.spacing) / 3)


def polynomial_degree(grid: Grid, model: Model) -> int:
    """Up to a limit, its stencil spans the same length on every grid."""
    return min(max(12, 2 * math.ceil(_DEGREE / 2 * _fineness(grid, model) - 0.3)), _MOST_DEGREE)


def stabiliser_margin(grid: Grid, model: Model) -> float:
    """b, in the band's P ≈ (b + L)²."""
    return _MARGIN * max(1.0, _DEGREE * _fineness(grid, model) / _MOST_DEGREE) ** 2


def band_obstacle(
    grid: Grid, model: Model, scheme: Scheme, film: Dewetting | None, phases: list[Phase]
) -> str | None:
    """What the band solver needs and the case lacks, if anything."""
    if not scheme.supports(Feature.BAND):
        return f"time.{scheme_with(Feature.BAND).setting}"
    if model.equation != "nmn":
        return 'model.equation = "nmn", under which the pure phases take no part'
    if film and film.substrate != "sharp":
        return 'dewetting.substrate = "sharp"'
    if len(phases) > 2 or any(phase.mobility == 0 for phase in phases):
        return "a single moving field: two [[phases]] that both move, or [dewetting] on a sharp substrate"
    if model.mobility_floor > PAPERS_FLOOR:
        return f"a model.mobility_floor of at most {PAPERS_FLOOR:.3g}, since nothing flows outside its band"
    if _fineness(grid, model) > _FINEST:
        return "a grid spacing of at least ε/3"
    return None
