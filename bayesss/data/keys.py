"""Which columns and index levels of a table give its times, and which name its trials."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesss.data.clock import regular_clock
from bayesss.data.schema import Schema
from bayesss.data.stamps import (
    are_month_names,
    are_years,
    as_dates,
    from_parts,
    is_ordered,
    is_unnamed_count,
    plain,
)
from bayesss.errors import DataError, notify

TIME_NAME = re.compile(
    r"(t|time|times|timestamp|date|datetime|year|index|sample|unnamed: 0)"
    r"([ _]*[(\[]?(s|ms|sec|seconds|min|utc)[)\]]?)?",
    re.IGNORECASE,
)
TRIAL_NAME = re.compile(r"trial|epoch", re.IGNORECASE)
_ROW_NAME = re.compile(r"rownames|unnamed: 0", re.IGNORECASE)
_COUNTER_NAME = re.compile(f"index|{_ROW_NAME.pattern}", re.IGNORECASE)
_DATE_NAME = re.compile(r".*(date|month|period|time).*|day|week|quarter|ym|yyyymm(dd)?", re.I)
_PARTS = ("year", "quarter", "month", "week", "day", "hour", "minute")
_SHORT = {"yr": "year", "qtr": "quarter", "mon": "month", "mo": "month", "doy": "day", "hr": "hour"}


class Key(NamedTuple):
    """A column, or a level of the index; ``place`` is negative for a level."""

    place: int
    name: str
    values: pd.Index


class Keys(NamedTuple):
    """A table's times, if it has any, the keys that they came from, and the keys of its trials."""

    time: pd.Index | None
    of_time: list[Key]
    of_trials: list[Key]
    measured: pd.DataFrame


def find_keys(frame: pd.DataFrame, name: str, y: Schema | None = None) -> Keys:
    """Those of ``y`` itself or, given its schema, those of its regressors."""
    levels, columns = _levels(frame.index), _columns(frame)
    marks = [k for k in levels + columns if _marks_trials(k, y, len(levels))]
    levels, columns = _without(levels, marks), _without(columns, marks)
    time, used = _dated(levels, codes=True)
    if time is None:
        time, used = _dated(columns, codes=False) if y is None else _dated_regressors(columns, y)
        if time is not None and len(levels) == 1 and levels[0].values.is_unique:
            levels = []
    if time is None:
        time, used = _counted(levels, columns, marks, name, y)
    rest = _without(levels, used)
    if isinstance(frame.index, pd.MultiIndex) or time is not None and not time.is_unique:
        marks += rest
    elif rest and time is None and y is None:
        notify(f"The index of {name} holds labels, not times; rows are taken as equally spaced.")
    if y is None:
        columns = _without(columns, used)
        marks += _blocks(columns, marks) if time is None else _series_names(columns, marks, time)
        spare = [k for k in _without(columns, marks) if _is_spare(k, marks)]
        _tell(time, used, marks, _without(columns, marks + spare))
    else:
        spare = [k for k in columns if _ROW_NAME.fullmatch(k.name) and k.name not in y.columns]
    if spare := _without(spare, used if y is None else []):
        notify(
            f"Columns {[k.name for k in spare]} of {name} only label the rows, and are left out."
        )
    # A count of time among regressors is a trend, and stays.
    kept = used if y is not None and time is not None and time.dtype.kind in "iuf" else []
    gone = {k.place for k in _without(used, kept) + marks + spare}
    if time is None and not rest and not marks and is_unnamed_count(index := plain(frame.index)):
        time = None if _are_row_numbers(index, y is None) else index
    if time is not None and time.dtype.kind == "f" and time.name and are_years(time):
        time = time.astype(int)
    if time is not None and time.hasnans:
        raise DataError(f"The time stamp of row {int(time.isna().argmax())} of {name} is missing.")
    measured = [k for k in range(frame.shape[1]) if k not in gone]
    return Keys(time, used, marks, frame.iloc[:, measured])


