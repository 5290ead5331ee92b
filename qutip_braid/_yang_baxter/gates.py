"""Unitary gates from braid matrices, and reading a word of a braid."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from qutip import Qobj

from .._engine.base import checks
from .._engine.base.arrays import Array
from .models.base import Model, matrix_at, shortcuts_of, two_site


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
    theta = checks.real(theta, "theta")
    known = shortcuts_of(model).gate(theta)
    return two_site(_rescaled_unitary(model, theta) if known is None else known)


def read_braid(word: Any, strands: Any) -> tuple[list[int], int]:
    """Return the letters of a braid word and its number of strands."""
    strands = checks.integer(strands, "strands", 1)
    if not isinstance(word, Iterable):
        raise TypeError(
            f"word must be a list of integers, got {checks.describe(word)}."
        )
    letters = [checks.integer(letter, "Each letter of word") for letter in word]
    for letter in letters:
        if not 0 < abs(letter) < strands:
            raise ValueError(
                f"word holds the letter {letter}, but on {strands} strands a letter j "
                f"needs 0 < |j| < {strands}."
            )
    return letters, strands
