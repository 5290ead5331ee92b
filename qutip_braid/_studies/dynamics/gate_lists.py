"""Reading the gates and kicks of a circuit: one for all, or one for each."""

import itertools
from collections.abc import Iterable
from typing import Any

from qutip import Qobj

from ..._engine import qobj_checks
from ..._engine.arrays import Array


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, Qobj | str)


def is_function(gate: Any) -> bool:
    """Return whether the gates become known only as the circuit runs."""
    return callable(gate) and not isinstance(gate, Qobj)


class GateReader:
    """Reads the unitaries of one circuit, and keeps the largest correction to any."""

    def __init__(self, N: int, length: int, bonds: int) -> None:
        self._N, self._length, self._bonds = N, length, bonds
        self._largest = 0.0, "gate"

    def warn(self) -> None:
        """Give one warning for all that has been read, if it needs one."""
        correction, name = self._largest
        qobj_checks.made_unitary(name, correction)

    def _unitary(self, value: Any, name: str) -> Array:
        N = self._N
        if name == "gate" and qobj_checks.gate_levels(value) != N:
            raise ValueError(
                f"gate must act on sites of {N} levels, got dims {value.dims}."
            )
        if name == "kick" and qobj_checks.qobj(value, name).dims != [[N], [N]]:
            raise ValueError(f"kick must have dims {[[N], [N]]}, got {value.dims}.")
        matrix, correction = qobj_checks.nearest_unitary(value, name)
        self._largest = max(self._largest, (correction, name))
        return matrix

    def _each(self, value: Any, name: str, count: int, wanted: str) -> list[Array]:
        """Return `count` unitaries, from one for all or one for each."""
        if not _is_list(value):
            return [self._unitary(value, name)] * count
        given = list(value)
        if len(given) != count:
            raise ValueError(f"{name} must be one Qobj, or {wanted}, got {len(given)}.")
        distinct = {id(each): each for each in given}
        read = {key: self._unitary(each, name) for key, each in distinct.items()}
        return [read[id(each)] for each in given]

    def gates(self, gate: Any) -> list[Array]:
        """Return the gate of each bond."""
        bonds = self._bonds
        return self._each(gate, "gate", bonds, f"one for each of the {bonds} bonds")

    def kicks(self, kick: Any) -> list[Array]:
        """Return the kick of each site, or none."""
        if kick is None:
            return []
        return self._each(kick, "kick", self._length, f"{self._length} of them")

    def schedule(self, gate: Any, steps: int) -> Iterable[list[Array]]:
        """Return the gates of each step: the same list, if they do not change."""
        if is_function(gate):
            bonds = range(self._bonds)
            return (self.gates([gate(step, k) for k in bonds]) for step in range(steps))
        gate = list(gate) if _is_list(gate) else gate
        if not (_is_list(gate) and gate and isinstance(gate[0], list | tuple)):
            return itertools.repeat(self.gates(gate), steps)
        if len(gate) != steps:
            raise ValueError(
                f"gate must hold a list for each of {steps} steps, got {len(gate)}."
            )
        return [self.gates(row) for row in gate]
