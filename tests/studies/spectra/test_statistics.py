"""Gap ratios tell chaos from integrability, or say why they cannot."""

import warnings

import numpy as np
import pytest
import qutip
import scipy.integrate
import scipy.linalg
from helpers import assert_close, real_model, thorough
from planted import X, Y, Z, hidden, invariant, total

import qutip_braid as qb
from qutip_braid._engine.solvers.maps import TaskMap
from qutip_braid._studies.spectra.hidden_symmetries import HiddenSymmetries
from qutip_braid._studies.spectra.sector import subspace_of

ONE = qutip.qeye(2)
# Atas et al., arXiv:1212.5611
POISSON, GOE, GUE = 0.38629, 0.5307, 0.5996
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def xxz(delta, second=0.0, length=14):
    near, far = (
        sum(w * qutip.tensor([P, *gap, P]) for w, P in ((1, X), (1, Y), (delta, Z)))
        for gap in ([], [ONE])
    )
    return total(near / 2, length) + total(second * far, length)


def test_the_definition_on_levels_and_on_phases():
    assert_close(qb.gap_ratios([7, 0, 1, 3]), [1 / 2, 1 / 2])
    phases = np.exp(2j * np.pi * np.array([0, 1, 3, 7]) / 15)
    assert_close(np.sort(qb.gap_ratios(phases)), [1 / 8, 1 / 2, 1 / 2, 1 / 2])
    with pytest.warns(UserWarning, match="1 of 5 eigenvalues are degenerate"):
        assert_close(qb.gap_ratios([7, 0, 1, 1, 3]), [1 / 2, 1 / 2])


@pytest.mark.parametrize(
    ("op", "mean"),
    [
        (xxz(0.5, 0.25), 0.51),
        (total(hidden(invariant(2, [Z.full()], 2, span=3), 1), 12), GUE),
        (total(X & X, 12) + total(0.9 * Z + 0.8 * X, 12), GOE),
    ],
)
def test_chaotic_chains_show_level_repulsion(op, mean):
    assert abs(qb.gap_ratios(op).mean() - mean) < 0.025


@pytest.mark.parametrize(
    "op",
    [
        xxz(0.5, 0.4) + total(0.3 * Z, 14),
        xxz(0.5, 0.4) + total(0.3 * Z, 14, weights=[1, -1] * 7),
        xxz(0.5, 0.4) + total(0.3 * ((X & Y) - (Y & X)), 14),
        xxz(1, 0.4),
        xxz(1, 0.4) + total(0.3 * Z, 14),
    ],
    ids=[
        "one sector's flip",
        "shift × flip",
        "mirror × flip",
        "spin",
        "spin in a field",
    ],
)
def test_symmetries_that_no_label_names_are_resolved_too(op):
    assert qb.gap_ratios(qb.sectors(op, charges=[7])).mean() > 0.49


def strings(length, weights=None, **couplings):
    sites = {"X": X, "Y": Y, "Z": Z, "I": ONE, "n": qutip.num(2), "P": (ONE + Z) / 2}
    terms = (c * qutip.tensor([sites[x] for x in s]) for s, c in couplings.items())
    return sum(total(term, length, weights=weights) for term in terms)


def uneven(length):
    return np.cos(np.arange(length) ** 2)


def heisenberg(length):
    return strings(length, XX=1, YY=1, ZZ=1, XIX=0.4, YIY=0.4, ZIZ=0.4)


