"""The interface of a form, with the answer that an explicit matrix gives to each call.

A form overrides what it can do without a matrix, and calls ``super()`` for the rest.
It is the door to its kernel: it refuses what would not fit, and gives the advice.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import qutip
import scipy.sparse as sp
from qutip.core import data as _data
from qutip.core.data import CSR, Data, Dense

from ...base import limits
from ...base.arrays import Array
from ...base.caching import cached_property
from ...base.sites import Sites, with_fermions
from ...numerics.sweeps.circuit import Gate
from ..convert import as_array, as_scipy, dense, glance
from ..terms.operator import LocalSum
from .tiny import in_any_unit, isherm, unit_of, untidied, untidied_power, untidied_sum

NO_MATRIX = (
    'An operator of dtype="braid" needs no matrix for products with states, expect '
    "or evolve: use those, or fewer sites."
)
# Up to this number of entries, a CSR product beats the overhead of a sweep.
_SMALL = 60_000
# Up to this number of entries, the explicit matrix is kept for reuse.
MODEST = 600_000


def tolerance(value: float, name: str = "atol") -> float:
    """Return `value`, or QuTiP's setting if it is negative."""
    return qutip.settings.core[name] if value < 0 else value


def relative_tolerance(size: float) -> float:
    """Return QuTiP's `atol`, scaled down for tiny entries and up for huge ones."""
    return max(tolerance(-1) * min(size, 1), 1e-14 * size)


def sparse_product(left: Data, right: Data, scale: complex = 1) -> CSR:
    """Return a product as CSR, if it fits."""
    a, b = _data.to(CSR, left), _data.to(CSR, right)
    rows = np.diff(b.as_scipy().indptr)
    entries = min(a.as_scipy().nnz * int(rows.max()), a.shape[0] * b.shape[1])
    instead = "Apply the factors to a state one at a time."
    limits.require_sparse(entries, "The product", instead)
    return untidied(_data.matmul_csr, a, b, scale)


@functools.lru_cache(maxsize=8)
def _recent_matrix(form: "Form") -> Data:
    return form.build()


