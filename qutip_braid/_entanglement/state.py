"""A validated state of several sites, and the spectra of its parts."""

import math
from typing import Any

import numpy as np
import scipy.linalg

from .. import _limits, _qobj_checks
from .._kernels.arrays import Array
from .._kernels.entropy import NOISE
from .._kernels.solvers.dense import eigh, eigvalsh, gram_eigenvalues
from .._kernels.words.necklaces import divisors
from .._qobj_checks import NORM_TOLERANCE
from .._sites import site_list

# A solver can mix a pure state this much, with no negative eigenvalue to show it.
_SOLVER_MIXING = 5e-4
_INSTEAD = "Use fewer sites, or ProductQuench."
# Up to this many amplitudes an SVD, which is the more accurate, costs no more.
_SMALL = 2**10


class State:
    """A ket, bra or density matrix of norm 1. A pure density matrix becomes a ket."""

    #: The density matrix, for a state that was given as one.
    matrix: Array

    def __init__(self, state: Any) -> None:
        state = _qobj_checks.qobj(state, "state")
        self.sizes: list[int] = state.dims[1 if state.isbra else 0]
        vector = state.isket or state.isbra
        if not (vector or (state.isoper and state.dims[1] == self.sizes)):
            raise TypeError(
                "state must be a ket, a bra or a density matrix, got a "
                f"{state.type} with dims {state.dims}."
            )
        if len(self.sizes) == 1 and len(factors := divisors(self.sizes[0])) > 2:
            split = [factors[1], factors[-2]]
            dims = [[1] if state.isbra else split, [1] if state.isket else split]
            raise ValueError(
                f"state has the flat dims {state.dims}, which do not say what its "
                f"sites are. Set them, as in state.dims = {dims}."
            )
        _limits.require_dense(state.shape, "Measuring the state", _INSTEAD, copies=3)
        entries = _qobj_checks.finite_entries(state, "state")
        #: The amplitudes of a pure state. No measure minds that a bra conjugates them.
        self.vector: Array | None = None
        if vector:
            self.vector = entries.ravel()
            self._require_one(scipy.linalg.blas.dznrm2(self.vector), "norm")
        else:
            self._read_matrix(entries)

    @staticmethod
    def _require_one(value: float, what: str) -> None:
        if abs(value - 1) > NORM_TOLERANCE:
            raise ValueError(
                f"state must have {what} 1, got {value:.9g}. "
                "Normalise it with state.unit()."
            )

    def _read_matrix(self, matrix: Array) -> None:
        if np.abs(matrix - matrix.conj().T).max() > NORM_TOLERANCE:
            raise ValueError("state must be a density matrix, but it is not Hermitian.")
        trace = matrix.trace().real
        self._require_one(trace, "trace")
        self.matrix = matrix = (matrix + matrix.conj().T) / (2 * trace)
        self.vector = self._as_vector(NOISE / 5)
        if self.vector is None:
            lifted = matrix.copy()
            lifted[np.diag_indices_from(lifted)] += NORM_TOLERANCE
            try:
                scipy.linalg.cholesky(lifted.T, overwrite_a=True, check_finite=False)
            except np.linalg.LinAlgError:
                raise ValueError(
                    "state must be a density matrix, but it has a negative eigenvalue "
                    f"below -{NORM_TOLERANCE}. If a solver made it, "
                    "tighten its atol and rtol."
                ) from None

    def _as_vector(self, tolerance: float) -> Array | None:
        column = self.matrix[:, self.matrix.diagonal().real.argmax()]
        vector = column / np.linalg.norm(column)
        distance = np.linalg.norm(self.matrix - np.outer(vector, vector.conj()))
        return vector if distance <= tolerance else None

    def require_pure(self, what: str, instead: str) -> Array:
        """Return the amplitudes, for a measure that only pure states have."""
        if self.vector is None:
            self.vector = self._as_vector(1e-10)
        if self.vector is None:
            weights, vectors = eigh(self.matrix)
            # A solver's errors have both signs, and a true mixture's weights only one.
            noise = max(_SOLVER_MIXING, -10 * weights[0])
            if weights[-2] > noise or weights[:-1].sum() > 10 * NORM_TOLERANCE:
                raise ValueError(
                    f"{what} is defined here for pure states only, and state is "
                    f"mixed. {instead}"
                )
            self.vector = np.ascontiguousarray(vectors[:, -1])
        return self.vector

    def sites(self, sites: Any, name: str = "sites") -> list[int]:
        """Return the sites that a user's argument names, ascending."""
        return sorted(site_list(sites, len(self.sizes), name))

    def _split(self, sites: list[int]) -> tuple[list[int], int]:
        rest = [site for site in range(len(self.sizes)) if site not in sites]
        return sites + rest, math.prod(self.sizes[site] for site in sites)

    def _across(self, sites: list[int]) -> Array:
        """Return the amplitudes as a matrix with `sites` on one side."""
        assert self.vector is not None
        # Putting site 0's side first needs no copy for a cut into left and right.
        order, size = self._split(sites)
        if 0 not in sites:
            order, size = self._split(order[len(sites) :])
        tensor = self.vector.reshape(self.sizes).transpose(order)
        return np.ascontiguousarray(tensor).reshape(size, -1)

    def schmidt_values(self, sites: list[int]) -> Array:
        """Return the Schmidt values of a pure state, each to about 1e-16."""
        matrix = self._across(sites)
        tall = matrix.T if matrix.shape[0] <= matrix.shape[1] else matrix
        values = scipy.linalg.svdvals(tall, check_finite=False)
        return values / np.linalg.norm(values)

    def blocks(self, sites: list[int]) -> Array:
        """Return the density matrix, indexed [sites, rest, sites, rest]."""
        order, size = self._split(sites)
        axes = order + [site + len(order) for site in order]
        rest = len(self.matrix) // size
        tensor = self.matrix.reshape(self.sizes * 2).transpose(axes)
        return tensor.reshape(size, rest, size, rest)

    def spectrum(self, sites: list[int], alpha: float = 1) -> Array:
        """Return the spectrum of the state of `sites`, well enough for this order."""
        if self.vector is None:
            values = eigvalsh(np.einsum("ajbj->ab", self.blocks(sites)))
            return np.where(values > NOISE / 10, values, 0) if alpha < 1 else values
        if alpha < 1 or self.vector.size <= _SMALL:
            return self.schmidt_values(sites) ** 2
        return gram_eigenvalues(self._across(sites))
