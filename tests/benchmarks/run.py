"""Run the benchmarks beside their peers, and print the table of docs/performance.md.

pip install ".[benchmark]" && python tests/benchmarks/run.py [--write] [CASE ...]
"""

import argparse
import importlib.metadata
import os
import platform
import re
from pathlib import Path

import any_length
import circuits
import fields
import sectors
import small_operators
import spectra
import state_vectors

CASES = {
    case.__name__: case
    for module in (
        fields,
        sectors,
        circuits,
        state_vectors,
        small_operators,
        spectra,
        any_length,
    )
    for case in module.CASES
}
PACKAGES = "qutip", "numpy", "scipy", "qulacs", "quspin", "quimb", "physics-tenpy"
PAGE = Path(__file__).parents[2] / "docs" / "performance.md"


def machine():
    info = Path("/proc/cpuinfo")
    name = info.exists() and re.search(r"model name\s*: (.*)", info.read_text())
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    versions = ", ".join(f"{p} {importlib.metadata.version(p)}" for p in PACKAGES)
    return (
        f"{name[1] if name else platform.machine()}, {os.cpu_count()} cores, "
        f"{memory:.0f} GiB, {platform.system()}. Python {platform.python_version()},\n"
        f"{versions}."
    )


def lines(names):
    yield machine() + "\n"
    yield "| task | qutip_braid | beside | result | target |\n|---|---|---|---|---|"
    for name in names:
        yield from map(str, CASES[name]())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", help=f"some of {', '.join(CASES)}")
    parser.add_argument(
        "--write", action="store_true", help="put the table in the docs"
    )
    arguments = parser.parse_args()
    if set(arguments.cases) - set(CASES) or (arguments.write and arguments.cases):
        parser.error("name known cases, or none with --write")
    table = []
    for line in lines(arguments.cases or CASES):
        print(line, flush=True)
        table.append(line)
    if arguments.write:
        before, _, after = PAGE.read_text().split("<!-- results -->")
        middle = "\n".join(["", "", *table, "", ""])
        PAGE.write_text("<!-- results -->".join([before, middle, after]))


if __name__ == "__main__":
    main()
