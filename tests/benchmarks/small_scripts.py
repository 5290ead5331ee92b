"""The method "braid" on small scripts, beside vern9 at the same tolerances."""

import numpy as np
import qutip
from harness import check, cost, race

import qutip_braid  # noqa: F401

X, Y, Z, LOWER = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz(), qutip.sigmam()
BRAID = {"method": "braid"}
VERN9 = {"method": "vern9", "atol": 1e-12, "rtol": 1e-10, "nsteps": 10**7}


def wave(t):
    return np.cos(t)


def compare(task, script, tolerance=1e-7):
    times, (ours, theirs) = race(
        lambda: script(BRAID), lambda: script(VERN9), rounds=5, touch=0
    )
    check(np.array(ours), np.array(theirs), tolerance)
    return cost(task, times[0], "vern9", times[1], at_most=1.5)


def evolving(solver, H, state, times, jumps, op):
    def script(options):
        if solver == "sesolve":
            return qutip.sesolve(H, state, times, e_ops=op, options=options).expect
        keywords = {"e_ops": op, "options": {**options, "progress_bar": ""}}
        keywords |= {"ntraj": 20, "seeds": 1} if solver == "mcsolve" else {}
        return getattr(qutip, solver)(H, state, times, jumps, **keywords).expect

    return script


def cavity(solver, driven):
    a, s = qutip.destroy(15) & qutip.qeye(2), qutip.qeye(15) & qutip.destroy(2)
    H = a.dag() * a + s.dag() * s + 0.3 * (a.dag() * s + a * s.dag())
    H = [H, [0.2 * (a + a.dag()), wave]] if driven else H
    state, times = qutip.basis([15, 2], [3, 1]), np.linspace(0, 25, 101)
    script = evolving(solver, H, state, times, [0.3 * a, 0.2 * s], a.dag() * a)
    task = f"{solver}, an atom in a cavity" + ", driven" * driven
    return compare(task, script, 1e-3 if solver == "mcsolve" else 1e-7)


def qubit(solver, driven, outputs=101):
    H, times = [Z, [X, wave]] if driven else Z + X, np.linspace(0, 10, outputs)
    script = evolving(solver, H, qutip.basis(2, 0), times, [0.4 * LOWER], Z)
    task = f"{solver}, a qubit at {outputs} times" + ", driven" * driven
    return compare(task, script, 1e-3 if solver == "mcsolve" else 1e-7)


def ring(length, driven=True):
    def on(op, *sites):
        return qutip.expand_operator(op.to("csr"), [2] * length, list(sites))

    bond = (X & X) + (Y & Y) + 0.5 * (Z & Z)
    H = sum(on(bond, k, (k + 1) % length) for k in range(length))
    field = sum(on(X + 0.1 * k * Z, k) for k in range(length))
    H = [H, [field, wave]] if driven else H + field
    state = qutip.basis([2] * length, [0, 1] * (length // 2))
    script = evolving("sesolve", H, state, np.linspace(0, 5, 51), [], on(Z, 0))
    return compare(f"sesolve, a ring of {length}" + ", driven" * driven, script)


def function():
    times = np.linspace(0, 10, 101)
    H, state = lambda t: Z + wave(t) * X, qutip.basis(2, 0)
    return compare(
        "sesolve, a function of t", evolving("sesolve", H, state, times, [], Z)
    )


def stepped(driven):
    def script(options):
        solver = qutip.SESolver(
            qutip.QobjEvo([Z, [X, wave]] if driven else Z + X), options=options
        )
        solver.start(qutip.basis(2, 0), 0)
        return [solver.step(t).full() for t in np.linspace(0.1, 10, 100)]

    return compare("SESolver.step, a qubit" + ", driven" * driven, script)


SOLVERS, BOTH = ("sesolve", "mesolve", "mcsolve"), (False, True)


def method_on_cavities():
    yield from (cavity(solver, driven) for solver in SOLVERS[1:] for driven in BOTH)


def method_on_rings():
    yield from (ring(length, driven) for driven in BOTH for length in (4, 6, 8, 10, 12))


def method_on_a_qubit():
    yield from (qubit(solver, driven) for solver in SOLVERS for driven in BOTH)
    yield from (qubit("mesolve", driven, n) for n in (2, 1001) for driven in BOTH)
    yield function()
    yield from map(stepped, BOTH)


CASES = [method_on_cavities, method_on_rings, method_on_a_qubit]
