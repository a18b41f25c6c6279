"""Run the code of the README and the docs, and save the figures that they show.

    python docs/tools/figures.py [PAGE ...]

A page's blocks run in order, in one namespace. An image that follows a block is that block's last
figure.
"""

import os
import re
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BLOCK = re.compile(
    r"^```python\n(.*?)^```\n(?:\n!\[[^\]]*\]\(\S*figures/([\w-]+\.png)\))?", re.M | re.S
)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
    if BLOCK.search(page.read_text("utf-8"))
]


def run(page, folder):
    """Run a page in the current directory, and save its figures in ``folder``."""
    import matplotlib.pyplot as plt

    names = {"__name__": "__main__"}
    for code, image in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(code, page.name, "exec"), names)
        if image:
            if not plt.get_fignums():
                raise RuntimeError(f"The block before {image} in {page.name} draws no figure.")
            plt.gcf().savefig(
                folder / image, dpi=100, bbox_inches="tight", metadata={"Software": None}
            )
        plt.close("all")


if __name__ == "__main__":
    os.environ["MPLBACKEND"] = "agg"
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        print(page.relative_to(ROOT), flush=True)
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            run(page, ROOT / "docs" / "figures")
