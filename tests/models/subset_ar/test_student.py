import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from scipy.stats import multivariate_t, t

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
def test_the_draws_agree_with_weighted_draws_from_the_prior():
    y, model = heavy(14, 6)[:, 0], bs.SubsetAR(order=1, noise="student")
    fit, rng, size = model.fit(y, draws=2500, **QUIET), np.random.default_rng(0), 400_000
    z, included = fit.data.standard[:, 0], rng.random(size) < 1 / 3
    # The scale and the constant come from where the posterior is, and the weights allow for it.
    sigma, constant = np.exp(rng.uniform(-1.6, 0.8, size)), rng.uniform(-1.2, 1.2, size)
    prior = -0.5 * (constant**2 + (np.log(sigma / 0.3) / 2.5) ** 2)
    ar = included * rng.lognormal(np.log(0.4), 0.7, size) * rng.standard_normal(size)
    df, means = rng.gamma(2, 10, size), constant + ar * z[:-1, None]
    weights = softmax(prior + t.logpdf(z[1:, None], df, means, sigma).sum(axis=0))
    ours = fit.posterior.mean()
    assert float(ours["included"]) == pytest.approx(weights @ included, abs=0.025)
    assert float(ours["sigma"]) == pytest.approx(weights @ sigma * fit.data.scale[0], rel=0.02)
    assert float(np.log(fit.posterior["df"]).mean()) == pytest.approx(
        weights @ np.log(df), abs=0.05
    )
