"""The lines above a table's data: where they end, and which of them holds the names."""

import re
from itertools import takewhile

from bayesss.data.keys import TIME_NAME
from bayesss.data.reading.across import time_headings
from bayesss.data.reading.cells import is_value, is_word, looks_timed
from bayesss.data.reading.numbers import MISSING, looks_numeric
from bayesss.data.reading.options import Advice, Doubt, Options, listed
from bayesss.errors import DataError

_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/%°²³$€£^].*|[nµμumckMG]?(s|m|g|V|A|W|Wh|Hz|Pa|N|J|l|L|T|K)|hPa|dB|ppm|rpm|-"
    r"|(?i:units?|sec(onds)?|min|h|deg ?[cf]?|rad|bar|percent|counts?|usd|eur|a\.?u\.?|[ymd-]{6,}"
    r"|degt|yr|mo|dy|hr|mn|ft|nmi|hh:mm.*|sequence|[\d.]+ sec)"
)
# A ruled line, the end of LabVIEW's settings, or the widths and types of a USGS table.
_RULE = re.compile(r"[-=_+: ]{3,}|\*{3}\w+\*{3}|(\d+[sdn]){2,}")
#: The first cell of a row that describes the series, as statistical offices write it.
FACT = re.compile(
    r"title|description|cdid|(pre)?units?|frequency|(series |data )?(id|type)|source.*|.*notes?"
    r"|.*release.*|publication date|.*:",
    re.I,
)


def line_of_times(top: dict[int, list[str]], options: Options) -> int | None:
    """The line of names, if they are times, and so could be taken for the first data."""
    for line, below in zip(top, list(top.values())[1:], strict=False):
        row = top[line]
        if options.header_line in (None, line):
            labelled = not is_value(row[0]) or any(map(is_word, below))
            bare = len(row) > 3 and not any(map(looks_timed, below))
            if time_headings(row) and (labelled or bare):
                return line
            if options.header_line is None and sum(map(is_value, row)) > 2:
                break
    return None


def first_data_line(top: dict[int, list[str]], options: Options) -> int:
    """The first of the lines ``top`` that holds data, even if mistyped or only gaps."""
    rows = list(top.values())
    sample = rows[len(rows) // 2 :][:20]
    valued = [
        i for i in range(len(rows[0])) if sum(is_value(r[i]) for r in sample) > len(sample) / 4
    ]
    gaps = [mark for mark in listed(options.missing) if not is_value(mark)]
    # Above rows that begin with a value, no line is data that has a line of words below it.
    keyed = list(takewhile(lambda line: is_word(top[line][0]), top))
    worded = [line for line in keyed if all(is_word(top[line][i]) for i in valued)]
    floor = max(worded, default=0) if 2 * sum(is_value(r[0]) for r in sample) > len(sample) else 0
    timed = 2 * sum(looks_timed(r[0]) for r in sample) > len(sample)
    named = False
    for line, row in top.items():
        if line <= (options.header_line or 0):
            named = True
            continue
        ruled = _RULE.fullmatch("".join(row)) and not _only_gaps(row)
        if ruled or (timed and FACT.fullmatch(row[0])):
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
        sparse = values and not words and sum(map(bool, row)) > 1 and options.delimiter != " "
        if (leads or mistyped or sparse) and line > floor:
            while line - 1 in top and _only_gaps(top[line - 1]):
                line -= 1
            return line
        named = len(cells) == len(valued) and not values
    marks = dict.fromkeys(re.findall(r"(?<=\d)[^\w.+-](?=[-+.\d])", "".join(rows[-1])))
    raise Doubt("No rows of numbers were found.", *(Advice(delimiter=mark) for mark in marks))


def _only_gaps(row: list[str]) -> bool:
    return all(cell.lower() in MISSING for cell in row) and any(cell.strip("-") for cell in row)


def _counts_columns(row: list[str], sample: list[list[str]]) -> bool:
    """Whether a row is 0, 1, 2, …, as pandas writes above columns that have no names."""
    cells = row[1:] if not row[0] else row
    if cells != [str(i) for i in range(len(cells))]:
        return False
    return not row[0] or any(re.search(r"[.,]\d{4}", other[0]) for other in sample)


def header_line(above: dict[int, list[str]], width: int, options: Options) -> int | None:
    """The line among those above the data that holds the names, if any does."""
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
    worded = [line for line in counts if counts[line] > 1 and any(map(is_word, above[line]))]
    full = full or worded[-1:]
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
            above[line][0].lower() == "title",
            not FACT.fullmatch(above[line][0]),
            not any(map(is_value, cells)),
            len(cells) == width,
        )

    header = max(reversed(full), key=merit)
    options.note(f"Names are on line {header}.")
    rivals = [line for line in full if line != header and merit(line) == merit(header)]
    if rivals or any(map(looks_numeric, above[header])):
        options.warn(
            f"Line {header} is taken as the names, and the data start below it.",
            *(Advice("If that is wrong, pass", header_line=int(n)) for n in [*rivals[-2:], 0]),
        )
    for line in counts:
        text = " ".join(filter(None, above[line]))[:60]
        if line != header:
            fact = FACT.fullmatch(above[line][0])
            kind = "a description" if fact else "a title" if line < header else "units"
            tell = options.warn if kind == "units" and merit(line)[0] else options.note
            tell(f"Line {line} is skipped as {kind}: {text!r}.")
    return header
