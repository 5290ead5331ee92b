"""Evolution off the exact point."""

import contextlib
import os
import subprocess
import sys
import tempfile

import numpy as np
import qutip
import scipy.sparse
from harness import (
    FINAL,
    Peer,
    Row,
    check,
    peak_bytes,
    race,
    random_ket,
    seconds,
    speed,
    without_numba,
)

import qutip_braid as qb

expm_multiply_parallel = Peer("quspin.tools.evolution", "expm_multiply_parallel")

X, Z = qutip.sigmax(), qutip.sigmaz()
ISING = qb.BraidModel(2, 1.0, -1.0)


def mixed_field(length):
    chain = qb.Chain(ISING, length)
    return qb.hamiltonian(chain) + qb.site_sum(chain, 0.9 * Z + 0.8 * X, dtype="braid")


def spin_one(length):
    chain = qb.Chain(qb.BraidModel.random(3, seed=1), length)
    field = qutip.jmat(1, "z") + 0.6 * qutip.jmat(1, "x")
    return qb.hamiltonian(chain) + qb.site_sum(chain, field, dtype="braid")


def disordered(length):
    chain = qb.Chain(qb.SixVertexModel(0.5), length)
    weights = np.random.default_rng(0).uniform(-1, 1, length)
    field = qb.site_sum(chain, Z, weights=weights, dtype="braid")
    return qb.hamiltonian(chain, dtype="braid") + field


def evolved(H, psi, t):
    return qb.evolve(H, psi, [0, t], options=FINAL).final_state.data.as_ndarray()


def solved(H, psi, t, **options):
    return qutip.sesolve(H, psi, [0, t], options=FINAL | options).final_state.full()


def quspin_step(H, psi, t):
    """Return QuSpin's step on a finished real CSR, with its set-up already done."""
    matrix = scipy.sparse.csr_matrix(H.to("csr").data.as_scipy().real.copy())
    matrix.sort_indices()
    step = expm_multiply_parallel(matrix, a=-1j * t, dtype=complex)
    vector, work = psi.full().ravel(), np.empty(2 * psi.shape[0], dtype=complex)
    return lambda: step.dot(vector, work_array=work)


def quench_to(t):
    psi, explicit = random_ket(2, 20), mixed_field(20).to("csr")

    def ours():
        return evolved(mixed_field(20), psi, t)

    sides = [
        ("", ours, 6),
        (", no Numba", without_numba(ours), 3),
        (", from CSR", lambda: evolved(explicit, psi, t), 4),
        (
            ', CSR in `sesolve`, method "braid"',
            lambda: solved(explicit, psi, t, method="braid"),
            4,
        ),
    ]
    (theirs, *times), (expected, *results) = race(
        quspin_step(explicit, psi, t),
        *(side for _, side, _ in sides),
        rounds=3,
        budget=5,
        touch=2,
    )
    task = f"mixed-field quench, r = 20, t = {t}"
    for (name, _, target), time, found in zip(sides, times, results, strict=True):
        check(found, expected)
        yield speed(task + name, time, "QuSpin", theirs, target)


def quench():
    return quench_to(1)


def long_quench():
    return quench_to(5)


def against_sesolve(t):
    psi, explicit = random_ket(2, 20), mixed_field(20).to("csr")
    (ours, theirs), (a, b) = race(
        lambda: evolved(mixed_field(20), psi, t),
        lambda: solved(explicit, psi, t, nsteps=10**6),
        rounds=3,
        budget=3,
        touch=2,
    )
    # At its default tolerances, sesolve is off by about 1% of an amplitude at t = 5.
    assert abs(np.vdot(a, b)) > 1 - 1e-3
    task = f"mixed-field quench, r = 20, t = {t}"
    yield speed(task, ours, "default `sesolve`", theirs, 15)


def default_solver():
    return against_sesolve(1)


def long_default_solver():
    return against_sesolve(5)


def other_quenches():
    for task, build, N, length, target in (
        ("N = 3 in a field", spin_one, 3, 12, None),
        ("disordered XXZ", disordered, 2, 20, None),
        ("mixed-field quench", mixed_field, 2, 12, 1),
    ):
        psi = random_ket(N, length)
        (ours, theirs), (a, b) = race(
            lambda build=build, r=length, psi=psi: evolved(build(r), psi, 1),
            quspin_step(build(length), psi, 1),
            rounds=3,
            budget=3,
        )
        check(a, b)
        yield speed(f"{task}, r = {length}, t = 1", ours, "QuSpin", theirs, target)


