import matplotlib
import matplotlib.pyplot as plt
import pytest

import qutip_braid as qb
from qutip_braid._backend.forms import base as forms
from qutip_braid._kernels.frame import basis as frame
from qutip_braid._kernels.frame import sparse as frame_sparse
from qutip_braid._kernels.frame import spectrum as frame_spectrum
from qutip_braid._kernels.sweeps import kronecker
from qutip_braid._kernels.terms import sparse as local_sum

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _clean_up():
    yield
    qb.settings.memory_limit = None
    plt.close("all")


@pytest.fixture(params=["whole", "blocked"])
def blocking(request, monkeypatch):
    """Also shrink every block, so that small chains take the large chains' paths."""
    if request.param == "blocked":
        monkeypatch.setattr(kronecker, "RUN", 9)
        monkeypatch.setattr(kronecker, "_TILE_ROWS", 16)
        monkeypatch.setattr(forms, "_SMALL", 0)
        monkeypatch.setattr(local_sum, "_PIECE", 64)
        monkeypatch.setattr(frame_sparse, "_ENTRIES_PER_PIECE", 512)
        monkeypatch.setattr(frame_spectrum, "_MULTIPLETS_PER_PIECE", 5)
    for cached in frame.transform, frame.run_sites:
        cached.cache_clear()
    yield
    for cached in frame.transform, frame.run_sites:
        cached.cache_clear()
