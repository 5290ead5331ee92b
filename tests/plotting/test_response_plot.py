"""The plot of spectral functions."""

import numpy as np
import pytest
from helpers import assert_close

import qutip_braid as qb

OMEGAS, ROWS = [2.0, 0.0, 1.0], np.arange(12.0).reshape(4, 3)


def test_curves_are_sorted_and_labelled():
    fig, ax = qb.plot_spectral_function(OMEGAS, ROWS[0], label="one")
    assert qb.plot_spectral_function(OMEGAS, ROWS[1:3], label=["a", "b"], ax=ax) == (
        fig,
        ax,
    )
    assert [text.get_text() for text in ax.get_legend().texts] == ["one", "a", "b"]
    assert_close(ax.lines[1].get_xydata(), [[0, 4], [1, 5], [2, 3]])
    assert len({line.get_color() for line in ax.lines}) == 3


def test_a_map_has_q_across_and_omega_up():
    momenta = np.pi * np.array([0, 0.5, 1, -0.5])
    fig, ax = qb.plot_spectral_function(OMEGAS, ROWS, momenta=momenta)
    assert_close(ax.collections[0].get_array().data, ROWS[[3, 0, 1, 2]].T[[1, 2, 0]])
    assert [x.get_text() for x in ax.get_xticklabels()][1:] == ["0", "π/2", "π"]
    assert len(fig.axes) == 2


@pytest.mark.parametrize(
    ("values", "keywords", "message"),
    [
        (ROWS.T, {}, "to fit omegas"),
        (1j * ROWS, {}, "real"),
        (ROWS, {"momenta": [0, 1]}, "one for each of 4 rows"),
        (ROWS, {"momenta": range(4), "label": "a"}, "label is for curves"),
        (ROWS, {"label": "a"}, "each of 4 curves"),
    ],
)
def test_bad_input(values, keywords, message):
    with pytest.raises(ValueError, match=message):
        qb.plot_spectral_function(OMEGAS, values, **keywords)
