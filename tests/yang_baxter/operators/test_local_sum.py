"""Sums of an operator on any sites."""

import itertools
import pickle

import numpy as np
import oracle
import pytest
import qutip
from helpers import assert_close, normal, peak_bytes, random_ket, random_operator
from planted import X, Y, Z

import qutip_braid as qb
from qutip_braid._engine.operators.terms import operator as terms

HOP = (X & X) + (Y & Y)


@pytest.mark.usefixtures("blocking")
@pytest.mark.parametrize(
    ("N", "length", "sites"),
    [
        (2, 1, [0, (0,), -1]),
        (3, 2, [(1, 0), (0, -1)]),
        (2, 3, [(2, 0, 1), (0, 1, 2)]),
        (3, 4, [(3, 1), (0, 2), (3, 1), (-1, -4)]),
        (2, 7, list(itertools.permutations(range(7), 2))),
        (4, 3, range(3)),
    ],
)
def test_the_sum_is_that_of_padded_operators(N, length, sites):
    places = [[k % length for k in np.atleast_1d(entry)] for entry in sites]
    op, weights = random_operator([N] * len(places[0])), normal(1, len(places))
    expected = sum(
        weight * oracle.embed(op.full(), N, length, place)
        for weight, place in zip(weights, places, strict=True)
    )
    psi = random_ket([N] * length)
    for dtype in "braid", "csr", "dense":
        total = qb.local_sum([N] * length, op, sites, weights=weights, dtype=dtype)
        assert (total.dims, total.dtype) == (
            [[N] * length] * 2,
            qutip.data.to.parse(dtype),
        )
        assert not total.isherm
        assert_close(total, expected)
        assert_close(total * psi, expected @ psi.full())


def test_unequal_sites_and_no_copies():
    op, dims = random_operator([3, 2]), [2, 4, 3, 2]
    expected = sum(
        w * qutip.expand_operator(op, dims, s) for w, s in ((2, [2, 0]), (1j, [2, 3]))
    )
    assert_close(qb.local_sum(dims, op, [(2, 0), (2, -1)], weights=[2, 1j]), expected)
    assert_close(qb.local_sum([2, 2], X, []), np.zeros((4, 4)))
    assert qb.local_sum([2] * 3, X, 1) == qutip.expand_operator(X, [2] * 3, 1)


def test_it_needs_no_matrix():
    assert (
        peak_bytes(lambda: qb.local_sum([2] * 30, HOP, [(0, 17), (29, 3)]) + 1) < 2**20
    )


def test_past_qutips_sizes_it_adds_scales_and_goes_to_the_sectors():
    dims, fields = [2] * 60, normal(0, 60).real
    pairs = list(itertools.combinations(range(60), 2))
    strengths = [1 / (b - a) ** 2 for a, b in pairs]
    hop = qb.local_sum(dims, HOP, pairs, weights=strengths)
    field = qb.local_sum(dims, qutip.num(2), range(60), weights=fields)
    H = 3 - (np.float64(-1) * sum([hop / 2, field * 2]) + field)
    assert not isinstance(H, qutip.Qobj)
    assert (H.dims, H.shape, H.isherm, (1j * H).isherm) == (
        [dims] * 2,
        (2**60,) * 2,
        True,
        False,
    )
    assert pickle.loads(pickle.dumps(H)) == H == H.dag() != hop
    matrix = np.zeros((60, 60))
    matrix[np.triu_indices(60, 1)] = strengths
    expected = np.linalg.eigvalsh(matrix + matrix.T + np.diag(fields + 3))
    for sector in *qb.sectors(H, charges=[1]), qb.sector_of(H, [1] + [0] * 59):
        assert_close(sector.eigenenergies(), expected)
        assert_close(np.sort(sector.block(field).diag()), np.sort(fields))
    for call, error, message in (
        (lambda: H * X, TypeError, "only by a number"),
        (lambda: H * qb.local_sum([2] * 40, X, [0]), ValueError, "differ"),
        (lambda: H**-1, ValueError, "exponent"),
        (lambda: H + qb.local_sum([2] * 40, X, [0]), ValueError, "differ"),
        (lambda: H + X, ValueError, "differ"),
        (lambda: qb.evolve(H, qutip.basis(2, 0), [0, 1]), MemoryError, "sector_of"),
        (lambda: qb.energies(H), MemoryError, "Select"),
    ):
        with pytest.raises(error, match=message):
            call()


