"""The paper's H with a weight on each bond and a field on each site, in the frame."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from .._engine.base import checks
from .._engine.base.arrays import Array
from .._engine.base.indices import digits
from .._engine.base.tolerances import EPSILON, ROUNDING, dominant_constant
from .._yang_baxter.chains import Chain, is_ring
from .cells import listed, read_operators, require_cell
from .frame.basis import in_frame


def _read_weights(weights: Any) -> Array:
    if isinstance(weights, Iterable) and not isinstance(weights, np.ndarray | str):
        weights = listed(weights, "weights")
    values = np.atleast_1d(checks.real_array(weights, "weights"))
    if values.ndim > 1:
        raise ValueError(
            f"weights must be a number or a list, got shape {values.shape}."
        )
    return values


def _diagonals(fields: Array) -> tuple[Array, Array]:
    """Return the energy of each label in each field, less a constant, and that."""
    N, constants = fields.shape[1], fields[:, 0, 0].real
    rest = fields - constants[:, None, None] * np.eye(N)
    turned = in_frame(rest)
    diagonals = turned.diagonal(0, 1, 2)
    # A constant excuses its own rounding, and no more.
    noise = ROUNDING * np.abs(rest).max(axis=(1, 2)) + 2 * EPSILON * np.abs(constants)
    skew = np.abs(fields - fields.conj().swapaxes(1, 2)).max(axis=(1, 2))
    if (skew > 2 * noise).any():
        raise ValueError(
            "field must be Hermitian, but differs from its adjoint by "
            f"{skew[skew > 2 * noise].max():.3g}."
        )
    outside = np.abs(turned * (1 - np.eye(N))).max(axis=(1, 2))
    if (outside > noise).any():
        raise ValueError(
            "field must be diagonal in model.frame(), but it leaves the frame with an "
            f"entry of size {outside[outside > noise].max():.3g}. Such a chain has no "
            "closed form: add the field with site_sum, and use evolve or "
            "thermodynamics."
        )
    return diagonals.real, constants


class Couplings:
    """Σ_k weights[k] table[w_k, w_{k+1}] + fields[k, w_k], and a constant.

    An open chain is a ring whose last bond has the weight 0.
    """

    def __init__(self, chain: Chain, table: Array, weights: Any, field: Any) -> None:
        self.N, self.length, self.ring = len(table), chain.length, is_ring(chain)
        self._offset = dominant_constant(table.ravel()).real
        self.table = table - self._offset
        self.weights, self.fields = np.ones(1), np.zeros((1, self.N))
        self._constants = np.zeros(1)
        #: Whether `weights` lists the bonds of an open chain, and then a 0.
        self.is_padded = False
        if weights is not None:
            self.weights = weights = _read_weights(weights)
            bonds = self.length - (not self.ring)
            self.is_padded = len(weights) == bonds < self.length and bonds != 1
            if self.is_padded:
                self.weights = np.append(weights, 0)
            require_cell(len(self.weights), self.length, "weights", str(bonds))
        if field is not None:
            field = read_operators(field, "field", self.N)
            require_cell(len(field), self.length, "field")
            self.fields, self._constants = _diagonals(field)
        #: The two arguments, as arrays or None.
        self.given = weights, field
        self.period = math.lcm(len(self.weights), len(self.fields))
        #: A bound on the energy of one site and its bond.
        self.size = float(np.abs(self.weights).max()) * float(np.abs(table).max())
        self.size += float(np.abs(self.fields).max() + np.abs(self._constants).max())
        if not self.size < 1e300:
            raise ValueError("weights and field are too large for a float.")

    @property
    def constant(self) -> float:
        """What the energy of the whole chain has beside the tables and the fields."""
        total = self.weights.mean() * self.length - self.weights[-1] * (not self.ring)
        return float(total * self._offset + self._constants.mean() * self.length)

    def cell(self) -> tuple[Array, Array]:
        """Return the table of each bond of one period, and the field of each site."""
        weights = np.resize(self.weights, self.period)
        fields = np.resize(self.fields, (self.period, self.N))
        return np.multiply.outer(weights, self.table), fields

    def field(self, site: int) -> Array:
        """Return the energy of each label of a site."""
        return self.fields[site % len(self.fields)]

    def bonds(self, sites: Iterable[int]) -> Iterator[tuple[int, int, Array]]:
        """Yield the two sites and the table of each bond that touches some `sites`."""
        length = self.length
        for left in sorted({(k - step) % length for k in sites for step in (0, 1)}):
            weight = self.weights[left % len(self.weights)]
            if weight and (self.ring or left < length - 1):
                yield left, (left + 1) % length, weight * self.table

    def around(self, sites: Sequence[int]) -> tuple[Array, dict[int, Array]]:
        """Return the energy of each word on `sites`, and that with each neighbour.

        The latter has a row for each word, and a column for each of its labels.
        """
        words = digits(np.arange(self.N ** len(sites)), self.N, len(sites))
        label = dict(zip(sites, words.T, strict=True))
        inside = np.sum([self.field(k)[label[k]] for k in sites], axis=0)
        outside: dict[int, Array] = {}
        for left, right, table in self.bonds(sites):
            if left not in label:
                outside[left] = outside.get(left, 0) + table.T[label[right]]
            elif right not in label:
                outside[right] = outside.get(right, 0) + table[label[left]]
            else:
                inside += table[label[left], label[right]]
        return inside, outside


def angles(times: Array, energies: Array) -> Array:
    """Return -t E for each time and each energy, or refuse what overflows."""
    with np.errstate(over="ignore"):
        products = np.multiply.outer(-times, energies)
    return checks.array(products, "t times the parameters")


def stored(*options: Array | None) -> tuple[Array | None, ...]:
    """Return keyword arguments as they are stored: none, if none was given."""
    return options if any(each is not None for each in options) else ()


def shown(**options: Array | None) -> str:
    """Return keyword arguments as a repr has them."""
    given = ((name, x) for name, x in options.items() if x is not None)
    return "".join(f", {name}=<shape {x.shape}>" for name, x in given)
