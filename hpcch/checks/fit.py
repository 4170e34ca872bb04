"""Whether a fit to a scan gives a coefficient, and the reasons to doubt one that does."""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np

from hpcch.case.anneal import Ageing
from hpcch.findings import Finding
from hpcch.measure.scan_fit import ScanFit
from hpcch.readers.run import Run

Status = Literal["fits", "no_fit", "at_start", "at_end", "undetermined"]

#: The greatest misfit: of the run's change since its start, and of its relief. A contact angle that is 30°
#: off leaves more than the first, and a blunt tip less.
MOST_OF_CHANGE, MOST_OF_RELIEF = 0.125, 0.2
# Blending two snapshots may itself be wrong by this share of their difference.
_BLENDING = 0.3
_MOST_UNCERTAINTY, _NOTABLE = 0.5, 0.05
# In ε.
_COARSE = 2.0


def uncertainty(fit: ScanFit) -> float:
    """As a share of the age, and so of B."""
    return max(fit.age - fit.ages[0], fit.ages[1] - fit.age) / fit.age if fit.age else math.inf


def misfit(fit: ScanFit) -> float:
    """A run that has not yet changed is judged by its relief alone."""
    return fit.misfit_to_relief if fit.at_start else max(fit.misfit_to_change, fit.misfit_to_relief)


def verdict(run: Run, fit: ScanFit) -> tuple[Status, Finding | None]:
    """With the reason, if there is no coefficient."""
    extend = f"Extend the run, as with --resume --set time.end={3 * run.case.time.end:.6g}"
    if not run.finished:
        extend = "Let the run finish, or resume it"
    if run.case.anneal:
        extend = "Run again with a higher material.mullins_coefficient, or extend a last stage that is hot"
    if fit.misfit_to_relief > MOST_OF_RELIEF or (not fit.at_start and fit.misfit_to_change > MOST_OF_CHANGE):
        cure = "Check that the scan shows this sample, and its units, rotation, thickness and contact angle"
        if fit.age == fit.bracket[1] and fit.at_end:
            cure += f". The nearest is the run's end, so the sample may also have gone further. {extend}"
        elif fit.misfit_to_interval < _BLENDING:
            cure += f". The snapshots may also be too far apart. {_more_snapshots(run, fit)}"
        else:
            cure += (
                f". A sample that has gone far beyond the run's end can be nearest to any moment. {extend}"
            )
        left = (
            f"{misfit(fit):.0%} of the run's relief or change"
            if misfit(fit) < 1
            else "more than the run's whole relief or change"
        )
        message = f"No moment of the run fits the scan: beyond noise, the nearest differs from it by {left}"
        return "no_fit", Finding("other", message, cure, "error")
    status: Status = "undetermined"
    if fit.at_start and fit.at_end:
        message = "The scan does not fit any moment better than the others, from the run's start to its end"
        cure = "Scan a part of the sample that changes, with less noise"
    elif fit.at_end:
        status, message = "at_end", "The best moment lies at the run's end, or cannot be told from it"
        cure = f"{extend}. If the scanned part hardly changes by then, scan another, or anneal for less long"
    elif fit.at_start:
        status, message = "at_start", "The best moment lies at the run's start, or cannot be told from it"
        cure = f"Scan after a longer anneal. If the sample has changed: {_more_snapshots(run, fit).lower()}"
    elif uncertainty(fit) > _MOST_UNCERTAINTY:
        message = f"The best moment is uncertain by {uncertainty(fit):.0%}, which is too much to give B"
        sparse = fit.doubts["snapshots"] > _NOTABLE
        cure = _more_snapshots(run, fit) if sparse else "Scan a larger part of the sample, with less noise"
    else:
        return "fits", None
    return status, Finding("other", message, cure, "error")


def fit_warnings(run: Run, fit: ScanFit) -> Iterator[Finding]:
    """For a fit that gives a coefficient."""
    if fit.doubts["snapshots"] > _NOTABLE:
        message = f"the snapshots are far apart, which leaves B uncertain by {fit.doubts['snapshots']:.0%}"
        yield Finding("settings", message, _more_snapshots(run, fit))
    if (spacing := max(run.spacing) / run.case.epsilon) > _COARSE:
        message = f"the snapshots' nodes are {spacing:.2g}ε apart, so their heights are rough"
        yield Finding("resolution", message, "Run with output.coarsen = 1")
    compared = np.isfinite(fit.overlay.model)[np.isfinite(fit.overlay.scan)].mean()
    if compared < 0.9:
        message = f"{1 - compared:.0%} of the scan lies beyond what the run stands for, and was left out"
        yield Finding("geometry", message, severity="note")
    for finding in run.findings:
        if finding.severity != "note":
            yield Finding(finding.kind, f"in the run: {finding.message}", finding.cure)


def _more_snapshots(run: Run, fit: ScanFit) -> str:
    first, last = map(Ageing.of(run.case).time, fit.bracket)
    how = 'with output.spacing = "log"' if not first else "with output.times"
    return f"Run again with more snapshots from t = {first:.4g} to {last:.4g}, {how}"
