"""The braids and the links of any matrix that obeys the braid relation."""

import cmath
import functools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from qutip import Qobj

from ..._engine.base import checks, limits, planner
from ..._engine.base.arrays import Array, Product
from ..._engine.base.caching import cached_property
from ..._engine.base.doubts import TRUSTED
from ..._engine.base.planner import Plan
from ..._engine.base.sites import Sites
from ..._engine.base.storage import Value
from ..._engine.numerics.linear_algebra import rounding
from ..._engine.numerics.sweeps.circuit import Circuit, Gate
from ..._engine.operators.forms.factors import Factors
from ..._engine.operators.forms.layers import warn_of_rounding
from ..._engine.operators.qutip_data.data import Braid
from ..._engine.operators.qutip_data.progress import Progress
from ..._plugin.qobj import operator
from ..gates import read_braid
from ..models.base import Model, require_finite, two_site
from ..models.two_site import braid_residual
from ..models.user_functions import read_one_site, read_two_site
from . import linking
from .baxterisation import baxterisations, least_polynomial
from .enhancement import TOLERANCE, Enhancement, best_enhancement, judged

_RELATION = 1e-11
# The amplitudes that a trace multiplies at once, and the most that it multiplies by a
# gate in all.
_AT_ONCE, _MOST_WORK = 2**18, 3e12
_EQUATIONS = "[B, μ⊗μ] = 0, with Tr₂ B(1⊗μ) and Tr₂ B⁻¹(1⊗μ) multiples of 1 but not 0"


def _cancelled(letters: list[int], closed: bool = False) -> list[int]:
    """Return a word with no letter beside its inverse: if `closed`, also at its ends.

    Such a pair does nothing but magnify rounding.
    """
    kept: list[int] = []
    for letter in letters:
        if kept and kept[-1] == -letter:
            kept.pop()
        else:
            kept.append(letter)
    first = 0
    while closed and 2 * first + 1 < len(kept) and kept[first] == -kept[-1 - first]:
        first += 1
    return kept[first : len(kept) - first]


def _gates(letters: list[int], B: Array, inverse: Array) -> list[Gate]:
    return [([abs(j) - 1, abs(j)], B if j > 0 else inverse) for j in letters]


