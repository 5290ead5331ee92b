"""The entanglement of an operator on many sites."""

import fermionic
import numpy as np
import pytest
import qutip
from helpers import assert_close, by_route, random_operator, random_unitary, ring

import qutip_braid as qb

X, Y, Z = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()


def literal(op, sites):
    sizes, length = op.dims[0], len(op.dims[0])
    inside = [k + shift for k in sites for shift in (0, length)]
    tensor = np.moveaxis(op.full().reshape(sizes * 2), inside, range(len(inside)))
    rows = int(np.prod([sizes[k] ** 2 for k in sites]))
    p = np.linalg.svd(tensor.reshape(rows, -1), compute_uv=False) ** 2
    return 1 - (p**2).sum() / p.sum() ** 2


@pytest.mark.parametrize("unit", [1, 1e-200, 1e200])
@pytest.mark.parametrize("sites", [[0], [2, 0], [1, 2, 3], [], [0, 1, 2, 3]], ids=str)
def test_any_operator_across_any_cut(sites, unit):
    op = random_operator([2, 3, 2, 2])
    found = qb.operator_entanglement(qutip.Qobj(op.full() * unit, dims=op.dims), sites)
    assert_close(found, literal(op, sites))


@pytest.mark.parametrize("route", ["terms", "matrix"])
@pytest.mark.parametrize("constant", [0, 2j, 1e9])
@pytest.mark.parametrize("sites", [[0], [4, 1], [0, 1, 2, 3]], ids=str)
def test_a_sum_of_terms(sites, constant, route):
    sizes = [2, 3, 2, 2, 3, 2, 2]
    op = constant + sum(
        qb.local_sum(sizes, random_operator([sizes[k] for k in at], seed), [at])
        for seed, at in enumerate([[0, 1], [4, 2], [3], [6, 3, 0]])
    )
    with by_route(route):
        assert_close(qb.operator_entanglement(op, sites), literal(op, sites))


@pytest.mark.parametrize("half", [15, 25])
def test_a_long_sum_needs_no_matrix(half):
    # Two terms lie across the cut.
    expected = 1 - (2 * (half - 1) ** 2 + 2) / (2 * half) ** 2
    found = qb.operator_entanglement(ring(Z & Z, 2 * half), range(half))
    assert_close(found, expected)


def test_a_square_has_few_strings_on_each_side():
    # The square of ΣZ is a² + 2ab + b², with a and b the sums on the two sides.
    half = 20
    second, fourth = half, 3 * half**2 - 2 * half
    norms = np.array([[1, 0, second], [0, second, 0], [second, 0, fourth]])
    rho = np.linalg.matrix_power(np.fliplr(np.diag([1, 2, 1])) @ norms, 2)
    op, expected = ring(Z, 2 * half), 1 - np.trace(rho @ rho) / np.trace(rho) ** 2
    assert_close(qb.operator_entanglement(op * op, range(half)), expected)


def test_a_sparse_operator_is_not_made_dense():
    phases = np.ones(2**16)
    phases[-1] = -1
    gate = qutip.qdiags(phases, 0, dims=[[2] * 16] * 2).to("csr")
    p = np.linalg.svd(phases.reshape(256, 256), compute_uv=False) ** 2 / 2**16
    assert_close(qb.operator_entanglement(gate, range(8)), 1 - (p**2).sum())


def test_a_circuit_and_a_spreading_operator():
    U = qb.propagator(ring(X & Y, 7) + ring(Z + 0.3 * X, 7), 0.4)
    for op in U, U.dag() * qb.local_sum([2] * 7, Z, [2]) * U:
        assert_close(qb.operator_entanglement(op, [0, 1, 2]), literal(op, [0, 1, 2]))


def literal_of_fermions(model, matrix, sites):
    """Expand in the products of a matrix unit on `sites` and one on the others."""
    sides = sites, [k for k in range(len(model.sizes)) if k not in sites]
    units = []
    for side in sides:
        size = int(np.prod([model.sizes[k] for k in side]))
        each = map(qutip.Qobj, np.eye(size**2).reshape(-1, size, size))
        units.append(
            [fermionic.placed(model.sizes, model.grading, x, side) for x in each]
        )
    table = [[(a @ b).multiply(matrix).sum() for b in units[1]] for a in units[0]]
    p = np.linalg.svd(table, compute_uv=False) ** 2
    return 1 - (p**2).sum() / p.sum() ** 2


@pytest.mark.parametrize("route", ["terms", "matrix"])
@pytest.mark.parametrize("sites", [[1], [3, 0], [0, 1]], ids=str)
def test_fermions_are_cut_as_fermions(sites, route):
    model = fermionic.Model([2, 3, 2, 2], [[0, 1], [1, 0, 1], None, [0, 1]], [])
    parts = [model.random_term(at, seed) for seed, at in enumerate([[3, 0], [1, 3]])]
    op, matrix = sum(x.ours() for x in parts), sum(x.matrix() for x in parts).full()
    with by_route(route):
        found = qb.operator_entanglement(op, sites)
    assert_close(found, literal_of_fermions(model, matrix, sites))


@pytest.mark.parametrize("route", ["terms", "matrix"])
def test_a_string_entangles_only_a_plain_matrix(route):
    model = fermionic.modes(8, (fermionic.HOP, [(0, 7)]), (Z, [0]))
    with by_route(route):
        assert_close(qb.operator_entanglement(model.ours(), [2, 5]), 0)
    plain = model.matrix()
    assert_close(qb.operator_entanglement(plain, [2, 5]), 4 / 9)


def test_a_spreading_fermion():
    H = fermionic.spinless(4, phase=0.4)
    U, c = qb.propagator(H.ours(), 0.7), qutip.fdestroy(1, 0)
    op = U.dag() * qb.local_sum([2] * 4, c, [2], fermions=True) * U
    expected = literal_of_fermions(H, op.full(), [1, 3])
    assert_close(qb.operator_entanglement(op, [1, 3]), expected)


def test_a_long_hop_needs_no_matrix():
    op = fermionic.modes(40, (fermionic.HOP, [(0, 39)]), (Z, [20])).ours()
    assert_close(qb.operator_entanglement(op, [20]), 4 / 9)


def test_only_the_gate_across_the_cut_counts():
    gate = random_unitary([3, 3])
    layer = random_unitary([2], 1) & gate & random_unitary([2, 2], 2)
    for sites in [0, 1], [2, 3, 4]:
        assert_close(
            qb.operator_entanglement(layer, sites), qb.operator_entanglement(gate)
        )


@pytest.mark.parametrize(
    ("op", "sites", "error", "message"),
    [
        (X & X & X, None, ValueError, "give sites"),
        (0 * (X & X), 0, ValueError, "is zero"),
        (X & X, 2, ValueError, "out of range"),
        (qutip.Qobj(np.eye(8)), 0, ValueError, "flat dims"),
        (qutip.bell_state(), 0, TypeError, "must be an operator"),
        (
            qb.propagator(ring(X & Y, 20) + ring(Z, 20), 1),
            0,
            MemoryError,
            "fewer sites",
        ),
    ],
    ids=range(6),
)
def test_bad_input(op, sites, error, message):
    with pytest.raises(error, match=message):
        qb.operator_entanglement(op, sites)
