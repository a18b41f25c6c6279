"""From what the user passed to a validated `TimeSeries`."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesss.arrays import Array, dense
from bayesss.data.checks import require_informative, review_bounds
from bayesss.data.clock import continue_index, implied_rate
from bayesss.data.columns import (
    as_channels,
    as_fitted,
    column_names,
    encode,
    with_levels,
    without_implied,
)
from bayesss.data.grid import Grid, as_grids, require_same_step
from bayesss.data.matching import (
    match_columns,
    match_trials,
    require_rows,
    rows_for_forecast,
    rows_for_record,
)
from bayesss.data.recordings import common_rate
from bayesss.data.series import TimeSeries, moments
from bayesss.data.stamps import (
    are_month_names,
    are_years,
    is_dated,
    is_positional,
    is_unnamed_count,
)
from bayesss.data.tables import COUNTED, Tables, as_tables, labels
from bayesss.errors import DataError, notify, together
from bayesss.limits import require_count


@together()
def as_series(y: Any, exog: Any = None, fs: float | None = None) -> TimeSeries:
    """Copy, order and regularise the data. Says nothing of whether they can be fitted."""
    if isinstance(y, TimeSeries):
        return y
    if fs is not None and not (isinstance(fs, Real) and 0 < fs < np.inf):
        raise DataError(f"fs must be a positive number of samples per unit of time, not {fs!r}.")
    tables = as_tables(y, "y")
    series, grids = _record(tables, fs)
    if exog is None:
        return series
    frame, at = _regressors(series, tables, grids, as_tables(exog, "exog", series.schema))
    schema = with_levels(series.schema, frame)
    columns = encode(schema, frame.set_axis(pd.Index(schema.columns, dtype=object), axis=1))
    inputs = labels(pd.Index(list(columns)))
    filled = _filled(series, np.column_stack(list(columns.values())), at, inputs)
    return replace(series, exog=filled, inputs=inputs, schema=schema)


@together()
def as_fittable(
    y: Any, exog: Any, fs: float | None, lower_rank: bool = False, transformed: bool = False
) -> TimeSeries:
    """`as_series` without the regressors that a mean implies, refusing what no model can fit."""
    series = without_implied(as_series(y, exog, fs))
    require_informative(series, lower_rank)
    if not (transformed and np.nanmin(series.values) > 0):
        review_bounds(series)
    return series


@together()
def like(training: TimeSeries, y: Any, exog: Any, wider: bool = False) -> TimeSeries:
    """New data for a fitted model, with the channels and inputs in the order of its own.

    ``wider`` admits further channels, and leaves them out.
    """
    if isinstance(y, TimeSeries):
        inputs = match_columns(y.inputs, training.inputs, "exog") if training.inputs else []
        new = replace(y, exog=dense(y.exog[:, inputs]))
    else:
        tables = as_tables(y, "y")
        tables = _with_channels(tables, training.channels) if wider else tables
        hertz = training.frequency_unit == "Hz"
        new, grids = _record(tables, tables.fs or (training.fs if hertz else None))
        _require_same_rate(training, tables.fs, max((grid.index for grid in grids), key=len))
        if _wants_regressors(training, exog):
            schema = new.schema._replace(columns=training.schema.columns)
            frame, at = _regressors(new, tables, grids, as_tables(exog, "exog", schema))
            new = replace(new, exog=_filled(new, as_fitted(training, frame), at, training.inputs))
    have, want = new.channels, training.channels
    if len(have) == len(want) == 1 and have != want and 0 not in (*have, *want):
        notify(f"y is named {have[0]!r}, but the model was fitted to {want[0]!r}.")
    order = _same_columns(have, want, "y")
    return replace(
        new,
        values=dense(new.values[:, order]),
        channels=training.channels,
        inputs=training.inputs,
        center=training.center,
        scale=training.scale,
        locations=training.locations,
    )


def blank_series(length: int, n_channels: int, exog: Any, n_inputs: int) -> TimeSeries:
    """A record of gaps only, for a simulation to fill."""
    require_count("length", length)
    inputs = np.zeros((length, 0)) if exog is None else np.array(exog, float, ndmin=1)
    inputs = dense(inputs[:, None] if inputs.ndim == 1 else inputs)
    if inputs.shape != (length, n_inputs) or not np.isfinite(inputs).all():
        raise DataError(f"exog must be finite, with shape (time={length}, input={n_inputs}).")
    return TimeSeries(
        np.full((length, n_channels), np.nan),
        inputs,
        np.array([0, length]),
        pd.RangeIndex(length),
        tuple(range(n_channels)),
        tuple(range(n_inputs)),
        None,
        1.0,
        "cycles per sample",
        np.zeros(n_channels),
        np.ones(n_channels),
    )


def forecast_inputs(training: TimeSeries, exog: Any, steps: int) -> Array:
    """Regressors for the next ``steps`` times, as (trial, step, input)."""
    schema, lengths = training.schema, np.diff(training.bounds)
    shape = (len(lengths), steps, training.n_inputs)
    if not _wants_regressors(training, exog):
        return np.zeros(shape)
    index, tables = training.index, as_tables(exog, "exog", schema)
    parts = match_trials(tables, training.trials, schema.trial_keys not in ((), COUNTED), "the fit")
    times = index.append(continue_index(index, steps)) if schema.stamped else None
    frames = []
    for part, length in zip(parts, lengths, strict=True):
        wanted = None if times is None else times[length : length + steps]
        frames.append(part.frame.iloc[rows_for_forecast(index, wanted, steps, part)])
    return _complete(training, _stacked(frames, "A trial of exog")).reshape(shape)


def record_inputs(training: TimeSeries, exog: Any) -> tuple[pd.Index, Array]:
    """One record of the fitted regressors, at any times: those, and (time, input)."""
    frame, *others = as_tables(exog, "exog", training.schema).frames
    if others:
        raise DataError(f"exog must be one record, but it has {1 + len(others)} trials.")
    frame = frame.sort_index()
    return frame.index, _complete(training, frame)


def _complete(training: TimeSeries, frame: pd.DataFrame) -> Array:
    inputs = as_fitted(training, frame)
    for row, column in np.argwhere(np.isnan(inputs))[:1]:
        raise DataError(f"exog has a gap at row {row}, in column {training.inputs[column]!r}.")
    return inputs


def _wants_regressors(training: TimeSeries, exog: Any) -> bool:
    if exog is None and training.inputs:
        names = list(training.schema.columns or training.inputs)
        raise DataError(f"exog is not given, but the columns {names} are expected.")
    if exog is not None and not (training.inputs or training.schema.columns):
        raise DataError("exog is given, but none is expected: the fit has no regressors.")
    return exog is not None


def _with_channels(tables: Tables, channels: tuple[Any, ...]) -> Tables:
    """Without the other columns of a table that has all these by name."""
    parts = []
    for part in tables.parts:
        named = part.frame.columns.map(str).isin([c for c in channels if isinstance(c, str)])
        whole = named.sum() == len(channels)
        parts.append(part._replace(frame=part.frame.loc[:, named]) if whole else part)
    return tables._replace(parts=parts)


def _require_same_rate(training: TimeSeries, fs: float | None, index: pd.Index) -> None:
    """That new data with this ``fs`` of their own, or else this index, are spaced as the fitted."""
    rate, unit = implied_rate(index) if fs is None else (fs, "Hz")
    if training.frequency_unit == unit == "Hz":
        common_rate([training.fs, rate])
    elif training.schema.stamped:
        require_same_step(training.index, index, "The fitted data and y")


def _record(tables: Tables, fs: float | None) -> tuple[TimeSeries, list[Grid]]:
    """The series without regressors, and where its rows came from."""
    frames = [as_channels(frame) for frame in tables.frames]
    channels = labels(frames[0].columns)
    grids, aligned = as_grids([frame.index for frame in frames])
    values = []
    for frame, grid in zip(frames, grids, strict=True):
        table = frame.to_numpy(float)[
            :, _same_columns(labels(frame.columns), channels, "A trial of y")
        ]
        values.append(np.where(grid.take[:, None] < 0, np.nan, table[grid.take]))
    index = max((grid.index for grid in grids), key=len)
    rate, unit = implied_rate(index)
    if fs is not None and tables.fs and not np.isclose(fs, tables.fs, rtol=1e-3):
        notify(f"The recording is sampled at {tables.fs:g} Hz, but fs={fs:g} is used, as given.")
    # Row numbers label a table's rows as well as times do, if they are still in their order.
    stamped = aligned and all(
        part.timed or part.rows is not None and is_positional(part.rows) for part in tables.parts
    )
    if (fs := fs or tables.fs) is not None:
        dated = index.dtype.kind not in "iuf" and unit != "Hz"
        rate, unit = float(fs), f"cycles per {fs:g} samples" if dated else "Hz"
    if not aligned and is_dated(index):
        notify("The trials share no calendar, so time is counted from the start of each.")
        index = pd.RangeIndex(len(index))
    if is_positional(index) and unit == "Hz":
        index, stamped = pd.Index(np.arange(len(index)) / rate), False
    _review_layout(tables, index, fs)
    stacked, places = dense(np.concatenate(values)), tables.locations
    series = TimeSeries(
        stacked,
        np.zeros((len(stacked), 0)),
        np.cumsum([0, *map(len, values)]),
        index,
        channels,
        (),
        tables.trials,
        rate,
        unit,
        *moments(stacked),
        np.array([places.get(c, [np.nan] * 3) for c in channels]) if places else None,
        tables.schema._replace(stamped=stamped),
    )
    return series, grids


def _review_layout(tables: Tables, index: pd.Index, fs: float | None) -> None:
    """Tell of tables that are often meant in another way."""
    if tables.inferred:
        notify(
            f"The rows are split by {list(tables.trial_keys)} into {len(tables.parts)} trials that "
            "share their parameters. For a fit to each, use fit_many; for channels, pivot."
        )
    if are_month_names(tables.frames[0].columns):
        notify("Each month is taken as a channel. For one monthly series, stack() the table.")
    step = index[1] - index[0] if is_unnamed_count(index) and len(index) > 1 else 1
    if step != 1 and fs is None and not are_years(index):
        notify(
            f"The index counts in steps of {step}, which sets the unit of frequency. If it only "
            "holds the row numbers of a larger table, use reset_index(drop=True)."
        )


def _same_columns(have: tuple[Any, ...], want: tuple[Any, ...], what: str) -> list[int]:
    """The order of columns that must all be there. A lone one may be named after its record."""
    if len(have) != len(want):
        raise DataError(f"{what} has columns {list(have)}, but {list(want)} are expected.")
    return [0] if len(want) == 1 else match_columns(have, want, what)


def _stacked(frames: list[pd.DataFrame], what: str) -> pd.DataFrame:
    names, columns = labels(frames[0].columns), frames[0].columns
    if len(frames) == 1:
        return frames[0]
    orders = [_same_columns(column_names(frame, what), names, what) for frame in frames]
    same = [f.iloc[:, k].set_axis(columns, axis=1) for f, k in zip(frames, orders, strict=True)]
    stacked = pd.concat(same, ignore_index=True)
    # Joining categories that differ would leave plain numbers.
    coded = [c for c in columns if isinstance(frames[0][c].dtype, pd.CategoricalDtype)]
    return stacked.astype(dict.fromkeys(coded, "category"))


def _regressors(
    series: TimeSeries, y: Tables, grids: list[Grid], exog: Tables
) -> tuple[pd.DataFrame, Array]:
    """The rows of ``exog`` that the series needs, and whether each of its rows has one."""
    parts = match_trials(exog, y.trials, bool(y.trial_keys), "y")
    observed = np.split(~np.isnan(series.values).all(axis=1), series.bounds[1:-1])
    frames, found = [], []
    for own, grid, part, seen in zip(y.parts, grids, parts, observed, strict=True):
        rows = rows_for_record(own, *grid, part)
        require_rows(grid.index[seen], rows[seen], part.frame.index, "y")
        frames.append(part.frame.iloc[rows[rows >= 0]])
        found.append(rows >= 0)
    return _stacked(frames, "A trial of exog"), np.concatenate(found)


def _filled(series: TimeSeries, given: Array, at: Array, inputs: tuple[Any, ...]) -> Array:
    """The inputs ``given`` for the rows ``at``, and for the rest, where y must be blank."""
    exog = np.full((len(at), len(inputs)), np.nan)
    exog[at] = given
    if not np.isnan(exog).any():
        return exog
    observed = ~np.isnan(series.values).all(axis=1, keepdims=True)
    for row, column in np.argwhere(np.isnan(exog) & observed)[:1]:
        raise DataError(
            f"Column {inputs[column]!r} of exog has a gap at row {series.position[row]}, where y "
            "is observed. Fill it, or blank that row of y."
        )
    notify("exog is interpolated linearly over the rows where y is blank.")
    trials = [pd.DataFrame(trial) for trial in np.split(exog, series.bounds[1:-1])]
    return dense(np.vstack([t.interpolate(limit_direction="both").fillna(0) for t in trials]))
