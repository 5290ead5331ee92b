"""What a sector's product costs when it is taken by halves, and means in that form."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...base import costs, kernels, limits
from ...base.arrays import Array
from ...numerics.halves.product import LOOPS, WIDTH
from ...numerics.linear_maps.base import image_of
from ...operators.terms.operator import LocalSum
from ..bases.halves import Halves, middle_of

HALVES = "halves"
# What a word of a half takes, and each entry of its row, at their peak.
_WORD_BYTES, _ENTRY_BYTES = 400, 100


class Price(NamedTuple):
    """The seconds to make a product, and to take it once; and its memory."""

    building: float
    each: float
    need: limits.Need


def price(shapes: Array, terms: LocalSum) -> Price:
    """Return the price of a sum, on blocks whose heights and widths are `shapes`."""
    middle, (heights, widths) = middle_of(terms.dims), shapes.T
    across = terms.like((k, m) for k, m in terms.terms if min(k) < middle <= max(k))
    units = sum(matrix.nnz for _, matrix in across.terms)
    size, words, per_row = heights @ widths, shapes.sum(), terms.entries_per_row
    padded = np.maximum(heights, WIDTH) @ np.maximum(widths, WIDTH)
    each = padded * (costs.HALVES_STATE + costs.HALVES_ENTRY * per_row)
    each += size * costs.SPARSE_ENTRY * across.entries_per_row
    if not kernels.compiled(size, LOOPS):
        each = each * costs.PLAIN_HALVES + costs.STEP * len(shapes) * (2 + units / 4)
    entries = words * (per_row + min(units, len(across.terms) * 4) / 4)
    building = (
        4 * costs.SECTOR + units * costs.SECTOR / 8 + 5 * costs.BLOCK_ENTRY * entries
    )
    what = f"The halves of a sector of dimension {size:,.0f}"
    need = limits.Need(
        words * _WORD_BYTES + entries * _ENTRY_BYTES, what, "Use fewer sites."
    )
    return Price(building, each, need)


def expectation(halves: Halves, terms: LocalSum) -> Callable[[Array], complex]:
    """Return a function that gives the mean of any sum, in a state's one row."""
    product = halves.product(terms)
    if (diagonals := product.weights_of_halves) is not None:

        def from_weights(row: Array) -> complex:
            left, right = halves.weights(row, product)
            total = (left * diagonals[0]).sum() + (right * diagonals[1]).sum()
            return complex(total + product.constant * left.sum())

        return from_weights
    step = product.step(1, -product.constant)

    def from_image(row: Array) -> complex:
        image = image_of(step, row[0])
        np.conjugate(image, out=image)
        return complex(np.einsum("i,i->", image, row[0])).conjugate()

    return from_image
