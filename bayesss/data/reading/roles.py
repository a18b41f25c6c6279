"""Which columns are time, which name the trial, and which are channels."""

import re

import numpy as np
import pandas as pd

from bayesss.data.clock import find_clock
from bayesss.data.reading.options import Options, listed
from bayesss.data.reading.times import (
    PARTS,
    as_time,
    as_whole,
    calendar_parts,
    complete,
    decoded,
    in_one_zone,
    is_temporal,
    ordered,
    unrounded,
)
from bayesss.errors import DataError

_UNIT = r"([ _]*[(\[].*[)\]]|[ _/]+(in )?(s|ms|us|secs?|seconds|min|h|utc|id|no|number|index))?"
_TIME = re.compile(
    r"(times?|time_?stamp|time_period|date|date[ _]?time|year|yyyy"
    r"|zeit|datum|jahr|temps|fecha|tiempo)" + _UNIT,
    re.I,
)
# These may equally name a measurement, so their values must bear them out.
_PERHAPS_TIME = re.compile(
    r"(t|ts|s|ms|secs?|seconds|minutes?|hours?|day|week|month|quarter|yr|period|epoch|elapsed)"
    + _UNIT
    + r"|.*(time|date).*",
    re.I,
)
_ROW_LABEL = re.compile(r"unnamed: 0|index|idx|id|#|no\.?|nr\.?|obs|row(names?)?|sample( #)?", re.I)
_COUNTER = re.compile(
    rf"({_ROW_LABEL.pattern}|rec(ord)?|seq(uence)?|frame|scan|packet|serial|counter)"
    r"[ _.]?(#|id|no|nr|num|number|index|counter)?\.?",
    re.I,
)
_PLACE = re.compile(
    r"(site|station|stn|gauge|lat(itude)?|lon(g|gitude)?|elev(ation)?)([ _]?(id|no|number|code))?",
    re.I,
)
_TRIAL = re.compile(r"(trial|epoch)s?[ _.]?(id|no|nr|num|number|index)?\.?", re.I)


