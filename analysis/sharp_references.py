"""Make the sharp-interface references again, and print how far each lies from the stored one.

python analysis/sharp_references.py [--out DIR] [--segments N] [NAME ...]
"""

import argparse
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from front_tracking import OfAngle, ellipse, evolve, rectangle

STORED = Path(__file__).parent / "validation" / "sharp"
#: A file keeps this many segments of each curve, whatever the resolution.
KEPT_SEGMENTS = 120

Curves = dict[float, np.ndarray]


@dataclass(frozen=True)
class Reference:
    #: Makes the first curve, from its number of segments.
    start: Callable[[int], np.ndarray]
    times: tuple[float, ...]
    contact_angle: float | None = None
    energy: OfAngle | None = None

    @property
    def closed(self) -> bool:
        return self.contact_angle is None

    def compute(self, segments: int) -> Curves:
        curves = evolve(self.start(segments), self.times, self.contact_angle, energy=self.energy)
        return dict(zip(self.times, curves, strict=True))


REFERENCES = {
    "ellipse": Reference(partial(ellipse, 4, 1), (0.25, 1, 4)),
    "island_60": Reference(partial(rectangle, 10, 1), (0.5, 2, 8), 60),
    "island_90": Reference(partial(rectangle, 10, 1), (0.5, 2, 8), 90),
    "island_120": Reference(partial(rectangle, 10, 1), (0.5, 2, 8), 120),
    "long_island_135": Reference(partial(rectangle, 30, 1), (8, 16, 24, 32, 40, 48), 135),
    "fourfold_120": Reference(
        partial(rectangle, 10, 1), (0.25, 1, 4), 120, lambda angle: 1 + 0.05 * np.cos(4 * angle)
    ),
}


def read(path: Path) -> Curves:
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    return {float(moment): table[table[:, 0] == moment, 1:] for moment in np.unique(table[:, 0])}


def write(path: Path, curves: Curves) -> None:
    rows = [
        (moment, *point)
        for moment, curve in curves.items()
        for point in curve[:: len(curve) // KEPT_SEGMENTS]
    ]
    # Adding zero turns −0 into 0.
    np.savetxt(path, np.round(rows, 5) + 0.0, fmt="%.5f", delimiter=",", header="time,x,y", comments="")


def greatest_distance(points: np.ndarray, curve: np.ndarray, closed: bool) -> float:
    """How far the farthest of the points lies from the curve's segments."""
    path = np.vstack([curve, curve[0]]) if closed else curve
    edges, offsets = np.diff(path, axis=0), points[:, None] - path[:-1]
    along = np.clip(np.sum(offsets * edges, axis=2) / np.sum(edges**2, axis=1), 0, 1)
    return float(np.linalg.norm(offsets - along[..., None] * edges, axis=2).min(axis=1).max())


def distance_from_stored(name: str, curves: Curves) -> float:
    """The greatest over all times. It is taken from the stored points, since their chords cut the curve."""
    stored = read(STORED / f"{name}.csv")
    return max(
        greatest_distance(stored[moment], curves[moment], REFERENCES[name].closed) for moment in stored
    )


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"any of: {', '.join(REFERENCES)}; default: all"
    )
    parser.add_argument(
        "--out", type=Path, default=Path("runs/sharp"), metavar="DIR", help="default: %(default)s"
    )
    parser.add_argument(
        "--segments", type=int, default=480, metavar="N", help=f"a multiple of {KEPT_SEGMENTS}; default: 480"
    )
    arguments = parser.parse_args(argv)
    if unknown := [name for name in arguments.names if name not in REFERENCES]:
        parser.error(f"there is no reference {unknown[0]!r}; use any of {', '.join(REFERENCES)}")
    if arguments.segments <= 0 or arguments.segments % KEPT_SEGMENTS:
        parser.error(f"--segments must be a positive multiple of {KEPT_SEGMENTS}")
    if arguments.out.resolve() == STORED.resolve():
        parser.error("the stored references come from an independent solver; choose another --out")
    try:
        arguments.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder {arguments.out}: {error.strerror}")
    print("| Reference | Greatest distance from the stored one | Seconds |\n|---|---|---|")
    for name in arguments.names or REFERENCES:
        started = time.perf_counter()
        curves = REFERENCES[name].compute(arguments.segments)
        seconds = time.perf_counter() - started
        write(arguments.out / f"{name}.csv", curves)
        print(f"| `{name}` | {distance_from_stored(name, curves):.2g} | {seconds:.1f} |", flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
