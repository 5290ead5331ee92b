import pytest

from qutip_braid._studies.entanglement.numerics import (
    block,
    ket,
    ket_charges,
    purification,
    solve,
    spectrum,
    structure,
)


@pytest.fixture
def shrunk(monkeypatch):
    """Send kets that are small enough for many SVDs down the paths of large ones."""
    monkeypatch.setattr(spectrum, "WORTH_A_LOOK", 1)
    monkeypatch.setattr(structure, "_LEAST_SPLIT", 2)
    monkeypatch.setattr(structure, "_LEAST_PAIRED", 2)
    monkeypatch.setattr(ket_charges, "_TINY", 2)
    monkeypatch.setattr(solve, "_LEAST_COMPRESSED", 32)
    monkeypatch.setattr(block, "PIECE", 500)
    monkeypatch.setattr(ket, "LARGE", 0)
    monkeypatch.setattr(purification, "PIECE", 100)
    monkeypatch.setattr(purification, "_LEAST_SEARCHED", 4)


@pytest.fixture
def solved(monkeypatch):
    """List the shape of each block that reaches a solver, and whether it is real."""
    found, solver = [], solve.schmidt_values

    def watched(block, budget):
        found.append((*sorted(block.shape), block.is_real))
        return solver(block, budget)

    monkeypatch.setattr(solve, "schmidt_values", watched)
    return found
