"""Where a study gives no estimate, and what its errors leave out."""

from collections.abc import Iterator, Sequence

import numpy as np

from hpcch.case.anneal import Ageing
from hpcch.case.grains import has_two_clocks
from hpcch.case.schema import shape_kinds
from hpcch.case.shapes import AXES
from hpcch.findings import Fact, Finding
from hpcch.measure.columns import drop_count
from hpcch.measure.events import place_text
from hpcch.measure.porous_runs import networks
from hpcch.readers.lengths import listed
from hpcch.shapes.grains.from_snapshot import grain_snapshot
from hpcch.study.estimates import Estimate, Status
from hpcch.study.study import Study
from hpcch.substrates.choice import substrate_of

_MOST_NAMED = 4
_FINER = "Finer grids may converge: repeat the command with a higher --refine, such as 1.5,2,3"


def study_doubts(study: Study) -> list[Finding]:
    return [*_events(study), *_measurements(study), *_walls(study), *_left_out(study)]


def _listed(words: Sequence[str]) -> str:
    return listed(list(dict.fromkeys(words)), _MOST_NAMED)


def _times(estimates: Sequence[Estimate]) -> str:
    return "t = " + _listed([f"{each.time:.6g}" for each in estimates])


def _names(estimates: Sequence[Estimate]) -> str:
    return _listed([each.quantity for each in estimates])


def _rows(estimates: Sequence[Estimate]) -> list[tuple[str, float]]:
    return [(each.quantity, each.time) for each in estimates]


def _with(estimates: Sequence[Estimate], status: Status) -> list[Estimate]:
    return [each for each in estimates if each.status is status]


def _events(study: Study) -> Iterator[Finding]:
    if partial := _with(study.events, Status.TOPOLOGY):
        yield Fact("events_differ", events=[each.quantity for each in partial]).warning(
            f"The runs differ in topology: only some have {_names(partial)}. Such an event may be the work "
            "of ε, so it gets no time",
            "If it only comes later on the finer grids, raise time.end. Otherwise raise --refine",
        )
    for event in _with(study.events, Status.ELSEWHERE)[:1]:
        places = ", ".join(place_text(each.place) for each in event.events if each)
        yield Fact("event_elsewhere", event=event.quantity).warning(
            f"The runs do not have the same event: {event.quantity} is at {places} on the coarse, middle and "
            "fine grids and with shorter steps. So it gets no time, and no shape after it an estimate",
            _FINER,
        )
    for event in _with(study.events, Status.NOT_REACHED)[:1]:
        assert event.age is not None
        reached = Ageing.of(study.case).age(study.case.time.end)
        pace = " if the grain boundaries keep pace" * has_two_clocks(study.case)
        yield Fact("event_not_reached", event=event.quantity, age=event.age.value).warning(
            f"Every run has {event.quantity}, but with a sharp interface the film may cool before it "
            f"happens. It needs {event.age.value:.3g} ± {event.age.error:.2g} of time at the reference "
            f"temperature{pace}, and this anneal amounts to {reached:.3g}. So it gets no time",
            "A higher --refine narrows that error",
        )
    for event in _with(study.events, Status.NOT_CONVERGED)[:1]:
        times = ", ".join(f"{time:.4g}" for time in event.found[:3])
        yield Fact("event_not_converged", event=event.quantity, times=event.found[:3]).warning(
            f"The time of {event.quantity} does not converge: it is {times} on ever finer grids. With a "
            "sharp interface it may never happen, so no shape after it gets an estimate",
            _FINER,
        )


def _measurements(study: Study) -> Iterator[Finding]:
    suited = study.suited
    if found := _with(suited, Status.TOPOLOGY):
        yield Fact("topology_differs", rows=_rows(found)).warning(
            f"At {_times(found)} the runs differ in topology, or have done so: they have other drops, holes "
            "or contact lines. Their shapes cannot be extrapolated, so those rows have no value"
            + ". The averages of a porous body with many handles still get one"
            * bool(networks(study.measured))
        )
    near = _with(suited, Status.NEAR_EVENT)
    if found := [each for each in near if each.measured and each.measured.measurement is drop_count]:
        yield Fact("near_event", rows=_rows(found)).warning(
            f"At {_times(found)} an event may or may not have happened with a sharp interface, so the shape "
            "gets no estimate",
            "A higher --refine narrows the event's time",
        )
    # A start has corners, which no grid resolves. Nobody needs to be told.
    later = [each for each in suited if each.time > 0]
    if found := _with(later, Status.NOT_CONVERGED):
        yield Fact("not_converged", rows=_rows(found)).warning(
            f"The runs do not converge in {_names(found)}, at {_times(found)}, so those rows have no value",
            _FINER,
        )
    if found := _with(later, Status.NOT_MEASURED):
        yield Fact("not_measured", rows=_rows(found)).note(
            f"some runs could not measure {_names(found)}, at {_times(found)}, so those rows have no value"
        )
    have = np.unique([each.time for each in study.estimates])
    if missing := [f"{t:.6g}" for t in study.case.snapshot_times if not np.isclose(have, t, 1e-8, 0).any()]:
        message = f"the runs began with other output times, so there are no rows for t = {_listed(missing)}"
        yield Fact("missing_times", times=missing).note(message, "A new folder would have them")
    if study.stride > 1:
        yield Fact("study_coarsened", stride=study.stride).warning(
            f"The runs were measured at 1 node in {study.stride}, whose error does not vanish with ε",
            "Repeat the command on a machine with more memory",
        )


def _walls(study: Study) -> Iterator[Finding]:
    grid, moved = study.case.grid, np.any(study.shifts, axis=0)
    if axes := [AXES[axis] for axis in range(grid.dimension) if not (grid.periodic[axis] or moved[axis])]:
        yield Fact("walls_not_moved", axes=axes).note(
            f"shapes from files cannot move with the mirror walls in {' and '.join(axes)}. So the estimates "
            "are for walls at 0 and at grid.size, half a spacing from the case's own"
        )


def _left_out(study: Study) -> Iterator[Finding]:
    """What stays the same on every grid, no study can see."""
    case, parts = study.case, []
    if case.insulated and substrate_of(case).diffuse_face:
        parts.append("the 3% that a diffuse solid's wetted face conducts")
    if case.crystal and case.crystal.facets:
        parts.append("the rounding of the facets by crystal.rounding")
    if case.grains and case.grains.size:
        parts.append("how other draws of the grains would differ, which grains.seed shows")
    if has_two_clocks(case) and any(event.value + event.error > case.time.end for event in study.events):
        parts.append("any change after time.end in the grain boundaries' pace against the surface's")
    kinds = shape_kinds(case)
    if "porous" in kinds:
        parts.append("how other draws of the porous body would differ, which its seed shows")
    if "snapshot" in kinds or grain_snapshot(case):
        parts.append("the error of the run that this one starts from")
    if parts:
        yield Fact("errors_left_out", parts=parts).note(f"the errors leave out {', and '.join(parts)}")
