"""The multiplets and eigenstates of the paper's T."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from qutip import Qobj

from .._engine.base import checks, limits
from .._engine.base.arrays import Array
from .._engine.base.cyclic import divisors, roots_of_unity
from .._engine.base.storage import Value
from .._engine.operators.qutip_data.states import ket
from .._studies.spectra.momentum import read_momentum
from .._yang_baxter import chains
from .._yang_baxter.chains import Chain
from .counting import WITHOUT_STATES
from .form import OVERFLOW_ADVICE
from .frame.spectrum import frame_states
from .tables import bond_table
from .words.necklaces import iterate_necklaces

_BY_SECTORS = "use transfer_eigenstates(chain, thetas)"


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
        table = bond_table(self._chain.model, "A multiplet", _BY_SECTORS)
        energy = table[self.word[1:] + self.word[:1], self.word].sum().item()
        exponent = checks.number(theta, "theta") * energy
        checks.exponent(exponent.real, "The eigenvalue", OVERFLOW_ADVICE)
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
    chains.require_ring(chain, "multiplets")
    bond_table(chain.model, "multiplets", _BY_SECTORS)
    N, length = chain.model.N, chain.length
    what = f"Listing the multiplets of {N}^{length} states"
    limits.require_memory(200 * length, what, WITHOUT_STATES)
    return (Multiplet(chain, *each) for each in iterate_necklaces(N, length))


def _read_word(word: Any, N: int, length: int) -> list[int]:
    if not isinstance(word, Iterable):
        raise TypeError(f"word must be a tuple of labels, got {checks.describe(word)}.")
    labels = [checks.integer(label, "Each label of word") for label in word]
    if len(labels) != length or not all(0 <= label < N for label in labels):
        raise ValueError(
            f"word must hold {length} labels from 0 to {N - 1}, "
            f"got {checks.describe(labels)}."
        )
    return labels


def eigenstate(chain: Chain, word: Iterable[int], momentum: int | None) -> Qobj:
    """Return the joint eigenstate of T, H and the shift for a word and a momentum.

    It is ``p^(-1/2) Σ_j exp(-2πi kj/r) S^j |word>``, over one period p of the word.

    Parameters
    ----------
    chain : Chain
        A chain of a BraidModel.
    word : sequence of int
        One frame label, from 0 to N-1, for each site.
    momentum : int or None
        A multiple of r/p. None gives the product state itself, which is an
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
    bond_table(chains.require_chain(chain).model, "eigenstate", _BY_SECTORS)
    N, length = chain.model.N, chain.length
    size = chains.dimension(chain, "The eigenstate")
    limits.require_vectors(size, 1, "The eigenstate", chains.ANY_LENGTH)
    labels, momenta = _read_word(word, N, length), None
    if momentum is not None:
        chains.require_ring(chain, "A momentum other than None")
        momenta = np.array([read_momentum(momentum, length)])
        period = next(p for p in divisors(length) if labels == labels[p:] + labels[:p])
        if momenta[0] * period % length:
            raise ValueError(
                f"momentum must be a multiple of {length // period} for a word of "
                f"period {period}, got {momentum}."
            )
    index = np.array([np.ravel_multi_index(labels, (N,) * length)])
    return ket(frame_states(N, length, index, momenta), [N] * length)
