import cmath
import math
import pickle

import numpy as np
import oracle
import pytest
import qutip
import scipy.linalg
from helpers import assert_close, complex_model, real_model
from laws import COLOURED, LOPSIDED, PHASED, SO3, check_laws

import qutip_braid as qb

P = oracle.swap(2)


def normalised_yang(theta):
    return (np.eye(4) + theta * P) / (1 + theta)


def printed_yang(u):
    return np.eye(9) - oracle.swap(3) / u / 2


MODELS = [
    *(complex_model(N) for N in (2, 3, 4)),
    *(qb.YangModel(N) for N in (2, 3)),
    *(qb.SixVertexModel(delta) for delta in (-2.5, -1, -0.3, 0, 1, 1 + 1e-13, 1.7)),
    qb.CustomModel(2, normalised_yang),
    qb.CustomModel(3, complex_model(3).braid_matrix),
    real_model(3),
    *(
        qb.EightVertexModel(*j)
        for j in [(0.3, -1.1, 0.7), (1, 0, 0), (0.4, -0.4, 1), (0, 0, 0)]
    ),
    qb.PerkSchultzModel(0.7, [1, -1]),
    qb.PerkSchultzModel(
        0.6, [1, -1, 1], np.exp(1j * np.subtract.outer([0, 1, 3], [0, 1, 3]) ** 3)
    ),
    qb.PerkSchultzModel(
        0.3 + 0.8j, [-1, -1, 1], [[1, 2, 1], [0.5, 1, 1j], [1, -1j, 1]]
    ),
    qb.S03Model(),
    qb.CustomModel.from_r_matrix(3, printed_yang),
    *(PHASED, LOPSIDED, COLOURED, SO3),
]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_every_model_obeys_the_laws(model):
    for length in range(1, 7 if model.N == 2 else 5):
        check_laws(model, length)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_every_model_keeps_the_interface(model):
    N, theta, phi = model.N, 0.21 + 0.1j, -0.37

    def braid(x):
        return model.braid_matrix(x).full()

    def left(x):
        return np.kron(braid(x), np.eye(N))

    def right(x):
        return np.kron(np.eye(N), braid(x))

    assert model.braid_matrix(0) == qutip.qeye([N, N]) == model.derivative(0)
    assert_close(
        left(theta) @ right(theta + phi) @ left(phi),
        right(phi) @ left(theta + phi) @ right(theta),
    )
    assert qb.braid_residual(model, theta, phi) < 1e-14
    assert_close(model.r_matrix(theta), oracle.swap(N) @ braid(theta))
    taylor = sum(model.derivative(k) * 0.02**k / math.factorial(k) for k in range(9))
    assert_close(taylor, braid(0.02))
    assert_close(qb.potential(model, theta, 0.4j), oracle.potential(braid(theta), 0.4j))
    inverse = qb.resolvent(model, theta, 0.4j)
    assert_close(inverse * (model.r_matrix(theta) - 0.4j), np.eye(N * N))
    for lam in np.linalg.eigvals(model.r_matrix(theta).full()):
        with pytest.raises(ValueError, match="pole"):
            qb.potential(model, theta, lam)
    assert_close(pickle.loads(pickle.dumps(model)).braid_matrix(theta), braid(theta))
    with pytest.raises(AttributeError, match="immutable"):
        model.N = 5


@pytest.mark.parametrize("N", range(2, 8))
def test_braid_model_matches_the_definition(N):
    model = complex_model(N)
    assert_close(model.braid_matrix(0.3 - 0.8j), oracle.braid_matrix(model, 0.3 - 0.8j))
    for order in 1, 2, 5:
        assert_close(model.derivative(order), oracle.derivative(model, order))
    projectors = model.projectors()
    assert set(projectors) == {key for key, _ in oracle.projector_terms(model)}
    for key, projector in projectors.items():
        assert projector.dims == [[N, N], [N, N]]
        assert_close(projector, oracle.projector(N, *key))


@pytest.mark.parametrize("N", [2, 3, 4, 5])
def test_nonnegative_weights_agree_with_the_entries(N):
    base, seen = real_model(N), set()
    ordered = qb.BraidModel(N, base.m_plus, base.m_plus - np.abs(base.m_minus))
    for model in base, ordered, complex_model(N):
        for theta in -0.4, 0, 0.7, 0.3j:
            entries = oracle.braid_matrix(model, theta)
            expected = np.allclose(entries, np.abs(entries), atol=1e-13)
            assert model.has_nonnegative_weights(theta) is expected
            seen.add(expected)
    assert seen == {True, False}
    assert ordered.has_nonnegative_weights(1e5)


def test_the_unused_parameter_of_odd_n_has_no_effect():
    plus = [[1.0, 2.0], [3.0, 0.0]]
    clean, noisy = (qb.BraidModel(3, plus, [[0, 1], [2, x]]) for x in (0, 9 + 1j))
    assert clean.braid_matrix(0.3) == noisy.braid_matrix(0.3)
    assert noisy.has_nonnegative_weights(0.3)
    assert qb.ground_energy(qb.Chain(noisy, 5)) == qb.ground_energy(qb.Chain(clean, 5))


