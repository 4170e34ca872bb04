"""The angles that a case asks for, and the reasons why a run should not be trusted."""

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np

from hpcch.case.schema import Case
from hpcch.case.substrate import young_angles
from hpcch.checks.ceiling import ceiling_warning, survey, watched_phases
from hpcch.checks.crystal import crystal_at_walls, equilibrium_angles, wall_warnings
from hpcch.checks.running import LARGE_SHARE
from hpcch.checks.substrate import has_line_tension
from hpcch.checks.underside import underside_gap, underside_warnings
from hpcch.findings import Fact, Finding
from hpcch.measure.columns import contact_angle, junction_angle
from hpcch.measure.junctions import COARSEST_SPACING
from hpcch.measure.lattice import Floats
from hpcch.measure.quantities import Quantity
from hpcch.measure.series import Measurements, series_of
from hpcch.measure.state import axis_strides, drop_phases
from hpcch.readers.runs.run import Run
from hpcch.substrates.choice import substrate_of

_ENERGY_RISE = 1e-3
_OVERSHOOT = 0.1
_ANGLE_MISS = 5.0
_LINE_TENSION = " Line tension flattens small 3D drops; dewetting.cancel_line_tension = true removes it."
# In ε.
_LEAST_RADIUS = 5.0
_LEAST_HEIGHT = 6.0


def requested_angles(case: Case, angle: Quantity) -> list[float]:
    """Young's or Neumann's; several on a patterned solid."""
    if case.dewetting:
        return young_angles(case.dewetting)
    tensions = dict(zip(case.names, case.tensions, strict=True))
    if not set(angle.subject) <= set(tensions):
        return []
    inside, *others = (tensions[name] for name in angle.subject)
    sides = [inside + other for other in others]
    if angle.measurement is contact_angle:
        cosine = (others[0] - inside) / sides[0]
    else:
        cosine = (sum(others) ** 2 - sides[0] ** 2 - sides[1] ** 2) / (2 * sides[0] * sides[1])
    return [math.degrees(math.acos(min(1.0, max(-1.0, cosine))))]


def angle_columns(measured: Measurements) -> dict[Quantity, Floats]:
    """The contact and junction angles that the run shows at some time."""
    angles = series_of(measured, contact_angle, junction_angle)
    return {angle: values for angle, values in angles.items() if np.isfinite(values).any()}


def doubts(run: Run, measured: Measurements, stride: int = 1) -> list[Finding]:
    """The run's own findings, and those that its diagnostics and measurements give."""
    found = [*_progress(run, stride), *run.findings, *_diagnostics(run)]
    if len(run.times):
        found += [*_angles(measured), *_sizes(measured), *_solid(run, stride), *_walls(run, stride)]
    return list(dict.fromkeys(found))


def _told(run: Run, code: str, phase: str) -> bool:
    return any(each.code == code and each.data.get("phase") == phase for each in run.findings)


def _progress(run: Run, stride: int) -> Iterator[Finding]:
    case = run.case
    if not run.finished:
        reached = "it has no snapshot yet"
        if len(run.times):
            reached = f"its last snapshot is at t = {run.times[-1]:.6g}"
        yield Fact("unfinished", end=case.time.end).warning(
            f"The run is unfinished: {reached}, and it ends at t = {case.time.end:.6g}",
            "If it has stopped, continue it with --resume.",
        )
    strides = axis_strides(run, stride)
    if (every := case.output.coarsen * max(strides)) > 1:
        spacing = float(np.multiply(strides, run.spacing).max()) / case.epsilon
        loss = "no angle can be measured" if spacing > COARSEST_SPACING else "measurements are less accurate"
        cure = (
            "Run with output.coarsen = 1" if stride == 1 else "Measure with --stride 1, where memory allows,"
        )
        yield Fact("coarsened", every=every).warning(
            f"The snapshots are coarsened to 1 node in {every}, {spacing:.2g}ε apart, so {loss} and narrow "
            "necks or gaps may be missed",
            f"{cure} for figures to publish.",
        )


def _diagnostics(run: Run) -> Iterator[Finding]:
    columns = run.diagnostics
    if "energy" not in columns or not len(columns["time"]):
        return
    for name in (name for name in run.names if name not in run.case.frozen):
        suffix = "" if run.case.dewetting else f"_{name}"
        volumes, corrections = columns[f"volume{suffix}"], np.abs(columns[f"volume_correction{suffix}"])
        if corrections.max() > LARGE_SHARE and not _told(run, "volume_correction", name):
            yield Fact("past_volume_correction", phase=name, share=corrections.max()).warning(
                f"The volume correction of {name!r} reached {corrections.max():.1%}, so its shape is "
                "uncertain by about as much",
                "Use a finer grid or a lower time.tolerance.",
            )
        if volumes[0] > 0 and (drift := np.abs(volumes / volumes[0] - 1).max()) > LARGE_SHARE:
            yield Fact("volume_drift", phase=name, share=drift).warning(
                f"The volume of {name!r} drifted by {drift:.1%}, where it should be constant",
                "Use the adaptive scheme, or a smaller time.step.",
            )
    energy = columns["energy"]
    rises = energy - np.minimum.accumulate(energy)
    if rises.max() > _ENERGY_RISE * abs(energy[0]):
        yield Fact("energy_rise", share=rises.max() / abs(energy[0])).warning(
            f"The energy rose by {rises.max() / abs(energy[0]):.2%} of its first value, by t = "
            f"{columns['time'][rises.argmax()]:.6g}, where it should only fall",
            "Lower time.tolerance or time.step, or use a finer grid.",
        )
    lowest, highest = columns["u_min"].min(), columns["u_max"].max()
    if not (lowest > -_OVERSHOOT and highest < 1 + _OVERSHOOT):
        yield Fact("overshoot", lowest=lowest, highest=highest).warning(
            f"The fields ranged from {lowest:.3g} to {highest:.3g}, far outside 0 to 1",
            "Some feature is too small for ε, or the steps are too long: use a finer grid or a lower "
            "time.tolerance.",
        )


