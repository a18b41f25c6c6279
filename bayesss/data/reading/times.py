"""One column of times from numbers, dates or the parts of dates."""

import re
from collections.abc import Iterator
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from bayesss.data.clock import regular_clock
from bayesss.data.reading.dates import MONTHS, SEASONS, SERIALS, evenly_spaced, from_parts
from bayesss.data.reading.options import Advice, Doubt, Options
from bayesss.data.stamps import dotted_parts, is_ordered
from bayesss.errors import DataError

PARTS = {
    "year": "year|yr|yyyy|jahr",
    "quarter": "quarter|qtr|quartal",
    "month": "month|mon|mo|monat|seas",
    "week": "week|wk|woche",
    "day": "day|dy|tag",
    "yearday": "doy|yday|jday|day[ _]?of[ _]?(the )?year|julian[ _]?day",
    "hour": "hour|hr|stunde",
    "minute": "minute",
    "second": "second",
}
_RANGES = {"quarter": (1, 4), "month": (1, 12), "week": (1, 53), "day": (1, 31)}
_RANGES |= {"yearday": (1, 366), "hour": (0, 24), "minute": (0, 59), "second": (0, 59)}
NAMELESS = ("Unnamed: 0", "0")
FORM = "For dates, give their form in the codes of strptime with date_format=."
_CLOCK = ("hour", "minute", "second")
#: The ways to divide a year, coarse to fine.
_DIVISIONS = (("quarter",), ("month", "day", *_CLOCK), ("week",), ("yearday", *_CLOCK))
_WORDS = MONTHS | SEASONS | {f"m{month:02}": month for month in range(1, 13)}
_WORDS |= {form.format(n): n for n in range(1, 5) for form in ("q{}", "q0{}", "qtr{}")}
#: Hours ahead of UTC, as American agencies name them in a column beside the local time.
_ZONES = {"UTC": 0, "GMT": 0, "AST": -4, "EST": -5, "CST": -6, "MST": -7, "PST": -8, "AKST": -9}
_ZONES |= {name.replace("ST", "DT"): hours + 1 for name, hours in _ZONES.items() if "ST" in name}


def in_one_zone(time: pd.Series, others: pd.DataFrame, options: Options) -> pd.Series:
    """Local times as UTC, if another column shows that summer time begins or ends among them."""
    if time.dtype.kind != "M" or time.dt.tz or (time == time.dt.normalize()).all():
        return time
    for name, column in others.items():
        if column.dtype.kind == "O" and column.isin(_ZONES).all() and column.nunique() > 1:
            options.warn(f"Column {name!r} holds several time zones, so times are given in UTC.")
            ahead = pd.to_timedelta(column.map(_ZONES).astype(float), unit="h")
            return (time - ahead).dt.tz_localize("UTC").rename(time.name)
    return time


def is_stated_time(column: pd.Series, options: Options) -> bool:
    """Whether numbers advance by the sample interval of the settings, but for their rounding."""
    if not (options.stated.intervals and column.dtype.kind == "f" and column.nunique() > 1):
        return False
    even = options.stated.intervals[0] * np.arange(len(column))
    slack = min(column.diff().max() - even[1] / 2, even[-1] / 4)
    return column.is_monotonic_increasing and (column - column.iloc[0] - even).abs().max() < slack


