"""Tables in which time runs across the columns, or has several spacings, as a row for each time."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesss.data.reading.cells import is_value, is_word
from bayesss.data.reading.dates import MONTHS, SEASONS, YEAR, looks_dated, spacing
from bayesss.data.reading.long import telling_apart
from bayesss.data.reading.options import Advice, Doubt, Options, listed
from bayesss.data.reading.roles import may_be_time
from bayesss.errors import DataError

# R, the FAO and the World Bank dress up a year that heads a column.
_YEAR_HEADING = re.compile(rf"(?:X|Y|YR)?({YEAR})(?:\.0| \[YR\d+\])?")
_FLAGGED = r"^(:|[-+]?[\d.]+) [a-z]{1,3}$"


def time_headings(row: Sequence[str]) -> dict[str, str]:
    """The cells that head columns with times, each with its plain form; none if too few do."""
    years = {cell: match[1] for cell in row if (match := _YEAR_HEADING.fullmatch(cell))}
    times = {cell: years.get(cell, cell) for cell in row if cell in years or looks_dated(cell)}
    steps = np.diff([int(year) for year in years.values()])
    orderly = (np.abs(steps) <= 10).all() and len(set(np.sign(steps))) < 2
    orderly |= (np.diff(sorted(map(int, years.values()))) == 1).all()
    enough = len(times) > 2 or (list(np.abs(steps)) == [1] and is_word(row[0]))
    if not enough or not orderly or any(is_value(c) for c in row if c not in times):
        return {}
    return times


def lengthened(table: pd.DataFrame, options: Options) -> pd.DataFrame:
    """A table of text with one row for each time; the same object if it already is one."""
    chosen = listed(options.columns)
    if options.time is not None or (chosen and set(chosen) <= set(table)):
        return table
    turned = _transposed(table, options)
    return _unfolded(turned, options, turned is not table)


def _transposed(table: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Rows such as ``North,5,7,6`` under ``Farm,2001,2002,2003`` become channels."""
    if not (times := time_headings(list(table))):
        return table
    labels = table.iloc[:, : list(table).index(next(iter(times)))]
    if labels.empty:
        labels = table[[n for n in table if n not in times and is_word(table[n].iloc[0])]]
    if len(times) == table.shape[1]:
        labels = pd.DataFrame({"row": map(str, range(len(table)))}, table.index)
    if labels.empty or any(looks_dated(cell) and not is_word(cell) for cell in labels.iloc[0]):
        return table
    worded = [name for name in labels if any(map(is_word, labels[name].iloc[:25]))]
    if not worded and any(map(may_be_time, labels)):
        return table
    alike = all(re.fullmatch(YEAR, cell) for cell in table[list(times)].iloc[0])
    finding = "Time runs across, and each row is a channel."
    if worded and not alike:
        options.note(finding)
    else:
        lead = "If not, pass"
        options.warn(finding, Advice(lead, time=False), Advice(lead, header_line=0))
    rest = [name for name in table if name not in times and name not in labels]
    if rest := [name for name in rest if (table[name] != "").any()]:
        options.warn(f"Columns {rest} are not headed by a time, and are left out.")
    cells = pd.Series(table[list(times)].to_numpy().T.ravel(), dtype="string[pyarrow]")
    if "\\" in labels.columns[-1]:  # Eurostat joins the labels in one cell, and flags its values
        labels = labels.iloc[:, -1].str.split(",", expand=True).fillna("")
        worded = list(labels)
        plain = cells.str.replace(_FLAGGED, r"\1", regex=True)
        if (flagged := cells[plain != cells]).size:
            options.warn(f"The flags on {flagged.size} values ({flagged.iloc[0]!r}) are dropped.")
        cells = plain
    names = _row_names(labels[worded or list(labels)])
    frame = pd.DataFrame(cells.to_numpy().reshape(len(times), -1), list(times), names)
    frame.insert(0, "date" if "time" in names else "time", list(times.values()))
    return frame.astype("string[pyarrow]").rename_axis("heading")


def _row_names(labels: pd.DataFrame) -> list[str]:
    """The labels that tell the rows apart."""
    if len(labels) > 1 and not telling_apart(labels):
        line = labels.duplicated().idxmax()
        raise DataError(f"Time runs across, but line {line} has the labels of an earlier row.")
    names = labels[telling_apart(labels)].agg("/".join, axis=1).str.strip("/")
    return [name or f"Unnamed: {line}" for line, name in names.items()]