def _levels(index: pd.Index) -> list[Key]:
    """Those of the index, unless it may only number the rows."""
    levels = [plain(index.get_level_values(k)) for k in range(index.nlevels)]
    if len(levels) == 1 and is_unnamed_count(levels[0]) and as_dates(levels[0]) is None:
        return []
    return [Key(k - len(levels), str(v.name or ""), v) for k, v in enumerate(levels)]


def _columns(frame: pd.DataFrame) -> list[Key]:
    """Those that could be keys; a lone column is data."""
    return [
        Key(k, str(label), plain(column))
        for k, (label, column) in enumerate(frame.items() if frame.shape[1] > 1 else ())
        if column.dtype.kind not in "fc"
        or _is_time_name(str(label))
        or TRIAL_NAME.match(str(label))
    ]


def _without(keys: list[Key], others: list[Key]) -> list[Key]:
    return [key for key in keys if all(key.place != other.place for other in others)]


def _part(name: str) -> str | None:
    name = name.lower().replace("dayofyear", "day").removesuffix("s")
    return name if name in _PARTS else _SHORT.get(name)


def _is_time_name(name: str) -> bool:
    return bool(TIME_NAME.fullmatch(name) or _DATE_NAME.fullmatch(name) or _part(name))


def _is_text(values: pd.Index) -> bool:
    return values.dtype.kind in "OU" and bool(pd.to_numeric(values, errors="coerce").isna().all())


def _marks_trials(key: Key, y: Schema | None, n_levels: int) -> bool:
    named = bool(TRIAL_NAME.fullmatch(key.name))
    if key.place < 0:
        return named and (n_levels > 1 or not key.values.is_unique)
    if y is None:
        return named and n_levels < 2 and not key.values.is_unique
    return n_levels < 2 and key.name in y.trial_keys and key.name not in y.columns


def _dated(keys: list[Key], codes: bool) -> tuple[pd.Index | None, list[Key]]:
    """Dates from one key, or from several that hold a year and its parts."""
    parts = {p: k for k in keys if (p := "month" if are_month_names(k.values) else _part(k.name))}
    found = [(as_dates(k.values, codes or _is_time_name(k.name)), k) for k in keys]
    if dated := [(dates, key) for dates, key in found if dates is not None]:
        dates, key = max(dated, key=lambda pair: pair[0].nunique())
        if isinstance(dates, pd.DatetimeIndex) and not dates.is_unique:
            for other in _without(keys, [key]):
                if (hours := _time_of_day(other)) is not None:
                    return (dates + hours).rename(dates.name), [key, other]
        if _part(key.name) != "year" or len(parts) < 2:
            return dates, [key]
    if codes and len(parts) < 2 <= len(keys):
        parts = _unnamed_parts(keys, parts)
    if "year" in parts and len(parts) > 1:
        # A weekday's name or number is no part of the date.
        for tried in (parts, {p: k for p, k in parts.items() if p != "day"}):
            if (dates := from_parts({part: k.values for part, k in tried.items()})) is not None:
                return dates, list(tried.values())
    return (dated[0][0], [dated[0][1]]) if dated else (None, [])


def _time_of_day(key: Key) -> pd.Index | None:
    if _part(key.name) == "hour" and key.values.dtype.kind in "iu":
        return pd.to_timedelta(key.values, unit="h")
    if key.values.dtype.kind == "O" and re.fullmatch(r"\d\d?:\d\d(:\d\d)?", str(key.values[0])):
        text = key.values.map(str)
        return pd.to_timedelta(text.where(text.str.count(":") > 1, text + ":00"), errors="coerce")
    return None


