"""Whole spectra of H and T, by the paper's cyclic-sector shortcut."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from qutip import Qobj

from .. import _chain, _checks, _limits
from .._backend.data import form_of
from .._backend.forms.frame import OVERFLOW_ADVICE
from .._backend.propagation import is_exact
from .._backend.qobj import ket
from .._chain import Chain
from .._kernels.arrays import Array
from .._kernels.frame.operator import FrameOperator
from .._kernels.frame.spectrum import (
    frame_states,
    multiplet_values,
    necklace_bytes,
    sector_values,
)
from .._kernels.words.necklaces import divisors, iterate_necklaces, roots_of_unity
from .._models.braid import BraidModel
from .._operators.assembly import bond_diagonal
from .._operators.transfer import transfer_matrix, transfer_weights
from .._sectors.levels import system_levels
from .._sectors.maps import TaskMap
from .._sectors.momentum import read_momentum, sector_eigenenergies
from .._sectors.system import System
from .._storage import Value
from .counting import energy_levels

_INSTEAD = (
    "energy_levels, multiplet_counts and ground_energy work without listing states."
)
_BY_SECTORS = "use sector_eigenenergies and sector_eigenstates"


def _require_spectrum(chain: Chain, bytes_per_state: float, extra: float = 0) -> None:
    N, length = chain.model.N, chain.length
    size = bytes_per_state * _limits.power(N, length) + extra
    _limits.require_memory(size, f"The spectrum of {N}^{length} states", _INSTEAD)


def _braid_energies(chain: Chain, table: Array, count: int) -> Array:
    size = _limits.power(chain.model.N, chain.length)
    if 0 < count < size and size > 2**26 and np.isrealobj(table):
        _limits.require_dense((count, 1), "The list of energies", "Lower eigvals.")
        levels, degeneracies = energy_levels(chain)
        ends = [min(total, count) for total in itertools.accumulate(degeneracies)]
        return np.repeat(levels, np.diff(ends, prepend=0))
    _require_spectrum(chain, table.itemsize)
    values = bond_diagonal(chain, table).values()
    values.sort()
    return values[:count].copy() if count else values


def energies(
    chain: Chain | Qobj, *, eigvals: int = 0, options: dict[str, Any] | None = None
) -> Array:
    """Return the eigenvalues of a chain's Hamiltonian, or of any operator, ascending.

    A BraidModel needs no matrix. Anything else is split into its `sectors`, and those
    that a symmetry pairs are solved once.

    Parameters
    ----------
    chain : Chain or Qobj
        A chain, or an operator on equal sites.
    eigvals : int, default 0
        Return at most this many of the lowest, with every copy; 0 means all N^r.
    options : dict, optional
        ``"map"`` ("serial", "parallel", "loky" or "mpi"), ``"num_cpus"``,
        ``"progress_bar"``, ``"progress_kwargs"`` and ``"mpi_options"``, as for
        QuTiP's trajectory solvers. Each worker builds its own sectors.

    Returns
    -------
    ndarray
        Real if H is Hermitian. Otherwise complex, and ordered by real part.

    Examples
    --------
    >>> qb.energies(qb.Chain(qb.BraidModel(2, 1.0, -1.0), 3))
    array([-1., -1., -1., -1., -1., -1.,  3.,  3.])
    >>> qb.energies(qb.Chain(qb.YangModel(2), 12), eigvals=4).round(6)
    array([-4.774782, -4.063087, -4.063087, -4.063087])
    """
    count, task_map = _checks.integer(eigvals, "eigvals", 0), TaskMap(options)
    if isinstance(chain, Chain) and isinstance(chain.model, BraidModel):
        return _braid_energies(chain, chain.model._table, count)
    if isinstance(chain, Qobj) and is_exact(form_of(chain.data)):
        return chain.eigenenergies(eigvals=min(count, chain.shape[0]))
    return system_levels(System.read(chain, "chain"), count, False, task_map)[0]


def transfer_eigenvalues(
    chain: Chain, theta: complex, *, momentum: int | None = None
) -> Array:
    """Return the eigenvalues of the transfer matrix T(θ).

    For a BraidModel each necklace of period p gives exp(θE*) times the p-th roots of
    unity, and no matrix is built. Other models are diagonalised by sectors.

    Parameters
    ----------
    chain : Chain
        A ring.
    theta : complex
        The spectral parameter.
    momentum : int, optional
        Return only the eigenvalues in this sector.

    Returns
    -------
    ndarray of complex
        For a BraidModel in the order of `multiplets`; for others, sector by sector.

    Examples
    --------
    >>> chain = qb.Chain(qb.BraidModel(2, 1.0, 0.0), 2)
    >>> qb.transfer_eigenvalues(chain, np.log(2)).real
    array([ 4.,  1., -1.,  4.])
    """
    _chain.require_ring(chain, "transfer_eigenvalues")
    theta = _checks.number(theta, "theta")
    model, length = chain.model, chain.length
    momenta = None if momentum is None else [read_momentum(momentum, length)]
    if not isinstance(model, BraidModel):
        T = transfer_matrix(chain, theta, dtype="csr")
        sectors = sector_eigenenergies(T, momenta=momenta)
        return np.concatenate(list(sectors.values())).astype(complex)
    listed = _limits.AMPLITUDE_BYTES / (length if momenta else 1)
    _require_spectrum(chain, listed, necklace_bytes(model.N, length))
    weights = transfer_weights(chain, model, theta)
    if momenta is None:
        return multiplet_values(weights)
    [(values, _)] = sector_values(FrameOperator.of(weights, 1), momenta)
    return values


class Multiplet(Value, kind="Multiplet"):
    """The eigenstates of T that come from the rotations of one word.

    Attributes
    ----------
    word : tuple of int
        The least of the rotations, in frame labels.
    period : int
        The number of distinct rotations, and so of states.
    momenta : tuple of int
        The momenta of the states: the multiples of r / period.
    """

    _chain: Chain
    word: tuple[int, ...]
    period: int

    def __init__(self, chain: Chain, word: tuple[int, ...], period: int) -> None:
        self._set(_chain=chain, word=word, period=period)

    def _arguments(self) -> tuple[Any, ...]:
        return self._chain, self.word, self.period

    def __repr__(self) -> str:
        return f"Multiplet(word={self.word}, period={self.period})"

    @property
    def momenta(self) -> tuple[int, ...]:
        return tuple(range(0, len(self.word), len(self.word) // self.period))

    def eigenvalues(self, theta: complex) -> Array:
        """Return the eigenvalues of T(θ), in the order of `momenta`."""
        table = _chain.bond_table(self._chain.model, "A multiplet", _BY_SECTORS)
        energy = table[self.word[1:] + self.word[:1], self.word].sum().item()
        exponent = _checks.number(theta, "theta") * energy
        _checks.exponent(exponent.real, "The eigenvalue", OVERFLOW_ADVICE)
        return np.exp(exponent) * roots_of_unity(self.period)


def multiplets(chain: Chain) -> Iterator[Multiplet]:
    """Return an iterator over the multiplets of T, one for each necklace of labels.

    It is lazy, and runs in lexicographic order of the words. To count multiplets,
    `multiplet_counts` is far faster.

    Parameters
    ----------
    chain : Chain
        A ring of a BraidModel.

    Returns
    -------
    iterator
        Each item has ``.word`` (a tuple of frame labels), ``.period``, ``.momenta``
        and ``.eigenvalues(theta)``.

    Examples
    --------
    >>> [m.period for m in qb.multiplets(qb.Chain(qb.BraidModel(2, 1.0, 0.0), 4))]
    [1, 4, 4, 2, 4, 1]
    """
    _chain.require_ring(chain, "multiplets")
    _chain.bond_table(chain.model, "multiplets", _BY_SECTORS)
    N, length = chain.model.N, chain.length
    what = f"Listing the multiplets of {N}^{length} states"
    _limits.require_memory(200 * length, what, _INSTEAD)
    return (Multiplet(chain, *each) for each in iterate_necklaces(N, length))


def _read_word(word: Any, N: int, length: int) -> list[int]:
    if not isinstance(word, Iterable):
        raise TypeError(
            f"word must be a tuple of labels, got {_checks.describe(word)}."
        )
    labels = [_checks.integer(label, "Each label of word") for label in word]
    if len(labels) != length or not all(0 <= label < N for label in labels):
        raise ValueError(
            f"word must hold {length} labels from 0 to {N - 1}, "
            f"got {_checks.describe(labels)}."
        )
    return labels


def eigenstate(chain: Chain, word: Iterable[int], momentum: int | None) -> Qobj:
    """Return the joint eigenstate of T, H and the shift for a word and a momentum.

    It is p^(-1/2) Σ_j exp(-2πi kj/r) S^j |word>, over one period p of the word.

    Parameters
    ----------
    chain : Chain
        A chain of a BraidModel.
    word : sequence of int
        One frame label, from 0 to N-1, for each site.
    momentum : int or None
        A multiple of r/p. None gives the product state |word> itself, which is an
        eigenstate of H, on an open chain too.

    Returns
    -------
    Qobj
        A normalised ket.

    Examples
    --------
    >>> chain = qb.Chain(qb.BraidModel.random(3, seed=1), 4)
    >>> psi = qb.eigenstate(chain, (0, 1, 2, 2), 1)
    >>> qb.shift(chain) * psi == 1j * psi
    True
    """
    _chain.bond_table(_chain.require_chain(chain).model, "eigenstate", _BY_SECTORS)
    N, length = chain.model.N, chain.length
    size = _chain.dimension(chain, "The eigenstate")
    _limits.require_dense((size, 1), "The eigenstate", _chain.ANY_LENGTH)
    labels, momenta = _read_word(word, N, length), None
    if momentum is not None:
        _chain.require_ring(chain, "A momentum other than None")
        momenta = np.array([read_momentum(momentum, length)])
        period = next(p for p in divisors(length) if labels == labels[p:] + labels[:p])
        if momenta[0] * period % length:
            raise ValueError(
                f"momentum must be a multiple of {length // period} for a word of "
                f"period {period}, got {momentum}."
            )
    index = np.array([np.ravel_multi_index(labels, (N,) * length)])
    return ket(frame_states(N, length, index, momenta), [N] * length)
