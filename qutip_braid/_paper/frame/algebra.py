"""Arithmetic on diagonals, which keeps each result in its most compact form."""

import cmath
import math

import numpy as np

from ..._engine.base.arrays import Array, cancelling_sum
from ..._engine.base.overflow import check_exponent
from .diagonals import BondProduct, BondSum, Constant, Diagonal, Formula


def _constant(like: Diagonal, value: complex) -> Constant:
    return Constant(like.N, like.length, value)


def _is_flat(tables: Array) -> bool:
    """Return whether each table has one value. Two entries usually settle that."""
    return tables[0, 0, 0] == tables[0, 0, -1] and (tables == tables[:, :1, :1]).all()


def bond_sum(tables: Array) -> Diagonal:
    """Return Σ_k tables[k][w_k, w_{k+1}]."""
    result = BondSum(tables)
    if _is_flat(tables):
        return _constant(result, tables[:, 0, 0].sum())
    return result


def _bond_product(tables: Array, scale: complex) -> Diagonal:
    """Return scale · exp Σ_k tables[k][w_k, w_{k+1}]."""
    if scale == 0:
        return Constant(tables.shape[1], len(tables), 0.0)
    # The modulus goes into the tables, so that (T / λ)**n overflows only if it must.
    tables = tables + math.log(abs(scale)) / len(tables)
    result = BondProduct(tables, scale / abs(scale))
    if _is_flat(tables):
        return _constant(result, result.phase * cmath.exp(tables[:, 0, 0].sum()))
    return result


def is_zero(diagonal: Diagonal) -> bool:
    """Return whether the diagonal is zero on its face."""
    return isinstance(diagonal, Constant) and diagonal.value == 0


def is_same(a: Diagonal, b: Diagonal) -> bool:
    """Return whether two diagonals are equal on their face."""

    def equal(x: object, y: object) -> bool:
        if isinstance(x, tuple) and isinstance(y, tuple):
            return len(x) == len(y) and all(map(equal, x, y))
        return bool(np.all(x == y))

    return a is b or equal(a.plain(), b.plain())


@np.errstate(over="ignore", invalid="ignore")
def add(a: Diagonal, b: Diagonal) -> Diagonal:
    """Return a + b."""
    if isinstance(a, Constant):
        a, b = b, a
    match a, b:
        case _, Constant(value=0):
            return a
        case Constant(value=x), Constant(value=y):
            return _constant(a, complex(cancelling_sum(x, y)))
        case BondSum(tables=x), Constant(value=y):
            return bond_sum(cancelling_sum(x, y / a.length))
        case BondSum(tables=x), BondSum(tables=y):
            return bond_sum(cancelling_sum(x, y))
        case BondProduct(tables=x, phase=p), BondProduct(tables=y, phase=q) if (
            np.array_equal(x, y)
        ):
            return _bond_product(x, complex(cancelling_sum(p, q)))
    return Formula("add", a, b)


@np.errstate(over="ignore", invalid="ignore")
def multiply(a: Diagonal, b: Diagonal) -> Diagonal:
    """Return a · b."""
    if isinstance(a, Constant):
        a, b = b, a
    match a, b:
        case _, Constant(value=0):
            return b
        case _, Constant(value=1):
            return a
        case Constant(value=x), Constant(value=y):
            return _constant(a, x * y)
        case BondSum(tables=x), Constant(value=y):
            return bond_sum(x * y)
        case BondProduct(tables=x, phase=p), Constant(value=y):
            return _bond_product(x, p * y)
        case BondProduct(tables=x, phase=p), BondProduct(tables=y, phase=q):
            return _bond_product(x + y, p * q)
    return Formula("multiply", a, b)


def exp(a: Diagonal) -> Diagonal:
    """Return exp(a)."""
    if isinstance(a, BondSum):
        return BondProduct(a.tables)
    if isinstance(a, Constant):
        check_exponent(a.value.real)
        return _constant(a, cmath.exp(a.value))
    largest = max(a.run(index).real.max() for index in range(a.runs))
    check_exponent(largest)
    return Formula("exp", a)


def require_invertible(smallest: float, largest: float) -> None:
    """Refuse an operator with these extreme moduli of eigenvalues, if singular."""
    if smallest <= 8 * np.finfo(float).eps * largest:
        raise np.linalg.LinAlgError(
            "The operator is singular to working precision: the moduli of its "
            f"eigenvalues run from {smallest:.3g} to {largest:.3g}."
        )


def reciprocal(a: Diagonal) -> Diagonal:
    """Return 1 / a."""
    if isinstance(a, BondProduct):
        return BondProduct(-a.tables, a.phase.conjugate())
    if isinstance(a, Constant):
        require_invertible(abs(a.value), abs(a.value))
        return _constant(a, 1 / a.value)
    moduli = (np.abs(a.run(index)) for index in range(a.runs))
    extremes = np.array([(run.min(), run.max()) for run in moduli])
    require_invertible(extremes.min(), extremes.max())
    return Formula("reciprocal", a)


def mapped(a: Diagonal, name: str) -> Diagonal | None:
    """Return the "sqrt" or "log" of a diagonal, where tables can hold it."""
    if isinstance(a, Constant) and (a.value or name == "sqrt"):
        return _constant(a, getattr(cmath, name)(a.value + 0j))
    if isinstance(a, BondProduct) and a.phase == 1 and np.isrealobj(a.tables):
        return BondProduct(a.tables / 2) if name == "sqrt" else bond_sum(a.tables)
    return None
