import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import bayesss as bs
from bayesss.data.clock import continue_index
from bayesss.data.intake import as_series, like

Y = np.random.default_rng(0).standard_normal((3, 20, 2))
NAMES = ["a", "b"]


class Recording:
    """What MNE's Raw and Epochs offer: channels come before time."""

    ch_names, info, times = NAMES, {"sfreq": 250.0}, np.arange(20) / 250 - 0.02

    def __init__(self, values):
        self.get_data = lambda: values.swapaxes(-1, -2)


@pytest.mark.parametrize(
    "y",
    [
        Y[0].tolist(),
        pd.DataFrame(Y[0], columns=NAMES),
        pl.DataFrame(Y[0], NAMES),
        xr.DataArray(Y[0].T, dims=("channel", "time")),
        Y[0, :, 0] + 1j * Y[0, :, 1],
        np.ma.masked_array(Y[0]),
        Recording(Y[0]),
    ],
    ids=lambda y: type(y).__name__,
)
def test_every_form_of_one_record(y):
    series = as_series(y)
    assert_array_equal(series.values, Y[0])
    assert series.trials is None


@pytest.mark.parametrize(
    "y",
    [
        Y,
        list(Y),
        xr.DataArray(Y.transpose(2, 0, 1), dims=("channel", "trial", "time")),
        pd.DataFrame(Y.reshape(60, 2), columns=NAMES).assign(trial=np.repeat([4, 5, 6], 20)),
        pd.DataFrame(Y.reshape(60, 2), pd.MultiIndex.from_product([range(3), range(20)])),
        Recording(Y),
    ],
    ids=lambda y: type(y).__name__,
)
def test_every_form_of_trials(y):
    series = as_series(y)
    assert_array_equal(series.unstack(series.values[None])[0], Y)


def test_mne_objects_bring_their_names_and_rate():
    series = as_series(Recording(Y))
    assert (series.channels, series.fs, series.index[0]) == (("a", "b"), 250, -0.02)


def test_time_and_rate():
    assert as_series(Y[0], fs=4).index[3] == 0.75
    stamped = as_series(pd.DataFrame(Y[0], pd.date_range("2020", periods=20, freq="10ms")))
    assert (stamped.fs, stamped.frequency_unit) == (pytest.approx(100), "Hz")
    with pytest.warns(bs.DataWarning, match="'year' is taken as the time index"):
        assert as_series(pd.DataFrame({"y": Y[0, :, 0], "year": range(1990, 2010)})).channels == (
            "y",
        )


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.sampled_from(["D", "B", "W", "MS", "ME", "QS", "QE", "YS", "h", "15min", "BME"]),
    st.integers(0, 4000),
    st.sampled_from([None, "America/New_York"]),
)
def test_undeclared_calendars_are_continued(freq, days, zone):
    whole = pd.date_range(
        pd.Timestamp("2001-01-01") + pd.Timedelta(days=days), periods=33, freq=freq, tz=zone
    )
    assert list(continue_index(pd.DatetimeIndex(list(whole[:30])), 3)) == list(whole[30:])


def test_absent_rows_become_gaps():
    frame = pd.DataFrame(Y[0], pd.date_range("2020-01-01", periods=20, freq="MS"))
    with pytest.warns(bs.DataWarning, match="2 rows are absent, the first at 2020-06-01"):
        series = as_series(frame.drop(frame.index[[5, 6]]))
    assert series.length == 20 and list(np.flatnonzero(~series.complete)) == [5, 6]


@pytest.mark.parametrize(
    ("y", "exog", "message"),
    [
        (pd.Series(Y[0, :5, 0], [0, 1, 1, 2, 3]), None, "stamp 1 is repeated"),
        (pd.Series(Y[0, :5, 0], [0, 1, 2.5, 3.1, 9.4]), None, "irregularly spaced"),
        (pd.DataFrame({"a": [1, 2, "3x", 4]}), None, "row 2 holds '3x'"),
        (Y[0].T, None, "transpose"),
        ([], None, "empty"),
        ("data.csv", None, "bayesss.read"),
        (xr.DataArray(Y[0]), None, "rename them"),
        (Y[0], np.ones(19), "19 rows, but y has 20"),
        (Y[0], np.r_[np.nan, np.ones(19)], "gap at row 0"),
        (np.ones((400, 200)), None, "limit of 128"),
    ],
)
def test_bad_input_is_named(y, exog, message):
    with pytest.raises(bs.DataError, match=message):
        as_series(y, exog)


def test_new_data_are_matched_by_name():
    frame = pd.DataFrame(Y[0], columns=NAMES)
    assert_array_equal(like(as_series(frame), frame[["b", "a"]], None).values, Y[0])
    with pytest.raises(bs.DataError, match="expected"):
        like(as_series(frame), frame.rename(columns={"b": "c"}), None)
