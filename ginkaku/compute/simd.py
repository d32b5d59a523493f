"""Short vectors for kernels, with the ordinary operators.

    offsets = simd.load(x, start, 16) - centre        # a scalar is given to every lane
    total = simd.total(offsets * offsets)

These are LLVM's generic vectors, which it maps to whatever the processor has (AVX-512, AVX2, NEON). Only `append`
and `count` ask which. Integer lanes are 32 bits wide, wrap, and count as signed.
Three lanes serve as a point in space.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Vector = Any  # in annotations: a value that exists only inside a kernel

LANES = 16  # of the vectors that long loops work on

_FAST = ("fast",)
_INT32 = ir.IntType(32)
_HALVES = range(8), range(8, 16)


class _VectorType(types.Type):
    def __init__(self, element: Any, lanes: int) -> None:
        self.element, self.lanes = element, lanes
        super().__init__(name=f"vector({element}, {lanes})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _as_vector(context: Any, builder: Any, value: Any, given: Any, vector: _VectorType) -> Any:
    if isinstance(given, _VectorType):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, given, vector.element), _INT32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT32, vector.lanes), None))


def _call(builder: Any, name: str, result: Any, arguments: list[Any], fast: tuple[str, ...] = ()) -> Any:
    """Call one of LLVM's own functions, in its version for the first vector among the arguments."""
    vector = next(argument.type for argument in arguments if isinstance(argument.type, ir.VectorType))
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(
        builder.module, kind, f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
    )
    return builder.call(function, arguments, fastmath=fast)


def _pick(builder: Any, left: Any, right: Any, lanes: Any) -> Any:
    """These lanes of two vectors, whose own are numbered through."""
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(_INT32, len(lanes)), list(lanes)))


def _define(operation: Any, *, floats: Any = None, integers: Any = None, gives_mask: bool = False) -> None:
    """Teach Numba a binary operation on two vectors, or on a vector and a scalar."""

    def vector_among(left: Any, right: Any) -> Any:
        vector, other = (left, right) if isinstance(left, _VectorType) else (right, left)
        fits = isinstance(vector, _VectorType) and (other == vector or isinstance(other, types.Number))
        return vector if fits else None

    def result_type(left: Any, right: Any) -> Any:
        vector = vector_among(left, right)
        return _VectorType(types.boolean, vector.lanes) if vector is not None and gives_mask else vector

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = vector_among(*signature.args)
        values = [_as_vector(context, builder, *pair, vector) for pair in zip(arguments, signature.args, strict=True)]
        return (floats if isinstance(vector.element, types.Float) else integers)(builder, *values)

    type_callable(operation)(lambda context: result_type)
    for pair in ((_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)):
        lower_builtin(operation, *pair)(lower)


def _fast(instruction: str) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, instruction)(left, right, flags=("contract", "nsz"))


def _less(builder: Any, left: Any, right: Any) -> Any:
    return builder.fcmp_ordered("<", left, right, flags=_FAST)


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(_less(builder, right, left), left, right)


