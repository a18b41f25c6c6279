"""Many series in one container, each with its regressors."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy

from bayesss.data.keys import TRIAL_NAME
from bayesss.data.matching import match_trials
from bayesss.data.schema import Schema
from bayesss.data.tables import Tables, as_pandas, as_tables, labels
from bayesss.errors import DataError, collecting, notify


def is_study(data: Any) -> bool:
    """Whether these are series by key, rather than one record."""
    data = as_pandas(data)
    if isinstance(data, pd.DataFrame | pd.Series):
        with collecting():
            return _is_long(as_tables(data, "y"))
    return isinstance(data, Mapping | DataFrameGroupBy | SeriesGroupBy)


def as_study(series: Any, exog: Any) -> tuple[list[Any], Callable[[Any], tuple[Any, Any]]]:
    """The keys, and a function that gives the ``y`` and ``exog`` of one key when it is needed."""
    series, long = as_pandas(series), None
    if isinstance(series, DataFrameGroupBy | SeriesGroupBy):
        by = series.keys if isinstance(series.keys, list) else [series.keys]
        long = Schema(trial_keys=tuple(name for name in by if isinstance(name, str)))
        series = {
            key: rows.drop(columns=list(long.trial_keys), errors="ignore") for key, rows in series
        }
    elif isinstance(series, pd.DataFrame | pd.Series):
        whole = as_tables(series, "y")
        series, long = _split(whole), whole.schema if _is_long(whole) else None
    if not isinstance(series, Mapping):
        raise TypeError("series must map keys to data; for a list, pass dict(enumerate(series)).")
    keys = list(series)
    if isinstance(exog, Mapping) and any(key in exog for key in keys):
        return keys, lambda key: (series[key], exog[key])
    if exog is None or long is None:
        return keys, lambda key: (series[key], exog)
    given = as_tables(exog, "exog", long)

    def data_of(key: Any) -> tuple[Any, Any]:
        if given.trial_keys:
            label = ", ".join(map(str, key)) if isinstance(key, tuple) else key
            return series[key], Tables(match_trials(given, (label,), True, "y"))
        return series[key], Tables([match_trials(given, tuple(keys), True, "y")[keys.index(key)]])

    return keys, data_of


def _is_long(table: Tables) -> bool:
    """Whether its groups are the series, rather than trials of each column."""
    if table.trials is None or any(map(TRIAL_NAME.fullmatch, table.trial_keys)):
        return False
    return table.inferred or table.frames[0].shape[1] == 1


def _split(table: Tables) -> dict[Any, Tables]:
    if _is_long(table):
        return {key: table.only(k) for k, key in enumerate(table.trials or ())}
    if table.trials and not any(map(TRIAL_NAME.fullmatch, table.trial_keys)):
        notify(
            "Each column is fitted, with the groups of its rows as trials. For a fit to each "
            "group, pass one column, or table.groupby(level=...)."
        )
    columns = table.frames[0].columns
    if not columns.is_unique:
        repeated = list(labels(columns[columns.duplicated()]))
        raise DataError(f"The table has repeated column names {repeated}; rename them.")
    return {
        key: table._replace(parts=[p._replace(frame=p.frame.iloc[:, [k]]) for p in table.parts])
        for k, key in enumerate(columns)
    }
