"""Twists, inhomogeneities, and the charges of circuits."""

import numpy as np
import oracle
import pytest
import qutip
from helpers import assert_close, complex_model, normal, random_ket, real_model
from laws import LOPSIDED, PHASED

import qutip_braid as qb

X, GENERIC = np.array([[0, 1], [1, 0]]), np.diag([0.8, 1.3 * np.exp(0.7j)])
PERK = qb.PerkSchultzModel(0.8, [1, -1, 1])
TWISTS = [
    (qb.YangModel(2), normal(0, 2, 2)),
    (qb.SixVertexModel(0.4), X),
    (LOPSIDED, GENERIC),
    (qb.EightVertexModel(0.3, -1.1, 0.7), np.diag([1j, -1j])),
    (qb.S03Model(), np.diag([1, -1])),
    (PERK, np.diag([1, 1j, 2])),
    (complex_model(3), np.eye(3)[::-1]),
]


def literal(model):
    return lambda theta: model.braid_matrix(theta).full()


def assert_commute(a, b, tolerance=1e-9):
    psi = random_ket(a.dims[0])
    assert_close(a * (b * psi), b * (a * psi), tolerance)


@pytest.mark.parametrize(("model", "K"), TWISTS)
@pytest.mark.parametrize("length", [1, 2, 3, 4])
def test_twisted_operators_match_the_definition_and_commute(model, K, length):
    chain, N, bond = qb.Chain(model, length), model.N, model.derivative().full()
    last = np.kron(K, np.eye(N)) @ bond @ np.kron(np.linalg.inv(K), np.eye(N))
    expected = oracle.site_sum(bond, N, length, "open")
    expected += oracle.embed(last, N, length, [length - 1, 0])
    H = qb.hamiltonian(chain, twist=K)
    assert_close(H, expected)

    def transfer(theta):
        return oracle.deformed_transfer(literal(model), theta, [0] * length, K)

    charges = oracle.log_derivatives(transfer, points=14)
    for dtype in "csr", "braid":
        T = qb.transfer_matrix(chain, 0.3 + 0.1j, twist=qutip.Qobj(K), dtype=dtype)
        assert_close(T, transfer(0.3 + 0.1j))
        assert_commute(H, T)
        for order in 1, 2, 3:
            Q = qb.charge(chain, order, twist=K, dtype=dtype)
            assert_close(Q, charges[order], 1e-7)
            assert_commute(H, Q)


PATTERNS = [([0, 0.4j], 2), ([0, 0.4j], 4), ([0.1, 0.2j, -0.1], 3)]
LONGER = {
    2: [([-0.4j, 0], 6), ([0.2, 0, -0.3j], 6), ([0, 0, 0.2, 0, 0.1j], 5)],
    3: [([-0.4j, 0], 2), ([0.2, 0, -0.3j], 3)],
}


@pytest.mark.parametrize(
    ("model", "K", "pattern", "length"),
    [(*each, *ring) for each in TWISTS for ring in PATTERNS + LONGER[each[0].N]],
)
def test_inhomogeneous_operators_match_the_logarithm_of_the_dense_t(
    model, K, pattern, length
):
    for twist in None, K:
        chain, xi = qb.Chain(model, length), np.resize(pattern, length)

        def transfer(theta, xi=xi, twist=twist):
            return oracle.deformed_transfer(literal(model), theta, xi, twist)

        both = {"twist": twist, "inhomogeneities": pattern}
        assert_close(qb.transfer_matrix(chain, 0.3, **both), transfer(0.3))
        charges = oracle.log_derivatives(transfer, 0.03, 12)
        for order in 1, 2:
            assert_close(qb.charge(chain, order, **both), charges[order], 1e-7)
        blocks = qb.monodromy(chain, 0.3, inhomogeneities=pattern)
        assert_close(
            sum(row[a] for a, row in enumerate(blocks)), transfer(0.3, twist=None)
        )


@pytest.mark.parametrize(
    ("model", "length"),
    [
        (PHASED, 14),
        (qb.EightVertexModel(0.3, -1.1, 0.7), 10),
        (qb.S03Model(), 8),
        (qb.YangModel(3), 6),
        (real_model(3), 6),
    ],
)
def test_both_families_of_charges_are_local_and_conserved_by_the_circuit(model, length):
    chain, gate = qb.Chain(model, length), qb.braid_gate(model, 0.4)
    U, psi = qb.floquet_operator(chain, gate), random_ket([model.N] * length)
    for pattern in [0, 0.4j], [-0.4j, 0]:
        keywords = {"inhomogeneities": pattern, "dtype": "braid"}
        charges = [qb.charge(chain, order, **keywords) for order in (1, 2)]
        for order, Q in enumerate(charges, 1):
            assert (
                max(len(s) for s, _ in Q.data.form.local.terms or [((), 0)])
                <= 2 * order + 1
            )
        family = [qb.transfer_matrix(chain, 0.2, **keywords), *charges]
        for op in family:
            assert_commute(U, op)
        for values in qb.brickwork(chain, gate, psi, 3, e_ops=family).expect:
            assert_close(values, values[0], 1e-9)


def test_a_trivial_twist_or_pattern_changes_nothing():
    chain = qb.Chain(complex_model(3), 4)
    trivial = {"twist": np.eye(3), "inhomogeneities": [0, 0]}
    assert qb.transfer_matrix(chain, 0.3, **trivial) == qb.transfer_matrix(chain, 0.3)
    assert qb.charge(chain, 1, **trivial) == qb.charge(chain, 1)
    moved = qb.transfer_matrix(chain, 0.5, inhomogeneities=[0.2])
    assert moved == qb.transfer_matrix(chain, 0.3)


RING = qb.Chain(qb.SixVertexModel(0.5), 6)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"twist": [[1, 1], [0, 1]]}, "no symmetry of R̂"),
        ({"twist": np.diag([1, 0])}, "invertible"),
        ({"twist": np.eye(3)}, "twist must be a one-site"),
        ({"twist": [[1, 0], [0, np.nan]]}, "twist must be finite"),
        ({"inhomogeneities": [0, 1, 2, 3]}, "must divide 6"),
        ({"inhomogeneities": []}, "must divide 6"),
        ({"inhomogeneities": 0.3}, "must divide 6"),
        ({"inhomogeneities": "ab"}, "inhomogeneities must be numeric"),
    ],
)
def test_bad_input_is_named(keywords, message):
    for call in qb.transfer_matrix, qb.charge:
        with pytest.raises((TypeError, ValueError), match=message):
            call(RING, 1, **keywords)


def test_an_open_chain_has_no_twist_and_a_singular_vertex_no_charge():
    with pytest.raises(ValueError, match="needs a ring"):
        qb.hamiltonian(qb.Chain(RING.model, 6, "open"), twist=X)
    with pytest.raises(ValueError, match="singular"):
        qb.charge(qb.Chain(qb.YangModel(2), 6), 1, inhomogeneities=[0, 1])
