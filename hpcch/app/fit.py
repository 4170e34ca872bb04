"""`hpcch fit`: Mullins' coefficient from a run and scans or micrographs that were taken after an anneal."""

import json
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hpcch.case.anneal import Ageing, both_scales, reference_temperature
from hpcch.case.grains import has_two_clocks
from hpcch.case.schema import Case
from hpcch.case.units import SECONDS, ascii_unit
from hpcch.checks.fit import (
    AnyFit,
    coefficient_notes,
    fit_warnings,
    grain_doubts,
    outline_note,
    uncertainty,
    verdict,
)
from hpcch.checks.scan_hints import named_cause, other_side, tip_notes
from hpcch.errors import InputError
from hpcch.findings import Fact, Finding
from hpcch.fit.distortion import Correction
from hpcch.fit.outline_fit import fit_outline, is_better_inverted
from hpcch.fit.outline_match import SampleOutline
from hpcch.fit.outlines import Silhouette
from hpcch.fit.scan_faults import examine
from hpcch.fit.scan_fit import SampleScan
from hpcch.fit.scan_match import shown_coefficients
from hpcch.fit.series import Record, joined
from hpcch.fit.top_surface import TopSurface
from hpcch.ownership import require_own
from hpcch.pictures import style
from hpcch.pictures.difference import draw_difference
from hpcch.pictures.micrographs import draw_outlines, draw_series
from hpcch.readers.images.sample_picture import read_sample_picture
from hpcch.readers.runs.run import Run
from hpcch.readers.scans.sample_scan import correcting_settings, read_sample_scan
from hpcch.simulation.journal import Journal
from hpcch.writing import replacing

_PICTURES = (".tif", ".tiff", ".png", ".jpg", ".jpeg", ".bmp")
_FOR_MICROGRAPHS = "If it is a micrograph, and holds no heights, add --outline"


@dataclass(frozen=True)
class Image:
    """A scan or a top view, as the command gives it."""

    path: Path
    duration: str
    settings: list[str]
    rotate: float


@dataclass(frozen=True)
class _Examined:
    found: AnyFit
    #: A fault of the image, and the words to add to the command that correct it.
    cause: Finding | None
    options: list[str]
    notes: list[Finding]
    #: The entries of fit.json that only this kind of image has, and its picture from a title.
    entries: Record
    draw: Callable[[str], Figure]


_Examiner = Callable[[Any], _Examined]


def fit_run(run: Run, images: Sequence[Image], outline: bool, target: Path) -> bool:
    """Write fit.json and fit.png into the folder `target`. False if no coefficient follows."""
    case, ageing, journal, several = run.case, Ageing.of(run.case), Journal(0), len(images) > 1
    _require_fittable(run)
    lengths = [_length(image, case) for image in images]
    examiners, findings = zip(
        *((_top_view if outline else _scan)(each, case) for each in images), strict=True
    )
    for length, own in zip(lengths, findings, strict=True):
        if case.anneal and 0 < (last := case.anneal.times[-1]) < length * (1 - 1e-9):
            message = f"--duration is {length:g}, but the anneal's table ends at {last:g}"
            cure = "Its last temperature is held; add rows if it cooled"
            own.append(Fact("duration_beyond_anneal", time=last).warning(message, cure))
        journal.warn(*own)
    pictures = [target / (f"fit-{n}.png" if several else "fit.png") for n in range(1, len(images) + 1)]
    require_own(target / "fit.json", target / "fit.png", *pictures)
    records: list[Record] = []
    told: list[Finding] = []
    with replacing(target / "fit.json") as draft:
        surface = (Silhouette if outline else TopSurface)(run, np.array([ageing.age(t) for t in run.times]))
        for number, image in enumerate(images):
            with journal.say_if_slow("Still fitting. A poor fit takes longest, as its causes are tried", 20):
                examined = examiners[number](surface)
            record, doubts, reason = _judged(run, examined, lengths[number])
            said = [str(finding) for finding in (*findings[number], *doubts, reason) if finding]
            records.append(record | {"scan": str(image.path.absolute()), "warnings": said})
            style.save_figure(examined.draw(headline := _headline(case, record)), pictures[number])
            journal.warn(*(doubt for doubt in doubts if doubt not in told))
            told += doubts
            if reason:
                journal.say(str(reason))
                if not outline and image.path.suffix.lower() in _PICTURES:
                    journal.say(_FOR_MICROGRAPHS)
            if several:
                journal.say(f"Image {number + 1}, {image.path.name}: {headline}")
        record = records[0]
        if several:
            record, reason = joined(records)
            said = [text for each in records for text in each["warnings"]] + [str(reason)] * bool(reason)
            record |= {"suggested_options": [], "warnings": list(dict.fromkeys(said)), "images": records}
            pictures.insert(0, target / "fit.png")
            style.save_figure(draw_series(case, record, headline := _headline(case, record)), pictures[0])
            if reason:
                journal.say(str(reason))
        draft.write_text(json.dumps(record, indent=1, allow_nan=False) + "\n", encoding="utf-8")
    journal.say("\n".join([headline, *(f"Wrote {path}" for path in (target / "fit.json", *pictures))]))
    return not reason


