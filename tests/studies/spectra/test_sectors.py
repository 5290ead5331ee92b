"""Sectors: their labels, their sizes and their levels."""

import numpy as np
import pytest
import qutip
from helpers import (
    assert_close,
    assert_same_set,
    peak_bytes,
    real_model,
)
from planted import X, Y, Z, hidden, invariant, total

import qutip_braid as qb

HEISENBERG = (X & X) + (Y & Y) + (Z & Z)
XXZ = qb.SixVertexModel(0.5)


def test_the_heisenberg_ring_of_sixteen_by_momentum():
    # The values are from the examples of wztzjhn/quantum_basis.
    expected = [-7.142296361, -6.523407057, -5.990986863, -5.615175598, -5.451965668]
    expected += [-5.525353087, -5.823231143, -6.298652725, -6.872106678]
    spectra = qb.sector_eigenenergies(
        total(HEISENBERG / 4, 16), momenta=range(9), eigvals=1
    )
    assert_close(np.concatenate(list(spectra.values())), expected, 1e-9)


def test_the_heisenberg_ring_of_twenty():
    # The value is from VarBench.
    assert_close(qb.ground_energy(total(HEISENBERG, 20)), -35.61754611950579)


@pytest.mark.usefixtures("kernels")
def test_the_heisenberg_ring_of_twenty_four_needs_nothing_of_its_full_size():
    def solve():
        [sector] = qb.sectors(
            total(HEISENBERG / 4, 24), momentum=0, mirror=1, charges=[12], parities=[1]
        )
        # The value is from QuSpin 1.0.1.
        assert_close(sector.eigenenergies(eigvals=1), [-10.670014516537])

    solve()
    assert peak_bytes(solve) < 4 * 2**24


def test_the_dimensions_for_eight_sites_with_four_up():
    # The table is from Sandvik's lectures at Vietri.
    found = {
        (s.labels["momentum"], s.labels["mirror"], *s.labels["parities"]): s.dimension
        for side in (1, -1)
        for s in qb.sectors(qb.Chain(XXZ, 8), charges=[4], mirror=side)
    }
    assert found == {
        (0, 1, 1): 7,
        (0, 1, -1): 1,
        (0, -1, -1): 2,
        (4, 1, 1): 5,
        (4, -1, 1): 1,
        (4, -1, -1): 4,
    }


def test_the_mirror_label_is_the_eigenvalue_of_the_reversal():
    for sector in qb.sectors(qb.Chain(XXZ, 6), mirror=-1):
        psi = sector.eigenstates(eigvals=1)[1][0]
        assert psi.permute([5, 4, 3, 2, 1, 0]) == -psi


@pytest.mark.parametrize("length", [5, 7, 13])
def test_the_odd_ring_of_razumov_and_stroganov(length):
    # cond-mat/0012035
    H = total(-(X & X) - (Y & Y) + (Z & Z) / 2, length)
    assert_close(qb.energies(H, eigvals=2), [-1.5 * length] * 2)


def test_chains_past_32_bits_have_their_small_sectors():
    [magnon] = qb.sectors(qb.Chain(XXZ, 60), charges=[1], momentum=7)
    assert_close(magnon.eigenenergies(), [29 + 2 * np.cos(2 * np.pi * 7 / 60)])
    pairs = qb.sectors(qb.Chain(XXZ, 60), charges=[2])
    assert sum(len(sector.eigenenergies()) for sector in pairs) == 60 * 59 // 2
    assert sum(s.dimension for s in qb.sectors(qb.Chain(XXZ, 32))) == 2**32
    with pytest.raises(MemoryError, match="32-bit"):
        magnon.eigenstates()


@pytest.mark.parametrize(
    "term", [HEISENBERG, (X & X) + (Z & Z**0) + (X & Z**0), (X & Y) - (Y & X) + (Z & Z)]
)
def test_blocks_are_real_at_every_momentum_where_symmetry_allows(term):
    for sector in qb.sectors(total(term, 7)):
        assert not sector.block().full().imag.any()


OPERATORS = [
    total(HEISENBERG, 10, "open"),
    total(hidden(HEISENBERG + (Z & Z), 1), 11),
    total(invariant(2, [], 1), 10),
    total(invariant(3, [], 2, hermitian=False), 6),
    total(X & X, 10) + total(Z, 10),
    qb.charge(qb.Chain(qb.YangModel(3), 7), 2, dtype="braid"),
]


