"""Eigenvalues and eigenvectors of frame operators, with no diagonalisation."""

from collections.abc import Iterator

import numpy as np

from ..._engine.base.arrays import AMPLITUDE_BYTES, Array
from ..._engine.base.cyclic import roots_of_unity
from ..._engine.base.overflow import power
from ..._engine.base.threads import in_pieces
from ..words.necklaces import has_momentum, momentum_states, necklaces
from .basis import transform
from .diagonals import Diagonal
from .operator import FrameOperator

# The most bytes that listing necklaces takes for each word of the ring, times r.
_NECKLACE_BYTES = 160
_MULTIPLETS_PER_PIECE = 2048


def necklace_bytes(N: int, length: int) -> float:
    """Return the memory that listing and evaluating all necklaces takes."""
    return _NECKLACE_BYTES * power(N, length) / length


def multiplet_values(diagonal: Diagonal) -> Array:
    """Return the eigenvalues of diagonal · S, one multiplet after another."""
    N, length = diagonal.N, diagonal.length
    words, periods = necklaces(N, length)
    values, roots = diagonal.at(words), roots_of_unity(length)
    present = has_momentum(np.arange(length + 1)[:, None], length, np.arange(length))
    starts = np.concatenate([[0], np.cumsum(periods)])
    out = np.empty(N**length, dtype=complex)

    def fill(part: slice) -> None:
        table = np.multiply.outer(values[part], roots)
        out[starts[part.start] : starts[part.stop]] = table[present[periods[part]]]

    in_pieces(fill, len(words), _MULTIPLETS_PER_PIECE)
    return out


def sector_values(
    op: FrameOperator, momenta: list[int]
) -> Iterator[tuple[Array, Array]]:
    """Yield the eigenvalues and necklaces of an invariant operator, by momentum."""
    words, periods = necklaces(op.N, op.length)
    terms = {steps: diagonal.at(words) for steps, diagonal in op.terms.items()}
    roots = roots_of_unity(op.length)
    for k in momenta:
        present = has_momentum(periods, op.length, k)
        values = np.zeros(np.count_nonzero(present), dtype=complex)
        for steps, term in terms.items():
            values += term[present] * roots[k * steps % op.length]
        yield values, words[present]


def frame_states(N: int, length: int, words: Array, momenta: Array | None) -> Array:
    """Return, as rows, the kets of these words, or of their momentum states."""
    states = np.zeros((len(words), N**length), dtype=complex)
    if momenta is None:
        states[np.arange(len(words)), words] = 1
    else:
        rows, columns, amplitudes = momentum_states(words, momenta, N, length)
        states[rows, columns] = amplitudes
    return transform(N, length).apply(states, states)


def _labelled_values(
    op: FrameOperator, momentum: int | None
) -> Iterator[tuple[Array, Array]]:
    """Yield all eigenvalues in pieces, with labels word + momentum · dimension."""
    if op.is_diagonal and momentum is None:
        diagonal = op.term(0)
        run = np.arange(diagonal.run_length)
        for index in range(diagonal.runs):
            yield diagonal.run(index), run + index * len(run)
    else:
        momenta = list(range(op.length)) if momentum is None else [momentum]
        for k, (values, words) in zip(momenta, sector_values(op, momenta), strict=True):
            yield values, words + k * op.dimension


def eigensystem_bytes(
    op: FrameOperator, count: int, vectors: bool, momentum: int | None
) -> float:
    """Return the memory that `eigensystem` takes."""
    by_necklace = momentum is not None or not op.is_diagonal
    each = 2 * vectors * AMPLITUDE_BYTES * op.dimension + 64
    return count * each + by_necklace * necklace_bytes(op.N, op.length)


def eigensystem(
    op: FrameOperator,
    count: int,
    *,
    hermitian: bool,
    vectors: bool,
    highest: bool = False,
    momentum: int | None = None,
) -> tuple[Array, Array | None]:
    """Return the first `count` eigenvalues, and eigenvectors as rows, in QuTiP's order.

    The operator must be `is_solved`, and invariant if a `momentum` is given.
    """
    by_necklace = momentum is not None or not op.is_diagonal
    sign = -1 if highest else 1
    keys, labels, held = [], [], 0
    threshold = None
    for values, words in _labelled_values(op, momentum):
        piece = sign * (values.real if hermitian else values.astype(complex))
        wanted = slice(None) if threshold is None else piece < threshold
        keys.append(piece[wanted])
        labels.append(words[wanted])
        held += len(keys[-1])
        if held > 2 * count:
            merged = np.concatenate(keys)
            best = np.argpartition(merged, count - 1)[:count]
            keys, labels, held = [merged[best]], [np.concatenate(labels)[best]], count
            threshold = keys[0][-1]
    merged = np.concatenate(keys)
    if not vectors:
        merged.sort()
        return sign * merged[:count], None
    order = np.argsort(merged, kind="stable")[:count]
    momenta, words = np.divmod(np.concatenate(labels)[order], op.dimension)
    states = frame_states(op.N, op.length, words, momenta if by_necklace else None)
    return sign * merged[order], states
