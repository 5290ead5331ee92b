"""The kinds of operator that a user may name as conserved."""

import cmath
import itertools
import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array
from ...base.caching import cached_property
from ...base.cyclic import roots_of_unity
from ...base.sites import Sites
from ...operators.terms.operator import LocalSum
from .group import Charge
from .moves import Move
from .paulis import String

#: Eigenvalues this close, beside the size of their operator, are one.
CLOSE = 1e-13
# The images and the phases of the two levels, under each Pauli matrix.
LETTERS = {
    "X": ((1, 0), (1, 1)),
    "Y": ((1, 0), (1j, -1j)),
    "Z": ((0, 1), (1, -1)),
}


def _rounded(value: complex, tolerance: float) -> Any:
    """Return `value` without the digits that are noise: an integer if it is one."""
    digits = 1 - math.floor(math.log10(tolerance))
    real, imaginary = (round(float(x), digits) + 0 for x in (value.real, value.imag))
    if imaginary:
        return complex(real, imaginary)
    return int(real) if real.is_integer() and abs(real) < 2**53 else real


def _merged(name: str, step: float) -> ValueError:
    return ValueError(
        f"The values of {name} cannot be told apart: a term or a step of size "
        f"{step:.3g} is lost in the rounding of the rest. Name its parts separately, "
        "or give an operator with more even steps."
    )


class Quantity(ABC):
    """An operator on the sites `dims`. A label holds a *code* for its value."""

    dims: Sites
    #: About how much its eigenvalues differ.
    scale: float

    @abstractmethod
    def value(self, code: Any) -> complex:
        """Return the eigenvalue that has this code."""

    @abstractmethod
    def code(self, value: complex) -> Any:
        """Return the code of an eigenvalue, or None if it plainly cannot have that."""

    @abstractmethod
    def plain(self) -> tuple[Any, ...]:
        """Return the stored form. Its layout is permanent."""

    @property
    def values_in_words(self) -> str:
        """A sentence on its eigenvalues, if one can be short."""
        return ""

    @property
    def key(self) -> tuple[Any, ...]:
        """Equal keys are those of equal operators."""
        return self.plain()


class Counted(Quantity):
    """A function of a charge n: offset + unit·n, or unit·exp(2πi n / its order)."""

    def __init__(
        self, dims: Sites, charge: Charge, unit: complex, offset: complex = 0
    ) -> None:
        self.dims, self.charge, self.unit, self.offset = dims, charge, unit, offset
        self.scale = abs(unit)
        reach = 1 if charge.order else charge.largest
        self._tolerance = CLOSE * (reach * abs(unit) + abs(offset) / 100) or 1e-300

    def value(self, code: int) -> complex:
        if order := self.charge.order:
            return _rounded(self.unit * roots_of_unity(order)[code], self._tolerance)
        return _rounded(self.offset + self.unit * code, self._tolerance)

    def code(self, value: complex) -> int | None:
        ratio, order = complex((value - self.offset) / self.unit), self.charge.order
        if not abs(ratio) <= self.charge.largest + 2:
            return None
        turns = cmath.phase(ratio) / math.tau * order
        n = round(turns) % order if order else round(ratio.real)
        is_possible = 0 <= n <= self.charge.largest
        return (
            n if is_possible and abs(self.value(n) - value) <= self._tolerance else None
        )

    @property
    def values_in_words(self) -> str:
        if order := self.charge.order:
            return f"Its values are {self.value(0)} times the roots of z^{order} = 1."
        first, last = self.value(0), self.value(self.charge.largest)
        return f"Its values lie from {first} to {last}, in steps of {self.unit:g}."

    def plain(self) -> tuple[Any, ...]:
        return "charge", *self.charge, self.unit, self.offset


