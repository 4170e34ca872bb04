"""What all pictures share: colours, labels with units, and saving with no display."""

from itertools import cycle
from os import PathLike
from pathlib import Path

from matplotlib.figure import Figure

from hpcch.case.schema import Case
from hpcch.errors import HpcchError, InputError
from hpcch.measure.state import surrounding_phase

# Okabe and Ito's colours, then Tol's: both sets stay apart under the common kinds of colour blindness.
COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442"),
    *("#332288", "#88CCEE", "#117733", "#999933", "#DDCC77", "#CC6677", "#882255", "#AA4499", "#44AA99"),
)
SOLID_COLOURS = ("#B9B5AD", "#77746E", "#DAD3C0")
CLEAR = "#FFFFFF"
INK = "#222222"
DOTS_PER_INCH = 150
FORMATS = ("png", "pdf", "svg")
_SYMBOLS = {"um": "µm", "angstrom": "Å", "us": "µs"}
_POWERS = {1: "", 2: "²", 3: "³"}


def phase_colours(case: Case) -> dict[str, str]:
    """A colour for each phase but the surrounding one."""
    mobile, solid, frozen = cycle(COLOURS), cycle(SOLID_COLOURS), case.frozen
    clear = surrounding_phase(case)
    return {name: next(solid if name in frozen else mobile) for name in case.names if name != clear}


def length_unit(case: Case, power: int = 1) -> str:
    unit = case.units.length
    return _SYMBOLS.get(unit, unit) + _POWERS[power] if unit and power else ""


def time_unit(case: Case) -> str:
    unit = case.units.time
    return _SYMBOLS.get(unit, unit) if unit else ""


def labelled(quantity: str, unit: str) -> str:
    return f"{quantity} ({unit})" if unit else quantity


def time_label(case: Case, time: float) -> str:
    return f"t = {time:.6g} {time_unit(case)}".strip()


def new_figure(width: float, height: float) -> Figure:
    """A figure that pyplot does not know of, so that no display is needed and none is disturbed."""
    return Figure(figsize=(width, height), dpi=DOTS_PER_INCH, layout="constrained", facecolor="white")


def save_figure(figure: Figure, path: str | PathLike[str]) -> Path:
    import matplotlib

    path = Path(path)
    kind = path.suffix[1:].lower()
    if kind not in FORMATS:
        raise InputError(f"cannot write a picture as {path.name}; end its name in .{', .'.join(FORMATS)}")
    try:
        # Journals refuse matplotlib's default Type 3 fonts.
        with matplotlib.rc_context({"pdf.fonttype": 42}):
            figure.savefig(path, format=kind, dpi=figure.dpi)
    except OSError as error:
        raise HpcchError(f"cannot write {path}: {error.strerror or error}") from error
    return path
