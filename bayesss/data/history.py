"""Another record for a fit to score, or to forecast from."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesss.data.beside import Beside, fitted_rows
from bayesss.data.intake import beside, interpolated
from bayesss.data.placing import repeats
from bayesss.data.series import TimeSeries
from bayesss.data.stamps import is_positional
from bayesss.data.tables import Part, as_tables
from bayesss.errors import DataError, collecting


def as_history(record: TimeSeries, history: Any, exog: Any, steps: int) -> tuple[Beside, Any]:
    """The record to go on from, and the part of ``exog`` that has the ``steps`` after it."""
    if exog is None:
        return beside(record, history, None, "history"), None
    with collecting():
        bare = replace(record, inputs=(), schema=record.schema._replace(columns=()))
        series = beside(bare, history, None, "history").series
    schema = series.schema._replace(columns=record.schema.columns)
    past = future = tables = as_tables(exog, "exog", schema)
    labelled = schema.stamped or schema.numbered
    if not (labelled and all(_has_labels(part, series, steps) for part in tables.parts)):
        if min(map(len, tables.frames)) <= steps:
            raise DataError(
                "With history=, exog needs a row for each of its times, and for each step."
            )
        frames = [part.frame.sort_index() if part.timed else part.frame for part in tables.parts]
        past, future = (
            tables._replace(parts=[Part(frame.iloc[at]) for frame in frames])
            for at in (slice(None, -steps), slice(-steps, None))
        )
    return beside(record, history, past, "history"), future


def _has_labels(exog: Part, series: TimeSeries, steps: int) -> bool:
    """Whether it has times, or numbered rows that are more than the history and the steps need."""
    if exog.timed and not is_positional(exog.frame.index):
        return True
    numbered = exog.rows is not None and exog.places is None and is_positional(exog.rows)
    counted = series.schema.numbered or series.index.dtype.kind in "iu"
    return numbered and counted and len(exog.frame) > series.length + steps


def from_fitted_start(record: TimeSeries, series: TimeSeries, start: int) -> TimeSeries:
    """A record that begins at position ``start`` of the fitted one, from position 0 instead.

    Earlier rows are cut off. The rows that it lacks are the fitted ones, for a fitted trial that
    it does not contradict, and else gaps.
    """
    d, fitted, blocks = record.n_channels, np.hstack([record.values, record.exog]), []
    for rows, block in zip(fitted_rows(record, series), series.blocks(), strict=True):
        own, lead = fitted[rows], np.full((max(start, 0), block.shape[1]), np.nan)
        at, part = start + np.arange(len(block)), Part(pd.DataFrame(block[:, :d]))
        shared = ~np.isnan(block[: max(len(own) - start, 0), :d])
        if not shared.any() or repeats(record, part, at, own[:, :d]):
            lead[: len(own)] = own[: len(lead)]
        blocks.append(np.vstack([lead, block[max(-start, 0) :]]))
    if not all(map(len, blocks)):
        raise DataError(
            f"This model changes with time, and knows nothing before {record.index[0]}."
        )
    whole = series.with_blocks(blocks, record.stamps(0, start + series.length))
    with collecting():
        return interpolated(replace(whole, origin=None))