def _smaller(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(_less(builder, left, right), left, right)


def maximum(left: Vector, right: Vector) -> Vector:
    """The larger value in each lane."""


def minimum(left: Vector, right: Vector) -> Vector:
    """The smaller value in each lane."""


for _operation in (operator.add, operator.iadd):
    _define(_operation, floats=_fast("fadd"), integers=ir.IRBuilder.add)
_define(operator.sub, floats=_fast("fsub"), integers=ir.IRBuilder.sub)
_define(operator.mul, floats=_fast("fmul"), integers=ir.IRBuilder.mul)
_define(operator.and_, integers=ir.IRBuilder.and_)
_define(operator.lt, floats=_less, integers=lambda b, x, y: b.icmp_signed("<", x, y), gives_mask=True)
_define(
    operator.gt,
    floats=lambda b, x, y: _less(b, y, x),
    integers=lambda b, x, y: b.icmp_signed(">", x, y),
    gives_mask=True,
)
_define(maximum, floats=_larger)
_define(minimum, floats=_smaller)

type_callable(operator.invert)(lambda context: lambda mask: mask if isinstance(mask, _VectorType) else None)
lower_builtin(operator.invert, _VectorType)(lambda context, builder, _, a: builder.xor(a[0], ir.Constant(a[0].type, 1)))


def _element(array: Any) -> Any:
    return types.int32 if array.dtype == types.uint32 else array.dtype


def _address(context: Any, builder: Any, array: Any, value: Any, start: Any, vector: _VectorType) -> Any:
    data = context.make_array(array)(context, builder, value).data
    return builder.bitcast(builder.gep(data, [start]), context.get_value_type(vector).as_pointer())


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, start: Any, lanes: Any) -> Any:
    """`lanes` elements of a contiguous array, from the flat index `start` on. All of them must exist."""
    vector = _VectorType(_element(array), lanes.literal_value)

    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, arguments[0], arguments[1], vector), align=1)

    return vector(array, types.intp, lanes), lower


@intrinsic
def store(_: Any, array: Any, start: Any, vector: Any) -> Any:
    """Write all lanes to a contiguous array of the same type, from the flat index `start` on."""

    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, array, arguments[0], arguments[1], vector), align=1)

    return (types.void(array, types.intp, vector), lower) if _element(array) == vector.element else None


@intrinsic
def prefetch(_: Any, array: Any, place: Any) -> Any:
    """Start to bring the element at a flat index into the cache. It does no harm if there is no such element."""

    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        address = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), _INT32(0), _INT32(3), _INT32(1)])

    return types.void(array, types.intp), lower


@intrinsic
def load_columns(_: Any, table: Any, rows: Any, first: Any, column: Any) -> Any:
    """table[rows[first : first + 16], column : column + 4], as one vector for each of the four columns.

    Rows are read whole and then transposed, which is several times faster than a processor's own gather.
    """
    vector, quarter = _VectorType(_element(table), 16), _VectorType(_element(table), 4)
    result = types.UniTuple(vector, 4)

    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        pick = partial(_pick, builder)

        def row(lane: int) -> Any:
            place = builder.gep(context.make_array(rows)(context, builder, arguments[1]).data, [arguments[2]])
            number = builder.zext(builder.load(builder.gep(place, [_INT32(lane)])), arguments[3].type)
            width = builder.extract_value(context.make_array(table)(context, builder, arguments[0]).shape, 1)
            start = builder.add(builder.mul(number, width), arguments[3])
            return builder.load(_address(context, builder, table, arguments[0], start, quarter), align=1)

        def within_quarters(left: Any, right: Any, *lanes: int) -> Any:
            return pick(left, right, [start + lane for start in range(0, 16, 4) for lane in lanes])

        halves = [pick(row(lane), row(lane + 4), range(8)) for lane in (0, 1, 2, 3, 8, 9, 10, 11)]
        a, b, c, d = (pick(halves[lane], halves[lane + 4], range(16)) for lane in range(4))
        pairs = [[within_quarters(*two, k, 16 + k, k + 1, 17 + k) for two in ((a, b), (c, d))] for k in (0, 2)]
        columns = [within_quarters(*two, k, k + 1, 16 + k, 17 + k) for two in pairs for k in (0, 2)]
        return context.make_tuple(builder, result, columns)

    return result(table, rows, types.intp, types.intp), lower


@intrinsic
def pack(_: Any, values: Any) -> Any:
    """A tuple of scalars as a vector."""
    vector = _VectorType(_element(values), len(values))

    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        result = context.get_value_type(vector)(None)
        for place, value in enumerate(cgutils.unpack_tuple(builder, arguments[0])):
            result = builder.insert_element(result, value, _INT32(place))
        return result

    return vector(values), lower


@intrinsic
def lane(_: Any, vector: Any, index: Any) -> Any:
    """One lane, as a scalar."""
    return vector.element(vector, types.int32), lambda _, builder, __, a: builder.extract_element(*a)


