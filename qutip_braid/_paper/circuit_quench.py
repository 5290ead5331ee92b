"""A brickwork of the paper's dual-unitary gate, from a product state, at any length."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qutip import Qobj

from .._engine.base import checks, limits
from .._engine.base.arrays import Array
from .._engine.base.doubts import TRUSTED, require_small
from .._engine.base.indices import digits
from .._engine.base.site_lists import range_size
from .._engine.base.storage import Value
from .._engine.base.tolerances import EPSILON, ROUNDING
from .._engine.operators.qutip_data.progress import Progress
from .._studies.entanglement.entropies import SiteSelection
from .._studies.entanglement.numerics.entropy import renyi
from .._yang_baxter import chains
from .._yang_baxter.chains import Chain
from .cells import ProductState, refuse_mixed
from .cuts import residues, two_sides
from .frame.product_states import Outsiders, reduced_matrix
from .local_states import expectations, reduced_states, shaped
from .tables import bond_table
from .two_site import gate_angles
from .words.meetings import Meetings

# The time for a group of sites in an entropy, and that for each cube of its dimension.
_SECONDS_PER_GROUP, _SECONDS_PER_CUBE = 2e-4, 2e-10


def _read_steps(steps: Any) -> Array:
    """Return numbers of steps as Python's integers, which have no largest."""
    if isinstance(steps, range):
        limits.require_memory(
            200 * range_size(steps), "Listing steps", "Ask for fewer."
        )
    given = np.array(steps, dtype=object)
    values = [checks.integer(each, "steps", 0) for each in given.flat]
    return np.array(values, dtype=object).reshape(given.shape)


def _dimension(N: int, parts: list[range]) -> float:
    return limits.power(N, sum(map(range_size, parts)))


