"""Rows of text as a grid, and a first guess at what a cell holds."""

import re
from collections.abc import Iterable
from itertools import islice, zip_longest
from typing import NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesss.data.reading.dates import YEAR, looks_dated
from bayesss.data.reading.numbers import MISSING, looks_numeric
from bayesss.errors import DataError
from bayesss.limits import require_at_most, require_memory

#: A file may have many more columns than a model takes, since the user can select among them.
MAX_COLUMNS = 20_000
#: The lines from which the delimiter, the settings and the names are found.
HEAD = 400

_PADDING = " \t\r\n\xa0\u2007\u2009\u202f\u200b\u200e\u200f\u2060\ufeff\u3000\x1a"

#: A name in a row that spaces separate, with any unit in brackets after it.
SPACED_NAME = re.compile(r"\S+(?: [(\[][^)\]]*[)\]])?")

#: The label of a row that sums up those above it.
SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average|min|max|std|sd):?", re.I)

#: A line number, and that line's cells.
Row = tuple[int, list[str]]


class Grid(NamedTuple):
    """Trimmed cells indexed by line number, and how many cells each line had."""

    cells: pd.DataFrame
    widths: pd.Series

    def without(self, lines: list[int]) -> "Grid":
        return Grid(self.cells.drop(lines), self.widths.drop(lines))


def top_rows(grid: Grid) -> dict[int, list[str]]:
    """The first rows that are not empty, by line."""
    cells = grid.cells.loc[grid.widths.index[grid.widths > 0][: 4 * HEAD]]
    rows = zip(cells.index, cells.to_numpy().tolist(), strict=True)
    if not (top := dict(islice(((line, row) for line, row in rows if any(row)), HEAD))):
        raise DataError("The file is empty.")
    return top


def as_grid(rows: Iterable[Row]) -> Grid:
    """Pack rows a block at a time, so that a large file is never held as Python strings."""
    rows = iter(rows)
    blocks, widths, size = [], [], 100
    while block := list(islice(rows, size)):
        lines = pd.Index([line for line, _ in block], name="line")
        widths.append(pd.Series([len(cells) for _, cells in block], lines))
        width = int(widths[-1].max())
        require_at_most(width, MAX_COLUMNS, "columns", "Save one row for each time.")
        require_memory(16 * width * (len(block) + lines[-1]), "Save fewer rows or columns.")
        columns = zip_longest(*(cells for _, cells in block), fillvalue="")
        blocks.append(pd.DataFrame(dict(enumerate(map(trimmed, columns))), lines))
        size = 500_000 // max(width, 1)
    if not any(block.shape[1] for block in blocks):
        raise DataError("The file is empty.")
    cells = pd.concat(blocks).astype("string[pyarrow]").fillna("")
    return Grid(cells, pd.concat(widths))


def trimmed(cells: tuple[str, ...] | pa.ChunkedArray) -> pd.arrays.ArrowStringArray:
    """Cells without padding or single quotation marks, and with full-width digits made plain."""
    text = pa.array(cells, pa.string()) if isinstance(cells, tuple) else cells
    text = pc.utf8_trim(text, _PADDING)
    if pc.any(pc.ends_with(text, "'")).as_py():
        text = pc.replace_substring_regex(text, "^'(.*)'$", r"\1")
    if pc.any(wide := pc.match_substring_regex(text, "[０-９]")).as_py():
        text = pc.if_else(wide, pc.utf8_normalize(text, "NFKC"), text)
    return pd.arrays.ArrowStringArray(text)


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a time under some convention."""
    return looks_numeric(cell) or looks_dated(cell)


def looks_timed(cell: str) -> bool:
    """Whether a cell is a time, or a number that may be a year."""
    return looks_dated(cell) or bool(re.fullmatch(YEAR, cell))


def is_word(cell: str) -> bool:
    """Whether a cell is text, rather than a value, a mistyped value or a gap."""
    return not (cell.lower() in MISSING or re.match(r"[-+−]?[.,]?\d", cell) or is_value(cell))
