"""`hpcch fit`: Mullins' coefficient from a run and a scan that was taken after an anneal."""

import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from hpcch.case.anneal import Ageing, both_scales, reference_temperature
from hpcch.case.grains import has_two_clocks
from hpcch.case.schema import Case
from hpcch.case.units import SECONDS, ascii_unit
from hpcch.checks.fit import coefficient_notes, fit_warnings, grain_doubts, uncertainty, verdict
from hpcch.checks.scan_hints import named_cause, tip_notes
from hpcch.errors import InputError
from hpcch.findings import Fact
from hpcch.fit.distortion import Correction
from hpcch.fit.scan_faults import examine
from hpcch.fit.scan_fit import SampleScan, ScanFit
from hpcch.fit.scan_match import shown_coefficients
from hpcch.fit.top_surface import TopSurface
from hpcch.ownership import require_own
from hpcch.pictures import style
from hpcch.pictures.difference import draw_difference
from hpcch.readers.runs.run import Run
from hpcch.readers.scans.sample_scan import correcting_settings, read_sample_scan
from hpcch.simulation.journal import Journal
from hpcch.writing import replacing


def fit_run(run: Run, scan: Path, duration: str, settings: list[str], rotate: float, target: Path) -> bool:
    """Write fit.json and fit.png into the folder `target`. False if no coefficient follows."""
    case, ageing, journal = run.case, Ageing.of(run.case), Journal(0)
    if case.model.equation == "classic":
        raise InputError(
            f"{run.folder} was run with the classic equation, which has no Mullins' coefficient. Use "
            'model.equation = "nmn"'
        )
    if has_two_clocks(case):
        raise InputError(
            f"{run.folder} cannot be fitted: under its anneal the grain boundaries and the surface have "
            "different activation energies, so another B is not the same run at another pace. Fit a run at "
            "one temperature, or without grains.activation_energy_ev, or compare runs with several B"
        )
    if not math.isfinite(rotate):
        raise InputError(f"--rotate {rotate} is not an angle; give it in degrees")
    length = _duration(duration, case)
    if not ageing.age(length) > 0:
        raise InputError(
            f"the case's anneal is too cold to change anything by t = {length:g}; check --duration"
        )
    values, pitch, findings = read_sample_scan(scan, settings, case)
    if case.anneal and 0 < (last := case.anneal.times[-1]) < length * (1 - 1e-9):
        message = f"--duration is {length:g}, but the anneal's table ends at {last:g}"
        cure = "Its last temperature is held; add rows if it cooled"
        findings.append(Fact("duration_beyond_anneal", time=last).warning(message, cure))
    journal.warn(*findings)
    require_own(target / "fit.json", target / "fit.png")
    with replacing(target / "fit.json") as draft:
        with journal.say_if_slow("Still fitting. A poor fit takes longest, as its causes are tried", 20):
            surface = TopSurface(run, np.array([ageing.age(time) for time in run.times]))
            found, remedy = examine(surface, SampleScan(values, pitch, rotate))
        options = _options(remedy.correction, scan, settings, rotate, case) if remedy else []
        cause = named_cause(case, found, remedy, options) if remedy else None
        status, reason = verdict(run, found, cause)
        record, doubts = _record(case, found, status, length), list(tip_notes(case, found))
        doubts += grain_doubts(case, None if reason else found.age / ageing.age(length))
        if not reason:
            doubts += coefficient_notes(case, record["coefficients"], record["material_coefficient"])
            doubts += fit_warnings(run, found, cause)
        record |= {
            "suggested_options": options,
            "scan": str(scan.absolute()),
            "warnings": [str(finding) for finding in (*findings, *doubts, reason) if finding],
        }
        headline = _headline(case, record)
        picture = style.save_figure(draw_difference(found, headline), target / "fit.png")
        draft.write_text(json.dumps(record, indent=1, allow_nan=False) + "\n", encoding="utf-8")
    journal.warn(*doubts)
    if reason:
        journal.say(str(reason))
    journal.say(f"{headline}\nWrote {target / 'fit.json'}\nWrote {picture}")
    return not reason


