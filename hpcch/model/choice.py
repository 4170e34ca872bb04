"""The energy and the metric that a case asks for."""

import math

from hpcch.case.schema import Case
from hpcch.model.energy import Energy, IsotropicEnergy, WettingEnergy
from hpcch.model.metric import ConstantMetric, Metric, MMetric, NmnMetric
from hpcch.parallel.lane_kernels import Array
from hpcch.parallel.slab import Slab
from hpcch.parallel.tiles import Tiles


def choose_energy(
    case: Case, slab: Slab, tiles: Tiles, frozen: dict[str, Array], cosine: Array | None
) -> Energy:
    """The frozen fields are wide and `cosine` plain. Only the liquid-only model reads them."""
    if case.dewetting is None:
        return IsotropicEnergy(slab, tiles)
    young = math.cos(math.radians(case.dewetting.angle))
    localization = case.dewetting.localization or case.model.mobility_floor
    return WettingEnergy(
        slab, tiles, frozen["solid"], young if cosine is None else cosine, localization, case.junction
    )


def choose_metric(case: Case, slab: Slab, coupled: bool) -> Metric:
    if case.model.equation == "nmn":
        return NmnMetric(slab, case.model.mobility_floor, coupled)
    return (
        MMetric(slab, case.model.mobility_floor, coupled)
        if case.model.equation == "m"
        else ConstantMetric(slab)
    )