def unrounded(time: pd.Series, options: Options) -> pd.Series:
    """Even times, where only rounding makes them irregular: 0, 0.003, 0.006, 0.008 at 360 Hz."""
    if not time.is_unique and is_stated_time(time, options):
        options.note("Times are rounded; the stated sample interval is used.")
        return 0 * time + time.iloc[0] + options.stated.intervals[0] * np.arange(len(time))
    if time.dtype.kind not in "fm" or len(time) < 20 or np.diff(time).astype(float).min() <= 0:
        return time
    if not regular_clock(pd.Index(time)):
        values = (time.dt.total_seconds() if time.dtype.kind == "m" else time).to_numpy(float)
        steps, rows = np.diff(values), np.arange(len(time))
        unit, (step, start) = np.ptp(steps), np.polyfit(rows, values, 1)
        decimal = np.isclose(np.log10(unit), np.rint(np.log10(unit)), atol=1e-4)
        whole = (1 / max(round(1 / step), 1), values[0])
        for slope, first in [whole, (step, start)] * bool(decimal and steps.min() > 1.5 * unit):
            if np.abs(first + slope * rows - values).max() < 0.6 * unit:
                options.note(f"Times are rounded; the rate is taken as {1 / slope:g}.")
                even = pd.Series(first + slope * rows, time.index, name=time.name)
                return pd.to_timedelta(even, unit="s") if time.dtype.kind == "m" else even
    return time


def complete(column: pd.Series, what: str) -> pd.Series:
    if column.isna().any():
        raise Doubt(
            f"Column {column.name!r} gives no {what} on {column.index.name} "
            f"{column.isna().idxmax()}. Fill it in or delete the row.",
            Advice(f"If the column does not hold the {what}, pass", **{what: False}),
        )
    return column


