"""A ket that symmetry confines is evolved inside its sector, with the same result."""

import numpy as np
import pytest
import qutip
import scipy.linalg
import scipy.sparse.linalg
from helpers import (
    BOUNDARIES,
    assert_close,
    integrated,
    normal,
    random_ket,
    random_operator,
    thorough,
)
from planted import X, Y, Z, invariant, total

import qutip_braid as qb
from qutip_braid._engine.base import routes
from qutip_braid._engine.sectors.subspaces import connected, sector

XXZ = (X & X) + (Y & Y) + 0.5 * (Z & Z)


def ket(*levels, N=2):
    return qutip.basis([N] * len(levels), list(levels))


NEEL = ket(0, 1, 0, 1, 0, 1)
MAGNON = sum(
    np.exp(2j * np.pi * k / 6) * ket(*np.eye(6, dtype=int)[k]) for k in range(6)
)


@pytest.fixture
def sizes(monkeypatch, by_sectors, force):
    """Make small chains use their sectors, and list the dimensions that are used."""
    used, make = [], connected.ConnectedSector.__init__
    force("series", "taylor")

    def spy(self, system, group, basis):
        used.append(len(basis))
        make(self, system, group, basis)

    monkeypatch.setattr(connected.ConnectedSector, "__init__", spy)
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
        (total(invariant(2, [], 1), 6), random_ket([2] * 6), None),
    ],
)
def test_states_and_values_match_the_whole_space(H, psi, size, sizes):
    N, length, times = H.dims[0][0], len(H.dims[0]), [0.1, 0.4, 1.5]
    op = total(random_operator([N, N]), length, weights=normal(1, length))
    e_ops = [op, H, op.to("dense"), lambda t, state: state.overlap(psi)]
    result = qb.evolve(H, psi, times, e_ops=e_ops, options={"store_states": True})
    assert sizes == [size] * bool(size)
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
    assert sizes == []


def test_a_neel_quench_expands_no_state_for_a_local_observable(monkeypatch):
    H, psi, times = total(XXZ, 16), ket(*[0, 1] * 8), [0, 0.5, 1]
    staggered = total(Z, 16, weights=[1, -1] * 8)
    with monkeypatch.context() as patch:
        patch.setattr(sector.SymmetrySector, "expand", None)
        [found] = qb.evolve(H, psi, times, e_ops=staggered).expect
    with routes.forced("whole space"):
        assert_close(found, qb.evolve(H, psi, times, e_ops=staggered).expect[0])


def test_a_sector_is_not_guessed_from_part_of_the_state():
    H, phi = total(XXZ, 15, "open"), np.zeros(2**15)
    phi[[2**a + 2**b for a in range(15) for b in range(a)] + [1]] = 1
    psi = qutip.Qobj(phi + phi[::-1], dims=[[2] * 15, [1] * 15])
    expected = scipy.sparse.linalg.expm_multiply(
        -5j * H.to("csr").data.as_scipy(), psi.full()
    )
    assert_close(qb.evolve(H, psi, [0, 5]).states[1], expected, 1e-11)


@pytest.mark.parametrize("seed", [*range(10), *map(thorough, range(10, 60))])
@pytest.mark.usefixtures("blocking", "sizes")
def test_one_changed_amplitude_or_a_flaw_in_h_is_never_lost(seed):
    generator = np.random.default_rng(seed)
    N, length = [(2, 6), (3, 4), (2, 7)][seed % 3]
    bond = XXZ if N == 2 else qb.YangModel(3).derivative()
    flaw, scale = 10 ** generator.uniform([-14, -100], [-6, 100])
    H = total(bond, length, BOUNDARIES[seed % 2]) + 1e3
    psi = qutip.basis([N] * length, [k % N for k in range(length)]).full()
    psi = psi + generator.choice([1, -1, 1j]) * psi[::-1]
    if seed % 4 == 3:
        H += flaw * total(
            invariant(N, [], seed), length, weights=normal(0, length).real
        )
    else:
        psi[generator.integers(len(psi))] += flaw
    start = qutip.Qobj(scale * psi, dims=[[N] * length, [1] * length])
    expected = scipy.linalg.expm(-3j * (H - 1e3).full()) @ psi * np.exp(-3000j)
    assert_close(qb.evolve(H, start, [0, 3]).states[1].full() / scale, expected, 3e-12)


@pytest.mark.parametrize(
    ("still", "moving", "psi", "size"),
    [
        (total(Z & Z, 6) + total(Z, 6), total(X, 6), ket(*[0] * 6), 13),
        (total(XXZ, 6), total(Z, 6, weights=[1, -1] * 3), NEEL, 6),
        (total(X, 6), total(Z, 6, weights=[1, 2, 3] * 2), ket(*[0] * 6), 27),
        (total(XXZ, 6), total(X & X, 6, weights=normal(0, 6).real), NEEL, 32),
    ],
)
@pytest.mark.usefixtures("blocking")
def test_a_drive_runs_in_the_sector_that_its_parts_share(
    still, moving, psi, size, sizes
):
    H, op = (
        [still, [moving, np.cos]],
        total(random_operator([2]), 6, weights=normal(1, 6)),
    )
    options = {"store_states": True}
    found = qb.evolve(H, psi, [0, 0.7, 0.2], e_ops=op, options=options)
    assert sizes == [size]
    A, B = still.full(), moving.full()
    for number, t in (1, 0.7), (2, 0.2):
        x = integrated(lambda t: A + np.cos(t) * B, 0, t) @ psi.full()
        assert_close(found.states[number], x, 1e-9)
        assert_close(found.expect[0][number], np.vdot(x, op.full() @ x), 1e-9)


def test_a_long_time_goes_through_the_levels_of_the_sector():
    H = total(XXZ, 12, "open") + total(Z, 12, weights=5 * np.cos(np.arange(12) ** 2))
    psi, times = ket(*[0, 1] * 6), np.append(0, np.logspace(-1, 8, 10))
    half = [k for k in range(2**12) if k.bit_count() == 6]
    values, vectors = np.linalg.eigh(
        H.to("csr").data.as_scipy()[half][:, half].toarray().real
    )
    weights = np.abs(psi.full()[half, 0] @ vectors) ** 2
    qb.settings.memory_limit = 2**26
    [found] = qb.evolve(H, psi, times, e_ops=lambda t, x: psi.overlap(x)).expect
    assert_close(found, np.exp(-1j * np.outer(times, values)) @ weights, 1e-5)


def test_levels_may_be_an_array_of_integers():
    H = total(XXZ, 6, "open")
    later = qb.evolve(H, np.arange(6) % 2, [0, 0.7]).final_state
    assert_close(later, (-0.7j * H.to("dense")).expm() @ NEEL)
    with pytest.raises(TypeError, match="must be a Qobj"):
        qb.evolve(H, NEEL.full(), [0, 0.7])


def test_two_large_modes_are_not_searched_if_that_takes_longer_than_the_run():
    a, b = qutip.destroy(200), qutip.destroy(201)
    H = qb.local_sum([200, 201], (a.dag() & b) + (a & b.dag()), [(0, 1)])
    number = qb.local_sum([200, 201], a.dag() * a, [0])
    qb.settings.memory_limit = 2**28
    with routes.forced() as ran:
        [found] = qb.evolve(H, [150, 0], [0, 0.1], e_ops=number).expect
    assert "sectors" not in ran
    assert_close(found, 150 * np.cos([0, 0.1]) ** 2)
    with pytest.raises(MemoryError, match="search for symmetries"):
        qb.symmetries(H)
