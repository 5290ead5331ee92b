"""Propagators of any system, and products that stay factors."""

import itertools
import pickle

import numpy as np
import pytest
import qutip
import scipy.linalg
from helpers import assert_close, by_route, random_ket, random_operator
from lattices import HEISENBERG, Torus
from lindblad_cases import LOWER, X, Y, Z, hermitian, on

import qutip_braid as qb
from qutip_braid._engine.base import routes


def bonds(length):
    return [(k, (k + 1) % length) for k in range(length)]


def ring(op, length, **weights):
    places = bonds(length) if len(op.dims[0]) == 2 else range(length)
    return qb.local_sum([op.dims[0][0]] * length, op, places, **weights)


def literal(H, t):
    return scipy.linalg.expm(-1j * t * H.full())


MODE, WEIGHTS = [70, 2], np.linspace(0.3, 1.4, 7)
CLUSTER = qb.local_sum([2] * 7, Z & X & Z, [(k - 1, k, (k + 1) % 7) for k in range(7)])
PAIRS = list(itertools.combinations(range(8), 2))
QUADRATURE = qb.local_sum(MODE, qutip.position(70) / 5 & X, [(0, 1)])
SYSTEMS = {
    "a kick": (ring(X + 0.3 * Y, 7, weights=WEIGHTS) + 2, "gates"),
    "bonds": (ring(Y & Y, 7), "gates"),
    "a cluster": (CLUSTER, "gates"),
    "loss": (ring(LOWER + 0.2j * Z, 7), "gates"),
    "a matrix": (ring(X & X, 7).to("csr"), "gates"),
    "one site": (ring(hermitian([3], 1), 1), "gates"),
    "all pairs": (qb.local_sum([2] * 8, Z & Z, PAIRS) - 0.3j, "phases"),
    "a wide mode": (qb.local_sum(MODE, qutip.num(70) / 70 & Z, [(0, 1)]), "phases"),
    "a ring": (ring(hermitian([2, 2], 1), 7) - 1.5, "series"),
    "nearly commuting": (ring(Z & Z, 7) + ring(1e-9 * X, 7), "series"),
    "not Hermitian": (ring(random_operator([3, 3]) / 9, 4), "series"),
    "a quadrature": (QUADRATURE, "phases"),
    "a cavity": (QUADRATURE + qb.local_sum(MODE, Z, [1]), "series"),
    "no terms": (qutip.rand_herm(90, 0.1, seed=1, dtype="csr"), "series"),
    "two sites": (ring(hermitian([2, 2], 1), 2), "dense"),
    "three sites": (ring(hermitian([3, 3], 2), 3), "dense"),
}


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("t", [0.7, -2.1, 0.3 - 0.4j, 0])
def test_the_propagator_is_the_dense_exponential(name, t):
    H, route = SYSTEMS[name]
    expected, ket = literal(H, t), random_ket(H.dims[0])
    with routes.forced() as taken:
        U = qb.propagator(H, t)
        assert_close(U.full(), expected, 1e-11)
    # Bonds that are not unitary would magnify each other's rounding.
    assert (
        "phases" if np.imag(t) and name in ("bonds", "a matrix") else route
    ) in taken
    assert (U.dims, U.dtype) == (H.dims, qutip.data.to.parse("braid"))
    assert_close(U * ket, expected @ ket.full(), 1e-11)
    assert_close((2j * U).dag(), -2j * expected.conj().T, 1e-11)
    assert_close(U.inv() * (U**2 * ket), U * ket, 1e-9)
    assert_close(pickle.loads(pickle.dumps(U)), expected, 1e-11)
    assert_close(qb.propagator(H, t, dtype="dense"), expected, 1e-11)


@pytest.mark.parametrize("flaw", [0, 1e-12, 1e-6])
def test_a_large_constant_hides_no_commutator(flaw):
    H = ring(Z & Z, 7) + qb.local_sum([2] * 7, flaw * X, [2])
    with routes.forced() as taken:
        U = qb.propagator(H + ring(2.0**30 * qutip.qeye(2), 7), 0.5).full()
    assert ("gates" in taken) == (not flaw)
    assert_close(U * np.exp(3.5j * 2**30), literal(H, 0.5), 1e-11)


def test_a_limit_on_the_excitations_is_kept():
    a, b = qutip.enr_destroy([3, 3], 2)
    H, ket = a.dag() * b + b.dag() * a, qutip.enr_fock([3, 3], 2, [2, 0])
    assert_close(qb.propagator(H, 0.3) * ket, literal(H, 0.3) @ ket.full())


def test_a_chain_keeps_its_type_and_can_go_without_a_matrix():
    chain = qb.Chain(qb.SixVertexModel(0.5), 7)
    assert qb.propagator(chain, 0.4).dtype is qutip.data.Dense
    assert_close(qb.propagator(chain, 0.4, dtype="braid"), qb.propagator(chain, 0.4))


def test_nothing_large_is_built():
    qb.settings.memory_limit = 2**24
    A, B, ket = ring(Z & Z, 16), ring(X, 16), random_ket([2] * 16)
    U = qb.propagator(B, 0.9) * qb.propagator(A, 0.7) * qb.propagator(A + B, 0.2)
    expected = ket
    for H, t in (A + B, 0.2), (A, 0.7), (B, 0.9):
        expected = qb.evolve(H, expected, [0, t]).final_state
    assert_close(U * ket, expected, 1e-10)
    assert_close((-0.7j * A).expm() * ket, qb.propagator(A, 0.7) * ket)
    assert U.isunitary
    for W in qb.local_sum([2] * 16, Z, [3]), on([2] * 16, Z, 3):
        later = U.dag() * W * U
        assert_close(qutip.expect(later, ket), qutip.expect(W, expected), 1e-10)
    assert_close(qutip.expect(B**2, ket), (B * ket).norm() ** 2)
    assert_close(qutip.expect(B**4, ket), (B * (B * ket)).norm() ** 2)
    assert isinstance(qutip.expect(B * B, ket), float)
    assert_close((B * B).tr(), 16 * 2**16)
    stored = pickle.dumps(U * A * B)
    assert len(stored) < 10_000
    assert_close(pickle.loads(stored) * ket, U * (A * (B * ket)), 1e-10)


