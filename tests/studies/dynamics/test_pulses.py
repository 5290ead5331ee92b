"""evolve feels a pulse of a thousandth of its run, wherever that lies."""

import numpy as np
import pytest
import qutip
from helpers import assert_close, by_route, thorough
from lindblad_cases import LOWER, X, Z

import qutip_braid as qb

UP, n = qutip.basis(2, 0), qutip.num(2)
SHAPES = {
    "square": lambda x: 1.0 * (abs(x) < 0.5),
    "bump": lambda x: 2 * np.cos(np.pi * x) ** 2 * (abs(x) < 0.5),
    "wide Gaussian": lambda x: np.exp(-np.pi * (x / 12) ** 2) / 12,
}


def pulse(shape, centre, length=1.0):
    """Return a pulse of area 1 in a run of this length."""
    width = length / 1000
    return lambda t: SHAPES[shape]((t - centre * length) / width) / width


@pytest.mark.parametrize("length", [1, 3, 8])
def test_two_pulses_at_the_ends_of_a_long_wait(length):
    def drive(t):
        return np.pi / 80 * (abs(t - 10) < 10 or abs(t - 530) < 10)

    H = [qb.local_sum([2] * length, X, range(length)), drive]
    last = qb.local_sum([2] * length, n, [-1])
    assert_close(
        qb.evolve(H, [0] * length, [0, 540], e_ops=last).expect[0], [0, 1], 1e-8
    )


@pytest.mark.parametrize("seed", [0, *map(thorough, range(1, 10))])
@pytest.mark.parametrize("route", ["taylor", "ode"])
@pytest.mark.parametrize("shape", SHAPES)
def test_any_pulse_on_any_background(shape, route, seed):
    rng = np.random.default_rng(seed)
    length = rng.choice([1e-9, -1, 1e6])
    f = pulse(shape, rng.uniform(0.1, 0.9), length)
    H = [X, lambda t: f(t) + np.cos(2 * np.pi * t / length) / length]
    with by_route(route):
        found = qb.evolve(H, UP, [0, length], e_ops=Z).expect[0]
    assert_close(found, [1, np.cos(2)], 1e-7)


def test_a_pulse_in_a_jump_and_in_a_function():
    f = pulse("square", 0.6180)
    found = qb.evolve(
        0 * Z, UP, [0, 1], c_ops=[[LOWER, lambda t: f(t) ** 0.5]], e_ops=n
    )
    assert_close(found.expect[0], [0, 1 - np.exp(-1)], 1e-8)
    found = qb.evolve(lambda t: f(t) * X, UP.proj(), [0, 0.5, 1], e_ops=Z)
    assert_close(found.expect[0], [1, 1, np.cos(2)], 1e-8)


@pytest.mark.parametrize("dtype", ["csr", "dia"])
def test_a_drive_that_turns_back_under_a_default_type(dtype):
    def run():
        return qb.evolve([Z, [X, np.cos]], UP, [0, 4, 3], e_ops=Z).expect[0]

    expected = run()
    with qutip.CoreOptions(default_dtype=dtype, default_dtype_scope="full"):
        assert_close(run(), expected, 1e-8)