def _require_fittable(run: Run) -> None:
    case = run.case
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


def _length(image: Image, case: Case) -> float:
    if not math.isfinite(image.rotate):
        raise InputError(f"--rotate {image.rotate} is not an angle; give it in degrees")
    length = _duration(image.duration, case)
    if not Ageing.of(case).age(length) > 0:
        raise InputError(
            f"the case's anneal is too cold to change anything by t = {length:g}; check --duration"
        )
    return length


def _scan(image: Image, case: Case) -> tuple[_Examiner, list[Finding]]:
    """It is read at once, so that a bad file is refused before any is fitted."""
    path = image.path
    try:
        values, pitch, findings = read_sample_scan(path, image.settings, case)
    except InputError as error:
        if path.suffix.lower() not in _PICTURES:
            raise
        raise InputError(f"{error}. {_FOR_MICROGRAPHS}") from None

    def examined(surface: TopSurface) -> _Examined:
        found, remedy = examine(surface, SampleScan(values, pitch, image.rotate))
        options = _options(remedy.correction, path, image.settings, image.rotate, case) if remedy else []
        cause, tip = named_cause(case, found, remedy, options) if remedy else None, found.match.surface.tip
        entries = {
            "tilt": found.overlay.tilt.tolist(),
            "offset": found.overlay.offset,
            "tip_radius": tip and tip.radius,
            "tip_half_angle": tip and tip.half_angle,
        }
        notes = list(tip_notes(case, found))
        return _Examined(found, cause, options, notes, entries, partial(draw_difference, found))

    return examined, findings


def _top_view(image: Image, case: Case) -> tuple[_Examiner, list[Finding]]:
    picture, findings = read_sample_picture(image.path, image.settings, case)
    assert picture.pitch is not None
    sample = SampleOutline(
        picture.film, picture.pitch, picture.edge_doubt * picture.pitch.max(), image.rotate
    )

    def examined(surface: Silhouette) -> _Examined:
        found, options = fit_outline(surface, sample), []
        if not found.is_like_the_run and is_better_inverted(surface, sample):
            options = ["--set", f"invert={str(not picture.is_inverted).lower()}"]
        entries = dict.fromkeys(("tilt", "offset", "tip_radius", "tip_half_angle")) | {
            "threshold": picture.classes and picture.classes.threshold,
            "crop_pixels": picture.crop_pixels,
            "pixel_size": sample.pitch.tolist(),
        }
        cause, notes = other_side(options) if options else None, [outline_note()] * found.is_like_the_run
        return _Examined(found, cause, options, notes, entries, partial(draw_outlines, found, picture))

    return examined, findings


def _judged(run: Run, examined: _Examined, length: float) -> tuple[Record, list[Finding], Finding | None]:
    """Its part of fit.json, the doubts about it, and the reason if there is no coefficient."""
    case, found = run.case, examined.found
    status, reason = verdict(run, found, examined.cause)
    record = _record(case, found, status, length) | examined.entries
    record["suggested_options"] = examined.options
    doubts = [
        *examined.notes,
        *grain_doubts(case, None if reason else found.age / Ageing.of(case).age(length)),
    ]
    if not reason:
        doubts += coefficient_notes(case, record["coefficients"], record["material_coefficient"])
        doubts += fit_warnings(run, found, examined.cause)
    return record, doubts, reason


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


def _record(case: Case, found: AnyFit, status: str, duration: float) -> dict[str, Any]:
    """What fit.json holds. docs/experiments.md explains it."""
    ageing, fits, axes = Ageing.of(case), status == "fits", case.grid.dimension - 1
    shown = shown_coefficients(found.match)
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
        "shift": found.shift[:axes].tolist(),
        "rotation": found.rotation,
        "rotation_at_bound": found.at_most_turn,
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
        source = f"{len(record['images'])} images" if "images" in record else f"the run's {moment}"
        return f"B = {value:g} ± {error:g} {unit}, from {source}"
    if record["status"] == "at_end":
        return f"B is at least {record['at_least']:.3g} {unit}: the best moment is at the run's end"
    if record["status"] == "at_start":
        return f"B is at most {record['at_most']:.3g} {unit}: the best moment is at the run's start"
    if "images" in record:
        return "The images give no value of B"
    noun = "picture" if "threshold" in record else "scan"
    what = f"The {noun} does not fit" if record["status"] == "no_fit" else "B is undetermined"
    return f"{what}; the nearest moment is {moment}"
