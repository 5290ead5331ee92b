"""A validated state of several sites, and the entropies of its parts."""

import math
from typing import Any

import numpy as np
import qutip
import scipy.linalg

from ..._engine.base import checks, limits
from ..._engine.base.arrays import AMPLITUDE_BYTES, Array
from ..._engine.base.cyclic import divisors
from ..._engine.base.site_lists import graded_sites, site_list
from ..._engine.numerics.linear_algebra.dense import eigh, eigvalsh
from ..._engine.operators import qobj_checks
from ..._engine.operators.convert import as_array
from ..._engine.operators.qobj_checks import NORM_TOLERANCE, TIGHTEN
from ..._engine.operators.qutip_data.states import (
    is_restricted,
    levels_of_states,
    space_of,
)
from ..._engine.operators.terms.fermions import exchanges, gathering_signs
from .numerics.block import weight
from .numerics.entropy import NOISE, renyi
from .numerics.ket import Ket
from .numerics.restricted import RestrictedKet, places

# A solver can mix a pure state this much, with no negative eigenvalue to show it.
_SOLVER_MIXING = 5e-4
_INSTEAD = "Use fewer sites on one side of the cut, or ProductQuench."
# An eigenvalue above this is too small a fault to work out and report.
_LEAST_UNREPORTED = -1e-4
# The measures of two and three qubits read all their amplitudes.
_FEW_STATES = 8


def _is_above(matrix: Array, least: float) -> bool:
    """Return whether all eigenvalues of a Hermitian matrix are."""
    lifted = matrix.copy()
    lifted[np.diag_indices_from(lifted)] -= least
    try:
        scipy.linalg.cholesky(lifted.T, overwrite_a=True, check_finite=False)
    except np.linalg.LinAlgError:
        return False
    return True


