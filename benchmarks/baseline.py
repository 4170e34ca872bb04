"""The paper's NMN-CH scheme as it is printed, in SciPy: the yardstick of the speed benchmark.

Complex transforms on two workers, whole-array arithmetic, a step of ε⁴ and the corrected R̃.
Lengths are in ε, the spacing is ε and the box is periodic.
"""

import math
from functools import partial

import numpy as np
import scipy.fft

import hpcch
from hpcch.shapes.start import Start

ALPHA = BETA = 2.0
forward = partial(scipy.fft.fftn, workers=2)


def backward(spectrum: np.ndarray) -> np.ndarray:
    return scipy.fft.ifftn(spectrum, workers=2).real


def well_slope(u: np.ndarray) -> np.ndarray:
    return u * (u - 1) * (2 * u - 1)


class PrintedScheme:
    def __init__(self, case: hpcch.Case) -> None:
        start = Start(case).fields(range(case.grid.points[0]))
        mobile = [index for index, name in enumerate(case.names) if name not in case.frozen]
        self.fields = [start[case.names[index]] for index in mobile]
        self.tensions = [case.tensions[index] for index in mobile]
        self.mobilities = [case.mobilities[index] for index in mobile]
        self.floor = case.model.mobility_floor
        waves = np.meshgrid(
            *(2 * np.pi * np.fft.fftfreq(n) for n in case.grid.points), indexing="ij", sparse=True
        )
        self.derivatives = [1j * wave for wave in waves]
        self.laplacian = -sum(wave**2 for wave in waves)
        self.metric, self.energy = BETA - self.laplacian, ALPHA - self.laplacian
        self.inverses = [
            1 / (1 + tension * mobility * self.metric * self.energy)
            for tension, mobility in zip(self.tensions, self.mobilities, strict=True)
        ]
        self.spectra = [forward(u) for u in self.fields]
        self.potentials = [np.zeros_like(u) for u in self.fields]
        self.potential_spectra = [np.zeros_like(spectrum) for spectrum in self.spectra]
        self.multiplier: np.ndarray | float = 0.0
        self.multiplier_spectrum: np.ndarray | float = 0.0
        self.solid = start["solid"] if case.dewetting else None
        if case.dewetting:
            self.solid_laplacian = backward(self.laplacian * forward(self.solid))
            self.share = (1 + math.cos(math.radians(case.dewetting.angle))) / 2

    def step(self) -> None:
        for phase in range(len(self.fields)):
            self._move(phase)
        if self.solid is None:
            self._restore_partition()

    def _move(self, phase: int) -> None:
        u, tension, mobility = self.fields[phase], self.tensions[phase], self.mobilities[phase]
        well = (u * (1 - u)) ** 2
        root = np.sqrt(well + self.floor)
        root_spectrum = forward(root)
        level = forward((tension * self.potentials[phase] + self.multiplier) / root)
        rate = root * backward(self.laplacian * level)
        for derivative in self.derivatives:
            rate += 2 * backward(derivative * root_spectrum) * backward(derivative * level)
        drag = self.metric * (tension * self.potential_spectra[phase] + self.multiplier_spectrum)
        moved = self.spectra[phase] + mobility * (forward(rate) + drag)
        local = well_slope(u)
        if self.solid is not None:
            force = -self.solid_laplacian - local - well_slope(1 - u - self.solid)
            local += self.share * force * np.sqrt(well) / root
        explicit = forward(local - ALPHA * u)
        self.spectra[phase] = self.inverses[phase] * (moved - tension * mobility * self.metric * explicit)
        self.potential_spectra[phase] = self.energy * self.spectra[phase] + explicit
        self._to_grid(phase)

    def _restore_partition(self) -> None:
        responses = [
            mobility * inverse for mobility, inverse in zip(self.mobilities, self.inverses, strict=True)
        ]
        push = forward(1 - sum(self.fields)) / sum(responses)
        self.multiplier_spectrum = -push / self.metric
        self.multiplier = backward(self.multiplier_spectrum)
        for phase, response in enumerate(responses):
            change = response * push
            self.spectra[phase] += change
            self.potential_spectra[phase] += self.energy * change
            self._to_grid(phase)

    def _to_grid(self, phase: int) -> None:
        self.fields[phase] = backward(self.spectra[phase])
        self.potentials[phase] = backward(self.potential_spectra[phase])
