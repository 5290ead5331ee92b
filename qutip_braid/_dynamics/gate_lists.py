"""Reading the gates and kicks of a circuit: one for all, or one for each."""

import itertools
from collections.abc import Iterable
from typing import Any

from qutip import Qobj

from .. import _qobj_checks
from .._kernels.arrays import Array
from .._qobj_checks import nearest_unitary


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, Qobj | str)


def read_gates(gate: Any, N: int, bonds: int) -> list[Array]:
    """Return the gate of each bond, from one for all or one for each."""
    given = list(gate) if _is_list(gate) else [gate] * max(bonds, 1)
    if _is_list(gate) and len(given) != bonds:
        raise ValueError(
            f"gate must be one Qobj, or one for each of the {bonds} bonds, "
            f"got {len(given)}."
        )
    read = {}
    for key, each in {id(each): each for each in given}.items():
        matrix, levels = _qobj_checks.gate(each)
        if levels != N:
            raise ValueError(
                f"gate must act on sites of {N} levels, got dims {each.dims}."
            )
        read[key] = nearest_unitary(matrix)
    return [read[id(each)] for each in given[:bonds]]


def read_schedule(gate: Any, N: int, bonds: int, steps: int) -> Iterable[list[Array]]:
    """Return the gates of each step: the same list, if they do not change."""
    if callable(gate) and not isinstance(gate, Qobj):
        rows = ([gate(step, k) for k in range(bonds)] for step in range(steps))
        return (read_gates(row, N, bonds) for row in rows)
    gate = list(gate) if _is_list(gate) else gate
    if not (_is_list(gate) and gate and isinstance(gate[0], list | tuple)):
        return itertools.repeat(read_gates(gate, N, bonds), steps)
    if len(gate) != steps:
        raise ValueError(
            f"gate must hold a list for each of {steps} steps, got {len(gate)}."
        )
    return [read_gates(row, N, bonds) for row in gate]


def read_kicks(kick: Any, N: int, length: int) -> list[Array]:
    if kick is None:
        return []
    kicks = list(kick) if _is_list(kick) else [kick] * length
    if len(kicks) != length:
        raise ValueError(
            f"kick must be one Qobj, or {length} of them, got {len(kicks)}."
        )
    for each in kicks:
        if _qobj_checks.qobj(each, "kick").dims != [[N], [N]]:
            raise ValueError(f"kick must have dims {[[N], [N]]}, got {each.dims}.")
    return [nearest_unitary(_qobj_checks.unitary(each, "kick")) for each in kicks]
