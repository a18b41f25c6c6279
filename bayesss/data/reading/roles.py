"""Which columns are time, which name the trial, and which are channels."""

import re
from functools import reduce

import numpy as np
import pandas as pd

from bayesss.data.clock import regular_clock
from bayesss.data.reading import times
from bayesss.data.reading.dates import SERIALS
from bayesss.data.reading.long import VALUE, channel_keys, side_by_side
from bayesss.data.reading.options import Advice, Doubt, Options, listed, require_among, shown
from bayesss.data.reading.times import PARTS, as_whole, decoded, is_temporal
from bayesss.data.stamps import is_ordered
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
    rf"{_UNIT}|.*(time|date).*|x[-_](axis|value)",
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
    if options.channel and options.trial:
        raise DataError("Pass channel= or trial=, but not both.")
    keys, wide = listed(options.channel or options.trial), bool(options.channel)
    if options.trial is None and not wide:
        named = filter(_TRIAL.fullmatch, table)
        keys = [name for name in named if 2 * table[name].nunique() <= len(table)][:1]
    chosen, trial = listed(options.columns), _trial_labels(table, keys)
    free = table.drop(columns=keys + chosen, errors="ignore")
    used = _find_time(free, trial, options) if options.time is None else listed(options.time)
    time = times.as_time(table[used], options) if used else None
    if time is None:
        options.note("No column holds time; rows are taken as equally spaced.")
    else:
        options.note(f"Time is in {' and '.join(map(repr, used))}.")
        time = times.unrounded(times.in_one_zone(time, table, options), options)
        if found := channel_keys(time, keys, table.drop(columns=used), options):
            keys, trial, wide = found, _trial_labels(table, found), True
            # What never changes within a series only describes it.
            fixed = table.groupby(trial).nunique().max() < 2
            used += [name for name in fixed.index[fixed] if not VALUE.fullmatch(name)]
    wanted = [] if wide else chosen
    require_among(wanted, table, "column")
    table = table.drop(columns=used + keys)
    if taken := [name for name in wanted if name not in table]:
        raise DataError(f"Column {taken[0]!r} cannot be both a channel and the time or trial.")
    inputs = [name for name in options.regressors if name in table]
    frame = table[wanted or _channels(table.drop(columns=inputs), trial, time, options) + inputs]
    for name, column in frame.items():
        if column.dtype.kind not in "fc" and name not in inputs:
            raise DataError(f"Column {name!r} holds {column.dropna().iloc[0]!r}, not numbers.")
    if keys:
        options.note(f"Series are told apart by {' and '.join(map(repr, keys))}.")
    frame = _indexed(frame, time, trial, options)
    return side_by_side(frame, options) if wide else frame


def may_index(name: str) -> bool:
    """Whether a column's name marks it as the time or the trial."""
    return bool(_TIME.fullmatch(name) or _TRIAL.fullmatch(name))


def may_be_time(name: str) -> bool:
    """Whether a column's name would suit the time."""
    return bool(_TIME.fullmatch(name) or _PERHAPS_TIME.fullmatch(name))


def _trial_labels(table: pd.DataFrame, names: list[str]) -> pd.Series | None:
    parts = [as_whole(times.complete(table[name], "trial")) for name in names]
    if len(parts) == 1 and parts[0].dtype.kind == "i":
        return parts[0]
    return reduce(lambda a, b: a + "/" + b, (part.astype(str) for part in parts)) if parts else None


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
    if parts := times.calendar_parts(table):
        return list(parts.values())
    numeric = {n: _first_trial(c, trial).dropna() for n, c in table.items() if c.dtype.kind == "f"}
    numeric = {name: column for name, column in numeric.items() if column.nunique() > 1}
    if table.shape[1] == 1 and not options.columns:
        return []
    named = [name for name in table if _TIME.fullmatch(name) and table[name].nunique() > 1]
    # From the surest sign of time to the least sure.
    for telling in (
        lambda name, column: name in named and (is_ordered(column) or _on_a_grid(column)),
        lambda name, column: may_be_time(name) and is_ordered(column) and column.is_unique,
        lambda name, column: times.is_stated_time(column, options),
    ):
        if found := [name for name, column in numeric.items() if telling(name, column)]:
            return found[:1]
    if named:
        raise Doubt(
            f"Column {named[0]!r} is named as time, but its values (the first is "
            f"{table[named[0]].dropna().iloc[0]}) are not ordered times. {times.FORM}",
            Advice("To sort the rows by it, pass", time=named[0]),
            Advice("If it is not the time, pass", time=False),
        )
    spelt = {name: decoded(column, False) for name, column in numeric.items()}
    for name in set(times.NAMELESS) & set(spelt):
        dates = spelt[name] if is_temporal(spelt[name]) else times.from_serials(spelt[name])
        if dates is not spelt[name] and is_ordered(dates) and (name != "0" or _counts(dates)):
            options.warn(
                f"Column {name!r} may hold spreadsheet dates, from {dates.iloc[0]:%Y-%m-%d}.",
                Advice("To read them so, pass", time=name, date_format=SERIALS),
            )
    counters = [n for n, c in spelt.items() if _counts(c, 3 if is_temporal(c) else 4)]
    for name in sorted(counters, key=lambda name: bool(_ROW_LABEL.fullmatch(name)))[:1]:
        if not _ROW_LABEL.fullmatch(name):
            options.warn(
                f"Column {name!r} rises or falls in even steps, so it is taken as time.",
                Advice("If it is a channel, pass", time=False),
            )
        return [name]
    return []


