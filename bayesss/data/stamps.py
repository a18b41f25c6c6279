"""Dates in any type or spelling, as one of pandas' own kinds of time index."""

import calendar
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from bayesss.errors import DataError

_CODES = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_MONTHS = {name.lower(): k for k, name in enumerate(calendar.month_abbr) if k}
_OFFSET = r"\d:\d\d(?::[\d.]+)? ?(Z|[+-]\d\d(?::?\d\d)?)$"


def is_dated(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def is_positional(index: pd.Index) -> bool:
    """Whether an index only counts rows from zero."""
    return index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index)))


def is_unnamed_count(index: pd.Index) -> bool:
    """Whether an index may be the row numbers that pandas gave a table."""
    return index.dtype.kind in "iu" and index.name is None


def is_ordered(values: pd.Index | pd.Series) -> bool:
    return bool(values.is_monotonic_increasing or values.is_monotonic_decreasing)


def are_years(values: pd.Index) -> bool:
    whole = values.dtype.kind in "iu" or values.dtype.kind == "f" and (values % 1 == 0).all()
    return bool(whole and values.min() >= 1500 and values.max() <= 2200)


def are_month_names(values: pd.Index) -> bool:
    """Whether these are the twelve months, in full or by their first three letters."""
    names = {str(value).lower() for value in values.unique()[:13]}
    return names in (set(_MONTHS), {name.lower() for name in calendar.month_name[1:]})


def plain(values: Any) -> pd.Index:
    """A column or an index in NumPy's types, whether it had Arrow's, nullable ones or codes."""
    index = pd.Index(values, tupleize_cols=False)
    if isinstance(index.dtype, pd.ArrowDtype):
        index = pd.Index(index.array.__arrow_array__().to_pandas(date_as_object=False))
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index))
    if index.dtype.kind in "iuf" and not isinstance(index.dtype, np.dtype):
        index = pd.Index(index.to_numpy(float, na_value=np.nan) if index.hasnans else list(index))
    return (index.infer_objects() if index.dtype == object else index).rename(values.name)


def as_dates(values: pd.Index, codes: bool = True) -> pd.Index | None:
    """`plain` values as dates or durations, if they are. ``codes`` admits such as 201901."""
    if values.dtype.kind in "Mm" or isinstance(values, pd.PeriodIndex):
        return values
    if codes and (dates := from_dotted(values)) is not None:
        return dates.rename(values.name)
    at, distinct = pd.factorize(values if codes or values.dtype.kind in "OU" else values[:0])
    if not len(distinct):
        return None
    if distinct.dtype.kind in "iuf":
        found = _from_codes(distinct)
    else:
        found = _from_text(distinct.map(str).str.strip(), codes)
    return None if found is None else found.take(at, fill_value=pd.NaT).rename(values.name)


def dotted_parts(code: pd.Series, sure: bool = False) -> dict[str, pd.Series]:
    """The year with the month of 1990.11, or with the quarter of 1990.4; none for decimal years.

    Months within one year count only if the numbers are ``sure`` to be dates.
    """
    year, part = divmod((100 * code).round(6), 100)
    if set(part) == {10, 20, 30, 40} and year.nunique() > 1:
        return {"year": year, "quarter": part / 10}
    if part.max() > 12:  # with no leading zero, 1990.1 is both January and October
        october = (part == 10) & (part.shift().isin([11, 90]) | part.shift(-1).isin([11, 90]))
        part = part.where(october | (part % 10 > 0), part / 10)
    # Decimal years never leap from .12 to .01.
    leaps = {1, 12} <= set(part) and year.nunique() > 1
    months = part.isin(range(1, 13)).all() and (leaps or sure and np.ptp(code) < 0.115)
    return {"year": year, "month": part} if months else {}


def from_dotted(codes: pd.Index, sure: bool = False) -> pd.Index | None:
    """The dates of `dotted_parts`, if these numbers are such."""
    if codes.dtype.kind != "f" or not are_years(pd.Index(np.floor(codes))):
        return None
    parts = dotted_parts(pd.Series(codes), sure)
    return from_parts(parts) if parts else None


def _from_codes(codes: pd.Index) -> pd.Index | None:
    digits = len(f"{codes.min():.0f}")
    if digits not in (5, *_CODES) or (codes % 1 != 0).any():
        return None
    years, rest = divmod(codes.astype(np.int64), 10 ** (digits - 4))
    if not are_years(years):
        return None
    if digits == 5 and years.nunique() > 1 and set(rest) == {1, 2, 3, 4}:
        return from_parts({"year": years, "quarter": rest})
    if digits == 6 and years.nunique() > 1 and rest.min() == 1 and rest.max() in (52, 53):
        return from_parts({"year": years, "week": rest})
    if digits == 5:
        return None
    text = codes.astype(np.int64).astype(str)
    dates = _parsed(text, _CODES[digits])
    return dates if dates is not None and (dates.strftime(_CODES[digits]) == text).all() else None


