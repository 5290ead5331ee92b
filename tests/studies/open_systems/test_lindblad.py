"""evolve with c_ops, against the dense exponential of QuTiP's Liouvillian."""

import numpy as np
import pytest
import qutip
import scipy.sparse.linalg
from helpers import (
    assert_close,
    peak_bytes,
    random_density,
    random_ket,
    random_operator,
    real_model,
    thorough,
)
from lindblad_cases import (
    LOWER,
    X,
    Y,
    Z,
    boundary,
    driven,
    exact,
    generic,
    loss,
    neel,
    null_state,
    on,
    xxz,
)

import qutip_braid as qb
from qutip_braid._engine.solvers.stepping import evolution

ROUTES = {
    "dense": ("matrix", "exponential", "ode"),
    "matrix": ("matrix", "series", "taylor"),
    "terms": ("doubled", "series", "taylor"),
    "sandwiches": ("sandwiches", "series", "taylor"),
}


@pytest.fixture(params=ROUTES)
def route(request, force):
    """Send small chains down each route that large ones take, and see that they go."""
    form, *steppers = ROUTES[request.param]
    taken = force(form, *steppers)
    yield
    # Doubled terms need three sites.
    sizes = request.node.callspec.params.get("sizes", [2] * 3)
    has_terms = len(sizes) > 2
    assert (form if has_terms or form != "doubled" else "matrix") in taken
    assert {"exponential", "ode", "series", "taylor"} & taken <= set(steppers)
    assert taken & set(steppers)


def check(H, jumps, state, times, tolerance=1e-11):
    result = qb.evolve(H, state, times, c_ops=jumps)
    assert result.times == list(times)
    for t, rho in zip(times, result.states, strict=True):
        assert_close(rho, exact(H, jumps, state, t - times[0]), tolerance)
        assert rho.dims == H.dims
        assert np.array_equal(rho.full(), rho.full().conj().T)
        assert abs(rho.tr() - 1) < 1e-14


def final(*args, **keywords):
    return qb.evolve(*args, **keywords).final_state


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize(
    "sizes", [[2], [3], [2, 2], [3, 3], [2] * 3, [2, 3, 2], thorough([3] * 3)], ids=str
)
def test_any_sites_and_jumps_and_times_in_any_order(sizes):
    H, jumps = generic(sizes)
    check(H, jumps, random_ket(sizes), [1, 1.7, 1.2, 1, 4, 1.2])
    check(H, jumps[:1], random_density(sizes), np.linspace(0, 1, 4))
    check(H, jumps, random_ket(sizes), [0.5])


def sparse_exact(H, jumps, state, t):
    L = qutip.liouvillian(H.to("csr"), [c.to("csr") for c in jumps]).data.as_scipy()
    rho = qutip.ket2dm(state).full()
    flat = scipy.sparse.linalg.expm_multiply(t * L, rho.ravel("F"))
    return flat.reshape(rho.shape, order="F")


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize("sizes", [[2] * 6, thorough([3] * 4)], ids=str)
def test_local_terms_on_each_set_of_kernels(sizes):
    (H, jumps), psi = generic(sizes), random_ket(sizes)
    found = final(H, psi, [0, 0.05], c_ops=jumps)
    assert_close(found, sparse_exact(H, jumps, psi, 0.05))


def test_operators_of_our_type_and_jumps_that_are_not_local():
    chain = qb.Chain(real_model(2), 6)
    H, psi = qb.hamiltonian(chain), random_ket([2] * 6)
    local = [qb.site_sum(chain, LOWER, dtype="braid"), qb.local_sum([2] * 6, Y, [2])]
    for jumps in local, [*local, qb.shift(chain), qutip.tensor([Y + LOWER] * 6) / 20]:
        found = final(chain, psi, [0, 0.1], c_ops=jumps)
        assert_close(found, sparse_exact(H, jumps, psi, 0.1))


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize(
    ("rate", "time"), [(1e-9, 30), (1e-3, 100), (1, 40), (300, 0.3), (1e8, 1e-7)]
)
def test_weak_and_strong_damping_and_long_times(rate, time):
    sizes = [2] * 3
    H, jumps = generic(sizes)
    jumps = [rate**0.5 * c for c in [*jumps[:2], *loss(3)]]
    check(H, jumps, random_ket(sizes), [0, time / 7, time], 1e-10)


@pytest.mark.parametrize(
    ("rate", "time"), [(1, 1e12), (1, 1e300), (1e4, 1e8), (1e-4, 1e8)]
)
def test_a_small_system_reaches_its_steady_state_at_once(rate, time):
    H, jumps = xxz(3, field=0.3), boundary(3, rate)
    assert_close(final(H, neel(3), [0, time], c_ops=jumps), null_state(H, jumps), 1e-8)


def test_what_is_conserved_stays_so_for_ever():
    H, jumps, psi = xxz(3), loss(3, 0.7, Z), random_ket([2] * 3)
    assert_close(
        final(H, psi, [0, 1e18], c_ops=jumps), exact(H, jumps, psi, 200), 1e-11
    )


