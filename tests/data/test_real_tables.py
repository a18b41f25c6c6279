"""Public tables as pandas' own operations leave them, passed in as they are."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from statsmodels import datasets

import bayesss as bs
from bayesss.data.clock import continue_index
from bayesss.data.intake import as_series

pytestmark = pytest.mark.filterwarnings("ignore::bayesss.DataWarning")


def table(name):
    return getattr(datasets, name).load_pandas().data


def through_csv(frame):
    return pd.read_csv(io.StringIO(frame.to_csv()))


def by_month(frame):
    return frame.groupby([frame.index.year, frame.index.month]).mean()


@pytest.mark.parametrize(
    ("name", "operation", "shape", "following"),
    [
        ("co2", lambda t: t.dropna(), (1, 2284, 1), "2002-01-05"),
        ("co2", lambda t: t.resample("ME").mean(), (1, 526, 1), "2002-01-31"),
        ("co2", by_month, (1, 526, 1), "2002-01-01"),
        ("co2", lambda t: through_csv(t.reset_index()), (1, 2284, 1), "2002-01-05"),
        ("elnino", lambda t: t.melt("YEAR"), (1, 732, 1), "2011-01-01"),
        ("elnino", lambda t: t.set_index("YEAR").stack(), (1, 732, 1), "2011-01-01"),
        ("macrodata", lambda t: t[["year", "quarter", "infl"]], (1, 203, 1), "2009-10-01"),
        ("grunfeld", lambda t: t, (11, 20, 3), "1955"),
        ("grunfeld", lambda t: t.groupby(["year", "firm"])["invest"].sum(), (11, 20, 1), "1955"),
        ("grunfeld", lambda t: t.pivot(index="year", columns="firm")["value"], (1, 20, 11), "1955"),
        ("grunfeld", lambda t: t[t["firm"] == "IBM"], (1, 20, 3), "1955"),
        ("grunfeld", lambda t: t.drop(columns="year"), (11, 20, 3), "20"),
        ("grunfeld", lambda t: t.melt(["firm", "year"], value_name="x"), (11, 20, 3), "1955"),
        (
            "nile",
            lambda t: t.merge(table("sunspots"), left_on="year", right_on="YEAR").iloc[
                :, [0, 1, 3]
            ],
            (1, 100, 2),
            "1971",
        ),
    ],
)
def test_a_table_is_read_as_it_was_meant(name, operation, shape, following):
    series = as_series(operation(table(name)))
    assert (len(series.bounds) - 1, series.length, series.n_channels) == shape
    assert str(continue_index(series.index, 1)[0]).startswith(following)


def test_melted_months_are_put_in_order():
    wide = table("elnino")
    assert_array_equal(as_series(wide.melt("YEAR")).values.ravel(), wide.values[:, 1:].ravel())


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (table("elnino"), "Each month is taken as a channel"),
        (
            table("grunfeld").sort_values(["year", "firm"], ignore_index=True)["value"][::11],
            "of 11",
        ),
        (
            pd.DataFrame({"month": np.resize([5, 6, 7], 30), "y": np.arange(30.0)}),
            "look like times",
        ),
    ],
)
def test_a_doubtful_reading_gets_a_notice(y, message):
    with pytest.warns(bs.DataWarning, match=message):
        as_series(y)


def test_a_repeated_date_is_not_explained_by_a_column_of_counts():
    dates = pd.date_range("2020", periods=30)
    y = pd.DataFrame({"date": dates.insert(1, dates[0]), "open": np.arange(31) % 2})
    with pytest.raises(bs.DataError, match="2020-01-01 00:00:00 is repeated"):
        as_series(y)
