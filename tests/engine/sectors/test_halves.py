"""A sector with only charges, as a sum of matrices."""

import numpy as np
import pytest
import qutip
import scipy.linalg
from helpers import (
    assert_close,
    by_route,
    integrated,
    normal,
    peak_bytes,
    random_ket,
    thorough,
)
from lindblad_cases import X, Y, Z
from literal_sums import both, conserving, disordered, placed, totals

import qutip_braid as qb
from qutip_braid._engine.base import routes
from qutip_braid._engine.numerics.halves import layout
from qutip_braid._engine.operators.qutip_data.data import form_of
from qutip_braid._studies.spectra.sector import subspace_of

SIZES = [[2, 2], [2, 3, 2], [3] * 4, [2] * 7, [5, 2, 4, 3, 2], [2] * 9]
EXCHANGE = (X & X) + (Y & Y) + (Z & Z)


def largest(H, dense):
    """Return the largest sector, and its block."""
    sector = max(qb.sectors(H), key=lambda x: x.dimension)
    basis = sector.basis().full()
    return sector, basis.conj().T @ dense @ basis


def in_fields(length, seed=0):
    bonds, sizes = [(k, k + 1) for k in range(length - 1)], [2] * length
    fields = np.random.default_rng(seed).uniform(-2, 2, length)
    H = qb.local_sum(sizes, EXCHANGE, bonds)
    return H + qb.local_sum(sizes, Z, range(length), weights=fields)


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize("sizes", SIZES, ids=str)
@pytest.mark.parametrize("kind", ["real", "complex", "general"])
def test_the_product_and_its_bounds_in_every_sector(sizes, kind, monkeypatch):
    monkeypatch.setattr(layout, "_TASK", 7)
    H, dense = disordered(sizes, 1, kind)
    for sector in qb.sectors(H + 3):
        inside = np.flatnonzero(np.abs(sector.basis().full()).sum(axis=1))
        block = dense[np.ix_(inside, inside)] + 3 * np.eye(len(inside))
        with by_route("halves"):
            product = subspace_of(sector).operator()
        block = block - product.constant * np.eye(len(block))
        x, old = normal(2, len(block), 2), normal(3, len(block), 2)
        for factor, shift, keep in (1, 0, 0), (0.3, 2.0, -1), (0.2j, 1 - 1j, 0.7):
            out = old.copy()
            dots = product.step(factor, shift)(x, out, keep)
            assert_close(out, factor * (block @ x - shift * x) + keep * old)
            assert_close(dots, (x.conj() * out).sum(axis=0).real)
        assert_close(product @ x.real.copy(), block @ x.real)
        low, high = product.bounds(kind != "general")
        for turn in 1, -1j:
            ends = np.linalg.eigvalsh(turn * block + np.conj(turn) * block.conj().T) / 2
            assert (turn * low).real - 1e-12 <= ends[0]
            assert ends[-1] <= (turn * high).real + 1e-12


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("kind", ["real", "complex"])
def test_wide_blocks_agree_with_the_stored_one(kind):
    sizes, pairs = [2] * 19, [(k, (k + j) % 19) for k in range(19) for j in (1, 7)]
    bonds = (qutip.Qobj(conserving([2, 2], n, kind), [[2, 2]] * 2) for n in range(38))
    H = sum(qb.local_sum(sizes, x, [p]) for x, p in zip(bonds, pairs, strict=True))
    [sector] = qb.sectors(H, charges=[9])
    with by_route("halves"):
        product = sector.linear_operator()
    matrix, x = sector.block().data_as("csr_matrix"), normal(0, sector.dimension)
    assert_close(product @ x, matrix @ x)
    assert_close(product @ x.real, matrix @ x.real)


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize("modulus", [0, 2, 3])
@pytest.mark.parametrize("kind", ["real", "complex"])
def test_energies_and_states(kind, modulus):
    H, dense = disordered([3, 2, 3, 2, 2, 3], 2, kind, modulus)
    sector, block = largest(H, dense)
    with by_route("halves", "iterative"):
        values, kets = sector.eigenstates(eigvals=3)
        assert_close(qb.ground_energy(H), np.linalg.eigvalsh(dense)[0], 1e-11)
    assert_close(values, np.linalg.eigvalsh(block)[:3], 1e-11)
    assert_close(dense @ kets[1].full(), values[1] * kets[1].full(), 1e-10)


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize("sizes", SIZES[1:5], ids=str)
@pytest.mark.parametrize("kind", ["real", "complex"])
@pytest.mark.parametrize("given", ["levels", "ket"])
def test_evolution_and_every_kind_of_observable(sizes, kind, given, force):
    force("series")
    (H, dense), times = disordered(sizes, 3, kind), [0, 0.2, 0.9, 0.5, 1.4, -0.3]
    levels = [(k + 1) % n for k, n in enumerate(sizes)]
    ket = qutip.basis(sizes, levels)
    if given == "ket":
        inside = totals(sizes)[:, None] == sum(levels)
        ket = qutip.Qobj(random_ket(sizes).full() * inside, ket.dims)
    last, ends = len(sizes) - 1, sizes[-1] * sizes[0]
    ops = [
        both(sizes, [(np.diag(normal(k, sizes[k])) + 1e4, (k,)) for k in (0, last)]),
        both(sizes, [(np.diag(normal(k, sizes[k])), (k,)) for k in (0, last)]),
        both(sizes, [(np.diag(normal(1, ends).real), (last, 0))]),
        both(sizes, [(normal(2, ends, ends), (0, last))]),
        (H + 2, dense + 2 * np.eye(len(dense))),
    ]
    with by_route("halves"):
        result = qb.evolve(
            H,
            levels if given == "levels" else ket,
            times,
            e_ops=[op for op, _ in ops],
            options={"store_states": True},
        )
    kets = [scipy.linalg.expm(-1j * t * dense) @ ket.full()[:, 0] for t in times]
    for state, expected in zip(result.states, kets, strict=True):
        assert state.dims == ket.dims
        assert_close(state.full()[:, 0], expected, 1e-10)
    for found, (_, matrix) in zip(result.expect, ops, strict=True):
        assert_close(found, [x.conj() @ matrix @ x for x in kets], 1e-10)


