"""Integer SIMD vectors for numba kernels.

The search is saturating 8-bit arithmetic on short rows, which the compiler does not vectorise well by itself.
These operations are portable LLVM: 64 lanes become one AVX-512 register, two of AVX2 or four of NEON.
Offsets count elements from the start of a contiguous array of any shape, and obey numba's bounds checks.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 64


class Vector(types.Type):
    def __init__(self, bits: int, count: int) -> None:
        self.bits, self.count = bits, count
        super().__init__(name=f"Vector{count}x{bits}")


def _llvm(bits: int, count: int) -> Any:
    return ir.VectorType(ir.IntType(bits), count)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, _llvm(vector.bits, vector.count))


def address(context: Any, builder: Any, signature: Any, args: Any, count: int) -> Any:
    """Of `count` elements, in an intrinsic whose first two arguments are an array and an offset."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    offset = context.cast(builder, args[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        for index in (offset, builder.add(offset, offset.type(count - 1))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    kind = ir.VectorType(context.get_data_type(signature.args[0].dtype), count)
    return builder.bitcast(builder.gep(array.data, [offset]), kind.as_pointer())


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    suffix = f"v{args[0].type.count}i{args[0].type.element.width}"
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}"), args)


def splat(builder: Any, scalar: Any, kind: Any) -> Any:
    first = builder.insert_element(kind(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _llvm(32, kind.count)(None))


def _loader(count: int) -> Any:
    @intrinsic
    def load(_: Any, array: Any, offset: Any) -> Any:
        vector = Vector(array.dtype.bitwidth, count)

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(address(context, builder, signature, args, vector.count), align=1)

        return (vector(array, offset), generate) if array.layout == "C" else None

    return load


def _operation(result: Callable[[Vector], Any], emit: Callable[..., Any]) -> Any:
    """An operation on a vector and a second operand, which is a like vector or an integer for every lane."""

    @intrinsic
    def operation(_: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            if isinstance(b, Vector):
                return emit(builder, *args)
            scalar = builder.trunc(context.cast(builder, args[1], b, types.int64), args[0].type.element)
            return emit(builder, args[0], splat(builder, scalar, args[0].type))

        return result(a)(a, b), generate

    return operation


def _lanewise(name: str) -> Any:
    return _operation(lambda a: a, lambda builder, a, b: _call(builder, name, a.type, a, b))


def _at_least(builder: Any, a: Any, b: Any) -> Any:
    return builder.bitcast(builder.icmp_signed(">=", a, b), ir.IntType(LANES))


def _scaled(builder: Any, a: Any, factor: Any) -> Any:
    count, wide = a.type.count, _llvm(32, a.type.count)
    product = builder.mul(builder.sext(builder.shl(a, a.type([2] * count)), wide), builder.sext(factor, wide))
    doubled = builder.trunc(builder.ashr(product, wide([16] * count)), a.type)
    rounded = builder.ashr(builder.add(doubled, a.type([1] * count)), a.type([1] * count))
    rounded = _call(builder, "smin", a.type, rounded, a.type([127] * count))
    rounded = _call(builder, "smax", a.type, rounded, a.type([-128] * count))
    return builder.trunc(rounded, _llvm(8, count))


def _times(builder: Any, a: Any, b: Any) -> Any:
    wide = _llvm(32, a.type.count)
    product = builder.mul(builder.sext(a, wide), builder.sext(b, wide))
    return builder.trunc(builder.ashr(product, wide([16] * a.type.count)), a.type)


def _mean(builder: Any, a: Any, b: Any) -> Any:
    # Processors have an instruction for the mean of unsigned bytes, rounded upwards.
    count, wide = a.type.count, _llvm(16, a.type.count)
    sign, one = a.type([-128] * count), wide([1] * count)
    total = builder.add(*(builder.zext(builder.xor(each, sign), wide) for each in (a, b)))
    upwards = builder.xor(builder.trunc(builder.lshr(builder.add(total, one), one), a.type), sign)
    return builder.and_(upwards, builder.not_(builder.and_(builder.xor(a, b), a.type([1] * count))))


def _zero_unless(builder: Any, a: Any, kept: Any) -> Any:
    return builder.select(kept, a, a.type(None))


load = _loader(LANES)
load32 = _loader(32)
load16 = _loader(16)
add = _lanewise("sadd.sat")
subtract = _lanewise("ssub.sat")
larger = _lanewise("smax")
smaller = _lanewise("smin")
#: Of 8-bit lanes. Halves go to the even number, so that sums of many have no bias.
mean = _operation(lambda a: a, _mean)
#: a x b / 65536, rounded down, in 16-bit lanes.
times = _operation(lambda a: a, _times)
shifted_left = _operation(lambda a: a, lambda builder, a, b: builder.shl(a, b))
#: 16-bit lanes that fit 8 bits once they are shifted right.
narrowed = _operation(
    lambda a: Vector(8, a.count), lambda builder, a, b: builder.trunc(builder.ashr(a, b), _llvm(8, a.type.count))
)
#: a where it exceeds b, and else 0.
if_above = _operation(lambda a: a, lambda builder, a, b: _zero_unless(builder, a, builder.icmp_signed(">", a, b)))
#: a where b is 0, and else 0.
unless = _operation(
    lambda a: a, lambda builder, a, b: _zero_unless(builder, a, builder.icmp_signed("==", b, b.type(None)))
)
#: A vector like the first operand, with the second in every lane.
filled = _operation(lambda a: a, lambda builder, a, b: b)
#: A bit for each of 64 lanes, set where a >= b.
at_least = _operation(lambda a: types.int64, _at_least)
#: 16-bit lanes within +-8191, times factor / SCALE_ONE, rounded and saturated to 8 bits.
scaled = _operation(lambda a: Vector(8, a.count), _scaled)
SCALE_ONE = 32768


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], address(context, builder, signature, args, vector.count), align=1)

    fits = array.layout == "C" and array.dtype.bitwidth == vector.bits
    return (types.none(array, offset, vector), generate) if fits else None


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Asks for a cache line ahead of its use. An offset beyond the array is harmless."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(array)(context, builder, args[0]).data
        address, word = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(3), word(1)])  # to read, keep close, data

    return types.none(array, types.int64), generate


