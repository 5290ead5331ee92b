"""What tests/test_ranks.py runs on each MPI rank. It prints the name of each check."""

import sys

import numpy as np
import pytest
import qutip
from helpers import assert_close, by_route, ring
from lindblad_cases import X, Y, Z
from literal_sums import conserving, disordered
from mpi4py import MPI
from petsc4py import PETSc

import qutip_braid as qb
from qutip_braid._engine.sectors.bases import blocks
from qutip_braid._engine.solvers.eigenvalues import distributed

COMM = MPI.COMM_WORLD
EXCHANGE = (X & X) + (Y & Y) + (Z & Z)
IS_COMPLEX = np.dtype(PETSc.ScalarType).kind == "c"


def compare(sector, dense, count, **keywords):
    """Check energies and states against a dense matrix of the whole chain."""
    basis, near = sector.basis().full(), keywords.get("near")
    block = basis.conj().T @ dense @ basis
    every, scale = np.linalg.eigvalsh(block), np.abs(block).max()
    if near is not None:
        every = np.sort(every[np.argsort(abs(every - near), kind="stable")[:count]])
    expected = (every[::-1] if keywords.get("sort") == "high" else every)[:count]
    with by_route("ranks"):
        found = sector.eigenenergies(eigvals=count, comm=COMM, **keywords)
        values, kets = sector.eigenstates(eigvals=count, comm=COMM, **keywords)
    assert_close(np.array([found, values]) / scale, [expected / scale] * 2, 1e-10)
    columns = np.hstack([ket.full() for ket in kets])
    assert_close(dense @ columns / scale, columns * values / scale, 1e-8)
    assert_close(columns.conj().T @ columns, np.eye(count), 1e-9)
    assert all(np.array_equal(x, columns) for x in COMM.allgather(columns))


def real_sectors():
    H, dense = disordered([2, 3, 2, 2, 3, 2, 2, 2, 2], 0, "real")
    [sector] = qb.sectors(H, charges=[5])
    for count in 1, 4:
        compare(sector, dense, count)
    compare(sector, dense, 3, sort="high")
    compare(sector, dense, 5, near=0.3)
    compare(sector, dense, 3, near=sector.eigenenergies()[70])
    compare(sector, dense, 2, near=-1e6)
    compare(sector, 3 * dense + np.eye(len(dense)), 2, op=3 * H + 1)
    for unit in 1e-25, 1e25:
        [sector] = qb.sectors(unit * (H + 1e3), charges=[5])
        compare(sector, unit * (dense + 1e3 * np.eye(len(dense))), 2)


def every_copy():
    # With no label of the shift, each energy at k and -k stands twice or more.
    H = ring(EXCHANGE, 11)
    [sector] = qb.sectors(
        [H, qb.local_sum([2] * 11, Z, [0, 1], weights=[1, 2])], charges=[5]
    )
    compare(sector, H.full(), 7, op=H)
    compare(sector, H.full(), 6, op=H, near=np.linalg.eigvalsh(H.full())[900] + 1e-3)
    pairs = [(j, k) for j in range(11) for k in range(j)]
    spin = qb.local_sum([2] * 11, EXCHANGE, pairs)
    compare(sector, spin.full(), 9, op=spin)


def many_copies_and_no_diagonal():
    field = qb.local_sum([2] * 11, Z, range(11), weights=np.cos(np.arange(11) ** 2))
    hopping = ring((X & X) + (Y & Y), 11)
    [sector] = qb.sectors(hopping + field, charges=[5])
    for op in hopping, ring(Z & Z, 11), 0 * hopping:
        for keywords in {}, {"near": 0.0}, {"near": 0.5}, {"near": -1.2}:
            values = sector.eigenenergies(eigvals=4, op=op, comm=COMM, **keywords)
            every, near = (
                np.linalg.eigvalsh(sector.block(op).full()),
                keywords.get("near", -99),
            )
            assert_close(
                np.sort(abs(values - near)), np.sort(abs(every - near))[:4], 1e-10
            )
    runs, honest = [], distributed._Search.more
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            distributed._Search, "more", lambda *x: runs.append(1) or honest(*x)
        )
        # -1 and 3 each stand a hundred times or more.
        sector.eigenenergies(eigvals=3, op=ring(Z & Z, 11), near=1.0, comm=COMM)
    assert len(runs) < 8


