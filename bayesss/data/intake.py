"""From what the user passed to a validated `TimeSeries`."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesss.arrays import Array, dense
from bayesss.data.clock import find_clock, implied_rate
from bayesss.data.series import TimeSeries, moments
from bayesss.data.tables import as_tables, is_positional, labels
from bayesss.errors import DataError, notify, together
from bayesss.limits import require_count


@together()
def as_series(y: Any, exog: Any = None, fs: float | None = None) -> TimeSeries:
    """Copy, order and regularise the data. Says nothing of whether they can be fitted."""
    if isinstance(y, TimeSeries):
        return y
    if fs is not None and not (isinstance(fs, Real) and 0 < fs < np.inf):
        raise DataError(f"fs must be a positive number of samples per unit of time, not {fs!r}.")
    frames, trials, own_fs, places = as_tables(y, "y")
    channels = labels(frames[0].columns)
    frames = [_select(frame, channels, "A trial of y") for frame in frames]
    regressors = _regressors(exog, frames)
    inputs = labels(regressors[0].columns)
    parts = [
        _regularise(frame, _select(extra, inputs, "A trial of exog"))
        for frame, extra in zip(frames, regressors, strict=True)
    ]
    index = max((part[0] for part in parts), key=len)
    fs = own_fs if fs is None else fs
    rate, unit = implied_rate(index)
    if fs is not None:
        dated = index.dtype.kind not in "iuf" and unit != "Hz"
        rate, unit = float(fs), f"cycles per {fs:g} samples" if dated else "Hz"
        if is_positional(index):
            index = pd.Index(np.arange(len(index)) / rate)
    values = dense(np.concatenate([part[1] for part in parts]))
    return TimeSeries(
        values,
        dense(np.concatenate([part[2] for part in parts])),
        np.cumsum([0] + [len(part[0]) for part in parts]),
        index,
        channels,
        inputs,
        trials,
        rate,
        unit,
        *moments(values),
        np.array([places.get(c, [np.nan] * 3) for c in channels]) if places else None,
    )


def as_fittable(y: Any, exog: Any, fs: float | None) -> TimeSeries:
    """`as_series`, refusing data that no model can be fitted to."""
    series = as_series(y, exog, fs)
    require_informative(series)
    return series


def like(training: TimeSeries, y: Any, exog: Any) -> TimeSeries:
    """New data for a fitted model, with the channels and inputs in the order of its own."""
    new = as_series(y, exog, training.fs if training.frequency_unit == "Hz" else None)
    return replace(
        new,
        values=dense(new.values[:, _match(new.channels, training.channels, "y")]),
        exog=dense(new.exog[:, _match(new.inputs, training.inputs, "exog")]),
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


def future_inputs(training: TimeSeries, exog: Any, steps: int) -> Array:
    """Regressors for a forecast, as (trial, step, input)."""
    shape = (len(training.bounds) - 1, steps, training.n_inputs)
    if exog is None:
        _match((), training.inputs, "exog")
        return np.zeros(shape)
    frames = as_tables(exog, "exog").frames
    if len(frames) not in (1, shape[0]):
        raise DataError(f"exog has {len(frames)} trials, but the fit has {shape[0]}.")
    for frame in frames:
        if len(frame) != steps:
            raise DataError(f"exog has {len(frame)} rows, but the forecast has {steps} steps.")
    future = np.stack(
        [
            f.sort_index().to_numpy()[:, _match(labels(f.columns), training.inputs, "exog")]
            for f in frames
        ]
    )
    if np.isnan(future).any():
        raise DataError(f"exog has a gap at row {np.argwhere(np.isnan(future))[0][1]}.")
    return np.broadcast_to(future, shape)


def require_informative(series: TimeSeries) -> None:
    """Refuse data that no model can be fitted to, naming the columns at fault."""
    values = np.hstack([series.values, series.exog])
    names = [repr(c) for c in series.channels] + [f"{c!r} of exog" for c in series.inputs]
    center, scale = moments(values)
    for name, column, mean, sd in zip(names, values.T, center, scale, strict=True):
        if (count := np.isfinite(column).sum()) < 4:
            raise DataError(f"Column {name} has only {count} observed values; 4 is the least.")
        if sd <= 1e-14 * abs(mean) or np.nanmax(column) == np.nanmin(column):
            raise DataError(f"Column {name} is constant; drop it. Every model has its own mean.")
        if not 1e-100 < sd < 1e100:
            raise DataError(f"Column {name} has a scale of {sd:.1e}; change its units.")
    standard = ((values - center) / scale)[series.complete]
    if len(names) > 1 and len(standard) > len(names) + 1:
        standard -= standard.mean(axis=0)
        variances, directions = np.linalg.eigh(standard.T @ standard / len(standard))
        # Loose enough to catch a dependence that was stored in single precision.
        if variances[0] < 1e-10:
            involved = np.abs(directions[:, 0]) > 1e-3
            raise DataError(
                f"Columns {', '.join(np.array(names)[involved])} are linearly dependent "
                "(collinear, as after an average reference or with a duplicate). Drop one of them."
            )


def _match(have: tuple[Any, ...], want: tuple[Any, ...], what: str) -> list[int]:
    """Columns of ``have`` in the order of ``want``: by name, or by position if either has none."""
    if set(have) == set(want):
        return [have.index(label) for label in want]
    counting = tuple(range(len(want)))
    if len(have) == len(want) and (counting in (have, want) or len(want) == 1):
        return list(counting)
    raise DataError(f"{what} has columns {list(have)}, but {list(want)} are expected.")


def _select(frame: pd.DataFrame, want: tuple[Any, ...], what: str) -> pd.DataFrame:
    order = _match(labels(frame.columns), want, what)
    return frame if order == sorted(order) else frame.iloc[:, order]


def _regressors(exog: Any, frames: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """One frame of regressors a trial, row for row with it."""
    if exog is None:
        return [frame.iloc[:, :0] for frame in frames]
    given = as_tables(exog, "exog").frames
    if len(given) not in (1, len(frames)):
        raise DataError(f"exog has {len(given)} trials, but y has {len(frames)}.")
    aligned = []
    for frame, extra in zip(frames, given * (len(frames) // len(given)), strict=True):
        stamped = not (is_positional(frame.index) or is_positional(extra.index))
        if stamped and not extra.index.equals(frame.index):
            absent = frame.index.difference(extra.index)
            if len(absent) or not extra.index.is_unique:
                cause = f"has no row for {absent[0]}" if len(absent) else "has repeated stamps"
                raise DataError(f"exog {cause}; it needs one row for each time of y.")
            extra = extra.loc[frame.index]
        if len(extra) != len(frame):
            raise DataError(f"exog has {len(extra)} rows, but y has {len(frame)}.")
        aligned.append(extra)
    return aligned


def _regularise(frame: pd.DataFrame, extra: pd.DataFrame) -> tuple[pd.Index, Array, Array]:
    """Sort one trial by time and put blank rows where rows are absent."""
    index, width = frame.index, frame.shape[1]
    table = np.hstack([frame.to_numpy(float), extra.to_numpy(float)])
    if not index.is_unique:
        raise DataError(
            f"The time stamp {index[index.duplicated()][0]} is repeated. Drop or average the "
            "repeated rows, or pass trials as a list."
        )
    if not index.is_monotonic_increasing:
        notify("The rows were not in time order, and have been sorted.")
        order = index.argsort()
        index, table = index[order], table[order]
    positions, stamps = find_clock(index)
    if (absent := positions[-1] + 1 - len(index)) > 0:
        index = stamps(np.arange(positions[-1] + 1))
        full = np.full((len(index), table.shape[1]), np.nan)
        full[positions], table = table, full
        first = index[int(np.argmax(positions != np.arange(len(positions))))]
        notify(f"{absent} rows are absent, the first at {first}; they are treated as gaps.")
    values, exog = table[:, :width], table[:, width:]
    if np.isnan(exog).any():
        needed = np.argwhere(np.isnan(exog) & ~np.isnan(values).all(axis=1, keepdims=True))
        if needed.size:
            row, column = needed[0]
            raise DataError(
                f"Column {labels(extra.columns)[column]!r} of exog has a gap at row {row}, where y "
                "is observed. Fill it, or blank that row of y."
            )
        notify("exog is interpolated linearly over the rows where y is blank.")
        exog = pd.DataFrame(exog).interpolate(limit_direction="both").fillna(0).to_numpy()
    return index, values, exog
