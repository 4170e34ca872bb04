"""Where the band solver applies, and how wide its stencil is there. The spectral solver applies everywhere."""

import math

from hpcch.case.physics import Dewetting, Phase
from hpcch.case.schemes import Feature, Scheme, scheme_with
from hpcch.case.settings import PAPERS_FLOOR, Grid, Model

AUTO, SPECTRAL, BAND = "auto", "spectral", "band"
#: The mobility floor inside the band, whatever the case's. It carries nothing far, and at 1e-8 is unstable.
BAND_FLOOR = 1e-6
# The degree of the polynomial at a spacing of ε in 3D. It must be even: 5 and 7 are unstable.
_DEGREE = 6
#: Beyond this, halos are too wide to pay.
MOST_DEGREE = 24


def polynomial_degree(spacing: tuple[float, ...], epsilon: float) -> int:
    """It grows like the root of the Laplacian's largest eigenvalue, and so spans the same length."""
    fineness = math.sqrt(sum((epsilon / each) ** 2 for each in spacing) / 3)
    return max(_DEGREE, 2 * math.ceil(_DEGREE / 2 * fineness - 0.3))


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
    if polynomial_degree(grid.spacing, model.epsilon or max(grid.spacing)) > MOST_DEGREE:
        return "a grid spacing of at least about ε/4"
    return None
