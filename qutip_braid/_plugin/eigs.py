"""QuTiP's ``eigs`` for the "braid" type, and so the eigenvalue methods of a Qobj."""

from typing import Any

import numpy as np

from .._engine.base import checks
from .._engine.operators.convert import dense
from .._engine.operators.forms.base import Explicit, Form
from .._engine.operators.qutip_data.data import Braid
from .._engine.operators.system import System
from .._engine.solvers.eigenvalues.of_a_system import eigenpairs_of
from .._engine.solvers.maps import TaskMap

# An operator that is flagged as Hermitian is taken to be, if it is this near.
_NEARLY = 1e-9


class OnSites(Explicit):
    """Carries an operator's sites through one call of `eigs`, which takes only data."""

    def __init__(self, form: Form, dims: list[Any]) -> None:
        self.shape, self.form = form.shape, form
        self.sizes = np.ravel(dims[0]).tolist() if dims[0] == dims[1] else [1]


def _read_count(size: int, sort: Any, eigvals: Any) -> int:
    """Return how many eigenvalues QuTiP's arguments ask for."""
    if sort not in ("low", "high"):
        raise ValueError(f"sort must be 'low' or 'high', got {sort!r}.")
    if checks.integer(eigvals, "eigvals", 0) > size:
        raise ValueError(f"eigvals must be at most {size}, got {eigvals}.")
    return int(eigvals) or size


def eigs(
    matrix: Braid,
    /,
    isherm: bool | None = None,
    vecs: bool = True,
    sort: str = "low",
    eigvals: int = 0,
) -> Any:
    if matrix.shape[0] != matrix.shape[1]:
        raise TypeError("Can only diagonalize square matrices")
    count, highest = _read_count(matrix.shape[0], sort, eigvals), sort == "high"
    form = matrix.form
    sizes = list(form.local.dims.sizes) if form.local else [1]
    if isinstance(form, OnSites):
        sizes, form = form.sizes, form.form
    if known := form.exact_eigenpairs(count, vecs, isherm, highest):
        values, rows = known
    else:
        system = System.on(sizes, form.scaled(-1) if highest else form)
        # QuTiP's flag may come from a test with an absolute tolerance.
        if isherm and not system.hermitian:
            isherm = form.is_hermitian(_NEARLY * form.true_size)
        if isherm is not None:
            system.hermitian = isherm
        values, rows = eigenpairs_of(system, count, vecs, TaskMap(None))
        values = -values if highest else values
    return values if rows is None else (values, dense(np.asfortranarray(rows.T)))
