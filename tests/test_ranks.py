"""One sector over MPI ranks. Those that need SLEPc run where it is installed."""

import importlib.util
import sys

import pytest
from helpers import ROOT, on_ranks, ring
from lindblad_cases import X, Y, Z

import qutip_braid as qb

CHECKS = [
    "real_sectors",
    "every_copy",
    "many_copies_and_no_diagonal",
    "complex_sectors",
    "each_rank_builds_only_its_own_rows",
    "small_sectors_and_one_rank",
    "errors_reach_every_rank",
]


@pytest.mark.slow
@pytest.mark.skipif(not importlib.util.find_spec("slepc4py"), reason="needs SLEPc")
@pytest.mark.parametrize("name", CHECKS)
def test_on_two_ranks(name):
    script = ROOT / "tests" / "on_ranks.py"
    assert on_ranks(2, "-m", "mpi4py", script, name).strip() == f"{name} on 2"


class OneRank:
    """As much of a communicator as the checks of the arguments use."""

    rank, size, Allgatherv = 0, 1, None

    def allgather(self, value):
        return [value]


@pytest.fixture
def sector():
    return qb.sectors(ring((X & X) + (Y & Y) + (Z & Z), 6), charges=[2])[0]


def test_a_missing_slepc_says_what_to_install(sector, monkeypatch):
    monkeypatch.setitem(sys.modules, "slepc4py", None)
    monkeypatch.setitem(sys.modules, "slepc4py.SLEPc", None)
    with pytest.raises(ImportError, match="conda-forge slepc4py"):
        sector.eigenenergies(eigvals=1, comm=OneRank())


def test_bad_arguments(sector):
    with pytest.raises(TypeError, match="comm must be a communicator"):
        sector.eigenstates(eigvals=1, comm=2)
    with pytest.raises(ValueError, match="comm does not take spin"):
        sector.eigenenergies(eigvals=1, spin=1, comm=OneRank())
