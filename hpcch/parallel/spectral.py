"""Spectral derivatives on whole slabs, in double precision. Results are new arrays."""

from functools import reduce

import numpy as np

from hpcch.parallel.arrays import Array
from hpcch.parallel.slab import Slab
from hpcch.parallel.transform import Transform


class SpectralCalculus:
    def __init__(self, slab: Slab) -> None:
        self._axes, self._periodic = slab.axes, slab.periodic.all()
        self.transform = Transform(slab, np.float64)
        self._slope = self.transform.derivative
        in_x, in_y, in_z = ((p / h) ** 2 for p, h in zip(self.transform.phases, slab.spacing, strict=True))
        self.squared_wavenumber = np.add.outer(in_x, self.transform.plane_sum(in_y, in_z))

    def forward(self, field: Array) -> Array:
        self.transform.fields[0] = field
        self.transform.forward()
        return self.transform.spectra[0] / self.transform.gain

    def backward(self, spectrum: Array) -> Array:
        self.transform.spectra[0] = spectrum
        self.transform.backward()
        return self.transform.fields[0].copy()

    def laplacian(self, field: Array) -> Array:
        return self.backward(-self.squared_wavenumber * self.forward(field))

    def gradient_product(self, first: Array, second: Array, second_laplacian: Array) -> Array:
        """∇first · ∇second. Every caller has the Laplacian of the second at hand."""
        if not self._periodic:
            # A first derivative is no cosine series, but these Laplacians are.
            mixed = first * second_laplacian + second * self.laplacian(first)
            return (self.laplacian(first * second) - mixed) / 2
        return reduce(np.add, (self._slope(first, axis) * self._slope(second, axis) for axis in self._axes))

    def diffusion(self, mobility: Array, field: Array) -> Array:
        """div(mobility ∇field)."""
        if not self._periodic:
            laplacian = self.laplacian(field)
            return mobility * laplacian + self.gradient_product(mobility, field, laplacian)
        return reduce(np.add, (self._slope(mobility * self._slope(field, axis), axis) for axis in self._axes))
