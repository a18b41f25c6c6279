"""From the bytes of a text file to rows of cells: its encoding and its delimiter."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from bayesss.data.reading.cells import (
    HEAD,
    SPACED_NAME,
    Grid,
    Row,
    as_grid,
    is_value,
    is_word,
    trimmed,
)
from bayesss.data.reading.options import Advice, Doubt, Options
from bayesss.data.reading.settings import stated_in
from bayesss.errors import DataError

_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces", "": "nothing"}
_COMMENT = re.compile(r"\s*(#(?!(n/?a|nv|null|div/0|value|num|ref)\b|[,;\t])|%|//)+\s*", re.I)
# In columns of fixed width, a minus sign may take up the only space between two numbers.
_TOKEN = re.compile(r'"([^"]*)"|(-?\d*\.\d+(?:[eE][-+]\d+)?(?=-\d*\.\d)|[^ \t\r\n]+)')
_PROSE = re.compile(r"\s(the|of|by|from|for|with|and|is|are|was|were|each|every)\s|:\s| \d")


def read_text(content: bytes, options: Options) -> tuple[Grid, str, str]:
    """The cells of a delimited file, its delimiter, and the comments near its top."""
    encoding = options.encoding or _find_encoding(content, options)

    def lines() -> Iterator[str]:
        stream = io.TextIOWrapper(io.BytesIO(content), encoding, newline=None)
        return (line.lstrip("\ufeff") for line in islice(stream, options.rows))

    try:
        head = list(islice(lines(), HEAD))
        if any("\0" in line.rstrip("\0") for line in head):
            raise Doubt(
                "The file is not text, or not in the encoding tried. It must be delimited text, "
                "Excel, Parquet, .npy, .mat, netCDF, WAV, EDF, BDF, BrainVision, EEGLAB or FIF.",
                *(Advice(encoding=name) for name in ("utf-16", "utf-32")),
            )
        if head and re.match(r'\s*(\{\s*("|$)|\[\s*([{\[]|$)|<[?!a-z]+[ >])', head[0], re.I):
            raise DataError("The file holds JSON, XML or HTML, not a table. Save it as CSV.")
        delimiter = options.delimiter or _find_delimiter(head, options)
        delimiter = {"\\t": "\t", "tab": "\t", "space": " "}.get(delimiter, delimiter)
        if len(delimiter) > 1:
            raise DataError(f"The delimiter must be one character, not {delimiter!r}.")
        options.note(f"Text in {encoding}, separated by {_NAMES.get(delimiter, repr(delimiter))}.")
        plain = encoding == "utf-8" and not options.rows
        rest = _plain_rest(content, head, delimiter) if plain else None
        grid = as_grid(_rows(lines() if rest is None else head, delimiter, head))
    except LookupError:
        raise DataError(f"There is no encoding {encoding!r}.") from None
    except UnicodeError:
        others = (Advice(encoding=name) for name in ("utf-8", "cp1252"))
        raise Doubt(f"The file is not valid {encoding}.", *others) from None
    if rest is not None:
        cells = pd.concat([grid.cells, rest.cells]).astype("string[pyarrow]").fillna("")
        grid = Grid(cells, pd.concat([grid.widths, rest.widths]))
    return grid, delimiter, "".join(filter(_COMMENT.match, head))


def _plain_rest(content: bytes, head: list[str], delimiter: str) -> Grid | None:
    """The lines after ``head`` by Arrow's quick parser, if they hold nothing that needs care."""
    rest = content.split(b"\n", len(head))[-1]
    top = content[: len(content) - len(rest)]
    if top.count(b"\n") < HEAD or top.count(b"\r") != top.count(b"\r\n") or top.count(b'"') % 2:
        return None
    if delimiter == " " or not (rest.isascii() and delimiter.isascii()):
        return None
    if any(mark in rest for mark in (b'"', b"#", b"%", b"//", b"\0", b"\x1a")):
        return None
    if re.search(rb"\n\s*\n", b"\n" + rest) or rest.count(b"\r") != rest.count(b"\r\n"):
        return None
    names = [str(i) for i in range(len(head[-1].split(delimiter or "\x1f")))]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(rest.rstrip(b" ")),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(delimiter=delimiter or "\x1f"),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:  # such as a ragged row, which the slow path will name
        return None
    lines = pd.RangeIndex(HEAD + 1, HEAD + 1 + len(table), name="line")
    cells = pd.DataFrame(dict(enumerate(map(trimmed, table.columns))), lines)
    return Grid(cells, pd.Series(len(names), lines))


