"""Sectors of named permutations of the sites, against the whole space."""

import pickle

import numpy as np
import pytest
import scipy.linalg
from helpers import assert_close, random_ket, random_operator
from lattices import HEISENBERG, Torus, permuting
from lindblad_cases import LOWER, RAISE, X, Z
from unequal_cases import ours, tavis_cummings

import qutip_braid as qb

TORUS = Torus(3, 3, seed=1)
TX, TY = TORUS.step(1, 0), TORUS.step(0, 1)
TURN, FOLD = TORUS.order(lambda x, y: (-y, x)), TORUS.order(lambda x, y: (y, x))
HOP = np.exp(0.4j) * (RAISE & LOWER)
CASES = {
    "square": (TORUS.square(), {"kx": TX, "ky": TY, "turn": TURN, "fold": FOLD}),
    "turn first": (TORUS.square(Z & Z) + TORUS.field(X), {"turn": TURN, "kx": TX}),
    "chiral": (TORUS.sum(HOP + HOP.dag(), (1, 0), (1, 1)), {"kx": TX, "ky": TY}),
    "rotated": (TORUS.square(X & X) + TORUS.field(0.3 * Z), {"d": TORUS.step(1, 1)}),
    "cavity": (
        ours(*tavis_cummings(3, 4, alike=True, place=2)),
        {"k": [1, 3, 2, 4, 0], "swap": [3, 1, 2, 0, 4]},
    ),
}


def every(H, orders, **keywords):
    return qb.sectors(
        H, permutations={k: (p, None) for k, p in orders.items()}, **keywords
    )


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("dtype", ["braid", "csr"])
def test_the_sectors_add_up_to_the_whole_and_have_their_labels(name, dtype, kernels):
    H, orders = CASES[name]
    found = every(H.to(dtype), orders)
    bases = [sector.basis().full() for sector in found]
    U = np.hstack(bases)
    assert_close(U.conj().T @ U, np.eye(H.shape[0]))
    blocks = scipy.linalg.block_diag(*(sector.block().full() for sector in found))
    assert_close(U.conj().T @ H.full() @ U, blocks)
    for key, order in orders.items():
        P = permuting(H.dims[0], order)
        period = next(
            n for n in range(1, 9) if np.linalg.matrix_power(P, n).trace() == len(P)
        )
        labelled = [
            (x.labels[key], B)
            for x, B in zip(found, bases, strict=True)
            if key in x.labels
        ]
        assert labelled or (name, key) == ("turn first", "kx")
        for q, B in labelled:
            assert_close(P @ B, np.exp(2j * np.pi * q / period) * B)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.usefixtures("blocking")
def test_blocks_measures_and_storage(name):
    H, orders = CASES[name]
    sizes, found = H.dims[0], sorted(every(H, orders), key=lambda x: -x.dimension)
    op = qb.local_sum(sizes, random_operator([sizes[3], sizes[0]]), [(3, 0)])
    named = {key: (order, None) for key, order in orders.items()}
    held = qb.sector_of(H, [0] * (len(sizes) - 1) + [1], permutations=named)
    for sector in found[0], found[len(found) // 2], held:
        for to in sector, found[1]:
            assert_close(
                sector.block(op, to=to), to.basis().dag() * op * sector.basis()
            )
        ket = random_ket([sector.dimension])
        whole = sector.expand(ket)
        assert_close(sector.project(whole), ket)
        assert_close(sector.reduced_state(ket, [0, 2]), whole.ptrace([0, 2]))
        assert_close(
            sector.entropy(ket, [0, 1, 4]), qb.entanglement_entropy(whole, [0, 1, 4])
        )
        opened = pickle.loads(pickle.dumps(sector))
        assert opened == sector
        assert_close(opened.expand(ket), whole)


def test_a_label_selects_and_the_shift_is_one_of_them():
    ring = Torus(6, 1).sum(HOP + HOP.dag(), (1, 0))
    shift = {"k": ([1, 2, 3, 4, 5, 0], -1)}
    [ours], [known] = (
        qb.sectors(ring, charges=[2], **x)
        for x in ({"permutations": shift}, {"momentum": 5})
    )
    assert ours.labels == {"k": 5, "charges": (2,)}
    assert_close(ours.eigenenergies(), known.eigenenergies())


def test_the_sector_of_a_state_has_the_permutations_that_keep_it():
    H, named = (
        CASES["turn first"][0],
        {"kx": (TX, 0), "ky": (TY, None), "turn": (TURN, 0)},
    )
    sector = qb.sector_of(H, [0] * 9, permutations=named)
    assert (sector.labels, sector.dimension) == ({"kx": 0, "ky": 0, "turn": 0}, 28)
    with pytest.raises(ValueError, match=r"'kx'.*label 1, but state has the label 0"):
        qb.sector_of(H, [0] * 9, permutations={"kx": (TX, 1)})
    with pytest.raises(ValueError, match="state is no eigenstate"):
        qb.sector_of(H, [1] + [0] * 8, permutations=named)


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        # VarBench (Wu et al., Science 386, 296).
        ({(1, 0): 1, (0, 1): 1, (1, 1): 1}, -34.22205967006502),
        ({(1, 0): 1, (0, 1): 1, (1, 1): 0.5, (1, -1): 0.5}, -33.83169340557936),
    ],
)
def test_published_ground_energies(steps, expected):
    torus = Torus(4, 4, seed=2)
    H = sum(weight * torus.sum(HEISENBERG, step) for step, weight in steps.items())
    named = {"kx": (torus.step(1, 0), 0), "ky": (torus.step(0, 1), 0)}
    [sector] = qb.sectors(H, charges=[8], parities=[1], permutations=named)
    assert_close(sector.eigenenergies(eigvals=1), [expected])


