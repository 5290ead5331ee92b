"""Measurements in brickwork, against projectors on the whole space."""

import collections
import itertools

import numpy as np
import pytest
import qutip
import scipy.stats
from helpers import assert_close, random_density, random_ket, random_unitary, real_model

import qutip_braid as qb


def setting(N, length, boundary="open"):
    return qb.Chain(real_model(N), length, boundary=boundary), random_unitary([N, N])


def literal(chain, gate, state, outcomes):
    """Return the density matrix after each step, and the chance of the outcomes."""
    N, sizes = chain.model.N, state.dims[0]
    U = qb.floquet_operator(chain, gate).full()
    states, chance = [(state.proj() if state.isket else state).full()], 1
    for row in outcomes:
        factors = [np.eye(N)[a] if a >= 0 else np.ones(N) for a in row]
        P = qutip.tensor([qutip.Qobj(np.diag(f)) for f in factors]).full()
        rho = P @ U @ states[-1] @ U.conj().T @ P
        chance *= rho.trace().real
        states.append(rho / rho.trace())
    return [qutip.Qobj(rho, [sizes, sizes]) for rho in states], chance


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize("make", [random_ket, random_density])
@pytest.mark.parametrize(
    ("N", "length", "boundary"),
    [(2, 1, "open"), (2, 2, "periodic"), (3, 3, "open"), (2, 6, "periodic")],
)
@pytest.mark.parametrize("chance", [0.4, 1])
def test_the_state_collapses_and_a_run_replays(make, N, length, boundary, chance):
    (chain, gate), state = setting(N, length, boundary), make([N] * length)
    before = state.full()
    run = qb.brickwork(chain, gate, state, 5, measure=chance, seed=3)
    assert run.outcomes.shape == (5, length)
    assert (run.outcomes >= 0).all() == (chance == 1)
    again = qb.brickwork(chain, gate, state, 5, measure=run.outcomes.tolist())
    assert np.array_equal(again.outcomes, run.outcomes)
    expected, _ = literal(chain, gate, state, run.outcomes)
    for found, same, rho in zip(run.states, again.states, expected, strict=True):
        assert_close(found.proj() if found.isket else found, rho)
        assert np.array_equal(found.full(), same.full())
    assert np.array_equal(state.full(), before)


@pytest.mark.parametrize("make", [random_ket, random_density])
def test_outcomes_have_borns_probabilities(make):
    (chain, gate), state, runs = setting(3, 2), make([3, 3]), 1000
    generator = np.random.default_rng(0)
    counts = collections.Counter(
        tuple(
            qb.brickwork(chain, gate, state, 1, measure=0.7, seed=generator).outcomes[0]
        )
        for _ in range(runs)
    )
    rows = list(itertools.product(range(-1, 3), repeat=2))
    chances = [
        literal(chain, gate, state, [row])[1]
        * np.where(np.less(row, 0), 0.3, 0.7).prod()
        for row in rows
    ]
    test = scipy.stats.chisquare(
        [counts[row] for row in rows], runs * np.array(chances)
    )
    assert test.pvalue > 0.01


def test_a_seed_gives_one_run_on_both_sets_of_kernels(request):
    (chain, gate), psi = setting(2, 16), qutip.basis([2] * 16, [0] * 16)
    first = qb.brickwork(chain, gate, psi, 6, measure=0.2, seed=1)
    request.getfixturevalue("without_numba")
    second, other = (
        qb.brickwork(chain, gate, psi, 6, measure=0.2, seed=seed) for seed in (1, 2)
    )
    assert np.array_equal(first.outcomes, second.outcomes)
    assert_close(first.final_state, second.final_state)
    assert not np.array_equal(first.outcomes, other.outcomes)


def test_no_measurement_by_default_and_outcomes_are_saved(tmp_path):
    (chain, gate), psi = setting(2, 3), random_ket([2] * 3)
    assert qb.brickwork(chain, gate, 2 * psi, 2).outcomes.tolist() == [[-1] * 3] * 2
    assert qb.brickwork(chain, gate, psi, 0, measure=1).outcomes.shape == (0, 3)
    run = qb.brickwork(chain, gate, psi, 2, measure=0.5, seed=0)
    qutip.qsave(run, tmp_path / "run")
    assert np.array_equal(qutip.qload(tmp_path / "run").outcomes, run.outcomes)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"measure": 1.2}, ValueError, "from 0 to 1, got 1.2"),
        ({"measure": -0.1}, ValueError, "from 0 to 1"),
        ({"measure": np.nan}, ValueError, "finite"),
        ({"measure": "z"}, TypeError, "measure"),
        ({"measure": [0.1, 0.2]}, ValueError, r"shape \(1, 2\)"),
        ({"measure": [[0, 2]]}, ValueError, "levels below 2"),
        ({"measure": [[0, 0.5]]}, ValueError, "levels below 2"),
        ({"measure": [[0, 1]]}, ValueError, "step 0 and site 1.*probability is 0"),
        ({"seed": -1}, TypeError, "seed"),
        ({"state": qutip.qeye([2, 2])}, ValueError, "measured.*trace is 4"),
    ],
)
def test_bad_input(change, error, message):
    given = {"state": qutip.basis([2, 2], [0, 0]), "steps": 1, "measure": 0.5}
    with pytest.raises(error, match=message):
        qb.brickwork(setting(2, 2)[0], qutip.qeye([2, 2]), **given | change)
