"""From a bond to its R̂, and local charges.

cd tests/benchmarks && python -c "import integrability; integrability.main()"
"""

import functools
import itertools

import numpy as np
import qutip
from harness import check, cost, race, within

import qutip_braid as qb

SS = sum(S & S for S in qutip.jmat(1))
XYZ = qb.EightVertexModel(0.3, -1.1, 0.7)
PAPER = qb.BraidModel.random(3, seed=1)
SKEWED = qb.PerkSchultzModel(0.3 + 0.8j, [1, 1, -1])


def rotated(op):
    """Return a two-site operator in a random basis, where nothing is sparse."""
    U = qutip.rand_unitary(op.dims[0][0], seed=1)
    return (U & U) * op * (U & U).dag()


def reshetikhin():
    bonds = {"Hermitian": SS - SS**2, "not Hermitian": SKEWED.derivative()}
    for name, bond in bonds.items():
        bond = rotated(bond)
        [time], [found] = race(lambda b=bond: qb.reshetikhin_residual(b), touch=0)
        assert found < 1e-13
        yield within(f"`reshetikhin_residual`, N = 3, {name}", time, 0.01)


def model_of_a_bond():
    for known, limit in (
        (XYZ, 0.1),
        (qb.PerkSchultzModel(0.6, [1, -1, 1]), 1),
        (qb.PerkSchultzModel(0.6, [1, -1, 1, 1]), 10),
    ):
        bond = rotated(known.derivative())
        model, thetas = qb.CustomModel.from_hamiltonian(bond), itertools.count(1, 1e-4)
        (first, later), (gate, _) = race(
            lambda b=bond: qb.braid_gate(qb.CustomModel.from_hamiltonian(b), 1.0),
            lambda model=model, thetas=thetas: qb.braid_gate(model, next(thetas)),
            rounds=3,
            touch=0,
        )
        expected = rotated(qb.braid_gate(known, 1.0)).full()
        check(gate.full() * np.vdot(gate.full(), expected) / known.N**2, expected)
        yield within(f"a model and its gate at θ = 1, N = {known.N}", first, limit)
        yield cost(f"a later gate, N = {known.N}", later, "the first", first)


def charges_of_a_bond():
    generic = qutip.rand_unitary([3, 3], seed=2, dtype="dense")
    for name, bond, sites, count in (
        ("XYZ, 6 qubits", XYZ.derivative(), 6, 5),
        ("Takhtajan-Babujian, 4 sites", SS - SS**2, 4, 6),
        ("Perk-Schultz, N = 3, not Hermitian, 4 sites", SKEWED.derivative(), 4, 5),
        ("the paper's, N = 3, 4 sites", PAPER.derivative(), 4, 94),
        ("no symmetry, N = 3, 4 sites", generic + generic.dag(), 4, 1),
        ("no symmetry, N = 3, not Hermitian, 4 sites", generic, 4, 1),
    ):
        [time], [found] = race(
            functools.partial(qb.local_charges, rotated(bond), sites),
            rounds=3,
            budget=5,
        )
        assert len(found) == count
        yield within(f"`local_charges`, {name}", time, 5)


CASES = [reshetikhin, model_of_a_bond, charges_of_a_bond]