def test_a_drive():
    sizes, levels = [2] * 5, [0, 1, 1, 0, 1]
    (H, A), (V, B) = disordered(sizes, 4), disordered(sizes, 5, "real")
    with by_route("halves", "taylor"):
        found = qb.evolve([H, [V, np.cos]], levels, [0, 0.7]).final_state
    U = integrated(lambda t: A + np.cos(t) * B, 0, 0.7)
    assert_close(found, U @ qutip.basis(sizes, levels).full(), 1e-7)


def test_a_row_that_changes_in_place_is_weighed_again():
    [sector] = qb.sectors(in_fields(6), charges=[2])
    ops = [qb.local_sum([2] * 6, Z, [k]) for k in (0, 5)]
    with routes.forced("halves"):
        means = [subspace_of(sector).expectation(form_of(op.data)) for op in ops]
    row = np.empty((1, sector.dimension), dtype=complex)
    for seed in 0, 1:
        row[0] = normal(seed, sector.dimension)
        expected = [(row.conj() @ sector.block(op).full() @ row.T).item() for op in ops]
        assert_close([mean(row) for mean in means], expected)


def test_sampled_traces():
    (H, _), op = disordered([2] * 9, 6), both([2] * 9, [(normal(0, 4, 4), (7, 2))])[0]
    exact = qb.thermodynamics(H, [0.05, 0.3], e_ops=op)
    with by_route("halves", "samples"):
        found = qb.thermodynamics(H, [0.05, 0.3], e_ops=op, samples=24, seed=0)
    assert (abs(found.energy - exact.energy) < 4 * found.errors.energy).all()
    assert (
        abs(found.expect[0] - exact.expect[0]) < 4 * abs(found.errors.expect[0])
    ).all()


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_a_large_field_and_a_constant_cost_no_more_than_their_rounding(unit):
    H = in_fields(10)
    [bare], field = qb.sectors(H, charges=[4]), qb.local_sum([2] * 10, Z, range(10))
    [sector] = qb.sectors(unit * (H + 2**20 * field + 2**24), charges=[4])
    with by_route("halves", "iterative"):
        found = sector.eigenenergies(eigvals=2) / unit - 2**21 - 2**24
    assert np.abs(found - bare.eigenenergies()[:2]).max() < 1e-7


