"""The states of one total spin within a sector."""

import itertools
from collections.abc import Sequence

import numpy as np
import qutip
import scipy.sparse as sp
from numpy.polynomial import chebyshev

from ...base import limits
from ...base.arrays import Array
from ...base.sites import Sites
from ...base.tolerances import ROUNDING, real_if_close
from ...numerics.linear_algebra.dense import eigh
from ...numerics.linear_algebra.probes import random_phases
from ...numerics.linear_algebra.residuals import require_eigenpairs
from ...numerics.linear_maps.polynomials import Polynomials
from ...operators.forms.local import Local
from ...operators.terms.operator import LocalSum
from .sector import SymmetrySector
from .sharing import keeps

_PROBES = 16
# The weights of the projector add up to at most this, which magnifies its rounding.
_LARGEST_WEIGHTS = 30


def _highest(dims: Sites) -> float:
    return sum(size - 1 for size in dims.sizes) / 2


def require_possible(dims: Sites, spin: float) -> None:
    """Refuse a total spin that the sites cannot add up to."""
    top = _highest(dims)
    if not 0 <= spin <= top or (top - spin) % 1:
        raise ValueError(
            f"spin must be one of {top:g}, {top:g} - 1, {top:g} - 2 and so on, and not "
            f"negative; got {spin:g}. A site of N levels has the spin (N - 1) / 2."
        )


def squared_spin(dims: Sites, sites: Sequence[int]) -> LocalSum:
    """Return S² of some sites, where one of N levels has the spin (N - 1) / 2."""
    sizes, exchanges = {k: dims.sizes[k] for k in sites}, {}
    spins = {
        N: [sp.csr_array(x.full()) for x in qutip.jmat((N - 1) / 2)]
        for N in set(sizes.values())
    }
    for a, b in itertools.product(spins, repeat=2):
        pairs = zip(spins[a], spins[b], strict=True)
        exchanges[a, b] = sp.csr_array(sum(2 * sp.kron(x, y, "csr") for x, y in pairs))
    bonds = itertools.combinations(sites, 2)
    terms = [((i, j), exchanges[sizes[i], sizes[j]]) for i, j in bonds]
    return LocalSum(dims, terms, sum(N**2 - 1 for N in sizes.values()) / 4)


def entries_per_row(dims: Sites) -> float:
    """Return about how many entries a row of S² has."""
    return dims.length**2 * (1 - 1 / max(dims.sizes)) ** 2


def _weights(points: Array, values: Array) -> Array:
    """Return a series in Chebyshev's polynomials that has these values at the points.

    That of least degree, which is Löwdin's product, grows as 4^S between them and so
    loses all digits for a large spin S. Up to twice that degree keeps it near 1.
    """
    degree = max(len(points) - 1, 1)
    while True:
        table = chebyshev.chebvander(points, degree)
        weights = np.linalg.lstsq(table, values, rcond=1e-10)[0]
        is_exact = np.abs(table @ weights - values).max() < 1e-12
        if is_exact and np.abs(weights).sum() <= _LARGEST_WEIGHTS:
            return weights
        degree += 1 + degree // 8


class SpinProjector:
    """A polynomial of S² that is 1 for one spin, and 0 for every other.

    It acts on rows in the basis of the sector's `matrix`: the columns of `change`, if
    that is given.
    """

    def __init__(
        self,
        sector: SymmetrySector,
        matrix: sp.csr_array,
        change: sp.csr_array | None,
        spin: float,
    ) -> None:
        if (dims := sector.group.dims).has_fermions:
            raise ValueError(
                "spin takes each site as a spin, but these sites hold fermions. Select "
                "S_z through the charges, and add a multiple of your S² to op."
            )
        system = sector.system.like(Local(squared_spin(dims, range(dims.length))))
        if not keeps(system, sector):
            raise ValueError(
                "spin needs a sector that the total spin keeps, but this one has a "
                "symmetry or a constraint that S² lacks. The operator has no SU(2) "
                "symmetry, or it has a larger one."
            )
        block = sector.block(system)
        squared = block.matrix()
        if change is not None:
            squared = sp.csr_array(change.conj().T @ squared @ change)
            squared.data = real_if_close(squared.data)
        x = random_phases(sector.dimension)
        image = matrix @ (squared @ x)
        error = np.abs(image - squared @ (matrix @ x)).max()
        size = (abs(matrix) @ (abs(squared) @ np.abs(x))).max()
        if error > ROUNDING / 10 * size:
            raise ValueError(
                "spin needs an operator with SU(2) symmetry, or with that and a "
                f"uniform field. This one changes the total spin: [op, S²] is "
                f"{error / size:.1g} of their product."
            )
        #: The type of the rows that it takes.
        self.dtype = np.result_type(matrix.dtype, squared.dtype)
        self._matrix, self._value = squared, spin * (spin + 1) - block.constant.real
        spins = np.arange(_highest(dims), -0.25, -1)
        self._half = half = spins[0] * (spins[0] + 1) / 2
        centre = half - block.constant.real
        self._squared = Polynomials(squared.astype(self.dtype), centre, half)
        self._weights = _weights(spins * (spins + 1) / half - 1, 1.0 * (spins == spin))
        self._generator = np.random.default_rng(0)
        self._first = self._random(_PROBES)
        # A state of the spin has an overlap near 1 with a random row, and no other has.
        if np.abs(self._first).max() < 1e-10:
            raise ValueError(
                f"No state of this sector has the spin {spin:g}. A spin is at least "
                "|S_z|, and at S_z = 0 a flip allows only every other spin. Choose a "
                "sector with other charges or parities."
            )

    def __call__(self, rows: Array) -> Array:
        return self._squared(self._weights, rows)

    def require_spin(self, columns: Array) -> None:
        """Raise unless some orthonormal columns all have the spin."""
        values = np.full(columns.shape[1], self._value)
        require_eigenpairs(self._matrix, values, columns, self._half, True, 1e-9)

    @property
    def _expected(self) -> float:
        """About how many states have the spin. This plans work, and is no count."""
        return float(np.linalg.norm(self._first) ** 2 / _PROBES)

    def is_scarce(self, states: int) -> bool:
        """Return whether fewer than about `states` states have the spin.

        Then `basis` is better than an iterative search.
        """
        return self._expected < states

    def _random(self, count: int) -> Array:
        rows = self._generator.normal(size=(count, self._squared.size))
        return self(self(rows.astype(self.dtype)))

    def basis(self) -> Array:
        """Return orthonormal columns, exactly as many as there are states of the spin.

        Random rows are projected until several in a row add nothing to their rank.
        """
        rows, size = self._first, self._squared.size
        more = int(1.2 * self._expected + 3 * self._expected**0.5)
        while True:
            count = min(len(rows) + more, int(1.1 * size) + _PROBES)
            what, instead = "The states of this spin", "Select a smaller sector."
            limits.require_vectors(size, 2 * count, what, instead)
            rows = np.vstack([rows, self._random(max(count - len(rows), 1))])
            squares, turn = eigh(rows.conj() @ rows.T)
            kept = squares > 1e-9 * squares[-1]
            if len(rows) >= 1.1 * kept.sum() + 4:
                return np.linalg.qr(rows.T @ turn[:, kept])[0]
            more = len(rows) // 2
