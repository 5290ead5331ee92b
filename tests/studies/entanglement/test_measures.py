import itertools

import numpy as np
import oracle
import pytest
import qutip
from helpers import assert_close, peak_bytes, random_density, random_ket, random_unitary

import qutip_braid as qb

SIZES = [2, 3, 4, 2]
SUBSETS = [list(s) for n in (1, 2, 3) for s in itertools.combinations(range(4), n)]
BELL = qutip.bell_state()


def forms(psi):
    return (
        psi,
        psi.dag(),
        psi.proj(),
        psi.to("csr"),
        psi.to("dia"),
        psi.proj().to("csr"),
    )


def rotated(psi, seed=0):
    local = [random_unitary([size], seed + k) for k, size in enumerate(psi.dims[0])]
    return qutip.tensor(local) * psi


def tilted(angle):
    up, down = qutip.basis([2, 2], [0, 0]), qutip.basis([2, 2], [1, 1])
    return np.cos(angle) * up + np.sin(angle) * down


@pytest.mark.parametrize("sites", SUBSETS)
def test_measures_match_the_reduced_density_matrix(sites):
    psi, rho = random_ket(SIZES), random_density(SIZES)
    for state in psi, psi.dag(), psi.proj(), rho:
        matrix = rho if state is rho else psi.proj()
        reduced = matrix.ptrace(sites)
        for alpha in 0, 0.5, 0.9, 1, 2, 7, np.inf:
            expected = oracle.renyi(reduced.full(), alpha) / np.log(3)
            assert_close(
                qb.entanglement_entropy(state, sites[::-1], alpha=alpha, base=3),
                expected,
            )
        mask = [int(k in sites) for k in range(4)]
        norm = np.abs(qutip.partial_transpose(matrix, mask).eigenenergies()).sum()
        assert_close(qb.negativity(state, sites), (norm - 1) / 2)
        assert_close(qb.negativity(state, sites, logarithmic=True), np.log2(norm))
        other = mask.index(0)
        parts = [
            oracle.renyi(matrix.ptrace(s).full())
            for s in (sites, other, [*sites, other])
        ]
        assert_close(
            qb.mutual_information(state, sites, other), parts[0] + parts[1] - parts[2]
        )
        if state is not rho:
            values = qb.schmidt_values(state, sites)
            assert_close(values**2, reduced.eigenenergies(sort="high")[: len(values)])
            assert_close(
                qb.concurrence(state, sites), np.sqrt(2 - 2 * reduced.purity())
            )


@pytest.mark.parametrize(
    "sites", [[0], [5], [1, 4], range(3), range(2, 6), [0, 1, 3, 4, 5]]
)
def test_large_kets_take_the_gram_matrix(sites):
    psi = random_ket([3, 4, 2, 5, 4, 3])
    assert_close(
        qb.entanglement_entropy(psi, sites), oracle.renyi(psi.ptrace(sites).full())
    )


@pytest.mark.parametrize(
    "sites", [0, [0], -1, range(1), np.int64(0), (1,), {0}, np.array([1])]
)
def test_bell_state_in_every_form(sites):
    # The values are from toqito's tests.
    for state in forms(BELL):
        assert_close(qb.negativity(state, sites), 0.5)
        assert_close(qb.negativity(state, sites, logarithmic=True), 1)
        assert_close(qb.entanglement_of_formation(state), 1)
        assert_close(qb.concurrence(state, sites), 1)
    assert_close(qb.concurrence(tilted(np.pi / 6)), np.sqrt(3) / 2)


@pytest.mark.parametrize("angle", [0, 1e-13, 1e-10, 1e-8, 1e-5, 0.3, np.pi / 4, 2.0])
def test_accuracy_near_product_states(angle):
    small = np.sin(angle) ** 2
    entropy = -small * np.log(small or 1) - (1 - small) * np.log1p(-small)
    for seed in range(5):
        for state in forms(rotated(tilted(angle), seed))[:3]:
            assert_close(qb.concurrence(state), abs(np.sin(2 * angle)))
            assert_close(qb.negativity(state, 0), abs(np.sin(2 * angle)) / 2)
            assert_close(qb.entanglement_entropy(state, 0), entropy)
            assert_close(qb.entanglement_of_formation(state), entropy / np.log(2))
            assert_close(qb.meyer_wallach(state), np.sin(2 * angle) ** 2)


def test_a_large_product_state_has_no_entropy_of_any_order():
    psi = qutip.tensor([random_ket([2], seed) for seed in range(16)])
    for alpha in 0, 0.1, 0.5, 1, 2, np.inf:
        assert_close(qb.entanglement_entropy(psi, range(8), alpha=alpha), 0)
    assert_close(qb.concurrence(psi, range(8)), 0)
    assert_close(qb.negativity(psi, range(8)), 0)


def test_renyi_entropy_is_smooth_at_the_ends_of_its_ranges():
    psi = random_ket(SIZES)
    for near, limit in (1 + 1e-13, 1), (1 - 1e-13, 1), (1e14, np.inf), (1e-14, 0):
        assert_close(
            *(qb.entanglement_entropy(psi, [1, 3], alpha=a) for a in (near, limit))
        )


