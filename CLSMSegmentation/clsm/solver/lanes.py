"""A numba type for the values of one chunk. LLVM's own vectoriser needs longer loops than a narrow band has.

Each operation is one vector instruction, which LLVM splits to fit the processor. Lanes mix with numbers in `+ - * /`.
A comparison gives an integer with one bit for each lane.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from .system import WIDTH

intrinsic: Callable[[Any], Any] = extending.intrinsic  # Callers omit the first argument.


class Lanes(types.Type):
    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@extending.register_model(Lanes)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), WIDTH))


def among(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, Lanes)), None)


def _spread(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    if isinstance(kind, Lanes):
        return value
    empty = ir.Constant(context.get_value_type(lanes), None)
    first = builder.insert_element(empty, context.cast(builder, value, kind, lanes.dtype), cgutils.int32_t(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(cgutils.int32_t, WIDTH), None))


def _binary(function: Any, emit: Callable[..., Any], result: Any = None) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, *pair, among(*signature.args)) for pair in pairs))

    extending.type_callable(function)(lambda context: lambda a, b: among(a, b) and (result or among(a, b)))
    for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        extending.lower_builtin(function, *kinds)(lower)


def _less(builder: Any, a: Any, b: Any) -> Any:
    return builder.zext(builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH)), ir.IntType(64))


for _name, _emit in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _binary(getattr(operator, _name), getattr(ir.IRBuilder, _emit))
_binary(operator.lt, _less, types.int64)
_binary(operator.gt, lambda builder, a, b: _less(builder, b, a), types.int64)


def _unary(name: str, result: Callable[[Lanes], Any] = lambda lanes: lanes) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(context.get_value_type(signature.return_type), [values[0].type])
        full_name = f"llvm.{name}.v{WIDTH}f{signature.args[0].dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), values)

    return intrinsic(lambda typing, lanes: (result(lanes)(lanes), emit))


sqrt, magnitude, largest = _unary("sqrt"), _unary("fabs"), _unary("vector.reduce.fmax", lambda lanes: lanes.dtype)


@intrinsic
def where(typing: Any, bits: Any, a: Any, b: Any) -> Any:
    """`a` in the lanes whose bit is set, else `b`. One of the two may be a number."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mask = builder.bitcast(builder.trunc(values[0], ir.IntType(WIDTH)), ir.VectorType(ir.IntType(1), WIDTH))
        pairs = zip(values[1:], (a, b), strict=True)
        return builder.select(mask, *(_spread(context, builder, *pair, among(a, b)) for pair in pairs))

    return among(a, b)(types.int64, a, b), emit


@intrinsic
def filled(typing: Any, like: Any, value: Any) -> Any:
    """`value` in every lane, in the precision of the array `like`."""
    lanes = Lanes(like.dtype)
    return lanes(like, value), lambda context, builder, _, values: _spread(context, builder, values[1], value, lanes)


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
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, values), align=1)
        return context.get_dummy_value()

    return types.none(array, types.int64, Lanes(array.dtype)), emit
