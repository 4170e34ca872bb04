"""Warnings about a start that the grid cannot be trusted with, each with its cure."""

from collections.abc import Iterator, Sequence

import numpy as np

from hpcch.case.schema import Case
from hpcch.case.shapes import AXES, covers_all
from hpcch.checks.anneal import anneal_findings
from hpcch.checks.crystal import crystal_warnings
from hpcch.checks.extremes import VAPOR, Extremes, find_extremes, merged
from hpcch.checks.grains import grain_findings
from hpcch.checks.settings import RESOLVED_THICKNESS, finer, grid_warnings, model_warnings, shape_warnings
from hpcch.checks.substrate import film_rescue, floor_notes, level_notes, line_tension_notes
from hpcch.checks.thickness import ThinPlace, thin_text
from hpcch.checks.underside import CLEARANCE, underside_warnings
from hpcch.errors import InputError
from hpcch.findings import Fact, Finding
from hpcch.parallel.world import World
from hpcch.shapes.start import Start
from hpcch.substrates.choice import substrate_of

# The profile changes by at most 1/4 from node to node, when ε is one spacing.
_STEEP = 0.6
_OVERSHOOT = 0.1
# The product of two profiles that are 2ε apart.
_TOUCHING = 0.07
# A patch covers this share of what lies 2ε inside its edge.
_WHOLE_PATCH = 0.85
_DROPS = (["sphere"], ["ellipsoid"])


def checked_start(case: Case, world: World) -> tuple[Start, list[Finding]]:
    """Collective. The initial state, and the notes and warnings about it."""
    start = world.on_all(lambda: Start(case))
    parts = world.gather_all(world.on_all(lambda: find_extremes(start, world.share(case.grid.points[0]))))
    warnings = world.on_root(lambda: start_warnings(start, parts))
    return start, list(dict.fromkeys([*start.notes, *warnings]))


def start_warnings(start: Start, parts: Sequence[Extremes]) -> list[Finding]:
    """From the extremes of all ranks. InputError if there is nothing to simulate."""
    case, found = start.case, merged(parts)
    clearances = list(_clearances(start, found))
    names = [*case.names, VAPOR] if case.dewetting else case.names
    thinnest = {name: min(found["thin", name])[-1] for name in names if found["thin", name]}
    return [
        *_absent(start, found),
        *(each for name, place in thinnest.items() for each in _thin(start, name, place, clearances)),
        *clearances,
        *_given_fields(start, found),
        *_covering(start, found),
        *shape_warnings(start),
        *grid_warnings(case),
        *model_warnings(case),
        *anneal_findings(case),
        *grain_findings(start),
        *crystal_warnings(case, found["at walls"]),
        *floor_notes(case),
        *(line_tension_notes(case) if max(found["contact"], default=0) >= _TOUCHING else ()),
        *level_notes(case, found["solid's top"]),
    ]


def _absent(start: Start, found: Extremes) -> Iterator[Finding]:
    case, on_floor = start.case, start.space.substrate.floor is not None
    for name in case.names:
        body, highest = start.bodies.get(name), max(found["u", name])
        drawn = body is not None and body.is_geometric
        if highest > (0.5 if drawn else 1e-3) or (on_floor and name == "solid"):
            continue
        key = case.shapes[name][0]
        absent = f"there is no {name!r} at the start (u reaches only {highest:.2g})"
        if body and any(covers_all(shape) and shape.subtract for shape in body.shapes):
            raise InputError(
                f"{key}: {absent}, as the etch leaves none. Lower its thickness, or check the shapes"
            )
        if drawn and name not in case.frozen:
            raise InputError(
                f"{key}: {absent}. Its shapes lie outside the box or inside the solid or an earlier phase, "
                f"or are too thin for ε = {case.epsilon:g}. Check their positions and units, or raise "
                "grid.points"
            )
        if case.dewetting and name == "liquid":
            raise InputError(f"{key}: there is no liquid at the start. Give a field that is 1 in the liquid")
        yield Fact("absent_phase", phase=name).warning(absent, f"Check {key}")
    if not case.dewetting:
        return
    if start.bodies["liquid"].is_geometric and max(found["u", VAPOR]) < 0.5:
        yield Fact("no_vapor").warning(
            "the liquid and the solid fill the whole box, so nothing will dewet", "Make the box taller"
        )
    has_solid = on_floor or max(found["u", "solid"]) > 0.5
    if has_solid and max(found["contact"], default=1) < _TOUCHING:
        yield Fact("no_contact").warning(
            "the liquid does not touch the solid, so the contact angle has no effect",
            "If it should, lower dewetting.liquid onto the solid or into it",
        )
    for _, patch in start.patches:
        if max(found["patch", patch.key]) < 0.3:
            yield Fact("patch_off_surface", key=patch.key).warning(
                f"{patch.key} do not reach the solid's surface, so the patch has no effect", "Extend them"
            )
        elif max(found["patch below", patch.key]) < _WHOLE_PATCH:
            yield Fact("shallow_patch", key=patch.key, suggested=4 * case.epsilon).warning(
                f"{patch.key} end at the solid's surface or are only a few ε wide, so the patch's angle is "
                "mixed with the one around it",
                f"Let them reach {4 * case.epsilon:g} above and below the surface",
            )


