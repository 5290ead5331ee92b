"""The lowest eigenvalues of a Hermitian operator, with all degenerate copies.

Lanczos's recursion, with no reorthogonalisation, holds one vector of each eigenvalue.
The vectors that have converged are kept and moved up the spectrum, and runs from new
starts follow until one finds nothing lower.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg

from ...base.arrays import Array
from ...base.doubts import require_small
from .dense import eigh
from .recursion import Recursions
from .residuals import require_eigenpairs

# The residual, relative to the width of the spectrum. Beside a penalty, a whole band of
# eigenvalues looks like one until this is near rounding.
_TOLERANCE = 2e-14
# A random start would need an overlap this small with an eigenstate to miss it, beside
# the usual overlap. So this is also about the chance of that.
_UNLIKELY = 1e-7
_MOST_STEPS = 5000
# The residual that an eigenpair may show in the end, relative to that width.
_CHECKED = 1e-9


# Restarts the recursion at each call, and yields as `Recursions.lanczos` does for one
# column.
Steps = Callable[[], Iterator[tuple[Array, Array, Array, Array]]]


def ritz(
    alphas: list[float], betas: list[float], count: int
) -> tuple[Array, Array, Array]:
    """Return the lowest Ritz values, their residuals, and their vectors as columns."""
    if len(alphas) == 1:
        return np.array(alphas), np.array(betas), np.ones((1, 1))
    values, vectors = scipy.linalg.eigh_tridiagonal(
        alphas, betas[:-1], select="i", select_range=(0, min(count, len(alphas)) - 1)
    )
    return values, np.abs(vectors[-1]) * betas[-1], vectors


def has_none_below(
    alphas: list[float], betas: list[float], x: float, size: int
) -> bool:
    """Return whether a run from a random start shows no eigenvalue below `x`.

    The run has the polynomials p_k. If none has a zero below x, the start has at most
    the weight 1 / Σ p_k(x)² there (the inequality of Chebyshev, Markov and Stieltjes).
    `size` is the dimension of the space.
    """
    before, last, total = 0.0, 1.0, 1.0
    for alpha, beta in zip(alphas, betas, strict=True):
        if not (new := (alpha - x) * last - before) > 0:
            return False
        before, last = beta * last, new / max(beta, 1e-100)
        if (total := total + last * last) * _UNLIKELY**2 > size:
            return True
    return False


def _run(
    steps: Steps,
    places: Array | slice,
    count: int,
    bar: float,
    room: int,
) -> tuple[Array, Array] | None:
    """Return up to `count` converged eigenvalues under `bar`, and vectors as rows.

    The rows have only the entries at `places`. Up to `room` Lanczos vectors are kept;
    if there are more, they are made a second time. The result is None if nothing
    converges.
    """
    alphas, betas, kept, due, patience = [], [], [], 10, _MOST_STEPS
    # Rounding brings a converged eigenvalue back as a ghost, so take each when first
    # seen.
    converged: dict[float, Array] = {}
    for step, (vector, factor, [alpha], [beta]) in enumerate(steps(), 1):
        alphas.append(float(alpha))
        betas.append(float(beta))
        if step <= max(room, 1):
            kept.append(vector[:, 0][places] * factor)
        ended = beta <= _TOLERANCE or step == _MOST_STEPS
        if step < due and not ended:
            continue
        values, residuals, weights = ritz(alphas, betas, 3 * count)
        # A residual stays near rounding for a few steps only.
        is_close = ((residuals < 1e3 * _TOLERANCE) & (residuals > _TOLERANCE)).any()
        due = step + max(1, step // 100) if is_close else step + max(4, step // 40)
        is_clear = residuals[0] <= _TOLERANCE or has_none_below(
            alphas, betas, bar, len(vector)
        )
        if not converged and values[0] >= bar and is_clear:
            break
        for i in np.flatnonzero(residuals <= _TOLERANCE):
            if all(abs(values[i] - x) > 3 * _TOLERANCE for x in converged):
                converged[values[i]] = weights[:, i]
        settled = values[0] >= min(converged, default=math.inf) - 3 * _TOLERANCE
        # There may be few distinct eigenvalues, so the wait for more than one is
        # limited.
        patience = min(patience, 2 * step) if settled else patience
        enough = len(converged) >= count or step > patience or ended
        if settled and (enough or max(converged) >= bar):
            break
        if ended:
            return None
    values = np.array(sorted(x for x in converged if x < bar))
    rows = np.zeros((len(values), len(kept[0])), dtype=kept[0].dtype)
    if rows.size:
        weights = np.zeros((max(len(converged[x]) for x in values), len(values)))
        for column, value in zip(weights.T, values, strict=True):
            column[: len(converged[value])] = converged[value]
        again = (vector[:, 0][places] * factor for vector, factor, _, _ in steps())
        source = iter(kept) if len(kept) >= len(weights) else again
        for part in np.split(weights, range(8, len(weights), 8)):
            some = np.array([*itertools.islice(source, len(part))])
            rows += np.einsum("ki,kj->ij", part, some)
    return values, rows


def working_vectors(count: int, vectors: bool) -> int:
    """Return the least number of vectors that `lowest` holds."""
    return 6 if count == 1 and not vectors else 24 + 6 * count


def lowest(
    recursions: Recursions,
    count: int,
    single: bool,
    room: int,
    below: float,
    spend: Callable[[], None],
) -> tuple[Array, Array] | None:
    """Return the `count` lowest eigenvalues and their columns; None on a stall.

    The eigenvalues lack H's constant. With `single`, the one column has only the
    entries at the witness's `places`. Eigenvalues from `below` up may be left out.
    `room` more vectors may be held, which is faster. `spend` is called before each
    product.
    """
    H, generator = recursions.H, np.random.default_rng(0)
    size, norm, offset = H.size, recursions.scale, recursions.offset
    places = recursions.witness.places if single else slice(None)
    values, found = np.zeros(0), np.zeros((0, size), dtype=H.dtype)
    bras = found

    def lifted(x: Array, out: Array, keep: Array) -> Array:
        spend()
        dots = recursions.step(x, out, keep)
        if not len(found):
            return dots
        overlaps = np.einsum("ij,j->i", bras, x[:, 0])
        lifts = (1.1 - values) * overlaps
        out[:, 0] += np.einsum("i,ij->j", lifts, found)
        return dots + np.vdot(overlaps, lifts).real

    while len(values) < size:
        start = generator.normal(size=size * found.itemsize // 8).view(found.dtype)
        bar = min(
            [(below - offset) / norm, *(values[count - 1 : count] - 3 * _TOLERANCE)]
        )
        wanted = max(count - len(values), 1)
        steps = functools.partial(recursions.lanczos, start[:, None], lifted)
        new = _run(steps, places, wanted, bar, _MOST_STEPS if single else room)
        if new is None or single:
            return new and (new[0][:1] * norm + offset, new[1][:1].T)
        if not len(new[0]):
            break
        columns = np.vstack([found, new[1]]).T
        basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
        basis = np.ascontiguousarray(basis[:, sizes > 1e-3].T)
        if len(basis) == len(found):
            return None
        values, rotation = eigh(basis.conj() @ recursions.image(basis.T))
        found = rotation.T @ basis
        bras = found.conj() if np.iscomplexobj(found) else found
        if count == 1:
            break
    return values[:count] * norm + offset, found[:count].T


def blur(scale: float, size: float) -> float:
    """Estimate the error of eigenvalues near `size`, if the spectrum spans `scale`."""
    residual = _TOLERANCE * scale
    return residual * min(max(residual / size, 1e-2), 1)


def require_converged(
    recursions: Recursions, values: Array, columns: Array, single: bool
) -> None:
    """Raise unless the eigenpairs that `lowest` gave have small residuals in H."""
    if not single:
        scale = recursions.scale + abs(recursions.offset)
        require_eigenpairs(recursions.H, values, columns, scale, True, _CHECKED)
    elif len(values):
        witness, [value] = recursions.witness, values
        scaled = (value - recursions.offset) / recursions.scale
        [residual] = abs(witness.of_image(columns) - scaled * witness.own(columns))
        noise = _TOLERANCE * abs(value) / recursions.scale
        require_small(residual, _CHECKED / 100 + noise, "The lowest eigenvalue")
