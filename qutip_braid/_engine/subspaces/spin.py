"""The states of one total spin within a sector."""

import itertools

import numpy as np
import qutip
import scipy.sparse as sp

from ..arrays import Array
from ..forms.local import Local
from ..linear_algebra.dense import eigh
from ..linear_algebra.probes import random_phases
from ..linear_maps.polynomials import Polynomials
from ..sites import Sites
from ..symmetry.rows import real_if_close
from ..terms.operator import LocalSum
from ..tolerances import ROUNDING
from .sector import SymmetrySector
from .sharing import keeps

_PROBES = 16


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


def _squared(dims: Sites) -> LocalSum:
    """Return S², where a site of N levels has the spin (N - 1) / 2."""
    sizes, exchanges = dims.sizes, {}
    for a, b in itertools.product(set(sizes), repeat=2):
        pairs = zip(qutip.jmat((a - 1) / 2), qutip.jmat((b - 1) / 2), strict=True)
        exchanges[a, b] = sp.csr_array(sum(2 * (x & y).full() for x, y in pairs))
    bonds = itertools.combinations(range(dims.length), 2)
    terms = [((i, j), exchanges[sizes[i], sizes[j]]) for i, j in bonds]
    return LocalSum(dims, terms, sum(size**2 - 1 for size in sizes) / 4)


def entries_per_row(dims: Sites) -> float:
    """Return about how many entries a row of S² has."""
    return dims.length**2 * (1 - 1 / max(dims.sizes)) ** 2


class SpinProjector:
    """Löwdin's projector: a product with one factor in S² for each other spin.

    It acts on rows in the basis of the sector's `matrix`, which is `change` if any.
    """

    def __init__(
        self,
        sector: SymmetrySector,
        matrix: sp.csr_array,
        change: sp.csr_array | None,
        spin: float,
    ) -> None:
        dims = sector.system.dims
        system = sector.system.like(Local(_squared(dims)))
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
        self._squared = Polynomials(squared.astype(self.dtype), -block.constant.real, 1)
        others = np.arange(_highest(dims), -0.25, -1)
        others, own = (others * (others + 1))[others != spin], spin * (spin + 1)
        # The far factors come last, so that they shrink the rounding of the others.
        others = others[np.argsort(np.abs(others - own))]
        self._factors = [(-x / (own - x), 1 / (own - x)) for x in others]
        self._generator = np.random.default_rng(0)
        #: About how many states have the spin.
        self.states = np.linalg.norm(self._random(_PROBES)) ** 2 / _PROBES
        if self.states < 1e-6:
            raise ValueError(
                f"No state of this sector has the spin {spin:g}. A spin is at least "
                "|S_z|, and at S_z = 0 a flip allows only every other spin. Choose a "
                "sector with other charges or parities."
            )

    def __call__(self, rows: Array) -> Array:
        for factor in self._factors:
            rows = self._squared(factor, rows)
        return rows

    def _random(self, count: int) -> Array:
        rows = self._generator.normal(size=(count, self._squared.size))
        return self(self(rows.astype(self.dtype)))

    def basis(self) -> Array:
        """Return orthonormal columns that span the states of the spin."""
        rows = self._random(int(1.2 * self.states + 3 * self.states**0.5) + _PROBES)
        while True:
            squares, turn = eigh(rows.conj() @ rows.T)
            kept = squares > 1e-9 * squares[-1]
            if len(rows) >= 1.1 * kept.sum() + 4:
                return np.linalg.qr(rows.T @ turn[:, kept])[0]
            rows = np.vstack([rows, self._random(len(rows) // 2)])
