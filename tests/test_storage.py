"""What was stored once opens for good.

A file in data/ is never rewritten: a new format gets a new file beside it.
"""

import copy
import pickle
import pickletools

import conserving
import fermionic
import numpy as np
import pytest
import qutip
from helpers import ROOT, assert_close, random_ket, run_python

import qutip_braid as qb


def samples():
    """One object of every stored kind, and one operator of every form."""
    model = qb.BraidModel(3, [[0.3, -0.5], [0.7, 0.1]], [[0.2, 0.9], [-0.4, 0]])
    ring, line = qb.Chain(model, 3), qb.Chain(model, 3, "open")
    H, T = qb.hamiltonian(line), qb.transfer_matrix(ring, 0.2 + 0.1j)
    return {
        "model": model,
        "yang": qb.YangModel(3),
        "six-vertex": qb.SixVertexModel(0.5),
        "custom": qb.CustomModel(2, qb.SixVertexModel(0.5).braid_matrix),
        "chain": line,
        "multiplet": list(qb.multiplets(ring))[2],
        "quench": qb.ProductQuench(line, [[0.6, 0.8j, 0], [1, 0, 0], [0, 0, 1]]),
        "sum": H,
        "product": 1j * T,
        "shift": qb.shift(ring),
        "zero": qb.charge(ring, 2),
        "formula": (H * H + 1).inv() * T + (H * H).expm() + T,
        "listed": T.expm(),
        "wrapped": qb.hamiltonian(ring, dtype="dense").to("braid"),
        "plain Qobj": qutip.Qobj(H),
    }


def local_samples():
    chain = qb.Chain(qb.SixVertexModel(0.5), 4)
    field = qb.site_sum(chain, qutip.sigmay(), weights=[1, 2j, 0, 3], dtype="braid")
    return {"local": qb.charge(chain, 2, dtype="braid") + field + 0.25}


def sector_samples():
    chain = qb.Chain(qb.SixVertexModel(0.5), 6)
    labels = {"momentum": 3, "mirror": -1, "charges": [3], "parities": [-1]}
    return {
        "symmetries": qb.symmetries(chain),
        "sector": qb.sectors(chain, **labels)[0],
        "sector of T": qb.sectors(
            qb.transfer_matrix(chain, 0.3), momentum=1, charges=2
        )[0],
        "pattern": qb.sectors(qb.Chain(qb.BraidModel(2, 1, 0), 4), momentum=2)[-1],
    }


def layer_samples():
    chain = qb.Chain(qb.EightVertexModel(0.3, -1.1, 0.7), 4)
    return {
        "eight-vertex": chain.model,
        "perk-schultz": qb.PerkSchultzModel(0.3j, [1, -1], [[1, 2], [0.5, 1]]),
        "so3": qb.S03Model(),
        "printed": qb.CustomModel.from_r_matrix(2, qb.YangModel(2).r_matrix),
        "transfer": qb.transfer_matrix(
            chain, 0.2, inhomogeneities=[0, 1j], dtype="braid"
        ),
        "gates": 2 * qb.floquet_operator(chain, qb.braid_gate(chain.model, 0.4)),
    }


def thermal_samples():
    chain = qb.Chain(qb.BraidModel(2, 1.0, 0.4), 6)
    return {"thermal": qb.ThermalState(chain, 0.7), "table": qb.multiplet_table(chain)}


def bond_samples():
    X, Z, one = qutip.sigmax(), qutip.sigmaz(), qutip.qeye(2)
    bonds = {
        "regauged bond": (Z & Z) + 0.7 * (X & one) + 2,
        "twisted bond": qutip.gates.swap() + 0.3 * ((Z & one) - (one & Z)),
        "commuting bond": 0.4j * (X & X),
    }
    return {name: qb.CustomModel.from_hamiltonian(bond) for name, bond in bonds.items()}


def study_samples():
    P, X = qutip.fock_dm(2, 0), qutip.sigmax()
    triples = [(k - 1, k, (k + 1) % 6) for k in range(6)]
    pxp = qb.local_sum([2] * 6, P & X & P, triples)
    wave = sum(
        1j**k * qutip.basis([2] * 4, [int(j == k) for j in range(4)]) for k in range(4)
    )
    return {
        "constrained": qb.sector_of(pxp, [0, 1] * 3),
        "wave": qb.sector_of(qb.Chain(qb.YangModel(2), 4), wave),
        "large": qb.local_sum([2] * 40, P & X, [(0, 39), (7, 2)], weights=[1, 2j]) + 3,
    }


