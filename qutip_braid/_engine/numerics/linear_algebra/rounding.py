"""How far rounding has moved a product of factors that are not unitary.

A later factor can magnify what an earlier one rounded, until that swamps the answer.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...base.arrays import Array, Product
from ...base.tolerances import EPSILON
from ..sweeps.circuit import Gate
from ..sweeps.sums import safe_norm

# A factor with no zero bits, so that every sum in a second run rounds differently.
_TURN = complex(np.exp(0.7j))


def log_gains(matrix: Array) -> tuple[float, float]:
    """Return the logarithms of the least and the greatest singular value."""
    with np.errstate(divide="ignore"):
        greatest, least = np.log(np.linalg.svd(matrix, compute_uv=False)[[0, -1]])
    return float(least), float(greatest)


def bound(log_gain: float) -> float:
    """Return the rounding of a unit vector, once it has grown by exp(`log_gain`)."""
    return EPSILON * math.exp(min(log_gain, 700))


def shaken(entries: Array, seed: int = 0) -> Array:
    """Return a copy with each entry changed by rounding. Zeros stay zero."""
    steps = np.array([-2, -1, 1, 2], dtype=np.int8)
    noise = steps[
        np.random.default_rng(seed).integers(4, size=entries.shape, dtype=np.int8)
    ]
    return entries * (1 + EPSILON * noise)


def shaken_gates(gates: Sequence[Gate]) -> list[Gate]:
    """Return gates that are changed by rounding.

    A circuit multiplies some of its gates out first. Were they the same in a second
    run, the rounding of that would not show.
    """
    distinct = {id(U): U for _, U in gates}
    changed = {key: shaken(U, k) for k, (key, U) in enumerate(distinct.items())}
    return [(sites, changed[id(U)]) for sites, U in gates]


def second_run(apply: Product, rows: Array) -> Array:
    """Return ``apply(rows)`` again, with each entry of `rows` changed by rounding."""
    return apply(shaken(rows * _TURN)) / _TURN


def error_of(
    twin: Callable[[], Product],
    rows: Array,
    images: Array,
    log_bound: float,
    enough: float,
) -> float:
    """Return about the relative error of the `images` of some rows under a product.

    `twin` gives that product again, from factors that are changed by rounding.

    `log_bound` is the logarithm of the product of the factors' norms. If that shows the
    error to be below `enough`, there is no second run.
    """
    size, given = safe_norm(images), safe_norm(rows)
    if not (0 < given < math.inf and size < math.inf):
        return 0.0
    if size and (most := bound(log_bound + math.log(given) - math.log(size))) <= enough:
        return most
    gap = safe_norm(second_run(twin(), rows) - images)
    return gap / size if size else float(gap != 0)