def _open_strand(dims: Sites, apply: Product) -> Array:
    """Return the trace of an operator over all its sites but the first."""
    N, size = dims.sizes[0], dims.size
    total, step = np.zeros((N, N), dtype=complex), max(_AT_ONCE // size, 1)
    with Progress(None, math.ceil(size / step)) as bar:
        for first in bar.each(range(0, size, step)):
            count = min(step, size - first)
            images = apply(np.eye(count, size, first, complex))
            own, rest = np.divmod(first + np.arange(count), size // N)
            np.add.at(total, own, images.reshape(count, N, -1)[range(count), :, rest])
    return total.T


def _checked_trace(dims: Sites, gates: list[Gate]) -> Array:
    """Return `_open_strand` of a circuit. Warn of an error beside 1 or its own size."""
    with np.errstate(over="ignore", invalid="ignore"):
        left = _open_strand(dims, Circuit(dims, gates).apply)
    require_finite(left, "The invariant", "Use a shorter word.")
    distinct = {id(U): U for _, U in gates}
    norms = {key: rounding.log_gains(U)[1] for key, U in distinct.items()}
    growth = sum(norms[id(U)] for _, U in gates) + math.log(dims.size) / 2
    size = max(float(np.abs(left).max()), 1)
    if (error := rounding.bound(growth - math.log(size))) > TRUSTED:
        twin = Circuit(dims, rounding.shaken_gates(gates)).apply
        again = _open_strand(dims, functools.partial(rounding.second_run, twin))
        error = float(np.abs(again - left).max()) / size
    warn_of_rounding(error, "The invariant", "Use a shorter word for this link.")
    return left


class BraidRepresentation(Value, kind="BraidRepresentation"):
    """The braids of a two-site matrix B with B₁B₂B₁ = B₂B₁B₂.

    Parameters
    ----------
    B : Qobj or array_like
        An invertible N²×N² matrix. It need not be unitary.
    enhancement : Qobj or array_like, optional
        The one-site μ for `link_invariant`. By default it is found: it is the identity
        wherever that serves.
    alpha : complex, optional
        What each letter is divided by in `link_invariant`. The enhancement fixes only
        its square. Give it to follow one root as B changes.

    Attributes
    ----------
    N : int
    B : Qobj

    Raises
    ------
    ValueError
        If B is singular or breaks the relation, or `enhancement` or `alpha` is wrong.

    Examples
    --------
    >>> q = 2.0
    >>> B = [[q, 0, 0, 0], [0, q - 1 / q, 1, 0], [0, 1, 0, 0], [0, 0, 0, q]]
    >>> jones, t = qb.BraidRepresentation(B), q**-2
    >>> bool(np.isclose(jones.link_invariant([1, 1, 1], 2), t + t**3 - t**4))  # trefoil
    True
    >>> jones.operator([1, 2, 1], 20) == jones.operator([2, 1, 2], 20)
    True
    >>> [model] = jones.models()  # the XXZ chain
    >>> hopf = qb.BraidRepresentation(B, alpha=-(q**2)).link_invariant([1, 1], 2)
    >>> bool(np.isclose(hopf, -(t**0.5) - t**2.5))
    True
    """

    _positional, _keywords = 1, ("enhancement", "alpha")

    N: int
    _matrix: Array
    _inverse: Array
    _mu: Array | None
    _alpha: complex | None

    def __init__(
        self,
        B: Qobj | Any,
        *,
        enhancement: Qobj | Any = None,
        alpha: complex | None = None,
    ) -> None:
        matrix = read_two_site(B, "B")
        sizes = np.linalg.svd(matrix, compute_uv=False)
        if not sizes[-1] > 1e-13 * sizes[0]:
            raise ValueError(
                "B must be invertible, but it is singular: its least singular value is "
                f"{sizes[-1] / (sizes[0] or 1):.3g} of its largest."
            )
        if (residual := braid_residual(matrix)) > _RELATION:
            raise ValueError(
                "B breaks the braid relation B₁B₂B₁ = B₂B₁B₂: the residual is "
                f"{residual:.3g}. If it solves the Yang-Baxter equation, multiply it "
                "by the swap. For the paper's gates, take dual_unitary_gate."
            )
        N = math.isqrt(len(matrix))
        mu = (
            None
            if enhancement is None
            else read_one_site(enhancement, "enhancement", N)
        )
        self._set(N=N, _matrix=matrix, _inverse=np.linalg.inv(matrix), _mu=mu)
        if mu is not None and (residual := self._enhancement.residual) > TOLERANCE:
            raise ValueError(
                f"enhancement must obey {_EQUATIONS}. The residual is {residual:.3g}."
            )

        self._set(_alpha=None if alpha is None else checks.number(alpha, "alpha"))
        if self._alpha is not None:
            root = self._unit * self._scaled_enhancement[1]
            if min(abs(self._alpha - x) for x in (root, -root)) > 1e-9 * abs(root):
                raise ValueError(
                    f"alpha must be ±({root:.12g}) for this B and its enhancement, got "
                    f"{self._alpha:.12g}."
                )

    def _arguments(self) -> tuple[Any, ...]:
        return self._matrix, self._mu, *[self._alpha] * (self._alpha is not None)

    def __repr__(self) -> str:
        given = "" if self._mu is None else f", enhancement={self._mu.tolist()}"
        given += "" if self._alpha is None else f", alpha={self._alpha}"
        return f"BraidRepresentation({self._matrix.tolist()}{given})"

    @property
    def B(self) -> Qobj:
        """The matrix, as an operator on two sites.

        Examples
        --------
        >>> qb.BraidRepresentation(np.eye(9)).B.dims
        [[3, 3], [3, 3]]
        """
        return two_site(self._matrix)

    @cached_property
    def _unit(self) -> float:
        """The number that B is divided by to be as large as its inverse."""
        return float(
            np.abs(self._matrix).max() ** 0.5 / np.abs(self._inverse).max() ** 0.5
        )

    @cached_property
    def _enhancement(self) -> Enhancement:
        pair = self._matrix / self._unit, self._inverse * self._unit
        return best_enhancement(*pair) if self._mu is None else judged(*pair, self._mu)

    @cached_property
    def _scaled_enhancement(self) -> tuple[Array, complex]:
        """The μ and α with Tr₂ B(1⊗μ) = α and Tr₂ B⁻¹(1⊗μ) = 1/α, in B's `_unit`."""
        mu, p, m, residual = self._enhancement
        if residual > TOLERANCE:
            raise ValueError(
                f"B has no enhancement that was found, and so no invariant. A μ must "
                f"obey {_EQUATIONS}, and the best has the residual {residual:.3g}."
            )
        alpha = cmath.sqrt(p / m)
        mu = mu * alpha / p
        if self._alpha is None:
            is_other = mu.trace().real < -1e-6 * np.abs(mu).max()
        else:
            is_other = (self._alpha / alpha).real < 0
        return (-mu, -alpha) if is_other else (mu, alpha)

    def _dims(self, strands: int) -> Sites:
        limits.require_dimension(self.N, strands, "The braid", "Use fewer strands.")
        return Sites.equal(self.N, strands)

    def operator(self, word: Iterable[int], strands: int) -> Qobj:
        """Return the operator of a braid. It holds its letters, and no matrix.

        Parameters
        ----------
        word : iterable of int
            Letter j > 0 is B on the strands j-1 and j, and -j is its inverse. The first
            letter acts first.
        strands : int
            The number of strands, each a site of N levels.

        Examples
        --------
        >>> swaps = qb.BraidRepresentation(qutip.gates.swap())
        >>> ket = qutip.basis([2] * 3, [1, 0, 0])
        >>> swaps.operator([1, 2], 3) * ket == qutip.basis([2] * 3, [0, 0, 1])
        True
        """
        letters, strands = read_braid(word, strands)
        gates = _gates(_cancelled(letters), self._matrix, self._inverse)
        form = Factors(self._dims(strands), gates)
        require_finite(np.array(form.magnitude), "The braid", "Rescale B.")
        return operator(Braid(form), [[self.N] * strands] * 2)

    @cached_property
    def _swap(self) -> linking.Swap | None:
        return linking.Swap.of(self._matrix)

    def _open_trace(self, letters: list[int], strands: int) -> Array:
        """Return the scaled trace with the first strand open. Each route checks it."""
        mu, alpha = self._scaled_enhancement
        alpha *= self._unit
        options = [planner.rival("trace", math.inf)]
        options += [Plan("linking numbers", 0, is_preferred=True)] * bool(self._swap)
        planner.note("A link invariant", route := planner.choose(options).route)
        if self._swap and route != "trace":
            left, error = linking.open_strand(self._swap, alpha, letters, strands)
            if not np.abs(left).max() < 1e300:
                raise ValueError(
                    "The invariant is too large a number. Use fewer rings."
                )
            if not error <= TRUSTED:
                checks.warn(
                    f"The invariant is off by about {min(error, 1):.0e} of its size: "
                    "it is too sensitive to the rounding of B for a link of so many "
                    "crossings."
                )
            return left
        dims = self._dims(strands)
        if float(dims.size) ** 2 * (len(letters) + strands) > _MOST_WORK:
            raise limits.Refusal(
                f"The trace takes one product for each of {dims.size:,} states, which "
                "is too large a job. Use a braid with fewer strands for this link."
            )
        gates = _gates(letters, self._matrix / alpha, self._inverse * alpha)
        return _checked_trace(dims, gates + [([k], mu) for k in range(1, strands)])

    def link_invariant(self, word: Iterable[int], strands: int) -> complex:
        """Return the invariant of the link that closes a braid. The unknot has 1.

        It is the trace of the braid with μ on each strand, scaled so that neither of
        Markov's moves changes it. That leaves a sign for a link of an even number of
        rings, which `alpha` fixes. Without it, two unlinked rings have a positive real
        part, and no one-site basis or scale of B changes the result. If that real part
        is 0, as for Alexander's polynomial, the sign may follow the phase of B.

        If B is far from unitary, a long word can magnify rounding. A warning then gives
        the size of the error.

        Parameters
        ----------
        word, strands
            As for `operator`. The time grows as N^(2 · strands). For the paper's gates
            it does not: their invariant follows from the linking numbers.

        Raises
        ------
        ValueError
            If B has no enhancement.

        Examples
        --------
        >>> swaps = qb.BraidRepresentation(qutip.gates.swap())
        >>> swaps.link_invariant([1, 1], 2)  # 2 for each ring after the first
        (2+0j)
        """
        letters, strands = read_braid(word, strands)
        mu, _ = self._scaled_enhancement
        left = self._open_trace(_cancelled(letters, True), strands)
        mean, noise = complex(left.trace() / self.N), 1e-6 * np.abs(mu).max()
        # Rounding is that of the numbers that cancel, such as those of an unknot.
        if np.abs(left - mean * np.eye(self.N)).max() <= 1e-12 * max(abs(mean), 1):
            return mean
        if abs(mu.trace()) > noise:
            return complex((mu @ left).trace() / mu.trace())
        if np.abs(left - mean * np.eye(self.N)).max() <= 1e-8 * max(abs(mean), 1):
            return mean
        raise ValueError(
            "The enhancement has the trace 0, and this braid with one strand left open "
            "is no multiple of 1. So B gives this link no single number."
        )

    def models(self) -> list[Model]:
        """Return the models whose R̂(θ) is made of B, its inverse and 1.

        With two eigenvalues there is one. With three, each is tried as the middle one
        of Baxterisation's formula, and the distinct ones that obey the braid equation
        are kept. There may be none.

        Raises
        ------
        ValueError
            If B has one eigenvalue, or more than three.

        Examples
        --------
        >>> [model] = qb.BraidRepresentation(qutip.gates.swap()).models()
        >>> model.braid_matrix(0.3) == qb.YangModel(2).braid_matrix(0.3)
        True
        """
        pair = self._matrix / self._unit, self._inverse * self._unit
        polynomial = least_polynomial(*pair)
        if polynomial is None or len(polynomial) < 3:
            has = "more, or a larger Jordan block" if polynomial is None else "only one"
            raise ValueError(
                f"models needs a B with two or three eigenvalues, but it has {has}."
            )
        return baxterisations(*pair, polynomial)
