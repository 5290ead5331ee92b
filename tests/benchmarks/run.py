"""Run the benchmarks beside their peers, with their targets, and keep the results.

pip install ".[benchmark]" && python tests/benchmarks/run.py [--avx2] [CASE ...]
"""

import argparse
import dataclasses
import importlib.metadata
import itertools
import json
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

import any_length
import circuits
import entanglement
import fields
import integrability
import numpy as np
import sectors
import small_operators
import spectra
import state_vectors
import studies
from harness import Row, random_ket

SECTIONS = {
    "Fields and drives": fields.CASES,
    "Symmetry sectors": sectors.CASES,
    "Entanglement": entanglement.CASES,
    "Studies in a sector": studies.CASES,
    "From a bond": integrability.CASES,
    "Other R-matrices and circuits": circuits.CASES,
    "State vectors at the exact point": state_vectors.CASES,
    "Small operators": small_operators.CASES,
    "Exact spectra and explicit operators": spectra.CASES,
    "Any length": any_length.CASES,
}
CASES = {case.__name__: case for cases in SECTIONS.values() for case in cases}
PACKAGES = "qutip numpy scipy numba quspin qulacs qsimcirq quimb physics-tenpy"
ROOT = Path(__file__).parents[2]
KEPT, PAGE = ROOT / "build" / "benchmarks", ROOT / "docs" / "performance.md"
MARK = "<!-- results -->"


def machine():
    info = Path("/proc/cpuinfo")
    name = info.exists() and re.search(r"model name\s*: (.*)", info.read_text())
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    versions = (f"{p} {importlib.metadata.version(p)}" for p in PACKAGES.split())
    return (
        f"{name[1] if name else platform.machine()}, {os.cpu_count()} cores, "
        f"{memory:.0f} GiB, {platform.system()}. Python {platform.python_version()},\n"
        f"{', '.join(versions)}."
    )


def on_avx2(names):
    """Run again, with the AVX-512 kernels of OpenBLAS, NumPy and Numba switched off."""
    found = np.show_config(mode="dicts")["SIMD Extensions"]["found"]
    wide = [name for name in found if "512" in name or "V4" in name]
    variables = os.environ | {
        "OPENBLAS_CORETYPE": "Haswell",
        "NPY_DISABLE_CPU_FEATURES": " ".join(wide),
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": "",
    }
    subprocess.run([sys.executable, __file__, *names], env=variables, check=True)


def measure(names):
    narrowed = os.environ.get("OPENBLAS_CORETYPE") == "Haswell"
    folder = KEPT / ("avx2" if narrowed else "own")
    folder.mkdir(parents=True, exist_ok=True)
    print(machine())
    # Compiling has its own case, and would use up the only turn of a long one.
    fields.evolved(fields.mixed_field(18), random_ket(2, 18), 0.01)
    for name in names:
        rows = []
        for row in CASES[name]():
            print(row, flush=True)
            rows.append(dataclasses.asdict(row))
        (folder / f"{name}.json").write_text(json.dumps(rows))


def kept(kernels, case):
    file = KEPT / kernels / f"{case.__name__}.json"
    if file.exists():
        return [Row(**row) for row in json.loads(file.read_text())]
    return [] if kernels == "avx2" else sys.exit(f"Run {case.__name__} before --write.")


def table(title, cases):
    lines = [f"### {title}", "", "| task | qutip_braid | beside | result | on AVX2 |"]
    lines.append("|---|---|---|---|---|")
    for case in cases:
        for row, other in itertools.zip_longest(kept("own", case), kept("avx2", case)):
            avx2 = (other.result or other.ours) if other else ""
            cells = row.task, row.ours, row.beside, row.result, avx2
            lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def write():
    tables = [table(title, cases) for title, cases in SECTIONS.items()]
    results = "\n\n".join(["", machine(), *tables, ""])
    before, _, after = PAGE.read_text("utf-8").split(MARK)
    PAGE.write_text(MARK.join([before, results, after]), "utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", help=f"some of {', '.join(CASES)}")
    parser.add_argument("--avx2", action="store_true", help="run on AVX2 kernels")
    parser.add_argument(
        "--write", action="store_true", help="only put the kept results in the docs"
    )
    arguments = parser.parse_args()
    if set(arguments.cases) - set(CASES):
        parser.error("name known cases")
    if arguments.write:
        write()
    else:
        (on_avx2 if arguments.avx2 else measure)(arguments.cases or list(CASES))


if __name__ == "__main__":
    main()
