"""steady_state: against dense solves and known currents, and when there are many."""

import numpy as np
import pytest
import qutip
from helpers import assert_close, random_operator, random_unitary, thorough
from lindblad_cases import (
    LOWER,
    RAISE,
    X,
    Y,
    Z,
    boundary,
    generic,
    hermitian,
    loss,
    null_state,
    on,
    xxz,
)

import qutip_braid as qb
from qutip_braid._engine.numerics.linear_maps import sandwiches
from qutip_braid._studies.open_systems import steady
from qutip_braid._studies.open_systems.numerics import blocks, sylvester
from qutip_braid._studies.open_systems.numerics import steady as kernel


@pytest.fixture(params=[False, True], ids=["joined", "split"])
def block_sizes(request, monkeypatch):
    """Also take the paths of large chains."""
    if request.param:
        monkeypatch.setattr(blocks, "_FEWEST_STATES", 1)
        monkeypatch.setattr(sylvester, "_LEAF", 5)
        monkeypatch.setattr(sylvester, "_WORST_CONDITION", 0)
        monkeypatch.setattr(sandwiches, "_FEW", 0)
        monkeypatch.setattr(sandwiches, "_FULL", 0.9)


def currents(rho):
    sizes, flow = rho.dims[0], 2 * ((X & Y) - (Y & X))
    bonds = range(len(sizes) - 1)
    return np.array([qutip.expect(on(sizes, flow, k, k + 1), rho) for k in bonds])


def rotated(ops, U):
    return [U * op * U.dag() for op in ops]


@pytest.mark.usefixtures("block_sizes")
@pytest.mark.parametrize(
    "sizes", [[2], [5], [2, 2], [2, 2, 2], [3, 3], [2, 3, 2], [2] * 4], ids=str
)
def test_any_sites_and_jumps(sizes):
    H, jumps = generic(sizes)
    rho = qb.steady_state(H, jumps)
    assert_close(rho, null_state(H, jumps), 1e-11)
    assert rho.dims == H.dims
    assert np.array_equal(rho.full(), rho.full().conj().T)


@pytest.mark.parametrize(
    ("length", "delta", "current"),
    [
        (6, 1, 0.74643131964),
        (7, 1, 0.69297781872),
        thorough(8, 1, 0.6364389076),
        (3, 0, 16 / 17),
        (7, 0, 16 / 17),
    ],
)
def test_the_current_of_the_boundary_driven_chain(length, delta, current):
    rho = qb.steady_state(xxz(length, delta), boundary(length))
    assert_close(currents(rho), current, 1e-10)


@pytest.mark.parametrize("rate", [1e-6, 1e-2, 4, 8, 1e3, 1e5])
def test_the_free_current_at_any_rate(rate):
    rho = qb.steady_state(xxz(5, 0), boundary(5, rate))
    assert_close(currents(rho), 16 * rate / (16 + rate**2), 1e-9)


@pytest.mark.usefixtures("block_sizes")
@pytest.mark.parametrize(
    "extra",
    [
        [],
        loss(4, 0.3, Z),
        [on([2] * 4, LOWER & LOWER, 0, 2)],
        [sum(loss(4, 0.2))],
        [on([2] * 4, X, 1)],
        [on([2] * 4, LOWER + 1e-7 * RAISE, 2)],
        [on([2] * 4, LOWER + 1e-7 * Z, 2)],
    ],
)
@pytest.mark.parametrize("H", [xxz(4), xxz(4, field=1e-7), sum(loss(4, 1, Z))])
def test_charges_that_jumps_change_evenly_or_nearly_so(H, extra):
    jumps = [*loss(4, 0.4), 1j * on([2] * 4, RAISE, 0), *extra]
    assert_close(qb.steady_state(H, jumps), null_state(H, jumps), 1e-11)


