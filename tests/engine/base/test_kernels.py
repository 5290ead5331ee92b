"""When Numba is loaded, and where its kernels must work."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import assert_close, random_ket, random_unitary, real_model, run_python

import qutip_braid as qb

pytest.importorskip("numba")

JOB = """
import sys, qutip, qutip_braid as qb
def job(length):
    chain = qb.Chain(qb.BraidModel(2, 1.0, -1.0), length)
    H = qb.hamiltonian(chain) + qb.site_sum(chain, qutip.sigmaz(), dtype="braid")
    up = qutip.basis([2] * length, [0] * length)
    quiet = {"progress_bar": False}  # compiling can take long enough to show one
    psi = qb.evolve(H, up, [0, 0.1], options=quiet).states[1]
    qb.brickwork(chain, qb.braid_gate(chain.model, 0.3), psi, 1, options=quiet)
    return (H * (H * up)).overlap(up).real == length**2 + length
"""
COMPILING = "qutip_braid is compiling its kernels.\n"
REPORT = "print(job(16), 'qutip_braid._engine.numerics.sweeps.compiled' in sys.modules)"


def test_small_jobs_never_import_numba():
    assert (
        run_python(JOB + "print(job(14), 'numba' in sys.modules)").stdout
        == "True False\n"
    )


@pytest.mark.parametrize(
    "start",
    [
        "import sys; sys.modules['numba'] = None",
        "import os; os.environ['NUMBA_DISABLE_JIT'] = '1'",
    ],
)
def test_large_jobs_run_without_numba(start):
    done = run_python(start + JOB + REPORT)
    assert (done.stdout, done.stderr) == ("True False\n", "")


ON_IMPORT = """
import multiprocessing, os, signal, sys, threading, time
from qutip_braid._engine.base import kernels
class Finder:
    def find_spec(self, name, *_):
        if name == "numba.core.decorators":
            sys.meta_path.remove(self)
            midway()
sys.meta_path.insert(0, Finder())
def load():
    print(kernels.compiled(2**30) is not None, flush=True)
"""


@pytest.mark.parametrize(
    "error", ["OSError", pytest.param("ImportError", marks=pytest.mark.thorough)]
)
def test_a_broken_numba_gives_one_warning_and_the_right_answer(error):
    midway = f"def midway(): raise {error}('no library')"
    done = run_python(ON_IMPORT + midway + JOB + REPORT)
    assert done.stdout == "True False\n"
    assert done.stderr.count(f"NumPy ones are used. {error}: no library") == 1


@pytest.mark.skipif(os.name != "posix", reason="needs signals and fork")
def test_numba_survives_ctrl_c_and_a_fork_while_it_loads():
    code = """
# A background job starts with this signal ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)
interrupted = threading.Event()
def midway():
    while not interrupted.is_set():
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        interrupted.wait(5)
try:
    load()
except KeyboardInterrupt:
    interrupted.set()
child = multiprocessing.get_context("fork").Process(target=load)
child.start()
child.join(100)
child.kill()
load()
"""
    done = run_python(ON_IMPORT + code, PYTHONWARNINGS="ignore::DeprecationWarning")
    assert (done.stdout, done.stderr.replace(COMPILING, "")) == ("True\nTrue\n", "")


@pytest.mark.slow
def test_the_cache_follows_a_file_that_a_loop_imports(tmp_path):
    package, ignore = tmp_path / "qutip_braid", shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(qb.__file__).parent, package, ignore=ignore)
    code = """
import numpy as np
from qutip_braid._engine.numerics.sweeps.compiled import add_two
total, x = np.zeros(16, complex), np.ones(16, complex)
add_two(total, 1j, x, 0, x)
print(total[0].imag, len(add_two.stats.cache_hits))
"""
    first, second = (run_python(code, cwd=tmp_path) for _ in range(2))
    assert (first.stdout, first.stderr) == ("1.0 0\n", COMPILING)
    assert (second.stdout, second.stderr) == ("1.0 1\n", "")
    simd = package / "_engine" / "numerics" / "sweeps" / "simd.py"
    simd.write_bytes(simd.read_bytes().replace(b"[-1.0, 1.0]", b"[1.0, -1.00]"))
    assert run_python(code, cwd=tmp_path).stdout == "-1.0 0\n"


@pytest.mark.slow
def test_an_install_with_nowhere_to_keep_a_cache():
    # Permissions do not stop root, so take away every place that Numba would try.
    start = """
from numba.core import caching
def refuse(self):
    raise PermissionError
caching._CacheLocator.ensure_cache_path = refuse
"""
    done = run_python(start + JOB + REPORT)
    assert (done.stdout, done.stderr) == ("True True\n", COMPILING)


@pytest.mark.slow
def test_several_processes_fill_one_cache_at_once_and_a_damaged_one_is_no_harm(
    tmp_path,
):
    variables = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", JOB + REPORT]
    ranks = [
        subprocess.Popen(command, env=variables, stdout=subprocess.PIPE)
        for _ in range(3)
    ]
    assert [rank.communicate()[0].split() for rank in ranks] == [[b"True"] * 2] * 3
    files = list(tmp_path.rglob("*.nbc"))
    assert files
    for file in files:
        file.write_bytes(b"damaged")
    assert (
        run_python(JOB + REPORT, NUMBA_CACHE_DIR=str(tmp_path)).stdout == "True True\n"
    )


@pytest.mark.parametrize(("N", "length"), [(2, 20), (3, 12), (5, 9), (9, 6)])
def test_both_sets_of_kernels_agree_on_large_states(N, length, request):
    chain, psi = qb.Chain(real_model(N), length, "open"), random_ket([N] * length)
    psi.data.as_ndarray().setflags(write=False)
    H, gate = qb.hamiltonian(chain), random_unitary([N, N])

    def results():
        circuit = qb.brickwork(chain, gate, psi, 1, kick=random_unitary([N]))
        return H * psi, H**2 * psi, qb.propagator(chain, 0.7) * psi, circuit.states[1]

    compiled = results()
    request.getfixturevalue("without_numba")
    for found, expected in zip(compiled, results(), strict=True):
        assert_close(found, expected, 1e-13)
