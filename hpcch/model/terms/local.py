"""A user's own term, from two Python functions."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types

from hpcch.case.schema import Case
from hpcch.errors import InputError
from hpcch.kernels.compiling import helper
from hpcch.kernels.lanes import Lanes, call_on, like
from hpcch.kernels.windows import HALO
from hpcch.model.nodes import Nodes, read
from hpcch.model.stencil import Symbol
from hpcch.model.terms.term import PER_AREA, Term
from hpcch.model.unknowns import Unknowns
from hpcch.parallel.arrays import Array
from hpcch.parallel.slab import Slab

_SAMPLES = 2**17
# Multiples of these, modulo one, fill four dimensions evenly.
_IRRATIONALS = np.sqrt([2, 3, 5, 7])
_NUDGE = 1e-5


class Functions:
    """The compiled functions of `case.terms[index]`, tried on samples of u and of the grid's nodes.

    They are compiled anew each time, so they see the present values of a script's variables.
    """

    def __init__(self, case: Case, index: int, flipped: bool = False) -> None:
        """If `flipped`, they take 1 − u."""
        term = case.terms[index]
        self._where, self._arity = f"terms.{index} ({term.name!r})", 1 + case.grid.dimension
        if not term.has_functions:
            raise InputError(
                f"{self._where} is known by name only, because a case file cannot hold Python code. Run the "
                "script that defines it, with resume=True to go on with a run"
            )
        self.energy = self._compile(term.energy, case.grid.dimension, flipped, 1.0)
        self.derivative = self._compile(
            term.derivative, case.grid.dimension, flipped, -1.0 if flipped else 1.0
        )
        self._samples = np.outer(_IRRATIONALS, np.arange(1, _SAMPLES + 1)) % 1
        self._samples[0] = _NUDGE + (1 - 2 * _NUDGE) * self._samples[0]
        for row, points, spacing in zip(self._samples[1:], case.grid.points, case.grid.spacing, strict=False):
            row[:] = np.floor(row * points) * spacing
        self._require_matching_derivative()

    def fingerprint(self) -> float:
        """A number that changes with the term's values, however the functions are written."""
        values = self._on_samples(self.derivative)
        return float(np.abs(values) @ (2 + np.sign(values) / 3 + np.sin(np.arange(_SAMPLES))))

    def greatest_curvature(self) -> float:
        """Of the energy as a function of u."""
        return float(self._slopes(self.derivative).max())

    def _compile(self, function: Callable[..., float], dimension: int, flipped: bool, sign: float) -> Any:
        """A C function for `call_on`."""
        plain = numba.njit(error_model="numpy")(getattr(function, "py_func", function))
        in_3d = plain if dimension == 3 else numba.njit(lambda u, x, y, _: plain(u, x, y))

        def on_rows(address: Any, stride: int, count: int) -> None:
            rows = numba.carray(address, (5, stride))
            for i in range(count):
                rows[4, i] = math.nan  # It stays if the function raises an exception.
                u = 1 - rows[0, i] if flipped else rows[0, i]
                rows[4, i] = sign * in_3d(u, rows[1, i], rows[2, i], rows[3, i])

        try:
            plain.compile((types.float64,) * (1 + dimension))
            return numba.cfunc(types.void(types.CPointer(types.float64), types.intp, types.intp))(on_rows)
        except (numba.NumbaError, TypeError) as error:
            reason = next(line for line in str(error).splitlines() if not line.startswith("Failed in"))
            raise InputError(
                f"{self._where}: Numba cannot compile {plain.__name__} ({reason}). It must take the numbers "
                f"{', '.join('uxyz'[: 1 + dimension])} and return a number, and may call only math, NumPy "
                "and functions with @numba.njit"
            ) from None

    def _on_samples(self, function: Any, nudge: float = 0.0) -> Array:
        rows = np.vstack([self._samples, np.full(_SAMPLES, np.nan)])
        rows[0] += nudge
        function.ctypes(rows.ctypes.data_as(function.ctypes.argtypes[0]), _SAMPLES, _SAMPLES)
        if not (finite := np.isfinite(rows[4])).all():
            raise InputError(
                f"{self._where} is not finite at u and the position {rows[: self._arity, finite.argmin()]}. "
                "Make it finite in the whole box, also for u a little outside 0 to 1"
            )
        return rows[4]

    def _slopes(self, function: Any) -> Array:
        return (self._on_samples(function, _NUDGE) - self._on_samples(function, -_NUDGE)) / (2 * _NUDGE)

    def _require_matching_derivative(self) -> None:
        given, found = self._on_samples(self.derivative), self._slopes(self.energy)
        # u leaves [0, 1] by a little in any run.
        for nudge in (-0.05, 0.05):
            self._on_samples(self.derivative, nudge)
        # Sums, since a difference is wrong at a kink.
        if np.abs(given - found).sum() > 1e-3 * np.abs(found).sum():
            worst = np.abs(given - found).argmax()
            raise InputError(
                f"{self._where}: derivative gives {given[worst]:.6g} at u = {self._samples[0, worst]:.3f}, "
                f"but energy has the slope {found[worst]:.6g} there. Make it the derivative of energy by u"
            )


class Local(Term):
    """e(u, x, y, z), an energy for each unit of volume in the case's units. The density is ε e/6."""

    #: The addresses of the two functions.
    energy: int
    derivative: int
    scale: float
    coordinates: tuple[Array, ...]

    def __init__(self, case: Case, index: int, unknowns: Unknowns, slab: Slab, levels: Array) -> None:
        """`levels` are the heights of the slab's layers."""
        name = case.term_phase(index)
        self._functions = functions = Functions(case, index, flipped=name == unknowns.complement)
        self.energy, self.derivative = functions.energy.address, functions.derivative.address
        self.scale = case.epsilon / (PER_AREA * unknowns.tension_unit)
        self._shift = (
            self.scale * max(functions.greatest_curvature(), 0) / unknowns.tensions[unknowns.index(name)]
        )
        row = np.zeros((1, 1, slab.shape[2]))
        x = np.zeros((1, slab.shape[0] + 2 * HALO, *row.shape[1:]))
        slab.inner(x[0])[:] = np.reshape(slab.planes, (-1, 1, 1)) * case.grid.spacing[0]
        slab.exchange(x)
        y = row + np.arange(slab.shape[1])[:, None] * case.grid.spacing[1]
        z = row + levels
        self.coordinates = (x[0], y, z) if slab.dimension == 3 else (x[0], z, row)

    def density(self, at: Nodes) -> Lanes:
        return _evaluate(self, self.energy, at)

    def potential(self, at: Nodes) -> Lanes:
        return _evaluate(self, self.derivative, at)

    def stiffen(self, bound: Symbol) -> Symbol:
        return bound.shifted(bound.shift + self._shift)


@helper
def _evaluate(term: Any, function: int, at: Nodes) -> Lanes:
    x, y, z = term.coordinates
    arguments = like(x, at.u), read(x, at), read(y, at), read(z, at)
    return like(at.u, term.scale * call_on(function, arguments, at.line.extent.length - at.z))
