"""The Gibbs state of the paper's chain, at any length."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qutip import Qobj

from .._engine.base import checks, limits
from .._engine.base.arrays import Array
from .._engine.base.caching import cached_property
from .._engine.base.site_lists import few_sites, site_list
from .._engine.base.storage import Value
from .._engine.base.tolerances import ROUNDING
from .._engine.operators import qobj_checks
from .._engine.operators.convert import as_array
from .._studies.entanglement.entropies import SiteSelection
from .._yang_baxter import chains
from .._yang_baxter.chains import Chain
from .._yang_baxter.models.base import require_finite
from .._yang_baxter.models.user_functions import read_one_site
from .couplings import Couplings, angles, shown, stored
from .frame.basis import in_frame
from .local_states import as_state, shaped
from .partition_functions import require_summable
from .tables import real_bond_table
from .words import ensembles
from .words.decay import decay_length, plain_gap

# The correlation length takes up to a thousand products of N×N long decimals.
_MOST_LEVELS = 32
# For a cell, it takes N⁶ terms for each bond, or else N² exponentials in long decimals.
_MOST_TERMS, _MOST_EXPONENTIALS = 1e10, 1e5
# β times the largest coupling: where its rounding nears 1e-8, and where it is harmless.
_COLD, _MILD = 3e7, 1e4


class ThermalState(Value, kind="ThermalState"):
    """The state exp(-βH) / Z of a BraidModel, with no matrix.

    It is diagonal in the frame, where it is a classical chain. All is exact, from
    products of N×N tables in logarithms. The cost grows as log r, and as the common
    period of `weights` and `field`.

    Parameters
    ----------
    chain : Chain
        A ring or an open chain of a BraidModel with real parameters, of any length.
    beta : float
        The inverse temperature.
    weights : float or sequence of float, optional
        ``weights[k]`` multiplies the bond (k, k+1). Give one value, a *cell* that
        repeats and whose length divides r, or one for each bond.
    field : Qobj or sequence of Qobj, optional
        One Hermitian operator for every site, a cell of them, or one a site. They are
        added to H, and must be diagonal in ``model.frame()``.

    Attributes
    ----------
    chain, beta

    Examples
    --------
    >>> state = qb.ThermalState(qb.Chain(qb.BraidModel(2, 1.0, -1.0), 10**9), 0.5)
    >>> round(state.energy / 10**9, 12)  # -tanh β
    -0.46211715726
    """

    _positional, _keywords = 2, ("weights", "field")

    chain: Chain
    beta: float
    _couplings: Couplings

    def __init__(
        self,
        chain: Chain,
        beta: float,
        *,
        weights: ArrayLike | None = None,
        field: Qobj | Iterable[Qobj] | None = None,
    ) -> None:
        model, instead = chains.require_chain(chain).model, "sum over energies(chain)"
        table = real_bond_table(model, "ThermalState", instead)
        beta = checks.real(beta, "beta")
        couplings = Couplings(chain, table, weights, field)
        sizes = np.broadcast_to(couplings.size, table.shape)
        require_summable(sizes, max(abs(beta), 1), chain.length**2)
        what, size = "The cells' common period", couplings.period * model.N**3
        limits.require_vectors(size, 4, what, "Use shorter cells.")
        self._set(chain=chain, beta=beta, _couplings=couplings)

    def _arguments(self) -> tuple[Any, ...]:
        return self.chain, self.beta, *stored(*self._couplings.given)

    def __repr__(self) -> str:
        weights, field = self._couplings.given
        options = shown(weights=weights, field=field)
        return f"ThermalState({self.chain!r}, {self.beta}{options})"

    def _ring_at(self, beta: float) -> ensembles.Ring:
        tables, fields = self._couplings.cell()
        cell, closing = ensembles.bond_ensembles(tables, fields, beta), None
        if not self._couplings.ring:
            closing = ensembles.bond_ensembles(0 * tables[-1:], fields[-1:], beta)
        return ensembles.Ring(cell, self.chain.length, closing)

    @cached_property
    def _solved(self) -> tuple[ensembles.Ring, float]:
        """The ensembles, and the β at which they were taken.

        In the deep cold, the count of equal states drowns in the rounding of βE. If the
        chain is in its ground states at a milder β already, that gives the same state.
        """
        ring = self._ring_at(self.beta)
        if 2 * abs(self.beta) * self._couplings.size < _COLD:
            return ring, self.beta
        tables, fields = self._couplings.cell()
        sizes = np.append(np.ptp(tables, axis=(1, 2)), np.ptp(fields, axis=1))
        if (depth := abs(self.beta) * sizes.max()) < _COLD:
            return ring, self.beta
        beta = self.beta * _MILD / depth
        milder, least = self._ring_at(beta), ROUNDING * sizes.max()
        whole = milder.whole()
        excess = (
            abs(whole.offset.item() - ring.whole().offset.item()) / self.chain.length
        )
        weakest = sizes[sizes > 0].min()
        if max(excess, whole.variance.item() ** 0.5) <= least < weakest / 10:
            return milder, beta
        checks.warn(
            f"At beta={self.beta:.3g}, rounding may change the weights of states of "
            f"nearly equal energy by {min(1e-16 * depth, 1):.0e}. Use a smaller beta."
        )
        return ring, self.beta

    @property
    def _ring(self) -> ensembles.Ring:
        return self._solved[0]

    @cached_property
    def _whole(self) -> ensembles.Ensembles:
        return self._ring.whole()

    @property
    def energy(self) -> float:
        """The mean energy of the whole chain.

        Examples
        --------
        >>> qb.ThermalState(qb.Chain(qb.BraidModel(2, 1.0, -1.0), 100), 1e4).energy
        -100.0
        """
        return self._whole.offset.item() + self._couplings.constant

    @property
    def entropy(self) -> float:
        """The entropy of the whole chain, in nats.

        Examples
        --------
        >>> frustrated = qb.Chain(qb.BraidModel(2, 1.0, -1.0), 101)
        >>> round(float(np.exp(qb.ThermalState(frustrated, 1e4).entropy)))  # 2r
        202
        """
        return self._whole.entropy.item()

    @property
    def heat_capacity(self) -> float:
        """The heat capacity of the whole chain: β² times the variance of H.

        Examples
        --------
        >>> bond = qb.Chain(qb.BraidModel(2, 1.0, -1.0), 2, "open")
        >>> round(qb.ThermalState(bond, 1.0).heat_capacity, 12)  # (β / cosh β)²
        0.419974341614
        """
        is_frozen = self._solved[1] != self.beta
        return (
            0.0 if is_frozen else self.beta * (self.beta * self._whole.variance.item())
        )

    @property
    def correlation_length(self) -> float:
        """1 / ln|λ₁/λ₂|, for the two largest eigenvalues of exp[-βM], in sites.

        It is that of the infinite chain, and inf if it is past the range of floats.
        With a cell or a list of p couplings, it is p / ln|λ₁/λ₂| for the product of
        their tables: that of the infinite chain which repeats them.

        Examples
        --------
        >>> state = qb.ThermalState(qb.Chain(qb.BraidModel(2, 1.0, -1.0), 100), 100)
        >>> print(f"{state.correlation_length:.6g}")  # exp(2β) / 2
        3.61299e+86
        """
        tables, fields = self._couplings.cell()
        if self._couplings.is_padded and len(tables) > 1:
            tables, fields = tables[:-1], fields[:-1]
        period, N = fields.shape
        too_large = limits.Refusal(
            f"For N = {N} and a period of {period:,}, the correlation length is too "
            "large a job here. Fit the decay of a correlator from expect instead."
        )
        if N > _MOST_LEVELS or (period > 1 and (period + 64) * N**6 > _MOST_TERMS):
            raise too_large
        bonds, sites = (
            -self.beta * ensembles.above_least(x, self.beta)[0]
            for x in (tables, fields)
        )
        if -bonds.min(axis=(1, 2)).sum() - sites.min(axis=1).sum() > 1e12:
            raise ValueError("beta times the parameters must differ by less than 1e12.")
        if period > 1 and (gap := plain_gap(bonds, sites)):
            return period / gap
        if period * N**2 > _MOST_EXPONENTIALS:
            raise too_large
        if not (length := decay_length(bonds, sites)) and period > 1:
            checks.warn(
                f"The correlation length is below {period / 690:.2g} sites, and too "
                "sensitive to rounding to be told from 0."
            )
        return period * length

    def reduced_state(self, sites: SiteSelection) -> Qobj:
        """Return the density matrix of a few sites, at any distances.

        Parameters
        ----------
        sites : int or iterable of int
            The factors of the result come in this order.

        Returns
        -------
        Qobj

        Examples
        --------
        >>> state = qb.ThermalState(qb.Chain(qb.BraidModel.random(3, seed=1), 10**6), 2)
        >>> state.reduced_state([0, 500_000]).dims
        [[3, 3], [3, 3]]
        """
        N = self.chain.model.N
        chosen = few_sites(sites, N, self.chain.length, 2)
        matrix = np.diag(self._ring.marginal(chosen).ravel() + 0j)
        return as_state(matrix, N, len(chosen))

    def expect(self, op: Qobj, sites: SiteSelection) -> complex:
        """Return the expectation value of an operator on a few sites.

        Parameters
        ----------
        op : Qobj
            An operator on as many sites as `sites` holds.
        sites : int or iterable of int
            Factor i of `op` acts on ``sites[i]``.

        Returns
        -------
        float or complex
            Real if `op` is Hermitian.

        Examples
        --------
        >>> state = qb.ThermalState(qb.Chain(qb.BraidModel(2, 1.0, -1.0), 10**9), 2.0)
        >>> X = qutip.sigmax()
        >>> round(state.expect(X & X, [0, 10]), 6)  # tanh¹⁰ β
        0.693258
        """
        state = self.reduced_state(sites)
        qobj_checks.operator_on(state.dims[0], op)
        entries = as_array(op.data)
        mean = complex(np.einsum("ab,ba", entries, as_array(state.data)))
        return mean.real if qobj_checks.is_hermitian(entries) else mean

    def correlation(
        self, a_op: Qobj, b_op: Qobj, t: ArrayLike, sites: Iterable[int]
    ) -> Any:
        """Return <a_j(t) b_k>, with a(t) = exp(iHt) a exp(-iHt).

        It changes with time only if j = k. On different sites, just the parts of the
        operators that are diagonal in the frame count, and those are conserved.

        Parameters
        ----------
        a_op, b_op : Qobj
            Operators on one site.
        t : float or array_like
        sites : pair of int
            The sites j and k, which may be the same.

        Returns
        -------
        complex or ndarray
            With the shape of `t`.

        Examples
        --------
        >>> state = qb.ThermalState(qb.Chain(qb.BraidModel(2, 1.0, -1.0), 10**9), 0.0)
        >>> Z = qutip.sigmaz()
        >>> round(state.correlation(Z, Z, np.pi / 8, (5, 5)).real, 12)  # cos²(2t)
        0.5
        """
        N, times = self.chain.model.N, checks.real_array(t, "t")
        a = in_frame(read_one_site(a_op, "a_op", N) + 0j)
        b = in_frame(read_one_site(b_op, "b_op", N) + 0j)
        pair = list(itertools.islice(sites, 3)) if isinstance(sites, Iterable) else []
        if len(pair) != 2:
            raise ValueError(
                f"sites must be a pair (j, k), got {checks.describe(sites)}."
            )
        [j], [k] = (site_list([each], self.chain.length) for each in pair)
        with np.errstate(over="ignore", invalid="ignore"):
            if j == k:
                values = self._autocorrelation(a * b.T, times, j)
            else:
                mean = a.diagonal() @ self._ring.marginal([j, k]) @ b.diagonal()
                values = np.full(times.shape, mean)
        return shaped(
            require_finite(values, "The correlation", "Rescale a_op or b_op.")
        )

    def _autocorrelation(self, products: Array, times: Array, site: int) -> Array:
        """Sum over the labels c and d of `site`, with a_cd b_dc in `products`."""
        N, (own, neighbours) = len(products), self._couplings.around([site])
        energies = own[:, None]
        for each in neighbours.values():
            energies = (energies[:, :, None] + each[:, None]).reshape(N, -1)
        p = self._ring.marginal([site, *neighbours]).reshape(N, -1)
        values = []
        for part in np.array_split(times.ravel(), times.size * p.size // 2**18 + 1):
            phases = np.exp(1j * angles(part, energies))
            values.append((p * phases.conj() * (products @ phases)).sum(axis=(1, 2)))
        return np.concatenate(values).reshape(times.shape)
