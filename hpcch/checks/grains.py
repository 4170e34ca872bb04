"""What a case's grains amount to, and reasons to doubt them."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from hpcch.case.anneal import Ageing
from hpcch.case.grains import GRAINS, LEAST_AGEING, Grains, boundaries_move, boundary_ageing, has_two_clocks
from hpcch.case.schema import Case
from hpcch.case.substrate import young_angles
from hpcch.checks.settings import finer
from hpcch.findings import Fact, Finding
from hpcch.shapes.from_files.snapshot import has_extra_field
from hpcch.shapes.grains.grain_map import GrainMap
from hpcch.shapes.space import Array
from hpcch.shapes.start import Start

# In ε: a smaller grain has no room between its grooves. A moving boundary alone is six spacings wide.
_LEAST_DIAMETER = 10.0
# In ε. In a film 4ε thick, a hole at a junction can open a quarter too early.
_LEAST_THICKNESS = 6.0
_PLANES_SAMPLED = 5
# Of the area. Any real map has a few small grains.
_MOST_IN_SMALL = 0.05
_MOST_SIZE_MISFIT = 0.1
# In spacing²/Mγ.
_SUBSTEP = 0.12
_MOST_SUBSTEPS = 1e6


def grain_findings(start: Start) -> Iterator[Finding]:
    case, shape = start.case, start.case.film_snapshot
    if case.grains and start.grains:
        yield from _sizes(case, case.grains, start.grains)
        yield from _angles(case, case.grains)
        yield from _thin_junctions(start, case.grains, start.grains)
        yield from _motion(case, case.grains)
    elif shape and has_extra_field(shape, GRAINS):
        yield Fact("grains_dropped").warning(
            f"the snapshot in {shape.file.name} has grains and this case has none, so the grooves will heal",
            "To keep them, add [grains] with the boundaries' energy and mobility, and no size, seeds or file",
        )


def _sizes(case: Case, grains: Grains, found: GrainMap) -> Iterator[Finding]:
    diameters = found.diameters()
    count, mean, beta = len(diameters), diameters.mean(), grains.groove_angle
    spread, unit = diameters.std() / mean, f" {case.units.length}" if case.units.length else ""
    what = (
        f"{count:,} grains of mean size {mean:.3g}{unit} and spread {spread:.2f}"
        if count > 1
        else "a single grain"
    )
    yield Fact("grains_summary", count=count, size=mean, spread=spread, groove_angle=beta).note(
        f"the box is divided into {what}. A boundary's groove has the angle β = {beta:.3g}°"
    )
    if grains.size and (count == 1 or abs(mean / grains.size - 1) > _MOST_SIZE_MISFIT):
        yield Fact("few_grains", count=count).warning(
            f"the box is too small for grains.size = {grains.size:g}, and holds {what}",
            "Check the units of grains.size, or enlarge grid.size",
        )
    if grains.seeds and count < len(grains.seeds):
        yield Fact("seeds_without_cell", count=len(grains.seeds) - count).warning(
            f"{len(grains.seeds) - count} of grains.seeds have no cell in the box, or next to none",
            "Move them into the box, and further apart",
        )
    elif grains.seeds and (outside := _outside(case, np.array(grains.seeds))):
        yield Fact("seeds_outside", count=outside).note(
            f"{outside} of grains.seeds lie outside the box. A periodic wall wraps them round, and a mirror "
            "wall cuts their cells off"
        )
    least, order = _LEAST_DIAMETER * case.epsilon, np.sort(diameters)
    shares = order**found.axes / np.sum(order**found.axes)
    if count > 1 and (share := shares[order < least * (1 - 1e-3)].sum()) > _MOST_IN_SMALL:
        enough = order[np.searchsorted(np.cumsum(shares), _MOST_IN_SMALL, "right")]
        yield Fact("small_grains", share=share, least=least).warning(
            f"grains smaller than {least:g}{unit} ({_LEAST_DIAMETER:g} ε) take {share:.0%} of the "
            f"{'volume' if found.axes == 3 else 'area'}. They are too small for ε, so their grooves and the "
            "motion of their boundaries are off",
            f"Refine to {finer(case, enough / _LEAST_DIAMETER)}",
        )


def _outside(case: Case, seeds: Array) -> int:
    size, spacing = (np.array(each[: seeds.shape[1]]) for each in (case.grid.size, case.grid.spacing))
    return int(np.count_nonzero(((seeds < -spacing) | (seeds > size)).any(1)))


def _angles(case: Case, grains: Grains) -> Iterator[Finding]:
    energy, beta = grains.boundary_energy, grains.groove_angle
    if case.grid.dimension == 3 and energy > math.sqrt(3):
        yield Fact("wetted_junctions", suggested=math.sqrt(3)).warning(
            f"grains.boundary_energy = {energy:g} is above √3, so vapor runs down every line where three "
            "grains meet, at a rate that depends on ε",
            "Check that it is the boundary's energy over the surface's; a metal has about 0.3",
        )
    if (angle := min(young_angles(case.dewetting), default=180)) < beta:
        yield Fact("grooves_stay_closed", contact_angle=angle).note(
            f"the contact angle of {angle:g}° is below the groove angle β = {beta:.3g}°, so two grains do "
            "not part where their groove reaches that solid"
        )
    if case.crystal:
        yield Fact("grains_share_orientation").note(
            "all grains share the orientation of [crystal], and the boundaries' energy does not depend on it"
        )


def _thin_junctions(start: Start, grains: Grains, found: GrainMap) -> Iterator[Finding]:
    case = start.case
    if (
        not (case.dewetting and case.grid.dimension == 3 and grains.boundary_energy)
        or len(found.diameters()) < 3
    ):
        return
    planes = np.linspace(0, case.grid.points[0] - 1, _PLANES_SAMPLED).astype(int)
    heights = (
        np.array([start.fields(range(x, x + 1))["liquid"].sum(-1) for x in planes]) * case.grid.spacing[-1]
    )
    covered = heights[heights > 2 * case.epsilon]
    if not len(covered):
        return
    if (thickness := float(np.median(covered))) < 0.95 * _LEAST_THICKNESS * case.epsilon:
        yield Fact("thin_junctions", thickness=thickness).warning(
            f"the film is only {thickness / case.epsilon:.1f} ε thick, so the time of a hole where three "
            "grains meet can be off by a quarter",
            f"Refine to {finer(case, thickness / _LEAST_THICKNESS)}",
        )


def _motion(case: Case, grains: Grains) -> Iterator[Finding]:
    if case.anneal and grains.boundary_mobility and grains.activation_energy_ev is None:
        energy = case.anneal.activation_energy_ev
        yield Fact("boundary_activation", energy=energy).note(
            f"the boundaries' mobility takes the anneal's activation energy, {energy:g} eV",
            "Give grains.activation_energy_ev if it has its own",
        )
    age, spacing = Ageing.of(case).age, min(case.grid.spacing)
    for earlier, later in pairwise(case.snapshot_times if has_two_clocks(case) else ()):
        frozen = age(later) - age(earlier) <= LEAST_AGEING * age(case.time.end)
        if frozen and boundaries_move(case, spacing, earlier, later):
            yield Fact("boundaries_held", time=earlier).warning(
                f"from t = {earlier:g} to {later:g} the surface is too cold for a step, so the grain "
                "boundaries stay, although they should move. They catch up only if the film is heated again",
                "Check grains.activation_energy_ev, which is far below the anneal's",
            )
            break
    swept = grains.boundary_mobility * boundary_ageing(case).age(case.time.end)
    if (substeps := swept / (_SUBSTEP * spacing**2)) > _MOST_SUBSTEPS:
        yield Fact("many_substeps", count=substeps).warning(
            f"the boundaries will take about {substeps:.1e} explicit substeps. In that time a free grain of "
            f"the diameter {math.sqrt(8 * swept):.3g} would shrink away",
            "Check grains.boundary_mobility, which is in length²/time, or lower time.end",
        )