def test_a_chain_stands_for_its_hamiltonian_and_one_jump_for_a_list():
    chain = qb.Chain(qb.BraidModel.random(3, seed=2), 2)
    jump = random_operator([3, 3])
    expected = null_state(qb.hamiltonian(chain), [jump])
    assert_close(qb.steady_state(chain, jump), expected, 1e-11)


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_units_and_constants_change_nothing(unit):
    sizes = [2] * 4
    H, jumps = xxz(4, field=0.5).to("dense"), [c.to("dense") for c in boundary(4)]
    expected = null_state(H, jumps)
    found = qb.steady_state(unit * H, [unit**0.5 * c for c in jumps])
    assert_close(found, expected, 1e-11)
    # The constant of a jump is a field.
    field = 2.0**19 * on(sizes, Y, 3)
    moved = [jumps[0], jumps[1] + 2.0**20]
    assert_close(qb.steady_state(H + 2.0**40 - field, moved), expected, 1e-11)


@pytest.mark.usefixtures("block_sizes")
@pytest.mark.parametrize("rate", [1e-5, 1, 1e4])
def test_one_dark_state_is_found_in_any_basis(rate):
    dark, U = qutip.basis([2] * 4, [1] * 4).proj(), random_unitary([2] * 4)
    ops = [dark, xxz(4), boundary(4, rate)[1]]
    for expected, H, jump in ops, rotated(ops, U):
        assert_close(qb.steady_state(H, jump), expected, 1e-7 if rate != 1 else 1e-10)


def test_a_drift_with_no_basis_of_eigenvectors():
    # Each atom drives the next, and none acts back.
    lower = loss(3)
    pairs = [lower[j].dag() * lower[k] for j in range(3) for k in range(j)]
    H = sum(0.5j * (x.dag() - x) for x in pairs)
    jumps = [sum(lower), *loss(3, 0.1, RAISE)]
    assert_close(qb.steady_state(H, jumps), null_state(H, jumps), 1e-11)


@pytest.mark.usefixtures("block_sizes")
@pytest.mark.parametrize(
    ("H", "jumps", "conserved"),
    [
        (xxz(4), [], "energy"),
        (xxz(4), [0 * xxz(4) + 3], "energy"),
        (xxz(4), loss(4, 1, Z), r"charge with the values \[., .\]"),
        (xxz(4, field=0.3), loss(4, 1, X), "parity"),
        (xxz(4, field=0.3), [sum(loss(4))], "mirror"),
        (xxz(4, field=0.3, ring=True), [sum(loss(4))], "momentum"),
        (xxz(3, 0), [loss(3)[1]], "mirror"),
        (xxz(5, 0), [loss(5)[1]], "dark state"),
        (0 * X, [X], "conserved"),
        (qutip.num(6), [qutip.destroy(6) ** 2], "2 sets of basis states"),
    ],
)
def test_many_steady_states_are_refused_with_the_cause(H, jumps, conserved):
    with pytest.raises(ValueError, match=f"more than one.*{conserved}"):
        qb.steady_state(H, jumps)


def hidden_halves(leak, dark, rate=1.0):
    """Return a system of two parts in a random basis, which only `leak` joins."""
    H, jump = hermitian([12], 1).full(), random_operator([12], 2).full() / 3
    cut = 1 if dark else 5
    for matrix in H, jump:
        matrix[:cut, cut:] = matrix[cut:, :cut] = 0
    jump[0, 0] *= not dark
    ops = [H, rate**0.5 * jump, leak**0.5 * random_operator([12], 3).full() / 3]
    H, *jumps = rotated(map(qutip.Qobj, ops), random_unitary([12]))
    return H, jumps


@pytest.mark.parametrize("rate", [1e-6, 1, 1e4])
@pytest.mark.parametrize("dark", [False, True])
@pytest.mark.parametrize("leak", [0, 1e-16, 1e-13])
def test_a_conserved_subspace_that_no_basis_shows(leak, dark, rate):
    with pytest.raises(ValueError, match="more than one"):
        qb.steady_state(*hidden_halves(leak, dark, rate))


