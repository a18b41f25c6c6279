"""Run the notebooks and store their outputs: ``python examples/run.py [NOTEBOOK ...]``."""

import re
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


def strays(notebook):
    """The outputs that should not be stored: warnings, and text that holds a path."""
    found = []
    for out in (out for cell in notebook.cells for out in cell.get("outputs", ())):
        text = out.get("text") or out.get("data", {}).get("text/plain", "")
        if out.get("name") == "stderr" or re.search(r"(^|[\s'\"])(/[\w.-]+){2}|\w:\\", text):
            found.append(text)
    return found


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or NOTEBOOKS):
        print(path.name, flush=True)
        notebook = execute(path)
        nbformat.write(notebook, path)
        for text in strays(notebook):
            print(f"  This output should not be stored: {text}")
