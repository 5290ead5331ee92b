"""Long work says so, and short work is silent."""

import pytest
import qutip
from helpers import assert_close, random_ket, real_model

import qutip_braid as qb
from qutip_braid._engine.operators.qutip_data import progress

CHAIN = qb.Chain(real_model(3), 6)
QUENCH = qb.ProductQuench(CHAIN, random_ket([3]))


@pytest.mark.parametrize(
    "call",
    [
        lambda **kw: qb.energy_levels(CHAIN, **kw),
        lambda **kw: qb.multiplet_counts(CHAIN, **kw),
        lambda **kw: QUENCH.entropy([0.1, 0.2], [0, 2], **kw),
    ],
)
def test_a_bar_shows_if_asked_for_or_if_the_work_is_long(call, capsys, monkeypatch):
    call()
    assert capsys.readouterr().out == ""
    call(progress_bar=True)
    assert capsys.readouterr().out.count("100.0%") == 1
    monkeypatch.setattr(progress, "_LONG", 0)
    call()
    announcement, *bar = capsys.readouterr().out.splitlines()
    assert announcement.endswith(" may take long.")
    assert bar[-2].startswith("100.0%")
    call(progress_bar=False)
    assert capsys.readouterr().out == ""
    with pytest.raises(ValueError, match="progress_bar"):
        call(progress_bar="loud")


def test_a_long_row_of_alternating_sites_matches_the_state_vector():
    chain, ket = qb.Chain(real_model(2), 16), random_ket([2])
    psi = qutip.tensor([ket] * 16)
    psi, sites = qb.evolve(chain, psi, [0, 0.7]).states[1], range(0, 14, 2)
    found = qb.ProductQuench(chain, ket).entropy(0.7, sites)
    assert_close(found, qb.entanglement_entropy(psi, sites))


def percentages(capsys):
    lines = capsys.readouterr().out.splitlines()
    return [float(line.split("%")[0]) for line in lines if "%" in line]


def test_a_late_bar_starts_where_the_work_is(capsys, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(progress, "working_time", lambda: now[0])
    with progress.Progress(None, 100) as bar:
        bar.reach(30)
        now[0] = 60
        for done in 63, 65, 71:
            bar.reach(done)
    assert percentages(capsys) == [63, 71, 100]
    with progress.Progress(None, 100) as bar:
        now[0] = 120
        bar.reach(100)
    assert not capsys.readouterr().out
