"""Exact spectra and explicit operators."""

import itertools

import numpy as np
import qutip
from harness import (
    UNCHECKED,
    Peer,
    Row,
    check,
    cost,
    peak_bytes,
    race,
    random_ket,
    seconds,
    speed,
)

import qutip_braid as qb

spin_basis_1d = Peer("quspin.basis", "spin_basis_1d")
quspin_hamiltonian = Peer("quspin.operators", "hamiltonian")

PAULI = {
    "I": qutip.qeye(2),
    "x": qutip.sigmax(),
    "y": qutip.sigmay(),
    "z": qutip.sigmaz(),
}


def transfer_eigenvalues():
    chain = qb.Chain(qb.BraidModel(2, 0.9, 0.2), 11)
    T = qb.transfer_matrix(chain, 0.3, dtype="dense")
    (ours, theirs), (a, b) = race(
        lambda: qb.transfer_eigenvalues(chain, 0.3), T.eigenenergies
    )
    for part in np.real, np.imag, np.abs:
        check(np.sort(part(a)), np.sort(part(b)))
    yield speed(
        "`transfer_eigenvalues`, r = 11", ours, "`Qobj.eigenenergies`", theirs, 2000
    )
    for length, target in (24, 2), (27, None):
        chain, array = (
            qb.Chain(chain.model, length),
            random_ket(2, length).full() * 2**12,
        )
        (ours, theirs), (values, _) = race(
            lambda chain=chain: qb.transfer_eigenvalues(chain, 0.3),
            lambda array=array: np.exp(array).size,
            touch=2 ** (length - 25),
        )
        check(values.sum(), 2 * np.exp(length * 0.3 * 0.9), 1e-7)
        yield cost(
            f"`transfer_eigenvalues`, r = {length}", ours, "`numpy.exp`", theirs, target
        )


def hamiltonian():
    model = qb.BraidModel(2, 0.9, 0.2)
    chain = qb.Chain(model, 20)
    bond = model.derivative().to("csr")
    psi = random_ket(2, 20)
    (ours, theirs), (a, b) = race(
        lambda: qb.hamiltonian(chain, dtype="csr"),
        lambda: sum(
            qutip.expand_operator(bond, [2] * 20, [k, (k + 1) % 20]) for k in range(20)
        ),
    )
    check((a * psi).full(), (b * psi).full())
    yield speed("`hamiltonian` as CSR, r = 20", ours, "`expand_operator`", theirs, 5)


def pauli_terms(model, order, length):
    """Read the charge's Pauli strings off a ring on which they cannot overlap."""
    span = order + 1
    ring = qb.charge(qb.Chain(model, 2 * span), order)
    density = ring.ptrace(range(span)) / 2**span
    terms = []
    for letters in itertools.product(PAULI, repeat=span):
        value = (
            qutip.tensor([PAULI[x] for x in letters]) * density
        ).tr().real / 2**span
        offsets = [i for i, x in enumerate(letters) if x != "I"]
        if abs(value) > 1e-12 and not offsets:
            terms.append(["I", [[value * length / (2 * span), 0]]])
        elif abs(value) > 1e-12 and offsets[0] == 0:
            sites = [
                [value, *((k + i) % length for i in offsets)] for k in range(length)
            ]
            terms.append(["".join(letters).replace("I", ""), sites])
    return terms


def charges():
    model, psi = qb.SixVertexModel(0.5), random_ket(2, 18)
    static = pauli_terms(model, 3, 18)

    def build(length):
        return qb.charge(qb.Chain(model, length), 3)

    (ours, theirs), (a, b) = race(
        lambda: build(18),
        lambda: quspin_hamiltonian(
            static, [], basis=spin_basis_1d(18), dtype=np.float64, **UNCHECKED
        ),
        rounds=3,
    )
    check((a * psi).full(), b.dot(psi.full().ravel()))
    yield cost("six-vertex H_3, r = 18", ours, "QuSpin, given the terms", theirs, 3)
    lengths = 14, 18, 21
    times, entries = race(
        *(lambda r=r: build(r).data.as_scipy().nnz for r in lengths), rounds=3
    )
    memory = [peak_bytes(lambda r=r: build(r)) for r in lengths]
    for i, target in (1, 1.5), (2, None):
        task, growth = f"six-vertex H_3, r = {lengths[i]}", entries[i] / entries[0]
        yield cost(task, times[i], "r = 14", times[0], target, growth, " per entry")
    small, large = (memory[i] / entries[i] for i in (0, 1))
    yield Row(
        "six-vertex H_3, r = 18, memory",
        f"{large:.0f} bytes an entry",
        f"r = 14: {small:.0f}",
        f"{large / small:.2g}× per entry",
        "≤ 1.5×",
        large <= 1.5 * small,
    )


def studies_of(name, build):
    """Time three studies of a sum on 20 qubits, each from its terms."""
    up, betas = qutip.basis([2] * 20), np.linspace(0.1, 5, 50)
    times, (levels, found, ket) = race(
        lambda: qb.energies(build()),
        lambda: qb.thermodynamics(build(), betas),
        lambda: qb.evolve(build(), up, [0, 100]).final_state,
    )
    weights = np.exp(-betas[0] * levels)
    check(found.energy[0], weights @ levels / weights.sum())
    # In the basis of X, this state has the same weight on every eigenstate.
    check(up.overlap(ket), np.exp(-100j * levels).mean(), 1e-8)
    for study, each in zip(
        ("energies", "thermodynamics", "evolve"), times, strict=True
    ):
        task = f"`{study}` of the paper's chain {name}, r = 20"
        yield Row(task, seconds(each), target="< 1 s", met=each < 1)


def product_basis():
    chain = qb.Chain(qb.BraidModel(2, 0.9, 0.2), 20)
    bond, weights = chain.model.derivative(), np.cos(np.arange(20) ** 2)

    def in_a_field():
        field = qb.site_sum(chain, 0.3 * PAULI["x"], dtype="braid")
        return qb.hamiltonian(chain, dtype="braid") + field

    yield from studies_of("in a field", in_a_field)
    yield from studies_of(
        "with random bonds",
        lambda: qb.site_sum(chain, bond, weights=weights, dtype="braid"),
    )


CASES = [transfer_eigenvalues, hamiltonian, charges, product_basis]
