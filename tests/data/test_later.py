"""However later rows come, they give the record that the plain route gives."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import bayesss as bs
from bayesss.data.clock import continue_index
from bayesss.data.following import following, held, joined
from bayesss.data.intake import as_series, beside, forecast_inputs

pytestmark = pytest.mark.filterwarnings("ignore::bayesss.DataWarning")
quick = settings(max_examples=40, deadline=None, derandomize=True)

N = 60
OPEN = pd.offsets.CustomBusinessDay(holidays=["2021-01-18", "2021-02-15", "2021-03-31"])
DAYS = pd.date_range("2021-01-04", periods=N + 5, freq=OPEN)
#: Stamps for the record and five steps after it, and any rate.
CLOCKS = {
    "rows": (pd.RangeIndex(N + 5), None),
    "rows at a rate": (pd.RangeIndex(N + 5), 10),
    "rows from 7": (pd.RangeIndex(7, N + 12), 10),
    "years": (pd.RangeIndex(1900, 1905 + N, name="year"), None),
    "seconds": (pd.Index(np.arange(N + 5) / 4 - 2, name="time"), 4),
    "holidays": (DAYS, None),
    "weekdays": (pd.DatetimeIndex(list(pd.bdate_range("2021-01-04", periods=N + 5))), None),
    "months": (pd.DatetimeIndex(list(pd.date_range("2000", periods=N + 5, freq="ME"))), 12),
    "quarters": (pd.period_range("1990Q1", periods=N + 5, freq="Q"), None),
    "summer time": (pd.date_range("2021-03-26", periods=N + 5, freq="h", tz="Europe/Oslo"), None),
    "nanoseconds": (pd.date_range("2021", periods=N + 5, freq="100ns"), None),
}


def table(index, seed=0):
    """Two channels far from zero, and a regressor."""
    values = np.random.default_rng(seed).standard_normal((len(index), 3))
    return pd.DataFrame(values * [10, 1e-6, 1] + [101325, 0, 0], index, ["a", "b", "u"])


def assert_same(found, plain):
    """The same data under the same labels, with the trials in any order."""
    assert found.index.equals(plain.index) and found.fs == pytest.approx(plain.fs)
    assert (found.channels, found.inputs) == (plain.channels, plain.inputs)
    assert set(found.trials or ()) == set(plain.trials or ())
    ours, theirs = (
        dict(zip(s.trials or [0], s.by_trial(np.hstack([s.values, s.exog])), strict=True))
        for s in (found, plain)
    )
    for trial, rows in theirs.items():
        seen = ~np.isnan(rows).any(axis=1)
        assert_array_equal(ours[trial][:, :2], rows[:, :2])
        assert_array_equal(ours[trial][seen], rows[seen])


@quick
@given(
    st.sampled_from(list(CLOCKS)),
    st.lists(st.integers(25, N - 1), min_size=1, max_size=4, unique=True),
    st.sets(st.integers(25, N - 2), max_size=3),
    st.integers(0, 999),
)
def test_any_split_into_a_fit_and_updates_gives_the_whole_record(clock, cuts, absent, seed):
    (index, fs), rng, cuts = CLOCKS[clock], np.random.default_rng(seed), sorted(cuts)
    rows = table(index)
    y, u = rows.iloc[:N][["a", "b"]].copy(), rows[["u"]]
    y.iloc[[k for k in absent if k >= cuts[0] and k + 1 not in cuts]] = np.nan
    found = as_series(y.iloc[: cuts[0]], u.iloc[: cuts[0]], fs)
    for start, stop in zip(cuts, [*cuts[1:], N], strict=True):
        new = y.iloc[start - rng.choice([0, 1, 9, start]) : stop].dropna()
        new = new.sample(frac=1, random_state=rng)[rng.permutation(["a", "b"])]
        exog = [u, u.loc[new.index], u.loc[new.index].to_numpy()][rng.integers(3)]
        found, added = joined(found, new, exog)
        assert_array_equal(added, np.arange(start, stop))
    plain = as_series(y, u.iloc[:N], fs)
    assert_same(found, plain)
    assert found.stamps(N, N + 5).equals(as_series(rows, fs=fs).index[N:])
    assert_array_equal(forecast_inputs(found, u, 5)[0], u.iloc[N:])


@quick
@given(st.sampled_from(list(CLOCKS)), st.integers(1, N - 1), st.integers(1, 30), st.integers(0, 99))
def test_any_stretch_in_any_order_lies_on_the_fitted_clock(clock, start, length, seed):
    (index, fs), stop = CLOCKS[clock], min(start + length, N)
    rows, whole = table(index), as_series(table(index), fs=fs).index
    record = as_series(rows.iloc[:30][["a", "b"]], rows.iloc[:30][["u"]], fs)
    part = rows.iloc[start:stop].sample(frac=1, random_state=seed)
    if part.index.is_monotonic_decreasing and part.index.dtype.kind == "i":
        part = part[::-1]  # a short count down is taken for row numbers, as by `fit`
    found, position = beside(record, part[["u", "b", "a"]], part[["u"]])
    assert position == start and found.stamps(0, stop - start + 5).equals(whole[start : stop + 5])
    assert_array_equal(np.hstack([found.values, found.exog]), rows.iloc[start:stop])
    if stop > 30:
        values, inputs = following(record, part, rows[["u"]])
        later = np.dstack([values, inputs])[0, max(start - 30, 0) :]
        assert_array_equal(later, rows.iloc[max(start, 30) : stop])
        assert_array_equal(held(record, part[["b"]], 35)[0, : stop - 30, 1], values[0, :, 1])


def long_table(frame):
    return frame.reset_index()


def by_key(frame):
    return {store: rows.droplevel(0) for store, rows in frame.groupby(level=0, sort=False)}


@settings(quick, max_examples=15)
@given(
    st.sampled_from([lambda frame: frame, long_table, by_key]),
    st.lists(st.tuples(st.integers(0, 3), st.integers(12, 20)), min_size=4, max_size=4),
    st.lists(st.integers(0, 24), min_size=4, max_size=4),
    st.integers(0, 999),
)
def test_any_split_and_order_of_a_panel_gives_the_whole_panel(form, spans, cuts, seed):
    months, rng = pd.date_range("2000", periods=20, freq="MS"), np.random.default_rng(seed)
    parts = {
        s: table(months[slice(*at)], k) for k, (s, at) in enumerate(zip("wxyz", spans, strict=True))
    }
    rows = pd.concat(parts, names=["store", "date"])
    place = rows.groupby(level=0).cumcount().to_numpy()
    # The first two stores are in the fit for sure, and the last is in the second update.
    stops = np.repeat(
        np.maximum(cuts, [8, 8, 0, 0]) * [1, 1, cuts[2] > 7, 0], list(map(len, parts.values()))
    )
    stage = np.where(place < stops, 0, np.where((place < 10) & (stops > 0), 1, 2))
    found = as_series(form(rows[stage == 0][["a", "b"]]), form(rows[["u"]]))
    for new in (rows[stage == k].sample(frac=1, random_state=rng) for k in (1, 2)):
        if len(new):
            exog = rows[["u"]].sample(frac=1, random_state=rng)
            found = joined(found, form(new[["b", "a"]]), form(exog))[0]
    assert_same(found, as_series(form(rows[["a", "b"]]), form(rows[["u"]])))


@settings(quick, max_examples=8)
@given(st.permutations(range(4)), st.permutations(range(4)), st.booleans())
def test_labelled_trials_go_on_in_any_order(order, other, counted):
    values = np.random.default_rng(0).standard_normal((4, 20, 3))
    coords = {"trial": [0, 1, 2, 3] if counted else list("wxyz"), "time": np.arange(20)}
    rows = xr.DataArray(values, coords, ("trial", "time", "channel"))
    y, u = rows[..., :2], rows[..., 2:]
    record = as_series(*(a[:, :12].values if counted else a[:, :12] for a in (y, u)))
    new, exog = y[list(order), 12:], u[list(other), 12:]
    assert_same(joined(record, new, exog)[0], as_series(y, u))
    assert_array_equal(np.dstack(following(record, new, exog)), values[:, 12:])
    assert_array_equal(held(record, new, 8), values[:, 12:, :2])


def test_epochs_with_the_fitted_times_and_other_values_are_further_trials():
    values = np.random.default_rng(0).standard_normal((6, 20, 2))
    epochs = xr.DataArray(values, {"time": np.arange(-5, 15) / 10}, ("trial", "time", "channel"))
    record = as_series(epochs[:3])
    assert_same(joined(record, epochs[3:], None)[0], as_series(epochs))
    with pytest.raises(bs.DataError, match="no time after"):
        joined(record, epochs[:3], None)


@pytest.mark.parametrize("level", [0, 101325, 1e9])
@pytest.mark.parametrize("unit", [1, 1e-13])
def test_what_repeats_the_record_does_not_depend_on_its_level_or_units(level, unit):
    y = unit * (level + 10 * np.random.default_rng(0).standard_normal(130))
    record = as_series(y[:60])
    for new in (y[60:], y):
        assert_array_equal(following(record, new, None)[0].ravel(), y[60:])
    y[7] += unit / 2
    with pytest.raises(bs.DataError, match="differs from the fitted record at 7"):
        following(record, y, None)


def test_counts_that_are_mostly_zero_are_not_taken_for_the_record_again():
    y = np.random.default_rng(0).poisson(0.05, 400).astype(float)
    assert_array_equal(joined(as_series(y[:200]), y[200:], None)[0].values.ravel(), y)


def test_row_numbers_count_where_the_values_bear_them_out():
    y = table(pd.RangeIndex(N))["a"]
    for record, new in ((y[:40].to_numpy(), y[35:]), (y[:40], y[40:].reset_index(drop=True))):
        assert_array_equal(joined(as_series(record, fs=10), new, None)[0].values.ravel(), y)
    record = as_series(y[10:40])
    with pytest.warns(bs.DataWarning, match="before 10, where the fit starts"):
        assert_array_equal(joined(record, y, None)[0].values.ravel(), y[10:])
    assert beside(record, y, None).start == -10


def test_dated_rows_after_a_bare_record_are_put_in_their_own_order():
    y = table(pd.date_range("2000", periods=N))["a"]
    found = joined(as_series(y[:40].to_numpy()), y[40:][::-1], None)[0]
    assert_array_equal(found.values.ravel(), y)


def test_times_that_count_from_their_own_start_can_be_passed_bare():
    first, second = (table(pd.Index(np.arange(30) / 4, name="time"), k)["a"] for k in (0, 1))
    with pytest.raises(bs.DataError, match="pass its bare values"):
        joined(as_series(first), second, None)
    assert joined(as_series(first), second.to_numpy(), None)[0].index[-1] == 59 / 4


def test_stamps_that_were_rounded_stay_as_they_were_given():
    y = table(pd.Index((np.arange(N) / 3).round(2), name="time"))["a"]
    assert joined(as_series(y.iloc[:40]), y.iloc[40:], None)[0].index.equals(y.index)


def test_a_record_that_reaches_the_earliest_dates_of_pandas_can_be_set_beside_a_fit():
    y = table(pd.date_range("1678", periods=330, freq="YS", unit="ns"))["a"]
    for later in (y, y.set_axis(pd.DatetimeIndex(list(y.index)))):
        assert beside(as_series(y["1950":]), later, None).series.index.equals(y.index)
        assert as_series(later).stamps(330, 331)[0] == pd.Timestamp("2008")


def test_a_melted_table_goes_on_as_it_was_fitted():
    y = table(pd.date_range("2000", periods=N, name="date"))[["a", "b"]]
    first, later = (part.reset_index().melt("date") for part in (y[:59], y[59:]))
    assert_same(joined(as_series(first), later, None)[0], as_series(y))


@pytest.mark.parametrize("make", [pd.date_range, pd.timedelta_range])
def test_stamps_less_than_a_microsecond_apart_give_their_rate(make):
    series = as_series(table(make(0, periods=1000, freq="100ns")))
    assert (series.fs, series.frequency_unit) == (1e7, "Hz")


@pytest.mark.parametrize("freq", ["D", "W-SUN", None])
@pytest.mark.parametrize(
    ("zone", "day"), [("America/Sao_Paulo", "2017-10-15"), ("America/Havana", "2017-11-05")]
)
def test_days_go_on_over_a_midnight_that_is_skipped_or_repeated(freq, zone, day):
    wall = pd.date_range(end=day, periods=13, freq=freq or "D")
    wall = wall.append(continue_index(wall, 5))
    whole = wall.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    y = table(whole)
    record = as_series(y[:10].set_axis(pd.DatetimeIndex(list(whole[:10]), freq=freq)))
    assert list(record.stamps(10, 18)) == list(whole[10:])
    for stop in (13, 15):
        for longer in (joined(record, y[10:stop], None)[0], as_series(y[:stop])):
            assert list(longer.stamps(0, 18)) == list(whole)
            assert_allclose(longer.values, y[:stop])


@pytest.mark.parametrize("spelt", [float, str])
@pytest.mark.parametrize("column", [False, True])
def test_months_with_a_point_are_dates_in_the_fit_and_after_it(spelt, column):
    months = pd.date_range("1990-11", periods=30, freq="MS")
    y = table(months.strftime("%Y.%m").map(spelt))[["a", "b"]]
    y = y.reset_index(names="Date") if column else y
    plain = as_series(table(months)[["a", "b"]])
    assert_same(as_series(y), plain)
    assert_same(joined(as_series(y.iloc[:27]), y.iloc[25:], None)[0], plain)
    if spelt is float:
        assert_same(joined(as_series(y.iloc[:27]), y.iloc[27:], None)[0], plain)


def test_a_few_months_with_a_point_find_their_regressors():
    y = table(pd.date_range("1990", periods=30, freq="MS").strftime("%Y.%m").map(float))
    record = as_series(y.iloc[:26, :2], y.iloc[:26, 2:])
    assert_array_equal(forecast_inputs(record, y.iloc[25:, 2:], 2)[0], y.iloc[26:28, 2:])


@pytest.mark.parametrize("step", [0.01, 0.1, 0.25, 1 / 12])
def test_decimal_years_and_seconds_stay_numbers(step):
    y = table(pd.Index(1990 + step * np.arange(1, 41)))
    assert as_series(y).index.equals(y.index) and as_series(y[:10]).index.equals(y.index[:10])
