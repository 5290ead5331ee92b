"""What QuTiP's data-layer operations do with the "braid" type.

Each function works in the frame where it can, and hands an explicit matrix back to
QuTiP otherwise. Operations that are not here convert to CSR on their own.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import qutip
from qutip.core import data as _data
from qutip.core.data import CSR, Data, Dense, Dia

from .. import _checks, _limits
from .._kernels.arrays import Array
from .._kernels.frame.diagonals import Constant
from .._kernels.frame.operator import FrameOperator
from .._kernels.frame.spectrum import eigensystem
from .data import Braid, as_array, as_scipy, csr, dense, from_explicit, to_csr, to_dense

# No operation on other types may ever be routed through ours.
_WEIGHT_IN = 100
# Over 1, so that a specialisation below beats converting, whatever type is asked for.
_WEIGHT_TO_CSR = 1.5
_WEIGHT_TO_DENSE = 2.4


def _explicit(matrix: Braid) -> Data:
    return matrix.explicit or to_csr(matrix)


def _for_dense_routine(matrix: Braid, what: str) -> Dense:
    instead = "Operators that mix an open chain with the shift have no shortcut."
    _limits.require_dense(matrix.shape, what, instead, copies=6)
    return to_dense(matrix)


def _is_scalar(frame: FrameOperator) -> bool:
    return frame.is_diagonal and isinstance(frame.term(0), Constant)


def _aligned(left: Braid, right: Braid) -> tuple[FrameOperator, FrameOperator] | None:
    """Return both operators on the same sites, if they have that form."""
    a, b = left.frame, right.frame
    if a is None or b is None or a.dimension != b.dimension:
        return None
    if a.N == b.N:
        return a, b
    # QuTiP asks for an identity by dimension alone, so it takes the other's sites.
    if _is_scalar(a) and (b.length > 1 or not _is_scalar(b)):
        return b.scalar(a.element(0, 0)), b
    return (a, a.scalar(b.element(0, 0))) if _is_scalar(b) else None


def _tolerance(value: float, name: str) -> float:
    return qutip.settings.core[name] if value < 0 else value


def identity(dimension: int, scale: complex = 1) -> Braid:
    return Braid(FrameOperator.of(Constant(int(dimension), 1, scale)))


def zeros(rows: int, cols: int) -> Braid:
    return identity(rows, 0) if rows == cols else Braid(_data.zeros[CSR](rows, cols))


def add(left: Braid, right: Braid, /, scale: complex = 1) -> Data:
    if pair := _aligned(left, right):
        return Braid(pair[0] + pair[1] * scale)
    return Braid(_data.add(_explicit(left), _explicit(right), scale))


def add_sparse(left: Data, right: Data, /, scale: complex = 1) -> CSR:
    """Add a sparse matrix, on either side, with SciPy: twice as fast as with QuTiP."""
    a, b = as_scipy(left), as_scipy(right)
    _limits.require_sparse(a.nnz + b.nnz, "The sum", "Use fewer sites.", copies=1.5)
    return csr(a + b if scale == 1 else a + scale * b)


def sub_sparse(left: Data, right: Data, /) -> CSR:
    return add_sparse(left, right, -1)


def sub(left: Braid, right: Braid, /) -> Data:
    return add(left, right, -1)


def mul(matrix: Braid, /, value: complex) -> Data:
    if matrix.frame is None:
        return Braid(_data.mul(matrix.explicit, value))
    return Braid(matrix.frame * _checks.number(complex(value), "The factor"))


def _sparse_product(left: Data, right: Data, scale: complex) -> CSR:
    a, b = _data.to(CSR, left), _data.to(CSR, right)
    rows = np.diff(b.as_scipy().indptr)
    entries = min(a.as_scipy().nnz * int(rows.max()), a.shape[0] * b.shape[1])
    instead = "Apply the factors to a state one at a time."
    _limits.require_sparse(entries, "The product", instead)
    return _data.matmul(a, b, scale)


def matmul(left: Braid, right: Braid, /, scale: complex = 1) -> Data:
    if pair := _aligned(left, right):
        return Braid((pair[0] @ pair[1]) * scale)
    if left.explicit is not None or right.explicit is not None:
        return Braid(
            _data.matmul(left.explicit or left, right.explicit or right, scale)
        )
    return Braid(_sparse_product(left, right, scale))


def _apply(frame: FrameOperator, rows: Array, scale: complex) -> Array:
    if rows.shape[1] != frame.dimension:
        raise ValueError(
            f"incompatible dimensions {frame.dimension} and {rows.shape[1]}"
        )
    copies = min(len(frame.terms), 2) + (not rows.flags.c_contiguous)
    _limits.require_dense(rows.shape, "The product", "Use fewer sites.", copies)
    result = frame.apply(np.ascontiguousarray(rows))
    if scale != 1:
        result *= scale
    return result


def matmul_dense(left: Braid, right: Dense, /, scale: complex = 1) -> Dense:
    if left.small is not None:
        return _data.matmul_csr_dense_dense(left.small, right, scale)
    if left.frame is None:
        return _data.matmul(left.explicit, right, scale, dtype=Dense)
    return dense(_apply(left.frame, right.as_ndarray().T, scale).T)


def dense_matmul(left: Dense, right: Braid, /, scale: complex = 1) -> Dense:
    if right.frame is None:
        return _data.matmul(left, right.explicit, scale, dtype=Dense)
    return dense(_apply(right.frame.transpose(), left.as_ndarray(), scale))


def matmul_sparse(left: Braid, right: Data, /, scale: complex = 1) -> Data:
    if right.shape[1] == 1:
        return matmul_dense(left, dense(as_array(right)), scale)
    return _sparse_product(left, right, scale)


def sparse_matmul(left: Data, right: Braid, /, scale: complex = 1) -> Data:
    if left.shape[0] == 1:
        return dense_matmul(dense(as_array(left)), right, scale)
    return _sparse_product(left, right, scale)


def expect(op: Braid, state: Data, /) -> complex:
    if op.frame is None or op.small is not None:
        return _data.expect(op.explicit or op.small, state)
    if state.shape == (op.shape[0], 1):
        return op.frame.expect(as_array(state).ravel())
    return _data.trace(_data.matmul(op, state))


def isequal(a: Braid, b: Braid, /, atol: float = -1, rtol: float = -1) -> bool:
    if pair := _aligned(a, b):
        return pair[0].is_close(
            pair[1], _tolerance(atol, "atol"), _tolerance(rtol, "rtol")
        )
    return _data.isequal(_explicit(a), _explicit(b), atol, rtol)


def _iszero(frame: FrameOperator, tol: float = -1) -> bool:
    return frame.is_close(frame.scalar(0.0), _tolerance(tol, "atol"), 0)


def _isherm(frame: FrameOperator, tol: float = -1) -> bool:
    if tol < 0:
        # By an absolute tolerance alone, every small T would lose its imaginary parts.
        size = max((np.abs(d.run(0)).max() for d in frame.terms.values()), default=0)
        tol = _tolerance(tol, "atol") * min(size, 1)
    # The entries in the frame are eigenvalues, with rounding in proportion to them.
    return frame.is_close(frame.conj().transpose(), tol, 1e-14)


def expm(matrix: Braid, /) -> Data:
    if matrix.frame is not None and matrix.frame.is_solved:
        return Braid(matrix.frame.exp())
    return _data.expm(_for_dense_routine(matrix, "The matrix exponential"))


def inv(matrix: Braid, /) -> Data:
    frame = matrix.frame
    if frame is not None and (frame.is_solved or len(frame.terms) == 1):
        return Braid(frame.inverse())
    return _data.inv(_for_dense_routine(matrix, "The inverse"))


def eigs(
    matrix: Braid,
    /,
    isherm: bool | None = None,
    vecs: bool = True,
    sort: str = "low",
    eigvals: int = 0,
) -> Any:
    frame = matrix.frame
    if frame is None or not frame.is_solved or frame.length == 1:
        explicit = _for_dense_routine(matrix, "The eigenvalue problem")
        return _data.eigs(explicit, isherm, vecs, sort, eigvals)
    if sort not in ("low", "high"):
        raise ValueError(f"sort must be 'low' or 'high', got {sort!r}.")
    if _checks.integer(eigvals, "eigvals", 0) > frame.dimension:
        raise ValueError(f"eigvals must be at most {frame.dimension}, got {eigvals}.")
    values, states = eigensystem(
        frame,
        int(eigvals) or frame.dimension,
        hermitian=_isherm(frame) if isherm is None else isherm,
        vectors=vecs,
        highest=sort == "high",
    )
    return values if states is None else (values, dense(states.T))


def _unary(name: str, in_frame: Callable[..., Any]) -> Callable[..., Any]:
    """Return the specialisation of an operation that every frame operator has."""

    def specialisation(matrix: Braid, /, *args: Any, **kwargs: Any) -> Any:
        if matrix.frame is None:
            result = getattr(_data, name)(matrix.explicit, *args, **kwargs)
        else:
            result = in_frame(matrix.frame, *args, **kwargs)
        return Braid(result) if isinstance(result, FrameOperator | Data) else result

    return specialisation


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
        "neg": [(Braid, Data, _unary("neg", lambda op: op * -1))],
        "conj": [(Braid, Data, _unary("conj", FrameOperator.conj))],
        "transpose": [(Braid, Data, _unary("transpose", FrameOperator.transpose))],
        "adjoint": [(Braid, Data, _unary("adjoint", lambda op: op.conj().transpose()))],
        "pow": [(Braid, Data, _unary("pow", lambda op, n: op ** int(n)))],
        "expm": [(Braid, Data, expm)],
        "inv": [(Braid, Data, inv)],
        "matmul": [
            (Braid, Braid, Data, matmul),
            (Braid, Dense, Dense, matmul_dense),
            (Dense, Braid, Dense, dense_matmul),
            *((Braid, sparse, Data, matmul_sparse) for sparse in (CSR, Dia)),
            *((sparse, Braid, Data, sparse_matmul) for sparse in (CSR, Dia)),
        ],
        "expect": [(Braid, state, expect) for state in (Dense, CSR, Dia)],
        "trace": [(Braid, _unary("trace", FrameOperator.trace))],
        "iszero": [(Braid, _unary("iszero", _iszero))],
        "isherm": [(Braid, _unary("isherm", _isherm))],
        "isequal": [(Braid, Braid, isequal)],
        "eigs": [(Braid, eigs)],
    }
    for name, specialisations in table.items():
        # Dispatchers come and go between versions of QuTiP.
        dispatcher = getattr(_data, name, None)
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
