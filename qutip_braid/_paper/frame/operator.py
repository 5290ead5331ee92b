"""Operators Σ_j D_j S^j, with each D_j diagonal in the frame and S the shift."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ..._engine.base.arrays import AMPLITUDE_BYTES, Array, empty
from ..._engine.base.cyclic import divisors
from ..._engine.base.indices import digits
from ..._engine.base.overflow import Overflow, check_exponent
from ..._engine.numerics.frame import site_matrix
from ..._engine.numerics.sweeps.shift import shifted
from ..words.necklaces import Orbits, has_momentum, repeating_words, rotate
from . import algebra
from .action import act
from .basis import run_sites, transform
from .diagonals import Constant, Diagonal, Listed, from_plain, outer

# A formula with more terms should be written out, or a loop would grow it forever.
_LONGEST_FORMULA = 48


class FrameOperator:
    """An immutable operator on `length` sites of N levels; ``terms[j]`` is D_j."""

    def __init__(self, N: int, length: int, terms: Mapping[int, Diagonal]) -> None:
        self.N, self.length, self.dimension = N, length, N**length
        self.terms = {j % length: d for j, d in terms.items() if not algebra.is_zero(d)}

    @classmethod
    def of(cls, diagonal: Diagonal, steps: int = 0) -> "FrameOperator":
        """Return diagonal · S^steps."""
        return cls(diagonal.N, diagonal.length, {steps: diagonal})

    @classmethod
    def from_plain(
        cls, N: int, length: int, terms: Mapping[int, tuple[Any, ...]]
    ) -> "FrameOperator":
        """Rebuild an operator from its stored form."""
        return cls(N, length, {j: from_plain(N, length, d) for j, d in terms.items()})

    def plain(self) -> tuple[Any, ...]:
        """Return the stored form. Its layout is permanent."""
        return self.N, self.length, {j: d.plain() for j, d in self.terms.items()}

    def term(self, steps: int) -> Diagonal:
        """Return D_steps."""
        return self.terms.get(steps) or Constant(self.N, self.length, 0.0)

    def scalar(self, value: complex) -> "FrameOperator":
        """Return a multiple of the identity on the same sites."""
        return self.of(Constant(self.N, self.length, value))

    @property
    def is_diagonal(self) -> bool:
        """Whether the shift does not appear."""
        return not any(self.terms)

    @property
    def is_invariant(self) -> bool:
        """Whether the operator is known to commute with the shift."""
        return all(d.invariant for d in self.terms.values())

    @property
    def is_solved(self) -> bool:
        """Whether words or necklaces give the eigenvectors."""
        return self.is_diagonal or self.is_invariant

    @property
    def width(self) -> float:
        """A bound on the entries in a row of the explicit matrix."""
        return min(sum(d.width for d in self.terms.values()) or 1, self.dimension)

    def _like(self, terms: Mapping[int, Diagonal]) -> "FrameOperator":
        return FrameOperator(self.N, self.length, terms)

    def __add__(self, other: "FrameOperator") -> "FrameOperator":
        steps = self.terms.keys() | other.terms.keys()
        return self._like({j: algebra.add(self.term(j), other.term(j)) for j in steps})

    def __mul__(self, value: complex) -> "FrameOperator":
        factor = Constant(self.N, self.length, value)
        return self._like(
            {j: algebra.multiply(d, factor) for j, d in self.terms.items()}
        )

    def __matmul__(self, other: "FrameOperator") -> "FrameOperator":
        result = self.scalar(0.0)
        for i, left in self.terms.items():
            for j, right in other.terms.items():
                result += self.of(algebra.multiply(left, right.rotated(i)), i + j)
        return result

    @property
    def long_terms(self) -> list[int]:
        """The powers of S whose diagonals `written_out` replaces."""
        return [j for j, d in self.terms.items() if d.size > _LONGEST_FORMULA]

    def written_out(self) -> "FrameOperator":
        """Return the same operator, with a vector in place of each long formula."""
        listed = {j: Listed.of(self.terms[j]) for j in self.long_terms}
        return self._like(self.terms | listed)

    def conj(self) -> "FrameOperator":
        return self._like({j: d.conj() for j, d in self.terms.items()})

    def transpose(self) -> "FrameOperator":
        return self._like({-j: d.rotated(-j) for j, d in self.terms.items()})

    def exp(self) -> "FrameOperator":
        """Return the matrix exponential of an operator that `is_solved`."""
        if self.is_diagonal:
            return self.of(algebra.exp(self.term(0)))

        def exp(values: Array) -> Array:
            check_exponent(values.real.max())
            return np.exp(values)

        return self._function(exp)

    def inverse(self) -> "FrameOperator":
        """Return the inverse of one term, or of an operator that `is_solved`."""
        if len(self.terms) < 2:
            steps = max(self.terms, default=0)
            return self.of(algebra.reciprocal(self.term(steps)).rotated(-steps), -steps)

        def reciprocal(values: Array) -> Array:
            algebra.require_invertible(np.abs(values).min(), np.abs(values).max())
            return 1 / values

        return self._function(reciprocal)

    def principal(self, name: str) -> "FrameOperator":
        """Return the principal "sqrt" or "log" of an operator that `is_solved`."""

        def function(values: Array) -> Array:
            if name == "log" and not values.all():
                algebra.require_invertible(0, np.abs(values).max())
            return getattr(np, name)(values + 0j)

        return self._function(function)

    @property
    def function_bytes(self) -> int:
        """The memory that a function takes, if its values must be written out."""
        vectors = 2 if self.is_diagonal else self.length + 4
        return vectors * AMPLITUDE_BYTES * self.dimension

    def _function(self, function: Callable[[Array], Array]) -> "FrameOperator":
        """Apply `function` to the eigenvalues, a Fourier transform of the terms."""
        N, length = self.N, self.length
        if self.is_diagonal:
            values, width = function(self.term(0).values()), 2 ** (length - 1)
            return self.of(Listed(N, length, values, self.is_invariant, width))
        orbits = Orbits(N, length)
        terms = np.stack([self.term(j).at(orbits.words) for j in range(length)])
        values = np.fft.ifft(terms, axis=0, norm="forward")
        present = has_momentum(orbits.periods, length, np.arange(length)[:, None])
        values[present], values[~present] = function(values[present]), 0
        terms = np.fft.fft(values, axis=0, norm="forward")
        owner, width = orbits.position[0], 2 ** (length - 1)
        return self._like(
            {j: Listed(N, length, d[owner], True, width) for j, d in enumerate(terms)}
        )

    def apply(self, x: Array) -> Array:
        """Return the operator applied to each row of `x`."""
        total = None
        for steps, diagonal in self.terms.items():
            if isinstance(diagonal, Constant):
                part = shifted(x, self.N**steps)
                part *= diagonal.value
            else:
                moved = shifted(x, self.N**steps) if steps else x
                part = act(diagonal, moved, overwrite=bool(steps))
            total = part if total is None else np.add(total, part, out=total)
        return np.zeros_like(x) if total is None else total

    def conjugate(self, matrix: Array) -> Array:
        """Return D · matrix · D†, for an operator that `is_diagonal`."""
        values, dimension = self.term(0).values(), self.dimension
        conjugates = values.conj()
        run = self.N ** run_sites(self.N, 2 * self.length)

        def both_sides(index: int) -> Array:
            row, column = divmod(index * run, dimension)
            rows = values[row : row + max(run // dimension, 1)]
            return np.multiply.outer(rows, conjugates[column : column + run]).ravel()

        frame = transform(self.N, 2 * self.length)
        return frame.sandwich(matrix.reshape(1, -1), both_sides).reshape(matrix.shape)

    def expect(self, ket: Array) -> complex:
        """Return <ket|operator|ket>; in a fraction of a vector, if `is_diagonal`."""
        N, diagonal = self.N, self.term(0)
        lead = 2 if N < 4 else 1
        if not self.is_diagonal or diagonal.runs < N**lead:
            return complex(np.vdot(ket, self.apply(ket[None])))
        slabs = ket.reshape(N**lead, -1)
        site, total = site_matrix(N), 0j
        part = empty(1, slabs.shape[1])
        for label in range(len(slabs)):
            weights = outer(site[digits(label, N, lead)])
            first, *others = np.flatnonzero(weights)
            part[0] = slabs[first]
            for level in others:
                combine = np.add if weights[level] * weights[first] > 0 else np.subtract
                combine(part, slabs[level], out=part)
            transform(N, self.length - lead).apply(part, part)
            runs = part.reshape(-1, diagonal.run_length)
            for index, run in enumerate(runs, label * len(runs)):
                weighted = (run.real**2 + run.imag**2) * diagonal.run(index)
                total += weights[first] ** 2 * weighted.sum()
        return complex(total)

    def element(self, row: int, column: int) -> complex:
        """Return one entry of the matrix in the ordinary basis."""
        N, length, total = self.N, self.length, 0j
        for steps, diagonal in self.terms.items():
            moved = rotate(np.array(column), N, length, steps)
            if isinstance(diagonal, Constant):
                total += diagonal.value * (moved == row)
            else:
                left = site_matrix(N, 0.5)[digits(row, N, length)]
                right = site_matrix(N, 1.0)[digits(moved, N, length)]
                total += diagonal.contract(left * right)
        return complex(total)

    def trace(self) -> complex:
        N, length, total = self.N, self.length, 0j
        for steps, diagonal in self.terms.items():
            period = math.gcd(steps, length)
            if isinstance(diagonal, Constant):
                total += diagonal.value * N**period
            elif steps:
                with np.errstate(over="ignore", invalid="ignore"):
                    total += diagonal.at(repeating_words(N, length, period)).sum()
            else:
                total += diagonal.contract(np.ones((length, N)))
        if not np.isfinite(total):
            raise Overflow("The trace")
        return complex(total)

    def short_words(self) -> Iterator[tuple[int, Array]]:
        """Yield each period less than the length, and the words that have it."""
        seen = np.empty(0, dtype=int)
        for period in divisors(self.length)[:-1]:
            words = np.setdiff1d(repeating_words(self.N, self.length, period), seen)
            seen = np.concatenate([seen, words])
            yield period, words

    def folded(self, period: int, words: Array) -> Array:
        """Return the entries for short words, where several powers of S coincide."""
        sums = np.zeros((period, len(words)), dtype=complex)
        for steps, diagonal in self.terms.items():
            sums[steps % period] += diagonal.at(words)
        return sums

    def is_close(self, other: "FrameOperator", atol: float, rtol: float) -> bool:
        """Compare the entries in the frame, stopping at the first that differs."""
        pairs = {
            j: (self.term(j), other.term(j))
            for j in self.terms.keys() | other.terms.keys()
            if not algebra.is_same(self.term(j), other.term(j))
        }
        short = np.empty(0, dtype=int)
        for period, words in self.short_words() if len(pairs) > 1 else []:
            short = np.concatenate([short, words])
            sums = (op.folded(period, words) for op in (self, other))
            if not np.allclose(next(sums), next(sums), rtol, atol):
                return False
        for mine, theirs in pairs.values():
            for index in range(mine.runs):
                close = np.isclose(mine.run(index), theirs.run(index), rtol, atol)
                differing = index * mine.run_length + np.flatnonzero(~close)
                if differing.size and not np.isin(differing, short).all():
                    return False
        return True
