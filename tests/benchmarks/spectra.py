"""Spectra, sectors and explicit operators."""

import itertools

import numpy as np
import qutip
from harness import Row, check, cost, peak_bytes, race, random_ket, speed
from quspin.basis import boson_basis_1d, spin_basis_1d
from quspin.operators import hamiltonian as quspin_hamiltonian

import qutip_braid as qb

ISING = qb.BraidModel(2, 0.7, -0.7)
UNCHECKED = {"check_symm": False, "check_herm": False, "check_pcon": False}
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
    chain, bond, psi = (
        qb.Chain(model, 20),
        model.derivative().to("csr"),
        random_ket(2, 20),
    )
    (ours, theirs), (a, b) = race(
        lambda: qb.hamiltonian(chain, dtype="csr"),
        lambda: sum(
            qutip.expand_operator(bond, [2] * 20, [k, (k + 1) % 20]) for k in range(20)
        ),
    )
    check((a * psi).full(), (b * psi).full())
    yield speed("`hamiltonian` as CSR, r = 20", ours, "`expand_operator`", theirs, 5)


def on_every_site(coupling, span, length):
    return [[coupling, *((k + i) % length for i in range(span))] for k in range(length)]


def perturbed(model, length, field):
    chain = qb.Chain(model, length)
    return qb.hamiltonian(chain) + qb.site_sum(chain, field)


def quspin_block(static, make_basis, length, k):
    """Build a block as a careful user would: unchecked, and real where it can be."""
    dtype = np.complex128 if 2 * k % length else np.float64
    basis = make_basis(length, kblock=-k % length)
    return quspin_hamiltonian(static, [], basis=basis, dtype=dtype, **UNCHECKED)


def ising_terms(length):
    terms = ("xx", 0.7), ("z", 0.5), ("x", 0.3)
    return [[name, on_every_site(value, len(name), length)] for name, value in terms]


FIELD = 0.5 * PAULI["z"] + 0.3 * PAULI["x"]


def all_sectors(task, model, length, field, static, make_basis, target=None):
    (ours, theirs), (a, b) = race(
        lambda: qb.sector_eigenenergies(perturbed(model, length, field)),
        lambda: [
            quspin_block(static, make_basis, length, k).eigvalsh()
            for k in range(length)
        ],
        rounds=3,
    )
    check(np.concatenate(list(a.values())), np.concatenate(b))
    return speed(task, ours, "QuSpin", theirs, target)


def lowest_four(length, k, target=None, touch=3):
    (ours, theirs), (a, b) = race(
        lambda: qb.sector_eigenenergies(
            perturbed(ISING, length, FIELD), momenta=k, eigvals=4, sparse=True
        ),
        lambda: quspin_block(ising_terms(length), spin_basis_1d, length, k).eigsh(
            k=4, which="SA", return_eigenvectors=False
        ),
        rounds=4,
        touch=touch,
    )
    check(a[k], np.sort(b))
    return speed(
        f"lowest 4 levels, k = {k}, r = {length}" + ", idle memory" * (not touch),
        ours,
        "QuSpin",
        theirs,
        target,
    )


def boson_terms(op, length):
    """Expand an operator on three-level sites in QuSpin's strings of +, - and n."""
    a = qutip.destroy(3).full()
    n = a.T @ a
    local = {"I": np.eye(3), "n": n, "nn": n @ n, "+": a.T, "-": a}
    local |= {"++": a.T @ a.T, "--": a @ a, "+n": a.T @ n, "n-": n @ a}
    names = list(itertools.product(local, repeat=len(op.dims[0])))
    basis = [
        qutip.tensor([qutip.Qobj(local[x]) for x in name]).full().ravel()
        for name in names
    ]
    terms = []
    for name, value in zip(
        names, np.linalg.solve(np.transpose(basis), op.full().ravel()), strict=True
    ):
        offsets = [i for i, letters in enumerate(name) for _ in letters]
        if abs(value) > 1e-13:
            sites = [
                [value.real, *((k + i) % length for i in offsets)]
                for k in range(length)
            ]
            terms.append(["".join(name), sites])
    return terms


def sectors():
    task = "all sectors with a field, r = 14"
    yield all_sectors(task, ISING, 14, FIELD, ising_terms(14), spin_basis_1d, 1.5)
    model, field = (
        qb.BraidModel.random(3, seed=1),
        qutip.jmat(1, "z") + 0.6 * qutip.jmat(1, "x"),
    )
    yield all_sectors(
        "all sectors with a field, N = 3, r = 9",
        model,
        9,
        field,
        boson_terms(model.derivative(), 9) + boson_terms(field, 9),
        lambda length, kblock: boson_basis_1d(length, sps=3, kblock=kblock),
    )


def lowest_levels():
    yield lowest_four(20, 0, 1)
    yield lowest_four(20, 1, 1)
    yield lowest_four(20, 0, touch=0)
    yield lowest_four(23, 1, touch=18)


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


CASES = [transfer_eigenvalues, hamiltonian, sectors, lowest_levels, charges]