@intrinsic(prefer_literal=True)
def full(_: Any, like: Any, value: Any, lanes: Any) -> Any:
    """`value` in every lane, with the element type of the array `like`."""
    vector = _VectorType(_element(like), lanes.literal_value)
    return vector(like, value, lanes), lambda context, builder, _, a: _as_vector(context, builder, a[1], value, vector)


@intrinsic(prefer_literal=True)
def arange(_: Any, lanes: Any) -> Any:
    """0, 1, 2, ... as 32-bit integers."""
    vector = _VectorType(types.int32, lanes.literal_value)
    return vector(lanes), lambda context, *_: ir.Constant(context.get_value_type(vector), list(range(vector.lanes)))


@intrinsic(prefer_literal=True)
def zeros(_: Any, lanes: Any) -> Any:
    """Zero in every lane, in single precision."""
    vector = _VectorType(types.float32, lanes.literal_value)
    return vector(lanes), lambda context, *_: ir.Constant(context.get_value_type(vector), None)


@intrinsic
def to_float(_: Any, integers: Any, like: Any) -> Any:
    """Integer lanes as the floating-point type of the array `like`."""
    vector = _VectorType(like.dtype, integers.lanes)
    return vector(integers, like), lambda context, builder, _, a: builder.sitofp(a[0], context.get_value_type(vector))


@intrinsic
def to_single(_: Any, integers: Any) -> Any:
    """Integer lanes in single precision."""
    vector = _VectorType(types.float32, integers.lanes)
    return vector(integers), lambda context, builder, _, a: builder.sitofp(a[0], context.get_value_type(vector))


@intrinsic
def rounded(_: Any, floats: Any) -> Any:
    """The nearest integers, which must be smaller in size than 2^31."""
    vector = _VectorType(types.int32, floats.lanes)

    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.fptosi(_call(builder, "rint", arguments[0].type, arguments), context.get_value_type(vector))

    return vector(floats), lower


@intrinsic
def absolute(_: Any, vector: Any) -> Any:
    """|x| in each lane."""
    return vector(vector), lambda _, builder, __, a: _call(builder, "fabs", a[0].type, [a[0]])


@intrinsic
def inverse_sqrt(_: Any, vector: Any) -> Any:
    """1 / sqrt(x) in each lane, to a few units in the last place."""

    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        one = _as_vector(context, builder, context.get_constant(types.float64, 1.0), types.float64, vector)
        return builder.fdiv(one, _call(builder, "sqrt", one.type, [arguments[0]], _FAST), flags=_FAST)

    return vector(vector), lower