@pytest.mark.parametrize("flaw", [1e-11, 1e-6])
@pytest.mark.parametrize("constant", [0, 1e6])
def test_a_permutation_that_nearly_holds_is_refused(flaw, constant):
    H = TORUS.square() + qb.local_sum(TORUS.sizes, flaw * Z, [4]) + constant
    with pytest.raises(ValueError, match=r"permutations\['kx'\] is no symmetry"):
        qb.sectors(H, permutations={"kx": (TX, 0)})


@pytest.mark.parametrize(
    ("name", "given", "error", "message"),
    [
        ("square", {"a": ([0] * 9, 0)}, ValueError, "is no permutation"),
        ("square", {"a": (TX[:-1], 0)}, ValueError, "is no permutation"),
        ("cavity", {"a": ([2, 1, 0, 3, 4], 0)}, ValueError, "mixes sites of different"),
        ("square", {"kx": (TX, 1), "turn": (TURN, 0)}, ValueError, "contradict"),
        ("square", {"a": (TX, 1), "b": (TX, 2)}, ValueError, "contradict"),
        ("square", {"momentum": (TX, 0)}, ValueError, "a string other than"),
        ("square", {"a": TX}, TypeError, "must be a pair"),
        ("square", {"a": (TX, 0.5)}, TypeError, "The q of"),
        ("square", [TX], TypeError, "must be a dict"),
    ],
)
def test_bad_input(name, given, error, message):
    with pytest.raises(error, match=message):
        qb.sectors(CASES[name][0], permutations=given)


def test_a_huge_group_is_refused_at_once():
    pairs = [(j, k) for j in range(12) for k in range(j)]
    named = {"k": ([*range(1, 12), 0], 0), "swap": ([1, 0, *range(2, 12)], 0)}
    with pytest.raises(MemoryError, match="group of over 10,000"):
        qb.sectors(qb.local_sum([2] * 12, Z & Z, pairs), permutations=named)


def test_gap_ratios_take_levels_as_they_are_if_asked():
    H = Torus(7, 1).sum(Z & Z, (1, 0)) + qb.local_sum(
        [2] * 7, X, range(7), weights=np.arange(1, 8)
    )
    expected = qb.gap_ratios(np.linalg.eigvalsh(H.full()))
    assert_close(qb.gap_ratios(H, resolve=False), expected, 1e-6)
    found = qb.sectors(H)
    expected = np.concatenate([qb.gap_ratios(x.eigenenergies()) for x in found])
    assert_close(qb.gap_ratios(found, resolve=False), expected)


def test_given_labels_may_come_in_any_order():
    H, orders = CASES["square"]
    forwards, backwards = (
        qb.sectors(H, charges=[4], permutations={k: (orders[k], 0) for k in names})[0]
        for names in (list(orders), ["fold", "turn", "ky", "kx"])
    )
    assert_close(forwards.basis(), backwards.basis())
    assert pickle.loads(pickle.dumps(backwards)) == backwards
