"""One comparison with an exact or independent result, and its row in the table."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import hpcch

HEADER = """\
| Check | What | Expected | Measured | Allowed | Resolution | Changed settings |
|---|---|---|---|---|---|---|"""
# The keys that say how a case is solved, as against what the case is.
_SETTINGS = {
    "model": ("equation", "mobility_floor"),
    "time": ("scheme", "solver", "tolerance", "precision"),
    "dewetting": (
        "substrate",
        "interface_diffusivity",
        "cancel_line_tension",
        "localization",
        "attract_thin_films",
    ),
    "crystal": ("rounding",),
}


@dataclass(frozen=True)
class Curves:
    """What a result was read from. Each curve is a list of (x, y) points."""

    labels: tuple[str, str]
    exact: list[Any]
    measured: list[Any]


@dataclass(frozen=True)
class Result:
    what: str
    expected: float
    measured: float
    #: Fixed beforehand, from what users need or what theory promises. It never follows from `measured`.
    allowed: float
    resolution: str
    changed: str
    #: The product is known to fall short here.
    known_miss: bool = False
    curves: Curves | None = field(default=None, repr=False)
    #: A constant of the model was chosen on this case, so it is no evidence of accuracy.
    fitted: bool = False

    @property
    def passed(self) -> bool:
        return bool(abs(self.measured - self.expected) <= self.allowed)

    def row(self, check: str) -> str:
        measured = f"{self.measured:.{5 if self.expected >= 100 else 4 if self.expected else 2}g}"
        measured = measured if self.passed else f"**{measured}, a miss**"
        what = self.what + " (fitted)" * self.fitted
        cells = what, f"{self.expected:.5g}", measured, f"±{self.allowed:.2g}", self.resolution
        return f"| `{check}` | {' | '.join(cells)} | {self.changed} |"


def changes(run: hpcch.Run) -> str:
    """The settings in which a run departs from the defaults. They are read from it, so none is forgotten."""
    case, found = run.case, []
    for name, keys in _SETTINGS.items():
        table = getattr(case, name)
        for key in keys if table else ():
            value, default = getattr(table, key), type(table).model_fields[key].default
            if key == "mobility_floor":
                default = _default_floor(case)
            if value != default:
                shown = f"{value:.2g}" if isinstance(value, float) else json.dumps(value)
                found.append(f"`{key} = {shown}`")
    if (spacing := max(case.grid.spacing) / case.epsilon) != 1:
        found.append(f"spacing {spacing:.2g}ε")
    return ", ".join(found)


def _default_floor(case: hpcch.Case) -> float:
    model = case.model.model_dump(exclude={"mobility_floor"})
    return hpcch.Case(**dict(case) | {"model": model}).model.mobility_floor


def save(path: Path, results: list[Result]) -> None:
    path.write_text(json.dumps([asdict(each) for each in results], default=lambda x: np.asarray(x).tolist()))


def load(path: Path) -> list[Result]:
    rows = json.loads(path.read_text())
    return [Result(**row | {"curves": row["curves"] and Curves(**row["curves"])}) for row in rows]