@pytest.mark.parametrize("dark", [False, True])
@pytest.mark.parametrize("leak", [1e-3, 1e-7])
def test_a_slow_leak_still_settles_the_weights(leak, dark):
    H, jumps = hidden_halves(leak, dark)
    assert_close(qb.steady_state(H, jumps), null_state(H, jumps), 1e-7)


def test_a_search_that_stalls_returns_nothing(monkeypatch):
    monkeypatch.setattr(steady, "_MOST_STEPS", 1)
    monkeypatch.setattr(kernel, "_MOST_CYCLES", 3)
    with pytest.raises(RuntimeError, match="did not converge"):
        qb.steady_state(xxz(5, 2), boundary(5, 30))


def test_short_cycles_reach_the_same_state(monkeypatch):
    monkeypatch.setattr(steady, "_MOST_STEPS", 20)
    assert_close(
        currents(qb.steady_state(xxz(6, 1), boundary(6))), 0.74643131964, 1e-10
    )


@pytest.mark.parametrize(
    ("H", "jumps", "error", "message"),
    [
        (xxz(3), [LOWER], ValueError, r"c_ops\[0\] must have the dims.*local_sum"),
        (xxz(3), [*loss(3), 1.0], TypeError, r"c_ops\[3\] must be a Qobj"),
        (xxz(3), [[loss(3)[0], np.cos]], ValueError, "constant"),
        ([xxz(3), np.cos], loss(3), TypeError, "constant Hamiltonian"),
        (xxz(3) + loss(3)[0], loss(3), ValueError, "Hermitian"),
        (X, [qutip.Qobj([[0, np.nan], [0, 0]])], ValueError, r"c_ops\[0\].*finite"),
    ],
)
def test_bad_input(H, jumps, error, message):
    with pytest.raises(error, match=message):
        qb.steady_state(H, jumps)


def test_a_job_too_large_points_to_trajectories():
    with pytest.raises(MemoryError, match="mcsolve"):
        qb.steady_state(qb.Chain(qb.SixVertexModel(0.5), 24), [])
    qb.settings.memory_limit = 2**22
    with pytest.raises(MemoryError, match="mcsolve"):
        qb.steady_state(xxz(8), boundary(8))


def test_progress(capsys):
    qb.steady_state(xxz(4), boundary(4))
    assert not capsys.readouterr().out
    qb.steady_state(xxz(4), boundary(4), progress_bar="text")
    assert "50.0%" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("size", "noise"),
    [(4, lambda a: a), (9, lambda a: a), (3, lambda a: a + 0.3 * a.dag())],
)
def test_a_cat_qubit_has_one_steady_state_however_slow_its_flips(size, noise):
    a = qutip.destroy(30)
    jumps = [a * a - size, 0.1 * noise(a)]
    rho = qb.steady_state(0 * a, jumps)
    # The state has no coherence between the parities, and the rest is well conditioned.
    L, same = (
        qutip.liouvillian(0 * a, jumps).full(),
        np.add(*np.indices((30, 30))) % 2 == 0,
    )
    kernel = np.linalg.svd(L[same.ravel()][:, same.ravel()])[2][-1].conj()
    expected = np.zeros((30, 30), complex)
    expected.T[same] = kernel
    assert_close(rho, expected / expected.trace(), 1e-8)
    assert size != 4 or abs(qutip.expect(a.dag() * a, rho) - 3.9946366) < 1e-7


def test_a_cat_qubit_that_keeps_its_parity_has_several():
    a = qutip.destroy(30)
    for jumps in [a * a - 4], [a * a - 4, 0.1 * a.dag() * a], [a * a - 4, 0.1 * a * a]:
        with pytest.raises(ValueError, match="more than one steady state"):
            qb.steady_state(0 * a, jumps)
