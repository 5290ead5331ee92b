"""On Windows, the default integer of NumPy 1.26 has 32 bits. This mocks that."""

import sys

import numpy as np
import pytest
import qutip
from helpers import assert_close, random_ket, random_unitary, real_model

import qutip_braid as qb
from qutip_braid._engine.base import indices
from qutip_braid._paper.words import necklaces

MAKERS = "arange", "array", "asarray", "empty", "eye", "full", "ones", "zeros"


def has_a_type(value):
    if isinstance(value, list | tuple):
        return any(map(has_a_type, value))
    return isinstance(value, np.ndarray | np.generic)


def narrow(function):
    """Wrap a maker of arrays, to give 32 bits where nothing asks for 64."""

    def narrowed(*args, **keywords):
        result, given = function(*args, **keywords), (*args, *keywords.values())
        wide = any(
            each is np.int64 or (isinstance(each, np.dtype) and each == np.int64)
            for each in given
        )
        if function in (np.array, np.asarray):
            wide = wide or has_a_type(args[0])
        if wide or result.dtype != np.int64 or (np.abs(result) >= 2**31).any():
            return result
        return result.astype(np.int32)

    return narrowed


class WindowsNumPy:
    def __getattr__(self, name):
        return narrow(getattr(np, name)) if name in MAKERS else getattr(np, name)

    @staticmethod
    def cumsum(values, *args, **keywords):
        values = narrow(np.asarray)(values)
        if values.dtype.kind in "bi" and values.itemsize <= 4:
            keywords.setdefault("dtype", np.int32)
        return np.cumsum(values, *args, **keywords)


def modules():
    """Return those that use NumPy, less the ones that Numba compiles."""
    return [
        module
        for name, module in list(sys.modules.items())
        if name.startswith("qutip_braid.") and not name.endswith(".compiled")
        if hasattr(module, "np")
    ]


def mock_windows(monkeypatch):
    for module in modules():
        monkeypatch.setattr(module, "np", WindowsNumPy())


def forget_tables():
    for module in modules():
        for value in vars(module).values():
            if hasattr(value, "cache_clear"):
                value.cache_clear()


def test_words_past_32_bits(monkeypatch):
    mock_windows(monkeypatch)
    assert indices.np.arange(3).dtype == np.int32
    assert indices.digits(5, 2, 40).tolist() == [0] * 37 + [1, 0, 1]
    assert indices.word_offsets(3, 20, [0]).tolist() == [0, 3**19, 2 * 3**19]
    assert necklaces.repeating_words(3, 20, 1).tolist() == [0, 3**20 // 2, 3**20 - 1]


def field_chain(N, length):
    chain = qb.Chain(qb.YangModel(N), length)
    H = qb.hamiltonian(chain, dtype="braid")
    return H + qb.site_sum(chain, qutip.num(N), dtype="braid")


def circuit():
    chain, psi = qb.Chain(real_model(3), 4), random_ket([3] * 4)
    return qb.brickwork(chain, random_unitary([3, 3]), psi, 1).states[1]


def long_quench():
    quench = qb.ProductQuench(qb.Chain(real_model(3), 2**31 + 5), random_ket([3]))
    return quench.entropy(0.7, [7, 2**31 - 1, 2**31 + 2])


def long_words():
    [sector] = qb.sectors(field_chain(3, 19), charges=[1, 1], momentum=2)
    return sector.eigenenergies()


JOBS = {
    "circuit": circuit,
    "product": lambda: field_chain(3, 5) * random_ket([3] * 5),
    "quench": long_quench,
    "sectors": lambda: qb.energies(field_chain(2, 8)),
    "words of 38 bits": long_words,
}


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize("job", JOBS)
def test_results_do_not_depend_on_the_default_integer(job, monkeypatch):
    forget_tables()
    with monkeypatch.context() as patch:
        mock_windows(patch)
        try:
            found = JOBS[job]()
        finally:
            forget_tables()
    assert_close(found, JOBS[job]())
