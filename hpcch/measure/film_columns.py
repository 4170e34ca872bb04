"""The columns and tables of a film as seen from above, and of its edges."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from itertools import combinations

from hpcch.case.schema import Case
from hpcch.measure import edges, spots, top_view
from hpcch.measure.columns import Moment
from hpcch.measure.listings import Listing
from hpcch.measure.quantities import COUNT, DENSITY, LENGTH, POSITION, SHARE, measurement
from hpcch.measure.spots import Spot
from hpcch.measure.state import State, drop_phases

Finder = Callable[[State, str], list[Spot]]


def film_phases(case: Case) -> list[str]:
    """With no solid, bodies lie at any height, and a view from above runs them together."""
    return drop_phases(case) if case.frozen else []


def _films(case: Case) -> Iterable[tuple[str, ...]]:
    return combinations(film_phases(case), 1)


@measurement("coverage", SHARE, "stays", title="Coverage")
def coverage(moment: Moment, phase: str) -> float:
    return top_view.coverage(moment.state, phase)


def _found(find: Finder, moment: Moment, phase: str) -> list[Spot]:
    if (find, phase) not in (cache := moment.state._cache):
        cache[find, phase] = find(moment.state, phase)
    return cache[find, phase]


def _count(find: Finder, moment: Moment, phase: str) -> float:
    return len(_found(find, moment, phase))


def _density(find: Finder, moment: Moment, phase: str) -> float:
    return sum(spot.weight for spot in _found(find, moment, phase)) / math.prod(moment.case.grid.size[:-1])


def _mean(find: Finder, size: str, moment: Moment, phase: str) -> float:
    found = _found(find, moment, phase)
    total = sum(spot.weight for spot in found)
    return sum(spot.weight * getattr(spot, size) for spot in found) / (total or math.nan)


_of_films = partial(measurement, of=_films)
hole_count = _of_films("holes", COUNT, "anew", title="Number of holes", minor=True)(
    partial(_count, spots.holes)
)
hole_density = _of_films("hole_density", DENSITY, "stays", minor=True)(partial(_density, spots.holes))
hole_diameter = _of_films("hole_diameter", LENGTH, "stays", title="Mean hole diameter")(
    partial(_mean, spots.holes, "diameter")
)
particle_count = _of_films("particles", COUNT, "anew", minor=True)(partial(_count, spots.particles))
particle_density = _of_films("particle_density", DENSITY, "stays", title="Particle density", minor=True)(
    partial(_density, spots.particles)
)
particle_diameter = _of_films("particle_diameter", LENGTH, "stays", title="Mean particle diameter")(
    partial(_mean, spots.particles, "diameter")
)
particle_spacing = _of_films("particle_spacing", LENGTH, "stays", title="Mean particle spacing")(
    partial(_mean, spots.particles, "spacing")
)


def _listing(name: str, find: Finder) -> Listing[tuple[str, int, Spot]]:
    def numbered(moment: Moment) -> list[tuple[str, int, Spot]]:
        found = {phase: _found(find, moment, phase) for phase in film_phases(moment.case)}
        return [(phase, *each) for phase in found for each in enumerate(found[phase], 1)]

    def header(axes: str) -> list[str]:
        return ["phase", name, "area", "diameter", *(f"center_{x}" for x in axes[:-1]), "spacing", "weight"]

    def cells(row: tuple[str, int, Spot], _axes: str) -> list[str | float]:
        phase, number, spot = row
        return [phase, number, spot.area, spot.diameter, *spot.center, spot.spacing, spot.weight]

    return Listing(f"{name}s", lambda case: bool(film_phases(case)), numbered, header, cells)


HOLES, PARTICLES = _listing("hole", spots.holes), _listing("particle", spots.particles)


def _of_the_edge(size: str, moment: Moment, phase: str) -> float | None:
    """None unless the run began with a straight edge."""
    state, key = moment.state, ("edge", phase)
    if key not in moment.start:
        moment.start[key] = edges.straight_edge(state, phase)
    if (edge := moment.start[key]) is None:
        return None
    if key not in state._cache:
        state._cache[key] = edges.sizes_of(state, phase, edge)
    return getattr(state._cache[key], size)


# It is negative while a film spreads.
retraction = _of_films("retraction", POSITION, "stays", occasional=True)(partial(_of_the_edge, "retraction"))
rim, valley = (
    _of_films(name, LENGTH, "stays", occasional=True, feels_corners=False)(partial(_of_the_edge, size))
    for name, size in (("rim_height", "rim"), ("valley_height", "valley"))
)