class Form(ABC):
    """An immutable matrix."""

    shape: tuple[int, int]
    #: About how many entries its CSR matrix has.
    entries: float = math.inf
    #: Whether `matrix` is held sparse.
    is_sparse = True
    #: What to add to the refusal of a Hamiltonian in this form that is not Hermitian.
    if_not_hermitian = ""
    #: Its sites, if it knows them.
    dims: Sites | None = None
    #: If it is a product of exponentials of local sums, those sums.
    generators: list[LocalSum] | None = None
    #: The logarithms of a lower and an upper bound on its singular values, if it has a
    #: plain inverse.
    log_gains: tuple[float, float] | None = None

    @abstractmethod
    def build(self) -> Data:
        """Return the explicit matrix, if it fits."""

    @abstractmethod
    def stored(self) -> tuple[Any, ...]:
        """Return the stored kind and its arguments. Their layout is permanent."""

    @abstractmethod
    def scaled(self, factor: complex) -> "Form":
        """Return a multiple."""

    @abstractmethod
    def conj(self) -> "Form":
        """Return the complex conjugate."""

    @abstractmethod
    def transpose(self) -> "Form":
        """Return the transpose."""

    @abstractmethod
    def apply(self, rows: Array) -> Array:
        """Return, in a new array, the product with each of the contiguous `rows`."""

    @cached_property
    def magnitude(self) -> float:
        """The size of the numbers that make up the matrix, which sets its rounding."""
        return float(np.abs(self.glance().data).max(initial=0))

    @property
    def true_size(self) -> float:
        """About its norm, for tolerances. `magnitude` may be a bound far above that."""
        return self.magnitude

    def require_finite(self, name: str = "The operator") -> None:
        """Refuse a matrix that holds NaN or inf."""
        if not np.isfinite(self.magnitude):
            raise ValueError(f"{name} must be finite, but it holds NaN or inf.")

    @property
    def is_modest(self) -> bool:
        """Whether the explicit matrix is cheap to keep, and slow to build again."""
        return self.entries <= MODEST

    @property
    def is_small(self) -> bool:
        """Whether a product is faster with the explicit matrix."""
        return self.entries <= _SMALL

    def matrix(self) -> Data:
        """Return the explicit matrix, which the caller must not change."""
        return _recent_matrix(self) if self.is_modest else self.build()

    def glance(self) -> sp.csr_array:
        """Return the explicit matrix for SciPy, read-only: it may be a user's."""
        return glance(self.matrix())

    def detached(self) -> "Form":
        """Return the form, once it shares no memory with a user's data."""
        return self

    def csr(self) -> CSR:
        """Return a CSR matrix that the caller may keep and change."""
        return self.matrix().copy() if self.is_modest else self.build()

    @cached_property
    def small(self) -> CSR | None:
        """A CSR matrix to multiply with, where that is the faster way."""
        return self.matrix() if self.is_small else None

    def dense(self, what: str = "The dense matrix", copies: int = 1) -> Dense:
        """Return a new dense matrix, if `copies` such matrices fit in memory."""
        instead = "Apply the operator to states instead, or use fewer sites."
        limits.require_dense(self.shape, what, instead, copies)
        return dense(self.matrix().to_array())

    def adjoint(self) -> "Form":
        return self.conj().transpose()

    def plus(self, other: "Form") -> "Form | None":
        """Return the sum, if this form knows how to make it without a matrix."""
        return None

    def times(self, other: "Form") -> "Form | None":
        """Return the product, if this form knows how to make it without a matrix."""
        return None

    def compare(self, other: "Form", atol: float, rtol: float) -> bool | None:
        """Return whether the two are close, if this form can tell without a matrix."""
        return None

    @property
    def scalar(self) -> complex | None:
        """The factor, if the form is plainly a multiple of the identity; or None."""
        return None

    @cached_property
    def local(self) -> LocalSum | None:
        """The terms, if the form is plainly a sum of few-site operators; or None."""
        return None

    @cached_property
    def gates(self) -> list[Gate] | None:
        """Its gates, if it is a product of commuting gates; or None."""
        return None

    def rebuilt(self) -> "Form | None":
        """Return its matrix with other rounding, or None if rounding is harmless."""
        return None

    def multiplied_out(self) -> "Form":
        """Return a product form as terms or a sparse matrix, if it can; else itself."""
        return self

    def __add__(self, other: "Form") -> "Form":
        if total := self.plus(other) or other.plus(self):
            return total
        return explicit(untidied_sum(self.matrix(), other.matrix()), self, other)

    def __matmul__(self, other: "Form") -> "Form":
        if known := self.times(other):
            return known
        for a, b in (self, other), (other, self):
            if a.scalar is not None and self.shape[1] == other.shape[0]:
                return b.scaled(a.scalar)
        if isinstance(self, Explicit) and isinstance(self.data, Dense):
            product = dense(other.transpose().product(self.data.as_ndarray()))
        elif isinstance(other, Explicit) and (
            other.shape[1] == 1 or isinstance(other.data, Dense)
        ):
            product = dense(self.product(as_array(other.data).T).T)
        else:
            product = sparse_product(self.matrix(), other.matrix())
        return explicit(product, self, other)

    def product(self, rows: Array) -> Array:
        """Return the product with each of `rows`, if they match and it fits."""
        if (given := rows.shape[1]) != self.shape[1]:
            raise ValueError(f"incompatible dimensions {self.shape[1]} and {given}")
        copies = self.product_copies + (not rows.flags.c_contiguous)
        limits.require_dense(rows.shape, "The product", "Use fewer sites.", copies)
        return self.apply(np.ascontiguousarray(rows))

    def on_column(self, column: Array) -> Array:
        """Return the product with one vector."""
        return self.product(column[None] + 0j)[0]

    @property
    def product_copies(self) -> float:
        """How many vectors `apply` allocates for each one that it is given."""
        return 1

    def power(self, exponent: int) -> "Form":
        return explicit(untidied_power(self.matrix(), exponent), self)

    def expect(self, ket: Array) -> complex:
        """Return <ket|matrix|ket>."""
        return complex(np.vdot(ket, self.product(ket[None])))

    def element(self, row: int, column: int) -> complex:
        return as_scipy(self.matrix())[row, column]

    def trace(self) -> complex:
        return _data.trace(self.matrix())

    def is_zero(self, tol: float = -1) -> bool:
        return _data.iszero(self.matrix(), tol)

    @property
    def is_exact(self) -> bool:
        """Whether its spectrum and its exponential have a closed form."""
        return False

    def propagator(self, t: float) -> "Form":
        """Return exp(-iHt), if it `is_exact`."""
        result = self.scaled(-1j * t).exp()
        return result if isinstance(result, Form) else Explicit(result)

    def evolved_density(self, rho: Array, t: float) -> Array | None:
        """Return exp(-iHt) ρ exp(iHt), if this form can make it in one pass."""
        return None

    def exact_eigenpairs(
        self, count: int, vectors: bool, hermitian: bool | None, highest: bool
    ) -> tuple[Array, Array | None] | None:
        """Return `count` eigenvalues and any states, or None if they need a solver."""
        return None

    def momentum_eigenvalues(
        self, N: int, momenta: list[int]
    ) -> Iterable[Array] | None:
        """Return the eigenvalues at each of `momenta`, if they need no solver."""
        return None

    def momentum_states(
        self, N: int, momentum: int, count: int, hermitian: Callable[[], bool]
    ) -> tuple[Array, Array | None] | None:
        """Return the first `count` eigenpairs at `momentum`, if they need no solver."""
        return None

    def row_reader(self, sizes: Sequence[int]) -> Callable[[Array], Any] | None:
        """Return a map from indices to sparse rows, or None if that takes products."""
        return None

    def is_hermitian(self, tol: float = -1) -> bool:
        if tol < 0:
            # By QuTiP's absolute tolerance, every tiny matrix would be Hermitian.
            tol = tolerance(tol) * unit_of(self.matrix(), sparse_only=False)
        return isherm(self.matrix(), tol)

    def is_unitary(self) -> bool | None:
        """Return whether it is unitary, if QuTiP's test would need a large matrix."""
        return None

    def counts_as_hermitian(self) -> bool:
        """Return whether it is Hermitian, to a tolerance relative to its own size."""
        return self.is_hermitian()

    @property
    def is_real(self) -> bool:
        """Whether all entries are plainly real. False may mean unknown."""
        return self.local is not None and self.local.is_real

    def is_close(self, other: "Form", atol: float = -1, rtol: float = -1) -> bool:
        for a, b in (self, other), (other, self):
            verdict = a.compare(b, tolerance(atol), tolerance(rtol, "rtol"))
            if verdict is not None:
                return verdict
        return _data.isequal(self.matrix(), other.matrix(), atol, rtol)

    def exp(self) -> "Form | Data":
        return _data.expm(self.dense("The matrix exponential", 6))

    def inverse(self) -> "Form | Data":
        return _data.inv(self.dense("The inverse", 6))

    def principal(self, name: str, *args: Any, **kwargs: Any) -> "Form | Data":
        """Return the principal "sqrt" or "log"."""
        matrix = self.dense(f"The matrix {name}", 6)
        return getattr(_data, f"{name}m")(matrix, *args, **kwargs)

    def norm(self, kind: str) -> float:
        """Return one of the norms in ``qutip.data.norm``."""
        # QuTiP's sparse trace norm loses half the digits, where it converges at all.
        matrix = self.dense("The trace norm", 3) if kind == "trace" else self.matrix()
        return getattr(_data.norm, kind)(matrix)

    def entries_at(self, rows: Array, columns: Array) -> Array:
        """Return the entries at these places."""
        return np.ravel(as_scipy(self.matrix())[rows, columns])

    def diagonal(self) -> Array:
        return as_scipy(self.matrix()).diagonal()

    def mean(self, op: "Form") -> complex:
        """Return Tr(op · self): the expectation of `op`, if this is a state."""
        if product := op.times(self):
            return product.trace()
        entries = as_scipy(op.matrix()).tocoo()
        if not entries.nnz:
            return 0j
        return entries.data @ self.entries_at(entries.col, entries.row)

    def ptrace(self, dims: Any, sel: Any) -> Data:
        return in_any_unit(lambda x: _data.ptrace(x, dims, sel), self.matrix())


