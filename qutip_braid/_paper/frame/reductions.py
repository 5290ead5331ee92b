"""Norms and partial traces of frame operators, with no matrix."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg

from ..._engine.base.arrays import Array
from ..._engine.base.indices import digits
from ..._engine.base.overflow import Overflow
from ..._engine.operators.terms.operator import LocalSum
from .basis import run_sites
from .diagonals import BondProduct, Constant, Diagonal, Listed
from .operator import FrameOperator
from .sparse import Convolution
from .spectrum import sector_values


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise Overflow("The result")
    return float(value)


def _frame_entries(op: FrameOperator) -> Iterator[Array]:
    """Yield all entries of the matrix in the frame, in pieces."""
    short = np.empty(0, dtype=int)
    for period, words in op.short_words() if len(op.terms) > 1 else []:
        short = np.concatenate([short, words])
        yield op.folded(period, words).ravel()
    for diagonal in op.terms.values():
        for index in range(diagonal.runs):
            first = index * diagonal.run_length
            here = short[short // diagonal.run_length == index] - first
            yield np.delete(diagonal.run(index), here)


def _modulus_sum(diagonal: Diagonal, power: int) -> float:
    """Return (Σ |D|^power)^(1/power), for a constant or a product over bonds."""
    if isinstance(diagonal, Constant):
        return abs(diagonal.value) * diagonal.N ** (diagonal.length / power)
    assert isinstance(diagonal, BondProduct)
    return float(np.exp(diagonal.log_modulus_sum(power) / power))


def _simple(op: FrameOperator) -> Diagonal | None:
    first, *others = [*op.terms.values()] or [op.term(0)]
    return first if isinstance(first, Constant | BondProduct) and not others else None


@np.errstate(over="ignore")
def frobenius_norm(op: FrameOperator) -> float:
    """Return the Frobenius norm, which is the same in the frame."""
    if diagonal := _simple(op):
        return _finite(_modulus_sum(diagonal, 2))
    return _finite(math.hypot(*map(scipy.linalg.norm, _frame_entries(op))))


@np.errstate(over="ignore")
def trace_norm(op: FrameOperator) -> float:
    """Return the trace norm of one term, or of an operator that `is_invariant`."""
    if diagonal := _simple(op):
        return _finite(_modulus_sum(diagonal, 1))
    pieces = _frame_entries(op)
    if len(op.terms) > 1:
        # It is normal, so its singular values are the moduli of its eigenvalues.
        pieces = (values for values, _ in sector_values(op, list(range(op.length))))
    return _finite(sum(np.abs(piece).sum() for piece in pieces))


def entry_norm(diagonal: Diagonal, by_column: bool) -> float:
    """Return the largest entry, or column sum, of a diagonal in the ordinary basis."""
    entries = Convolution(diagonal)
    moduli = np.abs(entries.kernel)
    return _finite((np.bincount(entries.pairs, moduli) if by_column else moduli).max())


@np.errstate(over="ignore", invalid="ignore")
def marginal(diagonal: Diagonal, sites: Sequence[int]) -> Diagonal:
    """Return the partial trace that keeps these sites, which are ascending."""
    N, length = diagonal.N, diagonal.length
    width = min(diagonal.width, 2 ** len(sites))
    if isinstance(diagonal, BondProduct) and N ** len(sites) < diagonal.runs:
        weights = np.ones((N ** len(sites), length, N))
        weights[:, sites] = np.eye(N)[digits(np.arange(len(weights)), N, len(sites))]
        values = np.array([diagonal.contract(each) for each in weights])
        return Listed(N, len(sites), values, False, width)
    lead = length - run_sites(N, length)
    head = [site for site in sites if site < lead]
    total = np.zeros((N,) * len(sites), dtype=complex)
    for index in range(diagonal.runs):
        run, kept = diagonal.run(index), 1
        for site in range(lead, length):
            if site in sites:
                kept *= N
            else:
                run = run.reshape(kept, N, -1).sum(axis=1)
        where = tuple(digits(index, N, lead)[head])
        total[where] += run.reshape(total.shape[len(head) :])
    _finite(np.abs(total).max())
    return Listed(N, len(sites), total.ravel(), False, width)


def local_mean(diagonal: Diagonal, op: LocalSum) -> complex:
    """Return the trace of a diagonal times a sum of terms."""
    total = 0j
    for sites, matrix in op.all_terms:
        ascending = sorted(sites)
        state = Convolution(marginal(diagonal, ascending))
        words = op.dims.part(ascending).offsets([ascending.index(k) for k in sites])
        entries = matrix.tocoo()
        total += entries.data @ state.at(words[entries.col], words[entries.row])
    return complex(total)
