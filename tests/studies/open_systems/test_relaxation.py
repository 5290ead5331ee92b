"""The Liouvillian's spectrum, and the steady state that a start reaches."""

import numpy as np
import pytest
import qutip
import scipy.linalg
import scipy.optimize
from helpers import assert_close, by_route, random_ket
from lindblad_cases import (
    LOWER,
    X,
    Z,
    boundary,
    generic,
    loss,
    matrix_of,
    neel,
    on,
    xxz,
)

import qutip_braid as qb

HOP = np.exp(0.4j) * (LOWER.dag() & LOWER)
CHIRAL = sum(on([2] * 3, HOP + HOP.dag() + (Z & Z), k, (k + 1) % 3) for k in range(3))
RELAXING = {
    "one site": generic([3]),
    "two sites": generic([2, 3]),
    "no symmetry": generic([2, 2, 2]),
    "unequal": generic([2, 3, 2]),
    "driven ring": (xxz(4, field=0.7, ring=True), loss(4, 0.6)),
    "chiral": (CHIRAL + 1e6, loss(3) + loss(3, 0.3, LOWER.dag())),
    "boundary": (xxz(4), boundary(4)),
}
SEVERAL = {
    "dephasing": (xxz(4), loss(4, 0.5, Z)),
    "collective": (xxz(3, 1, 0.4, ring=True), [sum(loss(3))]),
    "dark": (xxz(3, 0), [on([2] * 3, LOWER, 1)]),
    "closed": (xxz(3, field=0.3), []),
    "nothing": (0 * xxz(2), []),
    "two dark levels": (0 * qutip.num(3), [qutip.projection(3, k, 2) for k in (0, 1)]),
    "pair loss": (qutip.num(6) ** 0 * 0, [qutip.destroy(6) ** 2 - 0.8j]),
    "weak": (xxz(3), loss(3, 1e-5, Z)),
    "parity": (xxz(4, field=0.4), [on([2] * 4, X, 0)]),
}


def assert_among(found, expected, tolerance):
    distances = np.abs(found[:, None] - expected)
    assert distances[scipy.optimize.linear_sum_assignment(distances)].max() < tolerance


def literal(H, jumps):
    return matrix_of(H - H.tr() / H.shape[0], jumps)


@pytest.mark.parametrize("name", [*RELAXING, "dephasing", "collective", "closed"])
@pytest.mark.parametrize("form", ["matrix", "sandwiches", "doubled"])
def test_the_spectrum_is_that_of_the_dense_liouvillian(name, form):
    H, jumps = (RELAXING | SEVERAL)[name]
    expected = np.linalg.eigvals(literal(H, jumps))
    form = "matrix" if form == "doubled" and len(H.dims[0]) < 3 else form
    with by_route(form, *["sectors"] * (form == "doubled")):
        found = qb.liouvillian_spectrum(H, jumps)
    assert found.shape == expected.shape
    assert found.dtype == complex
    assert (np.diff(found.real) <= 0).all()
    assert_among(found, expected, 1e-6)


@pytest.mark.parametrize(
    "name", ["no symmetry", "driven ring", "boundary", "dephasing"]
)
@pytest.mark.parametrize("form", ["sandwiches", "doubled"])
def test_the_slowest_come_from_products(name, form):
    H, jumps = (RELAXING | SEVERAL)[name]
    expected = np.linalg.eigvals(literal(H, jumps))
    space = "whole space" if name == "dephasing" else form
    with by_route(form, space, "iterative"):
        found = qb.liouvillian_spectrum(H, jumps, eigvals=6)
    assert_close(found.real, np.sort(expected.real)[:-7:-1], 1e-8)
    assert_among(found, expected, 1e-8)


def test_the_gap_is_the_rate_at_which_evolve_relaxes():
    H, jumps = xxz(3, field=0.2), loss(3, 0.4, Z)
    gap = -qb.liouvillian_spectrum(H, jumps, eigvals=2)[1].real
    states = qb.evolve(
        H, qutip.basis([2] * 3), [0, 8 / gap, 9 / gap], c_ops=jumps
    ).states
    first, second = ((rho - qb.steady_state(H, jumps)).norm() for rho in states[1:])
    assert abs(np.log(first / second) - 1) < 0.02


def long_time_mean(H, jumps, state):
    """Project on the null space of the dense Liouvillian, along its range."""
    L, rho = literal(H, jumps), (state.proj() if state.isket else state).full()
    right, left = (scipy.linalg.null_space(M, 1e-12) for M in (L, L.conj().T))
    weights = np.linalg.solve(left.conj().T @ right, left.conj().T @ rho.ravel("F"))
    return (right @ weights).reshape(rho.shape, order="F")


@pytest.mark.parametrize("name", [*SEVERAL, "unequal", "chiral"])
def test_a_start_reaches_its_own_steady_state(name):
    H, jumps = (RELAXING | SEVERAL)[name]
    sizes = H.dims[0]
    last = qutip.basis(sizes, [0] * (len(sizes) - 1) + [sizes[-1] - 1])
    for state in random_ket(sizes), last, qutip.rand_dm(sizes, seed=1):
        before = state.copy()
        found = qb.steady_state(H, jumps, state=state)
        assert found.dims == H.dims
        assert_close(
            found, long_time_mean(H, jumps, state), 1e-7 if name == "weak" else 1e-9
        )
        assert state == before


def test_a_nearly_conserved_charge_relaxes_or_is_refused():
    def reached(rate):
        jumps = loss(3, 0.5, Z) + loss(3, rate)
        return qb.steady_state(xxz(3), jumps, state=neel(3))

    assert_close(reached(1e-6), qutip.basis([2] * 3, [1] * 3).proj(), 1e-7)
    for rate in 1e-9, 1e-12:
        with pytest.raises(RuntimeError, match="more slowly than"):
            reached(rate)


def test_bad_arguments_are_named():
    H, jumps = SEVERAL["dephasing"]
    with pytest.raises(ValueError, match=r"more than one.*state="):
        qb.steady_state(H, jumps)
    with pytest.raises(ValueError, match="squared norm is 4"):
        qb.steady_state(H, jumps, state=2 * neel(4))
    with pytest.raises(ValueError, match="dims"):
        qb.steady_state(H, jumps, state=neel(3))
    with pytest.raises(ValueError, match="must be constant for liouvillian_spectrum"):
        qb.liouvillian_spectrum(H, [[jumps[0], np.cos]])
    with pytest.raises(ValueError, match="eigvals"):
        qb.liouvillian_spectrum(H, jumps, eigvals=-1)
    H = qb.local_sum([2] * 11, X, range(11), weights=np.arange(11) + 1)
    with pytest.raises(MemoryError, match="eigvals"):
        qb.liouvillian_spectrum(H, qb.local_sum([2] * 11, LOWER & Z, [(0, 1)]))