def as_whole(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "f" and (column.abs() < 2**62).all() and (column % 1 == 0).all():
        return column.astype(np.int64)
    return column


def is_temporal(column: pd.Series) -> bool:
    return column.dtype.kind in "Mm" or isinstance(column.dtype, pd.PeriodDtype)


def calendar_parts(table: pd.DataFrame) -> dict[str, str]:
    """The columns that hold year, month, day and so on, by their names or else their values."""
    named, shown = _named_parts(table), _evident_parts(table)
    return shown if len(shown) > len(named) and set(named) <= set(shown) else named


def _named_parts(table: pd.DataFrame) -> dict[str, str]:
    found = {
        part: name
        for part, pattern in PARTS.items()
        for name in table
        if re.fullmatch(pattern, name, re.I) and not is_temporal(table[name])
    }
    if "year" not in found:
        return {}
    if table[found["year"]].is_unique:
        # With one row a year, a day or a week is a measurement, such as that of first bloom.
        found = {part: name for part, name in found.items() if part not in ("week", "yearday")}
    elif "day" in found and not {"month", "quarter", "week"} & set(found):
        found.setdefault("yearday", found["day"])
    runs = [list(takewhile(found.__contains__, division)) for division in _DIVISIONS]
    finest = max(filter(None, runs), key=lambda run: list(PARTS).index(run[-1]), default=[])
    return {part: found[part] for part in ("year", *finest)} if finest else {}


def _evident_parts(table: pd.DataFrame) -> dict[str, str]:
    """A column of repeated years, and as many after it as give each row its own date, in order."""
    for at, (name, year) in enumerate(table.items()):
        if year.dtype.kind != "f" or not _within(year, 1500, 2199) or year.is_unique:
            continue
        for division in _DIVISIONS:
            parts = {"year": str(name)}
            for part, other in zip(division, table.columns[at + 1 :], strict=False):
                if not _within(_numbered(table[other]), *_RANGES[part]):
                    break
                parts[part] = other
                dates = _dates(table, parts)
                if dates.notna().all() and dates.nunique() > 0.9 * len(dates) and is_ordered(dates):
                    after = table.iloc[:, at + len(parts) :].iloc[:, :1]
                    if part == "hour" and after.columns.isin(["mm", "mn"]).any():
                        continue
                    # Within one year, 1, 2, 3 … could count anything but days of a month.
                    if "day" in parts or (year.nunique() > 1 and evenly_spaced(dates)):
                        return parts
                    if part in ("month", "yearday", *_CLOCK) and year.nunique() == 1:
                        return parts
    return {}


def _within(column: pd.Series, low: int, high: int) -> bool:
    return bool(column.between(low, high).all() and (column % 1 == 0).all())


def _numbered(column: pd.Series) -> pd.Series:
    """Names of months and quarters as their numbers; NaN for what is neither."""
    if column.dtype.kind == "f":
        return column
    words = column.astype(str).str.lower().str.rstrip(".")
    return words.map(_WORDS).astype(float).fillna(pd.to_numeric(words, errors="coerce"))


def decoded(column: pd.Series, named_date: bool) -> pd.Series:
    """The dates that numbers spell: 20240131, 202401, 2024.01, 2024031, Unix time, serials."""
    for year, parts in _spellings(column, named_date):
        if _within(year, 1700, 2200) and (dates := from_parts(year, **parts)).notna().all():
            return dates.rename(column.name)
    for unit, scale in (("s", 1), ("ms", 1000)):
        if named_date and column.between(3e8 * scale, 4e9 * scale).all():
            return pd.to_datetime(as_whole(column), unit=unit).dt.round("us")
    # No count of rows steps by months.
    steps = column.diff().abs().iloc[1:]
    monthly = column.name in NAMELESS and steps.between(28, 31).all() and steps.nunique() > 1
    dated = named_date and "stamp" not in str(column.name).lower()
    return from_serials(column, 10_000) if dated or monthly else column


def _spellings(code: pd.Series, named_date: bool) -> Iterator[tuple[pd.Series, dict[str, Any]]]:
    if as_whole(code).dtype.kind == "i":
        yield code // 10_000, {"month": code // 100 % 100, "day": code % 100}
        yield code // 100, {"month": code % 100}
        yield code // 1000, {"yearday": code % 1000}
    if parts := dotted_parts(code, named_date):
        yield parts.pop("year"), parts


def from_serials(column: pd.Series, least: int = 20_000) -> pd.Series:
    """The dates of a spreadsheet's count of days, if the numbers could be such."""
    if not column.between(least, 80_000).all():
        return column
    return pd.to_datetime(column, unit="D", origin="1899-12-30").dt.round("s")


def as_time(columns: pd.DataFrame, options: Options) -> pd.Series:
    first, *others = (complete(column, "time") for _, column in columns.items())
    if not others:
        return first if is_temporal(first) else _from_numbers(first, options)
    if [column.dtype.kind for _, column in columns.items()] == ["M", "m"]:
        return (first + others[0] % pd.Timedelta(days=1)).rename(first.name)
    parts = calendar_parts(columns)
    if len(parts) != columns.shape[1]:
        raise DataError(
            "Several time columns must be a date and a time of day, or a year with its quarter, "
            f"month, week or day, and any hour, minute and second; got {list(columns)}."
        )
    time = _dates(columns, parts)
    if len(wrong := columns[time.isna()]):
        place = f"{columns.index.name} {wrong.index[0]}"
        raise DataError(f"{wrong.iloc[0].to_dict()} on {place} is not a date. Correct it.")
    options.note(f"Dates are made of {', '.join(parts).replace('yearday', 'day of the year')}.")
    return time.rename("time")


def _from_numbers(column: pd.Series, options: Options) -> pd.Series:
    name, first = str(column.name), column.iloc[0]
    if column.dtype.kind != "f":
        raise DataError(
            f"Column {name!r} holds {first!r}, which is not a known form of time. {FORM}"
        )
    time = decoded(column, bool(re.search("dat[eu]|stamp|unix", name, re.I)))
    if options.date_format == SERIALS and not is_temporal(time := from_serials(column, 61)):
        raise DataError(f"Column {name!r} holds numbers that are not spreadsheet dates.")
    if is_temporal(time):
        options.note(f"{first:.15g} is read as the date {time.iloc[0]}.")
    return as_whole(time)


def _dates(table: pd.DataFrame, parts: dict[str, str]) -> pd.Series:
    return from_parts(**{part: _numbered(table[name]) for part, name in parts.items()})