@pytest.mark.parametrize("fermions", [None, True])
def test_past_qutips_sizes_products_are_those_of_the_matrices(fermions):
    """Four sites of a long chain stand for the four of a short one."""
    places = np.array([0, 13, 14, 39])

    def combined(a, b, c):
        return 2j * a * b @ c - (b**2).dag() * a + 3 * c**0 + (a * c).dag() / 2

    ops = [qutip.Qobj(normal(k, 4).reshape(2, 2)) for k in range(3)]
    sites = [0, 2], [3, 1, 2], [1, 0]
    long, short = (
        [
            qb.local_sum([2] * r, op, where[some], fermions=fermions)
            for op, some in zip(ops, sites, strict=True)
        ]
        for r, where in ((40, places), (4, np.arange(4)))
    )
    whole = combined(*(x.to("dense") for x in short))
    assert combined(*long) == qb.local_sum([2] * 40, whole, [places], fermions=fermions)


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        (([2] * 3, HOP, [(1, 1)]), {}, "site 1 more than once"),
        (([2] * 3, HOP, [(2, -1)]), {}, "site 2 more than once"),
        (([2] * 3, HOP, [(0, 3)]), {}, "3, out of range"),
        (([2] * 3, HOP, [(0,)]), {}, "must hold 2"),
        (([2] * 3, HOP, (0, 1)), {}, "tuple in a list"),
        (([2] * 3, HOP, [{0, 1}]), {}, "no order"),
        (([2] * 3, X, [0.5]), {}, "integer"),
        (([2] * 3, X, [0, 1]), {"weights": [1]}, "each of the 2 entries"),
        (([2] * 3, X, [0]), {"weights": [np.nan]}, "finite"),
        (([3] * 3, X, [0]), {}, r"dims \[\[3\], \[3\]\]"),
        (([2] * 3, X.full(), [0]), {}, "operator Qobj"),
        ((3, X, [0]), {}, "dims must list"),
        (([], X, []), {}, "at least one"),
        (([2] * 63, X, [0]), {}, "62 bits"),
        (([2] * 40, X, [0]), {"dtype": "csr"}, 'dtype="braid"'),
        (([2] * 3, 1e308 * Z, [0, 0]), {}, "overflow"),
    ],
)
def test_bad_input_is_named(arguments, keywords, message):
    with pytest.raises((TypeError, ValueError, MemoryError), match=message):
        qb.local_sum(*arguments, **keywords)


def test_one_large_site_does_not_count_against_the_others():
    sizes, Z = [40] + [2] * 10, qutip.sigmaz()
    expected = qutip.expand_operator(Z, sizes, 1)
    assert qb.local_sum(sizes, Z, [1]).to("csr") == expected


@pytest.mark.parametrize("length", [12, 24, 60])
def test_a_long_sum_reads_each_term_a_few_times(length, monkeypatch):
    X, Z, reads = qutip.sigmax(), qutip.sigmaz(), []
    bonds = list(itertools.combinations(range(12), 2))
    ops = [qb.local_sum([2] * length, X & Z, [bond]) for bond in bonds]
    once_each = terms._once_each

    def counted(function):
        return once_each(lambda *matrices: reads.append(1) or function(*matrices))

    monkeypatch.setattr(terms, "_once_each", counted)
    total = sum(ops)
    assert len(bonds) / 2 < len(reads) < 4 * len(bonds)
    if length < 60:
        assert total == qb.local_sum([2] * length, X & Z, bonds)
