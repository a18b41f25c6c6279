"""Heavy tails and jumps in `ARMA` and `Structural`."""

import itertools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax

import bayesss as bs
from bayesss.data.intake import as_series
from bayesss.kernels.layout import conform
from bayesss.models.scalar.kernels.sampler import sweep
from tests.support import QUIET, assert_gradient

SHORT = {"draws": 300, "tune": 200, "chains": 2, **QUIET}


def posed(model, y, exog=None):
    return model._problem(as_series(y, exog))


@pytest.mark.parametrize(
    "model",
    [
        bs.ARMA(ar=2, ma=1, noise="student"),
        bs.ARMA(ma=1, diff=1, noise="student"),
        bs.Structural(trend=2, period=3, ar=1, noise="student", jumps=True),
        bs.Structural(trend=1, jumps=True),
    ],
    ids=str,
)
def test_gradients_with_trials_gaps_and_regressors(model):
    rng = np.random.default_rng(0)
    y = [30 * rng.standard_t(3, n).cumsum() for n in (25, 18)]
    y[0][[0, 7, 8]] = np.nan
    problem = posed(model, y, [rng.standard_normal(n) for n in (25, 18)])
    if problem.switches:
        problem.packed[1][[-5, -30]] = 1
    assert_gradient(problem, tolerance=1e-4)


def local_level(y, noise, steps):
    """The log density of a local level's differences, given each variance."""
    change = np.diff(np.eye(len(y)), axis=0)
    cov = np.diag(steps[1:]) + change @ np.diag(noise) @ change.T
    return stats.multivariate_normal(cov=cov).logpdf(change @ y)


def test_the_jumps_sweep_has_the_enumerated_posterior():
    y = np.array([0.1, -0.2, 0.0, 0.9, 2.1, 1.8, 2.2, 0.8, 1.0])
    problem, z = posed(bs.Structural(trend=1, jumps=True), y), (y - y.mean()) / y.std()
    theta, given, rng = (
        np.array([0.1, 0.3, 1.5, 0.2]),
        conform(problem.inputs),
        np.random.default_rng(0),
    )
    ways = np.array(list(itertools.product((0, 1), repeat=9)))
    logs = [
        local_level(z, np.full(9, 0.09), 0.01 + 2.25 * way) + way.sum() * np.log(0.25)
        for way in ways
    ]
    drawn = [(sweep(theta, given, rng), given.jumps.copy())[1] for _ in range(20000)]
    assert_allclose(np.mean(drawn, axis=0), softmax(logs) @ ways, atol=0.015)


def test_the_weights_sweep_has_the_importance_sampled_posterior():
    y, rng = np.array([0.1, -0.2, 0.0, 1.5, 0.2, 0.1, 1.3, 1.2, 1.4]), np.random.default_rng(0)
    problem, z = posed(bs.Structural(trend=1, noise="student"), y), (y - y.mean()) / y.std()
    stretch = 3 / rng.chisquare(3, (200_000, 9, 2))
    change = np.diff(np.eye(9), axis=0)
    cov = change * 0.25 * stretch[:, None, :, 1] @ change.T + 0.16 * stretch[:, 1:, :1] * np.eye(8)
    solved = np.linalg.solve(cov, np.tile(change @ z, (len(cov), 1))[..., None])[..., 0]
    weights = softmax(-0.5 * (np.linalg.slogdet(cov)[1] + solved @ change @ z))
    theta, given = np.r_[0.4, 0.5, 3.0, np.zeros(18)], conform(problem.inputs)
    drawn = [(sweep(theta, given, rng), -theta[3:] / np.sqrt(1.5))[1] for _ in range(20000)]
    expected = weights @ np.log(stretch).reshape(-1, 18)
    assert expected.max() > 1 and np.abs(np.mean(drawn, axis=0) - expected).max() < 0.06


@pytest.fixture(scope="module")
def heavy():
    shocks, y = 3 * np.random.default_rng(1).standard_t(3, 400), np.zeros(400)
    for t in range(1, 400):
        y[t] = 0.7 * y[t - 1] + shocks[t]
    return y + 50, bs.ARMA(ar=1, noise="student").fit(y + 50, **SHORT)


