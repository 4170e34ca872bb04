"""Compiling kernels, their helpers, and the objects that they are given.

Only this folder uses Numba's private parts, which are why its version is bounded.
"""

import inspect
from collections import namedtuple
from collections.abc import Callable
from typing import Any, ClassVar

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from hpcch.kernels import cache, threads
from hpcch.kernels.inlining import HelperCompiler

# Without the runtime a helper cannot allocate, and its views cost no atomic reference counts.
_HELPER_OPTIONS = {
    "error_model": "numpy",
    "forceinline": True,
    "_nrt": False,
    "pipeline_class": HelperCompiler,
}
_BODIES: dict[str, Any] = {}


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call, and that becomes part of their loops."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_HELPER_OPTIONS)(function)


def outlined(function: Callable[..., Any]) -> Any:
    """A helper that is too large to be copied into each of its callers."""
    options = _HELPER_OPTIONS | {"forceinline": False}
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)(function)


class Kernel:
    """A function whose first argument numbers a part of the work. It is compiled on first use, and cached.

    Any number of threads runs the same machine code, and so gets the same bits.
    """

    def __init__(self, function: Callable[..., None]) -> None:
        name = f"{function.__module__}.{function.__name__}"
        _BODIES[name] = helper(function)

        def entry(spreader: int, parts: int, arguments: tuple[Any, ...]) -> None:
            _run_parts(name, spreader, parts, arguments)

        entry.__qualname__ = function.__name__
        self.compiled = _cached(numba.njit(nogil=True, no_cfunc_wrapper=True)(entry), function.__name__)

    def for_each(self, parts: int, *arguments: Any) -> None:
        """Call the function for the parts 0 to `parts` − 1, on the threads of `use_threads`."""
        self.compiled(threads.spreader() if parts > 1 else 0, parts, arguments)


class Threaded:
    """Caches an `njit(parallel=True)` function, and calls a serial twin where no threads are to start."""

    def __init__(self, parallel: Any) -> None:
        twin = numba.jit(**parallel.targetoptions | {"parallel": False})(parallel.py_func)
        self.parallel = _cached(parallel, twin.__name__)
        self.serial = _cached(twin, f"{twin.__name__}-serial")

    def __call__(self, *arguments: Any) -> Any:
        return (self.parallel if threads.spreader() else self.serial)(*arguments)


def _cached(function: Any, name: str) -> Any:
    def load_or_compile(signature: Any) -> Any:
        with cache.entry(name, signature) as usable:
            if usable:
                function.enable_caching()
                return compile_for(signature)
        function._cache.disable()
        return compile_for(signature)

    compile_for, function.compile = function.compile, load_or_compile
    return function


@intrinsic(prefer_literal=True)
def _run_parts(typing: Any, name: Any, spreader: Any, parts: Any, arguments: Any) -> Any:
    """Hand `spreader` a C function for one part, and the arguments' address. With no spreader, loop here.

    Numba's own parallel loops take no nested tuples, and take twice as long to compile.
    """
    if not isinstance(name, types.StringLiteral):
        return None
    body = _BODIES[name.literal_value]
    call = typing.resolve_function_type(types.Dispatcher(body), (types.intp, *arguments), {})

    def build(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        _, spreader, parts, packed = values
        word, address = cgutils.intp_t, cgutils.alloca_once_value(builder, packed)
        task = ir.Function(builder.module, ir.FunctionType(ir.VoidType(), [word, word]), "hpcch_task")
        task.linkage = "internal"
        task.attributes.add("noinline")
        inner, compiled = ir.IRBuilder(task.append_basic_block()), body.overloads[call.args]
        unpacked = cgutils.unpack_tuple(inner, inner.load(inner.inttoptr(task.args[1], address.type)))
        context.add_linking_libs([compiled.library])
        context.call_internal_no_propagate(inner, compiled.fndesc, call, [task.args[0], *unpacked])
        inner.ret_void()
        address = builder.ptrtoint(address, word)
        with builder.if_else(cgutils.is_null(builder, spreader)) as (alone, threaded):
            with alone, cgutils.for_range(builder, parts) as loop:
                builder.call(task, [loop.index, address])
            with threaded:
                spread = builder.inttoptr(spreader, ir.FunctionType(ir.VoidType(), [word] * 3).as_pointer())
                builder.call(spread, [builder.ptrtoint(task, word), parts, address])
        return context.get_dummy_value()

    return types.none(name, types.intp, types.intp, arguments), build


class Compiled:
    """An object that kernels can be given, as `packed()`. They see its annotated attributes.

    They call its methods through `dispatcher`, and are compiled anew for each class.
    """

    Packed: ClassVar[Any]

    def __init_subclass__(cls) -> None:
        annotations = {key: kind for base in cls.__mro__[::-1] for key, kind in _annotations(base).items()}
        cls.Packed = namedtuple(cls.__name__, list(annotations), module=cls.__module__)  # type: ignore[misc]
        # The cache finds the class again by this name.
        cls.Packed.__qualname__, cls.Packed.owner = f"{cls.__qualname__}.Packed", cls  # type: ignore[attr-defined]

    def packed(self) -> Any:
        """The annotated attributes as a named tuple."""
        return self.Packed(*(getattr(self, name) for name in self.Packed._fields))


def _annotations(cls: type) -> dict[str, Any]:
    return {key: kind for key, kind in inspect.get_annotations(cls).items() if "ClassVar" not in str(kind)}


def dispatcher(method: str) -> Any:
    """A function for kernels that calls this method of its first argument, a packed `Compiled`."""

    def call(target: Any, *arguments: Any) -> Any:
        raise NotImplementedError(f"{method} is for kernels only")

    @overload(call, jit_options=_HELPER_OPTIONS, strict=False)
    def choose(target: Any, *arguments: Any) -> Any:
        return getattr(target.instance_class.owner, method)

    return call


def for_each_of(function: Any) -> Any:
    """A function for kernels that calls a helper with each item of a tuple, whatever their classes."""

    def call(items: Any, shared: Any) -> None:
        raise NotImplementedError("for kernels only")

    @overload(call, jit_options=_HELPER_OPTIONS, strict=False)
    def unroll(items: Any, shared: Any) -> Any:
        count = len(items)

        def first_and_rest(items: Any, shared: Any) -> None:
            function(items[0], shared)
            call(items[1:], shared)

        return first_and_rest if count else lambda items, shared: None

    return call