def ladder(length):
    rungs = strings(length, [1.3, 0] * (length // 2), XX=1, YY=1, ZZ=0.5)
    return strings(length, XIX=1, YIY=1, ZIZ=0.5) + rungs


def cluster(length):
    return strings(length, ZXZ=1, ZIZ=0.45, X=0.3, XX=0.77, ZXXXZ=0.5)


def literal_ratios(op, commuting):
    """Return the ratios in each joint eigenspace, with equal spectra taken once."""
    mixed = sum(np.exp(1j * k * k + 1j) * g for k, g in enumerate(commuting))
    values, vectors = np.linalg.eigh(mixed + mixed.conj().T)
    matrix, found = op.full(), []
    for B in np.split(vectors, np.flatnonzero(np.diff(values) > 1e-8) + 1, axis=1):
        gaps = np.diff(np.linalg.eigvalsh(B.conj().T @ matrix @ B))
        if not any(len(x) == len(gaps) and np.allclose(x, gaps) for x in found):
            found.append(gaps)
    ratios = np.concatenate([gaps[1:] / gaps[:-1] for gaps in found])
    return np.sort(np.minimum(ratios, 1 / ratios))


@pytest.mark.parametrize(
    ("field", "charges"),
    [
        (0, None),
        (0, [7]),
        (0.3, None),
        pytest.param(1e9, None, marks=pytest.mark.thorough),
    ],
)
def test_a_multiplet_counts_once(field, charges):
    H = heisenberg(14) + strings(14, Z=field)
    ratios = qb.gap_ratios(qb.sectors(H, charges=charges))
    assert (len(ratios), round(ratios.mean(), 5)) == (1836, 0.44929)


@pytest.mark.parametrize(
    "op", [ladder(14), pytest.param(cluster(14), marks=pytest.mark.thorough)]
)
def test_legs_that_swap_and_sublattices_that_flip(op):
    assert abs(qb.gap_ratios(op).mean() - GOE) < 0.012


def test_pauli_strings_against_their_literal_eigenspaces():
    H = cluster(8) + strings(8, uneven(8), X=1) + strings(8, uneven(8), XIX=0.3)
    flips = [qutip.tensor(pair * 4).full() for pair in ([X, ONE], [ONE, X])]
    assert_close(np.sort(qb.gap_ratios(H)), literal_ratios(H, flips), 1e-7)


def test_a_leg_swap_against_its_literal_eigenspaces():
    H = strings(8, XIX=1, ZIZ=0.6, XIY=0.3) + strings(8, [1.3, 0] * 4, XX=1, YY=0.4)
    H += strings(8, uneven(4).repeat(2), X=0.7, Z=1) + strings(8, Y=0.2)
    swap = qutip.tensor([qutip.gates.swap()] * 4).full()
    assert_close(np.sort(qb.gap_ratios(H)), literal_ratios(H, [swap]), 1e-7)


def test_the_total_spin_against_its_literal_eigenspaces():
    H = heisenberg(8) + strings(8, uneven(8), XX=1, YY=1, ZZ=1)
    spin = [strings(8, **{axis: 1}).full() for axis in "XYZ"]
    expected = literal_ratios(H, [sum(S @ S for S in spin), spin[2]])
    assert_close(np.sort(qb.gap_ratios(H)), expected, 1e-7)


def on_a_torus(term, rows, columns):
    sites = np.arange(rows * columns).reshape(rows, columns)
    bonds = [zip(sites.flat, np.roll(sites, 1, k).flat, strict=True) for k in (0, 1)]
    return sum(
        qutip.expand_operator(term.to("csr"), [2] * sites.size, list(map(int, bond)))
        for direction in bonds
        for bond in direction
    )


SPINS = [qutip.jmat(1, axis) for axis in "xyz"]


@pytest.mark.parametrize(
    ("build", "mean"),
    [
        (lambda: on_a_torus((X & X) + (Y & Y) + (Z & Z), 3, 4), GOE),
        (lambda: on_a_torus((Z & Z) + (X & ONE), 3, 4), GOE),
        (lambda: total(sum(S & S for S in SPINS), 8) + total(0.3 * SPINS[2], 8), GOE),
        (lambda: strings(12, XX=1, YY=-1, ZZ=0.5, XIX=0.5, YIY=0.5, ZIZ=0.3), 0.52),
        (
            lambda: (
                strings(9, 1 + 0.3 * uneven(9), XX=1, YY=0.7, XY=0.3, ZX=0.5)
                + strings(9, ZZ=0.4, XIZ=0.6, YIY=0.3)
            ),
            0.674,
        ),
    ],
    ids=["spin on a torus", "point group", "spin 1", "staggered charge", "Kramers"],
)
def test_other_hidden_symmetries(build, mean):
    assert abs(qb.gap_ratios(build()).mean() - mean) < 0.025


def test_no_scale_constant_or_conserved_penalty_changes_the_ratios():
    H = ladder(12)
    expected = np.sort(qb.gap_ratios(H))
    for op in 1e-9 * H, -1e9 * H, H + 1e9, H + strings(12, Z=1e9), H.to("csr"):
        assert_close(np.sort(qb.gap_ratios(op)), expected, 2e-3)


@pytest.mark.filterwarnings("ignore:.*are degenerate")
@pytest.mark.parametrize("size", [1e-14, 1e-11, 1e-6])
@pytest.mark.parametrize(
    ("op", "breaking"),
    [
        (cluster(10), strings(10, ZZ=1)),
        (heisenberg(10), strings(10, ZZ=1)),
        (xxz(0.5, 0.25, 10), strings(10, X=1)),
        (strings(9, ZZ=1, X=0.9, Z=0.8), strings(9, uneven(9), Z=1)),
    ],
    ids=["Pauli string", "spin", "charge", "shift"],
)
def test_a_symmetry_that_is_barely_broken_is_resolved(op, breaking, size):
    exact, broken = qb.gap_ratios(op), qb.gap_ratios(op + size * breaking)
    assert abs(len(broken) - len(exact)) <= 3
    assert abs(broken.mean() - exact.mean()) < 0.01


def test_disorder_leaves_every_level_in_place():
    for strength in 1, 30:
        H = xxz(1, length=10) + strings(10, strength * uneven(10), Z=1)
        [sector] = qb.sectors(H, charges=[5])
        assert_close(qb.gap_ratios(sector), qb.gap_ratios(sector.eigenenergies()), 1e-6)
        H = strings(7, ZZ=1, X=0.9) + strings(7, strength * uneven(7), Z=1)
        assert_close(qb.gap_ratios(H), qb.gap_ratios(H.eigenenergies()), 1e-6)


def test_an_integrable_chain_raises_no_alarm():
    for op in xxz(0.37), strings(13, XX=1, YY=0.6, ZZ=0.3):
        assert abs(qb.gap_ratios(op).mean() - POISSON) < 0.025


def test_a_sector_that_a_state_reaches():
    sector = qb.sector_of(ladder(12), [1, 1, 0, 1, 0, 0, 0, 1, 1, 0, 0, 0])
    labelled = qb.sectors(ladder(12), charges=[5])
    assert_close(*(np.sort(qb.gap_ratios(x)) for x in (sector, labelled)), 1e-7)


def test_a_fragment_has_a_mirror_of_its_own():
    H = strings(12, PXP=1, Z=0.3)
    # Two frozen sites and their neighbours leave an open chain of 30 + 25 states.
    assert len(qb.gap_ratios(qb.sector_of(H, [1, 1, 0, 1] + [0] * 8))) == 55 - 4
    [moving] = qb.sectors(H, momentum=1)
    search = HiddenSymmetries(subspace_of(moving).system, subspace_of(moving).group)
    sizes = {len(x.values) for x in search.pieces([subspace_of(moving)], TaskMap(None))}
    assert {30, 25} <= sizes
    assert 55 not in sizes


def test_workers_give_the_same_ratios():
    options = {"map": "parallel", "num_cpus": 2}
    assert_close(
        qb.gap_ratios(ladder(10), options=options), qb.gap_ratios(ladder(10)), 1e-8
    )


def test_a_unitary_without_terms_is_resolved_too():
    kick = strings(8, uneven(8), X=1, XIX=0.7, YIY=0.4).to("dense")
    U = (-1j * cluster(8).to("dense")).expm() * (-1j * kick).expm()
    ratios = qb.gap_ratios(U)
    assert len(ratios) == 2**8
    assert ratios.mean() > 0.49


def two_random_blocks():
    blocks = [qutip.rand_herm(150, density=1, seed=k).full() for k in (1, 2)]
    turn = qutip.rand_unitary(300, seed=3)
    return turn * qutip.Qobj(scipy.linalg.block_diag(*blocks)) * turn.dag()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: qb.hamiltonian(qb.Chain(real_model(3), 5)) + total(SPINS[2], 5),
            "Each site",
        ),
        (lambda: strings(10, ZIZ=1, X=0.9, Z=0.8, ZZ=1e-7), "independent sets"),
        (
            lambda: (
                strings(10, ZZ=1, Z=0.8)
                + strings(10, [0, 1, 0.9, 0.7, 1.1, 0.8, 0, 1.2, 1, 0.6], X=1)
            ),
            "energies add",
        ),
        (
            lambda: qb.sectors(strings(14, ZZ=1, X=1, ZIZ=0.5, XX=0.5), parities=[1]),
            "duality",
        ),
        (two_random_blocks, "cannot be ruled out"),
        (lambda: np.append(uneven(99), uneven(99) + 1e-9), "nearly degenerate"),
    ],
)
def test_what_cannot_be_resolved_is_said(build, message):
    with pytest.warns(UserWarning, match=f"{message}|are degenerate") as caught:
        qb.gap_ratios(build())
    assert message in str(caught[0].message)