def large_quenches():
    H, psi = mixed_field(24), random_ket(2, 24)
    [time], [final] = race(lambda: evolved(H, psi, 1), rounds=1, touch=2)
    check(qutip.expect(H, qutip.Qobj(final, dims=psi.dims)), qutip.expect(H, psi), 1e-8)
    yield Row("mixed-field quench, r = 24, t = 1", seconds(time))
    H, psi, times = mixed_field(26), random_ket(2, 26), np.arange(7) * 1e-6
    peak = peak_bytes(lambda: qb.evolve(H, psi, times, e_ops=H, options=FINAL))
    vectors = 1 + peak / (16 * 2**26)
    result = f"{vectors:.2f} vectors, with the input"
    task = "mixed-field quench, r = 26, 7 times"
    yield Row(task, "", "", result, "≤ 6", vectors <= 6)


def drive():
    H, psi = mixed_field(18), random_ket(2, 18)
    V = qb.site_sum(qb.Chain(ISING, 18), X, dtype="braid")
    explicit, times = [H.to("csr"), [V.to("csr"), np.cos]], [0, 0.1]

    def ours(**options):
        result = qb.evolve([H, [V, np.cos]], psi, times, options=FINAL | options)
        return result.final_state

    def theirs(method, rtol):
        options = {"method": method, "rtol": rtol, "atol": rtol / 2**9, "nsteps": 10**6}
        return qutip.sesolve(explicit, psi, times, options=FINAL | options).final_state

    exact = ours(rtol=1e-14, atol=1e-16)
    (time, *others), results = race(
        ours,
        lambda: theirs("vern9", 1e-11),
        lambda: theirs("dop853", 3e-12),
        lambda: theirs("adams", 1e-13),
        rounds=2,
        budget=3,
    )
    error, *errors = ((result - exact).norm() for result in results)
    assert error < 1e-8
    # Its fastest method, of those that come within ten times our error.
    best = min(t for t, e in zip(others, errors, strict=True) if e < 10 * error)
    yield speed("driven field, r = 18", time, "`sesolve`, CSR", best, 2)


@contextlib.contextmanager
def one_thread():
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
    yield
    del os.environ["VECLIB_MAXIMUM_THREADS"]


def threads():
    chain, psi, small = qb.Chain(ISING, 22), random_ket(2, 22), random_ket(2, 20)
    gate = qutip.rand_unitary([2, 2], seed=1)

    def exact():
        return evolved(chain, psi, 1)

    def circuit():
        result = qb.brickwork(chain, gate, psi, 1, options=FINAL)
        return result.final_state.data.as_ndarray()

    for task, job, target in (
        ("mixed-field quench, r = 20", lambda: evolved(mixed_field(20), small, 1), 1.6),
        ("`evolve`, r = 22", exact, 1.6),
        ("`brickwork`, r = 22", circuit, 1.6),
        ("`evolve`, r = 22, no Numba", without_numba(exact), None),
    ):
        (two, one), (a, b) = race(job, one_thread()(job), rounds=9, budget=12)
        check(a, b)
        yield speed(f"two threads: {task}", two, "one", one, target)


FIRST_CALL = """
import time, qutip, qutip_braid as qb
V = qb.site_sum(qb.Chain(qb.YangModel(2), 16), qutip.sigmax(), dtype="braid")
psi = qutip.basis([2] * 16, [0] * 16)
start = time.perf_counter()
V * psi
print(time.perf_counter() - start)
"""


def first_call():
    with tempfile.TemporaryDirectory() as cache:
        for state in "cold", "warm":
            variables = {**os.environ, "NUMBA_CACHE_DIR": cache}
            time = subprocess.check_output(
                [sys.executable, "-c", FIRST_CALL], env=variables
            )
            yield Row(f"the first large call, {state} cache", seconds(float(time)))


CASES = [
    quench,
    long_quench,
    default_solver,
    long_default_solver,
    other_quenches,
    large_quenches,
    drive,
    threads,
    first_call,
]
