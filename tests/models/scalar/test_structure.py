"""Transforms, the damped trend, the drift, and the options that choose for themselves."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.tsa.statespace.sarimax import SARIMAX

import bayesss as bs
from bayesss.classical.seasons import calendar_periods, find_seasons
from bayesss.data.intake import as_series
from bayesss.processes.transform import BoxCox
from tests.support import assert_gradient, short_runs

pytestmark = pytest.mark.filterwarnings("ignore::bayesss.DataWarning")
QUICK = {"draws": 100, "tune": 150, "chains": 2, "seed": 0, "progressbar": False}


def growing(length=96, seed=0, period=12):
    """A record whose season and noise are in proportion to its level."""
    rng, t = np.random.default_rng(seed), np.arange(length)
    season = 0.3 * np.sin(2 * np.pi * t / period) + 0.2 * (t % period == 1)
    logs = 3 + 0.025 * t + season + 0.02 * rng.normal(size=length).cumsum()
    index = pd.period_range("2001-01", periods=length, freq="M")
    return pd.Series(np.exp(logs + 0.04 * rng.normal(size=length)), index)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.floats(-2, 2), st.floats(0.01, 100))
def test_a_transform_is_undone_and_has_the_slope_that_it_claims(power, y):
    transform, y = BoxCox(power), np.array([y])
    np.testing.assert_allclose(transform.inverse(transform.forward(y)), y, rtol=1e-8)
    slope = (transform.forward(y * 1.0001) - transform.forward(y / 1.0001)) / (y * 2e-4)
    np.testing.assert_allclose(np.log(slope), transform.log_slope(y), atol=1e-3)


@pytest.mark.parametrize("power", ["log", 0.4, -0.5])
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (bs.ARMA, {"ma": 1, "diff": 1, "seasonal": (0, 1, 1, 12)}),
        (bs.Structural, {"trend": 1, "period": 12}),
    ],
)
def test_a_transform_is_the_model_of_the_transformed_data_in_the_datas_units(kind, options, power):
    y, exponent = growing(), 0 if power == "log" else power
    y.iloc[[30, 31]] = np.nan
    z = np.log(y) if power == "log" else (y**power - 1) / power
    ours, plain = kind(**options, transform=power).estimate(y), kind(**options).estimate(z)
    jacobian = (exponent - 1) * np.log(y.to_numpy())
    np.testing.assert_allclose(ours.score(), plain.score() + jacobian, atol=1e-4)
    assert float(ours.details["loglike"] - plain.details["loglike"]) == pytest.approx(
        jacobian[plain.score().notnull()].sum(), abs=1e-4
    )
    for call in (lambda e: e.forecast(5, draws=9, seed=1), lambda e: e.impute(draws=9, seed=1)):
        np.testing.assert_allclose(BoxCox(exponent).forward(call(ours)), call(plain), rtol=1e-4)
    np.testing.assert_allclose(
        ours.residuals(standardized=True), plain.residuals(standardized=True), atol=1e-3
    )


def test_compare_scores_a_log_model_as_a_lognormal_forecast():
    y, model = growing(), bs.ARMA(ar=0, diff=1, transform="log")
    table = bs.compare({"log": model.estimate}, y, holdout=20)
    sd, before, truth = float(model.estimate(y[:-20]).parameters["sigma"]), y[-21:-1], y[-20:]
    z = np.log(truth.to_numpy() / before.to_numpy()) / sd
    mean = before.to_numpy() * np.exp(sd**2 / 2)
    crps = truth * (2 * stats.norm.cdf(z) - 1)
    crps -= 2 * mean * (stats.norm.cdf(z - sd) + stats.norm.cdf(sd / np.sqrt(2)) - 1)
    exact = stats.lognorm.logpdf(truth, sd, scale=before.to_numpy()).sum()
    assert table["elpd"].item() == pytest.approx(exact, rel=1e-6)
    assert table["crps"].item() == pytest.approx(crps.mean(), rel=2e-3)


@short_runs
def test_a_transform_goes_with_outliers_heavy_tails_and_pymc():
    y = growing()
    y.iloc[50] *= 4
    model = bs.Structural(trend=1, period=12, transform="log", outliers=True)
    fit = model.fit(y, **QUICK)
    assert np.flatnonzero(fit.outlier_probability() > 0.5).tolist() == [50]
    assert float(fit.impute().median(["chain", "draw"])[50, 0]) == pytest.approx(
        y.iloc[50] / 4, 0.2
    )
    for noise in ("normal", "student"):
        log, plain = (bs.ARMA(ar=1, transform=t, noise=noise) for t in ("log", None))
        ours, theirs = (m._record(m._problem(s), s, True) for m, s in _both(log, plain, y))
        assert ours.constant - theirs.constant == pytest.approx(-np.log(y).sum())


def _both(log, plain, y):
    return (log, as_series(y)), (plain, as_series(np.log(y)))


def test_bad_options_and_values_are_named():
    with pytest.raises(bs.DataError, match="positive values, but y is 0 at 2001-04"):
        bs.ARMA(transform="log").fit(growing().mask(lambda y: y.index == "2001-04", 0))
    for make, words in (
        (lambda: bs.ARMA(transform="sqrt"), "transform must be"),
        (lambda: bs.ARMA(drift=True), "exactly one difference"),
        (lambda: bs.ARMA(diff=1, seasonal=(0, 1, 1, 4), drift=True), "exactly one difference"),
        (lambda: bs.ARMA(diff="yes"), "diff must be"),
        (lambda: bs.Structural(trend=1, damped=True), "damps the slope"),
        (lambda: bs.Structural(period="monthly"), "or 'auto'"),
    ):
        with pytest.raises(ValueError, match=words):
            make()
    with pytest.raises(bs.DataError, match="absorbed by the drift"):
        bs.ARMA(ar=1, diff=1, drift=True).estimate(growing(), exog=np.arange(96.0))


@pytest.mark.parametrize("gaps", [[], [7, 40]])
@pytest.mark.parametrize("form", [{"diff": 1}, {"seasonal": (0, 1, 0, 12)}])
def test_a_drift_is_statsmodels_regression_on_time(form, gaps):
    y, time = np.log(growing().to_numpy()), np.arange(102.0)
    y[gaps] = np.nan
    model = bs.ARMA(ma=1, drift=True, **form)
    ours = model.estimate(y)
    theirs = SARIMAX(y, time[:96], (0, form.get("diff", 0), 1), form.get("seasonal", (0, 0, 0, 0)))
    theirs = theirs.fit(disp=False)
    for estimate in (ours, model.baseline(y)):
        assert float(estimate.parameters["drift"]) == pytest.approx(theirs.params[0], rel=0.02)
    np.testing.assert_allclose(ours.forecast(6)[:, 0], theirs.forecast(6, exog=time[96:]), 2e-3)


def test_a_damped_trend_has_the_likelihood_of_its_dense_covariance():
    rng = np.random.default_rng(0)
    slope = bs.VAR(ar=[0.85], noise_cov=1.0).simulate(150, seed=1)[:, 0]
    y = slope.cumsum() + rng.normal(size=150)
    estimate = bs.Structural(damped=True).estimate(y)
    sd, damping, noise = (
        float(estimate.parameters[n]) for n in ("trend_sd", "damping", "noise_sd")
    )
    lags = np.abs(np.subtract.outer(*[np.arange(149)] * 2))
    cov = sd**2 * damping**lags / (1 - damping**2) + noise**2 * (2 * (lags == 0) - (lags == 1))
    dense = stats.multivariate_normal(cov=cov).logpdf(np.diff(y))
    assert float(estimate.score().sum()) == pytest.approx(dense, rel=1e-8)
    assert damping == pytest.approx(0.85, abs=0.1)
    steps = np.diff(estimate.forecast(6)[:, 0])
    np.testing.assert_allclose(steps[1:] / steps[:-1], damping)


@pytest.mark.parametrize("noise", ["normal", "student"])
def test_the_gradient_of_a_damped_trend_beside_every_other_part(noise):
    y, u = np.log(growing(40, period=4).to_numpy()), np.random.default_rng(0).normal(size=40)
    y[[3, 20]] = np.nan
    model = bs.Structural(damped=True, period=4, ar=1, noise=noise)
    assert_gradient(model._problem(as_series(y, u)), tolerance=1e-4)


@short_runs
def test_auto_finds_the_season_and_the_log_and_the_fit_keeps_them(tmp_path):
    y = growing()
    fit = bs.Structural(period="auto", transform="auto").fit(y, **QUICK)
    assert fit.model == bs.Structural(period=12, transform="log")
    assert bs.load(fit.save(tmp_path / "fit.nc")).model == fit.model
    chosen = bs.ARMA(diff="auto", seasonal="auto", transform="auto").estimate(y.to_numpy()).model
    assert (chosen.seasonal[3], chosen.transform) == (12, "log")
    assert bs.Structural(period="auto", transform="auto").estimate(np.log(y) - 4).model == (
        bs.Structural(period=12)
    )


@pytest.mark.parametrize("diff", [0, 1, 2])
def test_auto_differences_as_often_as_the_series_was_summed(diff):
    y = bs.VAR(ar=[0.4], noise_cov=1.0).simulate(200, seed=diff)[:, 0]
    for _ in range(diff):
        y = y.cumsum()
    y = pd.Series(y, pd.period_range("2001-01", periods=200, freq="M"))
    assert bs.ARMA(diff="auto", seasonal="auto").estimate(y).model == bs.ARMA(diff=diff)


@pytest.mark.parametrize(
    ("freq", "periods"),
    [
        ("MS", [12]),
        ("QE", [4]),
        ("YS", []),
        ("W", [52.1786]),
        ("D", [7, 365.25]),
        ("B", [5, 260.8929]),
        ("h", [24, 168, 8766]),
    ],
)
def test_the_calendars_periods(freq, periods):
    y = pd.Series(np.arange(200.0), pd.date_range("2001", periods=200, freq=freq))
    assert calendar_periods(as_series(y)) == periods


def test_seasons_are_found_where_there_are_some_and_seldom_elsewhere():
    rng, t = np.random.default_rng(0), np.arange(1100)
    daily = 2 * (t % 7 > 4) + 6 * np.sin(2 * np.pi * t / 365.25) + rng.normal(size=1100)
    found = find_seasons(as_series(pd.Series(daily, pd.date_range("2001", periods=1100))))
    assert [season.period for season in found] == [7, 365.25]
    for period in (5, 9, 30):
        y = np.resize(rng.normal(size=period), 300) + 0.3 * rng.normal(size=300).cumsum()
        assert [season.period for season in find_seasons(as_series(y))] == [period]
    cycles = bs.VAR(ar=[1.4, -0.8], noise_cov=1.0)
    others = [cycles.simulate(150, seed=k) for k in range(10)] + [
        *rng.normal(size=(10, 150)).cumsum(1)
    ]
    assert not any(find_seasons(as_series(y)) for y in others)


def test_a_weak_calendar_season_does_not_hide_a_clear_one_and_part_days_do_not_count():
    for seed in range(6):
        rng = np.random.default_rng(seed)
        y = np.resize(2 * rng.normal(size=10), 200) + rng.normal(size=200)
        series = as_series(pd.Series(y, pd.date_range("2001", periods=200)))
        assert [season.period for season in find_seasons(series, 0.4)] == [10]
    hours = pd.Series(np.arange(48.0), pd.date_range("2001-01-01 12:00", periods=48, freq="h"))
    assert calendar_periods(as_series(hours))[0] == 24