def test_sectors_with_the_same_levels_count_once():
    H = total(X & X, 9) + total(0.9 * Z + 0.8 * X, 9)
    one, other = (s for s in qb.sectors(H) if s.labels["momentum"] in (1, 8))
    assert_close(qb.gap_ratios([one, other]), qb.gap_ratios(one.eigenenergies()), 1e-8)


@pytest.mark.parametrize(
    ("op", "message"),
    [
        ([1, 2], "three or more"),
        (np.eye(3), "a row"),
        ([1, np.nan, 2], "finite"),
        ("levels", "numeric"),
        (
            total(invariant(2, [], 1, hermitian=False), 5),
            "neither Hermitian nor unitary",
        ),
        (qb.Chain(qb.YangModel(2), 2), "three distinct eigenvalues"),
    ],
)
def test_bad_input(op, message):
    with pytest.raises((TypeError, ValueError), match=message):
        qb.gap_ratios(op)


def test_the_plotted_curves_are_densities_with_the_known_means():
    ratios = qb.gap_ratios(np.random.default_rng(0).random(500))
    _, ax = qb.plot_gap_ratios(ratios, label="first")
    qb.plot_gap_ratios(ratios, ax=ax)
    assert (len(ax.lines), len(ax.patches)) == (3, 2)
    for line, mean in zip(ax.lines, (POISSON, GOE, GUE), strict=True):
        x, y = line.get_data()
        assert_close(scipy.integrate.simpson(y, x=x), 1, 1e-6)
        assert_close(scipy.integrate.simpson(x * y, x=x), mean, 6e-3)
    with pytest.raises(ValueError, match="from 0 to 1"):
        qb.plot_gap_ratios([0.5, 2])


