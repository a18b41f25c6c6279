"""Values that come after a fitted record, placed on its clock."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesss.arrays import Array
from bayesss.data.clock import continue_index
from bayesss.data.columns import as_numbers
from bayesss.data.intake import forecast_inputs, like
from bayesss.data.matching import comparable, locate, match_columns
from bayesss.data.series import TimeSeries
from bayesss.data.stamps import is_positional
from bayesss.data.tables import COUNTED, Part, Tables, as_tables, labels
from bayesss.errors import DataError, notify


def following(record: TimeSeries, table: Any, name: str, partial: bool = False) -> Array:
    """(trial, step, channel): the values of ``table`` that follow each trial, with NaN for none.

    Rows are placed by their times where both sides have times, and else in order. Those that repeat
    the record are passed over. A ``partial`` table may lack channels, and serve all trials.
    """
    parts, lengths = _by_trial(record, _tables(record, table, name), name, partial), []
    placed = []
    for part, own in zip(parts, np.split(record.values, record.bounds[1:-1]), strict=True):
        values = _channels(record, part.frame, name, partial)
        steps = _positions(record, part, own, values, name) - len(own)
        old, before = values[steps < 0], own[steps[steps < 0]]
        for row in np.flatnonzero((~np.isnan(old) & ~np.isclose(old, before, 1e-9, 0)).any(1))[:1]:
            raise DataError(
                f"{name} differs from the fitted record at {part.frame.index[steps < 0][row]}; it "
                "must follow that record. To revise earlier values, fit afresh."
            )
        placed.append((steps[steps >= 0], values[steps >= 0]))
        lengths.append(steps.max() + 1)
    if max(lengths) < 1:
        raise DataError(f"{name} has no time after {record.index[-1]}, the last that was fitted.")
    out = np.full((len(parts), max(lengths), record.n_channels), np.nan)
    for trial, (steps, values) in zip(out, placed, strict=True):
        trial[steps] = values
    return out


def continued(record: TimeSeries, values: Array, exog: Any) -> tuple[TimeSeries, Array]:
    """The record with ``values`` (trial, step, channel) after it, and the rows that they take."""
    steps = values.shape[1]
    series = record.extend(forecast_inputs(record, exog, steps))
    rows = (series.bounds[1:, None] + np.arange(-steps, 0)).ravel()
    series.values[rows] = values.reshape(len(rows), -1)
    return series, rows


def joined(record: TimeSeries, new: Any, exog: Any) -> tuple[TimeSeries, Array]:
    """The record with further times or further trials, and the rows that those take."""
    tables = _tables(record, new, "new")
    if record.trials is None or not _are_other_trials(record, tables):
        return continued(record, following(record, tables, "new"), exog)
    more, rows = like(record, new, exog), len(record.values)
    trials: Any = more.trials
    if not _is_named(record, tables):
        first = max([len(record.trials), *(k + 1 for k in record.trials if isinstance(k, int))])
        trials = range(first, first + len(more.bounds) - 1)
    if record.schema.stamped and more.schema.stamped and more.index[0] != record.index[0]:
        notify(f"The new trials start at {more.index[0]}, but take the times of the fitted ones.")
    index = record.index
    if more.length > record.length:
        index = index.append(continue_index(index, more.length - record.length))
    series = replace(
        record,
        values=np.vstack([record.values, more.values]),
        exog=np.vstack([record.exog, more.exog]),
        bounds=np.r_[record.bounds, rows + more.bounds[1:]],
        index=index,
        trials=labels(pd.Index([*record.trials, *trials])),
    )
    return series, np.arange(rows, len(series.values))


def split_inputs(record: TimeSeries, exog: Any, steps: int) -> tuple[Any, Any]:
    """Regressors that cover a record and ``steps`` more, split into those two parts."""
    if exog is None:
        return None, None
    tables = as_tables(exog, "exog", record.schema)
    if all(part.timed and not is_positional(part.frame.index) for part in tables.parts):
        return tables, tables
    if min(map(len, tables.frames)) <= steps:
        raise DataError("With history=, exog needs a row for each of its times, and for each step.")
    halves = slice(None, -steps), slice(-steps, None)
    past, future = ([Part(frame.iloc[at]) for frame in tables.frames] for at in halves)
    return tables._replace(parts=past), tables._replace(parts=future)


def _tables(record: TimeSeries, table: Any, name: str) -> Tables:
    """As `as_tables`, which would take a single row for a column."""
    d = record.n_channels
    if isinstance(table, pd.Series) and set(map(str, table.index)) <= set(record.channels):
        table = table.to_frame().T.infer_objects()
    elif isinstance(table, int | float | np.number | np.ndarray | list | tuple):
        flat = not np.iterable(table) or not any(map(np.iterable, table))
        if flat and np.size(table) == d:
            table = np.reshape(table, (1, d))
    return as_tables(table, name, record.schema._replace(columns=record.channels))


def _is_named(record: TimeSeries, tables: Tables) -> bool:
    return bool(tables.trial_keys) and record.schema.trial_keys not in ((), COUNTED)


def _are_other_trials(record: TimeSeries, tables: Tables) -> bool:
    own = record.trials or ()
    if _is_named(record, tables):
        return not set(map(str, own)) & set(map(str, tables.trials or ()))
    if len(tables.parts) != len(own):
        return True
    if [len(frame) for frame in tables.frames] == np.diff(record.bounds).tolist():
        notify("new has the shape of the fitted data, and is taken to continue each of its trials.")
    return False


def _by_trial(record: TimeSeries, tables: Tables, name: str, shared: bool) -> list[Part]:
    count = len(record.bounds) - 1
    if record.trials and _is_named(record, tables):
        have = dict(zip(map(str, tables.trials or ()), tables.parts, strict=True))
        if set(have) != set(map(str, record.trials)):
            raise DataError(
                f"{name} has the trials {list(have)[:8]}, but the fit has "
                f"{list(record.trials)[:8]}."
            )
        return [have[str(trial)] for trial in record.trials]
    if len(tables.parts) != count and not (shared and len(tables.parts) == 1):
        raise DataError(f"{name} has {len(tables.parts)} trials, but the fit has {count}.")
    return tables.parts * (count // len(tables.parts))


def _channels(record: TimeSeries, frame: pd.DataFrame, name: str, partial: bool) -> Array:
    """(row, channel), in the record's order."""
    frame = as_numbers(frame, name)
    have, want = labels(frame.columns), record.channels
    if partial and set(have) < set(want) and isinstance(have[0], str):
        return frame.set_axis(list(have), axis=1).reindex(columns=list(want)).to_numpy(float)
    if len(have) == len(want) == 1 and have != want:
        if 0 not in (*have, *want):
            notify(f"{name} is named {have[0]!r}, but the model was fitted to {want[0]!r}.")
        return frame.to_numpy(float)
    return frame.to_numpy(float)[:, match_columns(have, want, name)]