def _find_encoding(content: bytes, options: Options) -> str:
    # The UTF-32 marks begin with those of UTF-16, so they come first.
    for encoding in ("utf-32", "utf-16"):
        if content.startswith(tuple("\ufeff".encode(f"{encoding}-{end}") for end in ("le", "be"))):
            return encoding
    head = content[:4000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    with suppress(UnicodeDecodeError):
        content.isascii() or content.decode("utf-8")
        return "utf-8"
    if b"\0" in head:
        return "latin-1"
    # Detection needs whole words; a lone accent or degree sign is nearly always Western.
    encoding = "latin-1" if re.search(b"[\x81\x8d\x8f\x90\x9d]", content) else "cp1252"
    if words := re.findall(rb"[^\n,;\t]*[\x80-\xff]{3}[^\n,;\t]*", content[:20_000]):
        from charset_normalizer import from_bytes

        if best := from_bytes(b" ".join(words)).best():
            encoding = best.encoding
    options.warn(
        f"The file is not UTF-8, and is read as {encoding}. If names look wrong, pass encoding=."
    )
    return encoding


def _rows(lines: Iterable[str], delimiter: str, head: list[str]) -> Iterator[Row]:
    """Numbered rows, without comments but for those that hold the names."""
    names = _commented_names(head, delimiter)
    kept = (
        names.get(number, "") if _COMMENT.match(line) or not line.strip(" \n\0\x1a") else line
        for number, line in enumerate(lines)
    )
    return _split((line.rstrip("\0") for line in kept), delimiter)


def _commented_names(head: list[str], delimiter: str) -> dict[int, str]:
    """The comments above the table that have a word for each column, by their place."""
    comments = {}
    for number, line in enumerate(head):
        if mark := _COMMENT.match(line):
            comments[number] = line[mark.end() :].replace('"', "")
        elif line.strip():
            break
    if not comments:
        return {}
    first = next(_split([line], delimiter))[1]
    if all(map(is_word, first)):
        return {}
    # A date and a time of day may stand under one name.
    widths = {len(first), len(first) - (delimiter == " " and ":" in "".join(first[1:2]))}
    spaced = delimiter in (" ", "")

    def holds_names(text: str) -> bool:
        cells = SPACED_NAME.findall(text) if delimiter == " " else text.split(delimiter or "\x1f")
        words = all(is_word(cell.strip()) for cell in cells if cell.strip())
        return len(cells) in widths and words and not (spaced and _PROSE.search(text))

    return {number: text for number, text in comments.items() if holds_names(text)}


def _split_at_spaces(lines: Iterable[str]) -> Iterator[Row]:
    """Cells between runs of spaces. Where columns are lined up, a blank place is an empty cell."""

    def ends(line: str) -> list[int]:
        return [token.end() for token in _TOKEN.finditer(line)]

    earlier, last, width = "", "", 0
    for number, line in enumerate(lines, 1):
        cells = [quoted or bare for quoted, bare in _TOKEN.findall(line)]
        if 1 < len(cells) < width and "  " in last and (columns := ends(last)) == ends(earlier):
            placed = dict(zip(ends(line), cells, strict=True))
            if columns[0] in placed and set(placed) <= set(columns):
                yield number, [placed.get(end, "") for end in columns]
                continue
        if cells:
            earlier, last, width = last, line, len(cells)
        yield number, cells


def _split(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        yield from _split_at_spaces(lines)
        return
    reader = csv.reader(lines, delimiter=delimiter or "\x1f", skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number + 3:
                raise csv.Error
            yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"Line {number} has a quotation mark that is not closed, or a cell of great length."
        ) from None


def _find_delimiter(head: list[str], options: Options) -> str:
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0])):
        return declared[1]
    lines = [line for line in head if line.strip() and not _COMMENT.match(line)]
    body = [line for line in lines if re.search(r"\d", line)]
    settings = [i + 1 for i, line in enumerate(body[:-1]) if stated_in(line[:200]).spacing]
    body = body[max(settings, default=0) :]
    body = body[len(body) // 3 :]
    shares = {}
    for delimiter in ("\t", ";", "|", ",", "", " "):
        rows = [cells for line in body[:40] for _, cells in _split([line], delimiter)]
        width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
        if width > 1 or not delimiter:
            cells = [cell.strip() for row in rows for cell in row[:30] if cell.strip()]
            shares[delimiter] = sum(map(is_value, cells)) / max(len(cells), 1)
    for delimiter in "\t;|":
        if shares.get(delimiter, 0) > 0 and shares[delimiter] >= shares.get(" ", 0) / 2:
            return delimiter
    names = [line for line in lines if is_word(line.strip())]
    if shares[""] > 0.9 and "," in shares and _is_one_column(lines, names, body, options):
        return ""
    if "," in shares and shares.get(" ", 0) <= shares[","] + 0.1:
        return ","
    if "," in shares and not all(re.search(r"\d,\d+\s+\S", line) for line in body[:3]):
        return ","
    if shares[""] > 0.9 and names and len(names[-1].split()) == 1:
        return ""
    return " " if shares.get(" ", 0) > 0 else ""


def _is_one_column(lines: list[str], names: list[str], body: list[str], options: Options) -> bool:
    """Whether lines such as ``12,5`` are one number each, rather than two whole numbers."""
    if names and "," in names[-1]:
        return False
    if options.decimal == "," or any("," not in line for line in body):
        return True
    if any(re.match(r"-0,|-?\d+,0\d", line) for line in lines):
        return True
    one, two = Advice("For one, pass", decimal=","), Advice("For two, pass", delimiter=",")
    count, other = ("one number", two) if names else ("two numbers", one)
    options.warn(f"Lines such as 12,5 are read as {count} each.", other)
    return bool(names)