def test_random_models_are_seeded_and_normalised():
    model = qb.BraidModel.random(5, seed=3)
    assert model == qb.BraidModel.random(5, seed=3) != qb.BraidModel.random(5, seed=4)
    assert hash(model) == hash(qb.BraidModel.random(5, seed=3))
    assert model.m_plus[-1, -1] == 0
    assert_close(
        qb.BraidModel.random(5, seed=3, imaginary=True).m_plus, 1j * model.m_plus
    )


def test_parameters_are_copied_and_read_only():
    given = np.asfortranarray([[1, 2], [3, 4]])
    model = qb.BraidModel(np.int64(4), given, ((0, 1), (2, 3)))
    given[0, 0] = 9
    assert model == qb.BraidModel(4, [[1.0, 2], [3, 4]], [[0.0, 1], [2, 3]])
    with pytest.raises(ValueError, match="read-only"):
        model.m_plus[0, 0] = 0


def test_resolvent_is_accurate_for_very_unequal_weights():
    model = qb.BraidModel(3, [[60, 1], [2, 0]], [[0.5, 1], [0, 0]])
    assert_close(qb.resolvent(model, 1, 3)[4, 4], 1 / (1 - 3))


@pytest.mark.parametrize("scale", [1e-3, 1, 40])
@pytest.mark.parametrize(
    "exact",
    [qb.SixVertexModel(0.4), qb.SixVertexModel(3), qb.YangModel(3), complex_model(3)],
)
def test_contour_derivatives_reach_1e_9(exact, scale):
    model = qb.CustomModel(exact.N, lambda theta: exact.braid_matrix(scale * theta))
    for order in range(1, 6):
        assert_close(
            model.derivative(order) / scale**order, exact.derivative(order), 1e-9
        )


@pytest.mark.parametrize("distance", [1, 1e-2, 1e-5])
def test_contour_derivatives_near_a_pole(distance):
    model = qb.CustomModel(2, lambda x: (np.eye(4) + x * P) / (1 + x / distance))
    for k in range(1, 6):
        expected = math.factorial(k) * (-1 / distance) ** k * (np.eye(4) - distance * P)
        assert_close(model.derivative(k), expected, 1e-9)


@pytest.mark.parametrize(
    ("residue", "pole", "reached"),
    [(1e-4, 0.003, 4), (1e-4, 0.05j, 4), (1e-8, 0.003, 2), (1e-12, 0.05j, 3)],
)
def test_a_faint_pole_gives_the_right_value_or_an_error(residue, pole, reached):
    model = qb.CustomModel(
        2, lambda x: (np.eye(4) + x * P) * (1 + residue * x / (pole - x))
    )
    for k in range(2, 6):
        expected = math.factorial(k) * residue / pole**k * (np.eye(4) + pole * P)
        try:
            found = model.derivative(k)
        except ValueError as error:
            found = str(error)
        if isinstance(found, str) and k > reached:
            assert "does not reach" in found
        else:
            assert_close(found, expected, 1e-9)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: math.exp(x) * (np.eye(4) + x * P),
        lambda x: np.eye(4) + x.real * P,
        lambda x: np.eye(4) + np.array(x).astype(float) * P,
        lambda x: cmath.exp(abs(x)) * (np.eye(4) + x * P),
    ],
)
def test_a_function_of_real_theta_alone_has_no_contour_derivative(function):
    model = qb.CustomModel(2, function)
    assert_close(model.braid_matrix(0.3), function(0.3))
    with pytest.raises(ValueError, match=r"complex theta.*derivative="):
        model.derivative()


def test_the_user_can_give_the_derivatives():
    def function(x):
        return math.exp(x) * (np.eye(4) + x * P)

    model = qb.CustomModel(2, function, derivative=lambda k: np.eye(4) + k * P)
    assert_close(model.derivative(3), np.eye(4) + 3 * P)
    with pytest.raises(ValueError, match="not the slope"):
        qb.CustomModel(2, function, derivative=lambda k: P)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: P + x * np.eye(4), "gives R, not R̂"),
        (lambda x: 2j * P + x * np.eye(4), "gives R, not R̂"),
        (lambda x: 3 * np.eye(4) + x * P, "divide it by 3"),
        (lambda x: x * P, r"R̂\(0\) = 1"),
        (lambda x: scipy.linalg.expm(x * P), "braid equation"),
        (lambda x: scipy.linalg.expm(1e-7 * x * P), "braid equation"),
        (lambda x: np.eye(4) + x**3 * P, "braid equation"),
        (lambda x: np.eye(9), r"shape \(4, 4\)"),
        (lambda x: np.eye(4) * np.nan, "finite"),
        (lambda x: np.eye(4) + (1 / x) * P, "fails at theta=0"),
    ],
)
def test_custom_model_names_the_broken_law(function, message):
    with pytest.raises(ValueError, match=message):
        qb.CustomModel(2, function)
