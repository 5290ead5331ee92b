"""What a "braid" operator costs beside CSR, where overheads count."""

from functools import partial

import numpy as np
import qutip
from harness import check, cost, race, random_ket

import qutip_braid as qb

ISING = qb.BraidModel(2, 1.0, -1.0)
TIMES = np.linspace(0, 1, 5)


def driven(H, V, psi):
    return qutip.sesolve(lambda t: H + np.cos(t) * V, psi, TIMES).final_state.full()


def dephased(H, V, psi):
    return qutip.mesolve(V, psi, TIMES / 4, [0.3 * H]).final_state.full()


def jumping(H, V, psi):
    options = {"progress_bar": False}
    return qutip.mcsolve(
        V, psi, TIMES, [0.3 * H], e_ops=V, ntraj=2, seeds=1, options=options
    ).expect[0]


def adjoint(H, V, psi):
    return [H.dag() * psi for _ in range(100)][-1].full()


USES = [
    ("`sesolve(lambda t: H + cos(t) * V)`", driven, 14),
    ("`0.3 * H` as a jump in `mesolve`", dephased, 7),
    ("`0.3 * H` as a jump in `mcsolve`", jumping, 14),
    ("`H.dag() * psi`, 100 times", adjoint, 14),
]


def small_operators():
    for task, use, longest in USES:
        results = []
        for length in range(4, longest + 1):
            chain, psi = qb.Chain(ISING, length), random_ket(2, length)
            V = qb.site_sum(chain, qutip.sigmaz())
            operators = qb.hamiltonian(chain), qb.hamiltonian(chain, dtype="csr")
            sides = (partial(use, H, V, psi) for H in operators)
            times, (a, b) = race(*sides, rounds=9, budget=1, touch=0)
            check(a, b, 1e-3)
            results.append((times[0] / times[1], length, *times))
        _, length, ours, theirs = max(results)
        task += f", r = {length}, the worst of 4 to {longest}"
        yield cost(task, ours, "CSR", theirs, 2)


CASES = [small_operators]
