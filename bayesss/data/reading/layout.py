"""Finding the table in a grid: titles, names, units, data and footnotes."""

import re
import unicodedata
from collections import Counter

import pandas as pd

from bayesss.data.reading.cells import Grid, first_line, is_value, is_word
from bayesss.data.reading.numbers import MISSING, looks_numeric
from bayesss.data.reading.options import Options, listed
from bayesss.data.tables import TIME_NAME
from bayesss.errors import DataError

_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/%°²³$€£^].*|[nµμumckMG]?(s|m|g|V|A|W|Wh|Hz|Pa|N|J|l|L|T|K)|hPa|dB|ppm|rpm|-"
    r"|(?i:units?|sec(onds)?|min|h|deg ?[cf]?|rad|bar|percent|counts?|usd|eur|a\.?u\.?|[ymd-]{6,})"
)
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average|min|max|std|sd):?", re.I)
_RULE = re.compile(r"[-=_+: ]{3,}")


def find_table(grid: Grid, options: Options) -> pd.DataFrame:
    """The data as text under their names, indexed by line. Empty rows inside are kept."""
    filled = (grid.cells != "").astype(bool)
    if not filled.any(axis=None):
        raise DataError("The file is empty.")
    used = grid.cells[filled.any(axis=1)]
    top = dict(zip(used.index[:400], used.iloc[:400].to_numpy().tolist(), strict=True))
    width = int(grid.widths[list(top)[len(top) // 2 :]].mode().max())
    start = _first_data_line(top, options)
    body = _without_footer(grid.cells.loc[start : used.index[-1]], options)
    occupied = filled.loc[body.index].any()
    above = {line: row for line, row in top.items() if line < start}
    header = _header_line(above, int(occupied.sum()), options)
    names = [""] * body.shape[1]
    if header is not None:
        again = (body == above[header]).all(axis=1).astype(bool)
        if again.any():
            options.note(f"The names are repeated on line {first_line(again)}, which is skipped.")
        body = body[~again]
        if body.shape[1] == 1 and start - 1 not in above:
            options.warn(f"Line {start - 1} is empty, and is skipped. Write NA for a first gap.")
        names = _aligned(above[header], header, body, grid, options)
        width = max(i + 1 for i, name in enumerate(names) if name)
        width += int(occupied.iloc[width : grid.widths[header]].sum())
    body = _even_rows(body, grid.widths[body.index], width, options)
    keep = [i for i, name in enumerate(names) if name or occupied[i]]
    return body[keep].set_axis(_distinct([names[i] for i in keep]), axis=1)


def _first_data_line(top: dict[int, list[str]], options: Options) -> int:
    rows = list(top.values())
    sample = rows[len(rows) // 2 :][:20]
    valued = [
        i for i in range(len(rows[0])) if sum(is_value(r[i]) for r in sample) > len(sample) / 4
    ]
    gaps = listed(options.missing)
    named = False
    for line, row in top.items():
        if line <= (options.header_line or 0):
            named = True
            continue
        cells = [row[i] for i in valued if row[i].lower() not in MISSING and row[i] not in gaps]
        if not cells:
            # A first row of gaps is data, but dashes under the names are units or a rule.
            if named and any(row[i].strip("-") for i in valued):
                return line
            continue
        values, words = sum(map(is_value, cells)), sum(map(is_word, cells))
        if options.header_line is None and not named and _counts_columns(row, sample):
            named = True
            continue
        leads = values and not is_word(cells[0]) and (named or 2 * len(cells) > len(valued))
        above_data = (
            values and line + 1 in top and not any(is_word(top[line + 1][i]) for i in valued)
        )
        mistyped = named and (
            above_data or values > words or not (words or any(map(_UNIT.fullmatch, cells)))
        )
        sparse = values and not words and sum(map(bool, row)) > 1
        if leads or mistyped or sparse:
            while line - 1 in top and _only_gaps(top[line - 1]):
                line -= 1
            return line
        named = len(cells) == len(valued) and not values
    raise DataError(
        "No rows of numbers were found. If the cells are separated in an unusual way, pass "
        "delimiter=."
    )


def _only_gaps(row: list[str]) -> bool:
    return all(cell.lower() in MISSING for cell in row) and any(cell.strip("-") for cell in row)


def _counts_columns(row: list[str], sample: list[list[str]]) -> bool:
    """Whether a row is 0, 1, 2, …, as pandas writes above columns that have no names."""
    cells = row[1:] if not row[0] else row
    if cells != [str(i) for i in range(len(cells))]:
        return False
    return not row[0] or any(re.search(r"[.,]\d{4}", other[0]) for other in sample)


def _header_line(above: dict[int, list[str]], width: int, options: Options) -> int | None:
    if options.header_line:
        if options.header_line not in above:
            raise DataError(f"Line {options.header_line} is empty, so it cannot hold the names.")
        return options.header_line
    counts = {
        line: sum(map(bool, row))
        for line, row in above.items()
        if not _RULE.fullmatch("".join(row)) and not row[0].startswith("sep=")
    }
    # Names fill the row, but for the one above the row labels; a title does not.
    full = [line for line, count in counts.items() if count >= max(width - 1, 1)]
    full = full or [line for line, count in counts.items() if count > 1][-1:]
    if width == 2:
        full = [line for line in full if counts[line] > 1 or " " not in above[line][0]]
    if not full or options.header_line == 0:
        if counts:
            options.warn(f"The text above line {max(counts) + 1} is skipped; columns are numbered.")
        options.note("No line holds names.")
        return None

    def merit(line: int) -> tuple[bool, ...]:
        cells = [cell for cell in above[line] if cell]
        return (
            line == full[0] or 2 * sum(bool(_UNIT.fullmatch(c)) for c in cells) < len(cells),
            len(set(cells)) == len(cells) >= width - 1,
            any(TIME_NAME.fullmatch(cell) for cell in cells),
            not any(map(is_value, cells)),
            len(cells) == width,
        )

    header = max(reversed(full), key=merit)
    options.note(f"Names are on line {header}.")
    rivals = [line for line in full if line != header and merit(line) == merit(header)]
    if rivals or any(map(looks_numeric, above[header])):
        options.warn(
            f"Line {header} is taken as the names, and the data start below it. If that is wrong, "
            "pass header_line= with the line of the names, or 0 if there are none."
        )
    for line in counts:
        text = " ".join(filter(None, above[line]))[:60]
        if line != header:
            tell = options.warn if line > header and merit(line)[0] else options.note
            tell(f"Line {line} is skipped as {'a title' if line < header else 'units'}: {text!r}.")
    return header


def _without_footer(body: pd.DataFrame, options: Options) -> pd.DataFrame:
    end = len(body)
    while end > 1:
        cells = [cell for cell in body.iloc[end - 1] if cell]
        prose = all(
            is_word(c) or (" " in c and re.search(r"[a-z]{3}", c) and not is_value(c))
            for c in cells
        )
        spaced = options.delimiter == " " and cells and cells[0].endswith(":")
        if cells and not (prose or spaced or _SUMMARY.fullmatch(cells[0])):
            break
        if cells:
            text = " ".join(cells)[:60]
            options.warn(f"Line {body.index[end - 1]} is skipped as a footnote or total: {text!r}.")
        end -= 1
    return body.iloc[:end]


def _aligned(
    row: list[str], line: int, body: pd.DataFrame, grid: Grid, options: Options
) -> list[str]:
    """The names, each above its own column."""
    names = [" ".join(unicodedata.normalize("NFC", name).split()) for name in row]
    count = int(grid.widths[line])
    width = int(grid.widths[body.index][lambda widths: widths > 0].mode().max())
    if options.delimiter == " " and count > width:
        names = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", " ".join(names))
        count = len(names)
        names += [""] * (len(row) - count)
    if count == width - 1 and (body[width - 1] != "").any():
        if body[1].str.fullmatch(r"\d+:\d\d.*|").all():
            return [names[0], "", *names[1:-1]]
        labels = body[0][body[0] != ""]
        # R writes no name above its row labels.
        if labels.is_unique:
            return ["", *names[:-1]]
    if options.delimiter == " " and count != width:
        raise DataError(
            f"Line {line} has {count} names, but the rows have {width} values. Put quotation "
            "marks round names that hold spaces, or pass header_line=0 to number the columns."
        )
    return names


def _even_rows(body: pd.DataFrame, widths: pd.Series, width: int, options: Options) -> pd.DataFrame:
    """Refuse rows whose cells may have slipped into the wrong column."""
    if options.delimiter is None:
        return body
    filled = (body != "").astype(bool)
    if (long := filled.iloc[:, width:].any(axis=1)).any():
        line = first_line(long)
        raise DataError(
            f"Line {line} has {widths[line]} cells, but the table has {width} columns. Look for a "
            "stray separator, or a number with a comma that lacks quotation marks."
        )
    if (short := (widths < width) & filled.any(axis=1)).any():
        line = first_line(short)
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


def _distinct(names: list[str]) -> list[str]:
    """Number the columns that have no name, and refuse a name used twice."""
    if not any(names):
        return [str(i) for i in range(len(names))]
    names = [name or f"Unnamed: {i}" for i, name in enumerate(names)]
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise DataError(
            f"{count} columns are named {name!r}. Rename them, or pass header_line=0 for numbers."
        )
    return names
