"""Sums whose terms are all diagonal in one product basis, and so need no solver.

Close all the legs of a term but one site's with random weights. If there is such a
basis, the matrix that is left is normal, and its eigenvectors are that site's part.
"""

import collections
import functools
from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ...base.arrays import Array
from ...base.caching import cached_property
from ...base.doubts import require_small
from ...base.tolerances import EPSILON, ROUNDING
from ...numerics.sweeps.circuit import Circuit
from .commuting import is_diagonal
from .operator import LocalSum
from .placement import Term
from .sparse import row_totals

# The most rows of a term that is turned to another basis, and the most levels of a
# site.
_WIDEST, _MOST_LEVELS = 1024, 80
# A constant raises the rounding that is allowed to a matrix by at most this factor.
_MOST_CONSTANT = 100

# The sites of a term, and its diagonal.
Table = tuple[Sequence[int], Array]


def _site_basis(slices: Array) -> Array | None:
    """Return the eigenvectors that some matrices share, if their sum is normal."""
    triangle, basis = scipy.linalg.schur(
        slices.sum(axis=0), "complex", check_finite=False
    )
    if np.abs(np.triu(triangle, 1)).max() > 1e-12 * len(slices):
        return None
    # Two eigenvalues of the sum may be close by chance. A step of Newton's mends that.
    turned = basis.conj().T @ slices @ basis
    gaps = turned.diagonal(0, 1, 2)[:, None] - turned.diagonal(0, 1, 2)[..., None]
    turn = (gaps.conj() * turned).sum(axis=0) / ((abs(gaps) ** 2).sum(axis=0) + 1e-12)
    basis = basis + basis @ (turn - turn.conj().T) / 2
    largest = basis[np.abs(basis).round(9).argmax(axis=0), range(len(basis))]
    basis = basis * (np.abs(largest) / largest)
    # Entries that are only rounding would each cost as much as a true one.
    for part in basis.real, basis.imag:
        part[np.abs(part) < 2 * EPSILON] = 0
    return basis


def _slice(
    matrix: sp.csr_array,
    sizes: Sequence[int],
    leg: int,
    least: float,
    rng: np.random.Generator,
) -> Array:
    """Return three random contractions of a term over all sites but the `leg`-th.

    They are in units of the term's largest entry, or of `least` if that is larger.
    """
    unit = max(np.abs(matrix.data).max(), least)
    legs = (matrix.toarray() / unit).reshape(tuple(sizes) * 2)
    legs = np.moveaxis(legs, (leg, len(sizes) + leg), (0, 1))
    legs = legs.reshape(sizes[leg], sizes[leg], -1)
    weights = rng.normal(size=(3, 2 * legs.shape[2])).view(complex)
    return np.einsum("abk,sk->sab", legs, weights) / legs.shape[2] ** 0.25


def _largest_coupling(matrix: sp.csr_array) -> float:
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return float(np.abs(matrix.data[rows != matrix.indices]).max(initial=0))


def size_of_matrix(op: LocalSum, taken_off: complex) -> float:
    """Return the size whose rounding a sum has, if it was read from a matrix.

    A constant rounds only the diagonal. So it counts only up to a limit, and cannot
    hide a weak coupling.
    """
    couplings = sum(_largest_coupling(matrix) for _, matrix in op.terms) / 2
    constant = abs(op.without_constant[1] + taken_off)
    return min(max(couplings, constant / 8), _MOST_CONSTANT * couplings)