class Diagonal(Quantity):
    """Any sum of diagonal `terms`. A code is a value less the constant."""

    def __init__(self, terms: LocalSum) -> None:
        self.dims, self.terms, self.scale = terms.dims, terms, terms.magnitude
        #: The sites of each term, and its diagonal.
        self.tables = [(sites, matrix.diagonal() + 0j) for sites, matrix in terms.terms]
        self.tolerance = CLOSE * (terms.magnitude + abs(terms.constant) / 100)
        #: A smaller step cannot be told from the rounding of the entries.
        self.noise = self.tolerance / 8
        #: The codes so far, by their cell in a grid of the tolerance.
        self._codes: dict[tuple[int, int], complex] = {}
        #: For each code, the first of its sums that was listed in any sector.
        self._first_sums: dict[complex, complex] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Diagonal, (self.terms,)

    def require_clear_steps(self, name: str) -> None:
        """Refuse it if a term, or a step within one, would merge values."""
        steps = np.abs(np.concatenate([np.diff(np.sort(x)) for _, x in self.tables]))
        steps = steps[steps > self.noise]
        least = float(steps.min(initial=self.terms.weakest))
        if least <= 4 * self.tolerance:
            raise _merged(name, least)

    def require_one_value(self, code: complex, totals: Array, name: str) -> None:
        """Refuse it if the sums that have a code differ by more than rounding."""
        totals = np.append(totals, self._first_sums.setdefault(code, totals[0]))
        spread = max(np.ptp(totals.real), np.ptp(totals.imag))
        if spread > 2 * self.noise:
            raise _merged(name, spread)

    def code_near(self, total: complex) -> complex:
        """Return the code of a sum of the terms. Close sums get the very same one."""
        x, y = (round(part / self.tolerance) for part in (total.real, total.imag))
        for cell in itertools.product((x, x - 1, x + 1), (y, y - 1, y + 1)):
            if abs(self._codes.get(cell, math.inf) - total) <= self.tolerance:
                return self._codes[cell]
        return self._codes.setdefault((x, y), _rounded(total, self.tolerance))

    def value(self, code: complex) -> complex:
        return _rounded(code + self.terms.constant, self.tolerance)

    def code(self, value: complex) -> complex | None:
        total = value - self.terms.constant
        is_possible = abs(total) <= 2 * self.terms.magnitude
        return self.code_near(total) if is_possible else None

    def plain(self) -> tuple[Any, ...]:
        return "diagonal", *self.terms.plain()

    @cached_property
    def key(self) -> tuple[Any, ...]:
        return self.terms.constant, *((k, x.tobytes()) for k, x in self.tables)


class PauliProduct(Quantity):
    """A `unit` times the Pauli matrices `letters`, of which some flip their sites.

    The code 1 stands for the eigenvalue -unit.
    """

    def __init__(self, dims: Sites, letters: str, unit: complex) -> None:
        self.dims, self.letters, self.unit, self.scale = dims, letters, unit, abs(unit)
        bits = [1 << sum(dims.bits[k + 1 :]) for k in range(dims.length)]
        x, z = (
            sum(bit for bit, a in zip(bits, letters, strict=True) if a in some)
            for some in ("XY", "YZ")
        )
        self.string = String(x, z, letters.count("Y") % 4)

    @cached_property
    def move(self) -> Move:
        """The string without its unit."""
        same = Move.identity(self.dims)
        rows = map(
            LETTERS.get, self.letters, zip(same.levels, same.phases, strict=True)
        )
        return Move(same.image, *zip(*rows, strict=True))

    def flips_any(self, chosen: Array) -> bool:
        """Return whether it flips one of the sites for which `chosen` is true."""
        return not set(itertools.compress(self.letters, chosen)).isdisjoint("XY")

    def value(self, code: int) -> complex:
        return _rounded(self.unit * (-1) ** code, CLOSE * self.scale)

    def code(self, value: complex) -> int | None:
        codes = (n for n in (0, 1) if abs(self.value(n) - value) <= CLOSE * self.scale)
        return next(codes, None)

    @property
    def values_in_words(self) -> str:
        return f"Its values are {self.value(0)} and {self.value(1)}."

    def plain(self) -> tuple[Any, ...]:
        return "pauli", self.letters, self.unit


def diagonal_term(table: Any) -> sp.csr_array:
    """Return the matrix of a diagonal term."""
    return sp.diags_array(np.asarray(table) + 0j, format="csr")


def from_plain(dims: Sites, kind: str, *arguments: Any) -> Quantity:
    """Rebuild a quantity from its stored form."""
    if kind == "charge":
        return Counted(dims, Charge(*arguments[:2]), *arguments[2:])
    if kind == "pauli":
        return PauliProduct(dims, *arguments)
    return Diagonal(LocalSum.from_plain(*arguments))
