"""Levels near an energy, of one total spin, and from the top."""

import itertools

import numpy as np
import pytest
import qutip
import scipy.optimize
import scipy.sparse
from helpers import assert_close, by_route, thorough
from lattices import HEISENBERG
from lindblad_cases import LOWER, RAISE, X, Y, Z

import qutip_braid as qb
from qutip_braid._engine.base import costs, routes
from qutip_braid._engine.numerics.linear_algebra import filtered
from qutip_braid._engine.operators.qutip_data import progress

HOP = np.exp(0.4j) * (RAISE & LOWER)


def ring(op, length, step=1):
    bonds = [(k, (k + step) % length) for k in range(length)]
    return qb.local_sum([2] * length, op, bonds)


def disordered(op, length=11):
    fields = np.random.default_rng(3).uniform(-2, 2, length)
    field = qb.local_sum([2] * length, Z, range(length), weights=fields)
    return qb.sectors(ring(op, length) + field, charges=[length // 2])[0]


def plain(op, **labels):
    return qb.sectors(op, permutations={}, **labels)[0]


P = qutip.fock_dm(2, 0)
PXP = qb.local_sum([2] * 14, P & X & P, [(k - 1, k, (k + 1) % 14) for k in range(14)])
SECTORS = {
    "real": lambda: disordered(HEISENBERG, 12),
    "complex": lambda: disordered(HOP + HOP.dag() + (Z & Z)),
    "a momentum": lambda: qb.sectors(
        ring(Z & Z, 13) + ring((X + 0.3 * Z) & qutip.qeye(2), 13), momentum=2
    )[0],
    # Free fermions have many copies of a level, and so has this chain at 0.
    "free": lambda: plain(ring((X & X) + (Y & Y), 12), charges=[5]),
    "zero modes": lambda: qb.sector_of(
        PXP, [1, 0, 1] + [0] * 7 + [1, 0, 0, 0], permutations={}
    ),
}


def check_nearest(sector, count, near):
    block = sector.block().full()
    levels = np.linalg.eigvalsh(block)
    values, kets = sector.eigenstates(eigvals=count, near=near, full=False)
    distances = np.sort(np.abs(levels - near))[:count]
    assert_close(np.sort(np.abs(values - near)), distances, 1e-11)
    U = np.hstack([ket.full() for ket in kets])
    assert_close(U.conj().T @ U, np.eye(count))
    assert np.linalg.norm(block @ U - U * values, axis=0).max() < 1e-10
    assert (np.diff(values) >= 0).all()


@pytest.fixture(autouse=True)
def _two_batches(monkeypatch):
    monkeypatch.setattr(filtered, "thread_count", lambda: 2)


@pytest.mark.parametrize("name", SECTORS)
@pytest.mark.parametrize("route", ["filter", "iterative"])
@pytest.mark.parametrize(
    ("count", "near"), [(1, 0.0), (20, 0.0), (7, -8.3), (12, 1e3), thorough(25, 2.1)]
)
def test_the_nearest_levels_are_those_of_the_dense_block(name, route, count, near):
    with by_route(route):
        check_nearest(SECTORS[name](), count, near)


def test_factors_that_a_degenerate_target_spoils_give_way(force):
    force("iterative")
    check_nearest(SECTORS["zero modes"](), 45, 0.0)


def test_the_filter_runs_on_each_set_of_kernels(kernels):
    for name in "real", "complex":
        with by_route("filter"):
            check_nearest(SECTORS[name](), 5, 0.4)


@pytest.mark.parametrize("flaw", [0, 1e-12, 1e-9, 1e-6])
def test_no_copy_is_lost_where_there_are_more_than_the_block_has(flaw):
    # Five sites are idle or nearly, so that each level stands 32 times.
    sizes, fields = [2] * 10, np.random.default_rng(0).normal(size=(2, 5))
    H = qb.local_sum(sizes, Z & Z, [(k, k + 1) for k in range(4)])
    for op, weights in zip((X, Z), fields, strict=True):
        H = H + qb.local_sum(sizes, op, range(5), weights=weights)
        H = H + qb.local_sum(sizes, flaw * op, range(5, 10), weights=weights)
    whole = H + qb.local_sum(sizes, X, range(10)) + qb.local_sum(sizes, Z, range(10))
    [sector], expected = qb.sectors(whole), np.linalg.eigvalsh(H.full())
    with by_route("filter"):
        found = sector.eigenenergies(eigvals=70, near=0.3, op=H)
    assert_close(found, np.sort(expected[np.argsort(abs(expected - 0.3))[:70]]), 1e-11)


def test_no_zero_mode_is_lost_at_whatever_pass_the_others_converge(monkeypatch):
    # There are 37, and the block has 16 columns.
    sector = SECTORS["zero modes"]()
    for passes in range(8, 20):
        monkeypatch.setattr(filtered, "passes", lambda *_, usual=passes: usual)
        with by_route("filter"):
            found = sector.eigenenergies(eigvals=17 + passes % 8, near=0)
        assert np.abs(found).max() < 1e-11


@pytest.mark.parametrize(("count", "near"), [(26, 0), (36, -3.388), (28, -1.04)])
def test_nor_a_copy_of_a_level_that_converges_after_a_fresh_start(count, near):
    block = disordered(HOP + HOP.dag() + (Z & Z), 7).block().full()
    matrix = scipy.sparse.csr_array(np.kron(np.eye(17), block))
    values, _ = filtered.nearest(matrix, near, count, lambda rows: rows, lambda _: None)
    expected = np.sort(np.abs(np.linalg.eigvalsh(block) - near)).repeat(17)[:count]
    assert_close(np.sort(np.abs(values - near)), expected, 1e-11)


@pytest.mark.parametrize(("unit", "constant"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_the_filter_heeds_no_unit_or_constant(unit, constant):
    sector, H = SECTORS["real"](), ring(HEISENBERG + (X & Y) - (Y & X), 12)
    expected = sector.eigenenergies(eigvals=4, near=0.25, op=H)
    with by_route("filter"):
        near, op = 0.25 * unit + constant, H * unit + constant
        found = sector.eigenenergies(eigvals=4, near=near, op=op)
    assert_close((found - constant) / unit, expected, 1e-6 if constant else 1e-10)


def test_a_filter_that_stalls_gives_way_or_says_so(monkeypatch):
    sector = SECTORS["real"]()
    H = (
        ring(HEISENBERG, 12)
        + qb.local_sum([2] * 12, 1e7 * P, [0])
        + ring(X & X, 12, 2)
        + ring(Y & Y, 12, 2)
    )
    monkeypatch.setattr(filtered, "_PATIENCE", 2)
    expected = sector.eigenenergies(eigvals=3, near=0.1, op=H)
    with routes.forced("filter") as taken:
        assert_close(sector.eigenenergies(eigvals=3, near=0.1, op=H), expected, 1e-6)
    assert "filter" not in taken
    qb.settings.memory_limit = 3.6e6
    with pytest.raises(RuntimeError, match="did not converge"):
        sector.eigenenergies(eigvals=3, near=0.1, op=H)


def spin_squared(sizes):
    totals = (
        sum(
            qutip.expand_operator(qutip.jmat((n - 1) / 2, axis), sizes, k)
            for k, n in enumerate(sizes)
        )
        for axis in "xyz"
    )
    return sum(each * each for each in totals)


def exchange(sizes, weights):
    total = 0
    for (i, j), weight in zip(
        itertools.combinations(range(len(sizes)), 2), weights, strict=False
    ):
        a, b = (qutip.jmat((sizes[k] - 1) / 2) for k in (i, j))
        bond = sum(x & y for x, y in zip(a, b, strict=True))
        total = total + qb.local_sum(sizes, weight * bond, [(i, j)])
    return total


CHIRAL = sum(a & b & c for a, b, c in [(X, Y, Z), (Y, Z, X), (Z, X, Y)])
CHIRAL -= CHIRAL.permute([1, 0, 2])
TRIPLES = [(k, (k + 1) % 7, (k + 2) % 7) for k in range(7)]
WEIGHTS = np.random.default_rng(0).normal(size=100)


@pytest.mark.parametrize(
    "H",
    [
        ring(HEISENBERG, 6) + 1e3,
        ring(HEISENBERG, 7) + qb.local_sum([2] * 7, 0.3 * CHIRAL, TRIPLES),
        ring(HEISENBERG, 3) + qb.local_sum([2] * 3, 0.7 * Z, range(3)),
        exchange([3] * 4, WEIGHTS),
        exchange([2, 3, 4, 2], WEIGHTS),
        exchange([2] * 2, WEIGHTS),
    ],
)
def test_the_spins_of_all_sectors_are_those_of_the_whole(H):
    sizes = H.dims[0]
    squared, top = spin_squared(sizes), (sum(sizes) - len(sizes)) / 2
    squares, U = np.linalg.eigh(squared.full())
    for spin in np.arange(top, -0.1, -1):
        own, found = U[:, abs(squares - spin * (spin + 1)) < 0.1], []
        for sector in qb.sectors(H):
            if np.abs(own.conj().T @ sector.basis().full()).max(initial=0) < 1e-9:
                with pytest.raises(ValueError, match="No state of this sector"):
                    sector.eigenenergies(spin=spin)
                continue
            values, kets = sector.eigenstates(spin=spin)
            found += list(values)
            assert_close(H * kets[0], values[0] * kets[0], 1e-9)
            assert_close(squared * kets[-1], spin * (spin + 1) * kets[-1], 1e-9)
        assert_close(np.sort(found), np.linalg.eigvalsh(own.conj().T @ H.full() @ own))


@pytest.mark.parametrize("spin", [0.5, 1.5, 4.5])
def test_the_filter_keeps_to_a_spin(spin):
    [sector] = qb.sectors(exchange([2] * 13, WEIGHTS), charges=[6])
    levels = sector.eigenenergies(spin=spin)
    with by_route("filter"):
        assert_close(sector.eigenenergies(eigvals=3, spin=spin), levels[:3])
        highest = sector.eigenenergies(eigvals=2, spin=spin, sort="high")
        [middle] = sector.eigenenergies(eigvals=1, spin=spin, near=0.2)
    assert_close(highest, levels[:-3:-1])
    assert_close(middle, levels[np.abs(levels - 0.2).argmin()])


@pytest.mark.thorough
def test_the_j1_j2_chain_has_its_published_crossing():
    def crossing(length):
        first, second = ring(HEISENBERG, length), ring(HEISENBERG, length, 2)
        momentum = length // 2 * (length % 4 == 0)
        found = qb.sectors([first, second], charges=[length // 2], momentum=momentum)
        by_flip = {}
        for sector in found:
            labels = sector.labels
            by_flip[
                labels["parities"][0] == (-1) ** (length // 2), labels["mirror"]
            ] = sector

        def lowest(spin, J):
            chosen = (x for (even, _), x in by_flip.items() if even == (spin == 0))
            op = first + J * second
            return min(x.eigenenergies(eigvals=1, spin=spin, op=op)[0] for x in chosen)

        return scipy.optimize.brentq(
            lambda J: lowest(0, J) - lowest(1, J), 0.23, 0.26, xtol=1e-7
        )

    lengths = np.array([12, 14, 16])
    fit = np.polyfit(1 / lengths**2, list(map(crossing, lengths)), 2)
    # Eggert, Phys. Rev. B 54, R9612.
    assert abs(fit[-1] - 0.24117) < 5e-5


@pytest.mark.parametrize(
    ("H", "spin", "message"),
    [
        (ring(HEISENBERG, 6), 0.5, "must be one of 3"),
        (ring(HEISENBERG, 6), 4, "must be one of 3"),
        (ring(HEISENBERG, 6), -1, "must be one of 3"),
        (ring(HEISENBERG + (Z & Z), 8), 0, "SU.2. symmetry"),
        (ring(HEISENBERG + 1e-11 * (Z & Z), 8) + 1e9, 0, "SU.2. symmetry"),
        (ring(Z & Z, 6) + qb.local_sum([2] * 6, X + Z, range(6)), 0, "SU.2. symmetry"),
        (qb.hamiltonian(qb.Chain(qb.YangModel(3), 4)), 0, "a larger one"),
    ],
)
def test_a_spin_that_means_nothing_is_refused(H, spin, message):
    sector = max(qb.sectors(H), key=lambda each: each.dimension)
    with pytest.raises(ValueError, match=message):
        sector.eigenenergies(spin=spin)


@pytest.mark.parametrize("op", [HEISENBERG, HOP + 0.5 * HOP.dag() + 0.3j * (Z & Z)])
@pytest.mark.parametrize("route", ["dense", "iterative"])
def test_high_takes_the_levels_from_the_top(op, route):
    sector = disordered(op, 8)
    levels = sector.eigenenergies()
    assert_close(sector.eigenenergies(sort="high"), levels[::-1])
    with by_route(route):
        values, kets = sector.eigenstates(eigvals=3, sort="high", full=False)
        around = sector.eigenenergies(eigvals=3, near=levels[9], sort="high")
    assert_close(values, levels[:-4:-1], 1e-10)
    assert_close(sector.block() * kets[1], values[1] * kets[1], 1e-9)
    assert_close(around, sector.eigenenergies(eigvals=3, near=levels[9])[::-1], 1e-10)
    with pytest.raises(ValueError, match='"low" or "high"'):
        sector.eigenenergies(sort="up")


def test_only_a_very_long_job_speaks_unasked(monkeypatch, capsys):
    def printed(seconds, **bar):
        monkeypatch.setattr(costs, "SECTOR", seconds)
        disordered(HEISENBERG, 6).eigenstates(eigvals=2, near=0, **bar)
        return capsys.readouterr().out

    assert not printed(10 * progress._LONG)
    assert "100.0%" in printed(1e-3, progress_bar="text")
    assert printed(200).startswith("Diagonalising may take long.")
    assert "may take very long." in printed(1e4, progress_bar=True)
    assert not printed(1e4, progress_bar=False)
    with pytest.raises(ValueError, match="progress_bar must be"):
        printed(1, progress_bar="loud")