def _from_text(text: pd.Index, codes: bool) -> pd.Index | None:
    if text.str.fullmatch(r"[-+]?[\d]*\.?\d*").all():
        if codes and text.str.fullmatch(r"\d{4}\.\d\d?").all():
            return from_dotted(text.astype(float))
        if not codes or not text.str.fullmatch(r"\d+").all():
            return None
        years = are_years(text.astype(float).astype(np.int64))
        return _parsed(text, "%Y") if years else _from_codes(text.astype(float))
    if text.str.fullmatch(r"(?i)\d{4}[ :-]?Q[1-4]").all():
        return pd.PeriodIndex(text.str[:4] + "Q" + text.str[-1], freq="Q")
    if text.str.fullmatch(r"\d{4} ?M\d\d?").all():
        return _parsed(text.str.replace(" ", ""), "%YM%m")
    offsets = text.str.extract(_OFFSET, expand=False)
    if offsets.notna().all():
        # The zone is unknown, so what follows keeps the offset of the latest stamp.
        dates = _parsed(text, "ISO8601", utc=True)
        return None if dates is None else dates.tz_convert(pd.Timestamp(text[dates.argmax()]).tz)
    if (dates := _parsed(text, "ISO8601")) is not None:
        return dates
    return _from_local_spelling(text)


def _from_local_spelling(text: pd.Index) -> pd.Index | None:
    """Such as 31/01/2020. Of day first and month first, the one that is more evenly spaced."""
    with warnings.catch_warnings(action="ignore"):
        forms = {guess_datetime_format(text[0], dayfirst=first) for first in (False, True)}
    forms |= {"%b %Y", "%B %Y", "%b-%Y", "%Y %b", "%m/%Y"}
    read = [_parsed(text, form) for form in forms if form and "%Y" in form and "%Y-%d" not in form]
    found = {tuple(dates): dates for dates in read if dates is not None}
    if len(found) < 2:
        return next(iter(found.values()), None)
    gaps = [np.diff(np.sort(dates.asi8)) for dates in found.values()]
    uneven = [gap.max() / gap.min() if len(gap) else 1 for gap in gaps]
    if max(uneven) < 2 * min(uneven):
        raise DataError(
            f"Dates such as {text[-1]!r} may have the day or the month first. Convert them with "
            "pd.to_datetime(..., format=...)."
        )
    return list(found.values())[int(np.argmin(uneven))]


def _parsed(text: pd.Index, form: str, utc: bool = False) -> pd.DatetimeIndex | None:
    try:
        dates = pd.to_datetime(text, format=form, utc=utc)
    except (ValueError, TypeError):
        return None
    return dates if isinstance(dates, pd.DatetimeIndex) and not dates.hasnans else None


def from_parts(parts: Mapping[str, pd.Index | pd.Series]) -> pd.Index | None:
    """Dates from a ``year`` and its ``quarter``, ``month``, ``week`` or ``day`` and so on."""
    numbers = {}
    for part, values in parts.items():
        if values.dtype.kind not in "iuf":
            text = values.map(str).str.lower()
            names = text.str[:3].map(_MONTHS) if part == "month" else text.str.lstrip("q")
            values = pd.to_numeric(text if names.hasnans else names, errors="coerce")
        if values.hasnans or (values % 1 != 0).any():
            return None
        numbers[part] = np.asarray(values, np.int64)
    if not are_years(pd.Index(numbers["year"])):
        return None
    if "month" in numbers or "quarter" in numbers:
        months = numbers.get("month", 3 * numbers.get("quarter", 0) - 2)
        table = pd.DataFrame({"day": 1, **numbers, "month": months})
        found = pd.to_datetime(table.drop(columns=["quarter", "week"], errors="ignore"), "coerce")
        return None if found.hasnans else pd.DatetimeIndex(found)
    years = pd.Index(numbers["year"]).astype(str)
    if "week" in numbers:
        days = pd.Index(numbers.get("day", np.ones(len(years), int))).astype(str)
        return _parsed(years + " " + pd.Index(numbers["week"]).astype(str) + " " + days, "%G %V %u")
    if "day" in numbers:
        dates = _parsed(years + " " + pd.Index(numbers["day"]).astype(str), "%Y %j")
        return None if dates is None else dates + pd.to_timedelta(numbers.get("hour", 0), "h")
    return None
