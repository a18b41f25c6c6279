"""Every accepted container, as one numeric DataFrame a trial."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesss.data.recordings import from_mne, is_recording
from bayesss.errors import DataError, notify
from bayesss.limits import MAX_CHANNELS, require_at_most

TIME_NAME = re.compile(
    r"(t|time|times|timestamp|date|datetime|year|index|sample|unnamed: 0)"
    r"([ _]*[(\[]?(s|ms|sec|seconds|min|utc)[)\]]?)?",
    re.IGNORECASE,
)
TRIAL_NAME = re.compile(r"trial|epoch", re.IGNORECASE)


class Tables(NamedTuple):
    """One frame a trial, the trials' labels if there are trials, and the rate if it is known."""

    frames: list[pd.DataFrame]
    trials: tuple[Any, ...] | None = None
    fs: float | None = None
    locations: dict[str, Any] | None = None


def as_tables(data: Any, name: str) -> Tables:
    """Unpack ``data``; ``name`` is what errors call it."""
    found = _unpack(data, name)
    if not found.frames or any(frame.size == 0 for frame in found.frames):
        raise DataError(f"{name} is empty, or has an empty trial.")
    return found._replace(frames=[_numeric(frame, name) for frame in found.frames])


def is_positional(index: pd.Index) -> bool:
    """Whether an index only counts rows from zero."""
    return index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index)))


def _unpack(data: Any, name: str) -> Tables:
    if is_recording(data):
        return Tables(*from_mne(data))
    if isinstance(data, list | tuple) and len(data) and all(map(is_recording, data)):
        found = Tables(*from_mne(*data))
        return found._replace(trials=found.trials or (0,))
    if type(data).__module__.startswith("polars"):
        data = data.to_pandas()
    if type(data).__module__.startswith("xarray"):
        return _from_xarray(data, name)
    if isinstance(data, pd.Series):
        data = data.to_frame()
    if isinstance(data, pd.DataFrame):
        return _from_frame(data, name)
    if isinstance(data, list | tuple) and len(data) and hasattr(data[0], "__len__"):
        if isinstance(data[0], list | tuple) and len({len(row) for row in data}) == 1:
            return _unpack(np.array(data), name)
        parts = [_unpack(part, name) for part in data]
        frames = [frame for part in parts for frame in part.frames]
        return Tables(frames, tuple(range(len(frames))), parts[0].fs)
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(np.result_type(data.dtype, float)), np.nan)
    array = np.asarray(data)
    if array.ndim not in (1, 2, 3):
        raise DataError(
            f"{name} must have shape (time,), (time, channel) or (trial, time, channel); got a "
            f"{type(data).__name__} of shape {array.shape}. For a file, use bayesss.read(path)."
        )
    if array.ndim < 3:
        return Tables([pd.DataFrame(array)])
    return Tables([pd.DataFrame(trial) for trial in array], tuple(range(len(array))))


def _from_xarray(data: Any, name: str) -> Tables:
    if hasattr(data, "data_vars"):
        data = data.to_dataarray("channel")
    if "input" in data.dims:
        data = data.rename(input="channel")
    if "time" not in data.dims or set(data.dims) - {"trial", "time", "channel"}:
        raise DataError(
            f"{name} has dimensions {data.dims}; rename them to 'time' and, where there are "
            "several, 'channel' and 'trial'."
        )
    if "channel" not in data.dims:
        label = data["channel"].item() if "channel" in data.coords else data.name
        data = data.expand_dims(channel=[0 if label is None else label])
    if "trial" not in data.dims:
        return Tables([data.transpose("time", "channel").to_pandas()])
    frames = [trial.to_pandas() for trial in data.transpose("trial", "time", "channel")]
    return Tables(frames, labels(data.get_index("trial")))


