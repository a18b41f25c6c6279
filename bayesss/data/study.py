"""Many series in one container, each with its regressors."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy

from bayesss.data.keys import TRIAL_NAME
from bayesss.data.matching import match_trials
from bayesss.data.tables import Tables, as_pandas, as_tables, labels
from bayesss.errors import DataError


def as_study(series: Any, exog: Any) -> tuple[list[Any], Callable[[Any], tuple[Any, Any]]]:
    """The keys, and a function that gives the ``y`` and ``exog`` of one key when it is needed."""
    series, whole = as_pandas(series), None
    if isinstance(series, DataFrameGroupBy | SeriesGroupBy):
        series = _groups(series)
    if isinstance(series, pd.DataFrame | pd.Series):
        whole = as_tables(series, "y")
        series = _split(whole)
    if not isinstance(series, Mapping):
        raise TypeError("series must map keys to data; for a list, pass dict(enumerate(series)).")
    keys = list(series)
    if isinstance(exog, Mapping) and any(key in exog for key in keys):
        return keys, lambda key: (series[key], exog[key])
    if exog is None or whole is None or not _is_long(whole):
        return keys, lambda key: (series[key], exog)
    given = as_tables(exog, "exog", whole.schema)

    def data_of(key: Any) -> tuple[Any, Any]:
        if given.trial_keys or len(given.parts) == 1:
            return series[key], Tables(match_trials(given, (key,), True, "y"))
        return series[key], Tables([match_trials(given, whole.trials, True, "y")[keys.index(key)]])

    return keys, data_of


def _groups(grouped: Any) -> dict[Any, Any]:
    """Each group, without the columns that it was grouped by."""
    by = grouped.keys if isinstance(grouped.keys, list) else [grouped.keys]
    names = [name for name in by if isinstance(name, str)]
    return {
        key: group.drop(columns=names, errors="ignore") if group.ndim > 1 else group
        for key, group in grouped
    }


def _is_long(table: Tables) -> bool:
    """Whether its groups are the series, rather than trials of each column."""
    if table.trials is None or any(map(TRIAL_NAME.fullmatch, table.trial_keys)):
        return False
    return table.inferred or table.frames[0].shape[1] == 1


def _split(table: Tables) -> dict[Any, Tables]:
    if _is_long(table):
        return {key: table.only(k) for k, key in enumerate(table.trials or ())}
    columns = table.frames[0].columns
    if not columns.is_unique:
        repeated = list(labels(columns[columns.duplicated()]))
        raise DataError(f"The table has repeated column names {repeated}; rename them.")
    return {
        key: table._replace(parts=[p._replace(frame=p.frame.iloc[:, [k]]) for p in table.parts])
        for k, key in enumerate(columns)
    }
