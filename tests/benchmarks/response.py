"""Temperature and response. QuSpin is given its sectors by hand, and we find them."""

import warnings

import numpy as np
import qutip
import scipy.sparse.linalg
from harness import Peer, Row, check, race, speed
from sectors import block, xxz
from threadpoolctl import threadpool_limits

import qutip_braid as qb

spin_basis_general = Peer("quspin.basis", "spin_basis_general")
lanczos_iter = Peer("quspin.tools.lanczos", "lanczos_iter")

OMEGAS, WIDTH = np.linspace(0, 4, 401), 0.1
BETAS = 1 / np.geomspace(0.1, 5, 50)
SAMPLES = 8
# About as many steps as our own runs take to converge.
SPECTRUM_STEPS, THERMAL_STEPS = 150, 30
# The phases at k = π are real up to rounding.
warnings.filterwarnings("ignore", "attempting to use real type")
# QuSpin's Lanczos calls NumPy's BLAS and SciPy's by turns, whose threads would compete.
one_blas_thread = threadpool_limits.wrap(limits=1, user_api="blas")


def basis_of(length, up, k, flip=None):
    sites = np.arange(length)
    maps = {"kblock": ((sites + 1) % length, k)}
    maps |= {} if flip is None else {"zblock": (-sites - 1, flip)}
    return spin_basis_general(length, Nup=up, pauli=0, **maps)


def matrix_in(static, basis, is_real):
    return block(static, basis, np.float64 if is_real else np.complex128).tocsr()


@one_blas_thread
def quspin_structure_factor(static, length):
    """Return S(q, ω) of a ring of 4n sites, solving only q up to π."""
    half, rows = length // 2, []
    source = basis_of(length, half, 0, 0)
    [ground], psi = scipy.sparse.linalg.eigsh(
        matrix_in(static, source, True), 1, which="SA", tol=1e-10
    )
    for k in range(half + 1):
        target = basis_of(length, half, k, 1)
        phases = np.exp(-2j * np.pi * k * np.arange(length) / length) / length**0.5
        wave = [["z", [site], phase] for site, phase in enumerate(phases)]
        start = target.Op_shift_sector(source, wave, psi[:, 0] + 0j)
        if (norm := np.linalg.norm(start)) < 1e-10:
            rows.append(0 * OMEGAS)
            continue
        is_real = 2 * k % length == 0
        start = (start.real if is_real else start) / norm
        H = matrix_in(static, target, is_real)
        E, V = lanczos_iter(H, start, SPECTRUM_STEPS, return_vec_iter=False)
        shapes = WIDTH / np.pi / ((OMEGAS[:, None] - E + ground) ** 2 + WIDTH**2)
        rows.append(shapes @ (norm * V[0]) ** 2)
    return np.array(rows + rows[-2:0:-1])


def our_structure_factor(H, length):
    sites, Sz = np.arange(length), qutip.sigmaz() / 2
    waves = [
        qb.local_sum(
            [2] * length, Sz, sites, weights=np.exp(1j * q * sites) / length**0.5
        )
        for q in 2 * np.pi * sites / length
    ]
    quiet = {"progress_bar": False}
    return qb.spectral_function(H, OMEGAS, waves, width=WIDTH, options=quiet)


def structure_factor(length=24):
    H, static = xxz(length, 1)
    times, (a, b) = race(
        lambda: our_structure_factor(H, length),
        lambda: quspin_structure_factor(static, length),
        rounds=2,
        budget=10,
    )
    check(a, b, 1e-6)
    task = f"S(q, ω) of the Heisenberg ring, r = {length}, all q, width 0.1"
    yield speed(task, times[0], "QuSpin, for q up to π", times[1], 6)


@one_blas_thread
def quspin_heat_capacity(static, length):
    """Return it and its error, from one of each pair of sectors with one spectrum."""
    generator, sums = np.random.default_rng(0), []
    for up in range(length // 2 + 1):
        for k in range(length // 2 + 1):
            basis, is_real = basis_of(length, up, k), 2 * k % length == 0
            if not basis.Ns:
                continue
            H, runs = matrix_in(static, basis, is_real), []
            if basis.Ns < 600:
                runs = [(np.linalg.eigvalsh(H.toarray()), 1)] * SAMPLES
            while len(runs) < SAMPLES:
                start = np.exp(2j * np.pi * generator.random(basis.Ns))
                start = np.sign(start.real) if is_real else start
                start /= np.linalg.norm(start)
                E, V = lanczos_iter(H, start, THERMAL_STEPS, return_vec_iter=False)
                runs.append((E, basis.Ns * V[0] ** 2))
            copies = (1 if is_real else 2) * (1 if 2 * up == length else 2)
            factors = ((E, copies * w * np.exp(-np.outer(BETAS, E))) for E, w in runs)
            sums.append([[p @ E**n for n in range(3)] for E, p in factors])

    def capacity(Z, first, second):
        return BETAS**2 * (second / Z - (first / Z) ** 2)

    # The jackknife leaves out one sample of one sector at a time.
    sums = np.moveaxis(sums, 2, 0)
    means = sums.mean(axis=2, keepdims=True)
    total = means.sum(axis=1, keepdims=True)
    left_out = capacity(*(total - (sums - means) / (SAMPLES - 1)))
    error = np.sqrt((SAMPLES - 1) * left_out.var(axis=1).sum(axis=0))
    return capacity(*total).ravel(), error


def our_heat_capacity(H):
    quiet = {"progress_bar": False}
    result = qb.thermodynamics(H, BETAS, samples=SAMPLES, seed=0, options=quiet)
    return result.heat_capacity, result.errors.heat_capacity


def heat_capacity(length=24):
    H, static = xxz(length, 1)
    times, ((a, ours), (b, theirs)) = race(
        lambda: our_heat_capacity(H),
        lambda: quspin_heat_capacity(static, length),
        rounds=2,
        budget=8,
    )
    assert (np.abs(a - b) < 4 * np.hypot(ours, theirs)).all()
    # The time for a given error goes as the square of the error for so many samples.
    assert np.mean(np.log(ours / theirs)) < 0.1
    task = f"its heat capacity at 50 temperatures from 0.1 to 5, {SAMPLES} samples"
    yield speed(task, times[0], "QuSpin's Lanczos", times[1], 5)
    ratio = np.exp(np.mean(np.log(ours / theirs)))
    largest = f"at most {ours.max():.2g}", f"at most {theirs.max():.2g}"
    yield Row("its standard error", *largest, f"{ratio:.2f}× in the geometric mean")


CASES = [structure_factor, heat_capacity]
