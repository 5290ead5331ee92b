"""Reading a user's few-site operator and its weights, and summing the copies."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from qutip import Qobj
from qutip.core.data import Data

from ..base import checks
from ..base.sites import Sites
from .convert import as_scipy, csr_sum
from .forms.local import Local
from .qobj_checks import require_product
from .qutip_data.data import Braid
from .terms.operator import LocalSum
from .terms.placement import Term


def read_term(op: Any) -> sp.csr_array:
    """Return a user's few-site operator as the matrix of a term."""
    if not isinstance(op, Qobj) or not op.isoper:
        raise TypeError(f"op must be an operator Qobj, got {checks.describe(op)}.")
    require_product(op, "op")
    matrix = as_scipy(op.data).copy()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    checks.array(matrix.data, "op")
    return matrix


def weighted(terms: list[Term], weights: Any, what: str) -> tuple[list[Term], bool]:
    """Return `terms` times any `weights`, and whether all are Hermitian.

    The terms must be copies of one matrix.
    """
    matrix = terms[0][1] if terms else sp.csr_array((1, 1))
    isherm = not (matrix != matrix.conj().T).nnz
    if weights is None:
        return terms, isherm
    weights = checks.array(weights, "weights")
    if weights.shape != (len(terms),):
        raise ValueError(
            f"weights must hold one number for each of the {len(terms)} {what}, "
            f"got shape {weights.shape}."
        )
    # Copies of equal weight share their matrix, and so the work on it.
    with np.errstate(over="ignore"):
        scaled = {weight: weight * matrix for weight in set(weights.tolist()) if weight}
    pairs = zip(terms, weights.tolist(), strict=True)
    terms = [(sites, scaled[weight]) for (sites, _), weight in pairs if weight]
    return terms, isherm and np.isrealobj(weights)


@checks.advising("Use smaller couplings.")
def summed(dims: Sites, terms: list[Term], dtype: type) -> Data:
    """Return the sum of the terms: with no matrix, if `dtype` is "braid"."""
    total = LocalSum(dims, terms)
    if dtype is Braid:
        return Braid(Local(total))
    return csr_sum(dims, total.terms, 'Pass dtype="braid", which needs no matrix.')
