"""The columns and tables of a porous body."""

import math
from collections.abc import Iterable, Sequence
from itertools import combinations, compress
from typing import Any

from hpcch.case.schema import Case
from hpcch.measure.cavities import Void, handles_of, voids
from hpcch.measure.columns import Moment
from hpcch.measure.curvature import mean_curvatures
from hpcch.measure.listings import Listing
from hpcch.measure.quantities import COUNT, LENGTH, VOLUME, Dimension, Quantity, measurement
from hpcch.measure.state import moving_phases

PER_LENGTH, PER_VOLUME = Dimension(-1, -1), Dimension(-2, -3)
CURVATURE, SQUARED_CURVATURE = Dimension(-1, -1, lowest=-math.inf), Dimension(-2, -2, lowest=-math.inf)


def _in_3d(case: Case) -> Iterable[tuple[str, ...]]:
    return combinations(moving_phases(case) if case.grid.dimension == 3 else (), 1)


def _area(moment: Moment, phase: str, others: Iterable[str]) -> float:
    return sum(moment.areas[phase, other] for other in others if other != phase)


@measurement("genus", COUNT, "anew", title="Genus")
def genus(moment: Moment, phase: str) -> float:
    return handles_of(moment.state, phase).genus


@measurement("genus_per_volume", PER_VOLUME, "stays", of=_in_3d)
def genus_per_volume(moment: Moment, phase: str) -> float:
    return handles_of(moment.state, phase).per_box / math.prod(moment.case.grid.size)


@measurement("voids", COUNT, "anew", title="Number of voids")
def void_count(moment: Moment, phase: str) -> float:
    return len(voids(moment.state, phase))


@measurement("void_volume", VOLUME, "doubles", title="Volume of the voids")
def void_volume(moment: Moment, phase: str) -> float:
    return sum(void.volume for void in voids(moment.state, phase))


@measurement("area_per_volume", PER_LENGTH, "stays", title="Area per volume of the box")
def area_per_volume(moment: Moment, phase: str) -> float:
    return _area(moment, phase, moment.state.mobile) / math.prod(moment.case.grid.size)


@measurement("specific_area", PER_LENGTH, "stays")
def specific_area(moment: Moment, phase: str) -> float:
    return _area(moment, phase, moment.state.mobile) / (moment.volumes[phase] or math.nan)


@measurement("ligament_size", LENGTH, "stays", title="Ligament size")
def ligament_size(moment: Moment, phase: str) -> float:
    """The diameter of a cylinder, or the width of a strip, with the phase's ratio of volume to surface."""
    surface = _area(moment, phase, moment.state.names) or math.nan
    return 2 * (moment.state.dimension - 1) * moment.volumes[phase] / surface


@measurement("mean_curvature", CURVATURE, "stays", title="Mean curvature")
def mean_curvature(moment: Moment, phase: str) -> float:
    return mean_curvatures(moment.state, phase)[0]


@measurement("gaussian_curvature", SQUARED_CURVATURE, "stays", of=_in_3d, title="Gaussian curvature")
def gaussian_curvature(moment: Moment, phase: str) -> float:
    return mean_curvatures(moment.state, phase)[1]


#: Those that describe a network of ligaments as a whole, and those of its voids.
OF_NETWORKS = (
    *(genus, genus_per_volume, area_per_volume, specific_area),
    *(ligament_size, mean_curvature, gaussian_curvature),
)
OF_VOIDS = (void_count, void_volume)


def bodies(case: Case) -> list[str]:
    """The phases whose voids are listed. Those of the surrounding phase are the others' drops."""
    return [name for name in moving_phases(case) if not Quantity(genus, (name,)).is_idle(case)]


def _numbered_voids(moment: Moment) -> list[tuple[int, Void]]:
    return [each for name in bodies(moment.case) for each in enumerate(voids(moment.state, name), 1)]


def _header(axes: str) -> list[str]:
    center = [f"center_{axis}" for axis in axes]
    return ["phase", "void", "volume", "diameter", *center, "depth", "cover", "spans", "mirrored"]


def _cells(numbered: tuple[int, Void], axes: str) -> Sequence[Any]:
    number, void = numbered
    walls = ("".join(compress(axes, flags)) for flags in (void.spans, map(any, void.mirrored)))
    return [void.phase, number, void.volume, void.diameter, *void.center, void.depth, void.cover, *walls]


VOIDS = Listing("voids", lambda case: True, _numbered_voids, _header, _cells)
