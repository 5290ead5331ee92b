"""The resolvent and the gates of the paper's R̂, and braids of them."""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp
from qutip import Qobj

from .._engine.base import checks, limits
from .._engine.base.arrays import Array
from .._engine.operators.convert import csr
from .._plugin.qobj import operator
from .._yang_baxter.gates import read_braid
from .._yang_baxter.models.base import (
    Model,
    require_finite,
    require_two_site,
    swapped,
    two_site,
)
from .._yang_baxter.models.two_site import POLE, refuse_pole
from .frame.basis import two_site_matrix
from .tables import bond_table, without_rounding


@np.errstate(all="ignore")
def braid_resolvent(table: Array, theta: complex, lam: complex) -> Array:
    """Return (5.4), which stays accurate however unequal the weights are."""
    exponents = theta * table
    pairs = exponents + exponents.T
    largest = max(exponents.real.max(), pairs.real.max())
    checks.exponent(largest, "The resolvent", "Use a smaller theta.")
    weights, products = np.exp(exponents), np.exp(pairs)
    # R swaps two different labels, and only scales a repeated one.
    same = np.eye(len(table), dtype=bool)
    gaps = np.where(same, weights - lam, products - lam * lam)
    if (np.abs(gaps) <= POLE * np.abs(np.where(same, weights, products))).any():
        raise refuse_pole(lam, theta)
    direct = two_site_matrix(np.where(same, 1, lam) / gaps).toarray()
    exchange = two_site_matrix(np.where(same, 0, weights) / gaps).toarray()
    return require_finite(direct + swapped(exchange), "The resolvent", "Rescale lam.")


def gate_angles(table: Array, theta: float, relative: bool = False) -> Array:
    """Return the phases of the unitary R̂ in the frame, or `relative` to the first."""
    for candidate in table, -1j * table:
        angles = without_rounding(candidate)
        if angles is not None:
            with np.errstate(over="ignore"):
                angles = theta * (angles - angles[0, 0] * relative)
            return checks.array(angles, "theta times the parameters")
    raise ValueError(
        "model has no unitary R̂: its parameters must be all real or all imaginary."
    )


def braid_unitary(table: Array, theta: float) -> Array:
    require_two_site(len(table))
    return two_site_matrix(np.exp(1j * gate_angles(table, theta))).toarray()


def _generator(model: Model, theta: float, name: str) -> Array:
    instead = (
        "P R̂ need not be dual-unitary or a braid generator: use "
        "qutip.swap(N, N) * braid_gate(model, theta), and test it with is_dual_unitary"
    )
    table = bond_table(model, name, instead)
    return swapped(braid_unitary(table, checks.real(theta, "theta")))


def dual_unitary_gate(model: Model, theta: float) -> Qobj:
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


def braid_word(model: Model, theta: float, word: Iterable[int], strands: int) -> Qobj:
    """Return the unitary of a braid, in the representation by `dual_unitary_gate`.

    For any other matrix, and for many strands, see `BraidRepresentation`.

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
    if isinstance(model, Qobj | np.ndarray):
        raise TypeError(
            "model must be a BraidModel. For any matrix B that obeys the braid "
            "relation, call BraidRepresentation(B).operator(word, strands)."
        )
    gate = sp.csr_array(_generator(model, theta, "braid_word"))
    letters, strands = read_braid(word, strands)
    N, instead = model.N, "Use fewer strands."
    size = limits.require_dimension(N, strands, "The braid", instead)
    # Each gate flips its two strands or neither, and then swaps them.
    width = 2 ** len({abs(letter) for letter in letters})
    limits.require_sparse(size * width, "The braid", instead, copies=3)
    result = sp.eye_array(size, dtype=complex, format="csr")
    for letter in letters:
        before, after = N ** (abs(letter) - 1), N ** (strands - abs(letter) - 1)
        local = sp.kron(
            gate if letter > 0 else gate.conj().T, sp.eye_array(after), "csr"
        )
        result = sp.csr_array(sp.kron(sp.eye_array(before), local, "csr") @ result)
    return operator(csr(result), [[N] * strands] * 2)
