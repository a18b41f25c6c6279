"""Every code block of the README and the docs runs, and so does every notebook."""

import re

import nbformat
import pytest

from docs.tools.figures import PAGES, ROOT, run
from examples.run import NOTEBOOKS, execute, strays

pytestmark = pytest.mark.example


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_code_blocks_run_and_draw_the_pages_figures(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "figures").mkdir()
    run(page, folder)
    shown = set(re.findall(r"figures/([\w-]+\.png)", page.read_text("utf-8")))
    assert {path.name for path in folder.iterdir()} == shown
    assert all((ROOT / "docs" / "figures" / name).exists() for name in shown)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_run_and_draw(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    outputs = [out for cell in execute(path, small=True).cells for out in cell.get("outputs", ())]
    assert any("image/png" in out.get("data", ()) for out in outputs)
    assert not strays(nbformat.read(path, as_version=4))
