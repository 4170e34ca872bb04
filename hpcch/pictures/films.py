"""The report's section and the figures."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from hpcch.measure import Measurements
from hpcch.measure.quantities import Measurement
from hpcch.readers.runs.run import Run


def left_out(measured: Measurements) -> set[Measurement]:
    """Those that do not suit this run, and so get no plot against time."""
    return set()


def sections(run: Run, measured: Measurements) -> Iterator[str]:
    yield from ()


def figures(run: Run, measured: Measurements, indices: list[int]) -> Iterator[tuple[str, Figure]]:
    yield from ()
