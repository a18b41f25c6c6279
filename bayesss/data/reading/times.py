"""One column of times from numbers, dates or the parts of dates."""

import re

import numpy as np
import pandas as pd

from bayesss.data.reading.dates import MONTHS, from_parts
from bayesss.data.reading.options import Options
from bayesss.errors import DataError

PARTS = {
    "year": "year|yr|yyyy|jahr",
    "quarter": "quarter|qtr|quartal",
    "month": "month|mon|mo|monat",
    "day": "day|tag",
    "hour": "hour|hr|stunde",
    "minute": "minute",
    "second": "second",
}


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
    """The columns named year, month, day and so on, as far as they run unbroken."""
    found = {
        part: name
        for part, pattern in PARTS.items()
        for name in table
        if re.fullmatch(pattern, name, re.I) and not is_temporal(table[name])
    }
    parts: dict[str, str] = {}
    for part in ("year", "month", "day", "hour", "minute", "second"):
        if part not in found:
            break
        parts[part] = found[part]
    if list(parts) == ["year"] and "quarter" in found:
        parts["quarter"] = found["quarter"]
    return parts if len(parts) > 1 else {}


def decoded(column: pd.Series, named_date: bool) -> pd.Series:
    """Numbers that spell dates, as dates: 20240131, 202401, Unix time and spreadsheet days."""
    whole = as_whole(column).dtype.kind == "i"
    for scale, day in ((10_000, column % 100), (100, 1)):
        if whole and (column // scale).between(1700, 2200).all():
            month = column % scale // (scale // 100)
            if (dates := from_parts(column // scale, month, day)).notna().all():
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
            "Several time columns must be a date and a time of day, or be named year with "
            f"quarter, or year, month, day, hour, minute and second; got {list(columns)}."
        )
    return _from_calendar(pd.DataFrame({part: columns[name] for part, name in parts.items()}))


def _from_calendar(parts: pd.DataFrame) -> pd.Series:
    words = MONTHS | {f"q{quarter}": quarter for quarter in range(1, 5)}
    numbers = parts.map(lambda x: words.get(x.lower().rstrip("."), x) if isinstance(x, str) else x)
    numbers = numbers.apply(pd.to_numeric, errors="coerce")
    month = 3 * numbers["quarter"] if "quarter" in numbers else numbers["month"]
    time = from_parts(numbers["year"], month, numbers.get("day", 1))
    for unit in {"hour", "minute", "second"} & set(numbers):
        time = time + pd.to_timedelta(numbers[unit], unit=unit)
    if time.isna().any():
        line = time.isna().idxmax()
        raise DataError(
            f"{parts.loc[line].to_dict()} on {parts.index.name} {line} is not a date. Correct it, "
            "or name the time column with time=."
        )
    return (time.dt.to_period("Q") if "quarter" in numbers else time).rename("time")