def _angles(measured: Measurements) -> Iterator[Finding]:
    columns = measured.columns
    if len(columns["time"]) < 2:
        return
    for quantity, values in angle_columns(measured).items():
        angle, wanted = values[-1], requested_angles(measured.case, quantity)
        asked = f"the case asks for {' or '.join(f'{value:.1f}°' for value in wanted)}"
        if measured.case.crystal:
            wanted = list(equilibrium_angles(measured.case) or ())
            asked = f"at rest this crystal has {' to '.join(f'{value:.0f}°' for value in wanted)}"
        if wanted and (angle < wanted[0] - _ANGLE_MISS or angle > wanted[-1] + _ANGLE_MISS):
            yield Fact("angle_missed", column=quantity.name, angle=angle, wanted=wanted).warning(
                f"The last {describe_angle(quantity)} is {angle:.1f}°, but {asked}",
                "The shape is still changing fast, or is too small or too rough for ε: run for longer, or "
                "use a finer grid." + _LINE_TENSION * has_line_tension(measured.case),
            )
    for name in drop_phases(measured.case):
        angles = [v[-1] for each, v in series_of(measured, contact_angle).items() if each.subject[0] == name]
        if angles and columns[f"contact_line_{name}"][-1] > 0 and not np.isfinite(angles).any():
            yield Fact("angle_not_measured", phase=name).warning(
                f"The contact angle of {name!r} could not be measured in the last snapshot, so its wetted "
                "area is rough too",
                "The fit needs several ε of smooth surface, clear of the solid: use a finer grid.",
            )


def describe_angle(angle: Quantity) -> str:
    inside, *others = angle.subject
    return f"{angle.measurement.name.replace('_', ' ')} in {inside} against {' and '.join(others)}"


def _sizes(measured: Measurements) -> Iterator[Finding]:
    case, dimension = measured.case, measured.case.grid.dimension
    least = (math.pi if dimension == 2 else 4 * math.pi / 3) * (_LEAST_RADIUS * case.epsilon) ** dimension
    # Where films are followed to zero, a low piece may be a sound one. A run warns of low drops and wires.
    lowest = 0 if substrate_of(case).spares_films else _LEAST_HEIGHT * case.epsilon
    for name in drop_phases(measured.case):
        drops = measured.drops[name][-1]
        if np.isnan(measured.columns[f"drops_{name}"][-1]):
            yield Fact("still_mixed").warning(
                "In the last snapshot the phases are still mixed, so there is no interface to measure",
                "Run for longer, or use a finer grid if the features are only a few ε across.",
            )
            break
        # A mirror wall hides half of a drop.
        small = sum(
            drop.volume * 2 ** sum(map(any, drop.mirrored)) < least
            or drop.height * (1 + any(drop.mirrored[-1])) < lowest
            for drop in drops
        )
        if small:
            yield Fact("small_drops", phase=name, count=small).warning(
                f"In the last snapshot, {small} of the {len(drops)} drops of {name!r} are only a few ε "
                f"across (a radius under {_LEAST_RADIUS:g}ε or a height under {_LEAST_HEIGHT:g}ε)",
                "Their number and sizes depend on ε: repeat the run on a finer grid.",
            )
    lost = [e for e in measured.events if e.kind == "disappearance" and e.phase in drop_phases(case)]
    if lost and case.model.equation != "classic":
        event, small_for = lost[0], "It dissolved because it was too small for ε"
        merged = f"{small_for}, or it merged between snapshots: use a finer grid, or more snapshots."
        yield Fact("drop_vanished", phase=event.phase, time=event.latest).warning(
            f"A drop of {event.phase!r} vanished between t = {event.earliest:.6g} and {event.latest:.6g}, "
            "which surface diffusion cannot do",
            f"{small_for}: use a finer grid." if event.place else merged,
        )


def _solid(run: Run, stride: int) -> Iterator[Finding]:
    case = run.case
    if not case.frozen:
        return
    solid = reduce(np.add, (run.field(name, -1, stride) for name in case.frozen))
    for name in watched_phases(case):
        field = run.field(name, -1, stride)
        if field.max(where=solid > 0.9, initial=0) > 0.3:
            yield Fact("sunk_into_solid", phase=name).warning(
                f"Some {name!r} has sunk into the solid, where it is not measured",
                "Start it outside the solid, and use a finer grid if the solid has features smaller than a "
                "few ε.",
            )
        if _told(run, "reached_top", name):
            continue
        gap = underside_gap(field, solid, stride * run.spacing[-1], substrate_of(case).floor is not None)
        yield from underside_warnings(case, gap, name)
        # Runs of earlier releases did not watch the top.
        reaches_top = not case.grid.periodic[-1] and field[..., -1].max() > 0.5
        if reaches_top and run.field(name, 0, stride)[..., -1].max() < 0.5:
            planes = survey(case, name, range(len(field)), lambda each, _: run.field(each, -1, stride))
            yield ceiling_warning(case, name, run.times[-1], planes)


def _walls(run: Run, stride: int) -> Iterator[Finding]:
    """A crystal may have reached a wall since the start."""
    if run.case.crystal:
        fields = {name: run.field(name, -1, stride) for name in run.names}
        sides = set(crystal_at_walls(run.case, fields, range(run.case.grid.points[0])))
        yield from wall_warnings(run.case, sides)
