"""Several amplitudes as one value in vector registers, for the compiled kernels.

Numba's own vectoriser cannot keep sums in registers across a loop of unknown length.
LLVM splits a value into whatever registers the processor has. Arrays are of floats,
real and imaginary parts by turns, and no index is checked. An array may be given by its
address.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

_INT = ir.IntType(32)
_FUSE = ("contract",)


class _Row(types.Type):
    def __init__(self, floats: int) -> None:
        self.floats = floats
        super().__init__(f"qutip_braid.Row{floats}")


def _vector(row: _Row) -> Any:
    return ir.VectorType(ir.DoubleType(), row.floats)


@register_model(_Row)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Row) -> None:
        super().__init__(manager, kind, _vector(kind))


def _address(context: Any, builder: Any, signature: Any, args: Any, to: Any) -> Any:
    if isinstance(signature.args[0], types.Integer):
        floats = builder.inttoptr(args[0], ir.DoubleType().as_pointer())
    else:
        floats = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(floats, [args[1]]), to.as_pointer())


def _shuffled(builder: Any, row: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INT, len(order)), order)
    return builder.shuffle_vector(row, row, mask)


def of_width(amplitudes: int) -> tuple[Any, Any]:
    """Return `filled` and `load`, which make rows that hold `amplitudes` values."""
    row = _Row(2 * amplitudes)

    @intrinsic
    def filled(typing: Any, value: Any) -> Any:
        """Return a row whose floats all have this value."""

        def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            zeros = ir.Constant(_vector(row), None)
            first = builder.insert_element(zeros, args[0], _INT(0))
            return _shuffled(builder, first, [0] * row.floats)

        return row(types.float64), code

    @intrinsic
    def load(typing: Any, array: Any, index: Any) -> Any:
        """Return the row that starts at ``array[index]``."""

        def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            address = _address(context, builder, signature, args, _vector(row))
            return builder.load(address, align=8)

        return row(array, types.intp), code

    return filled, load


@intrinsic
def store(typing: Any, array: Any, index: Any, row: Any) -> Any:
    """Write a row from ``array[index]`` on."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args, _vector(row))
        builder.store(args[2], address, 8)
        return context.get_dummy_value()

    return types.none(array, types.intp, row), code


def prefetcher(lines: int, level: int) -> Any:
    """Return a function that starts to fetch cache `lines` into a `level` of cache.

    They begin at ``array[index]``, which need not exist.
    """

    @intrinsic
    def prefetch(typing: Any, array: Any, index: Any) -> Any:
        def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            start = _address(context, builder, signature, args, ir.IntType(8))
            kind = ir.FunctionType(ir.VoidType(), [start.type, _INT, _INT, _INT])
            name = "llvm.prefetch.p0"
            hint = cgutils.get_or_insert_function(builder.module, kind, name)
            for byte in range(0, 64 * lines, 64):
                line = builder.gep(start, [_INT(byte)])
                builder.call(hint, [line, _INT(0), _INT(4 - level), _INT(1)])
            return context.get_dummy_value()

        return types.none(array, types.intp), code

    return prefetch


@intrinsic
def fused(typing: Any, total: Any, a: Any, b: Any) -> Any:
    """Return total + a · b, float by float."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        product = builder.fmul(args[1], args[2], flags=_FUSE)
        return builder.fadd(args[0], product, flags=_FUSE)

    return total(total, total, total), code


@intrinsic
def times_i(typing: Any, row: Any) -> Any:
    """Return i · row."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        swapped = _shuffled(builder, args[0], [k ^ 1 for k in range(row.floats)])
        signs = ir.Constant(_vector(row), [-1.0, 1.0] * (row.floats // 2))
        return builder.fmul(swapped, signs)

    return row(row), code


def shuffle(order: list[int]) -> Any:
    """Return a function that joins two rows, and picks the floats in `order`."""

    @intrinsic
    def picked(typing: Any, a: Any, b: Any) -> Any:
        def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            mask = ir.Constant(ir.VectorType(_INT, len(order)), order)
            return builder.shuffle_vector(*args, mask)

        return _Row(len(order))(a, b), code

    return picked


@intrinsic
def as_complex(typing: Any, row: Any) -> Any:
    """Return the first amplitude of a row."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = [builder.extract_element(args[0], _INT(k)) for k in (0, 1)]
        return cgutils.make_anonymous_struct(builder, parts)

    return types.complex128(row), code
