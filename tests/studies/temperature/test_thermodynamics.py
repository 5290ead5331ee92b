"""Thermodynamics: exact, by the closed form, and by samples with their errors."""

import time

import numpy as np
import pytest
from chains import CHAINS, Dense, X, Y, Z, heisenberg, on, probes, ring, table, xxz
from helpers import assert_close, peak_bytes, real_model, thorough

import qutip_braid as qb
from qutip_braid._studies.temperature import traces
from qutip_braid._studies.temperature.numerics import quadrature

BETAS = [0.7, 0, -1.3, 25, 1e-9]


@pytest.fixture
def sampled(iterative, monkeypatch):
    """Send small sectors to the random vectors."""
    monkeypatch.setattr(traces, "FEWEST_STATES", 20)


def assert_within_errors(result, expected, count=5, floor=1e-8):
    gaps, errors = np.abs(table(result) - expected), table(result.errors)
    assert (gaps <= count * errors + floor * np.maximum(np.abs(expected), 1)).all()


@pytest.mark.parametrize("name", CHAINS)
def test_the_exact_route_is_the_definition(name):
    H = CHAINS[name]()
    ops = probes(H)
    ops.append(ops[0] + ops[0].dag())
    expected = Dense(H).thermal(BETAS, ops)
    assert_close(table(qb.thermodynamics(H, BETAS)), expected[:4], 1e-11)
    # A matrix among the observables stops twin sectors from being solved as one.
    for chosen in [0, 1, 2, 4], [3]:
        result = qb.thermodynamics(H, BETAS, e_ops=[ops[k] for k in chosen])
        assert_close(result.expect, expected[4:][chosen], 1e-11)
        assert not table(result.errors).any()


def test_observables_come_as_in_qutip():
    H, ops = heisenberg(4), {"z": on(Z & Z, 4, 0, 1), "i": 1j * on(X & X, 4, 0, 1)}
    result = qb.thermodynamics(H, [1, 2], e_ops=ops)
    assert [each.dtype for each in result.expect] == [float, complex]
    assert_close(result.e_data["i"], 1j * result.e_data["z"])
    assert_close(qb.thermodynamics(H, [1, 2], e_ops=H).expect, [result.energy])
    assert qb.thermodynamics(H, [1]).expect == []
    assert list(result.errors.e_data) == ["z", "i"]


def test_sandviks_ring_of_16():
    # From A. W. Sandvik's lectures, for each site at T = 0.3.
    pairs = [(i, j) for i in range(16) for j in range(i)]
    square = qb.local_sum([2] * 16, (Z & Z) / 2, pairs) + 4
    result = qb.thermodynamics(heisenberg(16), [1 / 0.3], e_ops=square)
    found = np.ravel([result.energy, result.heat_capacity, result.expect[0] / 0.3])
    assert_close(found / 16, [-0.406837803, 0.271822096, 0.129372280], 1e-8)


@pytest.mark.parametrize("boundary", ["periodic", "open"])
@pytest.mark.parametrize(("N", "length"), [(2, 1), (3, 2), (2, 3), (3, 4)])
def test_the_papers_chain_takes_its_closed_form(N, length, boundary):
    chain = qb.Chain(real_model(N, 4), length, boundary)
    H = qb.hamiltonian(chain)
    ops = probes(H)
    for some in ops[:3], ops:
        result = qb.thermodynamics(chain, BETAS, e_ops=some)
        assert_close(table(result), Dense(H).thermal(BETAS, some), 1e-11)


def test_the_closed_form_serves_any_length():
    ising = qb.Chain(qb.BraidModel(2, 1.0, -1.0), 10**9)
    result = qb.thermodynamics(ising, [0.5], samples=4)
    assert_close(result.heat_capacity / 1e9, [(0.5 / np.cosh(0.5)) ** 2])
    assert not table(result.errors).any()
    bond = on(X & X, 50, 3, 4)
    result = qb.thermodynamics(qb.Chain(ising.model, 50, "open"), [0.5], e_ops=bond)
    assert_close(result.expect, [[-np.tanh(0.5)]])


def free_fermions(length, betas):
    """Return ln Z, E, S and C of the open XX chain in a field."""
    modes = 4 * np.cos(np.pi * np.arange(1, length + 1) / (length + 1)) + 0.6
    x = np.outer(betas, modes) / 2
    log_z, energy = np.logaddexp(x, -x).sum(axis=1), -np.tanh(x) @ modes / 2
    return np.array(
        [log_z, energy, log_z + betas * energy, ((x / np.cosh(x)) ** 2).sum(1)]
    )


