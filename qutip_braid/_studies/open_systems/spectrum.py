"""The rates and frequencies at which an open system relaxes."""

from collections.abc import Sequence
from typing import Any

from qutip import Qobj

from ..._engine.base import checks
from ..._engine.base.arrays import Array
from ..._engine.operators.liouvillian import Liouvillian
from ..._engine.operators.system import System
from ..._engine.sectors.subspaces.base import WholeSpace
from ..._engine.solvers.eigenvalues import spectrum
from ..._engine.solvers.eigenvalues.of_a_system import eigenpairs_of
from ..._engine.solvers.maps import TaskMap
from ..._yang_baxter.chains import Chain
from .arguments import read_constant


def liouvillian_spectrum(
    op: Chain | Qobj,
    c_ops: Qobj | Sequence[Qobj],
    *,
    eigvals: int = 0,
    options: dict[str, Any] | None = None,
) -> Array:
    """Return the eigenvalues of ``qutip.liouvillian(op, c_ops)``, the slowest first.

    They descend by real part. So the first is 0, and the gap is minus the real part of
    the second. If H and the jumps are local sums, the equation is split by its weak
    symmetries, such as a shift that takes each jump to the next. The superoperator of a
    large system is never built.

    Parameters
    ----------
    op : Chain or Qobj
        A constant Hermitian Hamiltonian. A Chain stands for its Hamiltonian.
    c_ops : Qobj or sequence of Qobj
        The jump operators, each with the square root of its rate.
    eigvals : int, default 0
        Return at most this many, with every copy; 0 means all.
    options : dict, optional
        The map and the progress bar, as for `energies`.

    Returns
    -------
    ndarray of complex

    Examples
    --------
    >>> X, Y, lower = qutip.sigmax(), qutip.sigmay(), qutip.sigmam()
    >>> H = qb.local_sum([2] * 4, (X & X) + (Y & Y), [(0, 1), (1, 2), (2, 3), (3, 0)])
    >>> loss = [qb.local_sum([2] * 4, lower, [k]) for k in range(4)]
    >>> float(-qb.liouvillian_spectrum(H, loss, eigvals=2)[1].real.round(9))
    0.5
    """
    count = checks.integer(eigvals, "eigvals", 0)
    task_map = TaskMap(options, "The Liouvillian's spectrum")
    _, (H, *jumps) = read_constant(op, c_ops, "liouvillian_spectrum")
    G = Liouvillian.of([(H, None)], [[(c, None)] for c in jumps]).generator
    assert isinstance(G, System)
    # The Liouvillian is -iG, and the solvers find the least real parts.
    decay = G.like(G.form.scaled(1j))
    if decay.length > 1:
        rates, _ = eigenpairs_of(decay, count, False, task_map)
    else:
        rates, _ = spectrum.lowest([WholeSpace(decay)], count, False, task_map)
    return 0j - rates
