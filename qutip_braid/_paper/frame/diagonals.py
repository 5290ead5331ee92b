"""Diagonal matrices in the frame: functions of a word, produced a run at a time.

Sums over bonds and their exponentials are held as N×N tables. Anything else is a
formula over those, and only a formula that has grown long is written out.
"""

import cmath
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._engine.base.arrays import Array
from ..._engine.base.caching import cached_property
from ..._engine.base.overflow import MAX_EXPONENT, Overflow, check_exponent
from ..._engine.numerics import semiring
from ..._engine.numerics.sweeps.shift import shifted
from .basis import run_sites
from .bond_fold import BondFold


def outer(vectors: Sequence[Array] | Array) -> Array:
    """Return the Kronecker product of vectors."""
    return functools.reduce(np.multiply.outer, vectors, np.ones(1)).ravel()


class Diagonal(ABC):
    """A function of the words of `length` labels out of N."""

    #: Whether the function is known to agree on all rotations of a word.
    invariant: bool
    #: A bound on the entries in a row of the matrix, in the ordinary basis.
    width: float
    #: The terms that one evaluation costs.
    size = 1

    def __init__(self, N: int, length: int) -> None:
        self.N, self.length = N, length
        self.run_length = N ** run_sites(N, length)
        self.runs = N**length // self.run_length

    @abstractmethod
    def run(self, index: int) -> Array:
        """Return the values on one run of words. The caller must not change them."""

    @abstractmethod
    def at(self, words: Array) -> Array:
        """Return the values on the given words."""

    @abstractmethod
    def conj(self) -> "Diagonal":
        """Return the complex conjugate."""

    @abstractmethod
    def rotated(self, steps: int) -> "Diagonal":
        """Return S^steps D S^-steps."""

    @abstractmethod
    def plain(self) -> tuple[Any, ...]:
        """Return the stored form: a tag and arguments. Its layout is permanent."""

    @cached_property
    def magnitude(self) -> float:
        """The size of the numbers that made the values, which sets their rounding."""
        return float(np.abs(self.run(0)).max())

    def values(self) -> Array:
        """Return a new array of the values on all words."""
        out = np.empty((self.runs, self.run_length), dtype=self.run(0).dtype)
        for index in range(self.runs):
            out[index] = self.run(index)
        return out.ravel()

    def contract(self, weights: Array) -> complex:
        """Return Σ_w D(w) Π_k weights[k, w_k]."""
        lead = self.length - run_sites(self.N, self.length)
        head, tail = outer(weights[:lead]), outer(weights[lead:])
        return sum(head[i] * (self.run(int(i)) @ tail) for i in np.flatnonzero(head))


class Constant(Diagonal):
    """A multiple of the identity."""

    invariant = True
    width = 1

    def __init__(self, N: int, length: int, value: complex) -> None:
        super().__init__(N, length)
        if not cmath.isfinite(value):
            raise Overflow
        self.value = complex(value) if value.imag else float(value.real)
        self.magnitude = abs(self.value)

    def run(self, index: int) -> Array:
        return np.broadcast_to(self.value, self.run_length)

    def at(self, words: Array) -> Array:
        return np.full(words.shape, self.value)

    def conj(self) -> Diagonal:
        return Constant(self.N, self.length, self.value.conjugate())

    def rotated(self, steps: int) -> Diagonal:
        return self

    def plain(self) -> tuple[Any, ...]:
        return "constant", self.value


def _largest_sum(tables: Array) -> float:
    """Return the sum of each table's largest modulus, which is inf if it overflows."""
    return sum(np.abs(tables).reshape(len(tables), -1).max(axis=1).tolist())


class _Bonds(Diagonal):
    """A function of one N×N table for each bond (k, k+1) of a ring."""

    def __init__(self, tables: Array) -> None:
        super().__init__(tables.shape[1], len(tables))
        self._bound = _largest_sum(tables)
        if not math.isfinite(self._bound):
            raise Overflow
        self.tables = tables if np.count_nonzero(tables.imag) else tables.real

    @cached_property
    def invariant(self) -> bool:
        return bool((self.tables == self.tables[0]).all())

    @cached_property
    def _sum(self) -> BondFold:
        return BondFold(np.add, self.tables)

    @cached_property
    def _flipping(self) -> int:
        """How many bonds tell the two labels of a pair apart, and so change levels."""
        tables = self.tables
        differing = (tables != tables[:, ::-1]) | (tables != tables[:, :, ::-1])
        return int(np.count_nonzero(differing.any(axis=(1, 2))))


class BondSum(_Bonds):
    """Σ_k tables[k][w_k, w_{k+1}]."""

    def __init__(self, tables: Array) -> None:
        super().__init__(tables)
        self.magnitude = self._bound

    @cached_property
    def width(self) -> float:
        return self._flipping + 1

    def run(self, index: int) -> Array:
        return self._sum.run(index)

    def at(self, words: Array) -> Array:
        return self._sum.at(words)

    def conj(self) -> Diagonal:
        return self if np.isrealobj(self.tables) else BondSum(self.tables.conj())

    def rotated(self, steps: int) -> Diagonal:
        return BondSum(np.roll(self.tables, -steps, axis=0)) if steps else self

    def plain(self) -> tuple[Any, ...]:
        return "bond_sum", self.tables

    def contract(self, weights: Array) -> complex:
        if self.length == 1:
            return weights[0] @ self.tables[0].diagonal()
        totals = weights.sum(axis=1)
        total = 0
        for k in range(self.length):
            bond = weights[k - 1] @ self.tables[k - 1] @ weights[k]
            total += bond * np.delete(totals, [k - 1, k]).prod()
        return total


