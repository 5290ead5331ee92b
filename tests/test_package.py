"""The public names, the layers, and every example in the docstrings and the manual."""

import ast
import doctest
import importlib.util
import inspect
import re
from pathlib import Path

import numpy as np
import pytest
import qutip
from helpers import ROOT, run_python

import qutip_braid as qb

# A module imports from its own layer and the later ones only.
LAYERS = [
    ["_plotting"],
    ["_dynamics", "_spectra"],
    ["_sectors"],
    ["_operators", "_gates", "_entanglement"],
    ["_qobj_checks", "_sites"],
    ["_chain"],
    ["_models"],
    ["_plugin"],
    ["_solvers"],
    ["_subspaces"],
    ["_backend"],
    ["_limits", "_storage", "_checks", "_family", "_routes"],
    ["_kernels"],
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def documented():
    for name in qb.__all__:
        value = getattr(qb, name)
        yield name, value
        if inspect.isclass(value):
            for member in dir(value):
                if not member.startswith("_"):
                    yield f"{name}.{member}", getattr(value, member)


def test_the_public_names_are_those_of_the_api_page():
    public = {name for name in dir(qb) if not name.startswith("_")}
    listed = re.findall(
        r"^\| `(\w+)[(.]", (ROOT / "docs" / "api.md").read_text("utf-8"), re.M
    )
    assert (
        public
        == set(qb.__all__)
        == set(listed) - {"model", "quench", "sector", "thermal"}
    )


@pytest.mark.parametrize(
    ("name", "value"), list(documented()), ids=list(dict(documented()))
)
def test_every_public_name_has_an_example_that_runs(name, value):
    names = {"np": np, "qutip": qutip, "qb": qb}
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(value), names, name, None, 0
    )
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manual_runs_and_its_links_hold(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text("utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", text, re.S):
        if "qutip_qip" not in block or importlib.util.find_spec("qutip_qip"):
            exec(block, names)
    for target in re.findall(r"\]\((?!https:)([^)#]+)[^)]*\)", text):
        assert (page.parent / target).exists(), target


@pytest.mark.slow
def test_the_guide_runs_on_twenty_sites():
    text, names = (ROOT / "docs" / "guide.md").read_text("utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", text, re.S):
        exec(block.replace("\nr = 8\n", "\nr = 20\n"), names)
    assert names["last"].shape == (2**20, 1)


def test_imports_point_one_way():
    package = Path(qb.__file__).parent
    depth = {name: i for i, layer in enumerate(LAYERS) for name in layer}
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        parts = path.relative_to(package).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if not isinstance(node, ast.Import | ast.ImportFrom):
                continue
            modules = [
                getattr(node, "module", None) or alias.name for alias in node.names
            ]
            for top in (module.split(".")[0] for module in modules):
                if getattr(node, "level", 0) == len(parts):
                    assert depth[top] >= depth[parts[0]], (path, top)
                assert top != "matplotlib" or parts[0] == "_plotting", path
                assert top != "qutip" or depth[parts[0]] < depth["_limits"], path


def test_no_module_reads_a_private_attribute_that_it_does_not_define():
    # What leans on the internals of QuTiP is kept in these two.
    leaning = "_backend", "_plugin"
    package = Path(qb.__file__).parent
    for path in package.rglob("*.py"):
        text = path.read_text("utf-8")
        for node in ast.walk(ast.parse(text)):
            if not isinstance(node, ast.Attribute) or not re.match("_[a-z]", node.attr):
                continue
            own = getattr(node.value, "id", None) in ("self", "cls")
            defined = re.search(rf"(def |self\.|^ +){node.attr}\b", text, re.M)
            assert (
                own
                or defined
                or node.attr in ("_replace", "_getframe")
                or path.relative_to(package).parts[0] in leaning
            ), (path, node.attr)


def test_importing_is_silent_and_qutip_lists_the_plugin():
    code = (
        "import warnings, qutip; warnings.simplefilter('error'); import qutip_braid; "
        "warnings.simplefilter('ignore'); print('imported'); qutip.about()"
    )
    done = run_python(code)
    assert done.stdout.startswith("imported")
    assert not done.stderr
    assert f"qutip-braid: {qb.__version__}" in done.stdout


def test_the_plugin_survives_a_qutip_without_a_dispatcher_or_integrator_system():
    code = """
import qutip
del qutip.core.data.isherm
qutip.solver.integrator.Integrator.__init__ = None
import qutip_braid as qb
H = qb.hamiltonian(qb.Chain(qb.BraidModel(2, 1, 1), 2))
solver = qutip.SESolver(H, options={"method": "braid"})
integrator = qutip.SESolver.avail_integrators()["braid"](solver, {})
integrator.set_state(0, qutip.basis(4, 0).data)
print(integrator.integrate(0.5)[1].to_array()[0, 0])
"""
    assert complex(run_python(code).stdout) == pytest.approx(np.exp(-1j))
