"""A symmetry that nearly holds is used or not, and the levels are right both ways."""

import numpy as np
import pytest
import qutip
from helpers import assert_close, normal, thorough
from planted import X, Y, Z, hidden, invariant, total

import qutip_braid as qb

pytestmark = pytest.mark.usefixtures("by_sectors")

n, XXZ = qutip.num(2), (X & X) + (Y & Y) + 0.5 * (Z & Z)
SWAP = qb.YangModel(3).derivative()
FLAWS = [1e-14, 1e-13, 3e-13, 5e-13, 1e-12, 2e-12, 1e-11, 1e-9, 1e-6]


def hop(N, a, b):
    return qutip.projection(N, a, b) + qutip.projection(N, b, a)


def check_levels(H, tolerance=1e-10):
    sectors = qb.sectors(H)
    whole = np.hstack([sector.basis().full() for sector in sectors])
    assert_close(whole.conj().T @ whole, np.eye(H.shape[0]), 1e-9)
    expected = np.linalg.eigvalsh(H.full())
    assert_close(qb.energies(H), expected, tolerance)
    assert_close(qb.energies(H, eigvals=1), expected[:1], tolerance)


@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize("levels", [(0, 1), (1, 2), (0, 2)])
def test_su3_beside_a_field_at_the_threshold(levels, flaw):
    H = total(SWAP, 3, "open") + flaw * total(hop(3, *levels), 3, "open")
    counts = np.unique(qb.energies(H).round(4), return_counts=True)[1]
    assert counts.tolist() == [1, 8, 8, 10]
    check_levels(H)


@pytest.mark.parametrize("seed", [*range(12), *map(thorough, range(12, 80))])
def test_any_symmetry_broken_by_a_random_amount(seed):
    generator = np.random.default_rng(seed)
    bonds = [
        XXZ,
        SWAP,
        qb.YangModel(4).derivative(),
        qb.BraidModel.random(3, seed=seed).derivative(),
        qb.BraidModel.random(4, seed=seed).derivative(),
        invariant(3, [np.roll(np.eye(3), 1, axis=0), np.eye(3)[::-1]], seed),
    ]
    bond = bonds[seed % len(bonds)]
    N, boundary = bond.dims[0][0], generator.choice(["open", "periodic"])
    for size in 10 ** generator.uniform(-13.5, -11, 2):
        a, b = generator.choice(N * N, 2)
        flaw = normal(seed, 1)[0] * qutip.projection(N * N, a, b)
        flaw = size * qutip.Qobj(flaw + flaw.dag(), dims=bond.dims)
        term = bond.to("dense") + flaw.to("dense")
        term = hidden(term, seed) if seed % 5 == 4 else term
        check_levels(total(term, {2: 5, 3: 4, 4: 3}[N], boundary))


@pytest.mark.parametrize("dtype", ["braid", "csr"])
@pytest.mark.parametrize("large", [n & n, Z**0 & Z**0, X & X])
def test_a_penalty_or_a_constant_hides_no_weak_flaw(large, dtype):
    weights = 1 + 3e-4 * normal(0, 6).real
    H = total(1e9 * large, 6) + total(X + Z, 6, weights=weights)
    assert qb.symmetries(H.to(dtype)).cell is None
    with pytest.raises(ValueError, match="not shift-invariant"):
        qb.sector_eigenenergies(H.to(dtype))
    assert qb.symmetries((total(1e9 * large, 6) + total(X + Z, 6)).to(dtype)).cell == 1


def test_a_constant_hides_no_flaw_in_a_matrix_that_is_no_local_sum():
    flaw = qutip.tensor([Y] * 3 + [X] * 7)
    H = total(XXZ, 10, dtype="csr") + 5e-5 * flaw + 1e9
    found = qb.symmetries(H)
    assert (found.cell, found.charges) == (None, ())