class CircuitQuench(Value, kind="CircuitQuench"):
    """A product state under a brickwork of `dual_unitary_gate`, with no state vector.

    It follows ``brickwork(chain, dual_unitary_gate(chain.model, theta), ...)``. Every
    method takes a number of `steps`, or an array of them. For a few sites the cost
    grows neither with the steps nor with r, but at most as the cell of `states`.

    Parameters
    ----------
    chain : Chain
        A ring of any even length, of a BraidModel with real or imaginary parameters.
    states : Qobj or sequence of Qobj
        A ket or density matrix of one site, a cell of them whose length divides r, or
        one a site, as for `ProductQuench`.
    theta : float
        The spectral parameter of the gate.

    Attributes
    ----------
    chain, theta

    Examples
    --------
    >>> chain = qb.Chain(qb.BraidModel(2, 1.0, -1.0), 10**9)
    >>> quench = qb.CircuitQuench(chain, qutip.basis(2, 0), 1e-4)
    >>> round(quench.expect(qutip.sigmaz(), 10**6, 0), 6)  # cos(2θ)^(2 steps)
    0.960789
    """

    chain: Chain
    theta: float
    _start: ProductState
    #: The phase that a right-mover of label a and a left-mover b take when they meet.
    _angles: Array

    def __init__(
        self, chain: Chain, states: Qobj | Iterable[Qobj] | ArrayLike, theta: float
    ) -> None:
        model = chains.require_chain(chain).model
        table = bond_table(model, "CircuitQuench", "use brickwork or evolve")
        if not chains.is_ring(chain) or chain.length % 2:
            raise ValueError(
                "CircuitQuench needs a ring of even length, got "
                f"{chain.boundary!r} and {chain.length}. For an open chain, use "
                "brickwork."
            )
        theta = checks.real(theta, "theta")
        self._set(chain=chain, theta=theta, _angles=gate_angles(table, theta, True))
        self._set(_start=ProductState.read(states, model.N, chain.length))

    def _arguments(self) -> tuple[Any, ...]:
        return self.chain, self._start.given, self.theta

    def __repr__(self) -> str:
        states = f"<states of shape {self._start.given.shape}>"
        return f"CircuitQuench({self.chain!r}, {states}, {self.theta})"

    def _outsiders(
        self, meetings: Meetings, label: dict[int, Array], outside: list[range]
    ) -> Iterator[Outsiders]:
        """Yield the sites `outside` that have met those whose labels are given."""
        start = self._start
        for parity, table in enumerate((self._angles, self._angles.T)):
            if not (own := [site for site in label if site % 2 == parity]):
                continue
            rows, shift = (
                table[[label[site] for site in own],],
                meetings.shift(parity + 1),
            )
            for counts, parts in meetings.partners(own, outside):
                at_start = (range(x.start + shift, x.stop + shift, 2) for x in parts)
                found = [residues(part, start.period) for part in at_start]
                places, numbers = map(np.concatenate, zip(*found, strict=True))
                places, which = np.unique(places, return_inverse=True)
                yield Outsiders(
                    np.tensordot(counts, rows, 1),
                    start.probabilities[places],
                    np.bincount(which, numbers),
                )

    def _matrix(self, steps: int, sites: list[int], outside: list[range]) -> Array:
        """Return the state of `sites` in the frame, as if no others were inside."""
        N, meetings = self.chain.model.N, Meetings(self.chain.length, steps)
        checks.array(1e3 * steps * np.ptp(self._angles).item(), "theta times steps")
        words = digits(np.arange(N ** len(sites)), N, len(sites))
        label, angles = dict(zip(sites, words.T, strict=True)), np.zeros(len(words))
        for right, left in itertools.product(sites, sites):
            if right % 2 < left % 2:
                count = float(meetings.between(right, left))
                angles += count * self._angles[label[right], label[left]]
        densities = [self._start.density(k + meetings.shift(k)) for k in sites]
        matrix = reduced_matrix(
            densities, angles, self._outsiders(meetings, label, outside)
        )
        error = EPSILON * steps * len(sites) * np.ptp(self._angles)
        if error > TRUSTED:
            coherence = np.abs(matrix - np.diag(matrix.diagonal())).max()
            if error * coherence > TRUSTED:
                checks.warn(
                    f"After {steps:.0e} steps, the rounding of the gate's phases moves "
                    f"the state by about {min(error, 1) * coherence:.0e}."
                )
        return matrix

    def _matrices(self, sites: list[int], steps: Array) -> Iterator[Array]:
        _, outside = two_sides(sites, self.chain.length)
        return (self._matrix(each, sites, outside) for each in steps)

    def reduced_state(
        self, steps: ArrayLike, sites: SiteSelection
    ) -> Qobj | list[Qobj]:
        """Return the density matrix of a few sites, adjacent or not.

        Parameters
        ----------
        steps : int or one-dimensional array_like
        sites : int or iterable of int
            The factors of the result come in this order.

        Returns
        -------
        Qobj or list of Qobj
            A list if `steps` is an array.

        Examples
        --------
        >>> chain = qb.Chain(qb.BraidModel.random(3, seed=1), 10**6)
        >>> quench = qb.CircuitQuench(chain, qutip.basis(3, 0), 0.1)
        >>> quench.reduced_state(9, [0, 35]).dims
        [[3, 3], [3, 3]]
        """
        counts = _read_steps(steps)
        return reduced_states(self.chain, self._matrices, counts, sites, "steps")

    def expect(self, op: Qobj, steps: ArrayLike, sites: SiteSelection) -> Any:
        """Return the expectation value of an operator on a few sites.

        Parameters
        ----------
        op : Qobj
            An operator on as many sites as `sites` holds.
        steps : int or array_like
        sites : int or iterable of int
            Factor i of `op` acts on ``sites[i]``.

        Returns
        -------
        float, complex or ndarray
            With the shape of `steps`, and real if `op` is Hermitian.

        Examples
        --------
        >>> chain = qb.Chain(qb.BraidModel(2, 1.0, -1.0), 1000)
        >>> quench = qb.CircuitQuench(chain, qutip.basis(2, 0), np.pi / 8)
        >>> quench.expect(qutip.sigmaz(), range(4), 0).round(12)
        array([1.   , 0.5  , 0.25 , 0.125])
        """
        return expectations(self.chain, self._matrices, op, _read_steps(steps), sites)

    def _groups(
        self, steps: int, sides: tuple[list[range], list[range]]
    ) -> Iterator[tuple[list[range], list[range]]]:
        """Yield sites whose entropies add up to that of a cut, each with the far side.

        Phases within a side change no entropy. So the right-movers of each side are
        entangled only with the left-movers of the other, and either may be measured.
        """
        N, meetings = self.chain.model.N, Meetings(self.chain.length, steps)
        for near, far in (sides, sides[::-1]) if all(sides) else ():
            ways = (
                (meetings.apart(meetings.leavers(near, 0)), far),
                (meetings.apart(meetings.leavers(far, 1)), near),
            )
            groups, others = min(
                ways, key=lambda way: sum(_dimension(N, x) for x in way[0])
            )
            for parts in groups:
                what = "The state of the sites that are entangled across the cut"
                size = _dimension(N, parts)
                limits.require_dense((size, size), what, "Use fewer steps or sites.", 6)
                yield parts, others

    def entropy(
        self,
        steps: ArrayLike,
        sites: SiteSelection,
        *,
        alpha: float = 1,
        base: float = math.e,
        progress_bar: Any = None,
    ) -> Any:
        """Return the entanglement entropy of any set of sites, in a pure state.

        A block of n sites takes matrices of dimension N^min(n/2, 2 steps). So a short
        block can be followed for any time, and a long one for a few steps.

        Parameters
        ----------
        steps : int or array_like
        sites : int or iterable of int
            A ``range`` of neighbours is not expanded, and ``range(-3, 4)`` wraps.
        alpha : float, default 1
            The Rényi order, from 0 to ``np.inf``.
        base : float, default e
            The base of the logarithm.
        progress_bar : str or bool, optional
            As for QuTiP's solvers. By default a bar shows only if the work is long.

        Returns
        -------
        float or ndarray
            With the shape of `steps`.

        Examples
        --------
        >>> chain = qb.Chain(qb.BraidModel(2, 1.0, -1.0), 10**9)
        >>> quench = qb.CircuitQuench(chain, qutip.basis(2, 0), np.pi / 4)
        >>> quench.entropy(range(4), range(10**8), base=2).round(12)
        array([ 0.,  4.,  8., 12.])
        """
        counts, N = _read_steps(steps), self.chain.model.N
        alpha, unit = checks.entropy_order(alpha, base)
        if not self._start.is_pure:
            raise refuse_mixed("The entanglement entropy", "one of states is mixed")
        sides = two_sides(sites, self.chain.length)
        jobs = [
            (index, count, *group)
            for index, count in enumerate(counts.flat)
            for group in self._groups(count, sides)
        ]
        seconds = [
            _SECONDS_PER_GROUP + _SECONDS_PER_CUBE * _dimension(N, parts) ** 3
            for _, _, parts, _ in jobs
        ]
        totals = np.zeros(counts.size)
        with Progress.if_long(progress_bar, "The entropy", sum(seconds)) as bar:
            for (index, count, parts, others), work in zip(jobs, seconds, strict=True):
                own = [site for part in parts for site in part]
                values = np.linalg.eigvalsh(self._matrix(count, own, others))
                require_small(abs(values.sum() - 1), TRUSTED, "The trace of the state")
                if alpha < 1:
                    values[values < ROUNDING] = 0
                totals[index] += renyi(values, alpha)
                bar.advance(work)
        return shaped(totals.reshape(counts.shape) / unit)