def complex_sectors():
    bond = qutip.Qobj(conserving([3, 3], 1, modulus=2), [[3, 3]] * 2)
    for H, labels in (
        (ring(bond, 7), {"parities": [1]}),
        (ring(EXCHANGE + (X & Z) + (Z & X) + (Z & qutip.qeye(2)), 11), {}),
    ):
        [sector], [twin] = (qb.sectors(H, momentum=2, **labels) for _ in range(2))
        if not IS_COMPLEX:
            with pytest.raises(
                ValueError, match=r"PETSc was built for float64.*complex"
            ):
                sector.eigenenergies(eigvals=1, comm=COMM)
            continue
        values, kets = twin.eigenstates(eigvals=2, full=False, comm=COMM)
        assert_close(sector.block() * kets[1], values[1] * kets[1], 1e-8)
        compare(sector, H.full(), 3)


def each_rank_builds_only_its_own_rows():
    [sector], built = (
        qb.sectors(ring(EXCHANGE, 18), momentum=0, mirror=1, charges=[8]),
        [],
    )
    with pytest.MonkeyPatch.context() as patch:
        honest = blocks.some_rows
        patch.setattr(blocks, "block", None)
        patch.setattr(blocks, "some_rows", lambda *x: built.append(x[2]) or honest(*x))
        found = sector.eigenenergies(eigvals=2, comm=PETSc.COMM_WORLD)
    assert_close(found, sector.eigenenergies(eigvals=2), 1e-10)
    [part] = built
    assert abs(part.stop - part.start - sector.dimension / COMM.size) < 1


def small_sectors_and_one_rank():
    H = ring(EXCHANGE, 8)
    for sector in qb.sectors(H, momentum=0)[:4]:
        assert_close(sector.eigenenergies(comm=COMM), sector.eigenenergies())
    H, dense = disordered([2] * 10, COMM.rank, "real")
    found = qb.sectors(H, charges=[5])[0].eigenenergies(eigvals=1, comm=MPI.COMM_SELF)
    assert np.abs(np.linalg.eigvalsh(dense) - found).min() < 1e-10


def errors_reach_every_rank():
    [own] = qb.sectors(disordered([2] * 10, COMM.rank, "real")[0], charges=[5])
    with pytest.raises(ValueError, match="different sectors, operators"):
        own.eigenenergies(eigvals=1, comm=COMM)
    [sector] = qb.sectors(ring(EXCHANGE, 20), momentum=0, mirror=1, charges=[9])
    with pytest.raises(ValueError, match="Lower eigvals"):
        sector.eigenenergies(comm=COMM)
    qb.settings.memory_limit = 1000 if COMM.rank else None
    with pytest.raises((MemoryError, RuntimeError), match="memory_limit"):
        sector.eigenenergies(eigvals=1, comm=COMM)
    qb.settings.memory_limit = None
    [lossy] = qb.sectors(disordered([2] * 8, 0, "general")[0], charges=[4])
    with pytest.raises(ValueError, match="Hermitian"):
        lossy.eigenenergies(eigvals=1, comm=COMM)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(distributed, "_TOLERANCE", 1e-3)
        with pytest.raises(RuntimeError, match="is off by"):
            sector.eigenenergies(eigvals=1, comm=COMM)


if __name__ == "__main__":
    globals()[sys.argv[1]]()
    if COMM.rank == 0:
        print(sys.argv[1], "on", COMM.size)
