import os
import pickle

import numpy as np
import oracle
import pytest
import qutip
from helpers import (
    assert_close,
    assert_same_set,
    complex_model,
    random_operator,
    real_model,
)

import qutip_braid as qb
from qutip_braid._engine.solvers import maps
from qutip_braid._engine.solvers.eigenvalues import spectrum as levels

X, Y, Z = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()


def ring_sum(local, length):
    return qb.site_sum(qb.Chain(qb.YangModel(local.dims[0][0]), length), local)


def operators(N, length):
    """One operator for each combination of symmetries that the solver looks for."""
    local, chain = random_operator([N, N]), qb.Chain(complex_model(N), length)
    real, hermitian = local + local.conj(), local + local.dag()
    symmetric = real + real.dag()
    bonds = [local, real, hermitian, symmetric, symmetric + symmetric.permute([1, 0])]
    T = qb.transfer_matrix(chain, 0.3)
    H = qb.hamiltonian(qb.Chain(real_model(N), length))
    return [
        *(ring_sum(bond, length) for bond in bonds),
        T,
        T.to("dense"),
        H,
        H.to("csr"),
        T + H,
    ]


@pytest.mark.parametrize(
    ("N", "length"), [(2, 1), (2, 2), (2, 3), (2, 6), (3, 2), (3, 4), (4, 3)]
)
def test_sectors_match_explicit_projection(N, length):
    bases = [
        qb.sector_basis(qb.Chain(qb.YangModel(N), length), k).full()
        for k in range(length)
    ]
    for k, B in enumerate(bases):
        assert_close(B @ B.conj().T, oracle.momentum_projector(N, length, k))
        assert_close(B.conj().T @ B, np.eye(B.shape[1]))
    for op in operators(N, length):
        A, spectra = op.full(), qb.sector_eigenenergies(op)
        assert list(spectra) == list(range(length))
        assert_same_set(np.concatenate(list(spectra.values())), np.linalg.eigvals(A))
        for k, B in enumerate(bases):
            block = B.conj().T @ A @ B
            assert_close(qb.sector_block(op, k), block)
            assert_same_set(spectra[k], np.linalg.eigvals(block))
            assert np.isrealobj(spectra[k]) == np.allclose(A, A.conj().T)
            assert (np.diff(spectra[k].real) >= 0).all()
            values, kets = qb.sector_eigenstates(op, k)
            vectors = np.hstack([ket.full() for ket in kets])
            assert kets[0].dims[0] == [N] * length
            assert_same_set(values, spectra[k])
            assert_close(A @ vectors, vectors * values, 1e-10)
            assert_close(B @ (B.conj().T @ vectors), vectors)
            same_level = np.abs(values[:, None] - values) < 1e-10
            assert_close(
                vectors.conj().T @ vectors * same_level, np.eye(len(values)), 1e-10
            )


def test_the_sign_of_the_momentum():
    magnon = sum(
        np.exp(2j * np.pi * j / 5)
        * qutip.basis([2] * 5, [int(i == j) for i in range(5)])
        for j in range(5)
    )
    basis = qb.sector_basis(qb.Chain(qb.YangModel(2), 5), 1)
    assert_close((basis.dag() * magnon).norm(), magnon.norm())


def test_a_chiral_term_splits_k_from_minus_k():
    op = ring_sum((X & Y) - (Y & X), 5) + ring_sum(Z, 5)
    spectra = qb.sector_eigenenergies(op, momenta=[1, -1])
    assert not np.allclose(spectra[1], spectra[-1])
    for k, values in spectra.items():
        assert_same_set(values, oracle.sector_eigenvalues(op.full(), 2, 5, k))


def test_ising_ring():
    # The levels are from NetKet, netket/exact.py.
    chain = qb.Chain(qb.BraidModel(2, 1.0, -1.0), 8)
    spectra = qb.sector_eigenenergies(qb.hamiltonian(chain) + qb.site_sum(chain, Z))
    lowest = np.sort(np.concatenate(list(spectra.values())))[:3]
    assert_close(lowest, [-10.25166179, -10.05467898, -8.69093921], 1e-9)