OPERANDS = [
    ring(random_operator([2, 2], 1), 5),
    ring(random_operator([2], 2), 5) + 1j,
    qb.propagator(ring(Z & Z, 5), 0.3),
    qb.propagator(ring(X, 5), 0.2 - 0.1j),
    qb.floquet_operator([2] * 5, qutip.rand_unitary([2, 2], seed=1), boundary="open"),
    qb.transfer_matrix(qb.Chain(qb.BraidModel(2, 1, 0.3j), 5), 0.3),
    qutip.rand_herm([2] * 5, seed=1, dtype="csr").to("braid"),
]


@pytest.mark.parametrize(("A", "B"), list(itertools.permutations(OPERANDS, 2)))
def test_factors_obey_the_algebra_of_their_matrices(A, B):
    a, b = A.full(), B.full()
    with by_route("factors"):
        product = 2j * A * B * A
        ket, expected = random_ket([2] * 5), 2j * a @ b @ a
        assert_close(product.data.form.apply(ket.full().T).T, expected @ ket.full())
    for found, wanted in (
        (product, expected),
        (product.dag(), expected.conj().T),
        (product.trans(), expected.T),
        (product**2, expected @ expected),
        (product**0, np.eye(32)),
        (product + B, expected + b),
        (B - product, b - expected),
        (product.tr(), expected.trace()),
        (product.diag(), expected.diagonal()),
        (product[3, 5], expected[3, 5]),
        (pickle.loads(pickle.dumps(product)), expected),
    ):
        assert_close(found, wanted, 1e-11)


def test_a_product_of_sums_is_a_system_like_any_other():
    lower = ring(LOWER, 8)
    with routes.forced("factors"):
        H = lower.dag() * lower
    assert qb.symmetries(H).charges
    assert_close(qb.energies(H), np.linalg.eigvalsh(lower.full().T @ lower.full()))
    assert (H + ring(Z, 8)).data.form.local


def test_a_floquet_step_has_the_symmetries_that_its_factors_share():
    torus = Torus(4, 2, seed=1)
    A, B = torus.square(HEISENBERG + 0.4 * (Z & Z)), torus.sum(Z & Z, (1, 1), (-1, 1))
    U = qb.propagator(A, 0.3) * qb.propagator(B, 0.8)
    found, expected = (
        qb.sectors(U, permutations="all"),
        literal(A, 0.3) @ literal(B, 0.8),
    )
    shared = qb.sectors([A, B], permutations="all")
    assert [x.labels for x in found] == [x.labels for x in shared]
    for sector in found[::9]:
        V = sector.basis().full()
        assert_close(sector.block(), V.conj().T @ expected @ V, 1e-10)
    assert pickle.loads(pickle.dumps(found[3])) == found[3]


def test_a_complex_step_pairs_no_sectors_as_a_real_one_would():
    A, B, C = ring(Z & Z, 7), ring(X & Z, 7), ring(X, 7)
    U = qb.propagator(A, 0.3) * qb.propagator(B, 0.8) * qb.propagator(C, 0.5)
    expected = np.linalg.eigvals(literal(A, 0.3) @ literal(B, 0.8) @ literal(C, 0.5))
    assert_close(np.sort(np.angle(qb.energies(U))), np.sort(np.angle(expected)), 1e-10)


def test_the_kicked_ising_chain_is_chaotic():
    U = qb.propagator(ring(X, 12), 0.7) * qb.propagator(
        ring(Z & Z, 12) + ring(0.6 * Z, 12), 0.8
    )
    assert abs(qb.gap_ratios(U).mean() - 0.53) < 0.02


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: qb.propagator(ring(X, 8), np.inf), ValueError, "t must be finite"),
        (lambda: qb.propagator(ring(HEISENBERG, 8), 1e9), ValueError, "smaller t"),
        (
            lambda: qb.propagator(ring(X, 12), 1e3j) * random_ket([2] * 12),
            ValueError,
            "overflow",
        ),
        (
            lambda: qb.propagator(ring(X, 12), 1e2j) * random_ket([2] * 12),
            ValueError,
            "overflow",
        ),
        (
            lambda: (
                qb.propagator(ring(X, 12), 40j)
                * qb.propagator(ring(X, 12), 40j)
                * random_ket([2] * 12)
            ),
            ValueError,
            "overflow",
        ),
        (lambda: qb.propagator(qutip.basis(2), 1), TypeError, "operator"),
        (lambda: qb.propagator(ring(X, 40), 1), MemoryError, "in a sector"),
        (lambda: qb.propagator(ring(X, 20), 1, dtype="dense"), MemoryError, "braid"),
        (
            lambda: qb.propagator(ring(X, 4), 1) * qb.propagator(ring(X & X, 5), 1),
            TypeError,
            "dimensions",
        ),
        (
            lambda: qb.propagator(ring(X, 4), 1) * ring(qutip.num(4), 2),
            TypeError,
            "dimensions",
        ),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