@intrinsic
def widened(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sext(args[0], _llvm(16, vector.count))

    return Vector(16, vector.count)(vector), generate


@intrinsic
def peak(_: Any, vector: Any) -> Any:
    """The largest lane's value."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sext(_call(builder, "vector.reduce.smax", ir.IntType(vector.bits), args[0]), ir.IntType(64))

    return types.int64(vector), generate


@intrinsic
def first_lane(_: Any, bits: Any) -> Any:
    """The lowest lane that `at_least` marked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate


@intrinsic
def transpose_square(_: Any, source: Any, offset: Any, out: Any, out_offset: Any) -> Any:
    """16 x 16 pixels, from one image of bytes to another. The offsets are those of their first corners."""

    def rows_of(context: Any, builder: Any, kind: Any, image: Any, first: Any) -> list[Any]:
        width = builder.extract_value(context.make_array(kind)(context, builder, image).shape, 1)
        offsets = (builder.add(first, builder.mul(width, width.type(row))) for row in range(16))
        return [address(context, builder, types.none(kind, types.intp), (image, each), 16) for each in offsets]

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        rows = [builder.load(row, align=1) for row in rows_of(context, builder, source, *args[:2])]
        halves = [_llvm(32, 16)([half + lane // 2 + lane % 2 * 16 for lane in range(16)]) for half in (0, 8)]
        for _ in range(4):  # each perfect shuffle turns the bits of a pixel's index by one
            rows = [builder.shuffle_vector(rows[row], rows[row + 8], half) for row in range(8) for half in halves]
        for row, target in zip(rows, rows_of(context, builder, out, *args[2:]), strict=True):
            builder.store(row, target, align=1)

    return types.none(source, types.intp, out, types.intp), generate
