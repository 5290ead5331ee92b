"""QuTiP's coefficients, without its absolute tolerances."""

import dataclasses
from typing import Any

import numpy as np
from qutip import Coefficient
from qutip.core.cy import coefficient as kinds

from ...base.arrays import Array

_COMPOSITE = (
    kinds.SumCoefficient,
    kinds.MulCoefficient,
    kinds.ConjCoefficient,
    kinds.NormCoefficient,
)


def _is_ours(x: Any) -> bool:
    return dataclasses.is_dataclass(x) and x.__module__.startswith("qutip_braid.")


def are_same(a: Any, b: Any) -> bool:
    """Return whether two coefficients are made of exactly the same parts.

    QuTiP's ``==`` takes small arrays of any ratio to be equal.
    """
    if a is b or type(a) is not type(b):
        return a is b
    if isinstance(a, Coefficient):
        return are_same(a.__reduce__()[1:], b.__reduce__()[1:])
    if isinstance(a, tuple | list):
        return len(a) == len(b) and all(map(are_same, a, b))
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(are_same(a[key], b[key]) for key in a)
    if isinstance(a, np.ndarray):
        return np.array_equal(a, b)
    if isinstance(a, np.number | int | float | complex | str | set):
        return bool(a == b)
    # Those of users may have state that their fields do not show.
    return _is_ours(a) and are_same(vars(a), vars(b))


def _operands(given: Any) -> list[Coefficient]:
    _, arguments, *state = given.__reduce__()
    return [x for x in (state or arguments)[-1] if isinstance(x, Coefficient)]


def knots_of(*given: Any) -> Array:
    """Return the ascending times of the samples of any interpolated coefficients."""
    found = [np.zeros(0)]
    for each in given:
        if isinstance(each, kinds.InterCoefficient):
            found.append(each.__reduce__()[1][0])
        elif isinstance(each, _COMPOSITE):
            found.append(knots_of(*_operands(each)))
        elif _is_ours(each):
            found.append(knots_of(*vars(each).values()))
    return np.unique(np.concatenate(found))


def on_true_grid(given: Any) -> Any:
    """Return a coefficient whose samples are read at their own times.

    QuTiP takes a grid to be even if its steps differ by under 1e-8, as all do that are
    nanoseconds in seconds. Any other coefficient is returned itself.
    """
    if isinstance(given, kinds.InterCoefficient):
        restore, (times, powers, step) = given.__reduce__()
        even = times[0] + step * np.arange(len(times))
        is_right = not step or np.abs(times - even).max() <= 1e-10 * step
        return given if is_right else restore(times, powers, 0)
    if isinstance(given, _COMPOSITE):
        mended = list(map(on_true_grid, parts := _operands(given)))
        if any(new is not old for new, old in zip(mended, parts, strict=True)):
            return type(given)(*mended)
    return given
