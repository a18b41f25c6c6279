import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from pandas.tseries.holiday import USFederalHolidayCalendar

import bayesss as bs
from bayesss.data.clock import continue_index
from bayesss.data.intake import as_series
from bayesss.results.storage import _decode_index, _encode_index

pytestmark = pytest.mark.filterwarnings("error::bayesss.DataWarning")
Y = np.random.default_rng(0).standard_normal(200)
OPEN = pd.offsets.CustomBusinessDay


def dates(freq, start="2019-01-01", periods=80, **options):
    return pd.date_range(start, periods=periods, freq=freq, **options)


def on(index):
    return as_series(pd.Series(Y[: len(index)], index))


def undeclared(index):
    return pd.DatetimeIndex(list(index))


def wall(freq, start, zone="Europe/Berlin"):
    return dates(freq, start).tz_localize(zone, ambiguous=True, nonexistent="shift_forward")


STARTS = dates("MS")
INFERRED = {
    "Monday to Saturday": dates(OPEN(weekmask="1111110")),
    "Sunday to Thursday": dates(OPEN(weekmask="1111001")),
    "three days a week": dates(OPEN(weekmask="1010100")),
    "the 1st and the 15th": dates("SMS"),
    "the 15th and the last": dates("SME"),
    "ten-day periods": STARTS.append(
        [STARTS + pd.Timedelta(days=k) for k in (10, 20)]
    ).sort_values()[:80],
    "third Fridays": dates("WOM-3FRI"),
    "third Fridays of quarters": dates("WOM-3FRI", periods=120)[2::3],
    "last Thursdays": dates(pd.offsets.LastWeekOfMonth(weekday=3)),
    "the 15th": STARTS + pd.Timedelta(days=14),
    "the 30th": pd.DatetimeIndex(
        [STARTS[0].replace(day=30) + pd.DateOffset(months=k) for k in range(80)]
    ),
    "mid-month": STARTS + (dates("MS", "2019-02-01") - STARTS) / 2,
    "mid-month days": (STARTS + (dates("MS", "2019-02-01") - STARTS) / 2).normalize(),
    "every four weeks": dates("4W"),
    "six-hourly in spring": wall("6h", "2021-03-20"),
    "six-hourly in autumn": wall("6h", "2021-10-20"),
    "hourly in autumn": dates("h", "2021-10-30", tz="Europe/Berlin"),
    "local midnights": wall("D", "2021-03-01"),
    "local midnights in UTC": wall("D", "2021-03-01").tz_convert("UTC"),
    "six-hourly in UTC": wall("6h", "2021-03-20").tz_convert("UTC"),
    "a midnight that was skipped": wall("D", "2017-09-20", "America/Sao_Paulo"),
    "midnights of UTC in a zone": dates("D", "2021-03-01", tz="UTC").tz_convert("Europe/Berlin"),
}
DECLARED = {
    "holidays": dates(OPEN(calendar=USFederalHolidayCalendar()), periods=131),
    "own holidays": dates(OPEN(weekmask="1111110", holidays=["2019-01-09", "2019-04-03"])),
    "business hours": dates("bh"),
    "two shifts": dates(
        pd.offsets.CustomBusinessHour(start=["8:00", "14:00"], end=["12:00", "17:00"])
    ),
    "last trading days": dates(pd.offsets.CustomBusinessMonthEnd(holidays=["2021-05-31"])),
    "retail quarters": dates(pd.offsets.FY5253Quarter(weekday=5)),
    "weeks": dates("W-WED", tz="Asia/Tokyo"),
    "days": dates("D"),
    "quarters": dates("QS-FEB"),
    "milliseconds": dates("4ms"),
}


@pytest.mark.parametrize("whole", INFERRED.values(), ids=INFERRED)
def test_calendars_are_inferred_and_continued(whole):
    series = on(undeclared(whole[:-6]))
    assert series.complete.all()
    assert list(continue_index(series.index, 6)) == list(whole[-6:])
    with pytest.warns(bs.DataWarning, match="1 rows are absent"):
        series = on(undeclared(whole[:-6].delete(4)))
    assert list(series.index.delete(4)) == list(whole[:-6].delete(4))
    # Where the zone is not known, neither is the side of a change that an absent row was on.
    assert abs(series.index[4] - whole[4]) <= pd.Timedelta(hours=int(str(whole.tz) == "UTC"))


@pytest.mark.parametrize("whole", DECLARED.values(), ids=DECLARED)
def test_a_declared_calendar_is_believed_and_saved(whole):
    series = on(whole[:-6])
    assert series.complete.all()
    for index in (series.index, _decode_index(*_encode_index(series.index))):
        assert list(continue_index(index, 6)) == list(whole[-6:])
    with pytest.warns(bs.DataWarning, match="sorted"):
        assert on(whole[::-1]).complete.all()