@pytest.mark.parametrize("p", [0, 0.2, 1 / 3, 0.6, 1 - 1e-9])
def test_werner_states(p):
    U = random_unitary([2], 1) & random_unitary([2], 2)
    rho = U * (p * BELL.proj() + (1 - p) * qutip.qeye([2, 2]) / 4) * U.dag()
    expected = max(0, (3 * p - 1) / 2)
    assert_close(qb.concurrence(rho), expected)
    assert_close(qb.negativity(rho, 1), expected / 2)
    x = (1 + np.sqrt(1 - expected**2)) / 2
    assert_close(
        qb.entanglement_of_formation(rho), oracle.renyi(np.diag([x, 1 - x])) / np.log(2)
    )


@pytest.mark.parametrize("seed", range(5))
def test_three_tangle_is_what_the_concurrences_leave(seed):
    psi = random_ket([2, 2, 2], seed)
    pairs = [psi.ptrace([0, k]) for k in (1, 2)]
    assert_close(qb.concurrence(pairs[0]), qutip.concurrence(pairs[0]), 1e-7)
    shared = sum(qb.concurrence(pair) ** 2 for pair in pairs)
    left = qb.concurrence(psi, 0) ** 2 - shared
    for state in forms(psi):
        assert_close(qb.three_tangle(state), left)
    assert_close(qb.three_tangle(rotated(qutip.w_state(3), seed)), 0)


def test_meyer_wallach_for_unequal_sites():
    psi = random_ket(SIZES)
    terms = [d / (d - 1) * (1 - psi.ptrace(k).purity()) for k, d in enumerate(SIZES)]
    assert_close(qb.meyer_wallach(psi), np.mean(terms))


def test_no_sites_and_all_sites():
    psi, rho = random_ket(SIZES), random_density(SIZES)
    for sites in [], range(4):
        assert qb.entanglement_entropy(psi, sites) == 0
        assert_close(qb.negativity(rho, sites), 0)
    assert_close(qb.entanglement_entropy(rho, range(4)), qutip.entropy_vn(rho))


def test_a_slightly_negative_eigenvalue_is_harmless():
    rho = qutip.Qobj(np.diag([0.5, 0.5, 0, -1e-17]), dims=[[2, 2], [2, 2]])
    for alpha in 0, 0.5, 1:
        assert_close(qb.entanglement_entropy(rho, [0, 1], alpha=alpha), np.log(2))
    assert qb.concurrence(rho) == 0


def test_the_noise_of_mesolve_is_accepted():
    H = qb.hamiltonian(qb.Chain(qb.BraidModel(2, 0.3, -0.7), 4))
    up = qutip.basis([2] * 4, [0] * 4)
    jump = 0.1 * qutip.expand_operator(qutip.sigmaz(), [2] * 4, 0)
    for rho in qutip.mesolve(H, up, np.linspace(0, 20, 6), [jump]).states:
        assert_close(
            qb.entanglement_entropy(rho, 0), qutip.entropy_vn(rho.ptrace(0)), 1e-9
        )


def test_a_lopsided_cut_never_builds_the_large_side():
    psi, found = random_ket([2] * 22), []

    def measure():
        found.extend(qb.entanglement_entropy(psi, s) for s in (21, range(21)))

    assert peak_bytes(measure) < 2 * 16 * 2**22
    assert_close(found, np.log(2), 1e-5)


@pytest.mark.parametrize(
    ("measure", "sizes"),
    [
        (lambda rho: qb.schmidt_values(rho, 0), [2, 2]),
        (qb.concurrence, [2, 3]),
        (qb.entanglement_of_formation, [3, 3]),
        (qb.three_tangle, [2, 2, 2]),
        (qb.meyer_wallach, [2, 2]),
    ],
)
def test_measures_of_pure_states_refuse_mixed_ones(measure, sizes):
    with pytest.raises(ValueError, match="pure states only"):
        measure(random_density(sizes))


@pytest.mark.parametrize(
    "measure",
    [
        lambda state: qb.entanglement_entropy(state, 0),
        lambda state: qb.schmidt_values(state, 0),
        lambda state: qb.mutual_information(state, 0, 1),
        lambda state: qb.negativity(state, 0),
        qb.concurrence,
        qb.entanglement_of_formation,
        qb.three_tangle,
        qb.meyer_wallach,
    ],
)
@pytest.mark.parametrize(
    ("state", "message"),
    [
        (2 * BELL, "norm 1, got 2"),
        (2 * BELL.proj(), "trace 1, got 2"),
        (qutip.Qobj(BELL.full()), r"state.dims = \[\[2, 2\], \[1\]\]"),
        (qutip.Qobj(np.full((4, 1), np.nan), dims=BELL.dims), "finite"),
        (
            qutip.Qobj(np.diag([1, 0.5, 0, -0.5]), dims=BELL.proj().dims),
            "negative eigenvalue",
        ),
        (BELL * tilted(0.1).dag(), "not Hermitian"),
        (qutip.operator_to_vector(BELL.proj()), "ket, a bra or a density matrix"),
        (BELL.full(), "state must be a Qobj"),
    ],
)
def test_bad_states_are_named(measure, state, message):
    with pytest.raises((ValueError, TypeError), match=message):
        measure(state)
