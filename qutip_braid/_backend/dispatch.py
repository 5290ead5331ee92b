"""What QuTiP's data-layer operations do with the "braid" type.

Each asks the operator's form. Operations that are not here convert to CSR.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from qutip.core import data as _data
from qutip.core.data import CSR, Data, Dense, Dia

from .. import _limits
from .._kernels.arrays import Array
from .convert import as_array, as_scipy, csr, dense
from .data import Braid, form_of
from .eigen import read_count
from .forms.base import Explicit, Form, sparse_product
from .forms.frame import Frame

# No operation on other types may ever be routed through ours.
_WEIGHT_IN = 100
# Over 1, so that a specialisation below beats converting, whatever type is asked for.
_WEIGHT_TO_CSR = 1.5
_WEIGHT_TO_DENSE = 2.4
_NORMS = "trace", "frobenius", "max", "one"


def from_explicit(matrix: Data) -> Braid:
    return Braid(Explicit(matrix.copy()))


def to_csr(matrix: Braid) -> CSR:
    return matrix.form.csr()


def to_dense(matrix: Braid) -> Dense:
    return matrix.form.dense()


def identity(dimension: int, scale: complex = 1) -> Braid:
    return Braid(Frame.identity(dimension, scale))


def zeros(rows: int, cols: int) -> Braid:
    if rows == cols:
        return identity(rows, 0)
    return Braid(Explicit(_data.zeros[CSR](rows, cols)))


def mul(matrix: Braid, /, value: complex) -> Braid:
    return Braid(matrix.form.scaled(complex(value)))


def neg(matrix: Braid, /) -> Braid:
    return mul(matrix, -1)


def add(left: Braid, right: Braid, /, scale: complex = 1) -> Braid:
    return Braid(left.form + (right if scale == 1 else mul(right, scale)).form)


def sub(left: Braid, right: Braid, /) -> Braid:
    return add(left, right, -1)


def add_sparse(left: Data, right: Data, /, scale: complex = 1) -> CSR:
    """Add a sparse matrix, on either side, with SciPy: twice as fast as with QuTiP."""
    a, b = as_scipy(left), as_scipy(right)
    _limits.require_sparse(a.nnz + b.nnz, "The sum", "Use fewer sites.", copies=1.5)
    return csr(a + b if scale == 1 else a + scale * b)


def sub_sparse(left: Data, right: Data, /) -> CSR:
    return add_sparse(left, right, -1)


def matmul(left: Braid, right: Braid, /, scale: complex = 1) -> Braid:
    product = Braid(left.form @ right.form)
    return product if scale == 1 else mul(product, scale)


def _scaled(product: Array, scale: complex) -> Dense:
    if scale != 1:
        product *= scale
    return dense(product)


def matmul_dense(left: Braid, right: Dense, /, scale: complex = 1) -> Dense:
    if left.form.small is not None:
        return _data.matmul_csr_dense_dense(left.form.small, right, scale)
    return _scaled(left.form.product(right.as_ndarray().T).T, scale)


def dense_matmul(left: Dense, right: Braid, /, scale: complex = 1) -> Dense:
    return _scaled(right.form.transpose().product(left.as_ndarray()), scale)


def matmul_sparse(left: Braid, right: Data, /, scale: complex = 1) -> Data:
    if right.shape[1] == 1:
        return matmul_dense(left, dense(as_array(right)), scale)
    return sparse_product(left, right, scale)


def sparse_matmul(left: Data, right: Braid, /, scale: complex = 1) -> Data:
    if left.shape[0] == 1:
        return dense_matmul(dense(as_array(left)), right, scale)
    return sparse_product(left, right, scale)


def expect(op: Braid, state: Data, /) -> complex:
    if op.form.small is not None:
        return _data.expect(op.form.small, state)
    if state.shape == (op.shape[0], 1):
        return op.form.expect(as_array(state).ravel())
    if isinstance(state, Dense):
        return _data.trace(matmul_dense(op, state))
    return expect_in(state, op)


def expect_in(op: Data, state: Braid, /) -> complex:
    """Return the expectation in a state of our type, such as a Gibbs state."""
    if isinstance(state.form, Explicit):
        return _data.expect(op, state.form.data)
    if op.shape != state.shape:
        raise ValueError(f"incorrect input shapes {op.shape} and {state.shape}")
    return state.form.mean(form_of(op))


def isequal(a: Braid, b: Braid, /, atol: float = -1, rtol: float = -1) -> bool:
    return a.form.is_close(b.form, atol, rtol)


def eigs(
    matrix: Braid,
    /,
    isherm: bool | None = None,
    vecs: bool = True,
    sort: str = "low",
    eigvals: int = 0,
) -> Any:
    if matrix.shape[0] != matrix.shape[1]:
        raise TypeError("Can only diagonalize square matrices")
    count = read_count(matrix.shape[0], sort, eigvals)
    values, states = matrix.form.eigs(isherm, vecs, sort == "high", count)
    return values if states is None else (values, dense(np.asfortranarray(states)))


def power(matrix: Braid, /, n: int) -> Braid:
    return Braid(matrix.form.power(n))


def _asking(method: str, *first: Any) -> Callable[..., Any]:
    """Return the specialisation that calls a method of the form."""

    def specialisation(matrix: Braid, /, *args: Any, **kwargs: Any) -> Any:
        result = getattr(matrix.form, method)(*first, *args, **kwargs)
        return Braid(result) if isinstance(result, Form) else result

    return specialisation


def _norm(kind: str) -> Callable[..., float]:
    # The keywords are for QuTiP's iterative trace norm, and ours is exact.
    return lambda matrix, /, **_: matrix.form.norm(kind)


def identity_like(matrix: Braid, /) -> Braid:
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError("Can't create an identity matrix like a non square matrix.")
    return identity(matrix.shape[0])


def extract(matrix: Braid, /, format: str | None = None, copy: bool = True) -> Any:
    return _data.extract(
        to_dense(matrix) if format == "ndarray" else to_csr(matrix), format
    )


def register() -> None:
    """Add the type and its operations to QuTiP's data layer."""
    mixed = [(Braid, CSR), (Braid, Dia), (CSR, Braid), (Dia, Braid)]
    table: dict[str, list[tuple[Any, ...]]] = {
        "identity": [(Braid, identity)],
        "zeros": [(Braid, zeros)],
        "add": [(Braid, Braid, Data, add), *((*p, CSR, add_sparse) for p in mixed)],
        "sub": [(Braid, Braid, Data, sub), *((*p, CSR, sub_sparse) for p in mixed)],
        "mul": [(Braid, Data, mul)],
        "imul": [(Braid, Data, mul)],
        "neg": [(Braid, Data, neg)],
        "conj": [(Braid, Data, Braid.conj)],
        "transpose": [(Braid, Data, Braid.transpose)],
        "adjoint": [(Braid, Data, Braid.adjoint)],
        "pow": [(Braid, Data, power)],
        "expm": [(Braid, Data, _asking("exp"))],
        "inv": [(Braid, Data, _asking("inverse"))],
        "matmul": [
            (Braid, Braid, Data, matmul),
            (Braid, Dense, Dense, matmul_dense),
            (Dense, Braid, Dense, dense_matmul),
            *((Braid, sparse, Data, matmul_sparse) for sparse in (CSR, Dia)),
            *((sparse, Braid, Data, sparse_matmul) for sparse in (CSR, Dia)),
        ],
        "expect": [
            *((Braid, state, expect) for state in (Dense, CSR, Dia)),
            *((op, Braid, expect_in) for op in (Braid, Dense, CSR, Dia)),
        ],
        "sqrtm": [(Braid, Data, _asking("principal", "sqrt"))],
        "logm": [(Braid, Data, _asking("principal", "log"))],
        "ptrace": [(Braid, Data, _asking("ptrace"))],
        "extract": [(Braid, extract)],
        "identity_like": [(Braid, identity_like)],
        "zeros_like": [(Braid, lambda matrix, /: zeros(*matrix.shape))],
        **{f"norm.{kind}": [(Braid, _norm(kind))] for kind in _NORMS},
        "trace": [(Braid, Braid.trace)],
        "iszero": [(Braid, _asking("is_zero"))],
        "isherm": [(Braid, _asking("is_hermitian"))],
        "isequal": [(Braid, Braid, isequal)],
        "eigs": [(Braid, eigs)],
    }
    for name, specialisations in table.items():
        # Dispatchers come and go between versions of QuTiP.
        module, _, name = name.rpartition(".")
        dispatcher = getattr(getattr(_data, module, _data), name, None)
        if isinstance(dispatcher, _data.Dispatcher):
            dispatcher.add_specialisations(specialisations, _defer=True)
    # This rebuilds every lookup table, once.
    _data.to.add_conversions(
        [
            (Braid, CSR, from_explicit, _WEIGHT_IN),
            (Braid, Dense, from_explicit, _WEIGHT_IN),
            (CSR, Braid, to_csr, _WEIGHT_TO_CSR),
            (Dense, Braid, to_dense, _WEIGHT_TO_DENSE),
        ]
    )
    _data.to.register_aliases(["braid", "Braid"], Braid)