@pytest.mark.usefixtures("route")
def test_units_and_constants_change_nothing():
    H, psi = xxz(3, field=0.5).to("dense"), random_ket([2] * 3)
    jumps = [c.to("dense") for c in boundary(3)]
    expected = exact(H, jumps, psi, 1)
    for unit in 1e-20, 1e20:
        scaled = [unit**0.5 * c for c in jumps]
        assert_close(final(unit * H, psi, [0, 1 / unit], c_ops=scaled), expected)
    assert_close(final(H + 2.0**40, psi, [0, 1], c_ops=jumps), expected)
    # The constant of a jump is a field.
    field, moved = 2.0**19 * on([2] * 3, Y, 2), [jumps[0], jumps[1] + 2.0**20]
    assert_close(final(H - field, psi, [0, 1], c_ops=moved), expected)


@pytest.mark.usefixtures("by_sectors")
@pytest.mark.parametrize("flaw", [0, 1e-7])
@pytest.mark.parametrize("is_driven", [False, True])
def test_weak_symmetries_are_sectors_only_if_exact(flaw, is_driven, monkeypatch, force):
    found, sector_for = [], evolution.sector_for
    force("taylor")
    monkeypatch.setattr(
        evolution, "sector_for", lambda *x: found.append(sector_for(*x)) or found[0]
    )
    H, jumps = xxz(6, ring=True), loss(6, 0.3)
    jumps[2] += flaw * on([2] * 6, Z, 2)
    given = [H / 2, [H / 2, lambda t: 2 * t]] if is_driven else H
    given_jumps = jumps
    if is_driven:
        # The same evolution, on a clock that runs unevenly.
        clock = [lambda t: (0.5 + t) ** 0.5]
        given_jumps = [[jumps[2], *clock]] + [
            [c, *clock] for c in jumps[:2] + jumps[3:]
        ]
    rho = final(given, neel(6), [0, 1], c_ops=given_jumps)
    assert_close(rho, sparse_exact(H, jumps, neel(6), 1), 1e-9 if is_driven else 1e-12)
    if not flaw:
        assert found[0][0].dimension <= (924 if is_driven else 200)


@pytest.mark.usefixtures("route")
def test_a_drive_and_jumps_that_depend_on_time():
    sizes = [2] * 3
    (H, jumps), rho = generic(sizes), random_density(sizes)
    up = on(sizes, LOWER.dag(), 1)
    H = [H, [up, lambda t: np.exp(2j * t)], [up.dag(), lambda t: np.exp(-2j * t)]]
    turning = [jumps[1], [jumps[2], lambda t: np.exp(1j * t) * t]]
    jumps = [[jumps[0], lambda t: np.cos(t)], turning, up]
    result = qb.evolve(H, rho, [0.2, 0.8, 0.5], c_ops=jumps)
    for t, found in zip([0.8, 0.5], result.states[1:], strict=True):
        assert_close(found, driven(H, jumps, rho, 0.2, t), 1e-9)


@pytest.mark.usefixtures("route")
def test_only_equal_coefficients_are_joined():
    H, jumps, psi = xxz(3), loss(3), random_ket([2] * 3)

    def rate(t, g):
        return g[0] * t

    arguments = [{"g": np.array([g, 0])} for g in (1, 2)] + [{"g": [3]}, {"g": [4]}]
    rates = [qutip.coefficient(rate, args=each) for each in arguments]
    jumps = [[c, f] for c, f in zip(jumps * 2, rates + rates[2:], strict=True)]
    found = final(H, psi, [0, 0.3], c_ops=jumps)
    assert_close(found, driven(H, jumps, psi, 0, 0.3), 1e-9)


def test_functions_arguments_samples_and_other_methods():
    (H, jumps), psi = generic([2, 2]), random_ket([2, 2])
    times = np.linspace(0, 0.5, 5)
    expected = driven(H, [[jumps[0], lambda t: 2 * t], jumps[1]], psi, 0, 0.5)
    for given, c, keywords in [
        (H, [jumps[0], lambda t, g: g * t], {"args": {"g": 2}}),
        (H, [jumps[0], 2 * times], {}),
        (H, [jumps[0], 2 * times], {"options": {"method": "dop853"}}),
        (H, lambda t: 2 * t * jumps[0], {}),
        (lambda t: H, qutip.QobjEvo([jumps[0], 2 * times], tlist=times), {}),
    ]:
        found = final(given, psi, times, c_ops=[c, jumps[1]], **keywords)
        assert_close(found, expected, 1e-8)


