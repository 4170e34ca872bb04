"""The energies and the metric that a case asks for."""

import numpy as np

from hpcch.case.physics import JunctionKind
from hpcch.case.schema import Case, solver_of
from hpcch.case.solvers import BAND, BAND_FLOOR
from hpcch.kernels.tiles import Tiles
from hpcch.kernels.windows import HALO
from hpcch.model.energy import Energy
from hpcch.model.metrics.constant import ConstantMetric
from hpcch.model.metrics.m import MMetric
from hpcch.model.metrics.metric import Metric
from hpcch.model.metrics.nmn import NmnMetric
from hpcch.model.terms.interface import InterfaceEnergy
from hpcch.model.terms.junction import Junction
from hpcch.model.terms.narrow_junction import NarrowJunction
from hpcch.model.terms.term import Term
from hpcch.model.terms.wetting import Wetting
from hpcch.model.unknowns import Unknowns
from hpcch.parallel.arrays import Array, without_repeats


def diffuse_terms(
    case: Case, unknowns: Unknowns, tiles: Tiles, frozen: Array, cosine: float | Array
) -> list[list[Term]]:
    """For each unknown, with the interface first. `frozen` is wide, and `cosine` is not."""
    terms: list[list[Term]] = [
        [InterfaceEnergy(tension, tiles.slab.spacing)] for tension in unknowns.tensions
    ]
    if case.dewetting:
        localization = case.dewetting.localization or case.model.mobility_floor
        terms[0] += solid_terms(tiles, frozen[0], cosine, localization, case.junction)
    return terms


def solid_terms(
    tiles: Tiles, solid: Array, cosine: float | Array, localization: float, junction: JunctionKind
) -> list[Term]:
    """What a diffuse solid adds to the liquid's energy. `solid` is wide, with its ghosts filled."""
    slab, patterned = tiles.slab, isinstance(cosine, np.ndarray)
    wall = slab.wide(2 + patterned, HALO, tiles.real)
    wall[0] = solid
    Energy(tiles, [InterfaceEnergy(1.0, slab.spacing)]).total(solid, wall[1])
    if patterned:
        np.add(cosine, 1, out=slab.inner(wall[2]), casting="same_kind")
        wall[2] /= 2
    slab.exchange(wall[1:])
    for plane in wall[:2].reshape(-1, wall[0, 0].size):
        plane[np.abs(plane) < 1e-20] = 0  # Subnormal numbers are slow on many processors.
    wall = without_repeats(wall)
    vapor_share = wall[2] if patterned else np.full((1, 1, slab.shape[2]), (1 + cosine) / 2, tiles.real)
    wetting = Wetting(1.0, wall[0], wall[1], vapor_share, localization)
    typical = 0.0 if patterned else float(cosine)
    if junction == "wide":
        return [wetting, Junction(wetting, slab, slab.inner(solid), cosine, typical)]
    return [wetting, NarrowJunction(wetting, typical)] if junction else [wetting]


def choose_metric(case: Case, spacing: Array, coupled: bool) -> Metric:
    """It has no factor yet."""
    if case.model.equation == "classic":
        return ConstantMetric(spacing)
    if case.model.equation == "m":
        return MMetric(spacing, case.model.mobility_floor, coupled)
    floor = BAND_FLOOR if solver_of(case) == BAND else case.model.mobility_floor
    return NmnMetric(spacing, floor, coupled, case.insulated)