def _unnamed_parts(levels: list[Key], named: dict[str, Key]) -> dict[str, Key]:
    """Levels as ``groupby([index.year, index.month])`` leaves them: unnamed, or named alike."""
    names = [k.name for k in levels]
    parts = dict(named)
    for key in _without(levels, list(named.values())):
        if not key.name or names.count(key.name) > 1 or _is_time_name(key.name):
            counts = key.values.dtype.kind in "iu" and key.values.min() == 1
            top = {4: "quarter", 12: "month", 31: "day"}.get(key.values.max()) if counts else None
            if part := "year" if are_years(key.values) else top:
                parts[part] = key
    return parts if parts.keys() & {"month", "quarter"} else {}


def _dated_regressors(columns: list[Key], y: Schema) -> tuple[pd.Index | None, list[Key]]:
    """A year and a month are regressors, unless they are what dates ``y``."""
    columns = [k for k in columns if k.name not in y.columns]
    return _dated([k for k in columns if k.name in y.time_keys or _may_date(k)], codes=False)


def _may_date(key: Key) -> bool:
    return as_dates(key.values, _is_time_name(key.name) and _part(key.name) != "year") is not None


def _counted(
    levels: list[Key], columns: list[Key], marks: list[Key], name: str, y: Schema | None
) -> tuple[pd.Index | None, list[Key]]:
    """Time as plain numbers: a numeric level, unless only a column is named like time."""
    numeric = [k for k in levels if k.values.dtype.kind in "iuf"]
    plainly = any(k.values.dtype.kind == "f" or _is_time_name(k.name) for k in numeric)
    if not plainly and (found := _time_column(columns, marks + levels * (len(levels) > 1), y)):
        return found[0].values, found
    if len(levels) > 1 or levels and marks and marks[0].place < 0:
        return _time_level(levels, name)
    return (numeric[0].values, numeric) if numeric else (None, [])


def _time_level(levels: list[Key], name: str) -> tuple[pd.Index | None, list[Key]]:
    """Of several levels without dates, the one that counts time."""
    numeric = [k for k in levels if k.values.dtype.kind in "iuf"]
    for telling in (
        lambda k: TIME_NAME.fullmatch(k.name),
        lambda k: _is_time_name(k.name),
        lambda k: k.values.dtype.kind == "f" or are_years(k.values),
        lambda k: True,
    ):
        if found := [k for k in numeric if telling(k)]:
            if found[-1].values.nunique() < max(k.values.nunique() for k in found):
                notify(
                    f"The last numeric level of the index of {name} is taken as time, and the rest "
                    "as trials. To choose, name a level 'time'."
                )
            return found[-1].values, found[-1:]
    notify(f"The last level of the index of {name} holds labels; rows are taken as equally spaced.")
    return None, levels[-1:]


def _time_column(columns: list[Key], marks: list[Key], y: Schema | None) -> list[Key]:
    """A numeric column that is named like time, and runs like it."""
    numeric = [k for k in columns if k.values.dtype.kind in "iuf" and not k.values.hasnans]
    if y is not None:
        return [k for k in numeric if (k.name,) == y.time_keys]
    named = [k for k in numeric if TIME_NAME.fullmatch(k.name)]
    named += [k for k in numeric if _part(k.name) or _COUNTER_NAME.fullmatch(k.name)]
    for key in sorted(named, key=lambda k: bool(_COUNTER_NAME.fullmatch(k.name))):
        values, sure = key.values, TIME_NAME.fullmatch(key.name)
        if _COUNTER_NAME.fullmatch(key.name):
            if values.is_monotonic_increasing:
                return [key]
        elif sure and is_ordered(values):
            return [key]
        elif _distinct([values, *(k.values for k in marks)]):
            if regular_clock(values.unique().sort_values()):
                return [key]
        elif values.nunique() <= len(values) / 2 and _splitting(columns, marks, values):
            return [key]
    return []


def _distinct(keys: list[pd.Index]) -> bool:
    return bool(pd.MultiIndex.from_arrays(keys).is_unique if len(keys) > 1 else keys[0].is_unique)


