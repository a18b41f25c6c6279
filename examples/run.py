"""Run the notebooks and store their outputs: ``python examples/run.py [NOTEBOOK ...]``."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOKS = sorted(Path(__file__).parent.glob("*.ipynb"))


def execute(path, small=False):
    """The notebook with new outputs; with ``small``, from few draws."""
    notebook = nbformat.read(path, as_version=4)
    for cell in notebook.cells if small else ():
        cell.source = cell.source.replace("DRAWS = 1000", "DRAWS = 50")
    return NotebookClient(notebook, timeout=900, record_timing=False).execute()


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or NOTEBOOKS):
        print(path.name, flush=True)
        nbformat.write(execute(path), path)
