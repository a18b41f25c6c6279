"""Regular time axes: finding the spacing of an index, and continuing it."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesss.arrays import Array
from bayesss.data.calendars import Reading, time_readings
from bayesss.errors import DataError


class Clock(NamedTuple):
    """Where an index's stamps fall on a regular grid, and the stamps of any grid positions.

    ``note`` tells of a choice that the user may not expect.
    """

    positions: Array
    stamps: Callable[[Array], pd.Index]
    note: str = ""


def find_clock(index: pd.Index) -> Clock:
    """The grid of a sorted index with no repeats; irregular spacing is an error.

    A declared ``freq`` is believed. Otherwise the calendar that leaves the fewest rows absent wins.
    """
    if isinstance(index, pd.DatetimeIndex) and index.freq is not None:
        return Clock(np.arange(len(index)), lambda at: _declared(index, at))
    if len(index) == 1:
        return Clock(np.zeros(1, int), lambda positions: index[positions])
    best = None
    for reading in _readings(index):
        clock = _clock(reading, index.name)
        if clock is not None and (best is None or clock.positions[-1] < best.positions[-1]):
            best = clock
            if best.positions[-1] == len(index) - 1:
                break
    if best is not None:
        return best
    steps = pd.Series(np.diff(index.asi8 if hasattr(index, "asi8") else index.to_numpy()))
    at = int(np.argmax(~np.isclose(steps / steps.mode()[0], 1)))
    raise DataError(
        f"The time stamps are irregularly spaced, first between {index[at]} and {index[at + 1]}. "
        "Resample to a regular grid (NaN marks a gap), or pass the bare values to take the rows "
        "as equally spaced."
    )


def _declared(index: pd.DatetimeIndex, at: Array) -> pd.Index:
    first = min(int(at.min()), len(index) - 1)
    count = int(at.max()) + 1 - first
    stamps = pd.date_range(index[first], periods=count, freq=index.freq, name=index.name)
    return stamps.as_unit(index.unit)[at - first]


def _clock(reading: Reading, name: object) -> Clock | None:
    """That of a reading whose ticks are a regular grid that is at least half filled."""
    ticks, slack = reading.ticks, reading.slack
    gaps = np.diff(ticks)
    if gaps.min() <= 0:
        return None
    step = gaps[gaps < 1.5 * gaps.min()].mean() if slack else gaps.min()
    counts = np.rint(gaps / step).astype(int)
    positions = np.concatenate([[0], np.cumsum(counts)])
    if slack:
        step = (ticks[-1] - ticks[0]) / positions[-1]
    regular = np.abs(ticks - ticks[0] - positions * step).max() <= slack * step
    if not (regular and np.mean(counts == 1) >= 0.5 and positions[-1] <= 20 * len(ticks)):
        return None
    return Clock(
        positions, lambda at: reading.to_index(ticks[0] + at * step).rename(name), reading.note
    )


def _readings(index: pd.Index) -> Iterator[Reading]:
    if isinstance(index, pd.PeriodIndex):
        yield Reading(index.asi8, lambda t: pd.PeriodIndex.from_ordinals(t, freq=index.freq))
        if index.freqstr == "D":
            yield from map(_as_days, time_readings(index.to_timestamp()))
    elif isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        yield from time_readings(index)
    elif index.dtype.kind in "iu":
        yield Reading(index.to_numpy(np.int64), pd.Index)
    else:
        # Stamps printed to a few decimals miss the grid by a fraction of a step.
        yield Reading(index.to_numpy(float), pd.Index, 0.2)


def _as_days(reading: Reading) -> Reading:
    return reading._replace(to_index=lambda t: reading.to_index(t).to_period("D"))


def continue_index(index: pd.Index, steps: int) -> pd.Index:
    """The next ``steps`` stamps of a regular index."""
    return find_clock(index).stamps(len(index) + np.arange(steps))


def usual_step(index: pd.Index) -> Any:
    """The commonest distance between the stamps of a sorted index: a number or a Timedelta."""
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    steps = pd.Series(index[1:] - index[:-1])
    return steps[steps <= 1.5 * steps.quantile(0.25, interpolation="lower")].mean()


def implied_rate(index: pd.Index) -> tuple[float, str]:
    """The sampling rate that an index implies, and the unit of frequency."""
    if len(index) > 1:
        if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
            seconds = (index[-1] - index[0]).total_seconds() / (len(index) - 1)
            if seconds < 1:
                return 1 / seconds, "Hz"
        elif index.dtype.kind in "iuf":
            step = (index[-1] - index[0]) / (len(index) - 1)
            if step != 1:
                return float(f"{1 / step:.12g}"), f"cycles per unit of {index.name or 'time'}"
    return 1.0, "cycles per sample"
