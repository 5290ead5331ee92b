"""QuTiP's sparse arithmetic in any unit.

It drops entries below 1e-14, however small the rest are. So tiny operands are scaled up
by a power of 2 first, which costs no digits.
"""

import math
from collections.abc import Callable

import numpy as np
from qutip.core import data as _data
from qutip.core.data import CSR, Data, Dense, Dia

# Beside entries of this size, what QuTiP drops is near rounding.
_USUAL = 1 / 16


def unit_of(*matrices: Data, sparse_only: bool = True) -> float:
    """Return a power of 2 near the largest entry, if all entries are tiny; or 1."""
    kinds = (CSR, Dia) if sparse_only else (CSR, Dia, Dense)
    if not all(isinstance(matrix, kinds) for matrix in matrices):
        return 1.0
    entries = [
        (x.as_ndarray() if isinstance(x, Dense) else x.as_scipy().data).ravel("K")
        for x in matrices
    ]
    if any(len(each) and abs(each[0]) >= _USUAL for each in entries):
        return 1.0
    for count in 256, None:
        largest = max(np.abs(each[:count]).max(initial=0) for each in entries)
        if not largest < _USUAL:
            return 1.0
    return math.ldexp(1.0, max(math.frexp(largest)[1], -1000))


def _times(matrix: Data, factor: complex) -> Data:
    return matrix if factor == 1 else _data.mul(matrix, factor, dtype=type(matrix))


def isherm(matrix: Data, tol: float) -> bool:
    """Return QuTiP's `isherm`. That squares `tol`, which must not leave the floats."""
    is_extreme = 0 < tol < 1e-100 or 1e100 < tol < math.inf
    factor = math.ldexp(1.0, min(-math.frexp(tol)[1], 1000)) if is_extreme else 1
    return _data.isherm(_times(matrix, factor), tol * factor)


def in_any_unit(linear: Callable[[Data], Data], matrix: Data) -> Data:
    """Return ``linear(matrix)``, with QuTiP's tidy-up scaled to the entries."""
    unit = unit_of(matrix)
    return _times(linear(_times(matrix, 1 / unit)), unit)


def untidied(
    multiply: Callable[..., Data], left: Data, right: Data, scale: complex = 1
) -> Data:
    """Return the product of two matrices and a number, by one of QuTiP's functions."""
    a, b = unit_of(left), unit_of(right)
    product = multiply(_times(left, 1 / a), _times(right, 1 / b))
    return _times(product, a * b * scale)


def untidied_sum(left: Data, right: Data, scale: complex = 1) -> Data:
    """Return left + scale · right, for a scale of modulus 1."""
    unit = unit_of(left, right)
    return _times(
        _data.add(_times(left, 1 / unit), _times(right, 1 / unit), scale), unit
    )


def untidied_power(matrix: Data, exponent: int) -> Data:
    """Return a power, scaling at each step: a product on the way may be tiny."""
    if exponent < 2 or not isinstance(matrix, CSR | Dia):
        return _data.pow(matrix, exponent)
    half = untidied_power(matrix, exponent // 2)
    result = untidied(_data.matmul, half, half)
    return untidied(_data.matmul, result, matrix) if exponent % 2 else result
