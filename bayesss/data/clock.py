"""Regular time axes: finding the spacing of an index, and continuing it."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesss.arrays import Array
from bayesss.data.calendars import Calendar, calendars_of
from bayesss.errors import DataError


class Clock(NamedTuple):
    """Where an index's stamps fall on a regular grid, and the stamps of any grid positions.

    ``note`` tells of a choice that the user may not expect.
    """

    positions: Array
    stamps: Callable[[Array], pd.Index]
    note: str = ""


def regular_clock(index: pd.Index) -> Clock | None:
    """The grid of a sorted index with no repeats, if its spacing is regular.

    A declared ``freq`` is believed. Otherwise the calendar that leaves the fewest rows absent wins.
    """
    if len(index) == 1 or isinstance(index, pd.DatetimeIndex) and index.freq is not None:
        return Clock(np.arange(len(index)), index.take)
    best = None
    for calendar in _calendars(index):
        clock = _clock(calendar, index.name)
        if clock is not None and (best is None or clock.positions[-1] < best.positions[-1]):
            best = clock
            if best.positions[-1] == len(index) - 1:
                break
    return best


def find_clock(index: pd.Index) -> Clock:
    """`regular_clock`, with irregular spacing as an error."""
    if clock := regular_clock(index):
        return clock
    steps = pd.Series(np.diff(index.asi8 if hasattr(index, "asi8") else index.to_numpy()))
    at = int(np.argmax(~np.isclose(steps / steps.mode()[0], 1)))
    raise DataError(
        f"The time stamps are irregularly spaced, first between {index[at]} and {index[at + 1]}. "
        "Resample to a regular grid (NaN marks a gap), or pass the bare values to take the rows "
        "as equally spaced."
    )


def _beyond(index: pd.DatetimeIndex, count: int) -> pd.Index:
    """The ``count`` stamps after an index that declares its ``freq``; if negative, before it."""
    freq, zone = index.freq, index.tz
    edge, own = ("start", index[-1]) if count > 0 else ("end", index[0])

    def counted(stamp: pd.Timestamp) -> pd.DatetimeIndex:
        options: Any = {edge: stamp, "periods": abs(count) + 1, "name": index.name}
        stamps = pd.date_range(freq=freq, unit=index.unit, **options)
        return stamps[1:] if count > 0 else stamps[:-1]

    if zone and (isinstance(freq, pd.offsets.Day) or not isinstance(freq, pd.offsets.Tick)):
        # These count on the wall clock, where pandas stops at a skipped or a repeated time.
        wall = counted(own.tz_localize(None))
        if wall.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").hasnans:
            return wall.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    return counted(own)


def _clock(calendar: Calendar, name: object) -> Clock | None:
    """That of a calendar whose ticks are a regular grid that is at least half filled."""
    ticks, slack = calendar.ticks, calendar.slack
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
        positions, lambda at: calendar.to_index(ticks[0] + at * step).rename(name), calendar.note
    )


def _calendars(index: pd.Index) -> Iterator[Calendar]:
    if isinstance(index, pd.PeriodIndex):
        yield Calendar(index.asi8, lambda t: pd.PeriodIndex.from_ordinals(t, freq=index.freq))
        if index.freqstr == "D":
            for days in calendars_of(index.to_timestamp()):
                yield days.followed_by(lambda dates: dates.to_period("D"))
    elif isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        yield from calendars_of(index)
    elif index.dtype.kind in "iu":
        yield Calendar(index.to_numpy(np.int64), pd.Index)
    else:
        # Stamps printed to a few decimals miss the grid by a fraction of a step.
        yield Calendar(index.to_numpy(float), pd.Index, 0.2)


def stamps_between(index: pd.Index, start: int, stop: int) -> pd.Index:
    """The stamps of a regular index from ``start`` up to ``stop``, which may lie past its ends.

    A declared ``freq`` is kept, since it alone knows of the holidays to come.
    """
    n, inside = len(index), index[max(start, 0) : max(stop, 0)]
    if start >= 0 and stop <= n or stop <= start:
        return inside
    before, after = np.arange(start, min(stop, 0)), np.arange(max(start, n), stop)
    if isinstance(index, pd.DatetimeIndex) and index.freq is not None:
        early = _beyond(index, start)[: len(before)] if len(before) else inside[:0]
        late = _beyond(index, stop - n)[-len(after) :] if len(after) else inside[:0]
    else:
        stamps = find_clock(index).stamps
        early, late = (stamps(at) if len(at) else inside[:0] for at in (before, after))
    first, *rest = (part for part in (early, inside, late) if len(part))
    return first.append(rest)


def continue_index(index: pd.Index, steps: int) -> pd.Index:
    """The next ``steps`` stamps of a regular index."""
    return stamps_between(index, len(index), len(index) + steps)


def usual_step(index: pd.Index) -> Any:
    """The commonest distance between the stamps of a sorted index: a number or a Timedelta."""
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    steps = pd.Series(index[1:] - index[:-1])
    return steps[steps <= 1.5 * steps.quantile(0.25, interpolation="lower")].mean()


def implied_rate(index: pd.Index) -> tuple[float, str]:
    """The sampling rate that an index implies, and the unit of frequency."""
    if len(index) > 1:
        if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
            # A Timedelta spans only 292 years of nanoseconds, and its seconds are rounded.
            first, last = index.asi8[[0, -1]].tolist()
            seconds = (last - first) / int(np.timedelta64(1, "s") / np.timedelta64(1, index.unit))
            if seconds < len(index) - 1:
                return float(f"{(len(index) - 1) / seconds:.15g}"), "Hz"
        elif index.dtype.kind in "iuf":
            step = (index[-1] - index[0]) / (len(index) - 1)
            if step != 1:
                return float(f"{1 / step:.12g}"), f"cycles per unit of {index.name or 'time'}"
    return 1.0, "cycles per sample"
