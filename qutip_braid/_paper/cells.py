"""Reading what repeats along a chain: its states, weights and fields, and its jumps.

A *cell* is a list that repeats, so that site k has its entry k modulo its length.
"""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from qutip import Qobj

from .._engine.base import checks, limits
from .._engine.base.arrays import Array
from .._engine.base.tolerances import ROUNDING
from .._engine.numerics.frame import site_matrix
from .._engine.operators import qobj_checks
from .frame.basis import in_frame

_BYTES_PER_ENTRY = 400


def require_cell(count: int, length: int, name: str, whole: str = "") -> None:
    """Refuse a list of `count` entries that does not repeat to fill `length` sites."""
    if not count or length % count:
        raise ValueError(
            f"{name} holds {count} entries, which does not divide the length {length}. "
            f"Give one, a cell that repeats, or {whole or length} of them. For what "
            "has no such form, use evolve."
        )


def listed(value: Any, name: str) -> list[Any]:
    """Return the entries of an iterable, and refuse one that has no end."""
    if isinstance(value, list | tuple):
        return list(value)
    most = limits.settings.memory_limit // _BYTES_PER_ENTRY
    entries = list(itertools.islice(value, most + 1))
    instead = "Give one cell as a list: it repeats by itself."
    limits.require_memory(len(entries) * _BYTES_PER_ENTRY, f"Listing {name}", instead)
    return entries


def _entries(value: Any, name: str, shapes: list[tuple[int, int]], what: str) -> Array:
    """Return a Qobj, a list of them or an array, as one array.

    Kets are rows, or else projectors if they stand among matrices.
    """
    known: dict[int, Array] = {}

    def entries(item: Any) -> Any:
        if callable(item) and not isinstance(item, Qobj):
            raise TypeError(f"{name} must be constant. For a drive, use evolve.")
        if not isinstance(item, Qobj):
            return item
        if id(item) not in known:
            qobj_checks.require_product(item, name)
            if item.shape not in shapes or item.issuper:
                wanted = " or ".join(map(str, shapes))
                raise ValueError(
                    f"{name} must be {what} of one site, of shape {wanted}, got "
                    f"{item.shape}. For any other, use evolve."
                )
            known[id(item)] = item.data.to_array().squeeze()
        return known[id(item)]

    if isinstance(value, np.ndarray) and value.dtype != object:
        return checks.array(value, name)
    if isinstance(value, Qobj):
        return checks.array(entries(value), name)[(None,) * (not value.isket)]
    if not isinstance(value, Iterable):
        return checks.array(entries(value), name)
    # The list keeps each item alive, and so its id its own.
    items = listed(value, name)
    rows = list(map(entries, items))
    if {each.ndim for each in known.values()} == {1, 2}:
        rows = [np.outer(x, np.conj(x)) if np.ndim(x) == 1 else x for x in rows]
    return checks.array(rows, name)


def read_operators(value: Any, name: str, N: int) -> Array:
    """Return one or more operators on a site, along the first axis."""
    matrices = _entries(value, name, [(N, N)], "operators")
    if matrices.shape != (0,) and (matrices.ndim > 3 or matrices.shape[-2:] != (N, N)):
        raise ValueError(
            f"{name} must be operators of one site, of shape {(N, N)}, got entries "
            f"of shape {matrices.shape}."
        )
    return matrices.reshape(-1, N, N)


def _require_unit(sizes: Array, what: str) -> None:
    worst = sizes[np.abs(sizes - 1).argmax()]
    if not abs(worst - 1) <= qobj_checks.NORM_TOLERANCE:
        raise ValueError(
            f"states must have {what} 1, got {worst:.9g}. Use .unit(). The rows of a "
            "plain matrix count as kets, so give a density matrix as a Qobj."
        )
    checks.corrected(
        abs(worst - 1), f"One of states is rescaled to {what} 1", "Use .unit()."
    )


def _densities(given: Array) -> tuple[Array, bool]:
    """Return density matrices without a solver's drift, and whether all are pure."""
    adjoint = given.conj().swapaxes(1, 2)
    matrices = (given + adjoint) / 2
    values, vectors = np.linalg.eigh(matrices)
    faults = {
        "is not Hermitian, by": float(np.abs(given - adjoint).max()),
        "has a negative eigenvalue, of size": -float(values.min()),
    }
    for fault, size in faults.items():
        if size > qobj_checks.NORM_TOLERANCE:
            raise ValueError(f"A density matrix in states {fault} {size:.3g}.")
    _require_unit(values.sum(axis=1), "trace")
    made = "A density matrix in states is made Hermitian and positive"
    checks.corrected(max(faults.values()), made, qobj_checks.TIGHTEN)
    if values.min() < -ROUNDING:
        matrices = (
            vectors * np.maximum(values, 0)[:, None] @ vectors.conj().swapaxes(1, 2)
        )
    return matrices, bool(values[:, -2].max() <= ROUNDING)


class ProductState(NamedTuple):
    """A cell of one-site states."""

    #: As they came: a ket, rows of kets, or density matrices.
    given: Array
    #: The probability of each label of the frame, in a row for each site of the cell.
    probabilities: Array
    #: Their density matrices in the ordinary basis, or None if they are kets.
    matrices: Array | None
    is_pure: bool

    @classmethod
    def read(cls, states: Any, N: int, length: int) -> "ProductState":
        given = _entries(states, "states", [(N, 1), (N, N)], "kets or density matrices")
        given.setflags(write=False)
        if given.shape[given.ndim > 1 :] not in ((N,), (N, N)):
            raise ValueError(
                f"states must be one state of {N} levels, or a list of them, got "
                f"entries of shape {given.shape}."
            )
        require_cell(len(np.atleast_2d(given)), length, "states")
        if given.ndim == 3:
            matrices, is_pure = _densities(given)
            p = np.maximum(in_frame(matrices).diagonal(0, 1, 2).real, 0)
        else:
            matrices, is_pure = None, True
            p = np.abs(np.atleast_2d(given) @ site_matrix(N)) ** 2
            _require_unit(np.sqrt(p.sum(axis=1)), "norm")
        return cls(given, p / p.sum(axis=1, keepdims=True), matrices, is_pure)

    @property
    def period(self) -> int:
        return len(self.probabilities)

    def density(self, site: int) -> Array:
        """Return the density matrix of a site, in the frame."""
        if self.matrices is not None:
            matrix = in_frame(self.matrices[site % self.period])
        else:
            ket = np.atleast_2d(self.given)[site % self.period]
            ket = ket @ site_matrix(len(ket))
            matrix = np.outer(ket, ket.conj())
        return matrix / complex(matrix.trace().real)


def refuse_mixed(what: str, cause: str) -> ValueError:
    """Return the error of a method that needs a pure state."""
    return ValueError(
        f"{what} needs a pure state, but {cause}. For a few sites, measure their "
        "reduced_state, as with qutip.entropy_vn. On a short chain, use evolve or "
        "brickwork."
    )
