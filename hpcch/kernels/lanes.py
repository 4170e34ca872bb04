"""Eight floats as one value, so that kernels say for themselves how they vectorise.

Numba's own vectoriser gives up on loops that mix precisions or read many rows, and it may reorder sums.
Lanes take + − × ÷ and abs(). A plain number beside them gets their precision, and two lanes get the wider.
LLVM maps them onto whatever vector registers the processor has.

Arrays are addressed by a flat index, with no check. `count` is the number of elements from there to the
end of the row: if it is below WIDTH, the lanes beyond it are neither read nor written.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

#: What a kernel's annotations call a value of `_LanesType`.
Lanes = Any
WIDTH = 8
_INT = ir.IntType(32)
_FLAGS = ("contract", "nsz")


class _LanesType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), WIDTH))


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, WIDTH)(ir.Undefined), value, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, WIDTH)([0] * WIDTH))


def _convert(context: Any, builder: Any, value: Any, kind: Any, dtype: Any) -> Any:
    if not isinstance(kind, _LanesType):
        return _spread(builder, context.cast(builder, value, kind, dtype))
    if kind.dtype == dtype:
        return value
    change = builder.fpext if dtype.bitwidth > kind.dtype.bitwidth else builder.fptrunc
    return change(value, context.get_value_type(_LanesType(dtype)))


def _call(builder: Any, name: str, result: Any, arguments: list[Any], flags: tuple[str, ...] = ()) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, name), arguments, fastmath=flags
    )


def _suffix(vector: Any) -> str:
    return f"v{WIDTH}{vector.element.intrinsic_name}"


def _mask(builder: Any, count: Any) -> Any:
    positions = ir.VectorType(_INT, WIDTH)(list(range(WIDTH)))
    return builder.icmp_signed("<", positions, _spread(builder, builder.trunc(count, _INT)))


def _address(context: Any, builder: Any, array: Any, value: Any, index: Any) -> Any:
    element = builder.gep(context.make_array(array)(context, builder, value).data, [index], inbounds=True)
    return builder.bitcast(element, context.get_value_type(_LanesType(array.dtype)).as_pointer())


def _is_whole(builder: Any, count: Any) -> Any:
    return builder.icmp_signed(">=", count, count.type(WIDTH))


@intrinsic
def load(_context: Any, array: Any, index: Any, count: Any) -> Any:
    """Lanes in the array's precision. Those beyond `count` are zero."""

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, *arguments[:2])
        vector, alignment = address.type.pointee, array.dtype.bitwidth // 8
        result = cgutils.alloca_once(builder, vector)
        with builder.if_else(_is_whole(builder, arguments[2]), likely=True) as (whole, part):
            with whole:
                builder.store(builder.load(address, align=alignment), result)
            with part:
                masked = [address, _INT(alignment), _mask(builder, arguments[2]), vector(None)]
                builder.store(
                    _call(builder, f"llvm.masked.load.{_suffix(vector)}.p0", vector, masked), result
                )
        return builder.load(result)

    return (_LanesType(array.dtype)(array, types.intp, types.intp), build) if array.layout == "C" else None


@intrinsic
def store(_context: Any, array: Any, index: Any, count: Any, lanes: Any) -> Any:
    """Write lanes, rounded to the array's precision."""

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, *arguments[:2])
        value, alignment = (
            _convert(context, builder, arguments[3], lanes, array.dtype),
            array.dtype.bitwidth // 8,
        )
        with builder.if_else(_is_whole(builder, arguments[2]), likely=True) as (whole, part):
            with whole:
                builder.store(value, address, align=alignment)
            with part:
                masked = [value, address, _INT(alignment), _mask(builder, arguments[2])]
                _call(builder, f"llvm.masked.store.{_suffix(value.type)}.p0", ir.VoidType(), masked)
        return context.get_dummy_value()

    return (types.none(array, types.intp, types.intp, lanes), build) if array.layout == "C" else None