def _splitting(columns: list[Key], marks: list[Key], time: pd.Index) -> list[Key]:
    """The fewest columns that tell apart the rows of one time."""
    known = [time, *(k.values for k in marks)]
    if _distinct(known):
        return []
    # A few repeated times are a slip, which a column of small counts must not explain away.
    most = time.value_counts().max() if time.nunique() <= len(time) / 1.5 else 0
    whole = [k for k in columns if not k.values.hasnans and not _is_time_name(k.name)]
    text = [k for k in whole if _is_text(k.values) and 1 < k.values.nunique() <= len(time) / 2]
    codes = [k for k in whole if k.values.dtype.kind in "iubO" and 1 < k.values.nunique() <= most]
    tried = [[k] for k in text + codes] + [text, text + _without(codes, text)]
    return next((keys for keys in tried if _distinct(known + [k.values for k in keys])), [])


def _series_names(columns: list[Key], marks: list[Key], time: pd.Index) -> list[Key]:
    """The columns that name the series of a long table, even if one of them repeats a time."""
    if found := _splitting(columns, marks, time):
        return found
    if marks or time.nunique() > len(time) / 1.5:
        return []
    text = [k for k in columns if _is_text(k.values) and 1 < k.values.nunique() < len(time) / 3]
    pairs = {k.place: len(set(zip(time, k.values, strict=True))) for k in text}
    return [k for k in text if pairs[k.place] > 0.9 * len(time)][:1]


def _blocks(columns: list[Key], marks: list[Key]) -> list[Key]:
    """In a table without times, a column of names each of which has one long run of rows."""
    for key in [] if marks else columns:
        runs = 1 + (key.values[1:] != key.values[:-1]).sum() if _is_text(key.values) else 0
        if 1 < runs == key.values.nunique() <= len(key.values) / 4:
            return [key]
    return []


def _is_spare(key: Key, marks: list[Key]) -> bool:
    """Whether a column only numbers the rows, or describes a whole series in words."""
    if _COUNTER_NAME.fullmatch(key.name) and key.values.dtype.kind in "iuO":
        return key.values.is_unique
    if not _is_text(key.values) or key.values.hasnans:
        return False
    trials = [k.values for k in marks] or [np.zeros(len(key.values))]
    return bool(pd.Series(key.values).groupby(trials).nunique().max() == 1)


def _tell(time: pd.Index | None, of_time: list[Key], marks: list[Key], others: list[Key]) -> None:
    """Of numbers that are taken as time, and of those that look like time and are not."""
    names = [k.name for k in of_time if k.place >= 0]
    if len(names) > 1 and any(k.values.dtype.kind in "iuf" for k in of_time):
        notify(f"Columns {names} are taken as the date, not as channels.")
    elif names and time is not None and time.dtype.kind in "iuf":
        notify(f"Column {names[0]!r} is taken as the time index, not as a channel.")
    for keys, role in ((marks, "trials"), (others, "channels")):
        whole = [k for k in keys if k.values.dtype.kind in "iu"]
        if names := [k.name for k in whole if _part(k.name) or k.name.lower() == "time"]:
            notify(
                f"{names} look like times, but are taken as {role}. If they are times, index the "
                "rows by dates made from them, with pd.to_datetime."
            )


def _are_row_numbers(index: pd.Index, tell: bool) -> bool:
    """Whether unnamed integers are what a table's rows were numbered, before it was sorted."""
    ordered: Any = index.sort_values()
    if ordered.equals(pd.RangeIndex(len(index))):
        return True
    if index.is_monotonic_increasing or not index.is_unique or are_years(index):
        return False
    even = len(set(np.diff(ordered))) == 1
    numbered = ordered[0] <= len(index) if index.is_monotonic_decreasing else not even
    if numbered and tell:
        notify(
            "The index of y is taken as old row numbers, and the rows stay in the order given. If "
            "it holds times, name it or sort by it."
        )
    return bool(numbered)