class BondProduct(_Bonds):
    """phase · exp Σ_k tables[k][w_k, w_{k+1}], where the phase has modulus 1."""

    def __init__(self, tables: Array, phase: complex = 1.0) -> None:
        super().__init__(tables)
        self.phase = complex(phase) if phase.imag else float(phase.real)
        real = self.tables.real
        self._product = None
        if self._bound < MAX_EXPONENT or _largest_sum(real) < MAX_EXPONENT:
            kind = np.result_type(self.tables, self.phase)
            factors = np.exp(self.tables).astype(kind)
            factors[0] *= self.phase
            self._product = BondFold(np.multiply, factors)
        else:
            # Part of a product can overflow where the whole does not.
            check_exponent(float(semiring.ring_total(real, np.max)))

    @cached_property
    def width(self) -> float:
        return 2 ** min(self._flipping, self.length - 1)

    def run(self, index: int) -> Array:
        if self._product is None:
            return self.phase * np.exp(self._sum.run(index))
        return self._product.run(index)

    def at(self, words: Array) -> Array:
        if self._product is None:
            return self.phase * np.exp(self._sum.at(words))
        return self._product.at(words)

    def conj(self) -> Diagonal:
        return BondProduct(self.tables.conj(), self.phase.conjugate())

    def rotated(self, steps: int) -> Diagonal:
        return BondProduct(np.roll(self.tables, -steps, axis=0), self.phase)

    def plain(self) -> tuple[Any, ...]:
        return "bond_product", self.tables, self.phase

    def log_modulus_sum(self, power: int) -> float:
        """Return ln Σ_w |D(w)|^power."""
        return float(semiring.ring_total(power * self.tables.real, semiring.log_sum))

    def contract(self, weights: Array) -> complex:
        logs = self.tables + semiring.log(weights.astype(complex))[:, :, None]
        total = semiring.ring_total(logs, semiring.log_sum)
        check_exponent(float(total.real), "The result")
        return self.phase * complex(np.exp(total))


class Listed(Diagonal):
    """Values that are written out: one vector of memory."""

    def __init__(
        self, N: int, length: int, values: Array, invariant: bool, width: float
    ) -> None:
        super().__init__(N, length)
        self._values, self.invariant, self.width = values, invariant, width

    @classmethod
    def of(cls, other: Diagonal) -> "Listed":
        """Write out the values of `other`."""
        N, length = other.N, other.length
        listed = cls(N, length, other.values(), other.invariant, other.width)
        listed.magnitude = other.magnitude
        return listed

    def _with(self, values: Array) -> Diagonal:
        return Listed(self.N, self.length, values, self.invariant, self.width)

    def run(self, index: int) -> Array:
        return self._values.reshape(self.runs, -1)[index]

    def at(self, words: Array) -> Array:
        return self._values[words]

    def conj(self) -> Diagonal:
        return self._with(self._values.conj())

    def rotated(self, steps: int) -> Diagonal:
        if self.invariant:
            return self
        [values] = shifted(self._values[None], self.N ** (steps % self.length))
        return self._with(values)

    def plain(self) -> tuple[Any, ...]:
        return "listed", self._values, self.invariant, self.width


class Formula(Diagonal):
    """A function, entry by entry, of other diagonals: `name` is a NumPy ufunc."""

    def __init__(self, name: str, *operands: Diagonal) -> None:
        super().__init__(operands[0].N, operands[0].length)
        self.name, self.operands = name, operands
        self.size = 1 + sum(operand.size for operand in operands)
        self.invariant = all(operand.invariant for operand in operands)
        widths = [operand.width for operand in operands]
        full = 2 ** (self.length - 1) if max(widths) > 1 else 1
        known = {"add": sum(widths), "multiply": math.prod(widths)}
        self.width = min(known.get(name, full), full)

    @cached_property
    def magnitude(self) -> float:
        sizes = [operand.magnitude for operand in self.operands]
        known = {"add": sum(sizes), "multiply": math.prod(sizes)}
        return known[self.name] if self.name in known else super().magnitude

    def _evaluate(self, get: Callable[[Diagonal], Array]) -> Array:
        with np.errstate(all="ignore"):
            values = getattr(np, self.name)(*map(get, self.operands))
        if not np.isfinite(values).all():
            raise Overflow
        return values

    def run(self, index: int) -> Array:
        return self._evaluate(lambda operand: operand.run(index))

    def at(self, words: Array) -> Array:
        return self._evaluate(lambda operand: operand.at(words))

    def conj(self) -> Diagonal:
        return Formula(self.name, *(operand.conj() for operand in self.operands))

    def rotated(self, steps: int) -> Diagonal:
        return Formula(self.name, *(each.rotated(steps) for each in self.operands))

    def plain(self) -> tuple[Any, ...]:
        return "formula", self.name, *(operand.plain() for operand in self.operands)

    def contract(self, weights: Array) -> complex:
        if self.name == "add":
            return sum(operand.contract(weights) for operand in self.operands)
        return super().contract(weights)


def from_plain(N: int, length: int, plain: tuple[Any, ...]) -> Diagonal:
    """Rebuild a diagonal from its stored form."""
    tag, *arguments = plain
    if tag == "formula":
        name, *operands = arguments
        return Formula(name, *(from_plain(N, length, each) for each in operands))
    if tag == "bond_sum":
        return BondSum(*arguments)
    if tag == "bond_product":
        return BondProduct(*arguments)
    return {"constant": Constant, "listed": Listed}[tag](N, length, *arguments)
