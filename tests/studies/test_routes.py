"""Every route of every study gives the dense answer, however the question is put."""

import functools
import itertools
import pickle
import zlib

import numpy as np
import pytest
import qutip
import scipy.linalg
from helpers import assert_close, by_route, integrated, random_ket, thorough
from lindblad_cases import LOWER, RAISE, X, Y, Z, matrix_of, null_state, on

import qutip_braid as qb

TIMES, OMEGAS, BETA = np.array([0.2, 0.5, 0.6, 1.3]), np.linspace(0, 6, 7), 0.4
HOLDINGS = "braid", "dense", "dia", "unsorted"
UNITS = 1e-12, 1e-9, 1e-4, 1e5, 1e12
BRAID = {"method": "braid", "normalize_output": False, "progress_bar": ""}


def unsorted(op):
    matrix = op.to("csr").data.as_scipy()
    rows = np.repeat(np.arange(op.shape[0]), np.diff(matrix.indptr))
    order = np.lexsort((-matrix.indices, rows))
    arrays = matrix.data[order], matrix.indices[order], matrix.indptr.copy()
    return qutip.Qobj(qutip.data.CSR(arrays, op.shape), op.dims, copy=False)


def buffers(op):
    if isinstance(op.data, qutip.data.Dense):
        return [op.data.as_ndarray()]
    if isinstance(op.data, qutip.data.CSR | qutip.data.Dia):
        matrix = op.data.as_scipy()
        return [matrix.data, getattr(matrix, "indices", matrix.data)]
    return []


class Ring:
    """A chiral ring that keeps the charge and the momentum, and some operators on it.

    `H` and the others are plain matrices. `given` makes a user's input of one.
    """

    def __init__(self, length, seed, unit=1.0, holdings=("csr",), wide=(False, False)):
        sizes, rng = [2] * length, np.random.default_rng(seed)
        self.unit, self._holdings, self._rng, self.inputs = unit, holdings, rng, []
        self.times, self.sizes = TIMES / unit, sizes
        hop, delta, field = rng.uniform(0.4, 1, 3) * [np.exp(0.7j), 1, 0.3]

        def everywhere(op, *offsets):
            places = ([(k + j) % length for j in offsets] for k in range(length))
            return sum(on(sizes, op, *sites) for sites in places)

        bond = hop * (RAISE & LOWER) + np.conj(hop.item()) * (LOWER & RAISE)
        self.H = everywhere(bond + delta.real * (Z & Z), 0, 1)
        self.H += field.real * everywhere(Z, 0)
        self.V = 0.4 * everywhere((X & X) + (Y & Y), 0, 2) + 0.3 * everywhere(
            Z & Z, 0, 1
        )
        self.jumps = [0.5 * on(sizes, LOWER, k) for k in range(length)]
        string = qutip.tensor([qutip.qeye(2)] + [Z] * (length - 1))
        self.A = on(sizes, RAISE, 0) + 0.3j * on(sizes, RAISE & Z, 1, 2)
        self.B = sum(np.exp(1j * k) * on(sizes, LOWER, k) for k in range(length))
        self.A, self.B = (
            string * op if is_wide else op
            for op, is_wide in zip((self.A, self.B), wide, strict=True)
        )
        self.levels = [k % 2 for k in range(length)]
        self.ket = qutip.basis(sizes, self.levels)

    def given(self, op, power=0):
        """Return an operator held in one of the ways, times a power of the unit."""
        holding = self._rng.choice(self._holdings)
        if holding == "unsorted":
            op = unsorted(op * self.unit**power)
        else:
            op = op.to(str(holding)) * self.unit**power
        self.inputs.append((op, [each.copy() for each in buffers(op)]))
        return op

    def given_H(self, driven=False, loss=0):
        H = self.given(self.H - 1j * loss * self.V, 1)
        if not driven:
            return H
        return [H, [self.given(self.V, 1), lambda t: np.cos(3 * t * self.unit)]]

    def given_jumps(self):
        return [self.given(c, 0.5) for c in self.jumps]

    def propagators(self, matrix_of, driven):
        """Return those from the first time, under the matrix of H and of the drive."""
        H, V = matrix_of(self.H, True), matrix_of(self.V, False)
        if not driven:
            return [scipy.linalg.expm(-1j * (t - TIMES[0]) * H) for t in TIMES]
        steps = [np.eye(len(H))]
        for start, end in itertools.pairwise(TIMES):
            step = integrated(lambda t: H + np.cos(3 * t) * V, start, end)
            steps.append(step @ steps[-1])
        return steps

    @functools.cached_property
    def eigensystem(self):
        return np.linalg.eigh(self.H.full())

    def lines(self, weights):
        """Return the frequencies and weights of <A(t)B> in a mixture of eigenstates."""
        energies, U = self.eigensystem
        A, B = (U.conj().T @ op.full() @ U for op in (self.A, self.B))
        return energies - energies[:, None], weights[:, None] * A * B.T

    @property
    def ground(self):
        energies = self.eigensystem[0]
        is_lowest = energies < energies[0] + 1e-9
        return is_lowest / is_lowest.sum()


