import contextlib
import os

import matplotlib
import matplotlib.pyplot as plt
import pytest

import qutip_braid as qb
from qutip_braid._engine.base import kernels as engine
from qutip_braid._engine.base import routes, threads
from qutip_braid._engine.numerics.linear_maps import row_blocks
from qutip_braid._engine.numerics.sweeps import circuit, kronecker, sums, tiles
from qutip_braid._engine.operators import system
from qutip_braid._engine.operators.forms import base as forms
from qutip_braid._engine.operators.terms import sparse, transfer_series, windows
from qutip_braid._engine.sectors.bases import orbits, rows, stabiliser
from qutip_braid._paper.frame import basis as frame
from qutip_braid._paper.frame import sparse as frame_sparse
from qutip_braid._paper.frame import spectrum as frame_spectrum

matplotlib.use("Agg")


def pytest_xdist_setupnodes():
    """Give each worker one core: threads of BLAS that share one slow it many times."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def _clean_up():
    yield
    qb.settings.memory_limit = None
    plt.close("all")


@pytest.fixture
def force():
    """Force some routes until the test ends. It gives the set of those that run."""
    with contextlib.ExitStack() as stack:
        yield lambda *names: stack.enter_context(routes.forced(*names))


@pytest.fixture
def spoil(monkeypatch):
    """Pass what a function of a module or a class returns through `change`.

    It gives a list that grows with each such call.
    """

    def patch(owner, name, change):
        honest, calls = getattr(owner, name), []

        def spoilt(*args, **kwargs):
            calls.append(name)
            return change(honest(*args, **kwargs))

        monkeypatch.setattr(owner, name, spoilt)
        return calls

    return patch


@pytest.fixture
def watch(monkeypatch):
    """Give a list of the arguments of each call to a function of a module or class."""

    def patch(owner, name):
        honest, calls = getattr(owner, name), []

        def watched(*args, **kwargs):
            calls.append(args)
            return honest(*args, **kwargs)

        monkeypatch.setattr(owner, name, watched)
        return calls

    return patch


@pytest.fixture
def two_threads(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)


@pytest.fixture
def without_numba(monkeypatch):
    monkeypatch.setattr(engine, "_loaded", lambda _: None)


@pytest.fixture(params=["whole", "blocked", "compiled"])
def blocking(request, monkeypatch, force):
    """Also shrink every block, so that small chains take the large chains' paths.

    "blocked" runs those on NumPy's kernels, and "compiled" on Numba's.
    """
    if request.param != "whole":
        monkeypatch.setattr(kronecker, "RUN", 9)
        monkeypatch.setattr(kronecker, "_TILE_ROWS", 16)
        in_place = request.param == "compiled"
        monkeypatch.setattr(kronecker, "_tiny_products_are_cheap", lambda: in_place)
        monkeypatch.setattr(forms, "_SMALL", 0)
        monkeypatch.setattr(forms, "MODEST", 0)
        monkeypatch.setattr(sparse, "_PIECE", 64)
        monkeypatch.setattr(frame_sparse, "_ENTRIES_PER_PIECE", 512)
        monkeypatch.setattr(frame_spectrum, "_MULTIPLETS_PER_PIECE", 5)
        monkeypatch.setattr(transfer_series, "_LARGEST_DENSE", 4)
        monkeypatch.setattr(tiles, "PIECE", 64)
        monkeypatch.setattr(orbits, "PIECE", 40)
        monkeypatch.setattr(stabiliser, "PIECE", 16)
        monkeypatch.setattr(row_blocks, "_ENTRIES_PER_PIECE", 200)
        monkeypatch.setattr(rows, "PIECE", 200)
        monkeypatch.setattr(sums, "_PIECE", 40)
        monkeypatch.setattr(windows, "ROWS", 9)
        monkeypatch.setattr(windows, "_SHORT", 20 * in_place)
        monkeypatch.setattr(circuit, "ROWS", 16)
        monkeypatch.setattr(system, "_WORTH_RECOGNISING", 0)
        force("series", "taylor")
    if request.param == "compiled":
        pytest.importorskip("numba")
        monkeypatch.setattr(engine, "LARGE", 0)
        monkeypatch.setattr(tiles, "_FEWEST_LANES", 1)
        request.getfixturevalue("two_threads")
    for cached in frame.transform, frame.run_sites:
        cached.cache_clear()
    yield
    for cached in frame.transform, frame.run_sites:
        cached.cache_clear()


@pytest.fixture(params=["numpy", "numba"])
def kernels(request, two_threads):
    """Run a large job on each set of kernels."""
    if request.param == "numba":
        pytest.importorskip("numba")
    else:
        request.getfixturevalue("without_numba")


@pytest.fixture
def iterative(force):
    """Send small problems to the iterative solvers."""
    return force("iterative", "recursion", "series", "samples")


@pytest.fixture
def by_sectors(force):
    """Make small chains use their sectors."""
    return force("sectors")
