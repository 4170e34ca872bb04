"""Three operations for kernels, whose ordinary Numba forms are slow in an inner loop."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


@intrinsic
def flat(_context: Any, array: Any) -> Any:
    """A contiguous array seen as one-dimensional, for helpers. The view must not outlive the array."""
    if not isinstance(array, types.Array) or array.layout != "C":
        return None
    line = array.copy(ndim=1)

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        whole = context.make_array(array)(context, builder, arguments[0])
        view = context.make_array(line)(context, builder)
        context.populate_array(
            view,
            data=whole.data,
            shape=[whole.nitems],
            strides=[whole.itemsize],
            itemsize=whole.itemsize,
            meminfo=None,
        )
        return view._getvalue()

    return line(array), build


def _extreme(name: str, first: Any, second: Any) -> Any:
    if not isinstance(first, types.Float) or first != second:
        return None

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        real = arguments[0].type
        function = builder.module.declare_intrinsic(name, [real], ir.FunctionType(real, [real, real]))
        return builder.call(function, arguments, fastmath=("nnan", "nsz"))

    return first(first, first), build


@intrinsic
def larger(_context: Any, first: Any, second: Any) -> Any:
    """max() of two floats of one type. It vectorises, but may drop a NaN."""
    return _extreme("llvm.maxnum", first, second)


@intrinsic
def smaller(_context: Any, first: Any, second: Any) -> Any:
    """As `larger`, for min()."""
    return _extreme("llvm.minnum", first, second)
