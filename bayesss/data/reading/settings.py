"""The block of settings that an instrument or a publisher writes above or beside a table."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayesss.data.reading.cells import HEAD, SUMMARY, Grid, as_grid, is_value, is_word, top_rows
from bayesss.data.reading.dates import YEAR
from bayesss.data.reading.numbers import MISSING
from bayesss.data.reading.options import Advice, Doubt, Options, Stated
from bayesss.data.reading.roles import may_be_time
from bayesss.errors import DataError

RATE = r"(?:sampl(?:e|ing)|scan)[ _]?(?:rate|freq(?:uency)?)|fs|srate|sfreq|fsample"
_KEYS = {
    "rate": RATE + r"|rate(?=.*hz)",
    "interval": r"(?:sampl(?:e|ing)|time)[ _]?(?:interval|period|step|increment)|delta[ _]?[xt]|dt"
    r"|[xt][ _]?inc(?:rement)?|increment|interval(?=.*\b[mun]?s(?:ec)?\b)",
    "start": r"[xt]0|x ?org|start(?=\t[-+]?\d*[.e])",
    "npts": r"npts",
    "samples": r"(?:(?:number|no\.?) of )?(?:samples|points)|record length",
    "duration": r"duration(?: time)?",
    "gap": r"(?:missing|nodata|fill)[ _]?value",
}
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d+)*\.?|\.\d+)(?:e[-+]?\d+)?"
# A key begins its line, or follows another setting and has a sign. Key or value may have a unit.
_SETTING = re.compile(
    r"(?:^\W*|(?:(?<=[\t,;\d])|(?<=sec)|(?<=hz)) *\b(?=[^\t\n,;]{1,40}[=:]))"
    rf"(?:{'|'.join(f'(?P<{k}>{v})' for k, v in _KEYS.items())})"
    r"(?: ?[(\[](?P<before>[^)\]\n]*)[)\]])?[ \t]*[=:,;\t ][ \t]*"
    rf"(?P<values>{_NUMBER}(?:\t+{_NUMBER})*)(?![\d:/-]|\.\d)"
    r"(?:(?P<space>[ \t]?)(?P<after>[a-zµμ][a-z/]*)\b(?! ?[=:]))?",
    re.I | re.M,
)
#: Seismologists also write the value first, and oscilloscopes put a channel before it.
_REWRITES = (
    (rf"(\d+)\s+({_NUMBER})\s+NPTS,?\s+DT", r"NPTS=\1, DT=\2"),
    (rf"(\d+) samples,\s+({_NUMBER}) sps", r"NPTS=\1, fs=\2"),
    (r"(\d+) POINTS OF .* SPACED AT", r"NPTS=\1, DT="),
    (r"[ \t]CH\d:", "\t"),
    (r"[^\S\t\n]", " "),
)
_PREFIXES = {"": 1, "p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3}
_SECONDS = {p + s: size for p, size in _PREFIXES.items() for s in ("s", "sec", "secs")}
_SECONDS |= {"": 1, "second": 1, "seconds": 1, "min": 60, "minutes": 60, "h": 3600, "hours": 3600}
_HERTZ = {"": 1, "samples/s": 1, "samples/sec": 1, "sps": 1, "millihertz": 1e-3}
_HERTZ |= {p + s: 1000**i for i, p in enumerate(["", *"kmg"]) for s in ("hz", "s/s", "sa/s")}


def stated_in(text: str) -> Stated:
    """The settings in text whose cells are separated by tabs."""
    for old, new in _REWRITES:
        text = re.sub(old, new, text)
    found: dict[str, Any] = dict.fromkeys(_KEYS, ())
    for match in _SETTING.finditer(text):
        key = next(key for key in _KEYS if match[key])
        units = _HERTZ if key == "rate" else _SECONDS
        unit = (match["before"] or match["after"] or "").replace("mHz", "millihertz").lower()
        if key in ("npts", "samples", "gap") or (unit not in units and match["space"] == "\t"):
            unit = ""
        # 1,000 could be one or a thousand, and is no number here.
        cells = [re.sub(r",(?!\d{3}$)|(?<=^0),", ".", cell) for cell in match["values"].split()]
        values = pd.to_numeric(cells, errors="coerce") * units.get(unit, np.nan)
        found[key] += tuple(map(float, values))
    return Stated(**found)


def without_settings(grid: Grid, comments: str, options: Options) -> tuple[Grid, Stated]:
    """The table alone, and what the settings around it and the ``comments`` state."""
    text = comments
    for part in (_beside, _above, _around_years):
        grid, block = part(grid, options)
        text += "\n" + block
    sources = re.findall(r"^(?:source|channel|channeltitle=)\t(.*)", text, re.I | re.M)
    stated = stated_in(text)._replace(names=tuple(n for line in sources for n in line.split("\t")))
    steps, spaced, seismic = stated.intervals, options.delimiter == " ", bool(stated.npts)
    spans = [np.rint(span / step) for span in stated.duration for step in steps[:1]]
    counts = stated.npts or stated.samples or spans
    if counts and (seismic or (spaced and steps)):
        grid = _unwrapped(grid, counts[0], spaced and seismic and not options.rows)
    return grid, stated


def _text(rows: list[list[str]], separator: str = "\t") -> str:
    return "\n".join(separator.join(filter(None, row)) for row in rows)


def _beside(grid: Grid, options: Options) -> tuple[Grid, str]:
    """Take out a column of keys with that of their values, or a column that holds one setting."""
    top = np.array([[*row, "", ""] for row in top_rows(grid).values()], object)
    taken: list[int] = []
    blocks = []
    for at, keys in enumerate(top.T[:-2][:100]):
        blank, units = keys == "", top[:, at + 2]
        if at in taken or not is_word(next(filter(None, keys), "")):
            continue
        if at and (~blank).sum() <= 2 and blank[-1] and any(stated_in(text := _text([list(keys)]))):
            width = 1
        elif any(top[blank, at + 1]) or any(map(is_value, keys)) or (all(keys) and any(units)):
            continue
        else:
            width = 2 if any(map(is_value, units)) else 3
            if not stated_in(text := _text(top[:, at : at + width].tolist())).spacing:
                continue
        taken += range(at, at + width)
        blocks.append(text)
    cells = grid.cells.drop(columns=taken, errors="ignore")
    if not taken or not any(map(is_value, np.delete(top, taken, axis=1).ravel())):
        return grid, ""
    # The label of a total may stand under the keys, and must not be taken out with them.
    for line in grid.widths.index[grid.widths > 0][::-1]:
        labels = list(filter(None, grid.cells.loc[line, grid.cells.columns.intersection(taken)]))
        if not (len(labels) == 1 and SUMMARY.fullmatch(labels[0])):
            break
        cells.loc[line, cells.columns[0]] = labels[0]
    options.note(f"Settings stand beside the data, from column {taken[0] + 1}.")
    widths = grid.widths - np.searchsorted(taken, grid.widths)
    return Grid(cells.set_axis(range(cells.shape[1]), axis=1), widths), "\n".join(blocks)


def _above(grid: Grid, options: Options) -> tuple[Grid, str]:
    """Take out the lines that begin with a key, above rows that begin with a value."""
    top, separator = top_rows(grid), " " if options.delimiter == " " else "\t"
    if options.delimiter == "":  # the settings above a lone column have separators of their own
        top = {n: re.split("[,;\t]", row[0]) if is_word(row[0]) else row for n, row in top.items()}
    end, marked = None, []
    for line, row in top.items():
        if line == options.header_line:
            end = line
        elif stated_in(_text([row], separator)).spacing:
            marked.append(line)
        elif is_value(next(filter(None, row), "")) and (marked or not any(map(is_word, row))):
            end = line
        if end:
            break
    if not (end and marked):
        return grid, ""
    if marked == [min(top)] and separator != " " and _heads(top[marked[0]], top[end]):
        return grid, ""
    above = {line: row for line, row in top.items() if line < end}
    last = max(n for n, row in above.items() if n in marked or _is_setting(row, top[end]))
    # A setting in one cell is like a title, and the names may stand above it.
    names = [n for n in above if n < last and not any(top[last][1:]) and all(top[n][:2])]
    block = [n for n in above if n <= last and not (n in names and any(top[end][1:]))]
    tell = options.note if last < max(above) or last in marked else options.warn
    tell(f"Lines {block[0]} to {last} are read as settings.")
    later = grid.cells[0].loc[end:]
    again = later.isin({top[n][0] for n in block if is_word(top[n][0])}).astype(bool)
    if again.any():
        options.warn(f"Settings come again on line {again.idxmax()}; the parts are joined.")
        again |= again.shift(-1, fill_value=False) & (grid.cells.loc[end:] == "").all(axis=1)
    return grid.without([*block, *again.index[again]]), _text(list(above.values()), separator)


def _is_setting(row: list[str], data: list[str]) -> bool:
    """Whether a line above ``data`` has a sign after its key, or a number, or heads a section."""
    signed = re.search(r"=|:$" if any(row[1:]) else r"[=:]|^\[\w{4,}\]$", row[0])
    numbered = any(is_value(cell) or cell[:1].isdecimal() for cell in row)
    return bool(signed) or (numbered and not _heads(row, data))


def _heads(row: list[str], data: list[str]) -> bool:
    """Whether a row with numbers could name the columns of ``data``, as ``depth,10,20`` does."""
    cells = list(filter(None, row))
    fits = 1 < len(set(cells)) == len(cells) == sum(map(bool, data))
    return fits and (len(cells) > 2 or (may_be_time(cells[0]) and cells[1].isalnum()))


def _around_years(grid: Grid, options: Options) -> tuple[Grid, str]:
    """NOAA gives the first and last year above a row a year, and the mark of a gap below."""
    rows = {line: list(filter(None, row)) for line, row in top_rows(grid).items()}
    (first, span), *lines = rows.items()
    if not re.fullmatch(f"{YEAR} {YEAR}", " ".join(span)) or not 1 < len(rows) < HEAD:
        return grid, ""
    opening = lines[0][1]
    alike = [n for n, row in lines if len(row) == len(opening) and re.fullmatch(YEAR, row[0])]
    if opening[0] != span[0] or len(opening) < 4:
        return grid, ""
    # The last year may be unfinished, and a note may begin with a year.
    table = alike + [n for n, row in lines if row[0] == span[1] and all(map(is_value, row))]
    below = [row for line, row in lines if line > max(table)]
    options.note(f"The years {' to '.join(span)} end on line {max(table)}.")
    gap = f"missing value: {below[0][0]}" if below and len(below[0]) == 1 else ""
    return grid.without([first, *grid.cells.loc[max(table) + 1 :].index]), gap


def _unwrapped(grid: Grid, count: float, binding: bool) -> Grid:
    """One column, if the stated number of samples counts the values rather than the rows."""
    rows = grid.cells[grid.cells[0].str.fullmatch(_NUMBER, case=False).astype(bool)]
    filled = (rows != "").to_numpy(bool)
    spare = filled.sum() - count
    if len(rows) in (0, count) or not (binding or 0 <= spare < rows.shape[1]):
        return grid
    values = rows.to_numpy(object)[filled]
    # Zeros may fill out the last line.
    if not 0 <= spare < rows.shape[1] or re.search("[1-9]", "".join(values[int(count) :])):
        raise DataError(
            f"The settings state {count:.0f} samples, but {len(values)} values follow on "
            f"{len(rows)} lines. The file may be cut short; if not, correct that number."
        )
    for line, cell in zip(rows.index.repeat(filled.sum(axis=1)), values, strict=True):
        if not is_value(cell) and cell.lower() not in MISSING:
            raise DataError(f"Line {line} holds {cell[:40]!r}, which is not a number.")
    return as_grid(enumerate(([cell] for cell in values[: int(count)]), rows.index[0]))


def as_stated(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    """With the names and the times in seconds that the settings give, where it has none."""
    intervals, names = options.stated.intervals, options.stated.names
    if frame.columns.dtype.kind == "i" and len(set(names)) == len(names) == frame.shape[1]:
        frame = frame if options.columns else frame.set_axis(list(names), axis=1)
    index = frame.index.get_level_values(-1)
    if not intervals or options.time is False or index.dtype.kind not in "if":
        return frame
    step, steps = intervals[0], np.diff(index.unique().sort_values())
    counted = index.dtype.kind == "i" and steps.min(initial=2) == 1 and (step != 1 or 0 in index)
    counted &= not may_be_time(str(index.name)) or frame.index.names == ["trial", "time"]
    if not (step > 0 and np.allclose(intervals, step, rtol=0.01, atol=0)):
        found = ", ".join(dict.fromkeys(f"{s:g} s" if s > 0 else "unclear" for s in intervals))
        cause = f"The settings give no single sample interval ({found})"
        if counted and not np.isnan(intervals).all():
            raise Doubt(f"{cause}.", Advice("To number the rows instead, pass", time=False))
        options.warn(f"{cause}, and are not used.")
    elif counted:
        options.note(f"Times follow from the stated rate of {1 / step:g} Hz.")
        start = np.nan_to_num([*options.stated.start, 0])[0]
        # Samples may be counted from 0 or from 1.
        time = (start + (index - (index.min() == 1)) / float(f"{1 / step:.15g}")).rename("time")
        trials = [frame.index.get_level_values(0)] * (frame.index.nlevels - 1)
        frame = frame.set_axis(pd.MultiIndex.from_arrays([*trials, time]) if trials else time)
        frame.attrs["time_unit"] = "s"
    elif len(steps) and np.isclose(np.median(steps), step, rtol=0.05, atol=0):
        frame.attrs["time_unit"] = "s"
    return frame
