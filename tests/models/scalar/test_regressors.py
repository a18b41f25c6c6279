import numpy as np
import pandas as pd
import pytest

import bayesss as bs
from tests.support import short_runs

RNG = np.random.default_rng(0)
MONTHS = pd.date_range("2001-01-01", periods=120, freq="MS")
Y = pd.Series(500 + 10 * np.sin(MONTHS.month) + RNG.standard_normal(120), MONTHS)
SEASONAL = [bs.ARMA(ar=1, seasonal=(0, 1, 0, 12)), bs.Structural(trend=1, period=12)]
QUICK = {"seed": 0, "progressbar": False, "chains": 2}


@pytest.mark.parametrize("model", [bs.ARMA(ar=1), bs.ARMA(ma=1, diff=1), bs.Structural()], ids=repr)
def test_the_prior_does_not_overrule_a_small_difference_of_large_regressors(model):
    rng = np.random.default_rng(0)
    revenue = 100 * rng.standard_normal(200)
    exog = pd.DataFrame({"revenue": revenue, "cost": revenue - 2 * rng.standard_normal(200)})
    y = exog["revenue"] - exog["cost"] + rng.standard_normal(200)
    fit = model.fit(y, exog=exog, **QUICK)
    slope = fit.summary("input_coef", prob=0.99).iloc[0]
    assert slope["lower"] < 1 < slope["upper"] < slope["lower"] + 0.3 and slope["ess_bulk"] > 400
    assert slope["mean"] == pytest.approx(float(fit.initial.parameters["input_coef"][0]), abs=0.01)


def answering_only_fast_changes(size):
    rng = np.random.default_rng(2)
    fast = rng.standard_normal(400)
    return fast + 0.05 * rng.standard_normal(400), {"x": size * np.sin(np.arange(400) / 40) + fast}


def test_a_slope_that_slow_errors_hide_is_found():
    y, exog = answering_only_fast_changes(30)
    result = bs.ARMA(ar=2).estimate(y, exog=exog)
    assert result.parameters["input_coef"].item() == pytest.approx(1, abs=0.02)
    assert result.details["input_coef_prior_sd"].item() > 2


@short_runs
def test_a_conflict_with_the_default_prior_is_told(monkeypatch):
    monkeypatch.setattr("bayesss.models.scalar.regressors._WIDTH", 0.1)
    y, exog = answering_only_fast_changes(30)
    with pytest.warns(bs.DataWarning, match="default prior and the data conflict on 'x'"):
        bs.ARMA(ar=2).fit(y, exog=exog, draws=20, tune=50, **QUICK)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("model", [*SEASONAL, bs.Structural(period=12, harmonics=6)], ids=repr)
def test_month_dummies_are_absorbed_by_a_season(model, gaps):
    exog = {"price": RNG.standard_normal(120), "month": pd.Categorical(MONTHS.month)}
    y = Y.mask(np.arange(120) == 30) if gaps else Y
    for method in (model.fit, model.estimate, model.baseline):
        with pytest.raises(bs.DataError, match=r"\['month_2', .*'month_12'\].* the season"):
            method(y, exog=exog)


@pytest.mark.parametrize("model", [bs.ARMA(ar=1, diff=2), bs.Structural(trend=2)], ids=repr)
def test_a_time_trend_is_absorbed_by_two_differences(model):
    noise = RNG.standard_normal(120)
    with pytest.raises(bs.DataError, match=r"\['trend'\] of exog"):
        model.estimate(Y, exog={"trend": np.arange(120), "noise": noise})
    with pytest.raises(bs.DataError, match=r"\['sum', 'noise'\] of exog"):
        model.estimate(Y, exog={"sum": np.arange(120) + noise, "noise": noise})


def test_a_drift_is_not_absorbed_by_one_difference():
    y = Y + 2 * np.arange(120)
    for model in (bs.ARMA(ar=1, diff=1), bs.Structural(period=12), SEASONAL[0]):
        slope = model.estimate(y, exog={"trend": np.arange(120)}).parameters["input_coef"]
        assert slope.item() == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize("model", SEASONAL, ids=repr)
def test_a_month_that_is_never_observed_is_named(model):
    y = Y.mask(MONTHS.month == 12)
    with pytest.raises(bs.DataError, match="in December, so"):
        model.estimate(y)
    with pytest.raises(bs.DataError, match="at 11 and every 12 steps"):
        model.estimate(y.to_numpy())
    y.iloc[59] = Y.iloc[59]
    assert model.estimate(y).forecast(12)[-1] == pytest.approx(Y.iloc[-1], abs=5)


def test_a_few_harmonics_bridge_a_month_that_is_never_observed():
    y = 10 * np.cos(np.pi * MONTHS.month / 6) + RNG.standard_normal(120)
    result = bs.Structural(period=12, harmonics=2).estimate(np.where(MONTHS.month == 12, np.nan, y))
    assert result.forecast(12)[-1] == pytest.approx(10, abs=1)
