"""Reading the gates and kicks of a circuit: one for all, or one for each."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from qutip import Qobj
from qutip.core.dimensions import Dimensions

from ..._engine.base.arrays import Array
from ..._engine.operators import qobj_checks
from ..._engine.operators.qutip_data.states import dimensions_of
from .bricks import Bricks


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, Qobj | str)


def is_function(gate: Any) -> bool:
    """Return whether the gates become known only as the circuit runs."""
    return callable(gate) and not isinstance(gate, Qobj)


class GateReader:
    """Reads the unitaries of one circuit, and keeps the largest correction to any."""

    def __init__(self, bricks: Bricks) -> None:
        sizes, self._largest = bricks.dims.sizes, (0.0, "gate")
        self._bonds = [(sizes[j], sizes[k]) for j, k in bricks.bonds]
        self._sites = [(size,) for size in sizes]
        self._usual: Dimensions | None = None
        if bricks.dims.is_equal:
            self._usual = Dimensions([[sizes[0]] * 2] * 2)

    def warn(self) -> None:
        """Give one warning for all that has been read, if it needs one."""
        correction, name = self._largest
        qobj_checks.made_unitary(name, correction)

    def _unitary(self, value: Any, name: str, sizes: tuple[int, ...]) -> Array:
        if len(sizes) == 2 and sizes[0] == sizes[1]:
            if qobj_checks.gate_levels(value) != sizes[0]:
                raise ValueError(
                    f"gate must act on sites of {sizes[0]} levels, "
                    f"got dims {value.dims}."
                )
        elif qobj_checks.qobj(value, name).dims != (wanted := [list(sizes)] * 2):
            raise ValueError(f"{name} must have dims {wanted}, got {value.dims}.")
        matrix, correction = qobj_checks.nearest_unitary(value, name)
        self._largest = max(self._largest, (correction, name))
        return matrix

    def _at_once(self, given: list[Any]) -> Array | None:
        """Return gates as one array, if all plainly fit and are unitary."""
        usual = self._usual
        if not given or not all(
            isinstance(x, Qobj) and dimensions_of(x) is usual for x in given
        ):
            return None
        stack = np.array([x.data.to_array() for x in given])
        with np.errstate(all="ignore"):
            errors = stack.conj().swapaxes(1, 2) @ stack - np.eye(stack.shape[1])
        return stack if np.abs(errors).max() <= 1e-14 else None

    def _each(
        self, value: Any, name: str, places: Sequence[tuple[int, ...]], wanted: str
    ) -> list[Array]:
        """Return a unitary for each place, from one for all or one for each."""
        given = list(value) if _is_list(value) else [value] * len(places)
        if len(given) != len(places):
            raise ValueError(f"{name} must be one Qobj, or {wanted}, got {len(given)}.")
        if not places and not _is_list(value):
            self._unitary(value, name, self._sites[0] * 2)
        if name == "gate" and (stack := self._at_once(given)) is not None:
            return list(stack)
        keys = list(zip(map(id, given), places, strict=True))
        distinct = dict(zip(keys, given, strict=True))
        read = {
            key: self._unitary(each, name, key[1]) for key, each in distinct.items()
        }
        return [read[key] for key in keys]

    def gates(self, gate: Any) -> list[Array]:
        """Return the gate of each bond."""
        wanted = f"one for each of the {len(self._bonds)} bonds"
        return self._each(gate, "gate", self._bonds, wanted)

    def kicks(self, kick: Any) -> list[Array]:
        """Return the kick of each site, or none."""
        if kick is None:
            return []
        return self._each(kick, "kick", self._sites, f"{len(self._sites)} of them")

    def schedule(self, gate: Any, steps: int) -> tuple[Iterable[Any], bool]:
        """Return the gates of each step, and whether those are one list every time."""
        bonds = range(len(self._bonds))
        if is_function(gate):
            rows = ([gate(step, k) for k in bonds] for step in range(steps))
            return map(self.gates, rows), False
        gate = list(gate) if _is_list(gate) else gate
        if not (_is_list(gate) and gate and isinstance(gate[0], list | tuple)):
            return itertools.repeat(self.gates(gate), steps), True
        if len(gate) != steps:
            raise ValueError(
                f"gate must hold a list for each of {steps} steps, got {len(gate)}."
            )
        is_table = all(
            isinstance(x, list | tuple) and len(x) == len(bonds) for x in gate
        )
        stack = self._at_once([x for row in gate for x in row]) if is_table else None
        if stack is None:
            return [self.gates(row) for row in gate], False
        return list(stack.reshape(steps, len(bonds), *stack.shape[1:])), False
