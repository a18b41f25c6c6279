"""Columns as numbers: channels, and regressors with their levels."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesss.arrays import Array, dense
from bayesss.data.matching import match_columns
from bayesss.data.schema import Implied, Schema
from bayesss.data.series import TimeSeries
from bayesss.data.stamps import plain
from bayesss.data.tables import labels
from bayesss.errors import DataError, notify
from bayesss.limits import MAX_CHANNELS, require_at_most

Columns = dict[Any, Array]


def column_names(frame: pd.DataFrame, name: str) -> tuple[Any, ...]:
    names = labels(frame.columns)
    if len(set(names)) < len(names):
        repeated = sorted({label for label in names if names.count(label) > 1})
        raise DataError(f"{name} has repeated column names {repeated}; rename them.")
    return names


def as_channels(frame: pd.DataFrame) -> pd.DataFrame:
    """One trial of ``y``, as floats."""
    rows, width = frame.shape
    if width > max(rows, 1) and (rows > 1 or width > 3):
        raise DataError(
            f"y has shape (time={rows}, channel={width}): more channels than times. "
            "Time comes before channel; transpose if the axes are swapped."
        )
    require_at_most(width, MAX_CHANNELS, "channels in y", "Select or combine channels.")
    return as_numbers(frame, "y")


def as_numbers(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    columns: Columns = {}
    for label, (_, column) in zip(column_names(frame, name), frame.items(), strict=True):
        columns |= _numbers(label, column, name)
    return pd.DataFrame(columns, index=frame.index)


def _numbers(label: Any, column: pd.Series, name: str) -> Columns:
    """One column of floats, or two for a complex one."""
    values = column.to_numpy()
    if column.dtype.kind == "c":
        blank = np.where(np.isnan(values), np.nan, 0)
        found = {f"{label}.real": values.real + blank, f"{label}.imag": values.imag + blank}
    elif isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
        found = {label: values.astype(float)}
    else:
        given = pd.Series(plain(column))
        numbers = pd.to_numeric(given.astype(object), errors="coerce")
        if (bad := (numbers.isna() & given.notna()).to_numpy()).any():
            at = int(bad.argmax())
            raise DataError(
                f"Column {label!r} of {name} is not numeric: row {at} holds {column.iloc[at]!r}. "
                "Correct the value, or drop the column."
            )
        found = {label: numbers.to_numpy(float, na_value=np.nan)}
    for part, values in found.items():
        if np.isinf(values).any():
            raise DataError(
                f"Column {part!r} of {name} is infinite at row {np.isinf(values).argmax()}. "
                "Correct the value, or set it to NaN to mark a gap."
            )
    return found


def with_levels(schema: Schema, frame: pd.DataFrame) -> Schema:
    """The schema of these regressors."""
    columns = column_names(frame, "exog")
    levels = [_levels(name, c) for name, (_, c) in zip(columns, frame.items(), strict=True)]
    for name, own in zip(columns, levels, strict=True):
        what = f"levels in column {name!r} of exog"
        require_at_most(len(own), MAX_CHANNELS + 1, what, "Combine them, or drop the column.")
    return schema._replace(columns=columns, levels=tuple(levels))


def _levels(name: Any, column: pd.Series) -> tuple[str, ...]:
    """Those that occur, in the order of the categories or else sorted; none for numbers."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return tuple(map(_level, column.cat.remove_unused_categories().cat.categories))
    values = plain(column).dropna().unique()
    coded = str(column.dtype).startswith("dictionary")
    if not coded:
        if values.dtype.kind not in "OU" or isinstance(values, pd.PeriodIndex):
            return ()
        numeric = pd.to_numeric(values.astype(object), errors="coerce").notna()
        # Text among many different numbers is a slip, which is named when they are read.
        if numeric.all() or numeric.sum() > min(12, len(column) / 2):
            return ()
    if len(values) > max(len(column) / 2, 2):
        raise DataError(
            f"Column {name!r} of exog holds {len(values)} different texts in {len(column)} rows, "
            f"such as {values[0]!r}: too many to give each an effect. Drop the column."
        )
    return tuple(sorted({_level(value) for value in values}))


