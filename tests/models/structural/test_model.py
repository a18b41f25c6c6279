import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.structural import UnobservedComponents

import bayesss as bs
from bayesss.data.intake import as_series
from tests.support import QUIET, assert_gradient, shared


def seasonal_series(length=120, period=4.0, seed=0):
    rng = np.random.default_rng(seed)
    trend = np.cumsum(np.cumsum(0.02 * rng.standard_normal(length)))
    season = (2 + np.cumsum(0.05 * rng.standard_normal(length))) * np.sin(
        2 * np.pi * np.arange(length) / period
    )
    return trend, season, 100 + trend + season + 0.5 * rng.standard_normal(length)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"trend": 1},
        {"trend": 2, "period": 4},
        {"trend": 3},
        {"trend": 2, "period": 4, "ar": 2},
        {"trend": 2, "period": (4, 7.5), "harmonics": (None, 2), "ar": 2},
        {"trend": 1, "period": (4, 40), "harmonics": (2, 10)},
    ],
)
def test_the_sampled_likelihood_is_the_square_root_filters(options, gaps):
    y, u = seasonal_series()[2], np.random.default_rng(1).standard_normal(120)
    if gaps:
        y[[50, 51, 52, 119]] = np.nan
    series, model = as_series(y + u, u), bs.Structural(**options)
    problem = model._candidates(series)[0].problem
    assert_gradient(problem)
    values = []
    for x in (problem.start, problem.start - 0.4):
        theta = problem.constrain(x)
        named = problem.report(problem.split(theta), None)
        result = model._as_estimate(series, named, problem.order, "", None, problem.coords)
        exact = result._form.linear_gaussian({n: v[1] for n, v in named.items()}).loglike(
            y + u, exog=u
        )
        values.append(problem.log_likelihood(theta)[0] - exact)
    assert values[0] == pytest.approx(values[1], abs=1e-5)


@pytest.mark.parametrize(
    ("options", "theirs"),
    [
        ({"trend": 2, "period": 4}, {"level": "strend", "seasonal": 4}),
        (
            {"trend": 1, "period": 7.5, "harmonics": 2, "ar": 1},
            {
                "level": "llevel",
                "freq_seasonal": [{"period": 7.5, "harmonics": 2}],
                "autoregressive": 1,
            },
        ),
    ],
)
def test_equals_unobserved_components(options, theirs):
    y = seasonal_series(period=options["period"])[2]
    y[60:65] = np.nan
    found = bs.Structural(**options).estimate(y)
    v = found.parameters
    variances = [v[n] ** 2 for n in ("noise_sd", "trend_sd", "seasonal_sd", "ar_sd") if n in v]
    peer = UnobservedComponents(y, use_exact_diffuse=True, **theirs)
    expected = peer.smooth(np.r_[variances, v.get("ar", [])], cov_type="none")
    assert_allclose(found.score().fillna(0)[10:], expected.llf_obs[10:], atol=1e-6)
    parts = found.components().squeeze("channel")
    assert_allclose(parts.sel(component="trend"), expected.level["smoothed"], atol=1e-5)
    assert_allclose(parts.sum("component", skipna=False), y)
    assert peer.fit(disp=False).llf <= expected.llf + 1e-4
    baseline = bs.Structural(**options).baseline(y)
    assert baseline.score().sum() == pytest.approx(float(found.score().sum()), abs=1.5)


def test_the_nile_reproduces_r():
    expected = shared("reference.json")["structts_nile_level"]["coef"]
    found = bs.Structural(trend=1).estimate(bs.datasets.nile()).parameters
    assert found["trend_sd"] ** 2 == pytest.approx(expected["level"], rel=1e-3)
    assert found["noise_sd"] ** 2 == pytest.approx(expected["epsilon"], rel=1e-3)


def test_twenty_blank_years_widen_the_band():
    y = bs.datasets.nile().astype(float)
    y.loc[1900:1919] = np.nan
    fit = bs.Structural().fit(y, **QUIET)
    limits = bs.band(fit.components(seed=0, draws=200).sel(component="trend")).squeeze()
    width = limits["upper"] - limits["lower"]
    assert fit.order == 1 and width.sel(time=1910) > 1.4 * width.sel(time=1945)
    assert list(fit.forecast(2)["time"]) == [1971, 1972]


def test_bands_hold_the_true_components():
    held = []
    for seed in range(5):
        trend, season, y = seasonal_series(200, seed=seed)
        fit = bs.Structural(trend=2, period=4).fit(y, **QUIET)
        limits = bs.band(fit.components(seed=0, draws=100)).squeeze()
        assert fit.diagnostics().ok
        parts, truth = limits.sel(component=["trend", "seasonal"]), np.c_[trend + 100, season]
        held.append(((parts["lower"] < truth) & (truth < parts["upper"])).mean("time"))
    assert_allclose(np.mean(held, axis=0), 0.9, atol=0.07)


def test_the_trends_order_is_chosen_by_prediction():
    steps, noise = np.random.default_rng(0).standard_normal((2, 300))
    assert bs.Structural().estimate(steps.cumsum() + noise).order == 1
    assert bs.Structural().estimate(steps.cumsum().cumsum() + noise).order == 2


def test_daily_data_with_a_yearly_season():
    _, season, y = seasonal_series(1100, 365.25)
    found = bs.Structural(trend=2, period=(7, 365.25)).estimate(y)
    assert found.states().sizes["state"] == 2 + 6 + 12
    assert found.residuals(standardized=True)[100:].std() == pytest.approx(1, abs=0.1)


def test_a_very_smooth_trend_over_a_long_record():
    rng = np.random.default_rng(0)
    y = np.cumsum(np.cumsum(1e-4 * rng.standard_normal(10_000))) + rng.standard_normal(10_000)
    found = bs.Structural(trend=2).estimate(y).parameters
    assert found["trend_sd"] == pytest.approx(1e-4, rel=0.4)
    assert found["noise_sd"] == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trend": 4}, "1, 2 or 3"),
        ({"harmonics": 2}, "needs a period"),
        ({"period": 1}, "at least 2"),
        ({"period": 12, "harmonics": 7}, "at most 6"),
        ({"period": (7, 30), "harmonics": (1, 2, 3)}, "one for each"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        bs.Structural(**options)