# Each study returns the call of a user, and a function for the dense answer.


def closed(ring, driven=False, solver=None, mixed=False, loss=0):
    H, op = ring.given_H(driven, loss), ring.given(ring.A * ring.B)
    ket = random_ket(ring.sizes) if mixed else ring.ket
    state = ket.proj() if mixed else ket

    def call():
        if solver:
            # QuTiP's own constructor would drop terms that are small on its scale.
            equation = qutip.QobjEvo(H, compress=False)
            states = (
                qutip.SESolver(equation, options=BRAID).run(state, ring.times).states
            )
            return qutip.expect(ring.A * ring.B, states)
        return qb.evolve(H, state, ring.times, e_ops=op).expect[0]

    def dense():
        def matrix(part, is_H):
            return (part - 1j * is_H * loss * ring.V).full()

        kets = [U @ ket.full() for U in ring.propagators(matrix, driven)]
        return [np.vdot(x, (ring.A * ring.B).full() @ x) for x in kets]

    return call, dense


def lossy(ring, driven=False):
    H, jumps = ring.given_H(driven), ring.given_jumps()
    op = ring.given(ring.A * ring.B)

    def dense():
        def matrix(part, is_H):
            return 1j * matrix_of(part, ring.jumps if is_H else [])

        start, row = ring.ket.proj().full().ravel("F"), (ring.A * ring.B).full().ravel()
        return [row @ U @ start for U in ring.propagators(matrix, driven)]

    return (
        lambda: qb.evolve(H, ring.ket, ring.times, c_ops=jumps, e_ops=op).expect[0]
    ), dense


def steady(ring):
    ring.H = ring.H + on(ring.sizes, X, 0)
    H, jumps = ring.given_H(), ring.given_jumps()
    return (
        lambda: qb.steady_state(H, jumps).full(),
        lambda: null_state(ring.H, ring.jumps),
    )


def levels(ring, field=0):
    ring.H = ring.H + field * sum(on(ring.sizes, X, k) for k in range(len(ring.sizes)))
    H = ring.given_H()
    return lambda: qb.energies(H, eigvals=3) / ring.unit, lambda: ring.eigensystem[0][
        :3
    ]


def correlation(ring, where="ground"):
    H, A, B = ring.given_H(), ring.given(ring.A), ring.given(ring.B)
    keywords = {"state": {"state": ring.levels}, "hot": {"beta": BETA / ring.unit}}

    def dense():
        if where == "state":
            Us = (scipy.linalg.expm(-1j * t * ring.H.full()) for t in TIMES)
            x, a, b = ring.ket.full(), ring.A.full(), ring.B.full()
            return [np.vdot(U @ x, a @ U @ b @ x) for U in Us]
        hot = np.exp(-BETA * ring.eigensystem[0])
        gaps, weights = ring.lines(hot / hot.sum() if where == "hot" else ring.ground)
        return [(weights * np.exp(-1j * t * gaps)).sum() for t in TIMES]

    return lambda: qb.correlation(H, ring.times, A, B, **keywords.get(where, {})), dense


def spectrum(ring):
    H, B, unit = ring.given_H(), ring.given(ring.B), ring.unit
    ring.A = ring.B.dag()

    def dense():
        gaps, weights = ring.lines(ring.ground)
        return [
            (weights * 0.3 / np.pi / ((w - gaps) ** 2 + 0.09)).sum() for w in OMEGAS
        ]

    return (
        lambda: qb.spectral_function(H, OMEGAS * unit, B, width=0.3 * unit) * unit
    ), dense


def thermal(ring):
    H, op = ring.given_H(), ring.given(ring.A * ring.B)

    def call():
        found = qb.thermodynamics(H, [BETA / ring.unit], e_ops=[op])
        return [found.energy[0] / ring.unit, found.expect[0][0]]

    def dense():
        rho = (-BETA * ring.H).expm()
        return [(rho * x).tr() / rho.tr() for x in (ring.H, ring.A * ring.B)]

    return call, dense


def cases(study, length, tolerance, routes, **keywords):
    name = "-".join([study.__name__, *(f"{k}={v}" for k, v in keywords.items())])
    study = functools.partial(study, **keywords)
    return [
        pytest.param((study, length, tolerance, each.split(", ")), id=f"{name}: {each}")
        for each in routes
    ]


def both(firsts, seconds):
    return [f"{a}, {b}" for a in firsts for b in seconds]


