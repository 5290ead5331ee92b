"""Seeded inputs and comparisons that the tests share."""

import contextlib
import os
import shutil
import subprocess
import sys
import sysconfig
import tracemalloc
from pathlib import Path

import numpy as np
import oracle
import pytest
import qutip
import scipy.integrate
import scipy.optimize
import scipy.stats

import qutip_braid as qb
from qutip_braid._engine.base import routes


def thorough(*values):
    """Return one more case of a test, for CI but not for the default run."""
    return pytest.param(*values, marks=pytest.mark.thorough)


ROOT = Path(__file__).parent.parent
BOUNDARIES = ["periodic", "open"]
# (N, length): rings of 1, 2 and 3 for odd and even N, and a few longer ones.
SIZES = [(N, r) for N in range(2, 8) for r in (1, 2, 3) if N**r <= 125]
SIZES += [(2, 4), (2, 6), (2, 7), (3, 4)]
SIZES += [thorough(6, 3), thorough(7, 3), thorough(4, 4)]


def normal(seed, *shape):
    generator = np.random.default_rng(seed)
    return generator.normal(size=shape) + 1j * generator.normal(size=shape)


def complex_model(N, seed=0):
    """No symmetry at all, and for odd N a middle parameter that is not 0."""
    return qb.BraidModel(N, *normal(seed, 2, (N + 1) // 2, (N + 1) // 2) / 2)


def real_model(N, seed=0):
    return qb.BraidModel(N, *normal(seed, 2, (N + 1) // 2, (N + 1) // 2).real)


def random_ket(sizes, seed=0):
    vector = normal(seed, int(np.prod(sizes)), 1)
    return qutip.Qobj(vector / np.linalg.norm(vector), dims=[sizes, [1] * len(sizes)])


def random_operator(sizes, seed=0):
    return qutip.Qobj(normal(seed, *[int(np.prod(sizes))] * 2), dims=[sizes, sizes])


def random_density(sizes, seed=0):
    factor = random_operator(sizes, seed)
    return factor * factor.dag() / (factor * factor.dag()).tr()


def random_unitary(sizes, seed=0):
    matrix = scipy.stats.unitary_group.rvs(int(np.prod(sizes)), random_state=seed)
    return qutip.Qobj(matrix, dims=[sizes, sizes])


def ring(op, length, **weights):
    span = len(op.dims[0])
    places = [[(k + j) % length for j in range(span)] for k in range(length)]
    return qb.local_sum([op.dims[0][0]] * length, op, places, **weights)


def frame_field(N, seed=0):
    """A Hermitian operator of one site that is diagonal in the frame."""
    W = oracle.frame(N)
    return qutip.Qobj(W * normal(seed, N).real @ W.T)


def disorder(N, length, boundary, kind):
    """Weights and fields: single values, cells of two if they fit, or full lists."""
    count = {"value": 1, "cell": 2 - length % 2, "list": length}[kind]
    bonds = count - (kind == "list" and boundary == "open")
    fields = [frame_field(N, k) for k in range(count)]
    return normal(9, bonds).real.tolist(), fields


def reduced(rho, sites):
    """The state of some sites, with its factors in their order."""
    state = rho.ptrace(sorted(sites))
    return state.permute([sorted(sites).index(k) for k in sites])


def assert_close(actual, expected, tolerance=1e-12):
    """Compare to `tolerance`, relative to the largest expected entry or 1."""
    actual, expected = (
        x.full() if isinstance(x, qutip.Qobj) else np.asarray(x)
        for x in (actual, expected)
    )
    assert expected.ndim == 0 or actual.shape == expected.shape
    scale = max(1, np.abs(expected).max(initial=0))
    np.testing.assert_allclose(actual, expected, 0, tolerance * scale, equal_nan=False)


def assert_same_set(actual, expected, tolerance=1e-10):
    """Compare multisets of complex numbers."""
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert actual.shape == expected.shape
    _, match = scipy.optimize.linear_sum_assignment(np.abs(actual[:, None] - expected))
    assert_close(actual, expected[match], tolerance)


def integrated(matrix_at, start, end):
    """Return the propagator, from SciPy."""
    size = len(matrix_at(0))
    solution = scipy.integrate.solve_ivp(
        lambda t, y: (-1j * matrix_at(t) @ y.reshape(size, size)).ravel(),
        (start, end),
        np.eye(size, dtype=complex).ravel(),
        "DOP853",
        rtol=1e-12,
        atol=1e-13,
    )
    return solution.y[:, -1].reshape(size, size)


def peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def run(*command, cwd=None, **variables):
    """Run a command to a successful end, and return it."""
    done = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        env={**os.environ, "MPLBACKEND": "Agg", **variables},
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def run_python(code, cwd=None, **variables):
    return run(sys.executable, "-c", code, cwd=cwd, **variables)


def on_ranks(count, *arguments):
    """Return what Python prints under MPICH, on this machine's loopback alone."""
    mpiexec = shutil.which("mpiexec", path=sysconfig.get_path("scripts"))
    assert mpiexec, "pip install mpi4py mpich"
    launch = mpiexec, "-launcher", "fork", "-iface", "lo", "-hosts", "127.0.0.1"
    variables = {"UCX_TLS": "self,sm", "FI_PROVIDER": "shm", "OMP_NUM_THREADS": "1"}
    return run(*launch, "-n", count, sys.executable, *arguments, **variables).stdout


@contextlib.contextmanager
def by_route(*names):
    """Force some routes, and check that each of them ran."""
    with routes.forced(*names) as taken:
        yield
    assert taken >= set(names)
