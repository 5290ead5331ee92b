"""Open systems built with QuTiP alone, and their literal solutions."""

import numpy as np
import qutip
import scipy.linalg
from helpers import integrated, random_operator

X, Y, Z = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()
LOWER, RAISE = qutip.sigmam(), qutip.sigmap()


def on(sizes, op, *sites):
    return qutip.expand_operator(op.to("csr"), sizes, list(sites))


def hermitian(sizes, seed):
    op = random_operator(sizes, seed)
    return (op + op.dag()) / 4


def xxz(length, delta=0.5, field=0.0, ring=False):
    sizes, bond = [2] * length, (X & X) + (Y & Y) + delta * (Z & Z)
    H = sum(on(sizes, bond, k, (k + 1) % length) for k in range(length - 1 + ring))
    return H + field * sum(on(sizes, X, k) for k in range(length))


def loss(length, rate=1.0, op=LOWER):
    return [rate**0.5 * on([2] * length, op, k) for k in range(length)]


def boundary(length, rate=1.0):
    sizes = [2] * length
    return [rate**0.5 * on(sizes, RAISE, 0), rate**0.5 * on(sizes, LOWER, length - 1)]


def neel(length):
    return qutip.basis([2] * length, [k % 2 for k in range(length)])


def generic(sizes):
    """Return a ring with no symmetry, and jumps on one site, on two, and summed."""
    length = len(sizes)
    sites = [on(sizes, random_operator([N], k) / 3, k) for k, N in enumerate(sizes)]
    H = on(sizes, hermitian(sizes[:1], 5), 0)
    jumps = [sites[0], sum(sites) / 2 + (0.3 - 0.2j)]
    for k in range(length * (length > 1)):
        pair = k, (k + 1) % length
        H += on(sizes, hermitian([sizes[j] for j in pair], k), *pair)
    if length > 1:
        far = random_operator([sizes[-1], sizes[0]], 9) / 5
        jumps.append(on(sizes, far, length - 1, 0))
    return H, jumps


def matrix_of(H, jumps):
    return qutip.liouvillian(H.to("dense"), [c.to("dense") for c in jumps]).full()


def _applied(propagator, state):
    rho = (qutip.ket2dm(state) if state.isket else state).full()
    return (propagator @ rho.ravel("F")).reshape(rho.shape, order="F")


def exact(H, jumps, state, t):
    """Return the state by the dense exponential of QuTiP's Liouvillian."""
    return _applied(scipy.linalg.expm(t * matrix_of(H, jumps)), state)


def driven(H, jumps, state, start, end):
    """Return the same for operators in any of QuTiP's forms, by SciPy's integrator."""
    H, jumps = qutip.QobjEvo(H), list(map(qutip.QobjEvo, jumps))

    def generator(t):
        return 1j * matrix_of(H(t), [c(t) for c in jumps])

    return _applied(integrated(generator, start, end), state)


def null_state(H, jumps):
    """Return the steady state from a dense solve, with the trace in place of a row."""
    L, size = matrix_of(H, jumps), H.shape[0]
    L[0] = np.eye(size).ravel()
    return np.linalg.solve(L, np.eye(size**2)[0]).reshape(size, size, order="F")