def _first_trial(column: pd.Series, trial: pd.Series | None) -> pd.Series:
    return column if trial is None else column[trial == trial.iloc[0]]


def _on_a_grid(column: pd.Series) -> bool:
    """Whether values in any order are a clock's, or years that each come several times."""
    years = column.isin(range(1500, 2200)).all() and 2 * column.nunique() <= len(column)
    return years or _counts(decoded(column, False).drop_duplicates().sort_values())


def _counts(column: pd.Series, least: int = 4) -> bool:
    """Whether values advance like a clock, but for a few absent rows and rounding."""
    if len(column) < least or not (is_ordered(column) and column.is_unique):
        return False
    if column.dtype.kind == "f" and not np.isfinite(column).all():
        return False
    index = pd.Index(as_whole(column)).sort_values()
    if not (clock := regular_clock(index)):
        return False
    single = np.diff(clock.positions) == 1
    if single.mean() < 0.8 or index.dtype.kind != "f" or len(index) >= 30:
        return bool(single.mean() >= 0.8)
    # A short smooth trend can pass for a clock with jitter.
    steps = np.diff(index)[single]
    return bool(np.allclose(steps, steps[0], rtol=1e-6, atol=0))


def _channels(
    table: pd.DataFrame, trial: pd.Series | None, time: pd.Series | None, options: Options
) -> list[str]:
    """The columns that hold measurements; the user is told of each of the others."""
    reasons: dict[str, list[str]] = {"": []}
    measured = options.time is False or table.shape[1] == 1
    for name, column in table.items():
        values, reason = _first_trial(column, trial).dropna(), ""
        if column.isna().all():
            reason = "is empty"
        elif is_temporal(column):
            reason = "holds times"
        elif column.dtype.kind not in "fc":
            reason = f"holds text ({column.dropna().iloc[0]!r})"
        elif measured or column.dtype.kind == "c" or (trial is not None and VALUE.fullmatch(name)):
            pass
        elif time is not None and (_counts(values) or _is_calendar(name, column, time)):
            reason = "counts rows or time"
        elif _TRIAL.fullmatch(name) or _numbers_rows(name, values):
            reason = "counts or labels the rows"
        elif re.fullmatch(PARTS["year"], name, re.I) and values.between(1500, 2199).all():
            reason = "holds years"
        elif _PLACE.fullmatch(name) and values.nunique() == 1:
            reason = "names the place"
        reasons.setdefault(reason, []).append(name)
    keep = reasons.pop("")
    for reason, (name, *others) in reasons.items():
        also = f", as are {shown(others, 8)}" * bool(others)
        every = [n for n in table if n in keep + reasons[reason]]
        advice = [Advice("To keep the numbers, pass", columns=every)] * reason.startswith("counts")
        options.warn(f"Column {name!r} {reason}, and is left out{also}.", *advice)
    if not keep:
        raise Doubt("No column holds measurements.", Advice("To read them all, pass", time=False))
    return keep


def _numbers_rows(name: str, values: pd.Series) -> bool:
    """Whether a column is a record number or a sample counter, which may skip or start again."""
    if len(values) < 2 or as_whole(values).dtype.kind != "i":
        return False
    steps = values.diff().iloc[1:]
    rising = values.is_unique and is_ordered(values)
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
    return bool(is_ordered(column) and (_TIME.fullmatch(name) or decimal_year))


def _indexed(
    frame: pd.DataFrame, time: pd.Series | None, trial: pd.Series | None, options: Options
) -> pd.DataFrame:
    group = np.zeros(len(frame), int) if trial is None else pd.factorize(trial)[0]
    if time is None:
        index = pd.Index(frame.groupby(group).cumcount().to_numpy())
    else:
        index = pd.Index(time).rename(None if str(time.name).startswith("Unnamed") else time.name)
        if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
            index = index.as_unit("us")
    order = np.lexsort([pd.factorize(index, sort=True)[0], group])
    if (np.diff(order)[np.diff(group[order]) == 0] < 0).any():
        options.warn("The rows were not in time order, and have been sorted.")
    if trial is not None:
        index = pd.MultiIndex.from_arrays([trial, index], names=["trial", index.name or "time"])
    frame = frame.set_axis(index).iloc[order]
    return frame.reset_index(drop=True) if time is None and trial is None else frame