@intrinsic
def four_from(_context: Any, array: Any, indices: Any, offset: Any) -> Any:
    """For lanes of whole numbers i, the four lanes of elements at i + offset and the next three indices."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[2]])
        starts, run = (
            builder.fptosi(arguments[1], ir.VectorType(_INT, WIDTH)),
            ir.VectorType(data.type.pointee, 4),
        )

        def picked(pair: list[Any], order: range) -> Any:
            return builder.shuffle_vector(*pair, ir.VectorType(_INT, len(order))(list(order)))

        # Eight loads of four and a transpose cost less than four gathers of eight.
        addresses = [
            builder.gep(data, [builder.extract_element(starts, _INT(lane))]) for lane in range(WIDTH)
        ]
        runs = [builder.load(builder.bitcast(at, run.as_pointer()), align=4) for at in addresses]
        while len(runs) > 2:
            runs = [picked(runs[i : i + 2], range(2 * runs[0].type.count)) for i in range(0, len(runs), 2)]
        columns = [picked(runs, range(column, 4 * WIDTH, 4)) for column in range(4)]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_LanesType(array.dtype), 4)(array, indices, types.intp), build


@intrinsic
def where_above(_context: Any, test: Any, first: Any, second: Any) -> Any:
    """`first` in the lanes where `test` is above zero, and `second` in the others."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        tested, *choices = (_convert(context, builder, value, kind, test.dtype) for value, kind in pairs)
        return builder.select(builder.fcmp_ordered(">", tested, tested.type(None)), *choices)

    return test(test, first, second), build


@intrinsic
def copy(_context: Any, array: Any, target: Any, source: Any) -> Any:
    """Copy one element within an array."""

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        builder.store(builder.load(builder.gep(data, [arguments[2]])), builder.gep(data, [arguments[1]]))
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp), build


@intrinsic
def assume(_context: Any, condition: Any) -> Any:
    """Let the compiler drop the tests that this makes needless. It must hold."""

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        builder.assume(arguments[0])
        return context.get_dummy_value()

    return types.none(types.boolean), build


@intrinsic
def keep_rolled(_context: Any) -> Any:
    """Keep the compiler from unrolling a loop, for which it would spill its addresses and compile longer."""

    def build(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [])
        builder.call(ir.InlineAsm(kind, "", "", side_effect=True), [], attrs=("convergent", "nounwind"))
        return context.get_dummy_value()

    return types.none(), build


@intrinsic(prefer_literal=True)
def slide(_context: Any, low: Any, high: Any, count: Any) -> Any:
    """Of two lanes laid end to end, those from a constant `count` on."""

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        order = list(range(count.literal_value, count.literal_value + WIDTH))
        return builder.shuffle_vector(*arguments[:2], ir.VectorType(_INT, WIDTH)(order))

    return (low(low, high, count), build) if isinstance(count, types.IntegerLiteral) else None


@intrinsic
def bits_above(_context: Any, lanes: Any, bound: Any) -> Any:
    """A whole number with a bit for each lane that is above the bound. The first lane's is the lowest."""

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        above = builder.fcmp_ordered(
            ">", arguments[0], _convert(context, builder, arguments[1], bound, lanes.dtype)
        )
        return builder.zext(builder.bitcast(above, ir.IntType(WIDTH)), cgutils.intp_t)

    return types.intp(lanes, bound), build


@intrinsic
def rarely(_context: Any, condition: Any) -> Any:
    """The condition, with a hint to branch on it and not to compute both outcomes."""

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _call(builder, "llvm.expect.i1", arguments[0].type, [arguments[0], arguments[0].type(0)])

    return types.boolean(types.boolean), build


@intrinsic
def prefetch(_context: Any, array: Any, index: Any) -> Any:
    """Start to fetch an element from memory. The index may lie outside the array."""

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        element = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        address = builder.bitcast(element, cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), [address, _INT(0), _INT(2), _INT(1)])
        return context.get_dummy_value()

    return types.none(array, types.intp), build


@intrinsic
def like(_context: Any, model: Any, value: Any) -> Any:
    """A number or lanes, as lanes in the precision of `model`, which is an array or lanes."""

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _convert(context, builder, arguments[1], value, model.dtype)

    return _LanesType(model.dtype)(model, value), build


