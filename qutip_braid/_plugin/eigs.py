"""QuTiP's ``eigs`` for the "braid" type, and so the eigenvalue methods of a Qobj."""

from typing import Any

import numpy as np

from .. import _checks
from .._backend.convert import dense
from .._backend.data import Braid
from .._backend.forms.base import Explicit, Form
from .._backend.forms.frame import Frame
from .._solvers.levels import system_levels
from .._solvers.maps import TaskMap
from .._subspaces.system import System


class OnSites(Explicit):
    """Carries an operator's sites through one call of `eigs`, which takes only data."""

    def __init__(self, form: Form, dims: list[Any]) -> None:
        self.shape, self.form = form.shape, form
        self.sizes = np.ravel(dims[0]).tolist() if dims[0] == dims[1] else [1]


def _read_count(size: int, sort: Any, eigvals: Any) -> int:
    """Return how many eigenvalues QuTiP's arguments ask for."""
    if sort not in ("low", "high"):
        raise ValueError(f"sort must be 'low' or 'high', got {sort!r}.")
    if _checks.integer(eigvals, "eigvals", 0) > size:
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
    if isinstance(form, Frame) and form.is_exact and form.op.length > 1:
        hermitian = form.is_hermitian() if isherm is None else isherm
        values, rows = form.eigensystem(
            count, hermitian=hermitian, vectors=vecs, highest=highest
        )
    else:
        system = System.on(sizes, form.scaled(-1) if highest else form)
        if isherm is not None:
            system.hermitian = isherm
        values, rows = system_levels(system, count, vecs, TaskMap(None))
        values = -values if highest else values
    return values if rows is None else (values, dense(np.asfortranarray(rows.T)))
