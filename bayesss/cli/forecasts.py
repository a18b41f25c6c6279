"""The table and the figure of ``bayesss forecast``."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesss.bands import band
from bayesss.data.intake import as_series
from bayesss.data.series import TimeSeries
from bayesss.errors import DataError
from bayesss.files import atomic
from bayesss.plots import records, style

_DRAWN = 6

Tasks = dict[Any, tuple[TimeSeries, np.ndarray]]


def as_tasks(frame: pd.DataFrame, exog: Any, fs: float | None, steps: int) -> Tasks:
    """Each column, in each group of a long table, with its regressors at the steps to come.

    Those are in the rows that end the file, where the series is blank.
    """
    groups: Any = frame.groupby(level=0, sort=False) if frame.index.nlevels > 1 else [(None, frame)]
    tasks: Tasks = {}
    for group, rows in groups:
        inputs = exog if exog is None or group is None else exog.xs(group)
        record = as_series(rows if group is None else rows.droplevel(0), inputs, fs)
        length = int(np.flatnonzero(~np.isnan(record.values).all(axis=1)).max(initial=0)) + 1
        if exog is not None and record.length - length < steps:
            raise DataError(
                f"With regressors the file must end in {steps} rows that hold them and leave the "
                f"series blank, but it has {record.length - length}."
            )
        future = np.zeros((steps, 0)) if exog is None else record.exog[length : length + steps]
        for i, channel in enumerate(record.channels):
            name = channel if group is None else f"{group}" + f": {channel}" * (rows.shape[1] > 1)
            one = replace(record.head(length).only(np.array([i])), channels=(name,))
            tasks[name] = one, future[None]
    return tasks


def as_table(found: dict[Any, xr.DataArray], prob: float) -> pd.DataFrame:
    """A row for each series and time."""
    bands = {key: band(paths.isel(channel=0), prob).to_dataframe() for key, paths in found.items()}
    return pd.concat(bands, names=["series"])[["median", "lower", "upper"]]


def write(table: pd.DataFrame, path: Path) -> None:
    """As CSV. A name that a spreadsheet would run as a formula gets an apostrophe before it."""
    safe = {n: f"'{n}" for n in table.index.unique("series") if str(n).lstrip()[:1] in set("=+-@")}
    with atomic(path) as scratch:
        table.rename(index=safe, level="series").to_csv(scratch)


def draw(found: dict[Any, xr.DataArray], tasks: Tasks, prob: float, path: Path) -> None:
    shown = list(found)[:_DRAWN]
    axes = style.panels(None, len(shown), size=(7, 3.2 if len(shown) == 1 else 2.3))
    for key, panel in zip(shown, axes.flat, strict=True):
        records.plot_forecast(found[key], tasks[key][0], prob, panel)
    for panel in axes.flat[1:]:
        panel.get_legend().remove()
    if len(shown) < len(found):
        style.headline(axes, f"The first {len(shown)} of {len(found)} series")
    with atomic(path) as scratch:
        np.ravel(axes)[0].figure.savefig(scratch, format="png", dpi=130)
