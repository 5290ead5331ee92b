import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import assert_close, assert_same_set, real_model

import qutip_braid as qb

MODEL = qb.BraidModel(2, 1.0, 0.4)
PLOTS = [
    lambda **kw: qb.plot_transfer_spectrum(qb.Chain(MODEL, 4), 0.3, **kw),
    lambda **kw: qb.plot_transfer_spectrum(qb.Chain(MODEL, 1), 0.3j, **kw),
    lambda **kw: qb.plot_transfer_spectrum(qb.Chain(qb.YangModel(2), 4), -1, **kw),
    lambda **kw: qb.plot_sector_spectrum(qb.hamiltonian(qb.Chain(MODEL, 4)), **kw),
    lambda **kw: qb.plot_entanglement([0, 1], [0, 0.5], **kw),
    lambda **kw: qb.plot_entanglement([0, 1], np.ones((3, 2)), **kw),
    lambda **kw: qb.plot_entangling_power(qb.YangModel(2), [0, 1], **kw),
    lambda **kw: qb.plot_braid([1, -2], 3, **kw),
    lambda **kw: qb.plot_braid([], 1, **kw),
]


@pytest.mark.parametrize("plot", PLOTS)
def test_plots_draw_where_they_are_told_with_labelled_axes(plot):
    fig, ax = plt.subplots()
    assert plot(ax=ax) == (fig, ax)
    empty = plt.figure()
    assert plot(fig=empty)[0] is empty
    fig, ax = plot()
    fig.canvas.draw()
    assert ax.get_xlabel()
    assert ax.get_ylabel()


def test_the_transfer_spectrum_shows_multiplicities_and_multiplets():
    chain = qb.Chain(MODEL, 6)
    _, ax = qb.plot_transfer_spectrum(chain, 0.3)
    [dots] = ax.collections
    points = np.repeat(dots.get_offsets() @ [1, 1j], dots.get_array().astype(int))
    assert_same_set(np.asarray(points), qb.transfer_eigenvalues(chain, 0.3))
    assert [line.get_label() for line in ax.lines] == ["6-plets", "3-plets", "2-plets"]


def test_a_million_eigenvalues_are_thinned():
    _, ax = qb.plot_transfer_spectrum(qb.Chain(real_model(4), 10), 0.05)
    assert 100 < len(ax.collections[0].get_offsets()) < 10**5
    levels = np.linspace(-1, 1, 50_000)
    _, ax = qb.plot_sector_spectrum(dict.fromkeys(range(20), levels))
    assert 1000 < len(ax.lines[0].get_xdata()) < 10**4


def test_curves_hold_their_data():
    _, ax = qb.plot_sector_spectrum({0: [1.0, 2.0], -1: [3.0]})
    assert_close(ax.lines[0].get_xydata(), [[0, 1], [0, 2], [-1, 3]])
    _, ax = qb.plot_entangling_power(qb.BraidModel(2, 1, -1), [0, np.pi / 4])
    assert_close([line.get_ydata() for line in ax.lines], [[0, 2 / 9], [2 / 9, 2 / 9]])


def test_braid_strands_end_permuted_and_pass_under_with_a_gap():
    _, ax = qb.plot_braid([1, -2], 3)
    assert [line.get_ydata()[-1] for line in ax.lines] == [2, 0, 1]
    assert [np.isnan(line.get_ydata()).any() for line in ax.lines] == [
        True,
        True,
        False,
    ]


def test_bad_input_opens_no_figure():
    with pytest.raises(ValueError, match="entropies must have shape"):
        qb.plot_entanglement([0, 1], [0, 1, 2])
    with pytest.raises(TypeError, match="spectra"):
        qb.plot_sector_spectrum([1, 2])
    assert not plt.get_fignums()


def test_momenta_run_from_minus_pi_to_pi_and_entropies_name_their_unit():
    _, ax = qb.plot_sector_spectrum({0: [0], 1: [1], 2: [2], 3: [3]}, length=4)
    drawn = sorted(zip(*ax.lines[0].get_data(), strict=True))
    assert_close(drawn, [(k * np.pi / 2, k % 4) for k in range(-2, 3)])
    _, ax = qb.plot_entanglement([0, 1], [0, 2], unit="bits")
    assert ax.get_ylabel() == "entropy (bits)"


@pytest.mark.parametrize(
    "plot",
    [
        lambda ax: qb.plot_transfer_spectrum(qb.Chain(real_model(2), 6), 0.4, ax=ax),
        lambda ax: qb.plot_sector_spectrum({0: [0], 1: [1]}, ax=ax),
        lambda ax: qb.plot_entanglement(
            [0, 1], [0, 2], label="4 sites", unit="bits", ax=ax
        ),
        lambda ax: qb.plot_entanglement([0, 1], [[0, 2], [0, 1]], unit="nats", ax=ax),
        lambda ax: qb.plot_entangling_power(real_model(3), ax=ax),
        lambda ax: qb.plot_gap_ratios([0.1, 0.5, 0.6], label="XXZ", ax=ax),
        lambda ax: qb.plot_braid([1, -2] * 9, 3, ax=ax),
    ],
)
def test_plots_fit_a_journal_column_with_nothing_covered(plot):
    fig, ax = plt.subplots(figsize=(3.4, 2.9), layout="constrained")
    plot(ax)
    fig.draw_without_rendering()
    drawn = fig.get_tightbbox()
    assert min(*drawn.min, 3.4 - drawn.x1, 2.9 - drawn.y1) >= 0
    if legend := ax.get_legend():
        assert legend.get_window_extent().y1 <= ax.xaxis.label.get_window_extent().y0


def test_a_number_serves_as_a_label():
    fig, ax = qb.plot_gap_ratios([0.2, 0.4], label=12)
    assert "12: mean 0.300" in ax.get_legend_handles_labels()[1]
    plt.close(fig)
