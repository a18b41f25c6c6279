"""Finding the table in a grid: titles, names, units, data and footnotes."""

import re
import unicodedata
from collections import Counter
from itertools import pairwise

import pandas as pd

from bayesss.data.reading.cells import (
    SPACED_NAME,
    SUMMARY,
    Grid,
    is_value,
    is_word,
    looks_timed,
    top_rows,
)
from bayesss.data.reading.header import FACT, first_data_line, header_line, line_of_times
from bayesss.data.reading.options import Advice, Doubt, Options
from bayesss.errors import DataError

_REMARK = r"(?i:\*|provisional|preliminary|estimated)"
_NUMBERED = Advice("To number the columns instead, pass", header_line=0)


def find_table(grid: Grid, options: Options) -> pd.DataFrame:
    """The data as text under their names, indexed by line. Empty rows inside are kept."""
    grid = _without_remarks(grid) if options.delimiter == " " else grid
    filled = (grid.cells != "").astype(bool)
    used = filled.index[filled.any(axis=1)]
    if options.header_line in used:
        grid = grid.without(list(used[used < options.header_line]))
    top = top_rows(grid)
    width = int(grid.widths[list(top)[len(top) // 2 :]].mode().max())
    times = line_of_times(top, options)
    start = min(line for line in top if line > times) if times else first_data_line(top, options)
    body = _without_footer(grid.cells.loc[start : used[-1]], width, options)
    occupied = filled.loc[body.index].any()
    above = {line: row for line, row in top.items() if line < start}
    header = times or header_line(above, int(occupied.sum()), options)
    names = [""] * body.shape[1]
    if header is not None:
        body = _first_table(body, above[header], options)
        if body.shape[1] == 1 and start - 1 not in above:
            options.warn(f"Line {start - 1} is empty, and is skipped. Write NA for a first gap.")
        names = _aligned(above[header], header, body, grid, options)
        if not times and FACT.fullmatch(names[0]) and looks_timed(body.iloc[0, 0]):
            names[0] = "time"
        width = max(i + 1 for i, name in enumerate(names) if name)
        width += int(occupied.iloc[width : grid.widths[header]].sum())
    body = _even_rows(body, grid.widths[body.index], width, options)
    keep = [i for i, name in enumerate(names) if name or occupied[i]]
    # A wide table may repeat its first column at the right, to guide the eye.
    if keep[1:] and names[keep[-1]] == names[0] != "" and body[keep[-1]].equals(body[0]):
        keep.pop()
    return body[keep].set_axis(_distinct([names[i] for i in keep], options), axis=1)


def _first_table(body: pd.DataFrame, names: list[str], options: Options) -> pd.DataFrame:
    """Names that come again are skipped; under a title of their own, they begin another table."""
    again = (body == names).all(axis=1).astype(bool)
    counts = (body != "").sum(axis=1)
    for line in again.index[again]:
        before = counts.loc[: line - 1][lambda counts: counts > 0]
        if len(before) > 1 and before.iloc[-1] == 1 and is_word(body[0][before.index[-1]]):
            options.warn(
                f"Another table begins on line {before.index[-1]}, and is left out.",
                Advice("To read that one, pass", header_line=int(line)),
            )
            return body[~again].loc[: before.index[-2]]
        options.note(f"The names are repeated on line {line}, which is skipped.")
    return body[~again]


def _without_remarks(grid: Grid) -> Grid:
    """Drop a last column that only marks some rows as provisional."""
    for column in grid.cells.columns[:0:-1]:
        last = grid.cells[column][grid.widths == column + 1]
        if len(last) and last.str.fullmatch(_REMARK).all() and (grid.widths == column).any():
            cells = grid.cells.copy()
            cells.loc[last.index, column] = ""
            return Grid(cells, grid.widths.mask(grid.widths.index.isin(last.index), column))
    return grid


def _without_footer(body: pd.DataFrame, width: int, options: Options) -> pd.DataFrame:
    def is_note(cells: list[str]) -> bool:
        if options.delimiter == " ":
            # Spaces cut a sentence into cells, some of which may be numbers.
            sentence = is_word(cells[0]) and is_value(body.iloc[0, 0]) and len(cells) != width
            if sentence or cells[0].endswith(":") or len(cells) == 1 < width - 1:
                return True
        return bool(SUMMARY.fullmatch(cells[0])) or all(
            is_word(c) or (" " in c and re.search(r"[a-z]{3}", c) and not is_value(c))
            for c in cells
        )

    end, notes = len(body), []
    while end > 1:
        if cells := [cell for cell in body.iloc[end - 1] if cell]:
            if not is_note(cells):
                break
            notes.append((body.index[end - 1], " ".join(cells)[:60]))
        end -= 1
    if notes:
        line, text = notes[-1]
        lines = f"Lines {line} to {notes[0][0]} are" if notes[1:] else f"Line {line} is"
        options.warn(f"{lines} skipped as a footnote or total: {text!r}.")
    return body.iloc[:end]


def _aligned(
    row: list[str], line: int, body: pd.DataFrame, grid: Grid, options: Options
) -> list[str]:
    """The names, each above its own column."""
    names = [" ".join(unicodedata.normalize("NFC", name).split()) for name in row]
    count = int(grid.widths[line])
    width = int(grid.widths[body.index][lambda widths: widths > 0].mode().max())
    if options.delimiter == " " and count > width:
        names = SPACED_NAME.findall(" ".join(names))
        count = len(names)
        names += [""] * (len(row) - count)
    if options.delimiter == " ":
        names = [name.rstrip(",") for name in names]
    if count == width - 1 and (body[width - 1] != "").any():
        if body[1].str.fullmatch(r"\d+:\d\d.*|").all():
            return [names[0], "", *names[1:-1]]
        labels = body[0][body[0] != ""]
        # R writes no name above its row labels.
        if labels.is_unique:
            return ["", *names[:-1]]
    if options.delimiter == " " and count != width:
        raise Doubt(
            f"Line {line} has {count} names, but the rows have {width} values. Put quotation "
            "marks round names that hold spaces.",
            _NUMBERED,
        )
    return names


def _even_rows(body: pd.DataFrame, widths: pd.Series, width: int, options: Options) -> pd.DataFrame:
    """Refuse rows whose cells may have slipped into the wrong column."""
    if options.delimiter is None:
        return body
    filled = (body != "").astype(bool)
    if (long := filled.iloc[:, width:].any(axis=1)).any():
        line = long.idxmax()
        raise DataError(
            f"Line {line} has {widths[line]} cells, but the table has {width} columns. Look for a "
            "stray separator, or a number with a comma that lacks quotation marks."
        )
    # LabVIEW names a last column, for comments, that few rows reach.
    needed = width - bool(
        options.stated.intervals and options.delimiter != " " and widths.median() < width
    )
    if (short := (widths < needed) & filled.any(axis=1)).any():
        line = short.idxmax()
        cause = f"Line {line} has only {widths[line]} of {width} cells"
        if options.delimiter == " ":
            raise DataError(f"{cause}, and spaces do not show which is absent. Write NA for a gap.")
        options.warn(f"{cause}; in the {short.sum()} such lines, the last columns are gaps.")
    blank = ~filled.any(axis=1)
    if width > 1:
        # A line with nothing on it lacks the separators that a row of gaps would have.
        return body[~(blank & (widths <= 1))]
    if (widths == 0).sum() >= (widths > 0).sum() - 1 and not (
        blank & blank.shift(fill_value=True)
    ).any():
        return body[widths > 0]
    return body.mask(blank & (widths == 1), "NA", axis=0)


def _distinct(names: list[str], options: Options) -> list[str]:
    """Number the columns that have no name, and those that share one, as ``SST ANOM SST ANOM``."""
    if not any(names):
        return [str(i) for i in range(len(names))]
    names = [name or f"Unnamed: {i}" for i, name in enumerate(names)]
    name, count = Counter(names).most_common(1)[0]
    if count == 1:
        return names
    numbered = [f"{n}.{k}" if (k := names[:i].count(n)) else n for i, n in enumerate(names)]
    # Side by side, a name twice is likelier a slip than a design.
    if any(a == b for a, b in pairwise(names)) or len(set(numbered)) < len(names):
        raise Doubt(f"{count} columns are named {name!r}. Rename them.", _NUMBERED)
    options.warn(f"{count} columns are named {name!r}; the second is read as {name + '.1'!r}.")
    return numbered
