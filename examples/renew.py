"""Run the notebooks, or those that are named, and store their outputs.

python examples/renew.py [NOTEBOOK ...]
"""

import os
import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat

COMPILING = "qutip_braid is compiling its kernels.\n"


def renew(path: Path) -> None:
    """Replace a notebook's outputs, and keep nothing about this machine or this run."""
    notebook = nbformat.read(path, 4)
    metadata = notebook.metadata.copy()
    with tempfile.TemporaryDirectory() as folder:
        nbclient.execute(
            notebook,
            cwd=folder,
            timeout=600,
            record_timing=False,
            coalesce_streams=True,
        )
    notebook.metadata = metadata
    for cell in (cell for cell in notebook.cells if "outputs" in cell):
        cell.outputs = [x for x in cell.outputs if x.get("text") != COMPILING]
    nbformat.write(notebook, path)


if __name__ == "__main__":
    # With another backend, the notebooks would show no figure.
    os.environ.pop("MPLBACKEND", None)
    for each in map(
        Path, sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb"))
    ):
        renew(each)
        print(f"{each.name}: {each.stat().st_size / 1000:.0f} kB", flush=True)
