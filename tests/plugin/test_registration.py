"""The plugin under each of QuTiP's settings, and QuTiP after the plugin."""

import numpy as np
import pytest
import qutip
from helpers import assert_close, random_ket, real_model, run_python
from laws import PHASED

import qutip_braid as qb

SCOPES = pytest.mark.skipif(
    "default_dtype_scope" not in qutip.settings.core, reason="QuTiP has no scopes"
)


def test_importing_changes_no_result_type_of_other_code():
    code = """
import itertools, numpy as np, qutip
from qutip import data
types = data.Dense, data.CSR, data.Dia
def results():
    found = {}
    for name, function in vars(data).items():
        if isinstance(function, data.Dispatcher) and function.inputs:
            for inputs in itertools.product(types, repeat=len(function.inputs)):
                for out in [(), *[(t,) for t in types]][: 4 if function.output else 1]:
                    chosen = function[inputs + out]
                    found[name, inputs, out] = repr(chosen).split(" at ")[0]
    for a, b in itertools.product(types, repeat=2):
        x, y = qutip.sigmax().to(a), qutip.sigmaz().to(b)
        outputs = x + y, x * y, x & y, x.expm(), x.inv(), x + 1, qutip.spre(x)
        found[a, b] = [type(output.data) for output in outputs], data.to.weight[a, b]
    return found
before = results()
import qutip_braid
assert results() == before
print(len(before))
"""
    assert int(run_python(code).stdout) > 300


@SCOPES
@pytest.mark.parametrize(
    ("scope", "dtype"), [("full", "core"), ("full", "dense"), ("missing", "csr")]
)
def test_importing_under_a_wide_scope(scope, dtype):
    code = f"""
import qutip
qutip.settings.core["default_dtype"] = {dtype!r}
qutip.settings.core["default_dtype_scope"] = {scope!r}
before = type((qutip.sigmax() + qutip.sigmaz()).data)
import qutip_braid as qb
assert qutip.settings.core["default_dtype_scope"] == {scope!r}
assert type((qutip.sigmax() + qutip.sigmaz()).data) is before
H = qb.hamiltonian(qb.Chain(qb.BraidModel(2, 1, -1), 3), dtype="braid")
print((H * H + H).tr())
"""
    assert complex(run_python(code).stdout) == pytest.approx(24)


def test_a_failed_registration_leaves_qutip_as_it_was():
    code = """
import qutip
from qutip import data
def tables():
    lookups = [(dict(d._lookup), dict(d._specialisations)) for d in data.to.dispatchers]
    return set(data.to.dtypes), dict(data.to.weight), dict(data.to._str2type), lookups
before, add = tables(), qutip.SESolver.add_integrator
qutip.SESolver.add_integrator = None
try:
    import qutip_braid
except TypeError:
    print("failed")
assert tables() == before
data.to.add_conversions([])
assert data.to.dtypes == before[0]
qutip.SESolver.add_integrator = add
import qutip_braid as qb
print(qb.hamiltonian(qb.Chain(qb.BraidModel(2, 1, 0), 3)).tr())
"""
    assert run_python(code).stdout.split() == ["failed", "12.0"]


def everything():
    """Return results from every part of the package, as arrays."""
    results, X, psi = [], qutip.sigmax(), random_ket([2] * 4)
    for model in real_model(2), qb.SixVertexModel(0.5), PHASED:
        chain = qb.Chain(model, 4)
        H, T = qb.hamiltonian(chain, dtype="braid"), qb.transfer_matrix(chain, 0.2)
        V, gate = qb.site_sum(chain, X), qb.braid_gate(model, 0.4)
        rho = (-H).expm().unit()
        final = qb.evolve(chain, psi, [0, 1]).states[1]
        results += [
            *(H * T + V, V - H, T.inv(), T.dag() * psi, rho, rho.ptrace(0)),
            *(qb.charge(chain, 2), qb.monodromy(chain, 0.2)[0][1], final),
            *(qb.propagator(chain, 0.3), qb.potential(model, 0.3, 2j)),
            *(qutip.expect(V, rho), H.eigenenergies(), qb.energies(chain)),
            qb.evolve(chain, rho, [0, 1], e_ops=V).expect[0],
            qb.sector_eigenenergies(H + V)[1],
            qb.sector_block(H + V, 1),
            qb.brickwork(chain, gate, psi, 2, kick=X).states[2],
            *(qb.entangling_power(gate), qb.entanglement_entropy(final, [0, 1])),
            qb.negativity(rho, 0),
        ]
    quench = qb.ProductQuench(qb.Chain(real_model(2), 9), qutip.basis(2, 0))
    results += [
        quench.expect(X & X, 0.3, [0, 1]),
        sum(real_model(3).projectors().values()),
    ]
    return [x.full() if isinstance(x, qutip.Qobj) else np.array(x) for x in results]


@pytest.fixture(scope="module")
def expected():
    return everything()


@pytest.mark.parametrize(
    "options",
    [
        *(
            pytest.param({"default_dtype": d, "default_dtype_scope": s}, marks=SCOPES)
            for d in ("core", "dense", "csr", "dia", "braid")
            for s in ("creation", "missing", "full")
            if (d, s) != ("core", "missing")  # QuTiP itself refuses this pair.
        ),
        {"auto_tidyup": False, "auto_tidyup_dims": False},
        {"auto_real_casting": False, "atol": 1e-9, "rtol": 1e-9},
    ],
    ids=str,
)
def test_every_setting_gives_the_same_results(options, expected):
    with qutip.CoreOptions(**options):
        found = everything()
    for a, b in zip(found, expected, strict=True):
        assert_close(a, b, 1e-10)
