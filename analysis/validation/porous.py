"""A Gaussian random body: its genus at the start, and how it coarsens."""

from collections.abc import Iterator

import numpy as np

from hpcch import measure
from validation.common import grid, simulate, slope, two_phases
from validation.results import Curves, Result, changes

_WAVELENGTH, _BOX = 16, 128
_RESOLUTION = f"wavelength {_WAVELENGTH}ε, box {_BOX}ε"


def _columns(times: list[float]) -> tuple[dict[str, np.ndarray], str]:
    body = {"shape": "porous", "wavelength": _WAVELENGTH}
    run = simulate(times, grid=grid(*[_BOX] * 3, walls="periodic"), phases=two_phases(body))
    return measure.measure_run(run).columns, changes(run)


def gaussian_start(_quick: bool) -> Iterator[Result]:
    """At half filling, any isotropic Gaussian field has a genus per volume of π S³/32."""
    columns, changed = _columns([1e-3])
    area = columns["area_per_volume_inside"][0]
    found = {
        "genus per volume over S³": (np.pi / 32, columns["genus_inside"][0] / _BOX**3 / area**3, 0.1),
        "area per volume S, times the wavelength": (4 / np.sqrt(3), area * _WAVELENGTH, 0.05),
        "mean Gaussian curvature over S²": (
            -(np.pi**2) / 8,
            columns["gaussian_curvature_inside"][0] / area**2,
            0.1,
        ),
    }
    for what, (exact, measured, share) in found.items():
        yield Result(f"Gaussian start: {what}", exact, measured, share * abs(exact), _RESOLUTION, changed)


def coarsening(_quick: bool) -> Iterator[Result]:
    """1/S grows as t^¼ once the start is forgotten, so the fit begins when it has doubled."""
    columns, changed = _columns((25600 * 2 ** (-np.arange(9)[::-1] / 2)).tolist())
    lengths = 1 / columns["area_per_volume_inside"]
    late = lengths >= 2 * lengths[0]
    times, lengths = columns["time"][late], lengths[late]
    exact = lengths[-1] * (times / times[-1]) ** 0.25
    curves = Curves(("t", "1/S"), [np.column_stack([times, exact])], [np.column_stack([times, lengths])])
    what = "Gaussian start: exponent of 1/S"
    yield Result(
        what, 0.25, slope(times, lengths), 0.02, _RESOLUTION, changed, known_miss=True, curves=curves
    )


CHECKS = {"gaussian-start": gaussian_start, "coarsening": coarsening}
