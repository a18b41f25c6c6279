"""A whole other record, set beside a fitted one: on its calendar, and at its place in time."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesss.data.clock import Clock, find_clock
from bayesss.data.placing import fitted_trials, place, positions, repeats, row_labels
from bayesss.data.series import Origin, TimeSeries
from bayesss.data.stamps import is_dated, is_positional
from bayesss.data.tables import Part, Tables
from bayesss.errors import DataError

#: How many steps from the fitted record another one is still sought on its calendar.
_FAR = 10_000


class Beside(NamedTuple):
    """Another record for a fit, and the position of its start on the fitted clock, if any."""

    series: TimeSeries
    start: int | None


def fitted_clock(record: TimeSeries, index: pd.Index) -> Clock:
    """`find_clock`, but by the fitted calendar for dates that are steps of it, at its rate."""
    if record.schema.stamped and is_dated(index) and is_dated(record.index):
        with suppress(DataError):
            at = positions(record, index, "y", _FAR)
            stamps = record.stamps(at[0], at[-1] + 1)
            in_step = len(at) < 3 or np.mean(np.diff(at) == 1) >= 0.5
            if in_step and _same_stamps(stamps[at - at[0]], index):
                return Clock(at - at[0], lambda wanted: stamps[wanted])
    return find_clock(index)


def _same_stamps(one: pd.Index, other: pd.Index) -> bool:
    """Whether these are the same times in one zone, and not merely of the same day or month."""
    kinds = [(is_dated(i), i.dtype.kind, str(getattr(i, "tz", None))) for i in (one, other)]
    return kinds[0] == kinds[1] and bool((one == other).all())


def fitted_rows(record: TimeSeries, later: Tables | TimeSeries) -> list[slice]:
    """The rows of ``record`` that each later trial has; none if it was not fitted."""
    count, found = len(later.trials or (0,)), fitted_trials(record, later)
    if found is None:
        found = list(range(count)) if count == len(record.bounds) - 1 else [None] * count
    return [slice(0) if k is None else slice(*record.bounds[k : k + 2]) for k in found]


def in_fitted_order(record: TimeSeries, tables: Tables) -> Tables:
    """With shuffled row numbers as times, where the values show that they are the fitted ones."""
    parts, fitted = [], fitted_rows(record, tables)
    for part, rows in zip(tables.parts, fitted, strict=True):
        if not part.timed and part.rows is not None and not is_positional(part.rows):
            with suppress(DataError):
                at = place(record, part, record.values[rows], "y")
                if at is not None and repeats(record, part, at, record.values[rows]):
                    part = part._replace(frame=part.frame.set_axis(part.rows), timed=True)
        parts.append(part)
    return tables._replace(parts=parts)


def on_fitted_clock(record: TimeSeries, new: TimeSeries, index: pd.Index) -> Beside:
    """``new``, whose rows were labelled by ``index``, and where it starts.

    It takes the fitted labels and calendar, unless it spells the same times in another way.
    """
    start = _start(record, new, index) if new.schema.stamped or new.schema.numbered else None
    if start is None:
        return Beside(new, None)
    if not _same_stamps(row_labels(record, start, start + len(index), index), index):
        return Beside(new, start)
    numbered = record.index.dtype.kind == "f" and index.dtype.kind in "iu"
    placed = replace(
        new,
        index=record.stamps(start, start + len(index)),
        fs=record.fs,
        frequency_unit=record.frequency_unit,
        schema=new.schema._replace(stamped=not numbered, numbered=numbered),
        origin=Origin(record.index, start),
    )
    return Beside(placed, start)


def _start(record: TimeSeries, new: TimeSeries, index: pd.Index) -> int | None:
    """The position of the first of ``index``, if all are successive steps of the fitted clock."""
    longest = int(np.diff(new.bounds).argmax())
    part = Part(pd.DataFrame(new.by_trial(new.values)[longest], index), True)
    own = record.values[fitted_rows(record, new)[longest]]
    with suppress(DataError):
        at = place(record, part, own, "y", _FAR)
        if at is not None and (np.diff(at) == 1).all():
            return int(at[0])
    # Rounded stamps stray from the fitted steps in the end.
    same = record.schema.stamped and _same_stamps(index[:1], record.index[:1])
    return 0 if same and not is_positional(index) else None