def _level(value: Any) -> str:
    """One spelling for 2, 2.0 and "2"."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def encode(schema: Schema, frame: pd.DataFrame) -> Columns:
    """The numeric inputs that these of the schema's columns give."""
    known = dict(zip(schema.columns, schema.levels, strict=True))
    found: Columns = {}
    for name, column in frame.items():
        levels = known.get(name)
        made = _indicators(name, column, levels) if levels else _numbers(name, column, "exog")
        if repeated := [label for label in made if label in found]:
            raise DataError(f"exog has repeated column names {repeated}; rename them.")
        found |= made
    require_at_most(len(found), MAX_CHANNELS, "regressors in exog", "Select or combine them.")
    return found


def _indicators(name: Any, column: pd.Series, levels: tuple[str, ...]) -> Columns:
    """One for each level but the first, named as ``pd.get_dummies`` names them."""
    codes, values = pd.factorize(column)
    seen = [_level(value) for value in values]
    if unknown := [level for level in seen if level not in levels]:
        raise DataError(
            f"Column {name!r} of exog holds {unknown}, whose effect is unknown: the fitted data "
            f"had only {list(levels)}."
        )
    at = np.array([*map(levels.index, seen), np.nan])[codes]
    return {
        f"{name}_{level}": np.where(np.isnan(at), np.nan, at == k)
        for k, level in enumerate(levels)
        if k or len(levels) == 1
    }


def as_fitted(training: TimeSeries, frame: pd.DataFrame) -> Array:
    """Later regressors as the inputs of ``training``, (row, input)."""
    schema, inputs = training.schema, training.inputs
    have, given = column_names(frame, "exog"), schema.columns or inputs
    implied = {one.name for one in schema.implied}
    needed = tuple(name for name in given if name not in implied)
    bare = have == tuple(range(len(have)))
    if set(needed) <= set(have) and not (bare and len(have) != len(given)):
        names = tuple(name for name in given if name in have)
    elif len(have) == len(inputs) != len(given) and bare or (not bare and {*inputs} <= {*have}):
        names, schema = inputs, Schema()
    else:
        names = given if len(have) == len(given) else needed
    order = list(range(len(have))) if bare and len(have) == len(names) else None
    order = order or match_columns(have, names, "exog")
    found = encode(schema, frame.iloc[:, order].set_axis(pd.Index(names, dtype=object), axis=1))
    for name, total, others in schema.implied:
        if name in found:
            miss = np.abs(found[name] + sum(found[other] for other in others) - total)
            if (miss > 1e-9 * abs(total)).any():
                notify(
                    f"Column {name!r} of exog takes a value here that the fitted data never had. "
                    "Its effect is unknown, and is taken as none."
                )
    return np.reshape([found[name] for name in inputs], (len(inputs), len(frame))).T


def without_implied(series: TimeSeries) -> TimeSeries:
    """Without the regressors that a mean implies: constants, and one of a full set of dummies."""
    exog = series.exog[~np.isnan(series.values).all(axis=1)]
    if not exog.size:
        return series
    names, constant = series.inputs, np.ptp(exog, axis=0) <= 1e-14 * np.abs(exog[0])
    implied = [Implied(names[k], float(exog[0, k]), ()) for k in np.flatnonzero(constant)]
    if implied:
        notify(
            f"Columns {[one.name for one in implied]} of exog are constant where y is fitted, and "
            "are left out: a constant's effect cannot be told from the level of y."
        )
    dummies = np.flatnonzero(np.isin(exog, (0, 1)).all(axis=0) & ~constant)[::-1]
    table = np.column_stack([np.ones(len(exog)), exog[:, dummies]])
    gram, free = table.T @ table, [0]
    for k, column in enumerate(dummies, 1):
        weights = np.linalg.lstsq(gram[np.ix_(free, free)], gram[free, k])[0]
        others = dummies[np.array(free[1:], int)[weights[1:] < -0.5] - 1]
        if (exog[:, column] + exog[:, others].sum(axis=1) == 1).all():
            implied.append(Implied(names[column], 1.0, tuple(names[j] for j in others)))
            notify(
                f"Column {names[column]!r} of exog completes a set of dummies, and is left out: "
                "the effects of the others are measured from it."
            )
        else:
            free.append(k)
    if not implied:
        return series
    gone = {one.name for one in implied}
    schema = series.schema._replace(implied=(*series.schema.implied, *implied))
    return replace(with_inputs(series, tuple(n for n in names if n not in gone)), schema=schema)


def with_inputs(series: TimeSeries, inputs: tuple[Any, ...]) -> TimeSeries:
    """With these of its inputs only."""
    kept = [series.inputs.index(name) for name in inputs]
    return replace(series, exog=dense(series.exog[:, kept]), inputs=inputs)