@pytest.mark.parametrize("op", OPERATORS)
@pytest.mark.usefixtures("iterative")
def test_the_lowest_levels_and_the_nearest(op):
    sector = max(qb.sectors(op), key=lambda sector: sector.dimension)
    every = sector.eigenenergies()
    assert_same_set(every, np.linalg.eigvals(sector.block().full()))
    middle = every[len(every) // 2]
    for near in None, middle, middle + 0.0123:
        values, kets = sector.eigenstates(eigvals=5, near=near)
        for found in values, sector.eigenenergies(eigvals=5, near=near):
            if near is None:
                assert_close(found, every[:5], 1e-10)
            else:
                assert_close(
                    np.sort(abs(found - near)), np.sort(abs(every - near))[:5], 1e-9
                )
                assert (np.diff(found.real) > -1e-9).all()
        for value, ket in zip(values, kets, strict=True):
            assert_close(op * ket, value * ket, 1e-9)
            assert_close(ket.norm(), 1)


@pytest.mark.parametrize("op", OPERATORS[:5])
@pytest.mark.usefixtures("iterative")
def test_the_levels_of_the_whole_system(op):
    every = qb.energies(op)
    assert_close(every.sum(), op.tr(), 1e-8)
    assert_close((every**2).sum(), (op * op).tr(), 1e-10)
    for count in 1, 6:
        assert_close(qb.energies(op, eigvals=count), every[:count], 1e-10)
        values, kets = op.eigenstates(eigvals=count, sort="high")
        assert_close(values, every[::-1][:count], 1e-10)
        assert_close(op * kets[-1], values[-1] * kets[-1], 1e-9)


def test_all_eigenstates_by_sectors_are_a_basis():
    H = qb.hamiltonian(qb.Chain(XXZ, 9))
    values, kets = H.eigenstates()
    basis = np.hstack([ket.full() for ket in kets])
    assert_close(basis.conj().T @ basis, np.eye(512))
    assert_close(H.full() @ basis, basis * values)
    assert (np.diff(values) >= 0).all()


def test_a_few_levels_of_a_braid_model_of_any_size():
    for length in 5, 40:
        chain = qb.Chain(qb.BraidModel(2, 1.0, -1.0), length, "open")
        assert_close(qb.energies(chain, eigvals=3), np.array([1, 1, 3]) - length)


def test_labels_select_their_sector_and_missing_ones_are_absent():
    H = qb.hamiltonian(qb.Chain(real_model(3), 3)) + total(qutip.jmat(1, "z"), 3)
    for op in H, qb.Chain(XXZ, 4):
        for sector in qb.sectors(op):
            assert qb.sectors(op, **sector.labels) == [sector]
    [sector] = qb.sectors(qb.Chain(XXZ, 6), momentum=-1, charges=2)
    assert sector.labels == {"momentum": 5, "charges": (2,)}
    assert (
        qb.sectors(qb.Chain(XXZ, 8), momentum=0, mirror=-1, charges=[4], parities=[1])
        == []
    )


@pytest.mark.parametrize(
    ("op", "labels", "message"),
    [
        (
            qb.Chain(XXZ, 6, "open"),
            {"momentum": 0},
            "no label momentum.*mirror, charges, parities",
        ),
        (total((X & X) + (Z & X), 5), {"charges": [1]}, "no label charges.*momentum"),
        (qb.Chain(XXZ, 6), {"charges": [1, 2]}, "charges must hold 1"),
        (qb.Chain(XXZ, 6), {"charges": [7]}, "from 0 to 6"),
        (qb.Chain(XXZ, 6), {"charges": [1.5]}, "charges must be an integer"),
        (qb.Chain(XXZ, 6), {"mirror": 0}, "1 or -1"),
        (qb.Chain(XXZ, 6), {"parities": [2]}, "modulus 1"),
        (qb.Chain(XXZ, 6), {"momentum": 1, "mirror": 1}, "momentum 0 or π"),
        (XXZ, {}, "must be a Chain"),
        (qutip.qeye([2, 1, 3]), {}, "see site 1"),
    ],
)
def test_bad_labels_are_named(op, labels, message):
    with pytest.raises((TypeError, ValueError), match=message):
        qb.sectors(op, **labels)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: qb.sectors(qb.Chain(real_model(3), 24)),
            "Select by charges, momentum or site_charges",
        ),
        (lambda: qb.sectors(qb.Chain(qb.YangModel(8), 20)), "Select by charges"),
        (lambda: qb.sectors(qb.Chain(XXZ, 50), charges=[25]), "Select by"),
        (lambda: qb.sectors(qb.Chain(XXZ, 10**9)), "62 bits"),
        (
            lambda: qb.sectors(qb.Chain(XXZ, 36), charges=[18], momentum=1)[0].block(),
            "Select by",
        ),
        (
            lambda: qb.sectors(qb.Chain(XXZ, 26), charges=[12], momentum=1)[
                0
            ].eigenenergies(),
            "eigvals",
        ),
        (lambda: qb.gap_ratios(qb.Chain(XXZ, 26)), "smaller sector"),
    ],
)
def test_too_many_sectors_or_too_large_a_one_is_refused_at_once(call, message):
    def attempt():
        with pytest.raises(MemoryError, match=message):
            call()

    qb.settings.memory_limit = 2**30
    assert peak_bytes(attempt) < 2**25


def test_a_non_hermitian_operator_has_no_ground_energy():
    with pytest.raises(ValueError, match="Hermitian"):
        qb.ground_energy(total(X & qutip.sigmam(), 4))


def test_sectors_are_equal_only_in_the_same_coordinates():
    X, Y, Z = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()
    bonds = qb.local_sum([2] * 8, Z & Z, [(k, (k + 1) % 8) for k in range(8)])

    def sector(field):
        H = bonds + qb.local_sum([2] * 8, field + 0.4 * Z, range(8))
        return qb.sectors(H, momentum=1)[0]

    plain, turned = sector(0.7 * X), sector(0.7 * X + 0.3 * Y)
    for other in sector(0.7 * X), sector(0.9 * X):
        assert (plain, hash(plain)) == (other, hash(other))
        assert plain.basis() == other.basis()
    assert plain.basis() != turned.basis()
    assert plain != turned
