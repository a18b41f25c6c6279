"""Tables, panels and regressors, each against its clean twin."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import bayesss as bs
from bayesss.data.intake import as_fittable, as_series, forecast_inputs, like

pytestmark = pytest.mark.filterwarnings("error::bayesss.DataWarning")
RNG = np.random.default_rng(0)
MONTHS = pd.date_range("2018-01-01", periods=40, freq="MS", name="date")
TABLE = pd.DataFrame(RNG.standard_normal((40, 4)), MONTHS, ["y", "z", "u", "v"])
PANEL = pd.DataFrame(
    RNG.standard_normal((120, 4)),
    pd.MultiIndex.from_product([["east", "north", "west"], MONTHS], names=["store", "date"]),
    TABLE.columns,
)
PAST = PANEL[PANEL.index.get_level_values("date") < MONTHS[36]]


def quietly(function, *arguments):
    with warnings.catch_warnings(action="ignore", category=bs.DataWarning):
        return function(*arguments)


def shuffled(frame, rng, flat):
    frame = frame.iloc[rng.permutation(len(frame)), rng.permutation(frame.shape[1])]
    frame = frame.reorder_levels(list(rng.permutation(2)))
    return frame.reset_index() if flat else frame


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.booleans())
def test_shuffling_rows_columns_trials_and_levels_changes_nothing(seed, flat_y, flat_x, flat_new):
    rng = np.random.default_rng(seed)
    y, exog = shuffled(PAST[["y", "z"]], rng, flat_y), shuffled(PANEL[["u", "v"]], rng, flat_x)
    series = quietly(as_series, y, exog)
    whole = PANEL.loc[list(series.trials), [*series.channels, *series.inputs]]
    whole = whole.to_numpy().reshape(3, 40, 4)
    assert list(series.index) == list(MONTHS[:36])
    assert_array_equal(np.hstack([series.values, series.exog]), whole[:, :36].reshape(-1, 4))
    future = forecast_inputs(series, shuffled(PANEL, rng, flat_new), 3)
    assert_array_equal(future, whole[:, 36:39, 2:])


@pytest.mark.parametrize(
    "stamps",
    [
        MONTHS + pd.offsets.MonthEnd(),
        MONTHS + pd.offsets.BMonthEnd(),
        MONTHS + pd.Timedelta(days=14),
        MONTHS.to_period("M"),
        MONTHS.tz_localize("Asia/Tokyo"),
        MONTHS.strftime("%Y%m").astype(int),
        pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month]),
    ],
)
def test_a_month_is_matched_however_it_is_stamped(stamps):
    other = TABLE.set_axis(stamps)
    for y, exog in ((TABLE, other), (other, TABLE)):
        series = as_series(y["y"].iloc[2:36], exog["u"])
        assert_array_equal(series.exog[:, 0], TABLE["u"].iloc[2:36])
        assert_array_equal(forecast_inputs(series, exog, 3).ravel(), TABLE["u"].iloc[36:39])


@pytest.mark.parametrize(
    ("start", "end"), [("QS", "QE"), ("QS-FEB", "QE-JAN"), ("YS", "YE"), ("YS-JUL", "YE-JUN")]
)
def test_quarters_and_years_are_matched_from_start_to_end(start, end):
    starts = pd.date_range("1980", periods=40, freq=start)
    exog = TABLE["u"].set_axis(pd.date_range(starts[0], periods=40, freq=end))
    series = as_series(TABLE["y"].set_axis(starts).iloc[3:30], exog)
    assert_array_equal(series.exog[:, 0], exog.iloc[3:30])


@pytest.mark.parametrize(
    ("index", "late"),
    [
        (MONTHS, pd.Timedelta(days=1)),
        (pd.date_range("2020", periods=40, freq="W"), pd.Timedelta(days=1)),
        (pd.date_range("2020", periods=40, freq="h"), pd.Timedelta(minutes=5)),
        (pd.period_range("2020Q1", periods=40, freq="Q"), 1),
        (pd.RangeIndex(40), 1),
        (pd.RangeIndex(1980, 2020), -20),
        (pd.Index(np.arange(40) / 10), 0.1),
    ],
)
def test_future_rows_that_are_not_the_next_are_named(index, late):
    table = TABLE.set_axis(index)
    series, future = as_series(table["y"].iloc[:36], table["u"]), table["u"].iloc[36:]
    for exog in (
        future,
        future.iloc[::-1],
        table,
        future.to_numpy(),
        future.reset_index(drop=True),
    ):
        assert_array_equal(forecast_inputs(series, exog, 4).ravel(), future)
    with pytest.raises(bs.DataError, match="no row for .* the forecast needs"):
        forecast_inputs(series, future.set_axis(future.index + late), 4)


def test_times_of_another_kind_or_frequency_are_refused():
    quarters = pd.period_range("2018Q1", periods=10, freq="Q")
    with pytest.raises(bs.DataError, match="one frequency"):
        as_series(pd.Series(RNG.random(10), quarters), TABLE["u"])
    with pytest.raises(bs.DataError, match="cannot be matched"):
        as_series(TABLE["y"], TABLE["u"].set_axis(np.arange(40) / 4))


def test_rows_that_y_lacks_keep_their_regressors():
    with pytest.warns(bs.DataWarning, match="absent") as caught:
        series = as_series(TABLE["y"].drop(MONTHS[5]).iloc[::-1], TABLE["u"])
    assert len(caught) == 1 and "sorted" in str(caught[0].message)
    assert_array_equal(series.exog[:, 0], TABLE["u"])


def test_row_numbers_are_not_time():
    table = TABLE.iloc[::-1].reset_index().sort_values("date")
    for exog in (table["u"], table["u"].to_numpy(), table["u"].sample(frac=1, random_state=0)):
        series = as_series(table["y"], exog)
        assert_array_equal(np.hstack([series.values, series.exog]), TABLE[["y", "u"]])
    with pytest.warns(bs.DataWarning, match="old row numbers"):
        series = as_series(table["y"].iloc[:30], table["u"].iloc[:30])
    assert_array_equal(series.values[:, 0], TABLE["y"].iloc[:30])
    assert_array_equal(
        forecast_inputs(series, table["u"].iloc[30:35], 5).ravel(), TABLE["u"][30:35]
    )
    with pytest.warns(bs.DataWarning, match="sorted"):
        assert as_series(pd.Series(TABLE["y"].values, range(2020, 1980, -1))).index[0] == 1981


def test_regressors_follow_the_rows_of_their_table():
    table = PANEL.reset_index().sample(frac=1, random_state=1)
    for exog in (table["u"], table["u"].to_numpy(), table[["date", "u"]], {"u": list(table["u"])}):
        series = quietly(as_series, table[["store", "date", "y"]], exog)
        assert_array_equal(series.exog[:, 0], PANEL.loc[list(series.trials), "u"])


@pytest.mark.parametrize("names", [["year", "month"], [None, None], ["date", "date"]])
@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_year_and_month_are_one_series(names, order):
    index = pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month], names=names)
    series = as_series(TABLE.set_axis(index.reorder_levels(order)))
    assert series.trials is None and list(series.index) == list(MONTHS)


def test_twelve_stores_are_not_months():
    index = pd.MultiIndex.from_product([range(2000, 2010), range(1, 13)], names=["year", "store"])
    assert as_series(PANEL["y"].set_axis(index)).trials == tuple(range(1, 13))


def test_levels_that_could_go_either_way_get_a_notice():
    index = pd.MultiIndex.from_product([range(30), range(4)])
    with pytest.warns(bs.DataWarning, match="name a level 'time'"):
        as_series(PANEL["y"].set_axis(index))


def test_a_panel_keeps_each_trial_at_its_own_dates():
    ragged = PAST.drop([("east", MONTHS[0]), ("east", MONTHS[1]), ("west", MONTHS[35])])
    with pytest.warns(bs.DataWarning, match="start together"):
        series = as_series(ragged["y"], PANEL["u"])
    assert list(series.index) == list(MONTHS[:36])
    assert_array_equal(series.values[series.complete, 0], ragged["y"])
    future = forecast_inputs(series, PANEL["u"], 1).ravel()
    assert_array_equal(future, PANEL["u"].iloc[[36, 76, 115]])
    with pytest.raises(bs.DataError, match=r"lacks the trials \['north'\]"):
        as_series(PAST["y"], PANEL["u"].drop("north"))


def test_trials_and_new_data_at_another_rate_are_refused():
    daily = TABLE.set_axis(pd.date_range("2020", periods=40))
    with pytest.raises(bs.DataError, match="every 30 days.* and every 1 days"):
        as_series([TABLE, daily])
    with pytest.raises(bs.DataError, match="every 30 days.* and every 1 days"):
        like(as_series(TABLE), daily, None)
    with pytest.warns(bs.DataWarning, match="share no calendar"):
        assert list(as_series([TABLE.iloc[:20], TABLE.iloc[20:]]).index) == list(range(20))


def test_xarray_and_dicts_match_trials_by_label():
    cube = xr.DataArray(PANEL["u"].unstack(), dims=("trial", "time"))
    by_store = {store: PANEL.loc[store, ["u"]] for store in ("west", "east", "north")}
    for exog in (cube.isel(trial=[2, 0, 1]), by_store):
        assert_array_equal(as_series(PANEL["y"], exog).exog[:, 0], PANEL["u"])


KINDS = np.resize(["b", "a", "c", "a"], 40)
DUMMIES = pd.get_dummies(pd.DataFrame({"kind": KINDS}, MONTHS))


@pytest.mark.parametrize(
    "exog",
    [
        pd.DataFrame({"kind": KINDS}, MONTHS),
        pd.DataFrame({"kind": pd.Categorical(KINDS, ["unused", "a", "b", "c"])}, MONTHS),
        pd.DataFrame({"kind": pd.array(KINDS, "string[pyarrow]")}, MONTHS),
        pd.Categorical([ord(kind) for kind in KINDS]),
        list(KINDS),
        DUMMIES,
        DUMMIES.to_numpy(),
        DUMMIES.assign(const=1.0).to_numpy(float),
    ],
)
def test_levels_give_one_effect_each(exog):
    series = quietly(as_fittable, TABLE["y"].iloc[:36], exog[:36], None)
    assert_array_equal(series.exog, DUMMIES.iloc[:36, 1:])
    assert_array_equal(forecast_inputs(series, exog[36:38], 2)[0], DUMMIES.iloc[36:38, 1:])
    assert_array_equal(like(series, TABLE["y"], exog).exog, DUMMIES.iloc[:, 1:])


def test_what_the_fit_has_not_seen_is_named():
    y = TABLE["y"].iloc[:36]
    with pytest.raises(bs.DataError, match=r"holds \['d'\].*only \['a', 'b', 'c'\]"):
        forecast_inputs(as_series(y, {"kind": KINDS[:36]}), {"kind": ["a", "d"]}, 2)
    with pytest.warns(bs.DataWarning, match="constant"):
        series = as_fittable(y, TABLE[["u"]].assign(step=0.0), None)
    assert forecast_inputs(series, {"u": [2.0]}, 1) == 2
    with pytest.warns(bs.DataWarning, match="'step' of exog takes a value"):
        forecast_inputs(series, {"u": [2.0], "step": [1.0]}, 1)
    with pytest.raises(bs.DataError, match="too many to give each an effect"):
        as_series(y, [f"note {k}" for k in range(36)])
    with pytest.raises(bs.DataError, match="row 3 holds '1,5'"):
        as_series(y, [*map(str, range(3)), "1,5", *map(str, range(32))])


def test_a_regressor_may_be_called_trial():
    exog = TABLE[["u"]].assign(trial=np.arange(40) % 2)
    series = as_series(TABLE["y"].iloc[:36], exog)
    assert series.inputs == ("u", "trial") and series.trials is None
    assert_array_equal(forecast_inputs(series, exog, 4)[0], exog.iloc[36:])


def test_channels_of_lower_rank_pass_only_where_asked():
    y = TABLE.sub(TABLE.mean(axis=1), axis=0)
    assert as_fittable(y, RNG.standard_normal(40), None, lower_rank=True).n_channels == 4
    with pytest.raises(bs.DataError, match="SmoothAR"):
        as_fittable(y, None, None)
    with pytest.raises(bs.DataError, match="Columns 'y', 'copy' are linearly dependent"):
        as_fittable(y.assign(copy=2 * y["y"]), None, None, lower_rank=True)
    with pytest.raises(bs.DataError, match="'sum' of exog are linearly dependent"):
        as_fittable(y, (y["y"] + y["z"]).rename("sum"), None, lower_rank=True)


def test_further_channels_are_left_out_of_a_score_but_not_of_a_classification():
    one, two = (bs.SmoothAR(order=1).estimate(TABLE[names]) for names in (["y"], ["y", "z"]))
    assert two.score(TABLE.iloc[:, ::-1]).identical(two.score())
    with pytest.raises(bs.DataError, match="expected"):
        bs.classify(TABLE[["y", "z"]], {"one": one, "two": two})