def test_last_trading_days_are_months():
    whole = dates(pd.offsets.CustomBusinessMonthEnd(holidays=["2021-05-31", "2024-03-29"]))
    series = on(undeclared(whole[:-3]))
    assert list(series.index) == list(whole[:-3])
    assert list(continue_index(series.index, 3)) == list(whole[-3:])


def test_opening_hours_that_are_not_declared_get_a_notice():
    whole = dates("bh")
    with pytest.warns(bs.DataWarning, match="a day is 8 samples"):
        series = on(undeclared(whole[:-12]))
    assert list(continue_index(series.index, 12)) == list(whole[-12:])


def test_a_logger_that_is_a_little_late_gets_a_notice():
    late = dates("10min") + pd.to_timedelta(np.abs(Y[:80] * 3).round(), "s")
    with pytest.warns(bs.DataWarning, match="equally spaced"):
        assert on(late).length == 80


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(["h", "D"]))
def test_dates_at_random_are_refused(seed, unit):
    gaps = np.random.default_rng(seed).integers(3, 60, 40)
    with pytest.raises(bs.DataError, match="irregularly"):
        on(pd.Timestamp("2020") + pd.to_timedelta(gaps.cumsum(), unit))


def test_mixed_offsets_are_one_clock():
    whole = wall("D", "2021-03-01")
    text = [stamp.isoformat() for stamp in whole[:-2]]
    for stamps in (text, [datetime.datetime.fromisoformat(t) for t in text]):
        series = as_series(pd.DataFrame({"when": stamps, "y": Y[:78]}))
        assert list(series.index.append(continue_index(series.index, 2))) == list(whole)


TYPES = {
    "date": lambda i: i.date,
    "ISO": lambda i: i.strftime("%Y-%m-%d"),
    "day first": lambda i: i.strftime("%d/%m/%Y"),
    "month first": lambda i: i.strftime("%m/%d/%Y"),
    "code": lambda i: i.strftime("%Y%m%d").astype(int),
    "seconds": lambda i: i.as_unit("s"),
    "Arrow stamps": lambda i: pd.array(i, "timestamp[us][pyarrow]"),
    "Arrow dates": lambda i: pd.array(i.date, "date32[pyarrow]"),
    "Arrow text": lambda i: pd.array(i.strftime("%Y-%m-%d"), "string[pyarrow]"),
    "categories": pd.Categorical,
}


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.sampled_from(sorted(TYPES)),
    st.sampled_from(["D", "B", "W", "MS", "ME", "QS", "SMS"]),
    st.integers(0, 4000),
    st.booleans(),
)
def test_the_type_of_the_dates_changes_nothing(kind, freq, days, as_index):
    whole = dates(freq, pd.Timestamp("2001") + pd.Timedelta(days=days), 43)
    table = pd.DataFrame({"date": TYPES[kind](whole[:40]), "y": Y[:40]})
    series = as_series(table.set_index("date") if as_index else table)
    assert_array_equal(series.values, Y[:40, None])
    assert list(series.index.append(continue_index(series.index, 3))) == list(whole)


@pytest.mark.parametrize(
    ("stamps", "following"),
    [
        (STARTS[:24].strftime("%Y%m").astype(int), "2021-01-01"),
        (STARTS[:24].strftime("%b %Y"), "2021-01-01"),
        (STARTS[:24].strftime("%YM%m"), "2021-01-01"),
        (pd.Index([10 * y + q for y in range(2001, 2007) for q in (1, 2, 3, 4)]), "2007-01-01"),
        (dates("W-MON", periods=80).strftime("%G%V").astype(int), "2020-07-20"),
        (pd.period_range("2001Q1", periods=24, freq="Q").astype(str), "2007Q1"),
        (dates("B", periods=24).to_period("D"), "2019-02-04"),
        (pd.RangeIndex(201901, 201925), "201925"),
    ],
)
def test_codes_are_dates(stamps, following):
    assert str(continue_index(on(stamps).index, 1)[0]).startswith(following)


def test_parquet_in_arrow_types_keeps_its_rate(tmp_path):
    pd.DataFrame({"when": dates("10ms"), "y": Y[:80]}).to_parquet(tmp_path / "y.parquet")
    for table in (
        pd.read_parquet(tmp_path / "y.parquet", dtype_backend="pyarrow"),
        pl.read_parquet(tmp_path / "y.parquet"),
    ):
        series = as_series(table)
        assert (series.fs, series.frequency_unit) == (pytest.approx(100), "Hz")
        assert list(series.index) == list(dates("10ms"))
