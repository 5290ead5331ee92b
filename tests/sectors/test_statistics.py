"""Gap ratios tell chaos from integrability, or say why they cannot."""

import numpy as np
import pytest
import qutip
import scipy.integrate
import scipy.stats
from helpers import assert_close, real_model
from planted import X, Y, Z, hidden, invariant, total

import qutip_braid as qb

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
    with pytest.warns(UserWarning, match="1 of 5 levels are degenerate"):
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


@pytest.mark.filterwarnings("ignore:.*degenerate")
def test_an_integrable_chain_does_not():
    assert abs(qb.gap_ratios(xxz(0.37)).mean() - POISSON) < 0.025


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


def test_what_cannot_be_resolved_is_said():
    spins = [qutip.jmat(1, axis) for axis in "xyz"]
    H = total(sum(S & S for S in spins), 6)
    for op in H, H + total(0.3 * spins[2], 6):
        with pytest.warns(UserWarning, match="multiplets|degenerate") as caught:
            qb.gap_ratios(op)
        assert "several multiplets" in str(caught[0].message)
    with pytest.warns(UserWarning, match="Each site|degenerate") as caught:
        qb.gap_ratios(qb.hamiltonian(qb.Chain(real_model(3), 5)) + total(spins[2], 5))
    assert "Each site" in str(caught[0].message)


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
        (qb.Chain(qb.YangModel(2), 2), "three distinct levels"),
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