def temperature_samples():
    # These values are exact, so they are the same on every machine.
    ops = {"one": qutip.qeye(2), "i": 1j * qutip.qeye(2)}
    return {"thermodynamics": qb.thermodynamics(qutip.num(2), [1e4, -1e4], e_ops=ops)}


def geometry_samples():
    X, Z, a = qutip.sigmax(), qutip.sigmaz(), qutip.destroy(3)
    cavity = qb.local_sum([3, 2, 2], (a + a.dag()) & X, [(0, 1), (0, 2)])
    cavity = cavity + qb.local_sum([3, 2, 2], Z, [1, 2])
    star = qb.local_sum([2] * 4, (X & X) + 0.3 * (Z & X), [(1, 0), (1, 2), (1, 3)])
    star, turn = star + qb.local_sum([2] * 4, Z, [0, 2, 3]), [2, 1, 3, 0]
    return {
        "cavity": cavity,
        "its symmetries": qb.symmetries(cavity),
        "its sector": qb.sectors(cavity, permutations={"swap": ([0, 2, 1], 1)})[0],
        "star": qb.sectors(star, permutations={"turn": (turn, 1)})[0],
        "its state": qb.sector_of(star, [0] * 4, permutations={"turn": (turn, 0)}),
    }


def braid_samples():
    swap, line = qutip.gates.swap(), qb.Chain(qb.YangModel(2), 3, "open")
    braids = qb.BraidRepresentation(2 * swap, enhancement=qutip.qeye(2))
    return {
        "braids": braids,
        "braid": braids.operator([1, -2], 3),
        "baxterised": qb.BraidRepresentation(swap).models()[0],
        "double row": qb.transfer_matrix(line, 0.3, ends=(qutip.sigmax(), None)),
    }


def product_samples():
    X, Z = qutip.sigmax(), qutip.sigmaz()
    bonds = qb.local_sum([2] * 4, Z & Z, [(0, 1), (1, 2), (2, 3)])
    kick = qb.propagator(qb.local_sum([2] * 4, X, range(4)), 0.4)
    gate = qutip.qeye(2) & qutip.qdiags([1, 1j, -1], 0)
    return {
        "kick": kick,
        "step": 2j * (kick * qb.propagator(bonds, 0.3 - 0.1j)) ** 2,
        "unequal gates": qb.floquet_operator([2, 3], gate, boundary="open"),
    }


def sum_samples():
    X, Z = qutip.sigmax(), qutip.sigmaz()
    H = qb.local_sum([2] * 8, Z & Z, [(0, 1), (1, 7)]) + qb.local_sum([2] * 8, X, [1])
    U = qb.propagator(H, 0.3)
    return {
        "sum": U - 2j * U.dag() + H,
        "braids with a root": qb.BraidRepresentation(2 * qutip.gates.swap(), alpha=-2),
        "limited excitations": qb.propagator(qutip.enr_destroy([3, 3], 2)[0], 0.3),
    }


def cell_samples():
    chain, X = qb.Chain(qb.BraidModel(2, 1.0, 0.4), 6), qutip.sigmax()
    line, states = qb.Chain(chain.model, 3, "open"), [[0.6, 0.8j], [1, 0]]
    mixed, loss = qutip.qdiags([0.25, 0.75], 0), [qutip.sigmam()]
    return {
        "lossy": qb.ProductQuench(chain, mixed, weights=[1, 2], field=X, c_ops=loss),
        "cell": qb.ProductQuench(chain, states, field=[X, -X, 2 * X]),
        "disordered": qb.ThermalState(line, 0.7, weights=[0.5, -1]),
        "circuit": qb.CircuitQuench(chain, states, 0.3),
    }


def conserved_samples():
    # A complex coupling would give a parity whose last digit depends on the machine.
    strings, links = conserving.toric_ladder(3), conserving.quantum_links(2, 0.6)
    gauge, ring = conserving.gauge_chain(3), conserving.dipoles_on_a_ring(6)
    return {
        "strings": strings.sectors({"A0": -1, "all": 2.5})[0],
        "links": links.sectors({"G0": 0, "G1": -1})[0],
        "gauge": gauge.sectors(dict.fromkeys(gauge.conserved, -1), momentum=1)[0],
        "clock": ring.sectors({"P": np.exp(1j * np.pi / 3)}, charges=[3])[0],
    }