class State:
    """A ket, bra or density matrix of norm 1. A pure density matrix becomes a ket."""

    #: The density matrix, for a state that was given as one.
    matrix: Array

    def __init__(self, state: Any, fermions: Any = None) -> None:
        state = qobj_checks.qobj(state, "state", restricted=True)
        vector = state.isket or state.isbra
        if not (vector or (state.isoper and state.dims[1] == state.dims[0])):
            raise TypeError(
                "state must be a ket, a bra or a density matrix, got a "
                f"{state.type} with dims {state.dims}."
            )
        self.sizes = list(map(int, state.dims[1 if state.isbra else 0]))
        if len(self.sizes) == 1 and len(factors := divisors(self.sizes[0])) > 2:
            split = [factors[1], factors[-2]]
            dims = [[1] if state.isbra else split, [1] if state.isket else split]
            raise ValueError(
                f"state has the flat dims {state.dims}, which do not say what its "
                f"sites are. Set them, as in state.dims = {dims}."
            )
        self.dims = graded_sites(self.sizes, fermions)
        #: The state, if it is pure.
        self.ket: Ket | None = None
        # No cut takes this much, so there is mostly no need to work out what one does.
        most = 16 * AMPLITUDE_BYTES * max(state.shape) + 2**23
        self._is_tight = most > limits.settings.memory_limit
        #: The squared norm of `ket`, which is 1 or nearly.
        self.weight = 1.0
        #: The levels of each basis state, if there is a limit on the excitations.
        self._levels: Array | None = None
        if is_restricted(state):
            state = self._unrestricted(state.dag() if state.isbra else state)
        if vector:
            self._read_vector(state)
        else:
            self._read_matrix(state)

    def _unrestricted(self, state: qutip.Qobj) -> qutip.Qobj:
        """Return a state of a few qubits on all their levels, or note its `_levels`."""
        if state.isoper and state.shape[0] != state.shape[1]:
            raise TypeError("state must have as many rows as columns.")
        levels = levels_of_states(space_of(state))
        if math.prod(self.sizes) > _FEW_STATES:
            self._levels, self._is_tight = levels, True
            return state
        columns = np.eye(math.prod(self.sizes))[
            :, np.ravel_multi_index(levels.T, self.sizes)
        ]
        entries = columns @ state.full()
        return qutip.Qobj(entries @ columns.T if state.isoper else entries)

    def _ket(self, vector: Array, squared_norm: float = 1) -> Ket:
        if self._levels is None:
            return Ket(vector, self.sizes, squared_norm)
        return RestrictedKet(vector, self.sizes, self._levels)

    def _read_vector(self, state: qutip.Qobj) -> None:
        if not isinstance(state.data, qutip.data.Dense):
            limits.require_dense(state.shape, "The state", "Use fewer sites.", 3)
        vector = as_array(state.data, "state").ravel()
        vector = vector.conj() if state.isbra else vector
        self.weight = squared_norm = weight(vector)
        norm = math.sqrt(squared_norm)
        if not 0 < norm < math.inf:
            qobj_checks.finite_entries(state, "state")
            norm = scipy.linalg.blas.dznrm2(vector)
        self.ket = self._ket(vector, squared_norm)
        qobj_checks.require_one(norm, "state", "norm")

    def _read_matrix(self, state: qutip.Qobj) -> None:
        instead = "Use fewer sites, or a ket."
        limits.require_dense(state.shape, "Measuring the state", instead, copies=3)
        matrix = qobj_checks.finite_entries(state, "state")
        # The entries of a large state are all small, so one at a time shows nothing.
        skew = math.sqrt(weight(matrix - matrix.conj().T)) / 2
        if skew > NORM_TOLERANCE:
            raise ValueError("state must be a density matrix, but it is not Hermitian.")
        trace = matrix.trace().real
        qobj_checks.require_one(trace, "state", "trace")
        checks.corrected(skew, "state is replaced by its Hermitian part", TIGHTEN)
        self.matrix = matrix = (matrix + matrix.conj().T) / (2 * trace)
        self.ket = self._as_ket(NOISE / 5)
        if self.ket is None and not _is_above(matrix, _LEAST_UNREPORTED):
            if not _is_above(matrix, -NORM_TOLERANCE):
                raise ValueError(
                    "state must be a density matrix, but it has a negative eigenvalue "
                    f"below -{NORM_TOLERANCE}. {TIGHTEN}"
                )
            what = "state has a negative eigenvalue, which is taken as noise"
            checks.corrected(-eigvalsh(matrix)[0], what, TIGHTEN)

    def _as_ket(self, tolerance: float) -> Ket | None:
        column = self.matrix[:, self.matrix.diagonal().real.argmax()]
        vector = column / np.linalg.norm(column)
        distance = np.linalg.norm(self.matrix - np.outer(vector, vector.conj()))
        return self._ket(vector) if distance <= tolerance else None

    def require_pure(self, what: str, instead: str) -> Array:
        """Return the amplitudes, for a measure that only pure states have."""
        if self.ket is None:
            self.ket = self._as_ket(1e-10)
        if self.ket is None:
            weights, vectors = eigh(self.matrix)
            others = weights[:-1]
            mixed, negative = others[others > 0].sum(), -others[others < 0].sum()
            # A solver's errors have both signs, and a true mixture's weights only one.
            if mixed > min(max(_SOLVER_MIXING, 10 * negative), 10 * NORM_TOLERANCE):
                raise ValueError(
                    f"{what} is defined here for pure states only, and state is "
                    f"mixed. {instead}"
                )
            done = f"{what} takes the leading eigenvector of state"
            checks.corrected(mixed, done, TIGHTEN)
            self.ket = self._ket(np.ascontiguousarray(vectors[:, -1]))
        return self.ket.vector

    def sites(self, sites: Any, name: str = "sites") -> list[int]:
        """Return the sites that a user's argument names, ascending."""
        return sorted(site_list(sites, len(self.sizes), name))

    @property
    def is_restricted(self) -> bool:
        """Whether its basis has only some of the products of the sites' levels."""
        return self._levels is not None

    def levels(self, indices: Array) -> Array:
        """Return the level of each site, with a row for each of some basis states."""
        return (
            self.dims.digits(indices) if self._levels is None else self._levels[indices]
        )

    def levels_of_rows(self, sites: list[int]) -> Array | None:
        """Return the levels of `sites` in each row of a cut; None if all occur."""
        return (
            None if self._levels is None else np.unique(self._levels[:, sites], axis=0)
        )

    def amplitudes(self, sites: list[int]) -> Array:
        """Return the ket as a matrix, with a row for each state of `sites`."""
        assert self.ket is not None
        what = f"Measuring {len(sites)} of {len(self.sizes)} sites"
        limits.require_vectors(len(self.ket.vector), 4, what, _INSTEAD)
        return self.ket_for(sites).across(sites)

    def _signs(self, sites: list[int]) -> Array | None:
        """Return each basis state's sign when `sites` go first; None if all are 1."""
        dims, graded = self.dims, np.flatnonzero(self.dims.are_graded)
        inside = np.isin(graded, sites)
        if not (inside[1:] > inside[:-1]).any():
            return None
        if self._levels is None:
            return gathering_signs(dims, sites)
        odd = dims.padded(dims.grading)[np.arange(dims.length), self._levels]
        return exchanges(odd, ~np.isin(range(dims.length), sites) * 1)

    def ket_for(self, sites: list[int], alpha: float = 0) -> Ket:
        """Return the pure state to cut at `sites`, if memory allows this order."""
        assert self.ket is not None
        if self._is_tight:
            what = f"Measuring {len(sites)} of {len(self.sizes)} sites"
            needed = self.ket.working_bytes(sites, alpha)
            needed += self.ket.vector.nbytes * self.dims.has_fermions
            limits.require_memory(needed, what, _INSTEAD)
        if (signs := self._signs(sites)) is None:
            return self.ket
        return self._ket(vector := self.ket.vector * signs, weight(vector))

    def blocks(self, sites: list[int]) -> Array:
        """Return the density matrix, indexed [sites, rest, sites, rest]."""
        matrix = self.matrix
        if (signs := self._signs(sites)) is not None:
            matrix = matrix * signs * signs[:, None]
        if self._levels is not None:
            rows, columns = places(self._levels, sites)
            shape = int(rows.max() + 1), int(columns.max() + 1)
            size = math.prod(shape)
            limits.require_dense((size, size), "This cut", "Use a ket.", copies=3)
            tensor = np.zeros(shape * 2, dtype=complex)
            tensor[rows[:, None], columns[:, None], rows, columns] = matrix
            return tensor
        order = sites + [site for site in range(len(self.sizes)) if site not in sites]
        size = math.prod(self.sizes[site] for site in sites)
        axes = order + [site + len(order) for site in order]
        rest = len(self.matrix) // size
        tensor = matrix.reshape(self.sizes * 2).transpose(axes)
        return tensor.reshape(size, rest, size, rest)

    def entropy(self, sites: list[int], alpha: float = 1) -> float:
        """Return the entropy of the state of `sites`, in nats."""
        if self.ket is not None:
            return self.ket_for(sites, alpha).entropy(sites, alpha)
        values = eigvalsh(np.einsum("ajbj->ab", self.blocks(sites)))
        if alpha < 1:
            values = np.where(values > NOISE / 10, values, 0)
        return float(renyi(values, alpha))