def arrange(table: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Move time and trial to the index, and keep the channels, from typed columns."""
    trial_names = listed(options.trial) if options.trial is not None else _find_trial(table)
    trial = _trial_labels(table, trial_names)
    table = table.drop(columns=trial_names)
    chosen = listed(options.columns)
    free = table.drop(columns=chosen, errors="ignore")
    time_names = (
        listed(options.time) if options.time is not None else _find_time(free, trial, options)
    )
    time = as_time(table[time_names], options) if time_names else None
    if time is None:
        options.note("No column holds time; rows are taken as equally spaced.")
    else:
        options.note(f"Time is in {' and '.join(map(repr, time_names))}.")
        time = in_one_zone(time, table, options)
        _require_distinct(time, trial, table.drop(columns=time_names))
        time = unrounded(time, options)
    table = table.drop(columns=time_names)
    if taken := [name for name in chosen if name not in table]:
        raise DataError(f"Column {taken[0]!r} cannot be both a channel and the time or trial.")
    inputs = [name for name in options.regressors if name in table]
    frame = table[chosen or _channels(table.drop(columns=inputs), trial, time, options) + inputs]
    for name, column in frame.items():
        if column.dtype.kind not in "fc" and name not in inputs:
            raise DataError(f"Column {name!r} holds {column.dropna().iloc[0]!r}, not numbers.")
    if trial is not None:
        options.note(f"Series are told apart by {' and '.join(map(repr, trial_names))}.")
    return _indexed(frame, time, trial, options)


def may_index(name: str) -> bool:
    """Whether a column's name marks it as the time or the trial."""
    return bool(_TIME.fullmatch(name) or _TRIAL.fullmatch(name))


def may_be_time(name: str) -> bool:
    """Whether a column's name would suit the time."""
    return bool(_TIME.fullmatch(name) or _PERHAPS_TIME.fullmatch(name))


def _find_trial(table: pd.DataFrame) -> list[str]:
    return [n for n in table if _TRIAL.fullmatch(n) and 2 * table[n].nunique() <= len(table)][:1]


def _trial_labels(table: pd.DataFrame, names: list[str]) -> pd.Series | None:
    if not names:
        return None
    parts = [as_whole(complete(table[name], "trial")) for name in names]
    if len(parts) == 1:
        return parts[0] if parts[0].dtype.kind == "i" else parts[0].astype(str)
    return parts[0].astype(str).str.cat([part.astype(str) for part in parts[1:]], sep="/")


def _find_time(table: pd.DataFrame, trial: pd.Series | None, options: Options) -> list[str]:
    dated = [name for name in table if is_temporal(table[name])]
    dates = [name for name in dated if table[name].dtype.kind == "M"]
    clocks = [name for name in dated if table[name].dtype.kind == "m"]
    if dates and clocks and (table[dates[0]] == table[dates[0]].dt.normalize()).all():
        return [dates[0], clocks[0]]
    if varying := [name for name in dated if _first_trial(table[name], trial).nunique() > 1]:
        return [max(varying, key=lambda name: table[name].nunique())]
    if dates and len(table) == 1:
        return dates[:1]
    if parts := calendar_parts(table):
        return list(parts.values())
    numeric = {n: _first_trial(c, trial).dropna() for n, c in table.items() if c.dtype.kind == "f"}
    numeric = {name: column for name, column in numeric.items() if column.nunique() > 1}
    if table.shape[1] == 1 and not options.columns:
        return []
    named = [name for name in table if _TIME.fullmatch(name)]
    for name in named:
        if name in numeric and (
            ordered(numeric[name]) or _counts(numeric[name].drop_duplicates().sort_values())
        ):
            return [name]
    for name, column in numeric.items():
        if _PERHAPS_TIME.fullmatch(name) and ordered(column) and column.is_unique:
            return [name]
    for name in named:
        if table[name].nunique() > 1:
            raise DataError(
                f"Column {name!r} is named as time, but its values (the first is "
                f'{table[name].dropna().iloc[0]}) are not ordered times. Pass time="{name}" with '
                "date_format= if they are dates, or time=False if it is not the time."
            )
    counters = [name for name, column in numeric.items() if _counts(decoded(column, False))]
    for name in sorted(counters, key=lambda name: bool(_ROW_LABEL.fullmatch(name)))[:1]:
        if not _ROW_LABEL.fullmatch(name):
            options.warn(
                f"Column {name!r} rises or falls in even steps, so it is taken as time. If it is a "
                "channel, pass time=False."
            )
        return [name]
    return []


def _first_trial(column: pd.Series, trial: pd.Series | None) -> pd.Series:
    return column if trial is None else column[trial == trial.iloc[0]]


def _counts(column: pd.Series) -> bool:
    """Whether values advance like a clock, but for a few absent rows and rounding."""
    if len(column) < 4 or not (ordered(column) and column.is_unique):
        return False
    if column.dtype.kind == "f" and not np.isfinite(column).all():
        return False
    index = pd.Index(as_whole(column)).sort_values()
    try:
        single = np.diff(find_clock(index).positions) == 1
    except DataError:
        return False
    if single.mean() < 0.8 or index.dtype.kind != "f" or len(index) >= 30:
        return bool(single.mean() >= 0.8)
    # A short smooth trend can pass for a clock with jitter.
    steps = np.diff(index)[single]
    return bool(np.allclose(steps, steps[0], rtol=1e-6, atol=0))


def _require_distinct(time: pd.Series, trial: pd.Series | None, others: pd.DataFrame) -> None:
    keys = pd.concat([time, trial], axis=1, ignore_index=True)
    if not (repeated := keys.duplicated()).any():
        return
    line = repeated.idxmax()
    remedy = "Drop or average the repeated rows, or pass time=False to take rows as equally spaced."
    # Labels in words are likelier to name a series than are numbers.
    for name, column in sorted(others.items(), key=lambda item: item[1].dtype.kind == "f"):
        if 2 * column.nunique() <= len(column) and not keys.assign(by=column).duplicated().any():
            if repeated.mean() > 0.25:
                remedy = (
                    f'If {name!r} names trials of one process, pass trial="{name}"; if it names '
                    f'channels, pass channel="{name}".'
                )
            break
    raise DataError(f"The time {time[line]} is repeated on {time.index.name} {line}. {remedy}")


def _channels(
    table: pd.DataFrame, trial: pd.Series | None, time: pd.Series | None, options: Options
) -> list[str]:
    """The columns that hold measurements; the user is told of each of the others."""
    keep: list[str] = []
    reasons: dict[str, list[str]] = {}
    for name, column in table.items():
        values = _first_trial(column, trial).dropna()
        if column.isna().all():
            reason = "is empty"
        elif column.dtype.kind not in "fc":
            reason = (
                "holds times"
                if is_temporal(column)
                else f"holds text ({column.dropna().iloc[0]!r})"
            )
        elif options.time is False or table.shape[1] == 1 or column.dtype.kind == "c":
            reason = ""
        elif time is not None and (_counts(values) or _is_calendar(name, column, time)):
            reason = "counts rows or time"
        elif _TRIAL.fullmatch(name) or _numbers_rows(name, values):
            reason = "counts or labels the rows"
        elif re.fullmatch(PARTS["year"], name, re.I) and values.between(1500, 2199).all():
            reason = "holds years"
        elif _PLACE.fullmatch(name) and values.nunique() == 1:
            reason = "names the place"
        else:
            reason = ""
        (reasons.setdefault(reason, []) if reason else keep).append(name)
    for reason, (name, *others) in reasons.items():
        shown = ", ".join(map(repr, others[:8])) + f" and {len(others) - 8} more" * (
            len(others) > 8
        )
        options.warn(
            f"Column {name!r} {reason}, and is left out{f', as are {shown}' * bool(others)}. "
            "Choose channels with columns=."
        )
    if not keep:
        raise DataError("No column holds measurements. Choose the channels with columns=.")
    return keep


def _numbers_rows(name: str, values: pd.Series) -> bool:
    """Whether a column is a record number or a sample counter, which may skip or start again."""
    if len(values) < 2 or as_whole(values).dtype.kind != "i":
        return False
    steps = values.diff().iloc[1:]
    rising = values.is_unique and ordered(values)
    if _COUNTER.fullmatch(name) and (rising or (steps == 1).mean() > 0.5):
        return True
    shuffled = values.is_unique and values.max() - values.min() == len(values) - 1
    return len(values) >= 10 and (shuffled or (steps == 1).mean() >= (0.5 if rising else 0.8))


def _is_calendar(name: str, column: pd.Series, time: pd.Series) -> bool:
    if re.fullmatch("|".join([*PARTS.values(), "weekday"]), name, re.I):
        # With one row a year, a day or a week is a measurement.
        yearly = time.dtype.kind == "i" and re.fullmatch(PARTS["year"], str(time.name), re.I)
        return as_whole(column).dtype.kind == "i" and not yearly
    decimal_year = time.dtype.kind == "M" and (column // 1 == time.dt.year).all()
    return bool(ordered(column) and (_TIME.fullmatch(name) or decimal_year))


def _indexed(
    frame: pd.DataFrame, time: pd.Series | None, trial: pd.Series | None, options: Options
) -> pd.DataFrame:
    group = np.zeros(len(frame), int) if trial is None else pd.factorize(trial)[0]
    if time is None:
        index = pd.Index(frame.groupby(group).cumcount().to_numpy())
    else:
        index = pd.Index(time, name=None).rename(
            None if str(time.name).startswith("Unnamed") else time.name
        )
        if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
            index = index.as_unit("us")
    order = np.lexsort([pd.factorize(index, sort=True)[0], group])
    if (np.diff(order)[np.diff(group[order]) == 0] < 0).any():
        options.warn("The rows were not in time order, and have been sorted.")
    if trial is not None:
        index = pd.MultiIndex.from_arrays([trial, index], names=["trial", index.name or "time"])
    frame = frame.set_axis(index).iloc[order]
    return frame.reset_index(drop=True) if time is None and trial is None else frame