def _covering(start: Start, found: Extremes) -> Iterator[Finding]:
    space = start.space
    for name, body in start.bodies.items():
        top = max(found["occupied", name, space.dimension - 1], default=0)
        room = (space.points[-1] - 1 - top) * space.spacing[-1]
        coated = any(covers_all(shape) and not shape.subtract for shape in body.shapes)
        if coated and start.case.frozen and not space.periodic[-1] and 2 * room < CLEARANCE * space.epsilon:
            yield Fact("layer_at_top", key=body.key).warning(
                f"the layer in {body.key} nears the top of the box, which cuts it off or attracts it",
                "Make the box taller. A snapshot keeps its box, so repeat its run in the taller one",
            )
        if covers_all(body.shapes[0]):
            yield Fact("nothing_covered", key=f"{body.key}.0").note(
                f'{body.key}.0 has covers = "all", but no shape is before it, so it covers only the solid',
                "List it after the shapes that it should cover",
            )


def _thin(start: Start, name: str, place: ThinPlace, clearances: list[Finding]) -> Iterator[Finding]:
    def solid_at(x: int, *rest: int) -> float:
        return float(start.fields(range(x, x + 1))["solid"][0, *rest])

    case, limits, (thickness, *position, on_sharp_solid) = start.case, start.space.substrate.limits, place
    length, drawn = thickness * case.epsilon, name in start.bodies
    data = {"phase": name, "thickness": length, "position": position}
    too_thin = f"is too thin for ε: only {thin_text(place, case.epsilon)}"
    attract = f"Two faces less than {CLEARANCE:g} ε apart attract each other"
    cure = finer(case, length / (limits.resolved_film if limits and on_sharp_solid else RESOLVED_THICKNESS))
    if drawn and name not in case.frozen:
        cure += film_rescue(case, place, solid_at, running=False)
    if limits and name in case.frozen:
        mirrored = ", counting any image in a mirror wall" * (not all(case.grid.periodic))
        yield Fact("thin_sharp_solid", **data).warning(
            f"the solid {too_thin}{mirrored}. It then lacks part of its wall energy, so the angle is off, "
            "and liquid may leak through",
            f"Make it {CLEARANCE * case.epsilon:g} thick, or half that above a mirror wall, or refine to "
            f"{finer(case, length / CLEARANCE)}",
        )
    elif limits and on_sharp_solid:
        film = (
            f"a film needs {limits.starting_film:.0f} ε, and a drop or wire {round(2 * limits.cap) / 2:g} ε"
        )
        gap = f"The dry sharp solid pulls on a face that is within about {limits.gap:.0f} ε of it"
        reason = f"On this sharp solid {film}, or its shape and the time at which it breaks are off"
        message = f"{name!r} {too_thin}. {reason}" if drawn else f"a gap {too_thin}. {gap}"
        yield Fact("thin_on_sharp_solid", **data).warning(message, f"Refine to {cure}")
    elif name in case.frozen:
        yield Fact("thin_solid", **data).warning(
            f"the frozen phase {name!r} {too_thin}, so u stays below 1 in it and other phases leak in",
            f"Make it {RESOLVED_THICKNESS * case.epsilon:g} thick, or refine to {cure}",
        )
    elif drawn:
        message = f"{name!r} {too_thin}. {attract}, so a film or thread may break up by itself"
        yield Fact("thin_phase", **data).warning(message, f"Refine to {cure}")
    elif not any(abs(told.data["gap"] - length) < 2 * case.epsilon for told in clearances):
        message = f"a gap {too_thin}. {attract}, so it may close by itself"
        yield Fact("thin_gap", **data).warning(message, f"Widen it, or refine to {cure}")


