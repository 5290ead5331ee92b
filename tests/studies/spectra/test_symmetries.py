"""Symmetries are found, wherever they hide, and only where they hold."""

import numpy as np
import pytest
import qutip
from helpers import (
    BOUNDARIES,
    assert_close,
    complex_model,
    normal,
    peak_bytes,
    random_operator,
    real_model,
    thorough,
)
from laws import PHASED
from planted import X, Y, Z, check_sectors, hidden, invariant, total

import qutip_braid as qb

pytestmark = pytest.mark.usefixtures("by_sectors")


def phases(*turns):
    return np.diag(np.exp(2j * np.pi * np.array(turns)))


FLIP3, CYCLE3 = np.eye(3)[::-1], np.roll(np.eye(3), 1, axis=0)
# N, generators, and how many charges and parities they give. Seven steps are a circle.
PLANTS = {
    "nothing": (3, [], 0, 0),
    "u(1)": (2, [phases(0, 1 / 7)], 1, 0),
    "spin one": (3, [phases(0, 1 / 7, 2 / 7)], 1, 0),
    "two charges": (3, [phases(0, 1 / 3, 0), phases(0, 0, 1 / 3)], 2, 0),
    "a degenerate charge": (4, [phases(0, 0, 1 / 5, 1 / 5)], 1, 0),
    "u(1) and a flip": (3, [phases(0, 1 / 7, 2 / 7), FLIP3], 1, 1),
    "z2": (2, [Z.full()], 0, 1),
    "z2 of four levels": (4, [phases(0, 0, 0.5, 0.5)], 0, 1),
    "z3": (3, [CYCLE3], 0, 1),
    "pauli": (2, [X.full(), Z.full()], 0, 2),
    "potts": (3, [CYCLE3, FLIP3], 0, 2),
}


