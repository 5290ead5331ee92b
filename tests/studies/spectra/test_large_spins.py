"""Sites of many levels, and blocks that are degenerate or defective."""

import warnings

import numpy as np
import pytest
import qutip
from helpers import assert_close, assert_same_set, by_route, normal, thorough
from lindblad_cases import LOWER, RAISE, X

import qutip_braid as qb
from qutip_braid._engine.base import routes


def exchange(spins, weights=None):
    sizes, H = [round(2 * s + 1) for s in spins], 0
    for k in range(len(spins) - 1):
        pairs = zip(qutip.jmat(spins[k]), qutip.jmat(spins[k + 1]), strict=True)
        bond = sum(a & b for a, b in pairs)
        H += qb.local_sum(sizes, bond, [(k, k + 1)], weights=weights and [weights[k]])
    return H


@pytest.mark.parametrize("spins", [(12, 12), (15, 15), thorough((14.5, 4.5))], ids=str)
def test_two_spins_have_one_level_of_each_total(spins):
    [sector] = qb.sectors(
        exchange(spins), charges=[round(sum(spins)) - 1], permutations={}
    )
    own = sum(s * (s + 1) for s in spins)
    for total in range(round(sum(spins)) + 1):
        if total < max(abs(spins[0] - spins[1]), 1):
            with pytest.raises(ValueError, match="No state of this sector"):
                sector.eigenenergies(spin=total)
        else:
            assert_close(
                sector.eigenenergies(spin=total), [(total * (total + 1) - own) / 2]
            )


@pytest.mark.parametrize("total", [1, 5, 17, 30])
def test_three_spins_of_ten(total):
    """H is S₁·(S₀ + S₂), whose levels follow from the spin of the two ends."""
    [sector] = qb.sectors(exchange([10] * 3), charges=[29], permutations={})
    ends = np.arange(abs(total - 10), min(total + 10, 20) + 1)
    expected = np.sort(total * (total + 1) - ends * (ends + 1) - 110) / 2
    assert_close(sector.eigenenergies(spin=total), expected)
    assert_close(sector.eigenenergies(spin=total, eigvals=2), expected[:2])


@pytest.mark.thorough
def test_the_filter_keeps_to_a_spin_among_large_ones():
    H = exchange([4.5] * 5, [1, 0.7, 1.3, 0.4])
    [sector] = qb.sectors(H, charges=[20], permutations={})
    with by_route("dense"):
        expected = sector.eigenenergies(spin=6.5, eigvals=2)
    with by_route("filter"):
        assert_close(sector.eigenenergies(spin=6.5, eigvals=2), expected, 1e-10)


@pytest.mark.parametrize("route", ["dense", "iterative"])
def test_one_way_hopping_has_only_the_level_zero(route):
    H = qb.local_sum([2] * 11, RAISE & LOWER, [(k, k + 1) for k in range(10)])
    [sector] = qb.sectors(H, charges=[5])
    with warnings.catch_warnings(), routes.forced(route):
        warnings.simplefilter("error")
        assert_close(sector.eigenenergies(near=0, eigvals=2), [0, 0])
        assert_close(sector.eigenenergies(eigvals=2), [0, 0])


def test_a_target_beside_many_zero_modes():
    P, triples = qutip.fock_dm(2, 0), [(k - 1, k, (k + 1) % 14) for k in range(14)]
    sector = qb.sector_of(
        qb.local_sum([2] * 14, P & X & P, triples), [0] * 14, permutations={}
    )
    for route in "dense", "iterative", "filter":
        with routes.forced(route):
            assert_close(sector.eigenenergies(near=1e-3, eigvals=3), [0] * 3, 1e-11)


@pytest.mark.parametrize("seed", [0, *map(thorough, range(1, 6))])
@pytest.mark.parametrize("route", ["dense", "iterative"])
@pytest.mark.parametrize("near", [None, -2.1])
@pytest.mark.parametrize(("copies", "link"), [(4, 0), (2, 1), (3, 1), (6, 1)])
def test_a_hidden_jordan_block_is_right_or_warned_of(copies, link, near, route, seed):
    levels = np.append([-2] * copies, np.linspace(-1, 3, 127 - copies))
    triangle = np.diag(levels + 0.3j) + np.diag(link * (np.diff(levels) == 0), 1)
    U = np.linalg.qr(normal(seed, 127, 127))[0]
    [sector] = qb.sectors(qutip.Qobj(U @ triangle @ U.conj().T))
    with warnings.catch_warnings(record=True) as caught, routes.forced(route):
        warnings.simplefilter("always")
        found = sector.eigenenergies(eigvals=2, near=near)
    assert not caught or (link and "far from normal" in str(caught[0].message))
    if not caught:
        assert_same_set(found, [-2 + 0.3j] * 2, 1e-6 if link else 1e-11)
