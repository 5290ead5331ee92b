"""One basis for a family of Hamiltonians."""

import numpy as np
import pytest
import qutip
from helpers import assert_close
from lattices import HEISENBERG, Torus
from lindblad_cases import X, Y, Z
from unequal_cases import ours, tavis_cummings

import qutip_braid as qb

RING = Torus(8, 1)
BONDS, STRING = RING.sum(Z & Z, (1, 0)), qutip.tensor([Z] * 8)
CAVITY = tavis_cummings()
FAMILIES = {
    "ising": [BONDS, RING.field(X)],
    "turning field": [BONDS + RING.field(0.4 * Z), RING.field(X), RING.field(Y)],
    "two fields": [RING.field(X), RING.field(Z)],
    "xxz": [RING.sum(HEISENBERG, (1, 0)).to("csr"), BONDS],
    "wide": [BONDS + STRING, RING.field(X), RING.field(Y)],
    "cavity": [ours(CAVITY[0], CAVITY[1][:4]), ours(CAVITY[0], CAVITY[1][4:])],
}


@pytest.mark.parametrize("name", FAMILIES)
def test_every_point_is_solved_in_the_same_coordinates(name):
    parts = FAMILIES[name]
    found, weights = qb.sectors(parts), np.random.default_rng(0).normal(size=len(parts))
    assert len(found) > 4
    for H in parts[0], sum(w * op for w, op in zip(weights, parts, strict=True)):
        levels = np.concatenate([sector.eigenenergies(op=H) for sector in found])
        assert_close(np.sort(levels), np.linalg.eigvalsh(H.full()))
        for sector in found[:: len(found) // 3]:
            values, kets = sector.eigenstates(op=H, eigvals=1, full=False)
            assert_close(
                H * sector.expand(kets[0]), values[0] * sector.expand(kets[0]), 1e-10
            )
    assert_close(found[1].block(), found[1].block(sum(parts)))


def test_a_fidelity_through_a_point_of_more_symmetry():
    parts = FAMILIES["turning field"]
    [sector] = qb.sectors(parts, momentum=1)
    points = [parts[0] + 0.7 * parts[1] + y * parts[2] for y in (0, 0.3)]
    own, whole = (
        [sector.eigenstates(op=H, eigvals=1, full=full)[1][0] for H in points]
        for full in (False, True)
    )
    assert_close(own[0].overlap(own[1]), whole[0].overlap(whole[1]), 1e-10)


@pytest.mark.parametrize("flaw", [1e-11, 1e-6, 1])
@pytest.mark.parametrize("constant", [0, 1e6])
def test_an_operator_that_leaves_the_sector_is_refused(flaw, constant):
    H = RING.sum(HEISENBERG, (1, 0))
    [sector] = qb.sectors(H, momentum=0, mirror=1, charges=[4], parities=[1])
    for other in RING.field(X), qb.local_sum(RING.sizes, Z & Z, [(0, 1)]):
        with pytest.raises(ValueError, match="op does not keep this sector"):
            sector.eigenenergies(op=H + flaw * other + constant)
    # A field lacks the flip, but is zero here.
    assert_close(
        sector.eigenenergies(op=H + flaw * RING.field(Z)), sector.eigenenergies()
    )


def test_a_constraint_must_be_kept_too():
    P, sizes = qutip.fock_dm(2, 0), [2] * 32
    H = qb.local_sum(sizes, P & X & P, [(k - 1, k, (k + 1) % 32) for k in range(32)])
    small = qb.local_sum(
        [2] * 8, P & X & P, [(k - 1, k, (k + 1) % 8) for k in range(8)]
    )
    sector = qb.sector_of(small, [0] * 8)
    assert_close(sector.eigenenergies(op=2 * small), 2 * sector.eigenenergies())
    with pytest.raises(ValueError, match="does not keep"):
        sector.eigenenergies(op=small + RING.field(X))
    with pytest.raises(ValueError, match="different chain"):
        sector.eigenenergies(op=H)


@pytest.mark.parametrize(
    ("ops", "message"), [([], "list is empty"), ([BONDS, Z & Z], r"op\[1\]")]
)
def test_bad_lists(ops, message):
    with pytest.raises(ValueError, match=message):
        qb.sectors(ops)
