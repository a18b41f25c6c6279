"""Reading lines as a file, and doing what its messages advise."""

import ast
import re

import bayesss as bs
from bayesss.errors import collecting

_OPTION = r'\b(\w+)=("(?:[^"\\]|\\.)*"|\[.*?"\]|False|\d+)'


def load(folder, lines, **options):
    """The frame and its notices. In one string, `` / `` ends a line."""
    path = folder / "table.csv"
    path.write_text("\n".join(lines.split(" / ") if isinstance(lines, str) else lines), "utf-8")
    with collecting() as notices:
        frame = bs.read(path, **options)
    return frame, "\n".join(map(str, notices))


def follow(folder, lines, cause, **given):
    """Each set of options that the message of this cause advises, with the frame it gives."""
    try:
        messages = load(folder, lines, **given)[1].splitlines()
    except bs.DataError as error:
        messages = [str(error)]
    found = [message for message in messages if re.search(cause, message)]
    assert found, messages
    ways = [
        {name: ast.literal_eval(value) for name, value in re.findall(_OPTION, way[0])}
        for way in re.finditer(f"{_OPTION}( and {_OPTION})*", found[0])
    ]
    return [(options, load(folder, lines, **given | options)[0]) for options in ways]
