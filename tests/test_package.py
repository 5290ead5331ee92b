"""The public names, the layers, and every example in the docstrings and the manual."""

import ast
import doctest
import functools
import importlib.util
import inspect
import re
from pathlib import Path

import numpy as np
import pytest
import qutip
from helpers import ROOT, run_python

import qutip_braid as qb

# From the top down. A module may import from its own row and from those below.
LAYERS = [
    "_plotting",
    "_paper",
    "_studies",
    "_yang_baxter",
    "_plugin",
    "_engine.solvers.stepping",
    "_engine.solvers.eigenvalues",
    "_engine.solvers",
    "_engine.sectors.subspaces",
    "_engine.sectors.bases",
    "_engine.sectors.symmetry",
    "_engine.operators",
    "_engine.operators.qutip_data",
    "_engine.operators.forms _engine.operators.convert",
    "_engine.operators.terms",
    "_engine.numerics",
    "_engine.numerics.sweeps",
    "_engine.base _family",
]
NUMERICS = re.compile(
    r"\.numerics\b|_engine\.(base|operators\.terms)|_paper\.(frame|words)|"
    r"_yang_baxter\.bonds"
)
PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md"]
PAGES += sorted((ROOT / "docs").glob("*.md"))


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
        == set(listed) - {"braids", "circuit", "model", "quench", "sector", "thermal"}
    )


@pytest.mark.parametrize(
    ("name", "value"), list(documented()), ids=list(dict(documented()))
)
def test_every_public_name_has_an_example_that_runs(name, value):
    if name == "native_circuit":
        pytest.importorskip("qutip_qip")
    names = {"np": np, "qutip": qutip, "qb": qb}
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(value), names, name, None, 0
    )
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_manual_runs_and_its_links_hold(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text("utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", text, re.S):
        needs_qip = re.search("qutip_qip|native_circuit", block)
        if not needs_qip or importlib.util.find_spec("qutip_qip"):
            exec(block, names)
    for target in re.findall(r"\]\((?!https:)([^)#]+)[^)]*\)", text):
        assert (page.parent / target).exists(), target


@pytest.mark.slow
@pytest.mark.parametrize("name", ["operators", "symmetries", "dynamics", "models"])
def test_the_pages_for_any_length_run_on_twenty_sites(name):
    text, names = (ROOT / "docs" / f"{name}.md").read_text("utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", text, re.S):
        exec(block.replace("\nr = 8\n", "\nr = 20\n"), names)
    assert names["r"] == 20


def test_every_page_is_in_the_contents():
    readme, index = (
        x.read_text("utf-8") for x in (PAGES[0], ROOT / "docs" / "index.md")
    )
    for page in set(PAGES[2:]) - {ROOT / "docs" / "index.md"}:
        assert f"(docs/{page.name})" in readme
        assert f"\n{page.stem}\n" in index


@functools.cache
def imports():
    """Return the name of each module, with each name that it imports."""
    package, pairs = Path(qb.__file__).parent, []
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        parts = path.relative_to(package).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                level, module = getattr(node, "level", 0), getattr(node, "module", None)
                base = [*parts[:-level]] * bool(level) + [module] * bool(module)
                pairs += [
                    (".".join(parts), ".".join([*base, x.name])) for x in node.names
                ]
    return pairs


def depth(module):
    """Return the number of a module's layer, or None if it is not ours."""
    matches = [
        (len(name), number)
        for number, layer in enumerate(LAYERS)
        for name in layer.split()
        if f"{module}.".startswith(f"{name}.")
    ]
    return max(matches)[1] if matches else None


def test_imports_point_one_way():
    ours = [(a, b) for a, b in imports() if depth(b) is not None]
    assert len(ours) > 1000
    assert all(depth(a) is not None for a, _ in ours)
    assert {depth(a) for a, _ in ours} == set(range(len(LAYERS)))
    assert [(a, b) for a, b in ours if depth(b) < depth(a)] == []


def test_the_general_code_never_imports_the_papers_family():
    importers = {a.split(".")[0] for a, b in imports() if b.startswith("_paper")}
    assert importers == {"_paper", "_plotting"}


def test_numerics_need_no_qutip_and_only_pictures_need_matplotlib():
    is_numerics = NUMERICS.search
    for module, imported in imports():
        assert not imported.startswith("matplotlib") or module.startswith("_plotting")
        if is_numerics(module):
            assert not imported.startswith("qutip"), module
            assert depth(imported) is None or is_numerics(imported), (module, imported)


def test_no_module_reads_a_private_attribute_that_it_does_not_define():
    # What leans on the internals of QuTiP is kept in these two.
    leaning = {"qutip_data", "_plugin"}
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
                or leaning & set(path.parts)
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
