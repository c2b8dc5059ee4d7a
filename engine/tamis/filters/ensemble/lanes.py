"""Eight numbers held in one register, for numba, whose own vectoriser cannot keep sums in registers across a loop."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 8
_intrinsic: Any = intrinsic  # callers leave out the first argument, which a type checker cannot know
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    pass


_lanes = _LanesType("lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    table = context.make_array(signature.args[0])(context, builder, arguments[0])
    row = context.cast(builder, arguments[1], signature.args[1], types.int64)
    return builder.bitcast(builder.gep(table.data, [builder.mul(row, row.type(LANES))]), _VECTOR.as_pointer())


@_intrinsic
def load(typing: Any, table: Any, row: Any) -> Any:
    """A row of a contiguous float64 table that is `LANES` wide."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), typ=_VECTOR, align=8)

    return _lanes(table, row), emit


@_intrinsic
def store(typing: Any, table: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.none(table, row, value), emit


@_intrinsic
def multiply_add(typing: Any, factor: Any, other: Any, addend: Any) -> Any:
    """`factor * other + addend`, where a float stands for itself in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def widened(value: Any) -> Any:
            if value.type == _VECTOR:
                return value
            first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
        return builder.call(function, [widened(each) for each in arguments])

    return _lanes(factor, other, addend), emit
