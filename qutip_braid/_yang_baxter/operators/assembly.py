"""What all operators of a chain share: their size check, type and dims."""

from typing import Any

import scipy.sparse as sp
from qutip import Qobj
from qutip.core.data import CSR, Data

from ..._engine.operators.convert import csr
from ..._engine.operators.forms.base import Form
from ..._engine.operators.qutip_data.data import Braid
from ..._engine.operators.terms.placement import Term, translates, trimmed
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


def copies(chain: Chain, local: sp.csr_array, span: int) -> list[Term]:
    """Return the copies along the chain of an operator on `span` neighbouring sites."""
    N, length = chain.model.N, chain.length
    placed = translates(local, N, span, length, chains.is_ring(chain))
    if not 2 < span <= length:
        return placed
    kept, core = trimmed(local, N, span)
    return [([sites[i] for i in kept], core) for sites, _ in placed]
