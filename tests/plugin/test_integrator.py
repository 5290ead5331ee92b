"""The method "braid" of sesolve."""

import pytest
import qutip
import scipy.linalg
import scipy.sparse.linalg
from helpers import (
    assert_close,
    by_route,
    complex_model,
    normal,
    random_ket,
    random_operator,
    real_model,
)

import qutip_braid as qb
from qutip_braid._engine.operators import system
from qutip_braid._engine.operators.forms.local import Local
from qutip_braid._engine.operators.qutip_data.data import form_of

CHAIN = qb.Chain(real_model(3), 3)
PSI = random_ket([3] * 3)
BRAID = {"method": "braid"}
X, Y, Z = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()


def test_the_braid_method_steps_and_builds_propagators():
    H = qb.hamiltonian(qb.Chain(complex_model(3), 3))
    options = {**BRAID, "normalize_output": False}
    solver = qutip.SESolver(H, options=options)
    solver.start(PSI, 1.0)
    solver.step(1.2)
    expected = scipy.linalg.expm(-0.5j * H.full())
    assert_close(solver.step(1.5), expected @ PSI.full())
    assert_close(qutip.propagator(H, 0.5, options=options), expected)


def test_the_braid_method_takes_sums_with_the_shift():
    S = qb.shift(CHAIN)
    H = qb.hamiltonian(CHAIN) ** 2 + 1j * (S - S.dag())
    state = qutip.sesolve([H, 0.5 * H], PSI, [0, 0.4], options=BRAID).states[1]
    assert_close(state, scipy.linalg.expm(-0.6j * H.full()) @ PSI.full())


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize("dtype", ["csr", "dense", "dia", "braid"])
def test_any_constant_hermitian_hamiltonian(dtype):
    H = qb.hamiltonian(CHAIN) + qb.site_sum(CHAIN, qutip.jmat(1, "y"), dtype=dtype)
    for each in H, H.to(dtype), (H * H).to(dtype):
        states = qutip.sesolve(each, PSI, [1, 1.2, 1.3, 3], options=BRAID).states
        for t, state in zip([0, 0.2, 0.3, 2], states, strict=True):
            assert_close(
                state, scipy.linalg.expm(-1j * t * each.full()) @ PSI.full(), 1e-11
            )
    assert_close(qutip.propagator(H, 0.7, options=BRAID), (-0.7j * H).expm(), 1e-11)


@pytest.mark.skipif(
    "default_dtype_scope" not in qutip.settings.core, reason="no scopes"
)
@pytest.mark.parametrize("dtype", ["csr", "dense", "braid"])
def test_the_method_runs_under_a_default_type_for_everything(dtype):
    expected = qb.propagator(CHAIN, 1) * PSI
    with qutip.CoreOptions(default_dtype=dtype, default_dtype_scope="full"):
        found = qutip.sesolve(qb.hamiltonian(CHAIN), PSI, [0, 1], options=BRAID)
    assert_close(found.states[1], expected)


@pytest.mark.parametrize(
    "change",
    [
        lambda H: qutip.QobjEvo(lambda t: t * H),
        lambda H: qutip.QobjEvo(
            [H, lambda t, e: e], args={"e": qutip.SESolver.ExpectFeedback(H)}
        ),
    ],
)
def test_the_method_hands_over_what_has_no_parts(change):
    H, tight = change(qb.hamiltonian(CHAIN)), {"atol": 1e-13, "rtol": 1e-12}
    with by_route("ode"):
        found = qutip.sesolve(H, PSI, [0, 1], options=BRAID)
    expected = qutip.sesolve(H, PSI, [0, 1], options={"method": "vern7", **tight})
    assert_close(found.states[1], expected.states[1], 1e-9)


def plain_script(sizes, terms):
    """Build a Hamiltonian with QuTiP alone."""
    return sum(qutip.expand_operator(op, sizes, sites) for op, sites in terms)


def hermitian(sizes, seed):
    return random_operator(sizes, seed) + random_operator(sizes, seed).dag()


@pytest.mark.parametrize(
    "H",
    [
        plain_script(
            [2] * 9, [(hermitian([2, 2], k), [k, (k + 1) % 9]) for k in range(9)]
        ),
        plain_script([3] * 6, [(hermitian([3, 3], k), [k + 1, k]) for k in range(5)])
        + 7,
        plain_script(
            [2] * 10, [(X & Z & Z & Z & Z & Y, range(k, k + 6)) for k in range(5)]
        ),
        plain_script(
            [2] * 9,
            [((Z & Z) / (j - k) + (X & Y), [k, j]) for j in range(9) for k in range(j)],
        ),
        1e-9 * plain_script([4] * 5, [(hermitian([4], k), k) for k in range(5)]),
    ],
)
def test_a_local_sum_is_recognised_and_a_flawed_one_is_used_as_it_is(H, monkeypatch):
    monkeypatch.setattr(system, "_WORTH_RECOGNISING", 0)
    found = system.System.on(H.dims[0], form_of(H.data)).fastest
    assert isinstance(found, Local)
    scale = H.norm("max")
    assert_close(found.matrix().to_array() / scale, H.full() / scale, 1e-13)

    flawed = H.full()
    flawed[-3, -3] += 1e-10 * scale
    given = form_of(qutip.Qobj(flawed).data)
    assert system.System.on(H.dims[0], given).fastest is given


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("flaw", [0, 0.3])
def test_a_large_plain_script(flaw):
    sizes, fields = [2] * 16, normal(0, 16).real
    terms = [((X & X) + (Y & Y) + 0.5 * (Z & Z), [k, k + 1]) for k in range(15)]
    H = plain_script(sizes, terms + [(h * Z, k) for k, h in enumerate(fields)])
    H, psi = H + flaw * qutip.tensor([Y] * 16), random_ket(sizes)
    expected = scipy.sparse.linalg.expm_multiply(
        -0.2j * H.to("csr").data.as_scipy(), psi.full()
    )
    assert_close(qutip.sesolve(H, psi, [0, 0.2], options=BRAID).states[1], expected)
