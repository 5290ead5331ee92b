"""Unitary gates from braid matrices, and words in them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp
from qutip import Qobj

from . import _chain, _checks, _limits
from ._backend.convert import csr
from ._kernels.arrays import Array
from ._kernels.frame.basis import two_site_matrix
from ._models.base import (
    Model,
    matrix_at,
    require_model,
    require_two_site,
    swapped,
    two_site,
)
from ._models.braid import BraidModel, table_of, without_rounding
from ._plugin.qobj import operator


def _braid_unitary(table: Array, theta: float) -> Array:
    require_two_site(len(table))
    for candidate in table, -1j * table:
        angles = without_rounding(candidate)
        if angles is not None:
            with np.errstate(over="ignore"):
                angles = _checks.array(theta * angles, "theta times the parameters")
            return two_site_matrix(np.exp(1j * angles)).toarray()
    raise ValueError(
        "model has no unitary R̂: its parameters must be all real or all imaginary."
    )


def _rescaled_unitary(model: Model, theta: float) -> Array:
    for argument in 1j * theta, theta:
        matrix = matrix_at(model, argument)
        matrix = matrix / (np.abs(matrix).max() or 1)
        gram = matrix.conj().T @ matrix
        norm = gram[0, 0].real
        if np.abs(gram - norm * np.eye(len(gram))).max() < 1e-11 * norm:
            return matrix / np.sqrt(norm)
    raise ValueError(
        f"model has no unitary R̂ at theta={theta}: neither R̂(iθ) nor R̂(θ) is "
        "proportional to a unitary."
    )


def braid_gate(model: Model, theta: float) -> Qobj:
    """Return the unitary form of the braid matrix, as a two-site gate.

    For a BraidModel it is R̂(iθ) if the parameters are real, and R̂(θ) if they are
    imaginary. For other models it is R̂(iθ), or failing that R̂(θ), divided by the
    positive number that makes it unitary.

    Parameters
    ----------
    model : any model
    theta : float
        The spectral parameter.

    Returns
    -------
    Qobj

    Examples
    --------
    >>> gate = qb.braid_gate(qb.BraidModel(2, 1.0, -1.0), np.pi / 4)  # exp(iπ XX/4)
    >>> round(qb.concurrence(gate * qutip.basis([2, 2], [0, 0])), 12)
    1.0
    """
    theta = _checks.real(theta, "theta")
    if isinstance(model, BraidModel):
        return two_site(_braid_unitary(table_of(model), theta))
    return two_site(_rescaled_unitary(require_model(model), theta))


def _generator(model: Model, theta: float, name: str) -> Array:
    instead = (
        "P R̂ need not be dual-unitary or a braid generator: use "
        "qutip.swap(N, N) * braid_gate(model, theta), and test it with is_dual_unitary"
    )
    table = _chain.bond_table(model, name, instead)
    return swapped(_braid_unitary(table, _checks.real(theta, "theta")))


def dual_unitary_gate(model: BraidModel, theta: float) -> Qobj:
    """Return the swap times `braid_gate`: a gate that is unitary in space and time.

    Unlike R̂ itself, it obeys the constant braid relation B₁B₂B₁ = B₂B₁B₂.

    Parameters
    ----------
    model : BraidModel
        With real, or with imaginary, parameters.
    theta : float
        The spectral parameter.

    Returns
    -------
    Qobj

    Examples
    --------
    >>> qb.is_dual_unitary(qb.dual_unitary_gate(qb.BraidModel.random(3, seed=1), 0.7))
    True
    """
    return two_site(_generator(model, theta, "dual_unitary_gate"))


def read_braid(word: Any, strands: Any) -> tuple[list[int], int]:
    """Return the letters of a braid word and its number of strands."""
    strands = _checks.integer(strands, "strands", 1)
    if not isinstance(word, Iterable):
        raise TypeError(
            f"word must be a list of integers, got {_checks.describe(word)}."
        )
    letters = [_checks.integer(letter, "Each letter of word") for letter in word]
    for letter in letters:
        if not 0 < abs(letter) < strands:
            raise ValueError(
                f"word holds the letter {letter}, but on {strands} strands a letter j "
                f"needs 0 < |j| < {strands}."
            )
    return letters, strands


def braid_word(
    model: BraidModel, theta: float, word: Iterable[int], strands: int
) -> Qobj:
    """Return the unitary of a braid, in the representation by `dual_unitary_gate`.

    Parameters
    ----------
    model : BraidModel
        With real, or with imaginary, parameters.
    theta : float
        The spectral parameter.
    word : iterable of int
        Letter j > 0 is the gate on strands j-1 and j, and -j is its inverse. The
        first letter acts first.
    strands : int
        The number of strands, each a site of N levels.

    Returns
    -------
    Qobj
        A sparse operator on `strands` sites.

    Examples
    --------
    >>> model = qb.BraidModel.random(3, seed=1)
    >>> left = qb.braid_word(model, 0.7, [1, 2, 1], 3)
    >>> left == qb.braid_word(model, 0.7, [2, 1, 2], 3)
    True
    """
    gate = sp.csr_array(_generator(model, theta, "braid_word"))
    letters, strands = read_braid(word, strands)
    N, instead = model.N, "Use fewer strands."
    size = _limits.require_dimension(N, strands, "The braid", instead)
    # Each gate flips its two strands or neither, and then swaps them.
    width = 2 ** len({abs(letter) for letter in letters})
    _limits.require_sparse(size * width, "The braid", instead, copies=3)
    result = sp.eye_array(size, dtype=complex, format="csr")
    for letter in letters:
        before, after = N ** (abs(letter) - 1), N ** (strands - abs(letter) - 1)
        local = sp.kron(
            gate if letter > 0 else gate.conj().T, sp.eye_array(after), "csr"
        )
        result = sp.csr_array(sp.kron(sp.eye_array(before), local, "csr") @ result)
    return operator(csr(result), [[N] * strands] * 2)