def _positions(record: TimeSeries, part: Part, own: Array, values: Array, name: str) -> Array:
    """Where each row of ``part``, which holds ``values``, falls in a trial that holds ``own``."""
    index, have = record.index, part.frame.index if part.timed else part.rows
    counted = have is not None and have.dtype.kind == index.dtype.kind == "i"
    if have is None or not (record.schema.stamped and (part.timed or counted)):
        have = pd.RangeIndex(len(values))
    if is_positional(have) or not comparable(index, have, name):
        # The whole record again, perhaps with a few values revised, must not be appended to itself.
        whole = len(values) >= len(own)
        if whole:
            whole = np.isclose(values[: len(own)], own, 1e-3, 0, equal_nan=True).mean() > 0.8
        return np.arange(len(values)) + (0 if whole else len(own))
    if not have.is_unique:
        raise DataError(f"{name} has repeated stamps, such as {have[have.duplicated()][0]}.")
    out = np.full(len(have), -1)
    for count in (len(have), 8 * len(have) + len(index)):
        found = locate(index.append(continue_index(index, count)), have, index)
        out[found[found >= 0]] = np.flatnonzero(found >= 0)
        if (out >= 0).all():
            return out
    raise DataError(
        f"The time {have[out.argmin()]} of {name} is not a step of the fitted record, which ends "
        f"at {index[-1]}, nor one soon after it. To take its rows in order, pass its bare values."
    )