@pytest.mark.parametrize("flaw", [1e-6, 1e-11])
def test_a_charge_or_a_state_that_only_nearly_holds_is_not_taken(flaw):
    H, ket = in_fields(8), qutip.basis([2] * 8, [0, 1] * 4)
    broken = H + flaw * qb.local_sum([2] * 8, X, [3])
    for op, start in (broken, ket), (H, ket + flaw * qutip.basis([2] * 8)):
        with routes.forced("halves") as taken:
            found = qb.evolve(op, start, [0, 1]).final_state
        assert "halves" not in taken
        assert_close(found, scipy.linalg.expm(-1j * op.full()) @ start.full(), 1e-12)


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("length", [20, thorough(22)])
def test_a_quench_from_levels_takes_it_and_holds_no_whole_ket(length, force):
    H, levels, taken = in_fields(length), [0, 1] * (length // 2), force()
    ops = [qb.local_sum([2] * length, Z, [k]) for k in range(length)]
    qb.settings.memory_limit = 16 * 2**length * 2.5
    result = qb.evolve(H, levels, [0, 0.1, 0.2], e_ops=[H, *ops])
    assert "halves" in taken
    assert "block" not in taken
    assert_close(result.expect[0], [result.expect[0][0]] * 3)
    assert np.abs(np.sum(result.expect[1:], axis=0)).max() < 1e-11
    if length > 20:
        peak = peak_bytes(lambda: qb.evolve(H, levels, [0, 0.1], e_ops=ops))
        assert peak < 16 * 2**length * 1.2


def test_a_constraint_is_still_found(force):
    sizes, taken = [2] * 20, force()
    up, down = qutip.sigmap(), qutip.sigmam()
    hop = up & down & down & up
    quads = [range(k, k + 4) for k in range(17)]
    H = qb.local_sum(sizes, hop + hop.dag(), quads, weights=1 + np.cos(range(17)) / 2)
    qb.evolve(H, [0, 1, 1, 0] * 5, [0, 1], e_ops=H)
    assert "sectors" in taken
    assert "halves" not in taken


def test_few_particles_on_many_sites():
    hopping = np.diag(1 + np.cos(np.arange(39.0)) / 3, 1)
    H = qb.local_sum(
        [2] * 40,
        ((X & X) + (Y & Y)) / 2,
        [(k, k + 1) for k in range(39)],
        weights=hopping.diagonal(1),
    )
    with by_route("halves"):
        [energy] = qb.sectors(H, charges=[3])[0].eigenenergies(eigvals=1)
    assert_close(energy, np.linalg.eigvalsh(hopping + hopping.T)[:3].sum(), 1e-11)


def test_the_literal_sum_places_its_terms():
    assert_close(placed([2, 2, 2], (X & Z).full(), (2, 0)), Z & qutip.qeye(2) & X)


def test_a_chain_past_a_qobj_is_refused_for_its_size():
    H, op = in_fields(40), qb.local_sum([2] * 40, Z, [3])
    with pytest.raises(MemoryError, match="sector"):
        qb.evolve(H, [1] + [0] * 39, [0, 1], e_ops=[op])
