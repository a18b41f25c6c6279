"""Data as users have them, through every model: each gives the result of its clean twin."""

import warnings

import mne
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import bayesss as bs
from tests.shared.models import each, typical
from tests.support import short_runs

mne.set_log_level("error")
N, STEPS = 120, 3
MONTHS = pd.date_range("2001-01-01", periods=N + 24, freq="MS", name="date")
DAYS = pd.date_range("2020-01-01", periods=N + 24)
RNG = np.random.default_rng(3)
U = pd.Series(RNG.standard_normal(N + 24), DAYS, name="u")
KIND = pd.Series(np.resize([1, 2, 3, 3, 1], N + 24), DAYS, name="kind")


def estimate(case, y, exog=None):
    with warnings.catch_warnings(action="ignore", category=bs.DataWarning):
        return case.model().estimate(y, exog=exog)


def notices(function, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(*arguments, **options)
    return [str(w.message) for w in caught if w.category is bs.DataWarning]


@each()
def test_future_regressors_are_matched_by_label(case):
    y = pd.DataFrame(case.data(N), DAYS[:N]).add(3 * U[:N], axis=0)
    for result in (estimate(case, y, U), case.model().baseline(y, exog=U)):
        future = U[N : N + STEPS]
        twin = result.forecast(STEPS, exog=future.to_numpy())
        assert result.forecast(STEPS, exog=pd.concat([KIND, U], axis=1)[::-1]).identical(twin)
        for shift in (-30, 1, 366):
            with pytest.raises(bs.DataError, match="no row for 2020-04-30"):
                result.forecast(STEPS, exog=future.shift(shift, freq="D"))
        with pytest.raises(bs.DataError, match=r"\['price'\], but \['u'\]"):
            result.forecast(STEPS, exog=future.rename("price"))
        assert result.score(y, exog=U[::-1]).identical(result.score())


@each()
def test_a_panel_is_read_by_its_labels(case):
    index = pd.MultiIndex.from_product([["a", "b", "c"], DAYS[:60]], names=["store", "date"])
    u = pd.Series(RNG.standard_normal(180), index, name="u")
    y = pd.DataFrame(case.data(180), index).add(3 * u, axis=0)
    exog = u.to_numpy().reshape(3, 60, 1), u.loc[["c", "a", "b"]]
    twin = estimate(case, y.to_numpy().reshape(3, 60, -1), exog[0])
    for table in (y, y.swaplevel().sort_index(), y.reset_index()):
        assert_allclose(estimate(case, table, exog[1]).score(), twin.score())


def awkward_tables(values):
    """Each holds ``values`` in order, with the stamp that follows them."""
    table, months = pd.DataFrame(values).add_prefix("y"), MONTHS[:N]
    holidays = pd.offsets.CustomBusinessDay(holidays=["2020-02-17", "2020-06-18"])
    open_days = pd.date_range("2020-01-01", periods=N, freq=holidays)
    six_days = pd.bdate_range("2020-01-01", periods=N + 1, freq="C", weekmask="1111110")
    yield table.set_axis(pd.MultiIndex.from_arrays([months.year, months.month])), MONTHS[N]
    yield table.set_axis(100 * months.year + months.month), MONTHS[N]
    yield table.assign(date=pd.array(months.date, "date32[pyarrow]")), MONTHS[N]
    yield table.set_axis(open_days), pd.Timestamp("2020-06-19")
    yield table.set_axis(list(six_days[:N])), six_days[N]
    yield table.set_axis(range(N - 1, -1, -1)), N


@each()
def test_time_is_read_in_any_form(case):
    y = case.data(N)
    twin = estimate(case, y).forecast(1)
    for table, following in awkward_tables(y):
        found = estimate(case, table).forecast(1)
        assert_allclose(found, twin)
        assert found.get_index("time")[0] == following


@each()
def test_regressors_are_read_in_any_form(case):
    y = pd.DataFrame(case.data(N), DAYS[:N]).add(2.0 * (KIND[:N] == 2), axis=0)
    dummies = pd.get_dummies(KIND, prefix="kind")
    clean = dummies.iloc[:, 1:].to_numpy(float)
    twin = estimate(case, y, clean[:N]).forecast(STEPS, exog=clean[N : N + STEPS])
    for exog in (
        KIND.astype("category"),
        {"trial": KIND.map({1: "x", 2: "y", 3: "z"})},
        sm.add_constant(dummies),
    ):
        assert_allclose(estimate(case, y, exog).forecast(STEPS, exog=exog), twin)


@each()
@short_runs
def test_levels_and_calendars_are_saved(case, tmp_path):
    days = pd.bdate_range("2020-01-01", periods=N + 2, freq="C", holidays=["2020-06-18"])
    exog = pd.DataFrame({"kind": pd.Categorical(KIND[: N + 2]), "one": 1.0}, days)
    with pytest.warns(bs.DataWarning, match="constant"):
        fit = case.fit(pd.DataFrame(case.data(N), days[:N]), exog=exog, draws=10, tune=20)
    loaded = bs.load(fit.save(tmp_path / "fit.nc"))
    found = loaded.forecast(2, exog=exog.astype(float), seed=0)
    assert found.identical(fit.forecast(2, exog=exog, seed=0))
    assert list(found.get_index("time")) == list(days[N:])
    with pytest.raises(bs.DataError, match="no row for"):
        loaded.forecast(2, exog=exog[:2])


@each()
def test_marks_and_rates_of_recordings(case):
    def raw(fs):
        values = np.vstack([case.data(400).T, np.ones(400)])
        info = mne.create_info([*"ab"[: case.channels], "dead"], fs, "eeg")
        info["bads"] = ["dead"]
        return mne.io.RawArray(values, info)

    spoilt, clean = raw(100.0), case.data(400)
    spoilt[:, 100:150], clean[100:150] = 50 * np.sin(np.arange(50)), np.nan
    result = estimate(case, spoilt.set_annotations(mne.Annotations([1], [0.5], ["BAD_move"])))
    assert_allclose(result.score(), estimate(case, clean).score())
    with warnings.catch_warnings(action="ignore"):
        with pytest.raises(bs.DataError, match="100 Hz.*250 Hz"):
            result.score(raw(250.0))
        with pytest.raises(bs.DataError, match="100 Hz.*250 Hz"):
            case.model().estimate([raw(100.0), raw(250.0)])
    assert np.isfinite(result.score(clean)[-1])


@each()
def test_notices_come_once_and_only_with_cause(case):
    y = pd.DataFrame(case.data(N), DAYS[:N])
    assert notices(case.model().estimate, y + 50) == []
    counts = pd.DataFrame(RNG.poisson(0.2, y.shape), y.index).drop(DAYS[7])[::-1]
    (message,) = notices(case.model().estimate, counts)
    assert all(word in message for word in ("sorted", "absent", "counts", "log1p"))


def test_a_forecast_that_breaks_a_bound_at_zero_says_so():
    result = bs.ARMA(ar=2).estimate(bs.datasets.sunspots())
    assert "negative" in notices(result.forecast, 10, draws=400, seed=0)[0]
    assert notices(bs.ARMA(ar=1).estimate(bs.datasets.nile()).forecast, 10, draws=400) == []


@each()
def test_compare_takes_a_step_that_comes_late(case):
    exog = pd.DataFrame({"u": U, "step": np.arange(N + 24) >= 90})
    y = pd.DataFrame(case.data(N), DAYS[:N]).add(U[:N] + 4.0 * exog["step"][:N], axis=0)
    rows, quiet = [case.model().estimate], {"progressbar": False}
    with pytest.warns(bs.DataWarning, match="'step'.* constant") as caught:
        table = bs.compare(rows, y, exog=exog, **quiet)
    assert len(caught) == 1 and str(caught[0].message).count("constant where") == 1
    with warnings.catch_warnings(action="ignore"):
        assert_allclose(table["elpd"], bs.compare(rows, y, exog=U, **quiet)["elpd"])
        assert (bs.compare(rows, y, exog=exog, refit=18, **quiet)["error"] == "").all()


@short_runs
def test_fit_many_takes_wide_and_long_tables():
    wide = pd.DataFrame(RNG.standard_normal((N, 2)), DAYS[:N].rename("date"), ["a", "b"])
    prices = pd.DataFrame(RNG.standard_normal((N, 2)), wide.index, wide.columns)
    long = wide.reset_index().melt("date", var_name="store", value_name="y")
    long["price"] = prices.melt()["value"]
    long = long.sample(frac=1, random_state=0)
    options = {"workers": 1, "draws": 10, "tune": 20, "chains": 1, "progressbar": False}
    own = {key: prices[key] for key in prices}
    for table, exog in (
        (wide.reset_index(), own),
        (long[["date", "store", "y"]], long[["store", "date", "price"]][::-1]),
        (long[["date", "store", "y"]], long["price"]),
        (long.set_index(["date", "store"])["y"], long.set_index(["store", "date"])["price"]),
        (long[["date", "store", "y"]].groupby("store"), long[["date", "store", "price"]]),
        (wide.reset_index().melt("date"), own),
    ):
        with warnings.catch_warnings(action="ignore"):
            fits = bs.fit_many(bs.ARMA(ar=1), table, exog=exog, **options)
        assert sorted(fits) == ["a", "b"], fits.errors
        for key, fit in fits.items():
            assert list(fit.data.index) == list(wide.index)
            assert_allclose(np.c_[fit.data.values, fit.data.exog], np.c_[wide[key], prices[key]])


@each()
@short_runs
def test_regressors_that_are_nearly_alike_keep_their_effects(case):
    rng = np.random.default_rng(0)
    revenue = 500 + 100 * rng.standard_normal(200)
    exog = pd.DataFrame({"revenue": revenue, "cost": revenue - 2 * rng.standard_normal(200)})
    y = exog["revenue"] - exog["cost"] + rng.standard_normal(200)
    fit = case.fit(y, exog=exog, draws=200, tune=300)
    paths = [fit.forecast(1, exog=[[value, 500.0]], seed=0) for value in (500.0, 504.0)]
    assert float(typical(paths[1] - paths[0]).squeeze()) / 4 == pytest.approx(1, abs=0.12)
