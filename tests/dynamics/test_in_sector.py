"""A ket that symmetry confines is evolved inside its sector, with the same result."""

import numpy as np
import pytest
import qutip
import scipy.linalg
from helpers import assert_close, normal, random_ket, random_operator
from planted import X, Y, Z, invariant, total

import qutip_braid as qb
from qutip_braid._backend import propagation
from qutip_braid._dynamics import in_sector

XXZ = (X & X) + (Y & Y) + 0.5 * (Z & Z)


def ket(*levels, N=2):
    return qutip.basis([N] * len(levels), list(levels))


NEEL = ket(0, 1, 0, 1, 0, 1)
MAGNON = sum(
    np.exp(2j * np.pi * k / 6) * ket(*np.eye(6, dtype=int)[k]) for k in range(6)
)


@pytest.fixture
def sizes(monkeypatch):
    """Make small chains use their sectors, and list the dimensions that are used."""
    used, make = [], in_sector.Confined.__init__
    for name, value in ("_SMALLEST", 0), ("_FEWEST_PRODUCTS", 0), ("_MOST_ENTRIES", 99):
        monkeypatch.setattr(in_sector, name, value)
    monkeypatch.setattr(propagation, "_PER_CUBE", 1)

    def spy(self, H, space, start):
        used.append(len(space))
        make(self, H, space, start)

    monkeypatch.setattr(in_sector.Confined, "__init__", spy)
    return used


@pytest.mark.parametrize(
    ("H", "psi", "size"),
    [
        (total(XXZ, 6), NEEL, 6),
        (total(XXZ, 6) + 3, NEEL - ket(1, 0, 1, 0, 1, 0), 3),
        (total(XXZ, 6, "open"), NEEL, 14),
        (total(XXZ, 6) + total(Z, 6, weights=normal(0, 6).real), NEEL, 20),
        (total(XXZ + (X & Y) - (Y & X), 6), MAGNON, 1),
        (total(XXZ, 6), ket(0, 0, 0, 0, 1, 1) + 2j * ket(1, 1, 1, 0, 1, 1), 21),
        (total(X & X, 6) + total(Z + X, 6), ket(*[0] * 6), 13),
        (total(invariant(3, [], 1), 4), ket(2, 0, 2, 0, N=3), 45),
        (total(invariant(2, [], 1), 6), random_ket([2] * 6), 64),
    ],
)
def test_states_and_values_match_the_whole_space(H, psi, size, sizes):
    N, length, times = H.dims[0][0], len(H.dims[0]), [0.1, 0.4, 1.5]
    op = total(random_operator([N, N]), length, weights=normal(1, length))
    e_ops = [op, H, op.to("dense"), lambda t, state: state.overlap(psi)]
    result = qb.evolve(H, psi, times, e_ops=e_ops, options={"store_states": True})
    assert sizes == [size]
    for number, t in enumerate(times):
        x = scipy.linalg.expm(-1j * (t - 0.1) * H.full()) @ psi.full()
        assert_close(result.states[number], x)
        expected = [
            *(np.vdot(x, each.full() @ x) for each in e_ops[:3]),
            np.vdot(x, psi.full()),
        ]
        assert_close([values[number] for values in result.expect], expected)
    assert result.expect[1].dtype == float
    last = qb.evolve(H, psi, times, e_ops=op, options={"store_final_state": True})
    assert (last.states, last.final_state, last.times) == ([], result.states[-1], times)


def test_a_state_that_is_only_nearly_symmetric_takes_the_whole_space(sizes):
    H, psi = total(X & X, 7) + total(Z + X, 7), qutip.tensor([random_ket([2])] * 7)
    psi += 1e-9 * ket(0, 0, 1, 0, 1, 1, 1)
    assert_close(qb.evolve(H, psi, [0, 1]).states[1], (-1j * H).expm() * psi)
    assert sizes in ([], [128])


def test_a_neel_quench_expands_no_state_for_a_local_observable(monkeypatch):
    H, psi, times = total(XXZ, 16), ket(*[0, 1] * 8), [0, 0.5, 1]
    staggered = total(Z, 16, weights=[1, -1] * 8)
    with monkeypatch.context() as patch:
        patch.setattr(in_sector.Confined, "expand", None)
        [found] = qb.evolve(H, psi, times, e_ops=staggered).expect
    monkeypatch.setattr(in_sector, "_SMALLEST", np.inf)
    assert_close(found, qb.evolve(H, psi, times, e_ops=staggered).expect[0])
