"""Trials in time order on a regular grid, with blank rows where rows are absent."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesss.arrays import Array
from bayesss.data.clock import Clock, find_clock, implied_rate, usual_step
from bayesss.data.stamps import are_years, is_dated, is_positional, is_unnamed_count
from bayesss.errors import DataError, notify


class Grid(NamedTuple):
    """A trial's regular stamps, and which of its rows has each; -1 where none does."""

    index: pd.Index
    take: Array

    def rows_of(self, frame: pd.DataFrame) -> Array:
        return np.where(self.take[:, None] < 0, np.nan, frame.to_numpy(float)[self.take])


#: From sorted stamps with no repeats to their grid.
ClockFinder = Callable[[pd.Index], Clock]


def as_grids(indexes: list[pd.Index], find: ClockFinder = find_clock) -> tuple[list[Grid], bool]:
    """The grid of each trial, and whether the stamps of the longest are those of all."""
    grids: list[Grid] = []
    for k, index in enumerate(indexes):
        grids.append(grids[-1] if k and index.equals(indexes[k - 1]) else _grid(index, find))
    if absent := [g.index[g.take < 0] for g in grids if (g.take < 0).any()]:
        count, first = sum(map(len, absent)), absent[0][0]
        notify(f"{count} rows are absent, the first at {first}; they are treated as gaps.")
    longest = max((grid.index for grid in grids), key=len)
    others = [grid.index for grid in grids if not grid.index.equals(longest[: len(grid.index)])]
    for index in others:
        require_same_step(longest, index, "The trials")
    if not others:
        return grids, True
    shared = _shared(grids, longest, find)
    return shared or grids, shared is not None


def _grid(index: pd.Index, find: ClockFinder) -> Grid:
    if not index.is_unique:
        hint = " After pd.concat, use ignore_index=True." * is_unnamed_count(index)
        if isinstance(index, pd.DatetimeIndex) and index.tz is None and index.hour.nunique() > 12:
            hint = " If summer time ended then, give the stamps their zone with tz_localize."
        raise DataError(
            f"The time stamp {index[index.duplicated()][0]} is repeated. Drop or average the "
            f"repeated rows, or pass trials as a list.{hint}"
        )
    order = np.arange(len(index))
    if not index.is_monotonic_increasing:
        notify("The rows were not in time order, and have been sorted.")
        order = index.argsort()
        # Reversing keeps a declared freq.
        index = index[::-1] if index.is_monotonic_decreasing else index[order]
    clock = find(index)
    if clock.note:
        notify(clock.note)
    take = np.full(clock.positions[-1] + 1, -1)
    take[clock.positions] = order
    if len(take) > len(index):
        added = clock.stamps(np.flatnonzero(take < 0))
        index = index.append(added).sort_values()
    return Grid(index, take)


def _shared(grids: list[Grid], longest: pd.Index, find: ClockFinder) -> list[Grid] | None:
    """The trials of a panel, each from the first date of any, if they overlap on one calendar."""
    indexes = [grid.index for grid in grids]
    if not all(i.dtype == longest.dtype and (is_dated(i) or are_years(i)) for i in indexes):
        return None
    if any(i[0] > longest[-1] or i[-1] < longest[0] for i in indexes):
        return None
    stamps = longest.append(indexes).unique().sort_values()
    with suppress(DataError):
        index = longest if len(stamps) == len(longest) else stamps
        places = [index.get_indexer(i) for i in indexes]
        complete = find(index).positions[-1] == len(index) - 1
        if complete and all(np.median(np.diff(at, prepend=at[0] - 1)) == 1 for at in places):
            shared = [Grid(index[: at[-1] + 1], np.full(at[-1] + 1, -1)) for at in places]
            for new, old, at in zip(shared, grids, places, strict=True):
                new.take[at] = old.take
            notify("The trials do not all start together; what each lacks is treated as a gap.")
            return shared
    return None


def require_same_step(one: pd.Index, other: pd.Index, what: str) -> None:
    """Refuse two regular indexes of one kind whose spacings differ."""
    pair = (one, other)
    if any(len(i) < 3 or is_positional(i) or is_unnamed_count(i) for i in pair):
        return
    steps = [usual_step(i) for i in pair]
    timed = [isinstance(step, pd.Timedelta) for step in steps]
    if timed[0] != timed[1]:
        return
    # Months differ in length.
    slack = 0.1 if timed[0] and steps[0] > pd.Timedelta(days=7) else 0.02
    if abs(steps[0] / steps[1] - 1) > slack:
        told = " and ".join(map(_spacing, pair))
        raise DataError(f"{what} are sampled {told}. Resample them to one rate.")


def _spacing(index: pd.Index) -> str:
    step, (rate, unit) = usual_step(index), implied_rate(index)
    if unit != "Hz" and isinstance(step, pd.Timedelta):
        return f"every {step}"
    return f"at {rate:g} {unit if unit == 'Hz' else 'samples per unit of time'}"
