"""The one way in which later rows meet a fit: under its channels, in its trials, on its clock.

A position counts the steps from the start of the fitted record, and may lie past either end.
"""

from collections.abc import Mapping
from contextlib import suppress
from enum import Enum, auto
from typing import Any

import numpy as np
import pandas as pd

from bayesss.arrays import Array
from bayesss.data.clock import usual_step
from bayesss.data.columns import as_numbers, column_names
from bayesss.data.matching import comparable, locate, match_columns, same_columns
from bayesss.data.recordings import common_rate
from bayesss.data.schema import COUNTED
from bayesss.data.series import TimeSeries
from bayesss.data.stamps import from_dotted, is_dated, is_positional
from bayesss.data.tables import Part, Tables, as_pandas, as_tables
from bayesss.errors import DataError, notify

#: The columns that may tell apart the trials, or the melted channels, of any table.
_ANY_KEYS = (*COUNTED, "variable", "channel")
#: In sds: values that differ by less are the same, and probably the same.
_SAME, _ALIKE = 1e-4, 1e-2


class Columns(Enum):
    """Which channels a later table may have, beside the fitted."""

    SAME = auto()
    MORE = auto()
    FEWER = auto()


def later_tables(
    record: TimeSeries, table: Any, name: str, columns: Columns = Columns.MORE, whole: bool = False
) -> Tables:
    """``table``, read as the fitted one was, with the fitted channels as its only columns.

    A ``whole`` record may have keys of time and of trials that the fitted one lacked.
    """
    table = _as_rows(record, as_pandas(table))
    keys = record.schema.trial_keys
    schema = record.schema._replace(columns=record.channels, trial_keys=(*keys, *_ANY_KEYS))
    tables = as_tables(table, name, None if whole and not _same_keys(record, table) else schema)
    if tables.fs and record.frequency_unit == "Hz":
        common_rate([record.fs, tables.fs])
    tables = tables._replace(inferred=tables.inferred and tables.trial_keys != keys)
    by_name = isinstance(table, Mapping)
    parts = []
    for part in dated_like(record, tables).parts:
        part = part._replace(frame=_channels(record, part.frame, name, columns, by_name))
        parts.append(part if whole else _uncropped(record, part, tables.first_time))
    return tables._replace(parts=parts)


def dated_like(record: TimeSeries, tables: Tables) -> Tables:
    """With months such as 1993.01 as dates, where only the fit's dates show that they are."""
    parts = []
    for part in tables.parts:
        dates = from_dotted(part.frame.index, sure=True) if is_dated(record.index) else None
        parts.append(part if dates is None else part._replace(frame=part.frame.set_axis(dates)))
    return tables._replace(parts=parts)


def _uncropped(record: TimeSeries, part: Part, first_time: float | None) -> Part:
    """A stretch of a recording, whose own times start at 0, at its place after the fitted one."""
    fitted, times = record.schema.first_time, part.frame.index
    if fitted is None or first_time is None:
        return part
    # Values that repeat the fit's at its own times outrank a clock that was set afresh.
    if repeats(record, part, np.arange(len(times)), record.values):
        return part
    shift = round((first_time - fitted) * record.fs) / record.fs
    return part._replace(frame=part.frame.set_axis(times + shift))


def _as_rows(record: TimeSeries, table: Any) -> Any:
    """With a single row as a table, which would otherwise be taken for a column."""
    d = record.n_channels
    if isinstance(table, pd.Series):
        named = set(map(str, table.index)) <= set(record.channels)
        row = named or d > 1 and tuple(table.index) == record.channels
        return table.to_frame().T.infer_objects() if row else table
    if isinstance(table, int | float | np.number | np.ndarray | list | tuple):
        flat = not np.iterable(table) or not any(map(np.iterable, table))
        if flat and np.size(table) == d:
            return np.reshape(table, (1, d))
    return table


def _same_keys(record: TimeSeries, table: Any) -> bool:
    """Whether a table has the fitted keys of trials, or no column that could be another key."""
    if not isinstance(table, pd.DataFrame):
        return False
    have, schema = set(map(str, table.columns)), record.schema
    known = {*map(str, record.channels), *schema.time_keys}
    return have <= known or bool(schema.trial_keys) and {*schema.trial_keys} <= have


def _channels(
    record: TimeSeries, frame: pd.DataFrame, name: str, columns: Columns, by_name: bool
) -> pd.DataFrame:
    want = record.channels
    # A complex column gives two channels, which are named after it.
    named = np.array([str(c) in want or f"{c}.real" in want for c in frame.columns])
    if columns is Columns.MORE and named.any():
        frame = frame.loc[:, named]
    else:
        frame = frame.loc[:, named | ~frame.columns.map(str).isin(record.schema.time_keys)]
    frame = as_numbers(frame, name)
    have = column_names(frame, name)
    labelled = by_name or have != tuple(range(len(have)))
    if columns is Columns.FEWER and labelled and set(have) < set(want):
        return frame.set_axis(list(have), axis=1).reindex(columns=list(want))
    if len(have) == len(want) == 1:
        if have != want and 0 not in (*have, *want):
            notify(f"{name} is named {have[0]!r}, but the model was fitted to {want[0]!r}.")
        return frame.set_axis(list(want), axis=1)
    match = same_columns if columns is Columns.SAME else match_columns
    return frame.iloc[:, match(have, want, name)].set_axis(list(want), axis=1)


