"""Ways to count along dates: by months, open days, opening hours, the wall clock and the second."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesss.arrays import Array

_DAY, _HOUR, _MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "h"), np.timedelta64(1, "M")
_WEEKDAYS = np.arange(7) < 5
#: How far a weekend and a holiday can move a monthly date.
_SLIP = 4 * _DAY


class Calendar(NamedTuple):
    """A count for each stamp, and the way back from counts to stamps.

    ``slack`` is the share of a step by which counts may miss their grid, and ``note`` is what the
    user is told if this calendar is taken.
    """

    ticks: Array
    to_index: Callable[[Array], pd.Index]
    slack: float = 0
    note: str = ""

    def followed_by(self, convert: Callable[[pd.Index], pd.Index]) -> "Calendar":
        return self._replace(to_index=lambda ticks: convert(self.to_index(ticks)))


def calendars_of(index: pd.DatetimeIndex | pd.TimedeltaIndex) -> Iterator[Calendar]:
    """Those of a sorted index, the likeliest first."""
    ticks = index.asi8 - index.asi8[0]

    def elapsed(t: Array) -> pd.Index:
        return index[0] + pd.to_timedelta(np.rint(t).astype(int), unit=index.unit)

    def zoned(wall: pd.Index) -> pd.Index:
        local = pd.DatetimeIndex(wall).as_unit(index.unit)
        return local.tz_localize(index.tz, ambiguous=True, nonexistent="shift_forward")

    step = (index[1:] - index[:-1]).median()
    if step < pd.Timedelta(seconds=1):
        yield from (Calendar(ticks, elapsed), Calendar(ticks.astype(float), elapsed, 0.2))
        return
    if step < pd.Timedelta(hours=23) or isinstance(index, pd.TimedeltaIndex):
        yield Calendar(ticks, elapsed)
    if isinstance(index, pd.DatetimeIndex):
        wall = _wall_clock(index, step)
        exact, loose = _monthly(wall) if step > pd.Timedelta(days=7) else ([], [])
        yield from (calendar.followed_by(zoned) for calendar in (*exact, *_daily(wall)))
        yield Calendar(ticks, elapsed)
        yield from (calendar.followed_by(zoned) for calendar in loose)
    note = f"The time stamps are not quite {step} apart; they are taken as equally spaced."
    yield Calendar(ticks.astype(float), elapsed, 0.05, note)


def _wall_clock(index: pd.DatetimeIndex, step: pd.Timedelta) -> Array:
    """Local times, without the hour that summer time adds where the zone was not recorded."""
    wall = index.tz_localize(None).to_numpy()
    if step < 3 * _HOUR:
        return wall
    cycle = step.to_timedelta64() if step < 23 * _HOUR else 24 * _HOUR
    phase = (wall - np.datetime64(0, "D")) % cycle
    shift = (phase - phase[-1] + _HOUR) % cycle - _HOUR
    if np.ptp(shift) != _HOUR or len(np.unique(shift)) != 2:
        return wall
    if index.tz is None or index.tz.utcoffset(None) is not None:
        return wall - shift
    # In a true zone, only a time that summer time skipped may be out of step.
    meant = pd.DatetimeIndex(wall - shift + shift.min())
    skipped = meant.tz_localize(index.tz, ambiguous=True, nonexistent="NaT").isna()
    return np.where(skipped, meant, wall)


def _commonest(values: Array) -> Array:
    """The distinct values, the most frequent first."""
    distinct, counts = np.unique(values, return_counts=True)
    return distinct[np.argsort(-counts, kind="stable")]


def _daily(wall: Array) -> Iterator[Calendar]:
    """The same times of day, on every day or on the open days of the week."""
    dates = wall.astype("M8[D]")
    slots, slot, counts = np.unique(wall - dates, return_inverse=True, return_counts=True)
    n, days = len(slots), np.unique(dates)
    gaps = np.diff(slots, append=slots[0] + _DAY)
    note = ""
    if np.ptp(gaps):
        # A short daily break is a run of gaps; a long one is closing time.
        if len(days) < 3 or counts.min() < len(days) / 2 or gaps.max() < 6 * _HOUR:
            return
        first, last = (str(pd.Timestamp(days[0] + slots[k]).time()) for k in (0, -1))
        note = (
            f"The stamps run from {first} to {last} each day. The hours between are skipped, so a "
            f"day is {n} samples; to have them as gaps, add blank rows with asfreq()."
        )

    def on(week: Array) -> Calendar:
        def to_index(t: Array) -> pd.Index:
            return pd.Index(np.busday_offset(dates[0], t // n, weekmask=week) + slots[t % n])

        return Calendar(np.busday_count(dates[0], dates, week) * n + slot, to_index, note=note)

    def weekdays(of: Array) -> Array:
        return np.bincount((of.astype(int) + 3) % 7, minlength=7)

    seen, spanned = weekdays(days) > 0, weekdays(np.arange(days[0], days[-1] + _DAY))
    if not seen[5:].any() and len(days) > 1 and np.diff(days).min() == _DAY:
        yield on(_WEEKDAYS)
    yield on(np.ones(7, bool))
    if 1 < seen.sum() < 7 and spanned[~seen].min() >= 2:
        yield on(seen)


def _monthly(wall: Array) -> tuple[list[Calendar], list[Calendar]]:
    """One, two or three days of each month: the rules that hold, and those that nearly do."""
    dates, months = wall.astype("M8[D]"), wall.astype("M8[M]")
    time_of_day = _commonest(wall - dates)[0]
    span = np.arange(months[0] - _MONTH, months[-1] + 2 * _MONTH).astype(int)
    found = []
    for rules, may_slip in _month_rules(dates, time_of_day):

        def to_dates(t: Array, rules: list[Callable[[Array], Array]] = rules) -> pd.Index:
            month, slot = np.divmod(t, len(rules))
            return pd.Index(np.choose(slot, [rule(month.astype("M8[M]")) for rule in rules]))

        counts = np.arange(span[0] * len(rules), (span[-1] + 1) * len(rules))
        grid = to_dates(counts).to_numpy()
        at = np.searchsorted(grid[:-1] + np.diff(grid) / 2, wall)
        miss = np.abs(grid[at] - wall)
        if miss.max() <= _SLIP and (may_slip or np.mean(miss < _DAY) >= 0.5):
            note = f"The stamps are not evenly spaced; they are taken as {len(rules)} a month."
            calendar = Calendar(counts[at], to_dates)
            quiet = may_slip or not miss.any()
            found.append((miss.sum() / _DAY, calendar if quiet else calendar._replace(note=note)))
    found.sort(key=lambda pair: pair[0])
    return [r for miss, r in found if not miss], [r for miss, r in found if miss]


def _month_rules(
    dates: Array, time_of_day: Array
) -> Iterator[tuple[list[Callable[[Array], Array]], bool]]:
    """Maps from months to stamps, and whether holidays or rounding commonly move those."""

    def first(m: Array) -> Array:
        return m.astype("M8[D]")

    def last(m: Array) -> Array:
        return first(m + _MONTH) - _DAY

    def day(k: int) -> Callable[[Array], Array]:
        return lambda m: np.minimum(first(m) + (k - 1) * _DAY, last(m)) + time_of_day

    def open_day(k: int, week: Array) -> Callable[[Array], Array]:
        """The open day after ``k`` others; with -1, the last."""
        return lambda m: (
            np.busday_offset(first(m + _MONTH * int(k < 0)), k, "forward", week) + time_of_day
        )

    def middle(m: Array) -> Array:
        return first(m) + (first(m + _MONTH) - first(m)).astype("m8[h]") // 2

    months = dates.astype("M8[M]")
    days = (dates - first(months)).astype(int) + 1
    usual = _commonest(np.where(dates == last(months), 31, days))
    weekday = np.arange(7) == _commonest((dates.astype(int) + 3) % 7)[0]
    yield from (([day(k)], False) for k in (31, days.max(), usual[0]))
    yield from (([open_day(k, _WEEKDAYS)], True) for k in (0, -1))
    if np.is_busday(dates, weekday).mean() > 0.75:
        yield from (([open_day(k, weekday)], True) for k in (0, 1, 2, 3, -1))
    if days.min() >= 14 and days.max() <= 17:
        yield [middle], True
        yield [lambda m: first(middle(m)) + time_of_day], True
    for count in (2, 3):
        chosen = np.sort(usual[:count])
        if len(dates) > 2 * count == 2 * len(chosen) and np.diff(chosen).min() > 7:
            yield [day(k) for k in chosen], False
