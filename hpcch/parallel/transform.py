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

from hpcch.parallel.lane_kernels import Array, aligned_zeros
from hpcch.parallel.slab import Slab


class Transform:
    """`count` fields and their spectra. Each direction destroys its input."""

    def __init__(self, slab: Slab, dtype: DTypeLike, count: int = 1) -> None:
        self._slab = slab
        self.fields = aligned_zeros((count, *slab.shape), dtype)
        self.spectra = self.fields
        self._transfer = None
        self._columns = slice(None)
        if slab.world.size > 1:
            from mpi4py_fft.pencil import Pencil, Subcomm

            # Each plane is split as one flat run: MPI moves such blocks twice as fast as rows of a 3D array.
            self._ranks = Subcomm(slab.world.comm, [0, 1], reorder=False)  # Slabs go by the world's ranks.
            across = Pencil(self._ranks, (slab.points[0], slab.points[1] * slab.points[2]), 1)
            along = across.pencil(0)
            self._transfer = across.transfer(along, dtype)
            # MPI would pack and unpack the block that stays on this rank, which doubles a turn's time.
            others = [int(rank != slab.world.rank) for rank in range(slab.world.size)]
            self._transfer._counts_displs = (others, [0] * slab.world.size)
            self.spectra = aligned_zeros((count, slab.points[0], 1, along.subshape[1]), dtype)
            self._columns = slice(along.substart[1], along.substart[1] + along.subshape[1])
        self._local_axes = self._by_wall(slab.axes[1:])
        self._turned_axes = self._by_wall((0,))
        #: A forward and a backward transform multiply a field by this.
        self.gain = math.prod(slab.points[axis] * (1 if slab.periodic[axis] else 2) for axis in slab.axes)
        #: For each axis, wavenumber × spacing of its modes, from 0 to π.
        self.phases = [self._phases(axis) for axis in range(3)]

    def plane_sum(self, in_y: Array, in_z: Array) -> Array:
        """The outer sum of two arrays over modes, laid out as a plane of this rank's spectrum."""
        return np.add.outer(in_y, in_z).ravel()[self._columns].reshape(self.spectra.shape[2:])

    def _turn(self, index: int, forward: bool) -> None:
        assert self._transfer is not None
        field, spectrum = (array[index].reshape(array.shape[1], -1) for array in (self.fields, self.spectra))
        planes = slice(self._slab.planes.start, self._slab.planes.stop)
        if forward:
            spectrum[planes] = field[:, self._columns]
            self._transfer.forward(field, spectrum)
        else:
            field[:, self._columns] = spectrum[planes]
            self._transfer.backward(spectrum, field)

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
            for index in range(len(self.fields)):
                self._turn(index, True)
        self._apply(self.spectra, self._turned_axes, True)

    def backward(self) -> None:
        self._apply(self.spectra, self._turned_axes, False)
        if self._transfer is not None:
            for index in range(len(self.fields)):
                self._turn(index, False)
        self._apply(self.fields, self._local_axes, False)

    def derivative(self, field: Array, axis: int) -> Array:
        """The spectral derivative of one field along a periodic axis. It overwrites the buffers."""
        turned = axis == 0 and self._transfer is not None
        self.fields[0] = field
        line = self.fields[0]
        if turned:
            line = self.spectra[0]
            self._turn(0, True)
        count = line.shape[axis]
        modes = fft.r2c(line, [axis], nthreads=self._slab.threads)
        wavenumbers = 2 * np.pi * np.fft.rfftfreq(count, self._slab.spacing[axis])
        modes *= 1j * np.expand_dims(wavenumbers, [other for other in range(3) if other != axis])
        fft.c2r(modes, [axis], count, forward=False, inorm=2, out=line, nthreads=self._slab.threads)
        if turned:
            self._turn(0, False)
        return self.fields[0].copy()

    def close(self) -> None:
        """Free the MPI objects. Collective."""
        if self._transfer is not None:
            self._transfer.destroy()
            self._ranks.destroy()
            self._transfer = None
