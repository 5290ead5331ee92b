"""The paper's gates as circuits of CNOTs and rotations, for qutip-qip.

On n qubits, the partner N-1-i of a level is its complement. CNOTs from the highest
digit to the others turn those into the number of the pair, and leave the sign of the
frame as the X of the highest. The gate's phase depends on the two pairs and on the
product of the two signs, which one more CNOT brings to a single qubit.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from qutip import Qobj

from .._engine.base.arrays import Array
from .._engine.base.doubts import TRUSTED, require_small
from .._engine.base.tolerances import ROUNDING
from .._engine.numerics.frame import site_matrix
from .._engine.numerics.linear_algebra.probes import random_phases
from .._engine.operators import qobj_checks
from .._yang_baxter.models.base import require_two_site, swapped
from .frame.basis import parameter_index, two_site_matrix

# A gate that is this near to one of the family is that gate, but for rounding.
_TOLERANCE = 1e-12


class _Gate(NamedTuple):
    name: str
    targets: list[int]
    controls: list[int] | None = None
    arg_value: float | None = None


def _cnot(control: int, target: int) -> _Gate:
    return _Gate("CNOT", [target], [control])


def _cnots(mask: int, controls: list[int], target: int) -> list[_Gate]:
    """Return a CNOT from each of the `controls` whose bit is set in `mask`."""
    return [_cnot(each, target) for k, each in enumerate(controls) if mask >> k & 1]


def _fitted(matrix: Array, N: int) -> tuple[float, Array]:
    """Return how far a matrix is from the family, and the phase of each parameter."""
    pair, index = np.kron(site_matrix(N), site_matrix(N)), parameter_index(N)
    phases = np.zeros(index.max() + 1, dtype=complex)
    np.add.at(phases, index.ravel(), (pair * (matrix @ pair)).sum(axis=0) / 2)
    error = np.abs(two_site_matrix(phases[index]).toarray() - matrix).max()
    return float(error), phases


def _diagonal(angles: Array, qubits: list[int]) -> list[_Gate]:
    """Return the gates of diag(exp(i angles)), up to a phase.

    Each string of Z is gathered on its first qubit. In the order of Gray's code, it
    takes one CNOT from the string before.
    """
    weights = scipy.linalg.hadamard(len(angles)) @ angles / len(angles)
    gates, qubit = [], qubits[::-1]
    for bit, target in enumerate(qubit):
        gathered = 0
        for string in (k ^ (k >> 1) for k in range(2**bit)):
            if abs(weight := float(weights[2**bit + string])) > ROUNDING:
                gates += _cnots(gathered ^ string, qubit, target)
                gates.append(_Gate("RZ", [target], None, -2 * weight))
                gathered = string
        gates += _cnots(gathered, qubit, target)
    return gates


def _gates(phases: Array, n: int, swaps: bool) -> list[_Gate]:
    """Return the circuit on two sites of `n` qubits, from the parameters' phases."""
    low = [*range(1, n), *range(n + 1, 2 * n)]
    fans = [_cnot(k // n * n, k) for k in low]
    middle = _diagonal(np.angle(phases / phases[0]), [0, *low])
    if n == 1:
        middle = [gate._replace(name="RX") for gate in middle]
    elif middle:
        into, back = (_Gate("RY", [0], None, x * math.pi / 2) for x in (-1, 1))
        middle = [into, *middle, back]
    if not swaps:
        return [*fans, _cnot(0, n), *middle, _cnot(0, n), *fans]
    # Of the three CNOTs that swap the highest digits, the first cancels.
    exchange = [_Gate("SWAP", [k, n + k]) for k in range(1, n)]
    return [*fans, _cnot(0, n), *middle, _cnot(n, 0), _cnot(0, n), *exchange, *fans]


def native_circuit(gate: Qobj) -> Any:
    """Return one of the paper's gates as a circuit of qutip-qip's standard gates.

    The circuit equals the gate up to a phase. It has only CNOT, SWAP, RX, RY and RZ,
    so it can be exported to QASM or run on a processor. It needs the package qutip-qip.

    Parameters
    ----------
    gate : Qobj
        The `braid_gate` or the `dual_unitary_gate` of a BraidModel whose N is a power
        of 2. A level is its binary digits, the highest first.

    Returns
    -------
    qutip_qip.circuit.QubitCircuit
        On 2 log₂ N qubits, of which the first half are the first site.

    Raises
    ------
    ValueError
        If the gate is not one of the paper's.

    Examples
    --------
    >>> circuit = qb.native_circuit(qb.braid_gate(qb.BraidModel(2, 1.0, -1.0), 0.3))
    >>> [gate.name for gate in circuit.gates]
    ['CNOT', 'RX', 'CNOT']
    """
    N = qobj_checks.gate_levels(gate)
    if N & (N - 1):
        raise ValueError(
            f"gate has sites of {N} levels, but qubits hold only a power of 2, such as "
            "N = 2, 4 or 8."
        )
    require_two_site(N)
    matrix, correction = qobj_checks.nearest_unitary(gate, "gate")
    plain, turned = _fitted(matrix, N), _fitted(swapped(matrix), N)
    swaps = turned[0] < plain[0]
    error, phases = turned if swaps else plain
    if error > _TOLERANCE:
        raise ValueError(
            "gate must be the braid_gate or the dual_unitary_gate of a BraidModel, but "
            f"it differs from every such gate by {error:.3g}. To evolve a state with "
            "any other gate, use brickwork."
        )
    qobj_checks.made_unitary("gate", correction)
    try:
        from qutip_qip.circuit import QubitCircuit
    except ImportError as missing:
        raise ImportError(
            "native_circuit needs the package qutip-qip: pip install qutip-qip."
        ) from missing
    n = N.bit_length() - 1
    circuit = QubitCircuit(2 * n)
    for name, targets, controls, angle in _gates(phases, n, swaps):
        circuit.add_gate(name, targets=targets, controls=controls, arg_value=angle)
    # The conventions of the gates are qutip-qip's, so its own run is the check.
    ket = random_phases(1, N * N).T / N
    found = circuit.run(Qobj(ket, dims=[[2] * 2 * n, [1] * 2 * n])).full()
    wanted = matrix @ ket
    error = float(np.linalg.norm(found - np.vdot(wanted, found) * wanted))
    require_small(error, TRUSTED, "The circuit of standard gates")
    return circuit
