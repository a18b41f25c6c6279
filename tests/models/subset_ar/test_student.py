import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from scipy.stats import lognorm, multivariate_t, norm, t

import bayesss as bs
from bayesss.data.intake import as_series
from tests.support import QUIET, assert_gradient


def heavy(length, seed=0):
    rng, ar = np.random.default_rng(seed), np.array([[0.5, 0], [0.4, 0.5]])
    y = multivariate_t(shape=[[1, 0.5], [0.5, 1]], df=4).rvs(length, rng)
    for time in range(1, length):
        y[time] += ar @ y[time - 1]
    return y


def test_the_tails_the_terms_and_the_covariance_are_recovered(tmp_path):
    y = heavy(1500) * [1e-3, 1e3]
    y[700, 0] = np.nan
    with pytest.warns(bs.DataWarning, match="gap"):
        fit = bs.SubsetAR(order=3, noise="student").fit(y, **QUIET)
    assert fit.diagnostics().ok
    assert 3.2 < fit.posterior["df"].mean() < 5
    assert_allclose(fit.inclusion(), [[[1, 1], [0, 1]], *np.zeros((2, 2, 2))], atol=0.25)
    cov = fit.posterior["noise_cov"].median(["chain", "draw"])
    assert_allclose(cov, [[2e-6, 1], [1, 2e6]], rtol=0.25)
    later = heavy(500, 1) * [1e-3, 1e3]
    normal = bs.SubsetAR(order=3).estimate(heavy(1500) * [1e-3, 1e3])
    assert fit.score(later).mean() > normal.score(later).mean() + 0.05
    assert bs.load(fit.save(tmp_path / "fit.nc")).model == fit.model


def test_the_likelihood_is_scipys_and_has_its_gradient():
    series, model = as_series(heavy(40)), bs.SubsetAR(order=2, noise="student")
    problem, rng = model._problem(series), np.random.default_rng(0)
    theta = problem.constrain(problem.start + 0.2 * rng.standard_normal(len(problem.start)))
    draw = problem.split(theta[None]) | {"included": problem.switches.start[None]}
    fit = {name: a[0] for name, (_, a) in problem.report(problem.complete(draw, rng), rng).items()}
    y, df = series.values, fit["df"]
    errors = y[2:] - y[1:-1] @ fit["ar"][0].T - y[:-2] @ fit["ar"][1].T - fit["intercept"]
    expected = multivariate_t(shape=fit["noise_cov"] * (df - 2) / df, df=df).logpdf(errors).sum()
    assert problem.log_likelihood(theta)[0] == pytest.approx(
        expected + 38 * np.log(series.scale).sum()
    )
    assert_gradient(problem)


@pytest.mark.filterwarnings("ignore::bayesss.DataWarning")
def test_the_draws_agree_with_quadrature():
    y, model = heavy(14, 6)[:, 0], bs.SubsetAR(order=1, noise="student")
    fit = model.fit(y, draws=2500, **QUIET)
    z, slopes = fit.data.standard[:, 0], np.linspace(-1, 1.5, 36)
    sds = lognorm.ppf((np.arange(50) + 0.5) / 50, 0.7, scale=0.4)
    slab = norm.pdf(slopes[:, None], 0, sds).mean(axis=1) * (slopes[1] - slopes[0])
    axes = np.linspace(-3, 1, 21), np.linspace(-1.5, 4.5, 16), np.linspace(-1.3, 1.3, 41)
    log_sigma, log_df, constant, ar = np.ix_(*axes, np.r_[0, slopes])
    weights = np.log(np.r_[2 / 3, slab / 3]) + norm.logpdf(constant) + 2 * log_df
    weights = weights - 0.1 * np.exp(log_df) + norm.logpdf(log_sigma, np.log(0.3), 2.5)
    for past, present in zip(z, z[1:], strict=False):
        weights += t.logpdf(present, np.exp(log_df), constant + ar * past, np.exp(log_sigma))
    weights, ours = softmax(weights), fit.posterior
    assert ours["included"].values.mean() == pytest.approx(weights[..., 1:].sum(), abs=0.025)
    sigma = ours["sigma"].values / fit.data.scale
    assert np.log(sigma).mean() == pytest.approx((weights * log_sigma).sum(), abs=0.04)
    assert np.log(ours["df"].values).mean() == pytest.approx((weights * log_df).sum(), abs=0.07)