def fitted_trials(record: TimeSeries, later: Tables | TimeSeries) -> list[int | None] | None:
    """Which fitted trial has the label of each later one, if any; ``None`` if they cannot tell."""
    named = later.trial_keys if isinstance(later, Tables) else later.schema.named_trials
    if not (record.trials and (trials := later.trials) and named):
        return None
    places = {str(trial): k for k, trial in enumerate(record.trials)}
    found = [places.get(str(trial)) for trial in trials]
    if record.schema.named_trials:
        return found
    # Trials that were merely counted answer to their whole count, and to numbers that go past it.
    numbers = isinstance(trials[0], int)
    same = None not in found and len(found) == len(places)
    return found if same or numbers and set(found) == {None} else None


def row_labels(record: TimeSeries, start: int, stop: int, have: pd.Index) -> pd.Index:
    """`TimeSeries.stamps` to match with ``have``: row numbers, where ``fs`` made those seconds."""
    stamps = record.stamps(start, stop)
    if not record.schema.stamped and stamps.dtype.kind == "f" and have.dtype.kind in "iu":
        return pd.Index(np.rint(stamps.to_numpy() * record.fs).astype(int))
    return stamps


def place(record: TimeSeries, part: Part, own: Array, name: str, reach: int = 0) -> Array | None:
    """The position of each row by its label; ``None`` if it has no label on the fitted clock.

    ``own`` holds the fitted values of its trial. Labels that may be another table's row numbers
    count only if the values bear them out. ``reach`` is how far from the record to look, at least.
    """
    have, schema = part.frame.index if part.timed else part.rows, record.schema
    if have is None or not (part.timed or have.dtype.kind in "iu" and part.places is None):
        return None
    counts = have.dtype.kind in "iu"
    sure = schema.stamped and (part.timed or record.index.dtype.kind in "iu")
    if (sure or schema.numbered and counts) and not is_positional(have):
        if not (schema.numbered or comparable(record.index, have, name)):
            return None
        return positions(record, have, name, reach)
    if have.dtype.kind not in "iuf" or record.index.dtype.kind not in "iuf":
        return None
    with suppress(DataError):
        at = positions(record, have, name, reach)
        follows = at.min() == len(own) or schema.numbered and at.min() > len(own)
        if not is_positional(have) and follows or repeats(record, part, at, own):
            return at
    return None


def positions(record: TimeSeries, have: pd.Index, name: str, reach: int) -> Array:
    """Those of these labels, every one of which must be a step of the fitted clock."""
    if not have.is_unique:
        raise DataError(f"{name} has repeated stamps, such as {have[have.duplicated()][0]}.")
    clock = row_labels(record, 0, max(record.length, 2), have)
    most = 8 * len(have) + record.length + reach
    try:
        before, after = np.clip(_steps_outside(clock, have), 0, most).astype(int)
        stamps = row_labels(record, -before, record.length + after, have)
    except (OverflowError, pd.errors.OutOfBoundsDatetime):
        before, stamps = 0, clock
    found, out = locate(stamps, have, clock), np.full(len(have), np.nan)
    out[found[found >= 0]] = np.flatnonzero(found >= 0) - before
    if np.isnan(out).any():
        raise DataError(
            f"The time {have[np.isnan(out).argmax()]} of {name} is not a step of the fitted "
            f"record, which ends at {record.index[-1]}, nor one soon after it. To take its rows "
            "in order, pass its bare values."
        )
    return out.astype(int)


def _steps_outside(clock: pd.Index, have: pd.Index) -> Array:
    """At most how many steps ``have`` reaches before the start of ``clock``, and after its end."""
    if is_dated(clock) != is_dated(have):
        clock, have = (i.year if is_dated(i) else i for i in (clock, have))
    clock, have = (i.to_timestamp() if isinstance(i, pd.PeriodIndex) else i for i in (clock, have))
    if isinstance(clock, pd.DatetimeIndex) and None in (clock.tz, have.tz):
        clock, have = clock.tz_localize(None), have.tz_localize(None)
    step = usual_step(clock)
    steps = np.array([(clock[0] - have.min()) / step, (have.max() - clock[-1]) / step])
    # Months differ in length, and may be stamped at either end.
    return np.where(steps > 0, 1.02 * steps + 2, 0)


def repeats(record: TimeSeries, part: Part, at: Array, own: Array) -> bool:
    """Whether rows at these positions are the fitted ones again, with at most a few revised.

    Values that merely stay as they were, as counts of zero do, are no evidence.
    """
    inside = (at >= 0) & (at < len(own))
    steps = np.abs(np.diff(own, axis=0, prepend=np.nan))[at[inside]]
    miss = np.abs(part.frame.to_numpy(float)[inside] - own[at[inside]])
    telling = ~np.isnan(miss) & (steps != 0)
    alike = miss <= _ALIKE * np.fmin(record.scale, steps)
    return bool(telling.any() and alike[telling].mean() > 0.8)


def require_unrevised(record: TimeSeries, part: Part, at: Array, own: Array, name: str) -> None:
    """Refuse rows that contradict the fitted ones at their positions."""
    rows = np.flatnonzero((at >= 0) & (at < len(own)))
    new, old = part.frame.to_numpy(float)[rows], own[at[rows]]
    revised = (~np.isnan(new) & ~(np.abs(new - old) <= _SAME * record.scale)).any(axis=1)
    if revised.any():
        row = rows[revised][at[rows][revised].argmin()]
        raise DataError(
            f"{name} differs from the fitted record at {part.frame.index[row]}; it must follow "
            "that record. To revise earlier values, fit afresh. If its times count from its own "
            "start, pass its bare values."
        )
