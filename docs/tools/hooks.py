"""MkDocs hooks that put the notebooks in the site, and typeset its equations as MathML."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File
from nbconvert import MarkdownExporter

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
MATH = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_files(files, config):
    for path in sorted(EXAMPLES.glob("*.ipynb")):
        text, resources = MarkdownExporter().from_filename(path, {"unique_key": path.stem})
        title, rest = text.split("\n", 1)
        text = f"{title}\n\n[Download this notebook]({path.name})\n{rest}"
        made = {f"{path.stem}.md": text, path.name: path.read_bytes(), **resources["outputs"]}
        for name, content in made.items():
            files.append(File.generated(config, f"examples/{name}", content=content))
    return files


def on_page_markdown(markdown, **_):
    # In the repository, the pages link to the notebooks themselves.
    return re.sub(r"\.\./(examples/[\w-]+)\.ipynb", r"\1.md", markdown)


def on_page_content(content, **_):
    def typeset(match):
        return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")

    # The theme styles only tables that have no class.
    return re.sub(r'<table[^>]* class="dataframe">', "<table>", MATH.sub(typeset, content))
