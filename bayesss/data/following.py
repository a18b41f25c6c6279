"""Values that come after a fitted record: as steps to come, or joined to that record."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesss.arrays import Array
from bayesss.data.clock import regular_clock
from bayesss.data.columns import as_fitted
from bayesss.data.grid import Grid, as_grids, require_same_step
from bayesss.data.intake import interpolated, regressor_tables, rows_after
from bayesss.data.matching import comparable, match_trials, require_rows, rows_for_record
from bayesss.data.placing import (
    Columns,
    fitted_trials,
    later_tables,
    place,
    repeats,
    require_unrevised,
    row_labels,
)
from bayesss.data.schema import COUNTED
from bayesss.data.series import TimeSeries
from bayesss.data.stamps import are_years, is_dated, is_positional, is_unnamed_count
from bayesss.data.tables import Part, Tables, labels
from bayesss.errors import DataError, notify


class _Run(NamedTuple):
    """The rows of ``part`` that go on from position ``start`` of the ``trial`` in that place."""

    trial: int
    part: Part
    start: int
    grid: Grid


def held(record: TimeSeries, given: Any, steps: int) -> Array:
    """(trial, step, channel): the values of ``given`` after each trial, with NaN for the rest.

    The table may lack channels, steps and labelled trials. One with no trials serves all.
    """
    out = np.full((len(record.bounds) - 1, steps, record.n_channels), np.nan)
    if given is None:
        return out
    tables = later_tables(record, given, "given", Columns.FEWER)
    if fitted_trials(record, tables) is None and len(tables.parts) == 1:
        tables = tables._replace(parts=tables.parts * len(out))
    for run in _onward_runs(record, tables, "given", steps):
        values = run.grid.rows_of(run.part.frame)
        if not np.isnan(values[steps:]).all():
            raise DataError(f"given has values up to step {len(values)}, but steps is {steps}.")
        out[run.trial, : len(values)] = values[:steps]
    return out


def following(record: TimeSeries, later: Any, exog: Any) -> tuple[Array, Array]:
    """The values (trial, step, channel) and the inputs (trial, step, input) after each trial."""
    runs = _onward_runs(record, later_tables(record, later, "later"), "later")
    shape = len(record.bounds) - 1, max(len(run.grid.take) for run in runs)
    table = np.full((*shape, record.n_channels + record.n_inputs), np.nan)
    for run, block in zip(runs, _blocks(record, runs, record.trials, exog), strict=True):
        table[run.trial, : len(block)] = block
    values, inputs = np.split(table, [record.n_channels], axis=2)
    series, rows = continued(record, values, inputs)
    return values, interpolated(series).exog[rows].reshape(inputs.shape)


def continued(record: TimeSeries, values: Array, inputs: Array) -> tuple[TimeSeries, Array]:
    """The record with these (trial, step, column) after it, and the rows that they take."""
    series = record.extend(inputs)
    rows = (series.bounds[1:, None] + np.arange(-values.shape[1], 0)).ravel()
    series.values[rows] = values.reshape(len(rows), -1)
    return series, rows


def joined(
    record: TimeSeries, new: Any, exog: Any, adding: bool = False
) -> tuple[TimeSeries, Array]:
    """The record with further times or further trials, and the rows that those take.

    Trials go on or are added by their labels. Without labels, as many as were fitted go on, unless
    the caller is ``adding``.
    """
    tables = later_tables(record, new, "new")
    found, trials = _trial_places(record, tables, adding)
    own = record.blocks()
    runs = [
        _onward(record, k, part, "new") if k < len(own) else _added(record, k, part)
        for k, part in zip(found, tables.parts, strict=True)
    ]
    _require_steps(record, runs, "new")
    # As in a panel that is fitted whole, every trial starts at the first date of any.
    first = min(0, *(run.start for run in runs))
    blocks = [np.pad(block, ((-first, 0), (0, 0)), constant_values=np.nan) for block in own]
    blocks += [own[0][:0]] * (max(found) + 1 - len(own))
    fresh = [np.zeros(len(block), bool) for block in blocks]
    for run, block in zip(runs, _blocks(record, runs, trials, exog), strict=True):
        lead = run.start - first - len(blocks[run.trial])
        block = np.pad(block, ((lead, 0), (0, 0)), constant_values=np.nan)
        blocks[run.trial] = np.vstack([blocks[run.trial], block])
        fresh[run.trial] = np.r_[fresh[run.trial], np.ones(len(block), bool)]
    index = _index(record, runs, first, first + max(map(len, blocks)))
    series = replace(record.with_blocks(blocks, index), trials=trials)
    return interpolated(series), np.flatnonzero(np.concatenate(fresh))


def _trial_places(
    record: TimeSeries, tables: Tables, adding: bool
) -> tuple[list[int], tuple[Any, ...] | None]:
    """The place of each of these trials in the longer record, and the labels of all its trials."""
    count, own = len(tables.parts), record.trials
    if own is None:
        if count > 1:
            raise DataError("The fit is of one record, so the new values must not have trials.")
        return [0], None
    names: Any = tables.trials
    if (found := fitted_trials(record, tables)) is None:
        if count == len(own) and not (adding or _start_afresh(record, tables)):
            if [len(frame) for frame in tables.frames] == np.diff(record.bounds).tolist():
                notify(
                    "new has the shape of the fitted data, and is taken to continue each of its "
                    "trials."
                )
            return list(range(count)), own
        found = [None] * count
        if not tables.trial_keys or set(map(str, names)) & set(map(str, own)):
            first = max([len(own), *(k + 1 for k in own if isinstance(k, int))])
            names = range(first, first + count)
    added = [name for name, k in zip(names, found, strict=True) if k is None]
    places = iter(range(len(own), len(own) + count))
    return [next(places) if k is None else k for k in found], labels(pd.Index([*own, *added]))


def _start_afresh(record: TimeSeries, tables: Tables) -> bool:
    """Whether each trial has the times of a fitted one, as epochs do, and other values."""
    return all(
        part.timed
        and not is_positional(part.frame.index)
        and part.frame.index.equals(record.index[: len(own)])
        and not any(
            repeats(record, part, np.arange(len(own)), other)
            for other in record.by_trial(record.values)
        )
        for part, own in zip(tables.parts, record.by_trial(record.values), strict=True)
    )


def _onward_runs(record: TimeSeries, tables: Tables, name: str, reach: int = 0) -> list[_Run]:
    """Those of a table all of whose trials must be fitted ones."""
    count, found = len(record.bounds) - 1, fitted_trials(record, tables)
    if record.schema.trial_keys == COUNTED and found and None in found:
        found = None
    if found is None and len(tables.parts) != count:
        raise DataError(f"{name} has {len(tables.parts)} trials, but the fit has {count}.")
    runs = []
    for k, part in zip(found or range(count), tables.parts, strict=True):
        if k is None:
            have, want = (list(trials or ())[:8] for trials in (tables.trials, record.trials))
            raise DataError(f"{name} has the trials {have}, but the fit has {want}.")
        runs.append(_onward(record, k, part, name, reach))
    _require_steps(record, runs, name)
    return runs


def _require_steps(record: TimeSeries, runs: list[_Run], name: str) -> None:
    if not any(len(run.grid.take) for run in runs):
        raise DataError(f"{name} has no time after {record.index[-1]}, the last that was fitted.")


def _onward(record: TimeSeries, trial: int, part: Part, name: str, reach: int = 0) -> _Run:
    """The rows that follow a fitted trial. Those that repeat it are passed over."""
    own = record.values[record.bounds[trial] : record.bounds[trial + 1]]
    at, start = place(record, part, own, name, reach), len(own)
    if at is not None and is_positional(part.frame.index) and at.max() < start - 1:
        at = None  # a few first values can agree by chance
    if at is None:
        index, take = _own_grid(record, part)
        at = np.empty(len(part.frame), int)
        at[take[take >= 0]] = np.flatnonzero(take >= 0)
        # The whole record again, perhaps with a few values revised, must not be appended to itself.
        if len(take) < start or not repeats(record, part, at, own):
            return _Run(trial, part, start, Grid(index, take))
        grid = Grid(index[start:], take[start:])
    else:
        grid = _placed_grid(record, part, at, start)
        if not reach and _sparse(at):
            notify(f"{name} is sampled more slowly than the fit; the steps between are gaps.")
        if at.min() < 0:
            notify(
                f"The rows of {name} before {record.index[0]}, where the fit starts, are left out."
            )
    require_unrevised(record, part, at, own, name)
    return _Run(trial, part, start, grid)


def _added(record: TimeSeries, trial: int, part: Part) -> _Run:
    """A further trial: at its own dates if they meet the fitted ones, and else from the start."""
    index, fitted = part.frame.index, record.index
    if record.schema.stamped and part.timed and (is_dated(index) or are_years(index)):
        with suppress(DataError):
            at = place(record, part, record.values[:0], "new")
            if at is not None and at.min() < record.length and at.max() >= 0 and not _sparse(at):
                start = int(at.min())
                return _Run(trial, part, start, _placed_grid(record, part, at, start))
    grid = as_grids([index])[0][0]
    if record.schema.stamped and part.timed:
        require_same_step(fitted, grid.index, "The fitted data and new")
        if str(grid.index[0]) != str(fitted[0]):
            notify(
                f"The new trials start at {grid.index[0]}, but take the times of the fitted ones."
            )
    return _Run(trial, part, 0, grid)


def _sparse(at: Array) -> bool:
    """Whether no two of several positions are neighbours."""
    return bool(len(at) > 2 and np.diff(np.sort(at)).min() > 1)


def _own_grid(record: TimeSeries, part: Part) -> Grid:
    """In the order of any stamps of its own, which the fit has none to match."""
    index = part.frame.index
    if part.timed and record.trials:
        with suppress(DataError):
            return as_grids([index])[0][0]
    if part.timed and not is_unnamed_count(index):
        # The fitted values came bare, so the times that their record skips were no gaps.
        return Grid(index.sort_values(), index.argsort(kind="stable"))
    return Grid(index, np.arange(len(index)))


def _placed_grid(record: TimeSeries, part: Part, at: Array, start: int) -> Grid:
    """From position ``start`` to the last of those ``at`` which the rows of ``part`` fall."""
    stop = max(at.max() + 1, start)
    take = np.full(stop - start, -1)
    take[at[at >= start] - start] = np.flatnonzero(at >= start)
    return Grid(row_labels(record, start, stop, part.frame.index), take)


def _index(record: TimeSeries, runs: list[_Run], start: int, stop: int) -> pd.Index:
    """The longer record's. Stamps that were rounded, or that a holiday moved, stay as given."""
    index = record.stamps(start, stop)
    part, first, (_, take) = max(runs, key=lambda run: run.start + len(run.grid.take))[1:]
    have, at = part.frame.index, first - start + np.flatnonzero(take >= 0)
    if not (record.schema.stamped and part.timed) or getattr(index, "freq", None):
        return index
    late = at >= record.length - start
    given, at = have[take[take >= 0][late]], at[late]
    if have.dtype != index.dtype or given.equals(index[at]):
        return index
    stamps = index.delete(at).append(given).sort_values().rename(index.name)
    clock = regular_clock(stamps) if stamps.is_unique else None
    regular = clock and clock.positions[-1] == len(index) - 1
    return stamps if regular and stamps[at].equals(given) else index