@pytest.mark.usefixtures("route")
def test_results_are_those_of_mesolve(tmp_path):
    sizes, times = [2] * 3, [0, 0.6, 0.3]
    (H, jumps), psi, A = generic(sizes), random_ket(sizes), random_operator(sizes)
    e_ops = {
        "H": H,
        "A": A,
        "ours": qb.local_sum(sizes, X & Y, [(2, 0)]),
        "zero": 0 * H,
        "moving": qutip.QobjEvo([H, lambda t: t]),
        "purity": lambda t, rho: (rho * rho).tr(),
    }
    tight = {"rtol": 1e-12, "atol": 1e-13, "store_states": True}
    theirs = qutip.mesolve(H, psi, sorted(times), jumps, e_ops=e_ops, options=tight)
    options = {"store_final_state": True}
    ours = qb.evolve(H, psi, times, c_ops=jumps, e_ops=e_ops, options=options)
    for a, b in zip(ours.expect, theirs.expect, strict=True):
        assert_close(a, b[[0, 2, 1]], 1e-9)
        assert a.dtype == b.dtype
    assert not ours.states
    assert_close(ours.final_state, theirs.states[1], 1e-9)
    plain = qb.evolve(H, psi, times, c_ops=jumps, e_ops=[H, A], options=options)
    qutip.qsave(plain, tmp_path / "result")
    loaded = qutip.qload(tmp_path / "result")
    assert_close(loaded.expect[1], ours.expect[1])
    assert loaded.final_state == ours.final_state


def test_no_jumps_is_a_closed_run_and_inputs_are_kept():
    H, rho = xxz(3), random_density([2] * 3)
    assert final(H, neel(3), [0, 1], c_ops=[]).isket
    before = rho.full()
    found = final(H, rho, [0, 1], c_ops=0 * H)
    assert_close(found, final(H, rho, [0, 1]))
    assert np.array_equal(rho.full(), before)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"c_ops": LOWER}, ValueError, r"c_ops\[0\] must have the dims.*local_sum"),
        ({"c_ops": [neel(2)]}, TypeError, r"c_ops\[0\] must be a square operator"),
        ({"c_ops": [X & X, np.eye(4)]}, TypeError, r"c_ops\[1\] must be a Qobj"),
        ({"c_ops": [X & X, np.cos]}, TypeError, r"\[\[c, f\]\]"),
        ({"c_ops": [[[X & X]]]}, TypeError, r"c_ops\[0\].*one coefficient"),
        ({"c_ops": [[X & X, np.cos, np.sin]]}, TypeError, r"c_ops\[0\] is a list"),
        ({"c_ops": [X & X, lambda t: t]}, TypeError, r"\[\[c, f\]\]"),
        ({"c_ops": qutip.spre(X & X)}, TypeError, "superoperator.*mesolve"),
        ({"c_ops": [[X & X, lambda t: np.nan]]}, ValueError, "jump.*finite"),
        ({"state": 2 * neel(2)}, ValueError, "squared norm is 4"),
        ({"state": qutip.qeye([2, 2])}, ValueError, "trace is 4"),
        ({"state": neel(2).proj() + (LOWER & X)}, ValueError, "not Hermitian"),
        ({"state": neel(2).proj() + (X & X)}, ValueError, "negative eigenvalue"),
        ({"tlist": [0, 1, -1]}, ValueError, "before tlist"),
        ({"chain": LOWER & X}, ValueError, "Hermitian.*c_ops"),
        ({"e_ops": X}, ValueError, "e_ops"),
    ],
)
def test_bad_input(change, error, message):
    given = {"chain": xxz(2), "state": neel(2), "tlist": [0, 1], "c_ops": loss(2)}
    with pytest.raises(error, match=message):
        qb.evolve(**given | change)


def test_a_density_matrix_too_large_is_refused_before_it_is_made():
    sizes, psi = [2] * 18, neel(18).to("csr")
    H, jump = qb.local_sum(sizes, X, range(18)), qb.local_sum(sizes, LOWER, [0])

    def run():
        with pytest.raises(MemoryError, match=r"density matrix.*mcsolve"):
            qb.evolve(H, psi, [0, 1], c_ops=jump)

    assert peak_bytes(run) < 2**20


def test_a_run_keeps_to_the_memory_that_it_asks_for():
    H, jumps, psi = xxz(9, field=0.3), loss(9), neel(9)
    qb.settings.memory_limit = limit = 13 * 16 * 4**9

    def run(e_ops=H):
        qb.evolve(H, psi, np.linspace(0, 0.02, 20), c_ops=jumps, e_ops=e_ops)

    run()
    assert peak_bytes(run) < limit
    with pytest.raises(MemoryError, match=r"e_ops.*mcsolve"):
        run(None)


@pytest.mark.usefixtures("route")
def test_progress(capsys):
    for H in xxz(3), [xxz(3), np.cos]:
        options = {"progress_bar": "text"}
        qb.evolve(H, neel(3), [0, 1, 2], c_ops=loss(3), options=options)
        assert "50.0%" in capsys.readouterr().out


def test_an_observable_with_unsorted_rows_is_right_the_first_time():
    H, jumps = xxz(4, delta=0), loss(4, 0.09)
    S = sum(1j**k * on([2] * 4, LOWER, k) for k in range(4))
    for op in S.dag() * S, (S.dag() * S).to("braid"):
        found = qb.evolve(H, neel(4), [0, 1], c_ops=jumps, e_ops=op).expect[0]
        assert found[-1] == pytest.approx(1.50805, abs=1e-5)