@intrinsic
def head(_context: Any, lanes: Any, count: Any) -> Any:
    """The first `count` lanes, and zeros after them."""

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        value, count = arguments
        result = cgutils.alloca_once_value(builder, value)
        with builder.if_then(builder.not_(_is_whole(builder, count)), likely=False):
            builder.store(builder.select(_mask(builder, count), value, value.type(None)), result)
        return builder.load(result)

    return lanes(lanes, types.intp), build


@intrinsic
def call_on(_context: Any, function: Any, arguments: Any, count: Any) -> Any:
    """Apply a C function of (rows, their length, count) to a tuple of lanes in double precision.

    It finds the lanes in the rows, and writes the first `count` results to one row more.
    """

    def build(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        vector, word = context.get_value_type(arguments[0]), cgutils.intp_t
        rows = cgutils.alloca_once(builder, vector, len(arguments) + 1)
        for index, row in enumerate([*cgutils.unpack_tuple(builder, values[1]), vector(None)]):
            builder.store(row, last := builder.gep(rows, [_INT(index)]))
        kind = ir.FunctionType(ir.VoidType(), [rows.type, word, word]).as_pointer()
        used = builder.select(_is_whole(builder, values[2]), word(WIDTH), values[2])
        builder.call(builder.inttoptr(values[0], kind), [rows, word(WIDTH), used])
        return builder.load(last)

    return arguments[0](types.intp, arguments, types.intp), build


def _define(function: Any, arity: int, emit: Callable[..., Any]) -> Any:
    """Teach Numba `function` of lanes. `emit` gets a builder and the arguments in one precision."""

    def result(*kinds: Any) -> Any:
        lanes = [kind for kind in kinds if isinstance(kind, _LanesType)]
        return max(lanes, key=lambda kind: kind.dtype.bitwidth, default=None)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        dtype = signature.return_type.dtype
        pairs = zip(arguments, signature.args, strict=True)
        return emit(builder, *(_convert(context, builder, value, kind, dtype) for value, kind in pairs))

    if arity == 1:
        type_callable(function)(lambda _context: lambda only: result(only))
        lower_builtin(function, _LanesType)(lower)
    else:
        type_callable(function)(lambda _context: lambda first, second: result(first, second))
        for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
            lower_builtin(function, *kinds)(lower)
    return function


def _instruction(name: str) -> Callable[..., Any]:
    return lambda builder, *values: getattr(builder, name)(*values, flags=_FLAGS)


def _builtin(name: str, *flags: str) -> Callable[..., Any]:
    return lambda builder, *values: _call(
        builder, f"llvm.{name}.{_suffix(values[0].type)}", values[0].type, list(values), flags
    )


for _name, _code in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define(getattr(operator, _name), 2, _instruction(_code))
    _define(getattr(operator, f"i{_name}"), 2, _instruction(_code))
_define(abs, 1, _builtin("fabs"))


def _pick(comparison: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


# Each name needs a function of its own for Numba to know it by.
#: The square root.
root = _define(lambda lanes: None, 1, _builtin("sqrt"))
floor = _define(lambda lanes: None, 1, _builtin("floor"))
#: max() and min() of each lane. They may drop a NaN.
larger = _define(lambda first, second: None, 2, _pick(">"))
smaller = _define(lambda first, second: None, 2, _pick("<"))


def _fold(combine: Callable[..., Any]) -> Any:
    @intrinsic
    def fold(_context: Any, lanes: Any) -> Any:
        def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            value = _convert(context, builder, arguments[0], lanes, types.float64)
            for reach in (4, 2, 1):
                order = ir.VectorType(_INT, WIDTH)([lane ^ reach for lane in range(WIDTH)])
                value = combine(builder, value, builder.shuffle_vector(value, value, order))
            return builder.extract_element(value, _INT(0))

        return types.float64(lanes), build

    return fold


#: The sum and the largest of the lanes, in double precision.
total = _fold(_instruction("fadd"))
peak = _fold(_pick(">"))
