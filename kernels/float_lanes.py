"""Vectors of 16 floats for numba kernels, with Python's arithmetic and `min`, `max` and `math.sqrt`.

The compiler vectorises only short loops over a few arrays by itself. With these, all that is done to a pixel stays in
registers. A number stands for a vector that has it in every lane. Offsets are as in `kernels.lanes`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from kernels.decorators import inlined
from kernels.lanes import address, splat

FLOATS = 16
_FLOATS, _WORDS = ir.VectorType(ir.FloatType(), FLOATS), ir.VectorType(ir.IntType(32), FLOATS)
_BITS = ir.IntType(FLOATS)


class _Floats(types.Type):
    pass


_VECTOR = _Floats(name="Floats")


@register_model(_Floats)
class _FloatsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Floats) -> None:
        super().__init__(manager, vector, _FLOATS)


def _vectors(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    return [
        value if kind == _VECTOR else splat(builder, context.cast(builder, value, kind, types.float32), _FLOATS)
        for kind, value in zip(kinds, values, strict=True)
    ]


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{FLOATS}f32")
    return builder.call(function, args, fastmath=("fast",))


def _define(function: Any, emit: Callable[..., Any]) -> None:
    @type_callable(function)
    def typer(_: Any) -> Any:
        return lambda a, b: _VECTOR if _VECTOR in (a, b) else None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *_vectors(context, builder, signature.args, args))

    for kinds in ((_Floats, _Floats), (_Floats, types.Number), (types.Number, _Floats)):
        lower_builtin(function, *kinds)(generate)


_define(operator.add, lambda builder, a, b: builder.fadd(a, b))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b))
_define(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_define(min, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define(max, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
type_callable(math.sqrt)(lambda _: lambda a: _VECTOR if a == _VECTOR else None)
lower_builtin(math.sqrt, _Floats)(lambda context, builder, signature, args: _call(builder, "sqrt", _FLOATS, *args))


@intrinsic
def above(_: Any, value: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where value > limit."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b, *choices = _vectors(context, builder, signature.args, args)
        return builder.select(builder.fcmp_ordered(">", a, b), *choices)

    return _VECTOR(value, limit, then, otherwise), generate


@intrinsic
def any_above(_: Any, value: Any, limit: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", *_vectors(context, builder, signature.args, args)), _BITS)
        return builder.icmp_unsigned("!=", bits, _BITS(0))

    return types.boolean(value, limit), generate


@intrinsic
def zeros(_: Any) -> Any:
    return _VECTOR(), lambda *_: _FLOATS(None)


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, "vector.reduce.fadd", ir.FloatType(), ir.FloatType()(0), *args)

    return types.float32(vector), generate


@intrinsic
def take(_: Any, array: Any, offset: Any) -> Any:
    """From an array of floats, or of integers of 8 or 16 bits."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        stored = builder.load(address(context, builder, signature, args, FLOATS), align=1)
        if array.dtype == types.float32:
            return stored
        return builder.sitofp((builder.sext if array.dtype.signed else builder.zext)(stored, _WORDS), _FLOATS)

    return (_VECTOR(array, offset), generate) if array.layout == "C" else None


@intrinsic
def put(_: Any, array: Any, offset: Any, vector: Any, skipped: Any) -> Any:
    """Leaves the first `skipped` elements as they are. For integers, it rounds and saturates."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target, value = address(context, builder, signature, args, FLOATS), args[2]
        if array.dtype != types.float32:
            value = builder.fptosi(_call(builder, "rint", _FLOATS, value), _WORDS)
            for order, bound in (("<", array.dtype.maxval), (">", array.dtype.minval)):
                bounds = _WORDS([bound] * FLOATS)
                value = builder.select(builder.icmp_signed(order, value, bounds), value, bounds)
            value = builder.trunc(value, target.type.pointee)
        count = context.cast(builder, args[3], skipped, types.int32)
        with builder.if_else(builder.icmp_signed("==", count, count.type(0)), likely=True) as (whole, partly):
            with whole:
                builder.store(value, target, align=1)
            with partly:
                kept = builder.icmp_signed("<", _WORDS(list(range(FLOATS))), splat(builder, count, _WORDS))
                builder.store(builder.select(kept, builder.load(target, align=1), value), target, align=1)

    return (types.none(array, offset, vector, skipped), generate) if array.layout == "C" else None


@inlined
def within_row(left: int, width: int) -> tuple[int, int]:
    """A row's last vector overlaps the one before it. Returns its column, and the lanes that it has to skip."""
    column = min(left, width - FLOATS)
    return column, left - column