def fermion_samples():
    ring, mixed = fermionic.MODELS["blocks"].ours(), fermionic.MODELS["holstein"].ours()
    named = {"k": ([1, 2, 3, 0, 5, 6, 7, 4], 0), "flip": ([4, 5, 6, 7, 0, 1, 2, 3], 1)}
    number = {"N": (qb.local_sum([2] * 8, fermionic.n, range(8)), 3)}
    return {
        "fermions": fermionic.MODELS["odd"].ours(),
        "many fermions": fermionic.spinless(40).ours(),
        "matrix of fermions": fermionic.spinless(3).ours() + qutip.qeye([2] * 3),
        "symmetries of fermions": qb.symmetries(mixed),
        "sector of fermions": qb.sectors(ring, charges=[2, 1], momentum=1)[0],
        "named fermions": qb.sectors(ring, charges=[2, 2], permutations=named)[0],
        "counted fermions": qb.sectors(ring, conserved=number, momentum=3)[1],
        "state of fermions": qb.sector_of(ring, [0, 1] * 4),
    }


def drive_samples():
    X, Z, ring = qutip.sigmax(), qutip.sigmaz(), [(0, 1), (1, 2), (2, 0)]
    field = [qb.local_sum([2] * 3, X, range(3)), lambda t: np.sin(3 * t) + (t > 0.4)]
    U = qb.propagator([qb.local_sum([2] * 3, Z & Z, ring), field], 0.9)
    return {"drive": U, "sector of a drive": qb.sectors(U, momentum=0)[0]}


def string_samples():
    ones = (qb.local_sum([2] * 32, qutip.sigmay(), [k]) for k in range(32))
    return {"long string": 2j * np.prod([*ones])}


SAMPLES = {
    "format1_strings": string_samples,
    "format1_drives": drive_samples,
    "format1_fermions": fermion_samples,
    "format1_conserved": conserved_samples,
    "format1_cells": cell_samples,
    "format1_sums": sum_samples,
    "format1_products": product_samples,
    "format1_braids": braid_samples,
    "format1_geometry": geometry_samples,
    "format1_temperature": temperature_samples,
    "format1_studies": study_samples,
    "format1_bonds": bond_samples,
    "format1_thermal": thermal_samples,
    "format1_layers": layer_samples,
    "format1": samples,
    "format1_sectors": sector_samples,
    "format1_local": local_samples,
}


def everything():
    return {name: value for make in SAMPLES.values() for name, value in make().items()}


def assert_same(found, expected):
    assert type(found) is type(expected)
    if isinstance(expected, qb.CustomModel) or type(expected).__name__ == "Baxterised":
        found, expected = found.braid_matrix(0.3), expected.braid_matrix(0.3)
    assert found == expected
    if hasattr(expected, "labels"):
        assert_close(found.block(), expected.block())
    if isinstance(expected, qutip.Qobj):
        assert type(found.data) is type(expected.data)
        assert_close(found, expected)


@pytest.mark.parametrize("file", SAMPLES)
def test_the_stored_samples_open(file):
    stored, expected = qutip.qload(ROOT / "tests" / "data" / file), SAMPLES[file]()
    assert stored.keys() == expected.keys()
    for name, value in expected.items():
        assert_same(stored[name], value)


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_round_trips(clone):
    for value in everything().values():
        assert_same(clone(value), value)


def test_no_private_module_is_named_in_a_file():
    strings = {
        a
        for _, a, _ in pickletools.genops(pickle.dumps(everything()))
        if isinstance(a, str)
    }
    assert {s for s in strings if "qutip_braid" in s} == {"qutip_braid"}


def test_an_explicit_matrix_opens_without_the_plugin():
    H = qb.hamiltonian(samples()["chain"], dtype="csr")
    assert b"qutip_braid" not in pickle.dumps(H)
    assert pickle.loads(pickle.dumps(H)) == H


def test_a_new_process_that_imports_only_qutip_opens_a_file(tmp_path):
    chain, psi = qb.Chain(qb.BraidModel.random(2, seed=1), 14), random_ket([2] * 14)
    T = qb.transfer_matrix(chain, 0.1)
    result = qb.evolve(chain, psi, [0, 1], e_ops=T)
    qutip.qsave((T, psi, chain, result), tmp_path / "in")
    code = (
        "import qutip; T, psi, *rest = qutip.qload('in'); "
        "qutip.qsave((T * psi, T, *rest), 'out')"
    )
    run_python(code, cwd=tmp_path)
    *found, found_result = qutip.qload(tmp_path / "out")
    assert found == [T * psi, T, chain]
    assert np.array_equal(found_result.expect, result.expect)


def test_a_file_from_the_future_asks_for_an_upgrade():
    restore, (kind, version, *arguments) = qb.YangModel(2).__reduce__()
    with pytest.raises(ValueError, match="Upgrade"):
        restore(kind, version + 1, *arguments)