def _clearances(start: Start, found: Extremes) -> Iterator[Finding]:
    """Each gap between a phase and an underside or its own image that is too narrow."""
    case, space = start.case, start.space
    for name, body in start.bodies.items():
        yield from underside_warnings(case, min(found["underside", name], default=np.inf), name)
        for axis, points in enumerate(space.points):
            present = np.isin(np.arange(points), list(found["occupied", name, axis]))
            # A solid lies between the liquid and its vertical image.
            if (axis == space.dimension - 1 and case.frozen) or body.has_ground or not present.any():
                continue
            gap = _gap_to_image(present, space.periodic[axis]) * space.spacing[axis]
            # A film or a tube may span the box on purpose; one drop does not.
            if present.all() and space.periodic[axis] and [s.shape for s in body.shapes] in _DROPS:
                gap = 0.0
            if gap < CLEARANCE * space.epsilon - space.slack:
                kind = "periodic" if space.periodic[axis] else "mirror"
                yield Fact("near_image", phase=name, axis=AXES[axis], gap=gap).warning(
                    f"{name!r} comes within {gap:.3g} ({gap / space.epsilon:.0f} ε) of its own {kind} image "
                    f"along {AXES[axis]}, and may merge with it",
                    f"Make the box longer, so that the gap is at least {CLEARANCE * space.epsilon:g}",
                )


def _gap_to_image(present: np.ndarray, periodic: bool) -> float:
    """In nodes, for a phase that covers one stretch of an axis. Gaps between several are found as gaps."""
    if periodic:
        stretches = np.count_nonzero(present & ~np.roll(present, 1))
        return float(np.count_nonzero(~present)) if stretches == 1 else np.inf
    margins = [int(present.argmax()), int(present[::-1].argmax())]
    return min((2.0 * margin for margin in margins if margin), default=np.inf)


def _given_fields(start: Start, found: Extremes) -> Iterator[Finding]:
    case = start.case
    for name, body in start.bodies.items():
        if not found["step", name]:
            continue
        step = max(found["step", name])
        extremes = min(found["u", name]), max(found["u", name]), step
        yield from field_warnings(case, body.key, *extremes, is_distance=not body.is_given)
        for axis in range(start.space.dimension):
            jump = max(found["wall step", name, axis])
            if jump > max(_STEEP, 1.5 * step):
                yield Fact("jump_at_wall", key=body.key, axis=AXES[axis], jump=jump).warning(
                    f"{body.key}: u jumps by {jump:.2g} across the periodic {AXES[axis]} wall",
                    'Make the shape periodic, or make that wall "mirror" in grid.boundary',
                )
    for name in [VAPOR] if case.dewetting else [name for name in case.names if name not in start.bodies]:
        # A sharp start has cut off what lay in the solid.
        rest = found["rest in the solid"] if substrate_of(case).hides_liquid else found["u", name]
        yield from overlap_warnings(case, min(rest, default=0))


def field_warnings(
    case: Case, key: str, lowest: float, highest: float, step: float, is_distance: bool = False
) -> Iterator[Finding]:
    """Of a field that the user gave. `step` is its greatest change from node to node."""
    if lowest < -_OVERSHOOT or highest > 1 + _OVERSHOOT:
        fact = Fact("field_out_of_range", key=key, lowest=lowest, highest=highest)
        yield fact.warning(
            f"{key}: u runs from {lowest:.3g} to {highest:.3g}", "Rescale it to run from 0 to 1"
        )
    if step > _STEEP and case.model.equation != "classic":
        yield Fact("steep_field", key=key, step=step).warning(
            f"{key}: u steps by {step:.2g} between two nodes, too sharply for ε",
            "Return a true signed distance, whose slope is 1"
            if is_distance
            else 'Save u = 1/(1 + exp(d/ε)) for a signed distance d, or give a mask as shape = "voxels"',
        )


def overlap_warnings(case: Case, least_rest: float) -> Iterator[Finding]:
    """`least_rest` is the least value of the phase that fills what the given fields leave."""
    if least_rest < -_OVERSHOOT:
        cut = substrate_of(case).hides_liquid
        outcome = "the liquid that lies in the solid is cut off" if cut else "stay as they are"
        cure = "Check where the solid lies, or multiply the liquid by 1 − solid"
        yield Fact("overlap", total=1 - least_rest, cut_off=cut).warning(
            f"the given fields overlap: they sum to as much as {1 - least_rest:.3g}, and {outcome}",
            cure if cut else "Clip them so that their sum is at most 1",
        )
