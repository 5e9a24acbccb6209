"""A numba type for 16 neighbouring values, so that kernels use vector instructions on pieces as short as that.

LLVM's loop vectoriser needs long loops without dependences, which a red-black sweep over a narrow band does not have.
Here each operation is one LLVM vector instruction, which LLVM splits to fit the processor. Lanes mix with numbers
in `+ - * /`. A comparison gives an integer with one bit for each lane, which `where` takes.

numba's cache does not notice an edit to this file: delete `__pycache__` afterwards.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as _intrinsic
from numba.extending import lower_builtin, models, register_model, type_callable

from .system import WIDTH

_BITS = ir.IntType(WIDTH)
_MASK = ir.VectorType(ir.IntType(1), WIDTH)
_INT = ir.IntType(32)

intrinsic: Callable[[Callable[..., Any]], Any] = _intrinsic  # Callers omit the first argument.


class Lanes(types.Type):
    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), WIDTH))


def _shuffle(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT, len(order)), order))


def _spread(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    if isinstance(kind, Lanes):
        return value
    empty = ir.Constant(context.get_value_type(lanes), None)
    first = builder.insert_element(empty, context.cast(builder, value, kind, lanes.dtype), _INT(0))
    return _shuffle(builder, first, empty, [0] * WIDTH)


def _lanes_among(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, Lanes)), None)


def _binary(function: Any, emit: Callable[..., Any], result: Any = None) -> None:
    @type_callable(function)
    def infer(context: Any) -> Any:
        return lambda a, b: _lanes_among(a, b) and (result or _lanes_among(a, b))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _lanes_among(*signature.args)
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, value, kind, lanes) for value, kind in pairs))

    for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(function, *kinds)(lower)


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.zext(
        builder.bitcast(builder.fcmp_ordered(symbol, a, b), _BITS), ir.IntType(64)
    )


def minimum(a: Any, b: Any) -> Any:
    """The smaller value in each lane. For compiled code only."""


def maximum(a: Any, b: Any) -> Any:
    """The larger value in each lane. For compiled code only."""


_binary(operator.add, ir.IRBuilder.fadd)
_binary(operator.sub, ir.IRBuilder.fsub)
_binary(operator.mul, ir.IRBuilder.fmul)
_binary(operator.truediv, ir.IRBuilder.fdiv)
_binary(operator.lt, _comparison("<"), types.int64)
_binary(operator.gt, _comparison(">"), types.int64)
_binary(minimum, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_binary(maximum, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def _unary(name: str, lanes: Lanes) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = values[0].type
        full_name = f"llvm.{name}.v{WIDTH}f{lanes.dtype.bitwidth}"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), full_name), values
        )

    return lanes(lanes), emit


@intrinsic
def sqrt(typing: Any, lanes: Any) -> Any:
    return _unary("sqrt", lanes)


@intrinsic
def magnitude(typing: Any, lanes: Any) -> Any:
    return _unary("fabs", lanes)


@intrinsic
def where(typing: Any, bits: Any, a: Any, b: Any) -> Any:
    """`a` in the lanes whose bit is set, else `b`. One of the two may be a number."""
    lanes = _lanes_among(a, b)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(
            builder.bitcast(builder.trunc(values[0], _BITS), _MASK),
            _spread(context, builder, values[1], a, lanes),
            _spread(context, builder, values[2], b, lanes),
        )

    return lanes(types.int64, a, b), emit


@intrinsic
def full(typing: Any, like: Any, value: Any) -> Any:
    """`value` in every lane, in the precision of the array `like`."""
    lanes = Lanes(like.dtype)
    return lanes(like, value), lambda context, builder, _, values: _spread(context, builder, values[1], value, lanes)


@intrinsic
def lane(typing: Any, lanes: Any, index: Any) -> Any:
    return lanes.dtype(lanes, types.int64), lambda context, builder, _, values: builder.extract_element(*values)


def _rearrangement(order: list[int]) -> Any:
    def rearrange(typing: Any, a: Any, b: Any) -> Any:
        return a(a, b), lambda context, builder, _, values: _shuffle(builder, values[0], values[1], order)

    return intrinsic(rearrange)


# Each takes two sets of lanes as one row of twice the width.
evens = _rearrangement(list(range(0, 2 * WIDTH, 2)))
odds = _rearrangement(list(range(1, 2 * WIDTH, 2)))
interleave = _rearrangement([n // 2 + n % 2 * WIDTH for n in range(WIDTH)])


def _address(context: Any, builder: Any, array: Any, values: Any) -> Any:
    data = context.make_array(array)(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), context.get_value_type(Lanes(array.dtype)).as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """`array[index : index + WIDTH]` of a contiguous array. Bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, values), align=1)

    return Lanes(array.dtype)(array, types.int64), emit


@intrinsic
def load_some(typing: Any, array: Any, index: Any, bits: Any) -> Any:
    """Like `load`, but only the lanes whose bit is set are read. The others are 0."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values)
        zeros = ir.Constant(context.get_value_type(signature.return_type), None)
        kind = ir.FunctionType(zeros.type, [address.type, _INT, _MASK, zeros.type])
        name = f"llvm.masked.load.v{WIDTH}f{array.dtype.bitwidth}.p0"
        mask = builder.bitcast(builder.trunc(values[2], _BITS), _MASK)
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [address, _INT(1), mask, zeros])

    return Lanes(array.dtype)(array, types.int64, types.int64), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Set `array[index : index + WIDTH]` of a contiguous array. Bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, values), align=1)
        return context.get_dummy_value()

    return types.none(array, types.int64, Lanes(array.dtype)), emit
