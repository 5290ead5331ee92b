"""A sum of few-site operators, held as its terms."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array, cancelling_sum, empty
from ...base.caching import cached_property
from ...base.overflow import Overflow
from ...base.sites import Sites, with_fermions
from ...base.tolerances import dominant_constant
from ...numerics.linear_algebra.bounds import spectrum_bounds
from .fermions import signed_sites, signs_and_strings
from .placement import Term
from .sparse import filling, row_totals, sparse_of, sparse_sum
from .strings import Strings
from .windows import DENSE_ROWS, WindowedSum, dense_sum, windows

_NOISE = 4 * np.finfo(float).eps
# The most rows of a narrow term: of one on two sites, and of a longer one times N.
_WIDEST_BOND, _WIDEST_WITH_A_SITE = 64**2, 256
# The most rows of a term that takes in the sites of its string.
_WIDEST_WITH_A_STRING = 256


def _once_each(function: Callable[..., Any]) -> Callable[..., Any]:
    """Remember results by the identity of the matrices, which many terms share."""
    results: dict[tuple[int, ...], Any] = {}

    def wrapper(*matrices: sp.csr_array) -> Any:
        if (key := tuple(map(id, matrices))) not in results:
            results[key] = function(*matrices), matrices
        return results[key][0]

    return wrapper


def _added(a: sp.csr_array, b: sp.csr_array) -> sp.csr_array:
    if a.shape[0] <= DENSE_ROWS:
        x, y = a.toarray(), b.toarray()
        return sparse_of((x + y) * (abs(x + y) > _NOISE * np.minimum(abs(x), abs(y))))
    total = a + b
    return sp.csr_array(total.multiply(abs(total) > _NOISE * abs(a).minimum(abs(b))))


@np.errstate(over="ignore", invalid="ignore")
def _product(dims: Sites, left: Term, right: Term) -> sp.csr_array:
    if dims.size > DENSE_ROWS:
        return sparse_sum(dims, [left]) @ sparse_sum(dims, [right])
    # BLAS would start threads, and leave rounding where two products cancel.
    return sparse_of(np.einsum("ij,jk", *(dense_sum(dims, [x]) for x in (left, right))))


class LocalSum:
    """An immutable operator on the sites `dims`: terms and a constant.

    If `dims` has fermions, a term has the signs that `fermions.py` describes.
    """

    def __init__(
        self, dims: Sites, terms: Iterable[Term], constant: complex = 0
    ) -> None:
        self.dims, self.length, self.constant = dims, dims.length, complex(constant)
        self._matrices: dict[tuple[int, ...], sp.csr_array] = {}
        self._sizes: dict[tuple[int, ...], float] = {}
        self._fillings: dict[tuple[int, ...], float] = {}
        self._include(terms)

    @np.errstate(over="ignore", invalid="ignore")
    def _include(self, terms: Iterable[Term]) -> None:
        """Add terms to a sum that is being made."""
        matrices, sizes, add = self._matrices, self._sizes, _once_each(_added)
        size = _once_each(lambda matrix: float(np.abs(matrix.data).max(initial=0)))
        total, touched = abs(self.constant) + sum(sizes.values()), set()
        for sites, matrix in terms:
            key, total = tuple(sites), total + size(matrix)
            matrices[key] = add(matrices[key], matrix) if key in matrices else matrix
            touched.add(key)
            sizes[key] = size(matrices[key])
        if not np.isfinite(total):
            raise Overflow
        for key in touched:
            self._fillings.pop(key, None)
            if not sizes[key]:
                del matrices[key], sizes[key]
        #: The sum of the largest entries of the terms.
        self.magnitude = sum(sizes.values())

    @property
    def weakest(self) -> float:
        """The largest entry of the smallest term."""
        return min(self._sizes.values(), default=0)

    @cached_property
    def terms(self) -> list[Term]:
        """The sites of each term, and its matrix."""
        return list(self._matrices.items())

    @classmethod
    def from_plain(
        cls, N: Any, length: int, constant: complex, terms: Any, matrices: Any
    ) -> "LocalSum":
        """Rebuild an operator from its stored form."""
        built = [sp.csr_array(m, shape=(len(m[2]) - 1,) * 2) for m in matrices]
        return cls(
            Sites.from_plain(N, length),
            [(sites, built[i]) for sites, i in terms],
            constant,
        )

    def plain(self) -> tuple[Any, ...]:
        """Return the stored form. Its layout is permanent."""
        distinct = {id(matrix): matrix for _, matrix in self.terms}
        terms = [(sites, list(distinct).index(id(m))) for sites, m in self.terms]
        matrices = [(m.data, m.indices, m.indptr) for m in distinct.values()]
        return *self.dims.plain(), self.constant, terms, matrices

    def like(self, terms: Iterable[Term], constant: complex = 0) -> "LocalSum":
        """Return another sum on the same sites."""
        return LocalSum(self.dims, terms, constant)

    def on(self, dims: Sites) -> "LocalSum | None":
        """Return the same matrix as a sum under another grading of the same sites.

        A term takes in the sites of any string that differs. If that makes it too wide,
        or the sites are others, the result is None.
        """
        if dims == self.dims or dims.sizes != self.dims.sizes:
            return self if dims == self.dims else None
        if dims not in self._regraded:
            self._regraded[dims] = self._under(dims)
        return self._regraded[dims]

    @cached_property
    def _regraded(self) -> dict[Sites, "LocalSum | None"]:
        return {}

    def _under(self, dims: Sites) -> "LocalSum | None":
        terms, built = [], {}
        for sites, matrix in self.terms:
            mine, theirs = (signed_sites(x, sites, matrix) for x in (self.dims, dims))
            if mine or theirs:
                union = sorted({*sites, *mine, *theirs})
                if dims.count(union) > max(_WIDEST_WITH_A_STRING, matrix.shape[0]):
                    return None
                part, inside = self.dims.part(union), [*map(union.index, sites)]
                if (key := (id(matrix), part, *inside)) not in built:
                    built[key] = sparse_sum(part, [(inside, matrix)]).sorted_indices()
                sites, matrix = union, built[key]
            terms.append((sites, matrix))
        return LocalSum(dims, terms, self.constant)

    @property
    def of_spins(self) -> "LocalSum | None":
        """The same matrix as a sum of terms that have no signs, if those are narrow."""
        return self.on(self.dims.ungraded)

    @property
    def parities(self) -> set[int]:
        """What its entries add to the number of fermions, modulo 2."""
        found = {0} if self.constant else set()
        for sites, matrix in self.terms:
            odd = self.dims.part(sites).odd(np.array(matrix.nonzero()))
            found.update(np.unique(odd.sum(axis=(0, 2)) % 2).tolist())
        return found

    def _mapped(self, function: Callable[[Any], Any], constant: complex) -> "LocalSum":
        once = _once_each(lambda matrix: sp.csr_array(function(matrix)))
        return self.like(((sites, once(m)) for sites, m in self.terms), constant)

    def rotated(self, basis: Array) -> "LocalSum":
        """Return the sum in the one-site basis of these columns."""

        def rotate(matrix: sp.csr_array) -> Array:
            whole = basis
            while len(whole) < matrix.shape[0]:
                whole = np.kron(whole, basis)
            entries = whole.conj().T @ (matrix @ whole) + 0j
            for part in entries.real, entries.imag:
                part[np.abs(part) < 8 * _NOISE * np.abs(entries).max()] = 0
            return entries

        return self._mapped(rotate, self.constant)

    def __mul__(self, factor: complex) -> "LocalSum":
        return self._mapped(lambda matrix: matrix * factor, self.constant * factor)

    def conj(self) -> "LocalSum":
        return self._mapped(lambda matrix: matrix.conj(), self.constant.conjugate())

    def transpose(self) -> "LocalSum":
        return self._mapped(lambda matrix: matrix.T, self.constant)

    def __add__(self, other: "LocalSum") -> "LocalSum":
        constant = complex(cancelling_sum(self.constant, other.constant))
        # A long `sum` adds one term at a time, so the earlier ones are not read again.
        total = self.like([], constant)
        total._matrices, total._sizes = self._matrices.copy(), self._sizes.copy()
        total._fillings = self._fillings.copy()
        total._include(other.terms)
        return total

    def __matmul__(self, other: "LocalSum") -> "LocalSum":
        pairs = (self, other.constant), (other, self.constant)
        terms = [term for op, factor in pairs if factor for term in (op * factor).terms]
        built: dict[tuple, sp.csr_array] = {}
        for pair in itertools.product(self.terms, other.terms):
            union = sorted({site for sites, _ in pair for site in sites})
            part = self.dims.part(union)
            inside: list[Term] = [(tuple(map(union.index, s)), m) for s, m in pair]
            if (key := (part, *((s, id(m)) for s, m in inside))) not in built:
                built[key] = _product(part, *inside)
            terms.append((union, built[key]))
        return self.like(terms, self.constant * other.constant)

    @cached_property
    def all_terms(self) -> list[Term]:
        """The terms, with the constant as one more."""
        scalar = (
            sp.csr_array(self.constant * np.eye(self.dims.sizes[-1]))
            if self.constant
            else None
        )
        return self.terms + ([] if scalar is None else [((self.length - 1,), scalar)])

    @cached_property
    def product(self) -> Callable[[Array, Array, float], Array]:
        """The function that sets `out` to the image of `x` plus `keep` times `out`."""
        zero: list[Term] = [
            ((0,), sp.csr_array((self.dims.sizes[0],) * 2, dtype=complex))
        ]
        return WindowedSum(self.dims, self.all_terms or zero)

    def apply(self, x: Array) -> Array:
        """Return the operator applied to each row of `x`."""
        return self.product(x, empty(*x.shape), 0)

    @cached_property
    def strings(self) -> Strings:
        """The expansion that two sums share if they are equal."""
        dims, parts = self.dims, [Strings.constant(self.constant)]
        expanded: dict[tuple, Strings] = {}
        for sites, matrix in self.terms:
            if (key := (id(matrix), part := dims.part(sites))) not in expanded:
                expanded[key] = Strings.of(part, matrix)
            parts.append(expanded[key].placed(dims, sites))
        return Strings.total(parts)

    @cached_property
    def entries_per_row(self) -> float:
        """A bound on the mean number of entries in a row of the matrix."""
        of_matrix, known = _once_each(filling), self._fillings
        new = sorted(self._matrices.keys() - known.keys())
        self._fillings = known | {key: of_matrix(self._matrices[key]) for key in new}
        return bool(self._matrices) + sum(self._fillings.values())

    @cached_property
    def is_plainly_hermitian(self) -> bool:
        """Whether the terms are small, and each is exactly Hermitian by itself."""
        distinct = {id(matrix): matrix for _, matrix in self.terms}.values()
        if self.constant.imag or any(m.shape[0] > DENSE_ROWS for m in distinct):
            return False
        arrays = (matrix.toarray() for matrix in distinct)
        return all((each == each.conj().T).all() for each in arrays)

    @property
    def widest(self) -> int:
        """The rows of the largest term."""
        return max((matrix.shape[0] for _, matrix in self.terms), default=0)

    @cached_property
    def is_narrow(self) -> bool:
        """Whether the sites are equal spins, and each term is small when dense."""
        if not self.dims.are_spins_alike:
            return False
        if all(len(sites) <= 2 for sites, _ in self.terms):
            return self.widest <= _WIDEST_BOND
        return self.widest * self.dims.N <= _WIDEST_WITH_A_SITE

    @cached_property
    def is_diagonal(self) -> bool:
        """Whether every term is diagonal."""
        return not any(np.not_equal(*m.nonzero()).any() for _, m in self.terms)

    @cached_property
    def is_real(self) -> bool:
        """Whether every term is real."""
        return not any(matrix.data.imag.any() for _, matrix in self.all_terms)

    @cached_property
    def without_constant(self) -> tuple["LocalSum", complex]:
        """The sum without its constant, and that constant.

        Any multiple of the identity that dwarfs the rest of a term moves to the
        constant too.
        """

        @_once_each
        def split(matrix: sp.csr_array) -> tuple[sp.csr_array, complex]:
            constant = dominant_constant(matrix.diagonal())
            if not constant:
                return matrix, 0
            return matrix - constant * sp.eye_array(matrix.shape[0]), constant

        total = self.constant + sum(split(matrix)[1] for _, matrix in self.terms)
        rest = [(sites, split(matrix)[0]) for sites, matrix in self.terms]
        changed = self.constant or any(split(m)[1] for _, m in self.terms)
        return self.like(rest) if changed else self, total

    def trace(self) -> complex:
        means = (matrix.trace() / matrix.shape[0] for _, matrix in self.terms)
        return (self.constant + sum(means)) * self.dims.size

    def diagonal(self) -> Array:
        parts = [(sites, matrix.diagonal() + 0j) for sites, matrix in self.terms]
        zero = [((0,), np.zeros(self.dims.sizes[0], dtype=complex))]
        return row_totals(self.dims, parts + zero) + self.constant

    def element(self, row: int, column: int) -> complex:
        """Return one entry of the matrix."""
        total = self.constant * (row == column)
        words = self.dims.digits(np.array([row, column]))
        changed = set(np.flatnonzero(words[0] != words[1]))
        bits = 1 << np.arange(self.length)
        odd = self.dims.odd(row) @ bits
        for sites, matrix in self.terms:
            if changed.issubset(sites):
                i, j = words[:, list(sites)] @ self.dims.part(sites).strides
                sign, string = signs_and_strings(self.dims, sites, i, j, bits)
                total += matrix[i, j] * sign * (-1) ** int(string & odd).bit_count()
        return complex(total)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """Bounds on the spectrum of the Hermitian part of the terms."""
        merged = windows(self.dims, self.terms, DENSE_ROWS, dense=True)
        of_window = _once_each(lambda m: spectrum_bounds((m + m.conj().T) / 2))
        ends = [of_window(matrix) for _, matrix in merged]
        return sum(low for low, _ in ends), sum(high for _, high in ends)


def on_common_sites(sums: Sequence[LocalSum | None]) -> list[LocalSum]:
    """Return sums under the grading of the first with fermions; [] unless all fit."""
    given = [each for each in sums if each]
    dims = with_fermions(each.dims for each in given)
    found = [new for each in given if (new := each.on(dims or given[0].dims))]
    return found if len(found) == len(sums) else []
