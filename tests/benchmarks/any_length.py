"""Quenches, counting and thermodynamics with no state vector, and the import."""

import compileall
import logging
import subprocess
import sys

import numpy as np
import qutip
from harness import Peer, Row, check, cost, peak_bytes, race, seconds, speed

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


CASES = [uniform, one_state_a_site, tebd, counting, importing]