@pytest.mark.parametrize(
    "op",
    [
        ring_sum((X & X) + 0.5 * (Z & Z**0) + 0.3 * (X & Z**0), 11),
        ring_sum((X & X) + (Y & Y) + (Z & Z), 11),
        ring_sum((X & X) + 1, 11),
        ring_sum(0 * Z, 11),
        ring_sum(Z + 1, 11),
        ring_sum((X & Y) - (Y & X) + (Z & X), 11),
        ring_sum(random_operator([2, 2]), 11),
        qb.charge(qb.Chain(qb.SixVertexModel(0.5), 11), 2),
        qb.charge(qb.Chain(qb.YangModel(2), 11), 2),
        qb.hamiltonian(qb.Chain(complex_model(2), 11), dtype="csr"),
    ],
)
@pytest.mark.parametrize("momentum", [0, 3])
@pytest.mark.usefixtures("iterative")
def test_the_sparse_solver_finds_every_copy_of_a_level(op, momentum):
    expected = qb.sector_eigenenergies(op, momenta=momentum)[momentum][:7]
    found = qb.sector_eigenenergies(op, momenta=[momentum], eigvals=7, sparse=True)
    assert_close(found[momentum], expected, 1e-9)
    values, kets = qb.sector_eigenstates(op, momentum, eigvals=7, sparse=True)
    assert_close(values, expected, 1e-9)
    for value, ket in zip(values, kets, strict=True):
        assert_close(op * ket, value * ket, 1e-9)
    same_level = np.abs(values[:, None] - values) < 1e-9
    overlaps = np.array([[a.overlap(b) for a in kets] for b in kets])
    assert_close(overlaps * same_level, np.eye(7), 1e-9)


@pytest.mark.parametrize("scale", [1e-13, 1, 1e9])
def test_symmetries_are_judged_relative_to_the_operator(scale):
    base = ring_sum((X & X) + (Z & Y), 6)
    assert np.isrealobj(qb.sector_eigenenergies(scale * base)[1])
    assert np.iscomplexobj(
        qb.sector_eigenenergies(scale * (base + 1e-9j).to("dense"))[1]
    )
    flawed = base.full()
    flawed[5, 9] += 1e-8
    with pytest.raises(ValueError, match="not shift-invariant"):
        qb.sector_eigenenergies(qutip.Qobj(scale * flawed, dims=base.dims))


@pytest.mark.parametrize(
    "call",
    [
        qb.sector_eigenenergies,
        lambda op: qb.sector_block(op, 0),
        lambda op: qb.sector_eigenstates(op, 0),
    ],
)
def test_operators_without_sectors_are_refused(call):
    with pytest.raises(ValueError, match="not shift-invariant"):
        call(qb.hamiltonian(qb.Chain(real_model(2), 5, "open")))
    with pytest.raises(ValueError, match=r"op.dims = \[\[2, 2, 2, 2\]"):
        call(qutip.qeye(16))
    with pytest.raises(ValueError, match="equal sites"):
        call(qutip.qeye([2, 3]))
    with pytest.raises(ValueError, match="finite"):
        call(qutip.Qobj(np.full((4, 4), np.nan), dims=[[2, 2], [2, 2]]))


def test_a_tiny_transfer_matrix_keeps_its_imaginary_parts():
    chain = qb.Chain(qb.BraidModel(2, -1, -2), 10)
    T = qb.transfer_matrix(chain, 3)
    expected = qb.transfer_eigenvalues(chain, 3, momentum=1)
    assert not T.isherm
    for found in (
        qb.sector_eigenenergies(T, momenta=np.array(1))[1],
        qb.sector_eigenstates(T, 1)[0],
    ):
        np.testing.assert_allclose(found, np.sort(expected), rtol=1e-12)


