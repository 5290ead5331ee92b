"""Operators of the "braid" type, each beside its literal matrix."""

import functools

import numpy as np
import oracle
import pytest
from helpers import complex_model, random_operator, random_unitary, real_model, thorough
from laws import LOPSIDED

import qutip_braid as qb

RINGS = pytest.mark.parametrize(
    ("N", "length"), [(2, 1), (2, 2), (2, 6), (3, 2), (3, 3), thorough(4, 3)]
)


def expressions(H, T, S, line, one):
    """The same formulas serve for Qobjs and for the oracle's arrays."""
    solved = [
        H,
        T,
        S,
        line,
        0 * H,
        2 * one,
        H @ H - 3j * one,
        T + H,
        H @ T / 2,
        line @ H,
    ]
    return [*solved, T @ T - 0.3 * S + 2 * one], [line @ S, S @ line + T - H]


def frame_operators(N, length):
    """Return pairs (Qobj, literal matrix): those with a shortcut, and those without."""
    model = complex_model(N)
    ring, line = qb.Chain(model, length), qb.Chain(real_model(N, 1), length, "open")
    H = qb.hamiltonian(ring)
    ours = expressions(
        H, qb.transfer_matrix(ring, 0.2), qb.shift(ring), qb.hamiltonian(line), H**0
    )
    literal = expressions(
        oracle.hamiltonian(ring),
        oracle.transfer(oracle.braid_matrix(model, 0.2), length),
        oracle.shift(N, length),
        oracle.hamiltonian(line),
        np.eye(N**length),
    )
    return [list(zip(a, b, strict=True)) for a, b in zip(ours, literal, strict=True)]


@functools.cache
def every_form():
    """Return an invertible operator on four qubits in each form of the type."""
    ring = qb.Chain(complex_model(2), 4)
    H, T = qb.hamiltonian(ring), qb.transfer_matrix(ring, 0.2)
    return {
        "diagonal": qb.hamiltonian(qb.Chain(real_model(2), 4, "open")) + 9,
        "shifted": (T + 0.3j * H + 9).expm() / 1e4,
        "parts": 0.5j * H - T + 9,
        "local": H + qb.site_sum(ring, random_operator([2] * 3), dtype="braid") + 30,
        "gates": 3 * qb.floquet_operator(ring, random_unitary([2, 2])),
        "transfer": qb.transfer_matrix(qb.Chain(LOPSIDED, 4), 0.3, dtype="braid"),
        "explicit": (random_operator([2] * 4) + 9).to("csr").to("braid"),
    }
