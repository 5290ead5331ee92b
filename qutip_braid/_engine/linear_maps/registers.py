"""One amplitude of each of several vectors, as one value in vector registers.

This is what `sweeps.simd` is to a tile, at the width of one cache line. Arrays are of
floats, real and imaginary parts by turns, and no index is checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from .base import COLUMNS

FLOATS = 2 * COLUMNS
_VECTOR, _INT = ir.VectorType(ir.DoubleType(), FLOATS), ir.IntType(32)


class _Line(types.Type):
    def __init__(self) -> None:
        super().__init__("qutip_braid.Line")


@register_model(_Line)
class _LineModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LINE = _Line()


def _pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    floats = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(floats, _VECTOR.as_pointer()), [args[1]])


@intrinsic
def read(typing: Any, array: Any, number: Any) -> Any:
    """Return the line with this number."""

    def code(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(_pointer(context, builder, *call), align=8)

    return _LINE(array, types.intp), code


@intrinsic
def write(typing: Any, array: Any, number: Any, line: Any) -> Any:
    """Set the line with this number."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _pointer(context, builder, signature, args), 8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _LINE), code


@intrinsic
def filled(typing: Any, value: Any) -> Any:
    """Return a line whose floats all have this value."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        line = ir.Constant(_VECTOR, None)
        for place in range(FLOATS):
            line = builder.insert_element(line, args[0], _INT(place))
        return line

    return _LINE(types.float64), code


@intrinsic
def fused(typing: Any, total: Any, a: Any, b: Any) -> Any:
    """Return total + a · b, float by float."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        product = builder.fmul(args[1], args[2], flags=("contract",))
        return builder.fadd(args[0], product, flags=("contract",))

    return _LINE(_LINE, _LINE, _LINE), code


@intrinsic
def plus_i_times(typing: Any, a: Any, b: Any) -> Any:
    """Return a + i · b."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = ir.Constant(ir.VectorType(_INT, FLOATS), [k ^ 1 for k in range(FLOATS)])
        swapped = builder.shuffle_vector(args[1], args[1], pairs)
        signs = ir.Constant(_VECTOR, [-1.0, 1.0] * COLUMNS)
        return builder.fadd(args[0], builder.fmul(swapped, signs))

    return _LINE(_LINE, _LINE), code
