"""<a_j b_k> for all pairs of sites, as the overlaps of the vectors a_j†ψ and b_kψ.

An operator is given as a list, with a one-site matrix for each site. An entry that
changes its site's parity takes the parity of the earlier sites as its sign.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...._engine.base import limits
from ...._engine.base.arrays import Array
from ...._engine.base.sites import MOST_BITS, Sites
from ...._engine.base.threads import one_core_each

Matrices = Sequence[sp.csc_array]

# The amplitudes whose images, one for each site, stay in the cache together.
_PIECE = 2**13
# A fixed number of partial sums, so that the digits do not depend on the cores.
_RUNS = 32
_WHAT, _FEWER = "The matrix of correlations", "Use fewer sites or levels."


def diagonals(dims: Sites, matrices: Matrices) -> Array | None:
    """Return the value at each level of each site, if every matrix is diagonal."""
    if any(np.not_equal(*matrix.nonzero()).any() for matrix in matrices):
        return None
    return dims.padded([matrix.diagonal() for matrix in matrices])


def _values(table: Array, levels: Array) -> Array:
    return table.take(levels + table.shape[1] * np.arange(len(table)))


def of_weights(levels: Array, weights: Array, a: Array, b: Array) -> Array:
    """Return the pairs of two `diagonals`, if each row of `levels` has a weight."""
    left = _values(a, levels)
    return (left.T * weights) @ (left if b is a else _values(b, levels))


def _all_levels(dims: Sites) -> Array:
    return dims.digits(np.arange(dims.size))


def _halves(dims: Sites, most: float) -> tuple[Sites, Sites]:
    """Return the first and the last sites. Those have up to `most` states, or one."""
    fits = (k for k in range(dims.length) if dims.count(range(k, dims.length)) <= most)
    cut = next(fits, dims.length - 1)
    return dims.part(range(cut)), dims.part(range(cut, dims.length))


def _diagonal_in_ket(vector: Array, dims: Sites, a: Array, b: Array) -> Array:
    high, low = _halves(dims, max(dims.size**0.5, _PIECE / 8))
    floats = vector.view(float).reshape(high.size, low.size, 2)
    weights = np.square(floats[..., 0])
    weights += np.square(floats[..., 1])
    first, last = slice(high.length), slice(high.length, None)
    (a1, b1), (a2, b2) = (
        [_values(table[sites], _all_levels(half)) for table in (a, b)]
        for sites, half in ((first, high), (last, low))
    )
    return np.block([
        [(a1.T * weights.sum(axis=1)) @ b1, a1.T @ (weights @ b2)],
        [(weights @ a2).T @ b1, (a2.T * weights.sum(axis=0)) @ b2],
    ])  # fmt: skip


class _Entries(NamedTuple):
    """What each site's matrix does to some basis states."""

    sites: Array
    #: The number of the state that it meets, and the change of the site's level.
    sources: Array
    steps: Array
    values: Array
    #: Whether it changes the site's parity.
    are_odd: Array


def _entries(dims: Sites, levels: Array, matrices: Matrices) -> _Entries:
    filling = sum(matrix.nnz / matrix.shape[0] for matrix in matrices)
    limits.require_vectors(len(levels), 8 * filling + dims.length, _WHAT, _FEWER)

    def by_site() -> Iterator[tuple[Array, ...]]:
        earlier = np.zeros(len(levels), dtype=bool)
        for site, (matrix, old) in enumerate(zip(matrices, levels.T, strict=True)):
            counts = np.diff(matrix.indptr)[old]
            sources = np.arange(len(old)).repeat(counts)
            places = (matrix.indptr[old + 1] - counts.cumsum())[sources]
            places += np.arange(len(places))
            new, odd = matrix.indices[places], np.array(dims.grading[site], bool)
            are_odd = odd[new] != odd[old[sources]]
            values = matrix.data[places] * (1 - 2 * (are_odd & earlier[sources]))
            yield 0 * sources + site, sources, new - old[sources], values, are_odd
            earlier ^= odd[old]

    if not dims.length:
        return _Entries(*np.zeros((5, 0), dtype=int))
    return _Entries(*map(np.concatenate, zip(*by_site(), strict=True)))


class _Images:
    """The images of a ket under each site's matrix, for a few of its rows at a time.

    A row has the amplitudes of the `low` sites, for one state of the `high` ones.
    """

    def __init__(self, high: Sites, low: Sites, matrices: Matrices) -> None:
        self._counts = high.length, low.length
        x = _entries(high, levels := _all_levels(high), matrices[: high.length])
        rows = (x.sources + x.steps * high.strides[x.sites]) * high.length + x.sites
        shape = high.size * high.length, high.size
        self._high = sp.csr_array((x.values, (rows, x.sources)), shape)
        odd = _values(high.padded(high.grading), levels).sum(axis=1)
        self._signs = 1 - 2 * (odd % 2)
        x = _entries(low, _all_levels(low), matrices[high.length :])
        rows = x.sources + x.steps * low.strides[x.sites] + x.sites * low.size
        shape = low.size * low.length, low.size
        self._even, self._odd = (
            sp.csr_array((x.values[some], (rows[some], x.sources[some])), shape)
            for some in (~x.are_odd, x.are_odd)
        )

    def __call__(self, ket: Array, rows: slice) -> Array:
        """Return the amplitudes in some `rows` of each image, as a row for each."""
        (high, low), own = self._counts, ket[rows]
        images = np.empty((high + low, *own.shape), ket.dtype)
        if high:
            mixed = self._high[rows.start * high : rows.stop * high] @ ket
            images[:high] = mixed.reshape(len(own), high, -1).swapaxes(0, 1)
        within = self._even @ own.T
        if self._odd.nnz:
            within += self._odd @ (own.T * self._signs[rows])
        images[high:] = within.reshape(low, -1, len(own)).swapaxes(1, 2)
        return images.reshape(high + low, -1)