def _reduction(name: str, *start: float) -> Any:
    def lower(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        element = arguments[0].type.element
        return _call(builder, f"vector.reduce.{name}", element, [*map(element, start), arguments[0]], _FAST)

    return intrinsic(lambda _, vector: (vector.element(vector), lower))


total = _reduction("fadd", 0.0)  # the sum of the lanes
lowest = _reduction("fmin")  # the smallest lane
highest = _reduction("fmax")  # the largest lane


def _reductions(combine: Callable[..., Any]) -> Any:
    """Make a function that reduces each of three or four vectors of 16 lanes to one lane of a short vector.

    The vectors share their shuffles, so this takes under half the operations of one reduction after another.
    """

    def lower(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        def halved(left: Any, right: Any, lanes: int, run: int) -> Any:
            lower_halves = [lane for lane in range(lanes) if lane % run < run // 2]
            halves = (_pick(builder, left, right, [lane + shift for lane in lower_halves]) for shift in (0, run // 2))
            return combine(builder, *halves)

        given = cgutils.unpack_tuple(builder, arguments[0])
        result = halved(halved(given[0], given[1], 32, 16), halved(given[2], given[-1], 32, 16), 32, 8)
        for lanes in (16, 8):
            result = halved(result, result, lanes, lanes // 4)
        return _pick(builder, result, result, range(len(given)))

    return intrinsic(lambda _, vectors: (_VectorType(vectors.dtype.element, len(vectors))(vectors), lower))


totals, minima, maxima = map(_reductions, (_fast("fadd"), _smaller, _larger))


@intrinsic
def keep(_: Any, vector: Any, mask: Any) -> Any:
    """The lanes for which `mask` holds, and zero in the others."""
    return vector(vector, mask), lambda _, builder, __, a: builder.select(a[1], a[0], ir.Constant(a[0].type, None))


@intrinsic
def select(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """The lanes of `chosen` for which `mask` holds, and those of `other` elsewhere."""
    return chosen(mask, chosen, other), lambda _, builder, __, a: builder.select(*a)


def _has_avx512(context: Any) -> bool:
    return "+avx512f" in context.codegen().magic_tuple()[2]


def _bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(mask.type.count)), ir.IntType(64))


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """A comparison as an integer, with lane 0 in the lowest bit."""
    return types.int64(mask), lambda _, builder, __, a: _bits(builder, a[0])


@intrinsic
def first_lane(_: Any, lanes: Any) -> Any:
    """The lowest lane that is set in the result of `bits`."""
    return types.int64(types.int64), lambda _, builder, __, a: builder.cttz(a[0], ir.IntType(1)(0))


@intrinsic
def count(_: Any, mask: Any) -> Any:
    """How many lanes of a comparison hold."""

    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        (wanted,) = arguments
        if _has_avx512(context) or mask.lanes != 16:
            return builder.ctpop(_bits(builder, wanted))
        halves = (_bits(builder, _pick(builder, wanted, wanted, lanes)) for lanes in _HALVES)  # as `append` has them
        return builder.add(*map(builder.ctpop, halves))

    return types.int64(mask), lower


@intrinsic
def append(_: Any, array: Any, start: Any, vector: Any, mask: Any) -> Any:
    """Write the lanes for which `mask` holds, in order, from the flat index `start` on.

    The rest of the 16 elements from there may be overwritten with anything.
    """

    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        place, values, wanted = arguments[1:]
        # Without AVX-512, LLVM's own way moves one lane at a time. With it, LLVM 22 makes faulty code for 64-bit lanes.
        if _has_avx512(context) and vector.element.bitwidth == 32:
            spare = ir.Constant(values.type, ir.Undefined)
            packed = _call(builder, "experimental.vector.compress", values.type, [values, wanted, spare])
            builder.store(packed, _address(context, builder, array, arguments[0], place, vector), align=1)
            return
        half = _VectorType(vector.element, 8)
        for lanes in _HALVES:
            chosen = _bits(builder, _pick(builder, wanted, wanted, lanes))
            packed = _packed_by_table(builder, _pick(builder, values, values, lanes), chosen)
            builder.store(packed, _address(context, builder, array, arguments[0], place, half), align=1)
            place = builder.add(place, builder.ctpop(chosen))

    fits = _element(array) == vector.element and vector.lanes == 16
    return (types.void(array, types.intp, vector, mask), lower) if fits else None


def _packed_by_table(builder: Any, values: Any, chosen: Any) -> Any:
    """Eight lanes, with those whose bit is set in `chosen` at the front."""
    byte, word = ir.IntType(8), ir.IntType(64)
    rows = [sorted(range(8), key=lambda lane: not bits >> lane & 1) for bits in range(256)]
    orders = cgutils.make_bytearray(bytes(lane for row in rows for lane in row))
    table = builder.module.globals.get("set_lanes") or cgutils.global_constant(builder, "set_lanes", orders)
    place = builder.gep(table, [word(0), builder.mul(chosen, word(8))])
    order = builder.load(builder.bitcast(place, ir.VectorType(byte, 8).as_pointer()), align=1)
    order, packed = builder.zext(order, ir.VectorType(_INT32, 8)), values
    for lane in map(_INT32, range(8)):  # LLVM makes one permutation of these
        value = builder.extract_element(values, builder.extract_element(order, lane))
        packed = builder.insert_element(packed, value, lane)
    return packed
