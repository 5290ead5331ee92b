"""The entropy and the Schmidt values of a ket, from dense blocks of its matrix.

The blocks share no row and no column. Each is a real or complex matrix, or a pair of
one and the number of times that it occurs. Their norm does not matter. They are read
one at a time and never changed, and none is kept once the next is asked for.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...._engine.base.arrays import Array
from . import ket_symmetries, solve
from .block import PIECE, Block, weight
from .budget import EVERY_VALUE, Budget, for_entropy
from .entropy import renyi
from .gram import eigenvalues, gram, purity
from .structure import irreducibles

#: Up to this many amplitudes an SVD, which is the more accurate, costs no more.
SMALL = 2**10
#: Structure is sought from this many multiplications in M M†.
WORTH_A_LOOK = 2**24
# No matrix that QuTiP or a sector can hold has more Schmidt values.
_MOST_VALUES = 2**31

Result = TypeVar("Result")


class Cut(NamedTuple):
    """A C-ordered matrix whose rows are the first `left` axes of a tensor.

    Axis k has dimension ``sizes[k]``, and is site ``order[k]`` of the chain.
    """

    matrix: Array
    sizes: tuple[int, ...]
    left: int
    order: tuple[int, ...]
    #: The squared norm, if it is known.
    weight: float | None = None


Blocks = Iterable[Array | Cut | tuple[Array, int]]


def working_bytes(shape: tuple[int, int], alpha: float = 0, itemsize: int = 16) -> int:
    """Return the most memory that a block takes beside itself; α = 0 for its values."""
    solver = for_entropy(alpha, 1).workspace(shape) + 128 * min(shape)
    return itemsize * (solver + min(8 * PIECE, 2 * math.prod(shape)))


def _as_cut(block: Array | Cut) -> Cut:
    """Read a bare matrix as two sites, whose flip reverses its rows and columns."""
    if isinstance(block, Cut):
        return block
    kind = complex if np.iscomplexobj(block) else float
    matrix = np.ascontiguousarray(block.T if block.flags.f_contiguous else block, kind)
    return Cut(matrix, matrix.shape, 1, (0, 1))


def _weight_of(result: Any) -> float:
    """Return Tr ρ, from some Schmidt values or from the pair of Tr ρ and Tr ρ²."""
    return result[0] if isinstance(result, tuple) else float((result**2).sum())


def _each(
    blocks: Blocks,
    budget: Budget,
    plainly: Callable[[Array, Budget], Result],
    solver: Callable[[Block, Budget], Result],
) -> list[tuple[Result, int]]:
    """Return the result for each irreducible block, with its multiplicity."""

    def of_one(item: Array | Cut | tuple[Array, int]) -> list[tuple[Result, int]]:
        block, count = (item, 1) if isinstance(item, np.ndarray | Cut) else item
        matrix, sizes, left, order, total = _as_cut(block)
        if matrix.size * min(matrix.shape) < WORTH_A_LOOK:
            return [(plainly(matrix, budget), count)] if matrix.size else []
        room = budget.workspace(matrix.shape) * matrix.itemsize
        own = budget.share(total := total or weight(matrix)).with_room(room)
        found = ket_symmetries.suggested(
            matrix.ravel(), sizes, left, order, own.asymmetry
        )
        results = []
        for part in irreducibles(matrix, found, own):
            results.append((solver(part.block, part.budget), count * part.multiplicity))
            del part
        # Whatever structure was used, the parts must add up to the block.
        found_weight = sum(n * _weight_of(x) for x, n in results) / count
        is_whole = abs(found_weight - total) <= 1e-10 * total
        return results if is_whole else [(plainly(matrix, budget), count)]

    # Unlike a loop, map lets go of a block before it asks for the next.
    return [result for results in map(of_one, blocks) for result in results]


def _smaller_gram(matrix: Array) -> Array:
    return gram([matrix if matrix.shape[0] <= matrix.shape[1] else matrix.T])


def plain_values(matrix: Array, budget: Budget) -> Array:
    """Return the Schmidt values, in any order, without looking for structure."""
    if budget.squared and matrix.size > SMALL:
        return solve.roots(eigenvalues(_smaller_gram(matrix)))
    return solve.singular_values(matrix)


def _plain_purity(matrix: Array, budget: Budget) -> tuple[float, float]:
    return purity(_smaller_gram(matrix))


def _require_weight(total: float) -> None:
    if not total > 0:
        raise ValueError("The blocks must hold a finite ket that is not zero.")


def _values(blocks: Blocks, budget: Budget) -> Array:
    found = _each(blocks, budget, plain_values, solve.schmidt_values)
    values = np.concatenate([[], *(part.repeat(count) for part, count in found)])
    _require_weight(values.sum())
    return values


def schmidt_values(blocks: Blocks, count: int = 0) -> Array:
    """Return the Schmidt values, descending, with squares that sum to 1.

    Values that are zero to rounding may be left out; zeros fill the list to `count`.
    """
    values = np.sort(_values(blocks, EVERY_VALUE))[::-1]
    zeros = np.zeros(max(count - len(values), 0))
    return np.concatenate([values / math.sqrt((values**2).sum()), zeros])


def entropy(blocks: Blocks, alpha: float, count: int = _MOST_VALUES) -> float:
    """Return the entropy of order α, in nats, if there are at most `count` values."""
    budget = for_entropy(alpha, count)
    if alpha != 2:
        return float(renyi(_values(blocks, budget) ** 2, alpha))
    found = _each(blocks, budget, _plain_purity, solve.trace_and_purity)
    trace = math.fsum(times * sums[0] for sums, times in found)
    squares = math.fsum(times * sums[1] for sums, times in found)
    _require_weight(trace)
    return max(math.log(trace**2 / squares), 0.0)