@pytest.mark.parametrize("length", [14, thorough(20)])
def test_samples_agree_with_free_fermions(length):
    H = ring(xxz(0), length, [1] * (length - 1) + [0]) + 0.3 * ring(Z, length)
    betas = np.array([0, 0.1, 0.5, 2, 10])
    result = qb.thermodynamics(H, betas, samples=12, seed=1)
    assert_within_errors(result, free_fermions(length, betas))
    assert 0 < result.errors.heat_capacity.max() < 0.1


def hard_chains():
    mixed = ring(Z & Z, 8) + ring(0.9 * X + 0.4 * Y, 8) + 0.5 * ring(Z, 8)
    return {
        "no symmetry": CHAINS["disordered"](),
        "momenta": mixed,
        "twins": ring(xxz(0.5), 9, [1] * 8 + [0]),
        "a doublet": ring(-Z & Z, 7, [1] * 6 + [0])
        + 0.2 * ring(X, 7)
        + 1e-5 * on(Z, 7, 0),
    }


@pytest.mark.parametrize(
    "name", ["no symmetry", "twins", thorough("momenta"), thorough("a doublet")]
)
def test_samples_agree_with_dense_matrices(name, sampled, blocking):
    H = hard_chains()[name]
    betas, ops = [0, 0.3, -0.4, 2, 1e3, -1e3], probes(H)[:3]
    result = qb.thermodynamics(H, betas, e_ops=ops, samples=18, seed=1)
    assert_within_errors(result, Dense(H).thermal(betas, ops), floor=1e-6)
    assert result.errors.energy[1] > 0
    assert_close(result.entropy[0], np.log(H.shape[0]))


@pytest.mark.parametrize(
    ("name", "seeds"),
    [("no symmetry", 60), *(thorough(name, 200) for name in hard_chains())],
)
def test_errors_cover_the_exact_values_as_often_as_they_should(name, seeds, sampled):
    H = hard_chains()[name]
    betas, ops = (
        [0.05, 0.3, 1, 3, 10],
        [on(X, len(H.dims[0]), 1) + on(Z & Z, len(H.dims[0]), 0, 2)],
    )
    expected = Dense(H).thermal(betas, ops).real
    results = [
        qb.thermodynamics(H, betas, e_ops=ops, samples=16, seed=k) for k in range(seeds)
    ]
    gaps = np.abs([table(each) - expected for each in results])
    errors = np.array([table(each.errors) for each in results])
    # Where the low levels carry all the weight, only rounding is left.
    is_random = np.median(errors, axis=0) > 1e-8
    assert gaps[:, ~is_random].max(initial=0) < 1e-7
    assert is_random[:, :3].all()
    one, two = ((gaps <= n * errors).mean(axis=0)[is_random] for n in (1, 2))
    assert 0.6 < one.mean() < 0.75
    assert 0.9 < two.mean() < 0.98
    assert one.min() > 0.5
    assert two.min() > 0.8


@pytest.mark.parametrize("samples", [None, 8])
@pytest.mark.parametrize("beta", [1e4, 1e15, 1e250])
def test_a_degenerate_ground_level_keeps_its_entropy(beta, samples, sampled):
    H = heisenberg(11 if samples else 7)
    result = qb.thermodynamics(H, [beta, -beta], samples=samples, seed=0)
    assert_close(np.exp(result.entropy), [4, len(H.dims[0]) + 1], 1e-8)
    assert_close(result.heat_capacity, [0, 0], 1e-8)
    assert_close(result.energy, [qb.ground_energy(H), len(H.dims[0]) / 4])


@pytest.mark.parametrize("samples", [None, 4])
def test_a_scale_or_a_constant_costs_no_digits(samples, sampled):
    H, op, betas = hard_chains()["twins"], on(Z & Z, 9, 0, 1), np.array([0, 0.4, 3])

    def run(H, betas, op):
        return table(qb.thermodynamics(H, betas, e_ops=op, samples=samples, seed=0))

    expected = run(H, betas, op)
    for scale in 2.0**-500, 2.0**500:
        found = run(scale * H, betas / scale, op)
        assert_close(found / np.c_[[1, scale, 1, 1, 1]], expected, 1e-8)
    found = run(H + 1e9, betas, op + 1e9)
    assert_close(found[2:4], expected[2:4], 1e-10)
    assert_close(found[[1, 4]] - 1e9, expected[[1, 4]], 1e-6)
    assert_close(found[0] + 1e9 * betas, expected[0], 1e-6)


