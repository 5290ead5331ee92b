"""The quickstart, the notebooks, the MPI sweep, and installing from each source."""

import importlib.util
import json
import re
import shutil
import sys

import numpy as np
import pytest
from helpers import ROOT, assert_close, on_ranks, run

EXAMPLES = ROOT / "examples"
NOTEBOOKS = pytest.mark.parametrize(
    "path", sorted(EXAMPLES.glob("*.ipynb")), ids=lambda p: p.stem
)


def check_quickstart(python, folder, kernels):
    done = run(python, EXAMPLES / "quickstart.py", cwd=folder)
    output = done.stdout
    assert done.stderr.count("compiling") <= 1
    assert "531,441 eigenvalues" in output
    assert f"on {kernels}'s kernels" in output
    errors = [float(x) for x in re.findall(r"\d\.\de[-+]\d+", output)]
    assert len(errors) == 3
    assert max(errors) < 1e-11
    assert (folder / "quickstart.png").stat().st_size > 10_000
    return done


def test_quickstart(tmp_path):
    fast = importlib.util.find_spec("numba")
    check_quickstart(sys.executable, tmp_path, "Numba" if fast else "NumPy")


def check_outputs(path):
    cells = json.loads(path.read_text("utf-8"))["cells"]
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    figures = [output.get("data", {}).pop("image/png", None) for output in outputs]
    assert any(figures)
    noise = r"stderr|Warning|Traceback|Run time|may take|/\w+/\w+/| at 0x"
    assert not re.search(noise, json.dumps(outputs))
    assert path.stat().st_size < 400_000
    return cells


@NOTEBOOKS
def test_notebooks_show_their_figures_and_end_in_checks(path):
    code = [cell for cell in check_outputs(path) if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    assert "assert " in "".join(code[-1]["source"])
    assert f"({path.name})" in (EXAMPLES / "README.md").read_text("utf-8")


@pytest.mark.slow
@NOTEBOOKS
def test_notebooks_pass_their_own_checks(path, tmp_path):
    copy = shutil.copy(path, tmp_path)
    run(sys.executable, EXAMPLES / "renew.py", copy)
    cells = json.loads((tmp_path / path.name).read_text("utf-8"))["cells"]
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output for output in outputs if output.get("name") == "stderr"]


def on_three_ranks(script):
    return on_ranks(3, "-m", "mpi4py.futures", script)


@pytest.mark.slow
def test_the_sweep_runs_on_mpi_ranks():
    title, _, *rows = on_three_ranks(EXAMPLES / "mpi_sweep.py").splitlines()
    table = np.loadtxt(rows)
    assert (title, table.shape) == ("2 workers", (7, 4))
    assert_close(table[:, 1], table[:, 2], 1e-9)


@pytest.mark.slow
def test_an_mpi_workers_failure_reaches_the_caller(tmp_path):
    (tmp_path / "failing.py").write_text("""
import qutip_braid as qb
from mpi4py import MPI

if __name__ == "__main__":
    H = qb.hamiltonian(qb.Chain(qb.YangModel(2), 6))
    try:
        print(qb.sector_eigenenergies(H, options={"map": "mpi", "num_cpus": 2}))
    except TypeError:
        print("raised on rank", MPI.COMM_WORLD.Get_rank())
else:
    qb._engine.solvers.eigenvalues.problem.EigenProblem.solve = None
""")
    assert on_three_ranks(tmp_path / "failing.py").strip() == "raised on rank 0"


@pytest.mark.slow
def test_temperature_and_response_are_the_same_on_mpi_ranks(tmp_path):
    (tmp_path / "thermal.py").write_text("""
import qutip
import qutip_braid as qb

if __name__ == "__main__":
    ring = qb.Chain(qb.SixVertexModel(0.7), 16)
    Z = qb.local_sum([2] * 16, qutip.sigmaz(), [3])
    for options in {}, {"map": "mpi", "num_cpus": 2}:
        sampled = qb.thermodynamics(ring, [0.2, 1], samples=4, seed=3, options=options)
        curve = qb.spectral_function(ring, [1, 2], Z, width=0.3, options=options)
        print(*sampled.heat_capacity, *sampled.errors.heat_capacity, *curve)
""")
    serial, on_ranks = np.loadtxt(on_three_ranks(tmp_path / "thermal.py").splitlines())
    assert serial.min() > 1e-6
    assert_close(on_ranks, serial, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "sdist", "git"])
def test_each_source_installs_outside_the_checkout(source, tmp_path):
    if source == "git":
        requirement = f"git+{ROOT.as_uri()}"
    else:
        run(
            sys.executable,
            "-m",
            "build",
            f"--{source}",
            "--outdir",
            tmp_path / "dist",
            ROOT,
        )
        [requirement] = (tmp_path / "dist").iterdir()
    if source == "wheel":
        requirement = f"{requirement}[fast]"
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    python = tmp_path / "venv" / "bin" / "python"
    run(python, "-m", "pip", "install", requirement, cwd=tmp_path)
    first = check_quickstart(
        python, tmp_path, "Numba" if source == "wheel" else "NumPy"
    )
    assert ("compiling" in first.stderr) == (source == "wheel")
    assert (
        "qutip-braid: "
        in run(python, "-c", "import qutip; qutip.about()", cwd=tmp_path).stdout
    )
    assert list(tmp_path.glob("venv/lib/*/site-packages/qutip_braid/py.typed"))