def are_adjoint(a: Matrices, b: Matrices) -> bool:
    """Return whether each site's a is exactly the adjoint of its b."""
    distinct = {(id(x), id(y)): (x, y) for x, y in zip(a, b, strict=True)}
    return not any((y != x.conj().T).nnz for x, y in distinct.values())


def are_real(dims: Sites, a: Matrices, b: Matrices) -> bool:
    """Return whether a and b are Hermitian, even, and commute on each site."""

    def is_even(matrix: sp.csc_array, parities: tuple[int, ...]) -> bool:
        return np.array_equal(*np.take(parities, matrix.nonzero()))

    if not (are_adjoint(a, a) and are_adjoint(b, b)):
        return False
    sites = zip(a, b, dims.grading, strict=True)
    return all(
        is_even(x, row) and is_even(y, row) and (x is y or not (x @ y != y @ x).nnz)
        for x, y, row in {(id(x), id(y), z): (x, y, z) for x, y, z in sites}.values()
    )


def total(function: Callable[[int], Array], firsts: range) -> Array:
    """Return the sum of a function that calls BLAS, over some pieces of a vector."""
    runs = [firsts[k::_RUNS] for k in range(min(len(firsts), _RUNS))]
    sums = one_core_each(lambda run: sum(map(function, run)), runs)
    return np.sum(list(sums), axis=0)


def _adjoints(matrices: Matrices) -> Matrices:
    distinct = {id(matrix): matrix for matrix in matrices}
    adjoints = {key: sp.csc_array(x.conj().T) for key, x in distinct.items()}
    return [adjoints[id(matrix)] for matrix in matrices]


def of_ket(vector: Array, dims: Sites, a: Matrices, b: Matrices) -> Array:
    """Return the pairs in a ket that has an amplitude for every product of levels."""
    left, right = (diagonals(dims, each) for each in (a, b))
    if left is not None and right is not None:
        return _diagonal_in_ket(vector, dims, left, right)
    high, low = _halves(dims, _PIECE)
    kets = _Images(high, low, b)
    bras = kets if are_adjoint(a, b) else _Images(high, low, _adjoints(a))
    ket, step = vector.reshape(high.size, low.size), max(_PIECE // low.size, 1)

    kind = float if are_real(dims, a, b) else complex

    def overlaps(first: int) -> Array:
        rows = slice(first, min(first + step, high.size))
        images = kets(ket, rows).view(kind)
        others = images if bras is kets else bras(ket, rows).view(kind)
        return (others if kind is float else others.conj()) @ images.T

    return total(overlaps, range(0, high.size, step))


def _numbered(dims: Sites, levels: Array, both: list[_Entries]) -> list[Array]:
    """Return a number for the basis state that each entry leads to."""
    # A restricted space may have more sites than one integer holds.
    bits = np.array(dims.bits)
    owners, places = np.divmod(bits.cumsum() - bits, MOST_BITS - bits.max())
    units = np.zeros((dims.length, owners[-1] + 1), dtype=np.int64)
    units[np.arange(dims.length), owners] = 1 << places
    words = levels @ units
    images = np.vstack(
        [words[x.sources] + x.steps[:, None] * units[x.sites] for x in both]
    )
    images = images[:, 0] if images.shape[1] == 1 else images
    numbers = np.unique(images, axis=0, return_inverse=True)[1].ravel()
    return np.split(numbers, [len(both[0].sites)])


def of_listed(
    levels: Array, state: Array, dims: Sites, a: Matrices, b: Matrices
) -> Array:
    """Return the pairs in a ket or a density matrix, on states with these `levels`."""
    is_ket, size = state.ndim == 1, len(levels)
    left, right = (diagonals(dims, each) for each in (a, b))
    if left is not None and right is not None:
        weights = np.abs(state) ** 2 if is_ket else state.diagonal().real
        return of_weights(levels, weights, left, right)
    both = [_entries(dims, levels, each) for each in (_adjoints(a), b)]
    numbers = _numbered(dims, levels, both)
    count = 1 + max(each.max(initial=0) for each in numbers)

    def images(x: _Entries, columns: Array) -> sp.csr_array:
        values = x.values * state[x.sources] if is_ket else x.values
        rows = x.sites if is_ket else x.sites * size + x.sources
        shape = dims.length * (1 if is_ket else size), count
        return sp.csr_array((values, (rows, columns)), shape)

    bras, kets = map(images, both, numbers)
    products = (bras.conj() @ kets.T).tocoo()
    if is_ket:
        return products.toarray()
    (j, rows), (k, columns) = divmod(products.row, size), divmod(products.col, size)
    terms = products.data * state[columns, rows]
    return sp.coo_array((terms, (j, k)), (dims.length,) * 2).toarray()
