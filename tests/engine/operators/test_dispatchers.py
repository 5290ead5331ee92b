"""Every dispatcher of QuTiP, with each of its arguments, on "braid" against CSR."""

import inspect
import itertools

import numpy as np
import pytest
import qutip
from helpers import assert_close, assert_same_set, normal, random_ket, real_model
from qutip import data
from samples import every_form

import qutip_braid as qb

BRAID = data.to.parse("braid")
# A is a square operator of 16 rows, B another, K a ket and V an operator as a ket.
INPUTS = {
    "column_unstack": ["K"],
    "trace_oper_ket": ["K"],
    "project": ["K"],
    "l2": ["K"],
    "inner": ["KK", "bK"],
    "inner_op": ["KAK", "bAK"],
    "expect": ["AK", "AB"],
    "expect_super": ["AK"],
    "matmul": ["AB", "AK", "bA"],
    "matmul_dag": ["AB", "Ab", "bA"],
    "matmul_outer": ["Kb"],
    "solve": ["AK"],
    "target_mode_matmul": ["AV"],
    "target_mode_matmul_super": ["AB"],
}
# The values to try for each argument that is not dispatched on.
ARGUMENTS = {
    "scale": [0.3 - 2j, 0],
    "value": [0.3 - 2j, 0],
    "tol": [1e-3, 1e3],
    "atol": [1e-3, 1e3],
    "rtol": [1e-3, 1e3],
    "inplace": [False, True],
    "copy": [False, True],
    "vecs": [False, True],
    "isherm": [False],
    "sort": ["high"],
    "eigvals": [3],
    "n": [3, 0, 1],
    "scalar_is_ket": [True],
    "format": ["csr_matrix"],
    "method": ["solve"],
    "options": [{}],
    "n_rows_out": [8],
    "n_cols_out": [32],
    "rows": [4],
    "cols": [4, 3],
    "dimension": [4],
    "dims": [[2, 2, 2, 2], [4, 4]],
    "sel": [[1], [0, 1]],
    "dimensions": [[2, 2, 4]],
    "order": [[2, 0, 1]],
    "row_perm": [np.arange(16)[::-1]],
    "col_perm": [np.roll(np.arange(16), 3)],
    **{"row_start": [1], "row_stop": [7], "col_start": [2], "col_stop": [9]},
    **{"above": [0], "before": [0], "position": [(1, 2)], "shape": [(4, 4)]},
    **{"diagonals": [[[1, 2, 3j, 4]]], "offsets": [[0]]},
    **{"block_rows": [np.array([0], data.base.idxint_dtype)]},
    **{"block_cols": [np.array([0], data.base.idxint_dtype)]},
    **{"block_heights": [np.array([16], data.base.idxint_dtype)]},
    **{"block_widths": [np.array([16], data.base.idxint_dtype)]},
    **{"modes": [[1]], "hilbert": [[16, 16]], "new_hilbert": [[16, 16]]},
    **{"dual": [False], "transpose": [True], "conj": [True]},
    **{
        f"hilbert_{side}_state{out}": [[4, 4]]
        for side in ("left", "right")
        for out in ("", "_out")
    },
}


def keyword_sets(dispatcher, block):
    """Yield the required arguments, and then each value of each argument in turn."""
    values = ARGUMENTS | {"blocks": [np.array([block], dtype=object)]}
    parameters = list(inspect.signature(dispatcher).parameters.values())
    free = parameters[len(dispatcher.inputs) :]
    if unknown := [p.name for p in free if p.name not in values]:
        pytest.skip(f"this QuTiP has the new arguments {unknown}")
    required = {p.name: values[p.name][0] for p in free if p.default is p.empty}
    yield required
    for p in free:
        yield from (required | {p.name: value} for value in values[p.name])


def plain(result):
    if isinstance(result, tuple | list):
        return [x for part in result for x in plain(part)]
    if isinstance(result, data.Data):
        return [result.to_array()]
    return [result.toarray() if hasattr(result, "toarray") else np.asarray(result) + 0]


def compare(name, found, expected, matrix):
    found, expected = plain(found), plain(expected)
    if name == "eigs":
        assert_close(np.real(found[0]), np.real(expected[0]), 1e-9)
        if len(found[0]) == len(matrix):
            assert_same_set(found[0], expected[0], 1e-9)
        for vectors in found[1:]:
            assert_close(matrix @ vectors, vectors * found[0], 1e-9)
        assert len(found) == len(expected)
    elif name == "svd" and len(found) == 3:
        assert_close(found[0] * expected[1] @ found[2], matrix)
    else:
        for a, b in zip(found, expected, strict=True):
            assert_close(a, b, 1e-6 if name in ("trace", "solve") else 1e-10)


@pytest.mark.parametrize("dispatcher", data.to.dispatchers, ids=lambda d: d.__name__)
@pytest.mark.parametrize("form", every_form())
def test_braid_agrees_with_csr(dispatcher, form):
    name, forms = dispatcher.__name__, every_form()
    ket, vector = (data.to("braid", data.Dense(normal(1, n, 1))) for n in (16, 256))
    ours = {"A": forms[form].data, "B": forms["shifted"].data}
    ours |= {"K": ket, "b": ket.adjoint(), "V": vector}
    for letters in INPUTS.get(name, ["AB"[: len(dispatcher.inputs)]]):
        mixes = itertools.product(["braid", "csr", "dense"], repeat=len(letters))
        for types, keywords in itertools.product(
            [mix for mix in mixes if "braid" in mix or not letters],
            keyword_sets(dispatcher, ours["A"]),
        ):
            operands = [
                data.to(t, ours[x]) for t, x in zip(types, letters, strict=True)
            ]
            before = plain(operands)
            explicit = [data.to("csr", each).copy() for each in operands]
            expected = dispatcher(*explicit, **keywords)
            for dtype in [None, "braid", "dense"] if dispatcher.output else [None]:
                copies = [each.copy() for each in operands]
                found = dispatcher(*copies, **keywords, dtype=dtype)
                assert dtype is None or type(found) is data.to.parse(dtype)
                compare(name, found, expected, ours["A"].to_array())
            assert all(map(np.array_equal, plain(operands), before))


@pytest.mark.parametrize("form", every_form())
def test_products_add_to_out(form):
    op, x = every_form()[form].data, data.Dense(normal(0, 16, 16))
    for left, right in (op, x), (x, op):
        out = x.copy()
        assert data.matmul(left, right, 2j, out) is out
        expected = x.to_array() + 2j * left.to_array() @ right.to_array()
        assert_close(out.to_array(), expected)


@pytest.mark.parametrize("form", every_form())
def test_a_string_is_not_a_factor(form):
    with pytest.raises(TypeError, match="Qobj"):
        every_form()[form] * "2"


def test_the_rouchon_method_under_our_default_type():
    def run():
        chain = qb.Chain(real_model(2), 2)
        jump, options = qb.site_sum(chain, qutip.sigmam()), {"method": "rouchon"}
        return qutip.smesolve(
            qb.hamiltonian(chain),
            random_ket([2, 2]),
            [0, 0.05],
            sc_ops=[jump],
            ntraj=1,
            seeds=1,
            options=options | {"progress_bar": False},
        ).states[1]

    with qutip.CoreOptions(default_dtype="braid"):
        found = run()
    assert_close(found, run())
