"""Real-to-real transforms of slabs, in place.

A periodic axis gets the real Fourier transform in FFTPACK's order (mean, then a cosine and a sine
part for each wavenumber), and a mirror axis the cosine transform. Either turns an even stencil
into a multiplication, so the spectrum is a real array of the grid's own size.

ducc0 does the one-dimensional transforms. It plans without timing anything, so a resumed run gets
the same bits. Between ranks, mpi4py-fft turns the slabs so that x lies whole on each rank.
"""

import math

import numpy as np
from ducc0 import fft
from numpy.typing import DTypeLike

from hpcch.parallel.ghost_kernels import Array
from hpcch.parallel.slab import Slab


class Transform:
    """`count` fields and their spectra. Each direction destroys its input."""

    def __init__(self, slab: Slab, dtype: DTypeLike, count: int = 1) -> None:
        self._slab = slab
        self.fields = np.zeros((count, *slab.shape), dtype)
        self.spectra = self.fields
        self._transfer = None
        starts = (0, 0, 0)
        if slab.world.size > 1:
            from mpi4py_fft.pencil import Pencil, Subcomm

            # Splitting y keeps whole rows together in the messages.
            split = 1 if slab.points[1] >= slab.world.size else 2
            self._ranks = Subcomm(slab.world.comm, [0, 1, 1])
            across = Pencil(self._ranks, slab.points, split)
            along = across.pencil(0)
            self._transfer = across.transfer(along, dtype)
            self.spectra = np.zeros((count, *along.subshape), dtype)
            starts = along.substart
        self._local_axes = self._by_wall(slab.axes[1:])
        self._turned_axes = self._by_wall((0,))
        #: A forward and a backward transform multiply a field by this.
        self.gain = math.prod(slab.points[axis] * (1 if slab.periodic[axis] else 2) for axis in slab.axes)
        #: For each axis, wavenumber × spacing of this rank's modes, from 0 to π.
        self.phases = [
            self._phases(axis)[start : start + length]
            for axis, (start, length) in enumerate(zip(starts, self.spectra.shape[1:], strict=True))
        ]

    def _by_wall(self, axes: tuple[int, ...]) -> tuple[list[int], list[int]]:
        periodic = self._slab.periodic
        return [1 + axis for axis in axes if periodic[axis]], [
            1 + axis for axis in axes if not periodic[axis]
        ]

    def _phases(self, axis: int) -> Array:
        count = self._slab.points[axis]
        modes = np.arange(count)
        return 2 * np.pi * ((modes + 1) // 2) / count if self._slab.periodic[axis] else np.pi * modes / count

    def _apply(self, array: Array, axes: tuple[list[int], list[int]], forward: bool) -> None:
        periodic, mirror = axes
        threads = self._slab.threads
        if periodic:
            fft.r2r_fftpack(array, periodic, forward, forward, out=array, nthreads=threads)
        if mirror:
            fft.dct(array, 2 if forward else 3, mirror, out=array, nthreads=threads)

    def forward(self) -> None:
        self._apply(self.fields, self._local_axes, True)
        if self._transfer is not None:
            for field, spectrum in zip(self.fields, self.spectra, strict=True):
                self._transfer.forward(field, spectrum)
        self._apply(self.spectra, self._turned_axes, True)

    def backward(self) -> None:
        self._apply(self.spectra, self._turned_axes, False)
        if self._transfer is not None:
            for field, spectrum in zip(self.fields, self.spectra, strict=True):
                self._transfer.backward(spectrum, field)
        self._apply(self.fields, self._local_axes, False)

    def derivative(self, field: Array, axis: int) -> Array:
        """The spectral derivative of one field along a periodic axis. It overwrites the buffers."""
        transfer = self._transfer if axis == 0 else None
        self.fields[0] = field
        line = self.fields[0]
        if transfer is not None:
            line = self.spectra[0]
            transfer.forward(self.fields[0], line)
        count = line.shape[axis]
        modes = fft.r2c(line, [axis], nthreads=self._slab.threads)
        wavenumbers = 2 * np.pi * np.fft.rfftfreq(count, self._slab.spacing[axis])
        modes *= 1j * np.expand_dims(wavenumbers, [other for other in range(3) if other != axis])
        fft.c2r(modes, [axis], count, forward=False, inorm=2, out=line, nthreads=self._slab.threads)
        if transfer is not None:
            transfer.backward(line, self.fields[0])
        return self.fields[0].copy()

    def close(self) -> None:
        """Free the MPI objects. Collective."""
        if self._transfer is not None:
            self._transfer.destroy()
            self._ranks.destroy()
            self._transfer = None
