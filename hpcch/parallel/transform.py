"""Real-to-real transforms of slabs, in place.

A periodic axis gets the real Fourier transform in FFTPACK's order (mean, then a cosine and a sine
part for each wavenumber), and a mirror axis the cosine transform. Either turns an even stencil
into a multiplication, so the spectrum is a real array of the grid's own size.

ducc0 does the one-dimensional transforms. It plans without timing anything, so a resumed run gets
the same bits. Between ranks they are the stages of mpi4py-fft's PFFT, which transposes the slabs so that x
lies whole on each rank.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from ducc0 import fft
from numpy.typing import DTypeLike

from hpcch.parallel.arrays import Array, aligned_zeros
from hpcch.parallel.ducc_pool import reserve_threads
from hpcch.parallel.slab import Slab


class _Stage:
    """A transform in place, with the interface of an FFTW plan."""

    def __init__(self, array: Array, apply: Callable[[], None]) -> None:
        self.input_array = self.output_array = array.reshape(len(array), -1)
        self._apply = apply

    def __call__(self, *_arrays: None, transpose_only: bool = False) -> None:
        if not transpose_only:
            self._apply()

    def get_normalization(self) -> float:
        """PFFT asks for it."""
        return 1.0


class Transform:
    """`count` fields and their spectra. Each direction destroys its input."""

    def __init__(self, slab: Slab, dtype: DTypeLike, count: int = 1) -> None:
        self._slab = slab
        reserve_threads(slab.threads)
        self.fields = self.spectra = aligned_zeros((count, *slab.shape), dtype, full=True)
        self._distributed: list[Any] = []
        self._columns = slice(None)
        if slab.world.size > 1:
            columns = slab.world.share(slab.points[1] * slab.points[2])
            self._columns = slice(columns.start, columns.stop)
            self.spectra = aligned_zeros((count, slab.points[0], 1, len(columns)), dtype, full=True)
            self._distributed = [self._plan(*pair) for pair in zip(self.fields, self.spectra, strict=True)]
        #: A forward and a backward transform multiply a field by this.
        self.gain = math.prod(slab.points[axis] * (1 if slab.periodic[axis] else 2) for axis in slab.axes)
        #: For each axis, wavenumber × spacing of its modes, from 0 to π.
        self.phases = [self._phases(axis) for axis in range(3)]

    def plane_sum(self, in_y: Array, in_z: Array) -> Array:
        """The outer sum of two arrays over modes, laid out as a plane of this rank's spectrum."""
        return np.add.outer(in_y, in_z).ravel()[self._columns].reshape(self.spectra.shape[2:])

    def _plan(self, field: Array, spectrum: Array) -> Any:
        from mpi4py_fft import PFFT
        from mpi4py_fft.pencil import Subcomm

        def planners(array: Array, axes: tuple[int, ...]) -> list[Callable[..., _Stage]]:
            stages = (_Stage(array, partial(self._apply, array, axes, forward)) for forward in (True, False))
            return [lambda *_, stage=stage, **_options: stage for stage in stages]

        slab = self._slab
        # Each plane is split as one flat run: MPI moves such blocks twice as fast as rows of a 3D array.
        return PFFT(
            Subcomm(slab.world.comm, [0, 1], reorder=False),  # Slabs go by the world's ranks.
            (slab.points[0], slab.points[1] * slab.points[2]),
            dtype=field.dtype,
            transforms={(1,): planners(field, slab.axes[1:]), (0,): planners(spectrum, (0,))},
        )

    def _phases(self, axis: int) -> Array:
        count = self._slab.points[axis]
        modes = np.arange(count)
        return 2 * np.pi * ((modes + 1) // 2) / count if self._slab.periodic[axis] else np.pi * modes / count

    def _apply(self, array: Array, axes: tuple[int, ...], forward: bool) -> None:
        """`array` is a field or a stack of them."""
        periodic = [array.ndim - 3 + axis for axis in axes if self._slab.periodic[axis]]
        mirror = [array.ndim - 3 + axis for axis in axes if not self._slab.periodic[axis]]
        threads = self._slab.threads
        if periodic:
            fft.r2r_fftpack(array, periodic, forward, forward, out=array, nthreads=threads)
        if mirror:
            fft.dct(array, 2 if forward else 3, mirror, out=array, nthreads=threads)

    def forward(self) -> None:
        """From `fields` to `spectra`."""
        for transform in self._distributed:
            transform.forward(normalize=False)
        if not self._distributed:
            self._apply(self.fields, self._slab.axes[1:], True)
            self._apply(self.fields, (0,), True)

    def backward(self) -> None:
        """From `spectra` to `fields`."""
        for transform in self._distributed:
            transform.backward()
        if not self._distributed:
            self._apply(self.fields, (0,), False)
            self._apply(self.fields, self._slab.axes[1:], False)

    def derivative(self, field: Array, axis: int) -> Array:
        """The spectral derivative of one field along a periodic axis. It overwrites the buffers."""
        transposed = axis == 0 and self._distributed
        self.fields[0] = field
        line = self.fields[0]
        if transposed:
            line = self.spectra[0]
            self._distributed[0].forward(normalize=False, transpose_only=True)
        count = line.shape[axis]
        modes = fft.r2c(line, [axis], nthreads=self._slab.threads)
        wavenumbers = 2 * np.pi * np.fft.rfftfreq(count, self._slab.spacing[axis])
        modes *= 1j * np.expand_dims(wavenumbers, [other for other in range(3) if other != axis])
        fft.c2r(modes, [axis], count, forward=False, inorm=2, out=line, nthreads=self._slab.threads)
        if transposed:
            self._distributed[0].backward(transpose_only=True)
        return self.fields[0].copy()

    def close(self) -> None:
        """Free the MPI objects. Collective."""
        while self._distributed:
            self._distributed.pop().destroy()
