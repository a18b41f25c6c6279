"""Regular time axes: finding the spacing of an index, and continuing it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesss.arrays import Array
from bayesss.errors import DataError

_DAY, _MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")


class Clock(NamedTuple):
    """Where an index's stamps fall on a regular grid, and the stamps of any grid positions."""

    positions: Array
    stamps: Callable[[Array], pd.Index]


def find_clock(index: pd.Index) -> Clock:
    """The grid of a sorted index with no repeats; irregular spacing is an error."""
    if len(index) == 1:
        return Clock(np.zeros(1, int), lambda positions: index[positions])
    for ticks, to_index in _readings(index):
        grid = _grid(ticks)
        if grid is not None:
            return _clock(ticks[0], *grid, to_index, index.name)
    steps = pd.Series(np.diff(index.asi8 if hasattr(index, "asi8") else index.to_numpy()))
    at = int(np.argmax(~np.isclose(steps / steps.mode()[0], 1)))
    raise DataError(
        f"The time stamps are irregularly spaced, first between {index[at]} and {index[at + 1]}. "
        "Resample to a regular grid (NaN marks a gap), or pass the bare values to take the rows "
        "as equally spaced."
    )


def _clock(
    first: float, positions: Array, step: float, to_index: Callable[..., pd.Index], name: object
) -> Clock:
    return Clock(positions, lambda at: to_index(first + at * step).rename(name))


def _grid(ticks: Array) -> tuple[Array, float] | None:
    """Positions and step, if the ticks are a regular grid that is at least half filled."""
    gaps = np.diff(ticks)
    if gaps.min() <= 0:
        return None
    exact = ticks.dtype.kind == "i"
    step = gaps.min() if exact else gaps[gaps < 1.5 * gaps.min()].mean()
    counts = np.rint(gaps / step).astype(int)
    positions = np.concatenate([[0], np.cumsum(counts)])
    if not exact:
        step = (ticks[-1] - ticks[0]) / positions[-1]
    # Stamps printed to a few decimals miss the grid by a fraction of a step.
    regular = np.abs(ticks - ticks[0] - positions * step).max() <= (0 if exact else 0.2 * step)
    filled = np.mean(counts == 1) >= 0.5 and positions[-1] <= 20 * len(ticks)
    return (positions, step) if regular and filled else None


def _readings(index: pd.Index) -> Iterator[tuple[Array, Callable[..., pd.Index]]]:
    """Ways to count along an index, coarsest first, each with its way back to stamps."""
    if isinstance(index, pd.PeriodIndex):
        yield index.asi8, lambda t: pd.PeriodIndex.from_ordinals(t, freq=index.freq)
    elif isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        if isinstance(index, pd.DatetimeIndex):
            yield from _calendar_readings(index)
        ticks = (index - index[0]).asi8

        def to_index(t: Array) -> pd.Index:
            return index[0] + pd.to_timedelta(np.rint(t).astype(int), unit=index.unit)

        yield ticks, to_index
        if index[1] - index[0] < pd.Timedelta(seconds=1):
            yield ticks.astype(float), to_index
    else:
        yield index.to_numpy(np.int64 if index.dtype.kind in "iu" else float), pd.Index


def _calendar_readings(index: pd.DatetimeIndex) -> Iterator[tuple[Array, Callable[..., pd.Index]]]:
    """Months, working days and days, which follow the wall clock and so have unequal lengths."""
    days = index.tz_localize(None).normalize()
    time_of_day = index.tz_localize(None) - days
    if time_of_day.nunique() > 1:
        return

    def finish(dates: Array) -> pd.Index:
        local = pd.DatetimeIndex(dates).as_unit(index.unit) + time_of_day[0]
        return local.tz_localize(index.tz, ambiguous=True, nonexistent="shift_forward")

    dates = days.to_numpy().astype("M8[D]")
    day = min(days.day.max(), 31)
    month_rules: list[Callable[[Array], Array]] = [
        lambda m: (m + _MONTH).astype("M8[D]") - _DAY,
        lambda m: np.minimum(
            m.astype("M8[D]") + (day - 1) * _DAY, (m + _MONTH).astype("M8[D]") - _DAY
        ),
        lambda m: np.busday_offset(m.astype("M8[D]"), 0, roll="forward"),
        lambda m: np.busday_offset((m + _MONTH).astype("M8[D]") - _DAY, 0, roll="backward"),
    ]
    months = dates.astype("M8[M]")
    for rule in month_rules:
        if (rule(months) == dates).all():
            yield months.astype(int), lambda t, rule=rule: finish(rule(t.astype("M8[M]")))
    if np.is_busday(dates).all() and np.diff(dates).min() == _DAY:
        yield np.busday_count(dates[0], dates), lambda t: finish(np.busday_offset(dates[0], t))
    yield dates.astype(int), lambda t: finish(t.astype("M8[D]"))


def continue_index(index: pd.Index, steps: int) -> pd.Index:
    """The next ``steps`` stamps of a regular index."""
    return find_clock(index).stamps(len(index) + np.arange(steps))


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
