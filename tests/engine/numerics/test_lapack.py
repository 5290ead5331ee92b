"""The eigenvalue routine that lets other threads run."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg.cython_lapack

from qutip_braid._engine.numerics.linear_algebra import dense, lapack


def with_levels(levels, is_complex):
    rng = np.random.default_rng(len(levels))
    real, imaginary = rng.normal(size=(2, len(levels), len(levels)))
    U = np.linalg.qr(real + 1j * imaginary if is_complex else real)[0]
    return (U * levels) @ U.conj().T


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("rows", [1, 2, 3, 131])
@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
@pytest.mark.parametrize("order", "CF")
def test_levels_come_from_the_lower_triangle(is_complex, rows, scale, order):
    levels = np.arange(rows) // 2 - 0.3
    matrix = np.array(np.tril(scale * with_levels(levels, is_complex)), order=order)
    before = matrix.copy()
    found = lapack.unlocked_eigvalsh(matrix)
    np.testing.assert_allclose(found / scale, levels, atol=1e-11)
    np.testing.assert_array_equal(matrix, before)


def test_workers_solve_side_by_side():
    spectra = [np.linspace(-1, 2, rows) for rows in range(98, 106)]
    matrices = [with_levels(levels, len(levels) % 2) for levels in spectra]
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(dense.eigvalsh, matrices))
    np.testing.assert_allclose(np.hstack(found), np.hstack(spectra), atol=1e-12)


def test_numpy_serves_where_scipy_publishes_no_routine(monkeypatch):
    monkeypatch.setattr(scipy.linalg.cython_lapack, "__pyx_capi__", {})
    monkeypatch.setattr(lapack, "_routine", lapack._routine.__wrapped__)
    assert lapack._routine("zheev") is None
    found = lapack.unlocked_eigvalsh(with_levels([-1, 0.5, 3], True))
    np.testing.assert_allclose(found, [-1, 0.5, 3])


def test_a_routine_of_another_signature_is_not_called():
    assert lapack._routine("dsterf") is None


@pytest.mark.parametrize("kind", ["real", "complex", "stack"])
def test_another_method_takes_over_where_numpy_fails(kind, monkeypatch):
    def fail(matrix):
        raise np.linalg.LinAlgError("Eigenvalues did not converge")

    levels = np.arange(30) // 2 + 1e-10 * np.arange(30)
    matrix = with_levels(levels, kind == "complex")
    matrix = np.array([matrix, matrix[::-1, ::-1]]) if kind == "stack" else matrix
    monkeypatch.setattr(np.linalg, "eigh", fail)
    values, vectors = dense.eigh(matrix)
    rebuilt = vectors * values[..., None, :] @ vectors.conj().swapaxes(-1, -2)
    np.testing.assert_allclose(values - levels, 0, atol=1e-12)
    np.testing.assert_allclose(rebuilt, matrix, atol=1e-11)
    with pytest.raises(np.linalg.LinAlgError):
        dense.eigh(matrix * np.nan)