@pytest.mark.parametrize("samples", [None, 8])
def test_a_huge_field_leaves_the_rest_of_the_chain(samples, sampled):
    rest = ring(xxz(0.5), 7, [1] * 6 + [0]) + 0.4 * ring(X, 7)
    H = ring(xxz(0.5), 8, [1] * 6 + [0, 0]) + 0.4 * ring(X, 8, [1] * 7 + [0])
    result = qb.thermodynamics(H + 1e9 * on(Z, 8, 7), [0.5, 2], samples=samples, seed=0)
    gaps = np.abs(table(result) - Dense(rest).thermal([0.5, 2]))[2:]
    assert (gaps < 5 * table(result.errors)[2:] + 1e-4).all()


@pytest.mark.parametrize("name", ["no symmetry", "twins"])
def test_a_seed_gives_one_result_under_every_map(name, sampled):
    H = hard_chains()[name]

    def run(seed, **options):
        e_op = probes(H)[0]
        result = qb.thermodynamics(
            H, [0.2, 4], e_ops=e_op, samples=9, seed=seed, options=options
        )
        return np.array([table(result), table(result.errors)])

    assert_close(run(5, map="parallel", num_cpus=2), run(5), 1e-10)
    assert_close(run(np.random.default_rng(5)), run(5), 0)
    assert np.abs(run(6) - run(5)).max() > 1e-4
    assert np.abs(run(None) - run(None)).max() > 1e-4


@pytest.mark.thorough
def test_samples_take_the_memory_of_one_sector():
    H = heisenberg(18)
    qb.thermodynamics(H, [0.1], samples=2)
    assert peak_bytes(lambda: qb.thermodynamics(H, [0.1], samples=4)) < 2 * 16 * 2**18


def test_a_bar_is_shown_on_request(capsys):
    qb.thermodynamics(heisenberg(6), [1], options={"progress_bar": "text"})
    assert "Total run time" in capsys.readouterr().out


@pytest.mark.parametrize("length", [22, 28])
def test_a_job_too_large_for_the_exact_route_says_to_give_samples(length):
    H, began = heisenberg(length), time.monotonic()
    with pytest.raises(MemoryError, match="Give samples"):
        qb.thermodynamics(H, [1])
    assert time.monotonic() - began < 20


def test_a_run_that_does_not_converge_says_so(sampled, monkeypatch):
    monkeypatch.setattr(quadrature, "MOST_STEPS", 8)
    with pytest.raises(ValueError, match="not converged"):
        qb.thermodynamics(CHAINS["disordered"](), [100], samples=2)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"op": heisenberg(4) + 0.1j * on(Z, 4, 0)}, ValueError, "Hermitian"),
        (
            {"op": heisenberg(4) + 0.05j * on(Z, 4, 0) + 1e9 * ring(X, 4)},
            ValueError,
            "Hermitian",
        ),
        ({"op": qb.Chain(qb.BraidModel(2, 1j, 0), 4)}, ValueError, "Hermitian"),
        ({"op": heisenberg(50), "samples": 4}, MemoryError, "fewer sites"),
        ({"betas": [np.inf]}, ValueError, "finite"),
        ({"betas": [1j]}, ValueError, "real"),
        ({"betas": []}, ValueError, "non-empty"),
        ({"betas": [1e308]}, ValueError, "overflow"),
        ({"samples": 1}, ValueError, "at least 2"),
        ({"samples": 4, "seed": "a"}, TypeError, "seed"),
        ({"e_ops": [Z]}, ValueError, r"e_ops\[0\] must act on the 4 sites"),
        ({"e_ops": {"f": print}}, TypeError, r"e_ops\['f'\]"),
        ({"options": {"atol": 1}}, ValueError, "unknown key"),
    ],
)
def test_bad_input(change, error, message):
    with pytest.raises(error, match=message):
        qb.thermodynamics(**{"op": heisenberg(4), "betas": [1], **change})
