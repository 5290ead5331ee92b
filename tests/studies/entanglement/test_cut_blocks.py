"""The entry that takes the matrix across a cut one block at a time."""

import weakref

import numpy as np
import pytest
import scipy.linalg
from cuts import entropy_of, gaussian, with_values
from helpers import assert_close

from qutip_braid._studies.entanglement.numerics import spectrum


def some_blocks():
    square = gaussian([70, 70], 1).real
    yield gaussian([40, 90])
    yield gaussian([90, 33], 2).real, 3
    yield square + square.T
    yield np.asfortranarray(square - square[::-1, ::-1]), 2
    yield with_values([3, 1e-3, 1e-11], 200, 210)
    yield gaussian([60, 60], 3)[::2, 1::3]
    yield np.array([[2]])
    yield np.zeros((40, 50))
    yield np.zeros((0, 4))


@pytest.mark.parametrize("scale", [1, 1e-30, 1e30])
def test_blocks_have_the_values_of_their_direct_sum(shrunk, scale):
    pairs = [item if isinstance(item, tuple) else (item, 1) for item in some_blocks()]
    whole = scipy.linalg.block_diag(*(b for b, count in pairs for _ in range(count)))
    values = np.linalg.svd(whole / np.linalg.norm(whole), compute_uv=False)
    scaled = [(scale * block, count) for block, count in pairs]
    for blocks in scaled, list(some_blocks()):
        assert_close(spectrum.schmidt_values(iter(blocks), len(values)), values, 1e-15)
        for alpha in 0.75, 1, 2, 3, np.inf:
            found = spectrum.entropy(iter(blocks), alpha)
            assert_close(found, entropy_of(values, alpha))
    for (after, _), (block, _) in zip(scaled, pairs, strict=True):
        assert np.array_equal(after, scale * block)


@pytest.mark.parametrize("alpha", [0.5, 1, 2])
def test_one_block_is_held_at_a_time(shrunk, alpha):
    given = []

    def make(seed):
        assert not any(block() is not None for block in given)
        block = gaussian([50, 60], seed)
        given.append(weakref.ref(block))
        return block, 2

    spectrum.entropy(map(make, range(3)), alpha)
    assert len(given) == 3


@pytest.mark.parametrize("blocks", [[], [np.zeros((3, 3))], [np.zeros((300, 300))]])
def test_no_ket_is_refused(blocks):
    for alpha in 0, 1, 2:
        with pytest.raises(ValueError, match="not zero"):
            spectrum.entropy(blocks, alpha)
