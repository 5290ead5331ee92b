"""What all operators of a chain share: their size check, type and dims."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from qutip import Qobj
from qutip.core.data import CSR, Data

from ..._engine import checks
from ..._engine.convert import as_scipy, csr, csr_sum
from ..._engine.forms.base import Form
from ..._engine.forms.local import Local
from ..._engine.qobj_checks import require_product
from ..._engine.qutip_data.data import Braid
from ..._engine.sites import Sites
from ..._engine.terms.operator import LocalSum
from ..._engine.terms.placement import Term, translates, trimmed
from ..._plugin.qobj import choose_dtype, operator, require_room
from .. import chains
from ..chains import Chain
from ..models.base import derivative_at, shortcuts_of


def prepare(chain: Chain, what: str, dtype: Any, natural: type | None = None) -> type:
    """Refuse an operator that is too large, and return the type that it will have."""
    size = chains.dimension(chain, what)
    natural = natural or (
        CSR if shortcuts_of(chain.model).bond_table is None else Braid
    )
    chosen = choose_dtype(dtype, natural)
    require_room(chosen, (size, size), what)
    return chosen


def finish(
    chain: Chain,
    matrix: Form | Data | sp.csr_array,
    dtype: type,
    isherm: bool = False,
) -> Qobj:
    """Return `matrix` as an operator on the chain; `isherm` if it is known to be."""
    data = Braid(matrix) if isinstance(matrix, Form) else matrix
    data = data if isinstance(data, Data) else csr(data)
    return operator(data, [[chain.model.N] * chain.length] * 2, dtype, isherm or None)


def bond_term(chain: Chain, order: int) -> sp.csr_array:
    """Return a derivative of R̂ at 0, as the matrix of a term."""
    return sp.csr_array(derivative_at(chain.model, order) + 0j)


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
    """Return copies of one matrix with any weights, and whether all are Hermitian."""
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


def copies(chain: Chain, local: sp.csr_array, span: int) -> list[Term]:
    """Return the copies along the chain of an operator on `span` neighbouring sites."""
    N, length = chain.model.N, chain.length
    placed = translates(local, N, span, length, chains.is_ring(chain))
    if not 2 < span <= length:
        return placed
    kept, core = trimmed(local, N, span)
    return [([sites[i] for i in kept], core) for sites, _ in placed]


@checks.advising("Use smaller couplings.")
def summed(dims: Sites, terms: list[Term], dtype: type) -> Data:
    """Return the sum of the terms: with no matrix, if `dtype` is "braid"."""
    total = LocalSum(dims, terms)
    if dtype is Braid:
        return Braid(Local(total))
    return csr_sum(dims, total.terms, 'Pass dtype="braid", which needs no matrix.')
