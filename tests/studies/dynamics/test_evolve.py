import numpy as np
import oracle
import pytest
import qutip
import scipy.linalg
from helpers import (
    BOUNDARIES,
    SIZES,
    assert_close,
    peak_bytes,
    random_density,
    random_ket,
    real_model,
)

import qutip_braid as qb

CHAIN = qb.Chain(real_model(3), 3)
PSI = random_ket([3] * 3)
BRAID = {"method": "braid"}


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize(("N", "length"), SIZES)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_kets_evolve_exactly_from_the_first_time(N, length, boundary):
    chain, psi = qb.Chain(real_model(N), length, boundary), random_ket([N] * length)
    H, times = oracle.hamiltonian(chain), [0.5, 1.7, -0.3]
    ours = qb.evolve(chain, psi, times)
    theirs = qutip.sesolve(qb.hamiltonian(chain), psi, times, options=BRAID)
    for t, *states in zip(times, ours.states, theirs.states, strict=True):
        expected = scipy.linalg.expm(-1j * (t - 0.5) * H) @ psi.full()
        for state in states:
            assert state.dims == psi.dims
            assert_close(state, expected)


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize(
    ("N", "length"), [(2, 1), (2, 2), (2, 5), (3, 1), (3, 3), (4, 2)]
)
@pytest.mark.parametrize("order", "CF")
def test_density_matrices(N, length, order):
    chain, rho = qb.Chain(real_model(N), length), random_density([N] * length)
    rho = qutip.Qobj(np.array(rho.full(), order=order), dims=rho.dims)
    U = scipy.linalg.expm(-0.8j * oracle.hamiltonian(chain))
    assert_close(qb.evolve(chain, rho, [0, 0.8]).states[1], U @ rho.full() @ U.conj().T)


@pytest.mark.parametrize(("N", "length"), [(2, 19), (3, 12), (5, 8), (23, 4)])
def test_the_kernel_at_full_block_size_matches_gates_applied_one_by_one(N, length):
    chain, psi = qb.Chain(real_model(N), length), random_ket([N] * length)
    gate = chain.model.braid_matrix(-0.7j).full()
    expected = psi.full()
    for _ in range(length):
        expected = (gate @ expected.reshape(N * N, -1)).reshape(N, -1).T
    assert_close(
        qb.evolve(chain, psi, [0, 0.7]).states[1], expected.reshape(-1, 1), 1e-14
    )
    H = qb.hamiltonian(chain)
    assert_close(qutip.expect(H, psi), psi.overlap(H.to("csr") * psi))


def test_e_ops_take_the_forms_of_sesolve():
    op, times = qb.site_sum(CHAIN, qutip.num(3)), np.linspace(0, 1, 4)
    H = qb.hamiltonian(CHAIN)

    def function(t, psi):
        return t * psi.overlap(PSI)

    for e_ops in (
        op,
        function,
        [op, function, H],
        {"n": op, "f": function},
        qutip.QobjEvo(H),
    ):
        ours = qb.evolve(CHAIN, PSI, times, e_ops=e_ops)
        theirs = qutip.sesolve(
            H.to("csr"), PSI, times, e_ops=e_ops, options={"method": "diag"}
        )
        assert type(ours) is qutip.solver.Result
        assert list(ours.e_data) == list(theirs.e_data)
        assert [x.dtype for x in ours.expect] == [x.dtype for x in theirs.expect]
        assert_close(ours.expect, theirs.expect)
        assert_close(ours.times, times)
        assert ours.states == []
        assert ours.final_state is None


def test_options(capsys):
    H, last = qb.hamiltonian(CHAIN), qb.evolve(CHAIN, PSI, [0, 2]).states[1]
    kept = qb.evolve(CHAIN, PSI, [0, 1, 2], e_ops=H, options={"store_states": True})
    assert len(kept.states) == 3
    options = {"store_states": False, "store_final_state": True, "atol": 1e-3}
    final = qb.evolve(CHAIN, PSI, [0, 1, 2], options=options)
    assert (final.states, final.final_state) == ([], last)
    assert capsys.readouterr().out == ""
    qb.evolve(CHAIN, PSI, [0, 1], options={"progress_bar": "text"})
    assert "100.0%" in capsys.readouterr().out


@pytest.mark.parametrize("dtype", ["dense", "csr", "dia"])
def test_the_input_is_neither_changed_nor_shared(dtype):
    psi = PSI.copy().to(dtype)
    states = qb.evolve(CHAIN, psi, (0, np.float32(1))).states
    assert states[1] == qb.evolve(CHAIN, PSI, [0, 1]).states[1]
    for state in states:
        state.data.as_ndarray()[:] = 0
    assert psi == PSI


@pytest.mark.parametrize("model", [real_model(3), qb.YangModel(3)])
def test_long_times_keep_the_norm_and_the_energy(model):
    chain, psi = qb.Chain(model, 5), random_ket([3] * 5)
    e_ops = [qb.hamiltonian(chain, dtype="csr"), lambda t, state: state.norm()]
    for values in qb.evolve(chain, psi, np.linspace(0, 1e4, 20), e_ops=e_ops).expect:
        assert np.ptp(values) < 1e-10


def test_a_non_hermitian_hamiltonian_is_refused():
    chain = qb.Chain(qb.BraidModel.random(3, seed=1, imaginary=True), 3)
    with pytest.raises(ValueError, match="Imaginary parameters are for gates"):
        qb.evolve(chain, PSI, [0, 1])


def test_memory_beyond_the_input_is_under_a_vector_and_a_half(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    chain, psi = qb.Chain(real_model(2), 22), random_ket([2] * 22)
    H = qb.hamiltonian(chain)
    assert (
        peak_bytes(lambda: qb.evolve(chain, psi, [0, 1, 2], e_ops=H)) < 1.5 * 16 * 2**22
    )