class Explicit(Form):
    """A form that holds explicit data: QuTiP converts other operands to our type.

    It has `dims` only if it was made from operators with fermions.
    """

    def __init__(self, data: Data, dims: Sites | None = None) -> None:
        self.dims = dims
        # Under a default dtype of "braid", QuTiP's own results come wrapped.
        self.data = data.form.matrix() if hasattr(data, "form") else data
        self.shape, self.is_sparse = self.data.shape, not isinstance(self.data, Dense)

    def build(self) -> Data:
        return self.data

    def csr(self) -> CSR:
        return _data.to(CSR, self.data).copy()

    @cached_property
    def small(self) -> CSR | None:
        return self.data if isinstance(self.data, CSR) else None

    def stored(self) -> tuple[Any, ...]:
        return "explicit data", self.data, *(self.dims.plain() if self.dims else ())

    def scaled(self, factor: complex) -> Form:
        return Explicit(_data.mul(self.data, factor), self.dims)

    def conj(self) -> Form:
        return Explicit(self.data.conj(), self.dims)

    def transpose(self) -> Form:
        return Explicit(self.data.transpose(), self.dims)

    def apply(self, rows: Array) -> Array:
        return _data.matmul(self.data, dense(rows.T), dtype=Dense).as_ndarray().T

    def row_reader(self, sizes: Sequence[int]) -> Callable[[Array], Any]:
        # Callers often only ask if there is one, and dense data is slow to convert.
        matrix = functools.cache(lambda: as_scipy(self.data))
        return lambda rows: matrix()[rows]

    def counts_as_hermitian(self) -> bool:
        # QuTiP's test is absolute, which suits neither tiny nor huge entries.
        size = self.magnitude
        return not size or self.is_hermitian(relative_tolerance(size))

    @cached_property
    def is_real(self) -> bool:
        return not self.glance().data.imag.any()


def explicit(data: Data, *sources: Form) -> Explicit:
    """Return a matrix that keeps any fermions of the forms from which it was made."""
    alike = (x.dims for x in sources if x.shape == data.shape)
    return Explicit(data, with_fermions(alike))