CONSTANT, DAMPED, DRIVEN = (
    ["eigenstates", "series"],
    ["exponential", "series"],
    ["taylor", "ode"],
)
FORMS, SPACES = ["matrix", "doubled", "sandwiches"], ["sectors", "whole space"]
PAIRS = ["sectors, blocks", "sectors, detour", "whole space"]
CASES = [
    *cases(closed, 6, 1e-10, CONSTANT + both(CONSTANT, ["sectors"])),
    *cases(closed, 4, 1e-10, CONSTANT, mixed=True),
    *cases(closed, 6, 1e-8, [*DRIVEN, "taylor, sectors"], driven=True),
    *cases(closed, 4, 1e-8, DRIVEN, driven=True, mixed=True),
    *cases(closed, 5, 1e-8, [*CONSTANT, "ode"], solver=True),
    *cases(closed, 5, 1e-8, [*DAMPED, "ode"], solver=True, loss=0.3),
    *cases(closed, 5, 1e-8, DRIVEN, solver=True, driven=True, loss=0.3),
    *cases(lossy, 3, 1e-10, both(FORMS, DAMPED)),
    *cases(lossy, 4, 1e-10, both(["doubled, sectors"], DAMPED)),
    *cases(
        lossy, 3, 1e-8, [*both(FORMS, DRIVEN), "doubled, sectors, taylor"], driven=True
    ),
    *cases(
        levels, 8, 1e-10, ["dense, sectors", *both(["dense", "iterative"], SPACES[1:])]
    ),
    *cases(levels, 9, 1e-10, ["iterative, sectors"], field=0.5),
    *cases(correlation, 6, 1e-9, both(PAIRS, ["lines", "recursion"])),
    *cases(correlation, 6, 1e-9, CONSTANT, where="state"),
    *cases(correlation, 6, 1e-9, SPACES, where="hot"),
    *cases(spectrum, 6, 1e-5, both(PAIRS, ["lines", "recursion"])),
    *cases(thermal, 6, 1e-10, ["sectors"]),
    pytest.param((steady, 3, 1e-8, []), id="steady"),
]


@functools.cache
def dense_answer(study, length, seed, wide):
    return np.array(study(Ring(length, seed, wide=wide))[1]())


def check(case, seed=0, wide=(False, False), **keywords):
    study, length, tolerance, routes = case
    ring = Ring(length, seed, wide=wide, **keywords)
    call, _ = study(ring)
    with by_route(*routes):
        first, second = np.array(call()), np.array(call())
    assert_close(first, dense_answer(study, length, seed, wide), tolerance)
    assert_close(second, first, 1e-13)
    for op, before in ring.inputs:
        assert all(map(np.array_equal, buffers(op), before))


@pytest.fixture
def seed(request):
    """Return a number that is fixed for each test, and differs between them."""
    return zlib.crc32(request.node.name.encode())


@pytest.mark.parametrize("unit", [UNITS[0], *map(thorough, UNITS[1:-1]), UNITS[-1]])
@pytest.mark.parametrize("case", CASES)
def test_the_unit_of_time_changes_nothing(case, unit, seed):
    check(case, unit=unit, holdings=[HOLDINGS[seed % len(HOLDINGS)]])


@pytest.mark.parametrize("holding", [*map(thorough, HOLDINGS[:-1]), HOLDINGS[-1]])
@pytest.mark.parametrize("case", CASES)
def test_nor_does_the_way_that_operators_are_held(case, holding):
    check(case, holdings=[holding])


@pytest.mark.parametrize(
    "wide", [(True, False), thorough((False, True)), thorough((True, True))]
)
@pytest.mark.parametrize("case", CASES)
def test_nor_does_a_mix_of_wide_and_narrow_operators(case, wide):
    check(case, seed=1, wide=wide, holdings=HOLDINGS)


@pytest.mark.parametrize("holding", HOLDINGS)
def test_nor_does_the_order_of_calls_on_the_same_operators(holding, seed):
    ring, made = Ring(4, 0, holdings=[holding]), {}
    given = ring.given
    ring.given = lambda op, power=0: made.setdefault(op.full().tobytes(), given(op))
    studies = [closed, lossy, levels, correlation, thermal, spectrum]
    calls = [study(ring)[0] for study in studies]
    for number in np.random.default_rng(seed).permutation([*range(len(calls))] * 2):
        expected = dense_answer(studies[number], 4, 0, (False, False))
        assert_close(calls[number](), expected, 1e-6)


@pytest.mark.parametrize("holding", HOLDINGS[1:])
@pytest.mark.parametrize("length", [2, 4])
def test_what_is_kept_shares_no_memory_with_the_input(holding, length):
    ring = Ring(4, 0, holdings=[holding])
    H = ring.given(ring.H + qutip.tensor([Z] * 4))
    H.dims = [[2] * 4 if length == 4 else [4, 4]] * 2
    kept = [*qb.sectors(H), qb.sector_of(H, [1] * length), H.to("braid")]
    before = pickle.dumps(kept[-1]), [each.block().full() for each in kept[:-1]]
    buffers(H)[0][...] = 7
    assert pickle.dumps(kept[-1]) == before[0]
    for sector, block in zip(kept[:-1], before[1], strict=True):
        assert_close(sector.block(), block)


@pytest.mark.parametrize("route", [*CONSTANT, *DRIVEN])
def test_states_share_no_memory_with_the_start_or_each_other(route):
    ring = Ring(4, 0)
    H, ket = ring.given_H(route in DRIVEN), random_ket(ring.sizes)
    with by_route(route):
        states = [ket, *qb.evolve(H, ket, [0, 0, 1, 1, 0]).states]
    arrays = [state.data.as_ndarray() for state in states]
    for k, array in enumerate(arrays):
        assert not any(np.shares_memory(array, other) for other in arrays[:k])