@pytest.mark.usefixtures("iterative")
def test_a_stalled_sparse_solver_still_gives_the_levels(monkeypatch):
    chain = qb.Chain(qb.BraidModel(2, 0.3, -0.7), 12)
    H = qb.hamiltonian(chain, dtype="csr")
    expected = qb.sector_eigenenergies(qb.hamiltonian(chain), eigvals=10)
    for k, values in qb.sector_eigenenergies(H, eigvals=10, sparse=True).items():
        assert_close(values, expected[k])

    monkeypatch.setattr(
        "qutip_braid._engine.numerics.linear_algebra.lanczos._MOST_STEPS", 1
    )
    assert_close(qb.sector_eigenstates(H, 1, eigvals=10, sparse=True)[0], expected[1])


def test_a_long_time_propagator_counts_as_invariant():
    U = qb.propagator(qb.Chain(qb.YangModel(2), 8), 1e4)
    assert_close(np.abs(qb.sector_eigenenergies(U)[1]), 1, 1e-9)


def test_a_block_of_t_needs_no_full_matrix():
    chain = qb.Chain(complex_model(2), 12)
    qb.settings.memory_limit = 50e6
    block = qb.sector_block(qb.transfer_matrix(chain, 0.2), 1)
    assert_close(block.tr(), qb.transfer_eigenvalues(chain, 0.2, momentum=1).sum())


PERTURBED = ring_sum((X & Y) + (Z & X), 6)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(
    "name", ["serial", "parallel", "loky", "serial_map", "parallel_map"]
)
def test_maps_agree_with_the_default(name, capsys):
    if name == "loky":
        pytest.importorskip("loky")
    options = {"map": name, "num_cpus": 2, "progress_bar": "text"}
    spectra = qb.sector_eigenenergies(PERTURBED, options=options)
    for k, values in qb.sector_eigenenergies(PERTURBED).items():
        assert_close(spectra[k], values)
    assert "100.0%" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_memory_of_a_map_is_counted_by_its_tasks():
    op = ring_sum(random_operator([2, 2]), 10)
    options = {"map": "parallel", "num_cpus": 64}
    qb.settings.memory_limit = 2**21
    assert len(qb.sector_eigenenergies(op, momenta=1, options=options)[1]) == 99
    with pytest.raises(MemoryError, match=r"shape \(108, 108\)"):
        qb.sector_eigenenergies(op, options=options)


def raising(problem, *report):
    return np.zeros(1) + 1 / (problem.space.labels["momentum"] - 3)


def dying(problem, *report):
    return os._exit(1) if problem.space.labels["momentum"] == 3 else np.zeros(1)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(
    ("name", "task", "error"),
    [
        ("serial", raising, ZeroDivisionError),
        ("parallel", raising, ZeroDivisionError),
        ("parallel", dying, RuntimeError),
    ],
)
def test_a_failing_worker_is_an_error(monkeypatch, name, task, error):
    monkeypatch.setattr(levels, "_values", task)
    with pytest.raises(error):
        qb.sector_eigenenergies(PERTURBED, options={"map": name, "num_cpus": 2})


def test_workers_get_small_tasks_and_the_largest_first(monkeypatch):
    sent = []

    def spy(self, task, values, *args, seconds):
        sent.extend(values)
        return [task(pickle.loads(pickle.dumps(value)), *args) for value in values]

    monkeypatch.setattr(maps.TaskMap, "__call__", spy)
    op = ring_sum((X & X) + (Y & Y), 12)
    found = qb.energies(op, options={"map": "parallel"})
    assert_close(found, qb.energies(op))
    assert max(len(pickle.dumps(problem)) for problem in sent) < 20_000
    sizes = [problem.space.dimension for problem in sent]
    assert sizes == sorted(sizes, reverse=True)
    assert sum(sizes) < 2**12 / 2
