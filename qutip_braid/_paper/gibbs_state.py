"""The Gibbs state of the paper's chain, at any length."""

import numpy as np
import qutip
from qutip import Qobj

from .._engine import checks, qobj_checks
from .._engine.arrays import Array
from .._engine.caching import cached_property
from .._engine.convert import dense
from .._engine.site_lists import few_sites
from .._engine.storage import Value
from .._plugin.qobj import operator
from .._studies.entanglement.entropies import Sites
from .._yang_baxter import chains
from .._yang_baxter.chains import Chain
from .frame.basis import transform
from .partition_functions import require_summable
from .tables import real_bond_table
from .words import ensembles
from .words.decay import decay_length

# The correlation length takes up to a thousand products of N×N long decimals.
_MOST_LEVELS = 32


class ThermalState(Value, kind="ThermalState"):
    """The state exp(-βH) / Z of a BraidModel, with no matrix.

    It is diagonal in the frame, where it is a classical chain. All is exact, from
    powers of an N×N table in logarithms, and costs of order log r.

    Parameters
    ----------
    chain : Chain
        A ring or an open chain of a BraidModel with real parameters, of any length.
    beta : float
        The inverse temperature.

    Attributes
    ----------
    chain, beta

    Examples
    --------
    >>> state = qb.ThermalState(qb.Chain(qb.BraidModel(2, 1.0, -1.0), 10**9), 0.5)
    >>> round(state.energy / 10**9, 12)  # -tanh β
    -0.46211715726
    """

    chain: Chain
    beta: float
    _table: Array

    def __init__(self, chain: Chain, beta: float) -> None:
        model, instead = chains.require_chain(chain).model, "sum over energies(chain)"
        table = real_bond_table(model, "ThermalState", instead)
        beta = checks.real(beta, "beta")
        require_summable(table, max(abs(beta), 1), chain.length**2)
        self._set(chain=chain, beta=beta, _table=table)

    def _arguments(self) -> tuple[Chain, float]:
        return self.chain, self.beta

    @property
    def _sum(self) -> tuple[Array, float, int, bool]:
        return self._table, self.beta, self.chain.length, chains.is_ring(self.chain)

    @cached_property
    def _whole(self) -> ensembles.Ensembles:
        return ensembles.whole_chain(*self._sum)

    @property
    def energy(self) -> float:
        """The mean energy of the whole chain.

        Examples
        --------
        >>> qb.ThermalState(qb.Chain(qb.BraidModel(2, 1.0, -1.0), 100), 1e4).energy
        -100.0
        """
        return float(self._whole.offset)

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
        return self.beta * (self.beta * self._whole.variance.item())

    @property
    def correlation_length(self) -> float:
        """1 / ln|λ₁/λ₂|, for the two largest eigenvalues of exp[-βM], in sites.

        It is that of the infinite chain, and inf if it is past the range of floats.

        Examples
        --------
        >>> state = qb.ThermalState(qb.Chain(qb.BraidModel(2, 1.0, -1.0), 100), 100)
        >>> print(f"{state.correlation_length:.6g}")  # exp(2β) / 2
        3.61299e+86
        """
        if len(self._table) > _MOST_LEVELS:
            raise MemoryError(
                f"Above N = {_MOST_LEVELS}, the correlation length is too large a job. "
                "Fit the decay of a correlator from expect instead."
            )
        exponents = -self.beta * self._table
        if np.ptp(exponents) > 1e12:
            raise ValueError("beta times the parameters must differ by less than 1e12.")
        return decay_length(exponents - exponents.max())

    def reduced_state(self, sites: Sites) -> Qobj:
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
        matrix = np.diag(ensembles.marginal(*self._sum, chosen).ravel() + 0j)
        flat = matrix.reshape(1, -1)
        transform(N, 2 * len(chosen)).apply(flat, flat)
        return operator(dense(matrix), [[N] * len(chosen)] * 2, isherm=True)

    def expect(self, op: Qobj, sites: Sites) -> complex:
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
        return qutip.expect(op, state)
