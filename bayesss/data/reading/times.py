"""One column of times from numbers, dates or the parts of dates."""

import re
from itertools import takewhile

import numpy as np
import pandas as pd

from bayesss.data.clock import find_clock
from bayesss.data.reading.dates import MONTHS, SEASONS, evenly_spaced, from_parts
from bayesss.data.reading.options import Options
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


def unrounded(time: pd.Series, options: Options) -> pd.Series:
    """Even times, where only rounding makes them irregular: 0, 0.003, 0.006, 0.008 at 360 Hz."""
    if time.dtype.kind not in "fm" or len(time) < 20 or not time.is_monotonic_increasing:
        return time
    try:
        find_clock(pd.Index(time))
    except DataError:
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
        raise DataError(
            f"Column {column.name!r} gives no {what} on {column.index.name} "
            f"{column.isna().idxmax()}. Fill it in or delete the row; if the column does not hold "
            f"the {what}, pass {what}= with the one that does, or {what}=False."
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
                if dates.notna().all() and dates.nunique() > 0.9 * len(dates) and ordered(dates):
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


def ordered(column: pd.Series) -> bool:
    return bool(column.is_monotonic_increasing or column.is_monotonic_decreasing)


def decoded(column: pd.Series, named_date: bool) -> pd.Series:
    """The dates that numbers spell: 20240131, 202401, 2024031, Unix time, spreadsheet days."""
    whole = as_whole(column).dtype.kind == "i"
    for scale, day in ((10_000, column % 100), (100, 1)):
        if whole and (column // scale).between(1700, 2200).all():
            month = column % scale // (scale // 100)
            if (dates := from_parts(column // scale, month, day)).notna().all():
                return dates.rename(column.name)
    if whole and (column // 1000).between(1700, 2200).all():
        dates = _from_yearday(column // 1000, column % 1000)
        if dates.notna().all():
            return dates.rename(column.name)
    if named_date:
        for unit, scale in (("s", 1), ("ms", 1000)):
            if column.between(3e8 * scale, 4e9 * scale).all():
                return pd.to_datetime(as_whole(column), unit=unit).dt.round("us")
        if column.between(10_000, 80_000).all() and "stamp" not in str(column.name).lower():
            return pd.to_datetime(column, unit="D", origin="1899-12-30").dt.round("s")
    return column


def as_time(columns: pd.DataFrame, options: Options) -> pd.Series:
    first, *others = (complete(column, "time") for _, column in columns.items())
    if not others:
        if first.dtype.kind == "f":
            time = decoded(first, bool(re.search("dat[eu]|stamp|unix", str(first.name), re.I)))
            if time.dtype.kind == "M":
                options.note(f"{first.iloc[0]:.15g} is read as the date {time.iloc[0]}.")
            return as_whole(time)
        if is_temporal(first):
            return first
        raise DataError(
            f"Column {first.name!r} holds {first.iloc[0]!r}, which is not a known form of time. "
            'Give the form, as in date_format="%d/%m/%Y".'
        )
    if [column.dtype.kind for _, column in columns.items()] == ["M", "m"]:
        return (first + others[0] % pd.Timedelta(days=1)).rename(first.name)
    parts = calendar_parts(columns)
    if len(parts) != columns.shape[1]:
        raise DataError(
            "Several time columns must be a date and a time of day, or a year with its quarter, "
            f"month, week or day, and any hour, minute and second; got {list(columns)}."
        )
    time = _dates(columns, parts)
    if time.isna().any():
        line = time.isna().idxmax()
        raise DataError(
            f"{columns.loc[line].to_dict()} on {columns.index.name} {line} is not a date. Correct "
            "it, or name the time column with time=."
        )
    options.note(f"Dates are made of {', '.join(parts).replace('yearday', 'day of the year')}.")
    return (time.dt.to_period("Q") if "quarter" in parts else time).rename("time")


def _dates(table: pd.DataFrame, parts: dict[str, str]) -> pd.Series:
    """The dates that the columns ``parts`` spell; NaT where there is none."""
    numbers = {part: _numbered(table[name]) for part, name in parts.items()}
    year = numbers["year"]
    if "yearday" in numbers:
        time = _from_yearday(year, numbers["yearday"])
    elif "week" in numbers:
        weeks = (100 * year + numbers["week"]).map("{:.0f}1".format)
        time = pd.to_datetime(weeks, format="%G%V%u", errors="coerce")
        time = time.where(time.dt.isocalendar()["week"].astype(float) == numbers["week"])
    else:
        month = 3 * numbers["quarter"] if "quarter" in numbers else numbers["month"]
        time = from_parts(year, month, numbers.get("day", 1))
    for unit in set(_CLOCK) & set(numbers):
        count = numbers[unit]
        if unit == "hour" and count.max() >= 100:  # loggers write half past one as 130
            count, unit = count // 100 * 60 + count % 100, "minute"
        time = time + pd.to_timedelta(count, unit=unit)
    return time


def _from_yearday(year: pd.Series, day: pd.Series) -> pd.Series:
    time = from_parts(year, 0 * year + 1, 1) + pd.to_timedelta(day.clip(0, 367) - 1, unit="D")
    return time.dt.round("s").where(time.dt.year == year)
