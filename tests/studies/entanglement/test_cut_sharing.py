"""Narrow cuts share a reduced state, which is never that of another ket."""

import gc
import tracemalloc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import qutip
from cuts import as_ket, entropy_of, gaussian, matrix_product, svd_values, total_level
from helpers import assert_close

import qutip_braid as qb
from qutip_braid._studies.entanglement.numerics import purification


@pytest.fixture
def passes(monkeypatch):
    """List the dimension of each reduced state that is made from the large ket."""
    found, purify = [], purification.purify

    def watched(*args):
        matrix = purify(*args)
        found.append(len(matrix))
        return matrix

    purification.forget()
    monkeypatch.setattr(purification, "purify", watched)
    return found


@pytest.mark.parametrize("alpha", [0.6, 1, 2, np.inf])
@pytest.mark.parametrize("sizes", [[2] * 15, [3, 2, 1, 2, 5, 4, 3, 3, 2, 2, 3]])
def test_profiles_in_any_order(shrunk, sizes, alpha):
    dense = gaussian(sizes)
    for tensor in dense * (total_level(sizes) == 7), matrix_product(sizes, 3, 0.1):
        psi, cuts = as_ket(tensor), np.arange(len(sizes) + 1)
        expected = np.array(
            [entropy_of(svd_values(psi, range(k)), alpha) for k in cuts]
        )
        for order in cuts, cuts[::-1], np.random.default_rng(0).permutation(cuts):
            purification.forget()
            found = [qb.entanglement_entropy(psi, range(k), alpha=alpha) for k in order]
            assert_close(found, expected[order])


def test_a_profile_reads_the_ket_a_few_times(passes):
    psi = as_ket(gaussian([2] * 18))
    for k in [*range(1, 7), *range(12, 18)]:
        qb.entanglement_entropy(psi, range(k))
    assert passes == [2, 16, 64, 64]


def test_mutual_information_reads_the_ket_once(passes):
    psi = as_ket(matrix_product([2] * 18, 6, 0.9))
    a, b, both = (entropy_of(svd_values(psi, s)) for s in ([2, 9], [17], [2, 9, 17]))
    assert_close(qb.mutual_information(psi, [9, 2], -1), a + b - both)
    assert passes == [8]


def test_meyer_wallach_takes_several_sites_a_pass(passes):
    psi = as_ket(matrix_product([2] * 18, 6, 0.9))
    purities = [sum(svd_values(psi, [site]) ** 4) for site in range(18)]
    assert_close(qb.meyer_wallach(psi), 2 - 2 * np.mean(purities))
    assert len(passes) <= 6


def test_a_squared_state_never_serves_for_the_small_values(shrunk):
    psi = as_ket(matrix_product([2] * 14, 4, 1e-4))
    qb.entanglement_entropy(psi, range(4))
    values = svd_values(psi, range(3))
    assert 0 < values[2] < 1e-7
    assert np.abs(qb.schmidt_values(psi, range(3)) - values).max() < 1e-15


def flip_two_signs(v):
    v[[5, 7000]] *= -1


def swap_two(v):
    v[[5, 7000]] = v[[7000, 5]]


def swap_runs(v):
    v[:2048] = np.roll(v[:2048], 1024)


def nudge(v):
    v[77] += 1e-11


def turn_the_last(v):
    v[-1] *= 1j


@pytest.mark.parametrize(
    "change", [flip_two_signs, swap_two, swap_runs, nudge, turn_the_last]
)
def test_a_change_in_place_is_seen(shrunk, passes, change):
    psi = as_ket(gaussian([3] * 9))
    for _ in range(2):
        assert_close(qb.schmidt_values(psi, [0, 8]), svd_values(psi, [0, 8]), 1e-15)
    change(psi.data.as_ndarray()[:, 0])
    assert_close(qb.schmidt_values(psi, [0, 8]), svd_values(psi, [0, 8]), 1e-15)
    assert len(passes) == 2


def test_the_same_amplitudes_on_other_sites(shrunk):
    tensor = gaussian([2, 3, 2**10])
    for psi in as_ket(tensor), as_ket(tensor.reshape(3, 2, -1)):
        assert_close(qb.schmidt_values(psi, 0), svd_values(psi, [0]))


def test_no_ket_is_kept_alive():
    purification.forget()
    tracemalloc.start()
    vector = gaussian([2**20, 1])
    vector /= np.linalg.norm(vector)
    psi = qutip.Qobj(vector, dims=[[2] * 20, [1] * 20], copy=False)
    alive = weakref.ref(vector)
    for k in [*range(1, 8), *range(13, 20)]:
        qb.entanglement_entropy(psi, range(k))
    del psi, vector
    gc.collect()
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert alive() is None
    assert kept < 2**20


def test_threads_that_measure_different_kets(shrunk):
    kets = [as_ket(gaussian([2] * 14, seed)) for seed in range(4)] * 4

    def profile(psi):
        return [qb.entanglement_entropy(psi, range(k)) for k in range(1, 5)]

    expected = [
        [entropy_of(svd_values(p, range(k))) for k in range(1, 5)] for p in kets
    ]
    with ThreadPoolExecutor(4) as pool:
        assert_close(list(pool.map(profile, kets)), expected)


def test_what_evolve_and_brickwork_record(shrunk):
    chain = qb.Chain(qb.SixVertexModel(0.5), 12)
    neel = qutip.basis([2] * 12, [0, 1] * 6)
    cuts = range(2), range(3), range(6)
    e_ops = [lambda t, psi, s=s: qb.entanglement_entropy(psi, s) for s in cuts]
    keep = {"e_ops": e_ops, "options": {"store_states": True}}
    gate = (-0.4j * qutip.swap(2, 2)).expm()
    for result in (
        qb.evolve(qb.hamiltonian(chain), neel, [0, 0.3, 2], **keep),
        qb.brickwork(chain, gate, neel, 3, **keep),
    ):
        expected = [[entropy_of(svd_values(p, s)) for p in result.states] for s in cuts]
        assert_close(result.expect, expected)