def _from_frame(frame: pd.DataFrame, name: str) -> Tables:
    if isinstance(frame.index, pd.MultiIndex):
        if frame.index.nlevels != 2:
            raise DataError(f"{name} has an index of {frame.index.nlevels} levels; use two.")
        level = int(bool(TRIAL_NAME.fullmatch(str(frame.index.names[1]))))
        groups = [(key, g.droplevel(level)) for key, g in frame.groupby(level=level, sort=False)]
    else:
        column = next((c for c in frame.columns if TRIAL_NAME.fullmatch(str(c))), None)
        if column is None or frame[column].is_unique:
            return Tables([_with_time_index(frame, name)])
        groups = [
            (key, _with_time_index(g.drop(columns=column).reset_index(drop=True), name))
            for key, g in frame.groupby(column, sort=False)
        ]
    return Tables([g for _, g in groups], labels(pd.Index([key for key, _ in groups])))


def _with_time_index(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Move a column of times to the index, so that it is not modelled as a channel."""
    if frame.shape[1] > 1 and frame.index.dtype.kind in "iu" and frame.columns.is_unique:
        for column, values in frame.items():
            if values.dtype.kind in "Mm" or isinstance(values.dtype, pd.PeriodDtype):
                return frame.set_index(column)
        # A counter among regressors is a time trend, and stays.
        for column, values in frame.items() if name == "y" else ():
            ordered = values.is_monotonic_increasing or values.is_monotonic_decreasing
            if TIME_NAME.fullmatch(str(column)) and ordered:
                notify(f"Column {column!r} is taken as the time index, not as a channel.")
                return frame.set_index(column)
    return frame


def labels(index: pd.Index) -> tuple[Any, ...]:
    """Labels that survive a round trip through a file: all integers, or all text."""
    return tuple(map(int if index.dtype.kind in "iu" else str, index))


def _numeric(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    rows, width = frame.shape
    if name == "y" and width > max(rows, 1) and (rows > 1 or width > 3):
        raise DataError(
            f"y has shape (time={rows}, channel={width}): more channels than times. "
            "Time comes before channel; transpose if the axes are swapped."
        )
    require_at_most(width, MAX_CHANNELS, f"channels in {name}", "Select or combine channels.")
    names = labels(frame.columns)
    if len(set(names)) < width:
        repeated = sorted({label for label in names if names.count(label) > 1})
        raise DataError(f"{name} has repeated column names {repeated}; rename them.")
    columns: dict[Any, Any] = {}
    for label, (_, column) in zip(names, frame.items(), strict=True):
        if column.dtype.kind == "c":
            values = column.to_numpy()
            blank = np.where(np.isnan(values), np.nan, 0)
            columns[f"{label}.real"] = values.real + blank
            columns[f"{label}.imag"] = values.imag + blank
            continue
        numbers = pd.to_numeric(column, errors="coerce")
        bad = (numbers.isna() & column.notna()).to_numpy() | (column.dtype.kind in "Mm")
        if bad.any():
            at = int(bad.argmax())
            raise DataError(
                f"Column {label!r} of {name} is not numeric: row {at} holds {column.iloc[at]!r}. "
                "Correct the value, or drop the column."
            )
        columns[label] = numbers.to_numpy(float, na_value=np.nan)
    out = pd.DataFrame(columns, index=_time_index(frame.index, name))
    if (infinite := np.argwhere(np.isinf(out.to_numpy()))).size:
        row, at = infinite[0]
        raise DataError(
            f"Column {labels(out.columns)[at]!r} of {name} is infinite at row {row}. "
            "Correct the value, or set it to NaN to mark a gap."
        )
    return out


def _time_index(index: pd.Index, name: str) -> pd.Index:
    if index.hasnans:
        raise DataError(f"The time stamp of row {int(index.isna().argmax())} of {name} is missing.")
    if index.dtype.kind in "iufMm" or isinstance(index, pd.PeriodIndex):
        return index
    try:
        return pd.to_datetime(index, format="ISO8601")
    except (ValueError, TypeError):
        notify(f"The index of {name} holds labels, not times; rows are taken as equally spaced.")
        return pd.RangeIndex(len(index))