class ProductBasis:
    """A sum as `tables` of its diagonal, and a `constant`.

    `bases` has a unitary for each site whose basis is not the ordinary one.
    """

    def __init__(self, op: LocalSum, bases: dict[int, Array]) -> None:
        self._op, self.constant = op.without_constant
        self.dims, self.bases = op.dims, bases
        self.tables: list[Table] = []

    @classmethod
    def of(cls, given: LocalSum, least: float = 0) -> "ProductBasis | None":
        """Return the basis, if each term is diagonal there to its own rounding.

        A term that is smaller than `least` is allowed the rounding of that size.
        """
        if (op := given.of_spins) is None:
            return None
        terms, dims = op.without_constant[0].terms, op.dims
        distinct = {id(matrix): matrix for _, matrix in terms}
        diagonal = functools.cache(lambda key: is_diagonal(distinct[key]))
        by_site = collections.defaultdict(list)
        for term in terms:
            for site in term[0]:
                by_site[site].append(term)
        bases, rng = {}, np.random.default_rng(0)
        for site, some in by_site.items():
            if all(diagonal(id(matrix)) for _, matrix in some):
                continue
            widest = max(matrix.shape[0] for _, matrix in some)
            if widest > _WIDEST or dims.sizes[site] > _MOST_LEVELS:
                return None
            slices = [
                _slice(m, dims.part(s).sizes, s.index(site), least, rng)
                for s, m in some
            ]
            if (basis := _site_basis(np.concatenate(slices))) is None:
                return None
            bases[site] = basis
        found = cls(op, bases)
        for term in terms:
            table, left_out = found._turned(term)
            if left_out > ROUNDING * max(np.abs(table).max(), least):
                return None
            found.tables.append((term[0], table))
        return found

    def _columns(self, sites: Sequence[int]) -> list[Array]:
        return [self.bases.get(k, np.eye(self.dims.sizes[k])) for k in sites]

    def _turned(self, term: Term) -> tuple[Array, float]:
        """Return a term's diagonal in this basis, and its largest other entry."""
        sites, matrix = term
        if self.bases.keys().isdisjoint(sites):
            return matrix.diagonal() + 0j, 0.0
        whole = functools.reduce(np.kron, self._columns(sites))
        entries = whole.conj().T @ (matrix @ whole) + 0j
        table = entries.diagonal().copy()
        np.fill_diagonal(entries, 0)
        return table, float(np.abs(entries).max())

    def as_sum(self) -> LocalSum:
        """Return the sum without the rounding that lies off its diagonal here."""
        terms = []
        for sites, table in self.tables:
            whole = functools.reduce(np.kron, self._columns(sites))
            terms.append((sites, sp.csr_array(whole * table @ whole.conj().T)))
        return self._op.like(terms, self.constant)

    def _listed(self, tables: list[Table], real: bool) -> Array:
        zero: list[Table] = [((0,), np.zeros(self.dims.sizes[0], complex))]
        parts = [(sites, x.real if real else x) for sites, x in tables + zero]
        return row_totals(self.dims, parts)

    def eigenvalues(self, real: bool) -> Array:
        """Return the eigenvalue of each basis state, less the constant.

        One of them is checked in the terms themselves.
        """
        values = self._listed(self.tables, real)
        index = int(np.random.default_rng(0).integers(len(values)))
        word, residual, own = self.dims.digits(index), 0.0, 0j
        for sites, matrix in self._op.terms:
            pairs = zip(self._columns(sites), word[list(sites)], strict=True)
            state = functools.reduce(np.multiply.outer, [u[:, a] for u, a in pairs])
            image = matrix @ state.ravel()
            own += (value := np.vdot(state, image))
            residual += np.abs(image - value * state.ravel()).max()
        error = (residual + abs(own - values[index])) / (self._op.magnitude or 1)
        require_small(error, 1e-10, "An eigenvalue in the product basis")
        return values

    def can_turn(self, op: LocalSum) -> bool:
        """Return whether the terms of `op`, on spins, are narrow enough for `means`."""
        return all(
            matrix.shape[0] <= _WIDEST or self.bases.keys().isdisjoint(sites)
            for sites, matrix in op.terms
        )

    def means(self, op: LocalSum, real: bool) -> Array:
        """Return the mean of another sum in each basis state."""
        tables = [(term[0], self._turned(term)[0]) for term in op.all_terms]
        return self._listed(tables, real)

    def phases(self, t: float) -> Array:
        """Return exp(-iEt) of each basis state, from the small tables' exponentials."""
        first = np.full(self.dims.sizes[0], np.exp(-1j * t * self.constant.real))
        parts = [(sites, np.exp(-1j * t * x.real)) for sites, x in self.tables]
        return row_totals(self.dims, [*parts, ((0,), first)], np.multiply)

    def _circuit(self, turn: Callable[[Array], Array]) -> Circuit:
        return Circuit(self.dims, [([k], turn(u)) for k, u in self.bases.items()])

    @cached_property
    def _circuits(self) -> tuple[Circuit, Circuit]:
        return self._circuit(lambda u: u.conj().T.copy()), self._circuit(np.copy)

    def into(self, rows: Array) -> Array:
        """Return the coefficients of rows in this basis, in a new array."""
        return self._circuits[0].apply(rows) if self.bases else rows + 0j

    def out_of(self, rows: Array, overwrite: bool = True) -> Array:
        """Return `rows` in the ordinary basis; in place, if `overwrite`."""
        if not self.bases:
            return rows if overwrite else rows.copy()
        return self._circuits[1].apply(rows, rows if overwrite else None)
