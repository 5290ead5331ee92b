"""Exact evolution from a product state, on a chain of any length."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import qutip
from numpy.typing import ArrayLike
from qutip import Qobj

from .._engine import checks, limits, qobj_checks
from .._engine.arrays import Array
from .._engine.convert import dense
from .._engine.qutip_data.progress import Progress
from .._engine.site_lists import few_sites
from .._engine.storage import Value
from .._engine.symmetry.tester import site_matrix
from .._plugin.qobj import operator
from .._studies.entanglement.entropies import Sites
from .._studies.entanglement.numerics.entropy import renyi
from .._yang_baxter import chains
from .._yang_baxter.chains import Chain
from .cuts import require_stretch, stretches
from .frame import product_states
from .tables import real_bond_table

# Numbers held at once when many times are asked for.
_BATCH = 2**20
_SECONDS_PER_STEP = 1e-10


def _read_states(states: Any, N: int, length: int) -> Array:
    """Return the kets as rows: a single row if one ket serves all sites."""

    def entries(state: Any) -> Any:
        if not isinstance(state, Qobj):
            return state
        if state.shape != (N, 1):
            qobj_checks.require_product(state, "states")
            raise ValueError(
                f"states must be kets of one site, of shape ({N}, 1), "
                f"got {state.shape}."
            )
        return state.data.to_array()[:, 0]

    several = isinstance(states, Iterable) and not isinstance(states, Qobj)
    rows = checks.array(
        list(map(entries, states)) if several else entries(states), "states"
    )
    if rows.shape not in ((N,), (length, N)):
        raise ValueError(
            f"states must be one ket of {N} levels, or {length} of them, "
            f"got entries of shape {rows.shape}."
        )
    norms = np.linalg.norm(rows, axis=-1).ravel()
    worst = norms[np.abs(norms - 1).argmax()]
    if abs(worst - 1) > qobj_checks.NORM_TOLERANCE:
        raise ValueError(f"states must have norm 1, got {worst:.9g}. Use .unit().")
    checks.corrected(
        abs(worst - 1), "A ket in states is rescaled to norm 1", "Use .unit()."
    )
    return rows


class ProductQuench(Value, kind="ProductQuench"):
    """The exact evolution of a product state under H, with no state vector.

    Every method takes a time `t` or an array of times. With one ket for all sites
    the cost grows at most as log r, and otherwise at most as r.

    Parameters
    ----------
    chain : Chain
        A chain of a BraidModel with real parameters, of any length.
    states : Qobj or sequence of Qobj
        One normalised ket for all sites, or one a site. Arrays of amplitudes, of
        shape (N,) or (r, N), will do.

    Attributes
    ----------
    chain : Chain

    Examples
    --------
    >>> chain = qb.Chain(qb.BraidModel(2, 1.0, -1.0), 10**9)
    >>> quench = qb.ProductQuench(chain, qutip.basis(2, 0))
    >>> quench.entropy([0, np.pi / 4], range(10**8), base=2).round(12)
    array([0., 2.])
    """

    chain: Chain
    _states: Array
    _table: Array
    #: The states in the frame, and their probabilities: one row, or one a site.
    _amplitudes: Array
    _weights: Array

    def __init__(self, chain: Chain, states: Qobj | Iterable[Qobj] | ArrayLike) -> None:
        model = chains.require_chain(chain).model
        table = real_bond_table(model, "ProductQuench", "use evolve")
        given = _read_states(states, model.N, chain.length)
        amplitudes = np.atleast_2d(given) @ site_matrix(model.N)
        amplitudes /= np.linalg.norm(amplitudes, axis=1, keepdims=True)
        self._set(chain=chain, _states=given, _table=table, _amplitudes=amplitudes)
        self._set(_weights=np.abs(amplitudes) ** 2)

    def _arguments(self) -> tuple[Any, ...]:
        return self.chain, self._states

    def __repr__(self) -> str:
        return f"ProductQuench({self.chain!r}, <states of shape {self._states.shape}>)"

    def _phases(self, times: Array) -> Array:
        with np.errstate(over="ignore"):
            angles = np.multiply.outer(times, self._table)
        return np.exp(-1j * checks.array(angles, "t times the parameters"))

    def _over_times(
        self, times: Array, cost: int, function: Callable[[Array], Array]
    ) -> Array:
        """Apply `function` to the phases, in batches, at `cost` numbers a time."""
        limits.require_vectors(cost, 4, "The quench's work", "Use fewer sites.")
        flat, step = times.ravel(), max(_BATCH // cost, 1)
        out = np.empty(flat.size)
        for start in range(0, flat.size, step):
            part = slice(start, start + step)
            out[part] = function(self._phases(flat[part]))
        return out.reshape(times.shape)

    def entropy(
        self,
        t: ArrayLike,
        sites: Sites,
        *,
        alpha: float = 1,
        base: float = math.e,
        progress_bar: Any = None,
    ) -> Any:
        """Return the entanglement entropy of any set of sites.

        The set may be several blocks, and may wrap round a ring. Only sites that lie
        in and out by turns are costly: n of them in a row take N^n numbers,
        and N^(3n/2) steps for each time.

        Parameters
        ----------
        t : float or array_like
        sites : int or iterable of int
            A ``range`` is not expanded, and ``range(-3, 4)`` wraps.
        alpha : float, default 1
            The Rényi order, from 0 to ``np.inf``.
        base : float, default e
            The base of the logarithm.
        progress_bar : str or bool, optional
            As for QuTiP's solvers. By default a bar shows only if the work is long.

        Returns
        -------
        float or ndarray
            With the shape of `t`.

        Examples
        --------
        >>> chain = qb.Chain(qb.BraidModel(2, 1.0, -1.0), 100, "open")
        >>> quench = qb.ProductQuench(chain, qutip.basis(2, 0))
        >>> round(quench.entropy(np.pi / 4, range(50), base=2), 12)
        1.0
        """
        times = checks.real_array(t, "t")
        alpha, unit = checks.entropy_order(alpha, base)
        found = stretches(self.chain, sites, uniform=len(self._weights) == 1)
        N, length = self.chain.model.N, self.chain.length
        require_stretch(N, min(max(found, default=0) + 1, length))

        def seconds(bonds: int) -> float:
            """Return the expected time of one spectrum for each such stretch."""
            steps = limits.power(N**1.5, min(bonds + 1, length)) * len(found[bonds])
            return _SECONDS_PER_STEP * steps * (5 if alpha < 1 else 1)

        def entropy_of(bonds: int) -> Array:
            firsts, counts = np.array(list(found[bonds])), list(found[bonds].values())
            span = min(bonds + 1, length)
            weights = self._weights.take(
                firsts[:, None] + np.arange(span), 0, mode="wrap"
            )

            def total(phases: Array) -> Array:
                spectra = product_states.stretch_spectra(
                    weights, phases, bonds == length, alpha < 1
                )
                bar.advance(len(phases) * seconds(bonds))
                return renyi(spectra, alpha) @ np.array(counts, dtype=float)

            return self._over_times(times, len(firsts) * N**span, total)

        expected = times.size * sum(map(seconds, found))
        with Progress.if_long(progress_bar, "The entropy", expected) as bar:
            return _shaped(sum(map(entropy_of, found), np.zeros(times.shape)) / unit)

    def _reduced(self, time: Array, sites: list[int]) -> Qobj:
        length, ring = self.chain.length, chains.is_ring(self.chain)
        lefts = {(site - step) % length for site in sites for step in (0, 1)}
        bonds = {(k, (k + 1) % length) for k in lefts if ring or k < length - 1}
        rows = self._amplitudes
        amplitudes = {k: rows[k % len(rows)] for k in set(sites).union(*bonds)}
        matrix = product_states.reduced_matrix(
            amplitudes, sites, bonds, self._phases(time)
        )
        return operator(
            dense(matrix), [[self.chain.model.N] * len(sites)] * 2, isherm=True
        )

    def reduced_state(self, t: ArrayLike, sites: Sites) -> Qobj | list[Qobj]:
        """Return the density matrix of a few sites, adjacent or not.

        Parameters
        ----------
        t : float or one-dimensional array_like
        sites : int or iterable of int
            The factors of the result come in this order.

        Returns
        -------
        Qobj or list of Qobj
            A list if `t` is an array.

        Examples
        --------
        >>> chain = qb.Chain(qb.BraidModel.random(3, seed=1), 10**6)
        >>> qb.ProductQuench(chain, qutip.basis(3, 0)).reduced_state(0.5, [7, 900]).dims
        [[3, 3], [3, 3]]
        """
        times = checks.real_array(t, "t")
        if times.ndim > 1:
            raise ValueError(f"t must be a number or a list, got shape {times.shape}.")
        chosen = few_sites(sites, self.chain.model.N, self.chain.length, times.size + 1)
        states = [self._reduced(time, chosen) for time in times.ravel()]
        return states if times.ndim else states[0]

    def expect(self, op: Qobj, t: ArrayLike, sites: Sites) -> Any:
        """Return the expectation value of an operator on a few sites.

        Parameters
        ----------
        op : Qobj
            An operator on as many sites as `sites` holds.
        t : float or array_like
        sites : int or iterable of int
            Factor i of `op` acts on ``sites[i]``.

        Returns
        -------
        float, complex or ndarray
            With the shape of `t`, and real if `op` is Hermitian.

        Examples
        --------
        >>> chain = qb.Chain(qb.BraidModel(2, 1.0, -1.0), 10**6)
        >>> quench = qb.ProductQuench(chain, qutip.basis(2, 0))
        >>> round(quench.expect(qutip.sigmaz(), np.pi / 8, 500), 12)  # cos²(2t)
        0.5
        """
        times, N = checks.real_array(t, "t"), self.chain.model.N
        chosen = few_sites(sites, N, self.chain.length, 3)
        qobj_checks.operator_on([N] * len(chosen), op)
        values = [
            qutip.expect(op, self._reduced(time, chosen)) for time in times.ravel()
        ]
        return _shaped(np.reshape(values, times.shape))

    def loschmidt_rate(self, t: ArrayLike) -> Any:
        """Return the rate function ``-ln |<ψ(0)|ψ(t)>|² / r``.

        At a zero of the amplitude it is inf, or large if rounding leaves a remainder.

        Parameters
        ----------
        t : float or array_like

        Returns
        -------
        float or ndarray
            With the shape of `t`.

        Examples
        --------
        >>> chain = qb.Chain(qb.BraidModel(2, 1.0, -1.0), 10**9)
        >>> quench = qb.ProductQuench(chain, qutip.basis(2, 0))
        >>> round(quench.loschmidt_rate(np.pi / 3), 12)  # -ln sin²t, past the cusp
        0.287682072452
        """
        length, ring = self.chain.length, chains.is_ring(self.chain)

        def rate(phases: Array) -> Array:
            logs = product_states.log_return_amplitude(
                self._weights, phases, length, ring
            )
            return np.maximum(-2 * logs.real / length, 0) + 0.0

        cost = len(self._weights) * self.chain.model.N**3
        return _shaped(self._over_times(checks.real_array(t, "t"), cost, rate))


def _shaped(values: Array) -> Any:
    """Return a plain number for a single time."""
    return values if values.ndim else values.item()
