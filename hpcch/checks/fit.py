"""Whether a fit to a scan gives a coefficient, and the reasons to doubt one that does."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

from hpcch.case.anneal import Ageing
from hpcch.case.schema import Case
from hpcch.checks.scan_hints import turn_at_bound
from hpcch.findings import Fact, Finding
from hpcch.fit.outline_fit import OutlineFit
from hpcch.fit.scan_fit import ScanFit
from hpcch.readers.lengths import sides
from hpcch.readers.runs.run import Run

AnyFit = ScanFit | OutlineFit
Status = Literal["fits", "no_fit", "at_start", "at_end", "undetermined"]

_MOST_UNCERTAINTY = 0.5
# In ε.
_COARSE = 2.0


def uncertainty(fit: AnyFit) -> float:
    """As a share of the age, and so of B."""
    return max(fit.age - fit.ages[0], fit.ages[1] - fit.age) / fit.age if fit.age else math.inf


def verdict(run: Run, fit: AnyFit, cause: Finding | None = None) -> tuple[Status, Finding | None]:
    """With the reason, if there is no coefficient. A known `cause` takes the place of general advice."""
    status, reason = _general_verdict(run, fit)
    if reason and cause:
        otherwise = f". If the scan is right as it is: {reason.cure}" * (status != "no_fit")
        return status, replace(reason, cure=f"{cause.message[0].upper()}{str(cause)[1:]}{otherwise}")
    if reason and fit.at_most_turn:
        return status, replace(reason, cure=f"{reason.cure}. Also, {turn_at_bound(fit)}")
    return status, reason


def _general_verdict(run: Run, fit: AnyFit) -> tuple[Status, Finding | None]:
    extend = f"Extend the run, as with --resume --set time.end={3 * run.case.time.end:.6g}"
    if not run.finished:
        extend = "Let the run finish, or resume it"
    if run.case.anneal:
        extend = "Run again with a higher material.mullins_coefficient, or extend a last stage that is hot"
    if not fit.is_like_the_run:
        other = f"A sample that has gone far beyond the run's end can be nearest to any moment. {extend}"
        if fit.age == fit.bracket[1] and fit.at_end:
            other = f"The nearest is the run's end, so the sample may also have gone further. {extend}"
        elif fit.blend_may_explain:
            other = f"The snapshots may also be too far apart. {_more_snapshots(run, fit)}"
        if isinstance(fit, OutlineFit):
            return "no_fit", _unlike_outline(fit, other)
        cure = "Check that the scan shows this sample, and its units, rotation, thickness and contact angle"
        left = f"{fit.misfit:.0%} of the run's" if fit.misfit < 1 else "more than the run's whole"
        message = f"No moment of the run fits the scan: beyond noise, the nearest differs from it by {left}"
        return "no_fit", Fact("no_fit", misfit=fit.misfit).error(
            f"{message} relief or change", f"{cure}. {other}"
        )
    if fit.at_start and fit.at_end:
        return "undetermined", Fact("fit_undetermined").error(
            "The scan does not fit any moment better than the others, from the run's start to its end",
            "Scan a part of the sample that changes, with less noise",
        )
    if fit.at_end:
        return "at_end", Fact("fit_at_end").error(
            "The best moment lies at the run's end, or cannot be told from it",
            f"{extend}. If the scanned part hardly changes by then, scan another, or anneal for less long",
        )
    if fit.at_start:
        return "at_start", Fact("fit_at_start").error(
            "The best moment lies at the run's start, or cannot be told from it",
            f"Scan after a longer anneal. If the sample has changed: {_more_snapshots(run, fit).lower()}",
        )
    if uncertainty(fit) > _MOST_UNCERTAINTY:
        larger = "Scan a larger part of the sample, with less noise"
        return "undetermined", Fact("fit_uncertain", uncertainty=uncertainty(fit)).error(
            f"The best moment is uncertain by {uncertainty(fit):.0%}, which is too much to give B",
            _more_snapshots(run, fit) if fit.is_sparse else larger,
        )
    return "fits", None


def _unlike_outline(fit: OutlineFit, other: str) -> Finding:
    match = fit.match
    gap = sides([float(f"{match.misfit:.2g}")], match.surface.case.units.length)
    why = (
        f"the nearest outline lies {gap} from it, which is {fit.misfit_to_relief:.0%} of the film's "
        f"thickness and {min(fit.misfit_to_change, 9.99):.0%} of the way that the edges have moved"
    )
    if fit.is_mostly_beyond:
        why = f"{1 - fit.compared:.0%} of its outline lies beyond the run, and crop_pixels can cut that off"
    return Fact("no_fit", misfit=fit.misfit).error(
        f"No moment of the run fits the picture: {why}",
        "Check that the outline was read well and shows this sample, its scale and rotation, and the case's "
        f"thickness and contact angle. {other}",
    )


def outline_note() -> Finding:
    return Fact("outline_only").note(
        "a top view hardly shows the film's thickness or its contact angle, so B rests on those of the case",
        "Measure both: a film that is 10% thicker than the case's gives a B that is about a quarter too low",
    )


def fit_warnings(run: Run, fit: AnyFit, cause: Finding | None = None) -> Iterator[Finding]:
    """For a fit that gives a coefficient."""
    if cause or fit.at_most_turn:
        yield cause or turn_at_bound(fit)
    if fit.is_sparse:
        share = fit.doubts["snapshots"]
        message = f"the snapshots are far apart, which leaves B uncertain by {share:.0%}"
        yield Fact("sparse_snapshots", uncertainty=share).warning(message, _more_snapshots(run, fit))
    if (spacing := max(run.spacing)) / (epsilon := run.case.epsilon) > _COARSE:
        message = f"the snapshots' nodes are {spacing / epsilon:.2g}ε apart, so their heights are rough"
        yield Fact("rough_snapshots", spacing=spacing).warning(message, "Run with output.coarsen = 1")
    if (compared := fit.compared) < 0.9:
        message = f"{1 - compared:.0%} of the scan lies beyond what the run stands for, and was left out"
        yield Fact("scan_beyond_run", share=1 - compared).note(message)
    for finding in run.findings:
        if finding.severity != "note":
            yield replace(finding, message=f"in the run: {finding.message}", severity="warning")


def coefficient_notes(case: Case, fitted: dict[str, float], material: float) -> Iterator[Finding]:
    """Which B is meant, where a case has several. `fitted` has that of each interface in the scan."""
    (name, value), *others = fitted.items()
    if different := [f"{other} has {each:.3g}" for other, each in others if not math.isclose(each, value)]:
        message = f"B is that of {name}, which covers most of the scan; {' and '.join(different)}"
        cure = "Check the case's ratios, for the fit scales all mobilities alike"
        yield Fact("coefficients_differ", interface=name).warning(message, cure)
    if not math.isclose(material, value):
        message = f"B is mobility times tension of {name}; material.mullins_coefficient scales the mobility"
        cure = f"To run at the fitted rate, set that key to {material:.4g}"
        yield Fact("material_coefficient", suggested=material).note(message, cure)
    if case.crystal:
        message = "B is that of a face whose energy and diffusivity in [crystal] are 1"
        yield Fact("crystal_coefficient").note(message)


def grain_doubts(case: Case, speed_up: float | None) -> Iterator[Finding]:
    """`speed_up` is the fitted B over the run's, if there is one."""
    if case.grains and case.grains.size:
        yield Fact("fit_random_grains").warning(
            "the run's grains are random and not the sample's, so its grooves and holes lie elsewhere",
            "Give the sample's map as grains.file, or fit a feature that is far larger than the grains",
        )
    if case.grains and (mobility := case.grains.boundary_mobility) and speed_up:
        yield Fact("fit_scales_boundaries", suggested=mobility * speed_up).warning(
            f"the fit scales the boundaries' mobility with B, so this B holds for grains.boundary_mobility = "
            f"{mobility * speed_up:.3g}, where the run had {mobility:g}",
            "If the sample's is another, run again with it and the fitted B, and repeat the fit",
        )


def _more_snapshots(run: Run, fit: AnyFit) -> str:
    first, last = map(Ageing.of(run.case).time, fit.bracket)
    how = 'with output.spacing = "log"' if not first else "with output.times"
    return f"Run again with more snapshots from t = {first:.4g} to {last:.4g}, {how}"