def test_a_student_autoregression_has_the_direct_likelihoods_maximum_and_terms(heavy):
    from scipy.optimize import minimize

    y, fit = heavy

    def terms(ar, mean, scale, df):
        return stats.t.logpdf(y[1:] - mean - ar * (y[:-1] - mean), df, scale=scale)

    best = minimize(lambda x: -terms(*x).sum(), [0.7, 50, 3, 3], method="Nelder-Mead").x
    for name, value in (("ar", best[0]), ("mean", best[1]), ("df", best[3])):
        assert abs(fit.posterior[name].median() - value) < 0.6 * fit.posterior[name].std()
    ar, mean, sd, df = (fit.posterior[n][0, 0].item() for n in ("ar", "mean", "sigma", "df"))
    expected = terms(ar, mean, sd * np.sqrt(1 - 2 / max(df, 2.2)), df)
    assert_allclose(fit.log_likelihood(draws=1)[0, 0, 1:], expected, atol=0.02)
    assert fit.score().sum() > bs.ARMA(ar=1).estimate(y).score().sum() + 10
    assert fit.check()["ok"].all()


def test_its_forecasts_have_heavy_tails_and_it_is_saved(heavy, tmp_path):
    y, fit = heavy
    paths = fit.forecast(40, seed=0).values[..., 0] - 50
    shocks = (paths[..., 1:] - 0.7 * paths[..., :-1]).ravel()
    assert_allclose(
        np.quantile(abs(shocks), [0.5, 0.99]), 3 * stats.t.ppf([0.75, 0.995], 3), rtol=0.2
    )
    again = bs.load(fit.save(tmp_path / "fit.nc"))
    xr.testing.assert_identical(again.forecast(3, seed=1), fit.forecast(3, seed=1))
    assert not any("stretch" in name for name in fit.summary().index)


@pytest.mark.parametrize("noise", ["normal", "student"])
def test_level_shifts_are_found_and_leave_the_trend_sharp(noise):
    rng = np.random.default_rng(0)
    level = 100 + 8.0 * (np.arange(120) >= 40) - 6 * (np.arange(120) >= 90)
    y = level + 3 * np.tile([1, -1, 0, 0], 30) + rng.standard_normal(120)
    y[60:63] = np.nan
    fit = bs.Structural(trend=1, period=4, jumps=True, noise=noise).fit(y, **SHORT)
    plain = bs.Structural(trend=1, period=4).fit(y, **SHORT)
    assert list(np.flatnonzero(fit.jump_probability() > 0.5)) == [40, 90]
    trends = (f.components(seed=0, draws=100).sel(component="trend") for f in (fit, plain))
    ours, theirs = (np.mean((t.mean(["chain", "draw"]).values[:, 0] - level) ** 2) for t in trends)
    assert ours < 0.3 * theirs and fit.score().sum() > plain.score().sum() + 15
    assert abs(fit.impute(seed=0)[..., 61, 0].mean() - 105) < 1 and fit.check()["ok"].all()
    with pytest.raises(ValueError, match="jumps=True"):
        plain.jump_probability()


def test_with_tiny_jumps_the_mixture_filter_is_the_kalman_filter():
    y = [np.random.default_rng(n).standard_normal(n).cumsum() for n in (30, 20)]
    y[0][[1, 12]] = np.nan
    fit = bs.Structural(trend=2, period=3, ar=1, jumps=True).sample_prior(y, draws=3, seed=0)
    values, rows = fit._values | {"jump_sd": np.full(3, 1e-9)}, np.arange(50)
    ours, exact = (
        p.one_step(rows)
        for p in (
            fit._predictor(values, fit.data),
            fit._form.linear_gaussian(values).predictor(fit.data),
        )
    )
    known = np.isfinite(exact.variance[..., 0])
    assert (np.isfinite(ours.variance[..., 0]) == known).all()
    for found, expected in zip(ours, exact, strict=True):
        assert_allclose(found[known], expected[known], rtol=1e-6, atol=1e-8)