@pytest.mark.parametrize("plant", PLANTS)
@pytest.mark.parametrize("seed", [0, 3, 4, *map(thorough, [1, 2, 5])])
def test_a_planted_symmetry_is_found_when_hidden_and_not_when_broken(plant, seed):
    N, generators, charges, parities = PLANTS[plant]
    length = {2: 5, 3: 4, 4: 3}[N] + seed % 2 * (N == 2)
    boundary = BOUNDARIES[seed // 2 % 2]
    term = invariant(N, generators, seed, hermitian=seed != 4)
    term = hidden(term, seed) if seed else term
    found = check_sectors(
        total(term, length, boundary, dtype=["braid", "csr"][seed % 2])
    )
    assert (len(found.charges), len(found.parities)) == (charges, parities)
    assert found.cell == (1 if boundary == "periodic" else None)

    found = check_sectors(total(term + 1e-9 * invariant(N, [], 9), length, boundary))
    assert (found.charges, found.parities, found.mirror) == ((), (), False)


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize("length", [1, 2, 3, 4, thorough(5)])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_the_models_on_short_chains(length, boundary):
    models = [qb.SixVertexModel(0.3), qb.YangModel(2), PHASED, real_model(2)]
    for model in models + [qb.YangModel(3), complex_model(3)] * (length < 4):
        check_sectors(qb.hamiltonian(qb.Chain(model, length, boundary)))


@pytest.mark.parametrize("model", [qb.SixVertexModel(0.3), PHASED, complex_model(2)])
@pytest.mark.parametrize("length", [4, 9])
def test_an_operator_that_is_no_local_sum(model, length):
    T = qb.transfer_matrix(qb.Chain(model, length), 0.3 + 0.1j)
    u = qutip.tensor([qutip.rand_unitary(2, seed=1)] * length)
    for op in [T, u * T.to("dense") * u.dag()][: 1 + (length < 5)]:
        found = check_sectors(op) if length < 5 else qb.symmetries(op)
        assert (found.cell, len(found.charges)) == (1, 1)


def test_one_wrong_entry_of_a_large_matrix_breaks_its_symmetries():
    H = qb.hamiltonian(qb.Chain(qb.SixVertexModel(0.5), 12))
    flaw = qutip.projection(2**12, 3001, 4001, dtype="csr")
    flaw.dims = H.dims
    assert "none found" in str(qb.symmetries(H + 1e-9 * flaw))


def test_the_conventions_for_charges():
    def charges(op):
        return [q.diag().tolist() for q in qb.symmetries(op).charges]

    spins = [qutip.jmat(1, axis) for axis in "xyz"]
    assert charges(qb.Chain(qb.SixVertexModel(0.5), 10**9)) == [[0, 1]]
    assert charges(total(sum(S & S for S in spins), 6)) == [[0, 1, 2]]
    assert charges(qb.Chain(qb.YangModel(3), 6)) == [[0, 1, 0], [0, 0, 1]]
    assert qb.symmetries(qb.Chain(qb.SixVertexModel(0.5), 7)).parities == (X,)
    [q] = qb.symmetries(total((Y & Y) + (Z & Z), 6)).charges
    assert q in [(1 - X) / 2, (1 + X) / 2]


def test_su2_broken_to_u1_by_very_little():
    term = (X & X) + (Y & Y) + (1 + 1e-9) * (Z & Z)
    for each in term, hidden(term, 1):
        found = check_sectors(total(each, 6))
        assert (len(found.charges), "do not all commute" in str(found)) == (1, False)


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize(
    ("weights", "cell", "mirror"),
    [
        ([1, -1] * 3, 2, True),
        ([1, 2, 3] * 2, 3, False),
        ([1, 1, 2] * 2, 3, True),
        (normal(0, 6).real, None, False),
        ([1, 2, 3, 4, 3, 2], None, True),
    ],
)
def test_cells_and_mirrors_through_any_point(weights, cell, mirror):
    found = check_sectors(total((X & X) + (Y & Y), 6) + total(Z, 6, weights=weights))
    assert (found.cell, found.mirror) == (cell, mirror)


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize(
    ("axis", "kept"), [("z", qutip.jmat(1, "z")), ("x", qutip.jmat(1, "x"))]
)
def test_the_papers_chain_in_a_field_keeps_a_charge_on_each_site(axis, kept):
    model = (
        real_model(3)
        if axis == "z"
        else qb.BraidModel(3, [[1, 0.3], [0.3, 1]], [[0.3, 0.3], [0.3, 0]])
    )
    H = qb.hamiltonian(qb.Chain(model, 4)) + total(qutip.jmat(1, axis), 4)
    [q] = check_sectors(H).site_charges
    assert q in [kept**2, 1 - kept**2]


def test_the_value_is_immutable_and_prints_in_words():
    found = qb.symmetries(total((X & X) + 0.3 * (Z & Z**0), 30))
    assert str(found).splitlines()[1:] == [
        "  the shift by 1 site",
        "  the mirror k -> 29 - k",
        "  a parity: Z on every site",
    ]
    with pytest.raises(AttributeError, match="immutable"):
        found.cell = 2


@pytest.mark.parametrize("scale", [1e-24, 1e20])
def test_symmetries_do_not_depend_on_the_units(scale):
    H = total(hidden(invariant(2, [Z.full()], 1), 2), 6)
    assert_close(qb.energies(H * scale) / scale, np.linalg.eigvalsh(H.full()))
    assert len(qb.symmetries(H * scale).parities) == 1


@pytest.mark.parametrize("N", [5, 13])
def test_many_levels(N):
    check_sectors(qb.hamiltonian(qb.Chain(qb.YangModel(N), 2)) + total(qutip.num(N), 2))
    check_sectors(random_operator([N]))


def test_an_imaginary_constant_is_not_conjugated_between_twin_sectors():
    check_sectors(total((X & X) + (Y & Y), 5) + 2j)


def bosons(N, length, dtype):
    a, chain = qutip.destroy(N), qb.Chain(qb.YangModel(N), length, "open")
    terms = (a.dag() & a) + (a & a.dag()), 0.7 * a.dag() ** 2 * a**2
    return sum(qb.site_sum(chain, term, dtype=dtype) for term in terms)


@pytest.mark.parametrize("dtype", ["braid", "csr"])
@pytest.mark.parametrize(("N", "length"), [(20, 2), (14, 3)])
def test_sites_of_many_levels_keep_their_charge(N, length, dtype):
    found = qb.symmetries(bosons(N, length, dtype))
    assert found.charges == (qutip.num(N),)
    assert found.mirror
    assert len(qb.symmetries(qb.Chain(qb.YangModel(N), length)).charges) == N - 1


@pytest.mark.parametrize("dtype", ["braid", "csr"])
def test_sites_of_very_many_levels_need_no_dense_terms(dtype):
    H, two = bosons(100, 2, dtype), qutip.basis([100, 100], [1, 1])

    def work():
        found = qb.symmetries(H)
        assert (found.mirror, found.charges) == (True, ())
        # Two bosons have the matrix [[0, 2], [2, 1.4]] on their even states.
        kept = qb.evolve(H, two, [0, 0.05], e_ops=two.to("csr").proj()).expect[0][-1]
        gap = np.hypot(2, 0.7)
        assert_close(kept, 1 - (2 / gap * np.sin(0.05 * gap)) ** 2, 1e-10)

    assert peak_bytes(work) < 100**4
