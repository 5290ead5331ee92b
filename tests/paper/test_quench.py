import itertools

import numpy as np
import oracle
import pytest
import qutip
import scipy.linalg
from helpers import BOUNDARIES, assert_close, random_ket, random_operator, real_model

import qutip_braid as qb

ISING = qb.BraidModel(2, 1.0, -1.0)
UP = qutip.basis(2, 0)


def quench_and_state(N, length, boundary, uniform, t=0.8):
    chain = qb.Chain(real_model(N), length, boundary)
    kets = [random_ket([N], 0 if uniform else site) for site in range(length)]
    start = qutip.tensor(kets)
    vector = scipy.linalg.expm(-1j * t * oracle.hamiltonian(chain)) @ start.full()
    quench = qb.ProductQuench(chain, kets[0] if uniform else kets)
    return quench, start, qutip.Qobj(vector, dims=start.dims)


@pytest.mark.parametrize(
    ("N", "length"),
    [(2, 1), (2, 2), (2, 3), (2, 6), (3, 1), (3, 2), (3, 3), (3, 5), (4, 4), (5, 3)],
)
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("uniform", [True, False])
def test_every_set_of_sites_matches_the_state_vector(N, length, boundary, uniform):
    quench, start, psi = quench_and_state(N, length, boundary, uniform)
    assert_close(
        quench.loschmidt_rate(0.8), -np.log(abs(start.overlap(psi)) ** 2) / length
    )
    assert quench.entropy(0.8, []) == 0
    for size in range(1, length + 1):
        for sites in itertools.combinations(range(length), size):
            reduced = psi.proj().ptrace(sites)
            assert_close(quench.reduced_state(0.8, sites), reduced)
            for alpha in 1, 2, np.inf:
                expected = oracle.renyi(reduced.full(), alpha)
                assert_close(quench.entropy(0.8, sites, alpha=alpha), expected)
            low = qb.entanglement_entropy(psi, sites, alpha=0.5, base=2)
            assert_close(quench.entropy(0.8, sites, alpha=0.5, base=2), low)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("uniform", [True, False])
def test_ranges_mean_the_same_as_lists(boundary, uniform):
    kets = [random_ket([2], site) for site in range(10)]
    quench = qb.ProductQuench(
        qb.Chain(real_model(2), 10, boundary), kets[0] if uniform else kets
    )
    ends = -10, -9, -3, -1, 0, 1, 4, 9, 10
    for start, stop, step in itertools.product(ends, ends, (1, 2, 3, 4, -1, -3)):
        sites = range(start, stop, step)
        if 10 in sites or len({site % 10 for site in sites}) < len(sites):
            with pytest.raises(ValueError, match="sites holds"):
                quench.entropy(0.8, sites)
        else:
            assert_close(quench.entropy(0.8, sites), quench.entropy(0.8, list(sites)))


@pytest.mark.parametrize("sites", [[3, 0], [-1, 1, 0], [2]])
def test_factors_follow_the_order_of_sites(sites):
    quench, _, psi = quench_and_state(3, 4, "periodic", uniform=False)
    op = random_operator([3] * len(sites))
    expected = np.vdot(psi.full(), oracle.embed(op.full(), 3, 4, sites) @ psi.full())
    assert_close(quench.expect(op, 0.8, sites), expected)
    assert_close(qutip.expect(op, quench.reduced_state(0.8, sites)), expected)
    assert isinstance(quench.expect(op + op.dag(), 0.8, sites), float)


def test_arrays_of_times(monkeypatch):
    monkeypatch.setattr("qutip_braid._paper.quench._BATCH", 60)
    quench = quench_and_state(3, 4, "open", False)[0]
    times = np.arange(6).reshape(2, 3) / 4
    for method in (
        lambda t: quench.entropy(t, [0, 2]),
        lambda t: quench.expect(qutip.num(3), t, 1),
        quench.loschmidt_rate,
    ):
        assert isinstance(method(np.float64(0.5)), float)
        assert_close(method(times), [[method(t) for t in row] for row in times])
        assert method([]).shape == (0,)
    assert quench.reduced_state([0, 0.5], 1)[1] == quench.reduced_state(0.5, 1)


@pytest.mark.parametrize("length", [10**9, 10**30])
def test_a_huge_ring_is_a_short_one_locally(length):
    ket = random_ket([3])
    short, long = (
        qb.ProductQuench(qb.Chain(real_model(3), r), ket) for r in (8, length)
    )
    block, lone = short.entropy(0.8, range(4)), short.entropy(0.8, 0)
    assert_close(long.entropy(0.8, range(length // 2)), block)
    assert_close(long.entropy(0.8, range(-length // 4, length // 4)), block)
    assert_close(long.entropy(0.8, range(1, length)), lone)
    assert_close(long.entropy(0.8, range(0, length, 4)), lone * length / 4)
    assert_close(
        long.reduced_state(0.8, [-1, 0, length // 2]),
        short.reduced_state(0.8, [-1, 0, 3]),
    )


def test_loschmidt_rate_of_the_ising_ring_has_its_cusp():
    times = np.array([0, 0.3, np.pi / 4 - 1e-3, np.pi / 4 + 1e-3, 1.3, np.pi / 2])
    expected = -np.log(np.maximum(np.cos(times) ** 2, np.sin(times) ** 2))
    for length, states in (10**9, UP), (20_000, [UP, qutip.basis(2, 1)] * 10_000):
        assert_close(
            qb.ProductQuench(qb.Chain(ISING, length), states).loschmidt_rate(times),
            expected,
        )


@pytest.mark.parametrize("N", [2, 3, 4])
@pytest.mark.parametrize("length", [10**9, 3000])
@pytest.mark.parametrize("phase", [0, np.exp(0.5j * np.pi)])
def test_an_open_chain_follows_the_smaller_eigenvalue(N, length, phase):
    # The amplitude is cos^(r-1) t, while rounding could excite sin^(r-1) t.
    ones, times = np.ones(((N + 1) // 2,) * 2), np.array([0.3, 1.0, 1.5])
    ket = (qutip.basis(N, 0) + phase * qutip.basis(N, N - 1)).unit()
    chain = qb.Chain(qb.BraidModel(N, 1.3 * ones, -0.7 * ones), length, "open")
    quench = qb.ProductQuench(chain, ket if length > 3000 else [ket] * length)
    assert_close(
        quench.loschmidt_rate(times), -np.log(np.cos(times) ** 2) * (1 - 1 / length)
    )


@pytest.mark.parametrize(
    ("boundary", "t"), [("periodic", np.pi / 4), ("open", np.pi / 2)]
)
def test_a_zero_of_the_amplitude_gives_a_large_rate_and_no_nan(boundary, t):
    rate = qb.ProductQuench(qb.Chain(ISING, 2, boundary), UP).loschmidt_rate(t)
    assert rate > 30