def test_levels_by_momentum_are_sent_back_to_their_operator():
    spectra = qb.sector_eigenenergies(xxz(0.5, length=6))
    for levels in spectra, list(spectra.values()):
        with pytest.raises(TypeError, match="Pass the operator itself"):
            qb.gap_ratios(levels)


@pytest.mark.parametrize("seed", [0, 1, 2, *map(thorough, range(3, 16))])
@pytest.mark.parametrize("flaw", [0.01, 0.1])
def test_levels_that_a_time_crystal_pairs_all_count(flaw, seed):
    weights = np.random.default_rng(seed).uniform(0.4, 1.2, 7)
    pairs = [(k, k + 1) for k in range(7)]
    bonds = qb.local_sum([2] * 8, Z & Z, pairs, weights=weights, dtype="dense")
    kick = qutip.tensor([(-1j * (np.pi / 2 - flaw) * X).expm()] * 8)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The ratios are low")
        assert len(qb.gap_ratios((-1j * bonds).expm() * kick)) == 256


@pytest.mark.filterwarnings("ignore:The ratios are low")
@pytest.mark.parametrize("strength", [1e-4, 3e-2])
def test_multiplets_that_a_field_splits_evenly_are_no_repulsion(strength):
    sizes, H, field = [2, 3] * 3 + [2], 0, 0
    spins = [qutip.jmat((N - 1) / 2) for N in sizes]
    for k, J in enumerate(np.random.default_rng(0).uniform(0.5, 1.5, 6)):
        bond = sum(a & b for a, b in zip(*spins[k : k + 2], strict=True))
        H += J * qb.local_sum(sizes, bond, [(k, k + 1)])
    for k, (x, y, z) in enumerate(spins):
        field += qb.local_sum(sizes, 0.48 * x + 0.6 * y + 0.64 * z, [k])
    found = qb.gap_ratios(H + strength * field)
    assert_close(np.sort(found), np.sort(qb.gap_ratios(H)), 1e-7)
    # The spins 0 to 4 have 13, 30, 29, 17 and 6 multiplets.
    assert len(found) == 13 + 30 + 29 + 17 + 6 - 2 * 5
