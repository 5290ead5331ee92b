"""What a call says when it cannot do as it is asked, and what it need not refuse."""

import numpy as np
import pytest
import qutip
from helpers import assert_close, peak_bytes, ring
from lattices import HEISENBERG
from lindblad_cases import X, Z

import qutip_braid as qb
from qutip_braid._engine.sectors.bases import components

H, XXZ = ring(Z & Z, 4) + ring(X, 4), qb.Chain(qb.SixVertexModel(0.5), 6)


def test_the_advice_on_a_charge_keeps_it():
    H, Q = qb.hamiltonian(XXZ), qb.charge(XXZ, 2)
    with pytest.raises(ValueError, match=r"take \(Q - Q.dag\(\)\) / 2j"):
        qb.thermodynamics(H + 0.5 * Q, [1])
    advised = (Q - Q.dag()) / 2j
    assert advised.isherm
    assert_close(1j * advised + Q.tr() / 64, Q)


def test_a_floquet_step_is_known_as_one():
    U = qb.floquet_operator([2] * 4, qutip.rand_unitary([2, 2], seed=1))
    with pytest.raises(ValueError, match=r"It is unitary.*brickwork"):
        qb.correlation(U, [1], H, H)


def test_a_run_that_keeps_no_states_is_not_told_to_keep_none():
    Z0 = qb.local_sum([2] * 14, Z, [0])
    qb.settings.memory_limit = 2**32
    with pytest.raises(MemoryError, match="try kets") as error:
        qb.brickwork([2] * 14, qutip.gates.swap(), Z0, 3, e_ops=Z0)
    assert "e_ops" not in str(error.value)
    assert "ProductQuench" not in str(error.value)


@pytest.mark.parametrize(
    "drive", [[H, [H, np.cos]], [H, np.cos], qutip.QobjEvo([H, "t"])]
)
def test_a_drive_has_no_gap_ratios(drive):
    with pytest.raises(TypeError, match="op is a drive"):
        qb.gap_ratios(drive)


@pytest.mark.filterwarnings("error")
def test_a_momentum_past_the_cells_gives_a_warning():
    dimer = ring(HEISENBERG, 6, weights=[1, 2, 3] * 2)
    with pytest.warns(UserWarning, match="momentum=2 is taken as 0"):
        assert qb.sectors(dimer, momentum=2) == qb.sectors(dimer, momentum=0)
    assert qb.sectors(dimer, momentum=-1) == qb.sectors(dimer, momentum=1)
    assert qb.sectors(H, momentum=5) == qb.sectors(H, momentum=1)


@pytest.mark.parametrize("name", ["group", "system", "self", "labels", "count"])
def test_a_permutation_takes_any_name(name):
    [sector] = qb.sectors(H + ring(Z, 4), permutations={name: ([1, 2, 3, 0], 1)})
    assert (sector.labels, sector.dimension) == ({name: 1}, 3)
    assert len(sector.eigenenergies()) == 3


def test_the_basis_of_one_particle_needs_only_an_index_for_each_row():
    [sector] = qb.sectors(ring(HEISENBERG, 22), charges=[1], momentum=1)
    qb.settings.memory_limit = 11 * 2**22
    assert peak_bytes(sector.basis) < qb.settings.memory_limit
    assert_close(np.abs(sector.basis().data.as_scipy().data), [22**-0.5] * 22)


def test_a_sector_that_is_too_large_is_refused_before_it_is_listed(spoil):
    H = ring(Z & Z, 26) + ring(X + Z, 26, weights=np.linspace(1, 2, 26))
    qb.settings.memory_limit, sizes = 1.5e9, []
    spoil(components._Seen, "add", lambda words: sizes.append(len(words)) or words)
    with pytest.raises(MemoryError, match="too large"):
        qb.sector_of(H, [0] * 26)
    assert sum(sizes) < 2**15


def test_evolve_takes_a_list_of_levels():
    ket = qutip.basis([2] * 4, [0, 1, 1, 1])
    assert qb.evolve(H, [0, 1, 1, 1], [0, 1]).states == qb.evolve(H, ket, [0, 1]).states
    with pytest.raises(ValueError, match="from 0 to 1"):
        qb.evolve(H, [0, 2, 0, 0], [0, 1])


def test_a_wide_product_past_a_qobj_says_what_it_is_for():
    M = ring(Z, 32)
    for use in qb.energies, lambda x: x + M, lambda x: x.isherm, lambda x: x == M:
        with pytest.raises(TypeError, match="block in a sector"):
            use(M**3)
    with pytest.raises(ValueError, match="each of its factors"):
        qb.sectors(M, conserved={"power": (M**4, 16)})
