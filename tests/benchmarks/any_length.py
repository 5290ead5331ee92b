"""Quenches, counting and thermodynamics with no state vector, and the import."""

import compileall
import logging
import subprocess
import sys

import numpy as np
import qutip
from harness import Peer, Row, check, cost, peak_bytes, race, seconds, speed, within

import qutip_braid as qb

TEBDEngine = Peer("tenpy.algorithms.tebd", "TEBDEngine")
TFIChain = Peer("tenpy.models.tf_ising", "TFIChain")
MPS = Peer("tenpy.networks.mps", "MPS")

MODEL = qb.BraidModel.random(3, seed=1)
KET = qutip.Qobj([[0.6], [0.48j], [0.64]])


def thermal(chain):
    state, Jx = qb.ThermalState(chain, 1.0), qutip.jmat(1, "x")
    totals = np.array([state.energy, state.entropy, state.heat_capacity])
    return [*totals / chain.length, state.expect(Jx & Jx, [0, chain.length // 2])]


def uniform():
    for name, call in (
        (
            "entropy",
            lambda c: qb.ProductQuench(c, KET).entropy(0.7, range(c.length // 2)),
        ),
        ("Loschmidt rate", lambda c: qb.ProductQuench(c, KET).loschmidt_rate(0.7)),
        ("`ground_energy`", lambda c: qb.ground_energy(c) / c.length),
        (
            "`log_partition_function`",
            lambda c: qb.log_partition_function(c, 1.0) / c.length,
        ),
        ("`ThermalState`: energy, entropy, heat capacity, a correlator", thermal),
        ("`vertex_free_energy`", lambda c: qb.vertex_free_energy(c, 0.5)),
    ):
        chains = qb.Chain(MODEL, 10**9), qb.Chain(MODEL, 100)
        (long, short), (a, b) = race(*(lambda c=c, call=call: call(c) for c in chains))
        check(a, b, 1e-2)
        yield cost(f"{name}, N = 3, r = 10⁹", long, "r = 100", short, 10)


def one_state_a_site():
    def job(length):
        kets = [KET, qutip.basis(3, 0)] * (length // 2)

        def run():
            quench = qb.ProductQuench(qb.Chain(MODEL, length), kets)
            return quench.entropy(0.7, range(length // 2)), quench.loschmidt_rate(0.7)

        return run

    jobs = [job(10**n) for n in (4, 5, 6)]
    times, results = race(*jobs, rounds=3)
    check(results[1:], results[:-1])
    task = "one ket a site: entropy and rate, N = 3"
    yield cost(f"{task}, r = 10⁵", times[1], "r = 10⁴", times[0], 1.5, 10, " per site")
    yield cost(
        f"{task}, r = 10⁶", times[2], "r = 10⁴", times[0], None, 100, " per site"
    )
    small, large = (peak_bytes(each) for each in jobs[:2])
    yield Row(
        f"{task}, r = 10⁵, memory",
        f"{large / 1e6:.3g} MB",
        f"r = 10⁴: {small / 1e6:.3g} MB",
        f"{large / small / 10:.2g}× per site",
        "≤ 1.5×",
        large <= 15 * small,
    )


def tebd():
    logging.getLogger("tenpy").setLevel(logging.ERROR)
    length, step = 100, 0.05

    def ours():
        chain = qb.Chain(qb.BraidModel(2, 0.7, -0.7), length, "open")
        quench = qb.ProductQuench(chain, qutip.basis(2, 0))
        return quench.entropy(step * np.arange(1, 101), range(length // 2))

    def theirs():
        model = TFIChain(
            {"L": length, "J": -0.7, "g": 0, "bc_MPS": "finite", "conserve": None}
        )
        psi = MPS.from_lat_product_state(model.lat, [["up"]])
        # The terms commute, so one first-order step between outputs is exact.
        options = {
            "dt": step,
            "N_steps": 1,
            "order": 1,
            "trunc_params": {"svd_min": 1e-12},
        }
        engine, entropies = TEBDEngine(psi, model, options), []
        for _ in range(100):
            engine.run()
            entropies.append(psi.entanglement_entropy(bonds=[length // 2])[0])
        return entropies

    times, results = race(ours, theirs, rounds=3)
    check(*results)
    yield speed(
        "half-chain entropy, 100 times, r = 100", times[0], "TeNPy TEBD", times[1], 100
    )


def lossy_quench():
    """Random bonds and fields, and decay, from a Néel state."""
    random, times = np.random.default_rng(0), np.linspace(0, 5, 100)
    model, X, Z = qb.BraidModel(2, 1.0, -1.0), qutip.sigmax(), qutip.sigmaz()
    weights, fields = random.uniform(0.5, 1.5, 1000), random.uniform(-1, 1, 1000)
    neel, lower = [qutip.basis(2, 0), qutip.basis(2, 1)], 0.3 * qutip.sigmam()
    field = [h * X for h in fields]

    def ours(sites=(4, 5), times=times):
        chain = qb.Chain(model, 10**9)
        quench = qb.ProductQuench(
            chain, neel, weights=weights, field=field, c_ops=[lower]
        )
        return quench.expect(Z & Z, times, sites)

    def theirs():
        ring, dims = qb.Chain(model, 10), [2] * 10
        H = qb.site_sum(ring, X & X, weights=weights[:10])
        H = qutip.Qobj(H + qb.site_sum(ring, X, weights=fields[:10]))
        c_ops = [qutip.expand_operator(lower, dims, k, dtype="csr") for k in range(10)]
        ZZ = qutip.expand_operator(Z & Z, dims, [4, 5], dtype="csr")
        start, options = qutip.tensor(neel * 5), {"matrix_form": True}
        return qutip.mesolve(H, start, times, c_ops, e_ops=ZZ, options=options).expect

    (fast, slow), results = race(ours, theirs)
    check(*results, 1e-4)
    task = "two sites of a lossy, disordered quench, r = 10⁹, 100 times"
    yield within(task, fast, 0.05)
    yield speed(task, fast, "`mesolve` on 10 sites", slow)
    others = {
        "with one site between them": lambda: ours((4, 6)),
        "far apart": lambda: ours((4, 10**8)),
        "at uneven times": lambda: ours(times=np.geomspace(0.01, 100, 100)),
    }
    for name, time in zip(others, race(*others.values())[0], strict=True):
        yield within(f"the same, {name}", time, 0.05)


def circuit_quench():
    model, theta, Z = qb.BraidModel(2, 1.0, -1.0), 1e-4, qutip.sigmaz()

    def two_sites():
        quench = qb.CircuitQuench(qb.Chain(model, 10**9), qutip.basis(2, 0), theta)
        return quench.reduced_state(10**6, [0, 1])

    def cone():
        gate = qb.dual_unitary_gate(model, 0.02)
        return qb.light_cone_correlation(gate, Z, Z, 1000)

    times, (state, edge) = race(two_sites, cone)
    check(
        qutip.expect(Z, state.ptrace(0)),
        np.exp(1e6 * np.log1p(-(np.sin(2 * theta) ** 2))),
    )
    check(edge, np.cos(0.04) ** (2 * np.arange(1001)))
    yield within("two sites after 10⁶ steps of the circuit, r = 10⁹", times[0], 0.01)
    yield within("the light cone to 1,000 steps", times[1], 0.02)


def long_link():
    gate = qb.dual_unitary_gate(qb.BraidModel(2, 1.0, 0.0), 0.3)
    random = np.random.default_rng(0)
    letters = random.integers(1, 50, 200) * random.choice([1, -1], 200)
    for name, word in ("random", letters), ("of 50 rings", np.repeat(letters[:100], 2)):
        word = word.tolist()
        [time], [value] = race(
            lambda word=word: qb.BraidRepresentation(gate).link_invariant(word, 50)
        )
        moved = [*word[77:], *word[:77], -50]
        check(value, qb.BraidRepresentation(gate).link_invariant(moved, 51))
        yield within(f"a link of 200 letters on 50 strands, {name}", time, 0.05)


def counting():
    for N, length, function in (
        (2, 1000, qb.energy_levels),
        (2, 10_000, qb.energy_levels),
        (3, 30, qb.multiplet_counts),
        (3, 48, qb.multiplet_counts),
    ):
        chain = qb.Chain(qb.BraidModel.random(N, seed=1), length)
        [time], [found] = race(lambda f=function, chain=chain: f(chain), rounds=3)
        states = (
            found[1] if N == 2 else [n * period for (_, period), n in found.items()]
        )
        assert sum(states) == N**length
        task = f"`{function.__name__}`, N = {N}, r = {length:,}"
        yield Row(task, seconds(time), "", f"{len(states):,} distinct terms")


def importing():
    # An installed package has its bytecode, and a checkout may not.
    compileall.compile_dir(qb.__path__[0], quiet=1)
    code = (
        "from time import perf_counter as now; a = now(); import qutip; b = now(); "
        "import qutip_braid; print(now() - b, b - a)"
    )
    runs = [
        subprocess.check_output([sys.executable, "-c", code]).split() for _ in range(7)
    ]
    ours, theirs = np.array(runs, dtype=float).min(axis=0)
    yield cost("`import qutip_braid`", ours, "`import qutip`", theirs, 0.1)


CASES = [uniform, one_state_a_site, tebd, lossy_quench, circuit_quench, long_link]
CASES += counting, importing
