"""A Gaussian random body: its genus at the start, and how it coarsens."""

from collections.abc import Iterator

import numpy as np

from hpcch import measure
from validation.common import grid, simulate, slope, two_phases
from validation.results import Curves, Result, changes

_WAVELENGTH, _FINE_WAVELENGTH, _WAVES = 16, 24, 8
_FIRST_TIME = 1600


def _resolution(wavelength: int) -> str:
    return f"wavelength {wavelength}ε, box {_WAVES * wavelength}ε"


def _columns(times: list[float], wavelength: int, seed: int = 0) -> tuple[dict[str, np.ndarray], str]:
    body = {"shape": "porous", "wavelength": wavelength, "seed": seed}
    run = simulate(times, grid=grid(*[_WAVES * wavelength] * 3, walls="periodic"), phases=two_phases(body))
    return measure.measure_run(run).columns, changes(run)


def gaussian_start(_quick: bool) -> Iterator[Result]:
    """At half filling, any isotropic Gaussian field has a genus per volume of π S³/32."""
    columns, changed = _columns([1e-3], _WAVELENGTH)
    area, volume = columns["area_per_volume_inside"][0], (_WAVES * _WAVELENGTH) ** 3
    found = {
        "genus per volume over S³": (np.pi / 32, columns["genus_inside"][0] / volume / area**3, 0.1),
        "area per volume S, times the wavelength": (4 / np.sqrt(3), area * _WAVELENGTH, 0.05),
        "mean Gaussian curvature over S²": (
            -(np.pi**2) / 8,
            columns["gaussian_curvature_inside"][0] / area**2,
            0.1,
        ),
    }
    resolution = _resolution(_WAVELENGTH)
    for what, (exact, measured, share) in found.items():
        yield Result(f"Gaussian start: {what}", exact, measured, share * abs(exact), resolution, changed)


def _exponent(wavelength: int, seed: int, known_miss: bool = False) -> Result:
    """1/S grows as t^¼ once the start is forgotten, so the fit begins when it has doubled."""
    times = 25 / 64 * wavelength**4 * 2 ** (-np.arange(20)[::-1] / 2)
    columns, changed = _columns(times[times >= _FIRST_TIME].tolist(), wavelength, seed)
    lengths = 1 / columns["area_per_volume_inside"]
    late = lengths >= 2 * lengths[0]
    times, lengths = columns["time"][late], lengths[late]
    exact = lengths[-1] * (times / times[-1]) ** 0.25
    curves = Curves(("t", "1/S"), [np.column_stack([times, exact])], [np.column_stack([times, lengths])])
    what, exponent = f"Gaussian start, seed {seed}: exponent of 1/S", slope(times, lengths)
    return Result(
        what, 0.25, exponent, 0.02, _resolution(wavelength), changed, known_miss=known_miss, curves=curves
    )


def coarsening(_quick: bool) -> Iterator[Result]:
    yield _exponent(_WAVELENGTH, 0, known_miss=True)


def fine_coarsening(_quick: bool) -> Iterator[Result]:
    for seed in (0, 1):
        yield _exponent(_FINE_WAVELENGTH, seed)


CHECKS = {"gaussian-start": gaussian_start, "coarsening": coarsening, "fine-coarsening": fine_coarsening}