def _blocks(
    record: TimeSeries, runs: list[_Run], trials: tuple[Any, ...] | None, exog: Any
) -> list[Array]:
    """Each run's values and inputs, side by side. Inputs are NaN where a gap has none."""
    if (tables := regressor_tables(record, exog)) is None:
        return [run.grid.rows_of(run.part.frame) for run in runs]
    named = record.schema.named_trials
    if not tables.trial_keys and trials and len(tables.parts) == len(trials) and named:
        parts = [tables.parts[run.trial] for run in runs]
    else:
        parts = match_trials(tables, trials and tuple(trials[r.trial] for r in runs), named, "y")
    blocks = []
    for run, part in zip(runs, parts, strict=True):
        values, rows = run.grid.rows_of(run.part.frame), _input_rows(record, run, part)
        seen = ~np.isnan(values).all(axis=1)
        require_rows(run.grid.index[seen], rows[seen], part.frame.index, "y")
        inputs = np.full((len(rows), record.n_inputs), np.nan)
        inputs[rows >= 0] = as_fitted(record, part.frame.iloc[rows[rows >= 0]])
        blocks.append(np.hstack([values, inputs]))
    return blocks


def _input_rows(record: TimeSeries, run: _Run, exog: Part) -> Array:
    """The row of ``exog`` for each step: as in `fit`, or else as for a forecast of those steps."""
    y, have, steps = run.part, exog.frame.index, len(run.grid.take)
    if not steps:
        return run.grid.take
    stamped = exog.timed and not is_positional(have)
    if stamped and y.timed and comparable(y.frame.index, have):
        return rows_for_record(y, *run.grid, exog)
    schema, clock = record.schema, row_labels(record, 0, record.length, have)
    on_clock = stamped and (schema.stamped or schema.numbered) and comparable(clock, have)
    whole = y.source is not None and exog.places is None and len(have) == len(y.source)
    if (len(have) == len(y.frame) or whole) and not on_clock:
        return rows_for_record(y._replace(timed=False), *run.grid, exog)
    return rows_after(record, run.start, steps, exog)