def _unfolded(table: pd.DataFrame, options: Options, turned: bool) -> pd.DataFrame:
    """A row a year of months or quarters, or a row a day of clock times, becomes one series."""
    parts, form = _parts(list(table))
    others = [name for name in table if name not in parts] if parts else []
    before = list(table)[: list(table).index(next(iter(parts)))] if parts else []
    whole = next((name for name in others if table[name].str.fullmatch(form).mean() > 0.5), None)
    if whole is None or (whole == "0" and not table[whole].is_unique):
        return table
    wide = Advice("To keep the table wide, pass", time=False if turned else whole)
    months = [MONTHS[part] for part in parts.values() if part in MONTHS]
    if months and len(set(months)) < 12:
        options.warn(
            f"Only {len(set(months))} months run across, so each is a channel with one value a "
            "year. Add the others for one monthly series.",
            wide,
        )
        return table
    if months and sorted(months) not in (months, months[::-1]):
        raise Doubt(
            "The months across do not run from January to December, so their years are in doubt. "
            "Put them in that order.",
            wide,
        )
    keys = listed(options.trial) + listed(options.channel)
    keys = [n for n in before if n != whole and (n in keys or not table[whole].is_unique)]
    rest = [name for name in table if name not in (whole, *parts, *keys)]
    options.warn(
        f"Columns {next(iter(parts))!r} to {list(parts)[-1]!r} are read as one series, row after "
        f"row{f', without {rest}' * bool(rest)}.",
        wide,
    )
    starts = table[whole].str.removesuffix(".0")
    long = table[keys].iloc[np.arange(len(table)).repeat(len(parts))]
    time = [f"{start} {part}" for start in starts for part in parts.values()]
    long = long.assign(time=time, value=table[list(parts)].to_numpy().ravel())
    places = [f"{line}, under {name}" for line in table.index for name in parts]
    return long.astype("string[pyarrow]").set_axis(pd.Index(places, name=table.index.name))


def _parts(names: list[str]) -> tuple[dict[str, str], str]:
    """The columns that divide a year or a day, and the form of that year or day."""
    year = rf"{YEAR}(?:\.0)?"
    months = {name: key for name in names if (key := name.lower().rstrip(".")) in MONTHS}
    if len(months) > 2:
        return months, year
    seasons = {name: SEASONS[name.lower()] for name in names if name.lower() in SEASONS}
    if list(seasons.values()) == [*range(1, 13)]:
        return {name: f"m{month}" for name, month in seasons.items()}, year
    if [re.sub("^[Mm]?0?", "", name) for name in names[1:]] == [str(m) for m in range(1, 13)]:
        return {name: f"m{month}" for month, name in enumerate(names[1:], 1)}, year
    quarters = [name for name in names if re.fullmatch(r"(q|qtr|quarter) ?\d", name, re.I)]
    if [name[-1] for name in quarters] == list("1234"):
        return {name: f"Q{name[-1]}" for name in quarters}, year
    clocks = [name for name in names if re.fullmatch(r"\d\d?:\d\d(:00)?", name)]
    return {name: name for name in clocks if len(clocks) > 3}, r"\d+[-/.]\w+[-/.]\d+"


def one_frequency(table: pd.DataFrame, options: Options) -> pd.DataFrame:
    """The rows asked for, where years, quarters and months stand in one column."""
    if "period" in table and (means := table["period"].isin(["M13", "Q05"])).any():
        options.warn("The rows of period M13 or Q05 are yearly means, and are left out.")
        table = table[~means]
    name = next((n for n in [*listed(options.time), *filter(may_be_time, table)] if n in table), "")
    column = table[name or table.columns[0]]
    if column.empty or not (options.frequency or spacing(column.iloc[0])):
        return table
    kinds = column.map({cell: spacing(cell) for cell in column.unique()})
    counts = kinds.value_counts()
    if options.frequency:
        if options.frequency not in counts:
            raise DataError(f"Column {column.name!r} holds no {options.frequency} times.")
        # A mistyped time stays, so that it is named.
        return table[kinds.isin([options.frequency, ""])]
    if len(mixed := [kind for kind in kinds.unique() if kind and counts[kind] > 1]) > 1:
        found = [f"{k.removesuffix('ly')}s ({column[kinds == k].iloc[0]})" for k in mixed]
        raise Doubt(
            f"In column {column.name!r}, {', '.join(found[:-1])} and {found[-1]} are mixed.",
            *(Advice("Pick one with", frequency=kind) for kind in mixed),
        )
    return table
