"""The energy and the metric that a case asks for."""

import math

from numpy.typing import DTypeLike

from hpcch.case.schema import Case
from hpcch.model.energy import Energy, IsotropicEnergy, WettingEnergy
from hpcch.model.metric import ConstantMetric, Metric, MMetric, NmnMetric
from hpcch.parallel.ghost_kernels import Array
from hpcch.parallel.slab import Slab


def choose_energy(case: Case, slab: Slab, real: DTypeLike, solid: Array, cosine: Array | None) -> Energy:
    """`solid` is padded and `cosine` is not. Only the liquid-only model reads them."""
    if case.dewetting is None:
        return IsotropicEnergy(slab, real)
    young = math.cos(math.radians(case.dewetting.angle))
    localization = case.dewetting.localization or case.model.mobility_floor
    junction = case.dewetting.cancel_line_tension
    return WettingEnergy(slab, real, solid, young if cosine is None else cosine, localization, junction)


def choose_metric(case: Case, slab: Slab, real: DTypeLike, coupled: bool) -> Metric:
    if case.model.equation == "nmn":
        return NmnMetric(slab, real, case.model.mobility_floor, coupled)
    return (
        MMetric(slab, real, case.model.mobility_floor, coupled)
        if case.model.equation == "m"
        else ConstantMetric(slab, real)
    )