def _options(cure: Correction, scan: Path, settings: list[str], rotate: float, case: Case) -> list[str]:
    """The words to add to the command. A later option overrules an earlier one."""
    added = correcting_settings(scan, settings, case, cure.mirror, cure.stretch, cure.gain)
    turn = ["--rotate", f"{cure.rotation:g}"] if cure.rotation != rotate else []
    return [word for setting in added for word in ("--set", setting)] + turn


def _duration(text: str, case: Case) -> float:
    match = re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?) *([a-z]*)", ascii_unit(text))
    if not match or match[2] not in ("", *SECONDS) or not 1e-100 < float(match[1]) < 1e100:
        raise InputError(
            f"--duration {text!r} is not a time above zero. Give a number such as 1.5, in the "
            f"case's unit or followed by one of {', '.join(SECONDS)}. Use a decimal point, and no comma"
        )
    if not match[2]:
        return float(match[1])
    if case.units.time is None:
        raise InputError(
            f"--duration is in {match[2]}, but the run's case has no units.time. Give the bare number; B is "
            f"then per {match[2]}"
        )
    return float(match[1]) * SECONDS[match[2]] / SECONDS[case.units.time]


def _record(case: Case, found: ScanFit, status: str, duration: float) -> dict[str, Any]:
    """What fit.json holds. docs/experiments.md explains it."""
    ageing, overlay, fits, axes = Ageing.of(case), found.overlay, status == "fits", case.grid.dimension - 1
    shown, tip = shown_coefficients(found.match), found.match.surface.tip
    interface, own = next(iter(shown.items()))
    # Under [dewetting], [material] takes the place of the mobility.
    material = own if case.dewetting else case.material.coefficient(case.units) if case.material else 1.0
    best, least, most = (own * age / ageing.age(duration) for age in (found.age, *found.ages))
    return {
        "status": status,
        "mullins_coefficient": best if fits else None,
        "uncertainty": best * uncertainty(found) if fits else None,
        "uncertainty_shares": found.doubts if fits else None,
        "at_least": least if status in ("fits", "at_end") else None,
        "at_most": most if status in ("fits", "at_start") else None,
        "interface": interface,
        "coefficients": {name: best * each / own for name, each in shown.items()} if fits else None,
        "material_coefficient": best * material / own if fits else None,
        "length_unit": case.units.length,
        "time_unit": case.units.time,
        "reference_kelvin": reference_temperature(case) if case.anneal else None,
        "duration": duration,
        "run_time": min(ageing.time(found.age), case.time.end),
        "misfit": found.misfit,
        "noise": found.match.noise,
        "shift": overlay.shift[:axes].tolist(),
        "rotation": overlay.rotation,
        "rotation_at_bound": found.at_most_turn,
        "tilt": overlay.tilt.tolist(),
        "offset": overlay.offset,
        "tip_radius": tip and tip.radius,
        "tip_half_angle": tip and tip.half_angle,
    }


def _headline(case: Case, record: dict[str, Any]) -> str:
    unit = f"{style.length_unit(case) or 'length'}⁴/{style.time_unit(case) or 'time'}"
    unit += f" at {both_scales(record['reference_kelvin'])}" if case.anneal else ""
    unit += f" for {record['interface']}" if len(case.phases) > 2 else ""
    moment = style.time_label(case, float(f"{record['run_time']:.3g}"))
    if record["status"] == "fits":
        # Both to the uncertainty's second digit.
        places = 1 - math.floor(math.log10(record["uncertainty"]))
        value, error = (round(record[key], places) for key in ("mullins_coefficient", "uncertainty"))
        return f"B = {value:g} ± {error:g} {unit}, from the run's {moment}"
    if record["status"] == "at_end":
        return f"B is at least {record['at_least']:.3g} {unit}: the best moment is at the run's end"
    if record["status"] == "at_start":
        return f"B is at most {record['at_most']:.3g} {unit}: the best moment is at the run's start"
    what = "The scan does not fit" if record["status"] == "no_fit" else "B is undetermined"
    return f"{what}; the nearest moment is {moment}"
