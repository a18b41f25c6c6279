import numpy as np
import pytest
from scipy import stats

import bayesss as bs
from bayesss.data.intake import as_series
from bayesss.inference.priors import Prior
from tests.support import assert_gradient, short_runs

AR, ROOT = np.array([[0.6, 0.0], [4.0, 0.3]]), np.array([[1.0, 0], [6, 8]])
MODEL, QUICK = bs.SmoothAR(order=2, noise="student"), {"chains": 2, "seed": 0, "progressbar": False}


def heavy(length, df=4, seed=0):
    y = stats.multivariate_t(np.zeros(2), ROOT @ ROOT.T, df, seed=seed).rvs(length)
    for t in range(1, length):
        y[t] += AR @ y[t - 1]
    return y


def test_the_gradient_with_gaps_and_inputs():
    y = heavy(30)
    y[11, 0] = np.nan
    with pytest.warns(bs.DataWarning, match="gap"):
        assert_gradient(MODEL._problem(as_series(y, np.sin(np.arange(30.0) ** 2))))


def test_it_recovers_the_tails_and_the_covariance_and_predicts_better(tmp_path):
    y = heavy(2000)
    fit = MODEL.fit(y[:1500], draws=300, tune=200, **QUICK)
    assert 3.3 < fit.posterior["df"].median() < 5 and fit.check()["ok"].all()
    cov = fit.posterior["noise_cov"].median(("chain", "draw"))
    np.testing.assert_allclose(cov, 2 * ROOT @ ROOT.T, rtol=0.2)
    normal = bs.SmoothAR(order=2).estimate(y[:1500]).score(y, start=1500)
    scores = bs.load(fit.save(tmp_path / "fit.nc")).score(y, start=1500)
    exact = stats.multivariate_t([0, 0], ROOT @ ROOT.T, 4).logpdf(y[1500:] - y[1499:-1] @ AR.T)
    assert scores.mean() == pytest.approx(exact.mean(), abs=0.02)
    assert scores.mean() > normal.mean() + 0.05
    assert stats.kurtosis(fit.forecast(1, seed=0).values[..., 0].ravel()) > 1


def test_the_sampler_agrees_with_importance_sampling_of_the_whole_model():
    y, rng, size = heavy(26, df=2, seed=3)[:, 0], np.random.default_rng(0), 400_000
    model = bs.SmoothAR(order=1, smoothness=1, noise="student")
    fit = model.fit(y, draws=3000, **QUICK)
    z, spread = fit.data.standard[:, 0], stats.norm([0, 0.4, -0.5], [0.3, 0.4, 0.5])
    mean, ar, log_sigma = (point := spread.rvs((size, 3), rng)).T
    df, onset = rng.gamma(2, 10, size), rng.lognormal(np.log(1.5), 1, size)
    sd = rng.lognormal(np.log(0.8), 0.8, size) / np.sqrt(1 + onset**-2)
    logp = stats.t.logpdf(z[1:, None], df, mean + ar * z[:-1, None], np.exp(log_sigma)).sum(axis=0)
    logp += stats.norm.logpdf([mean, ar / sd, (log_sigma - np.log(0.3)) / 2.5]).sum(axis=0)
    weights = np.exp(logp - np.log(sd) - spread.logpdf(point).sum(axis=1)) * (df > 1)
    logs = {"df": np.log(df), "onset": np.log(onset), "sigma": log_sigma + np.log(y.std())}
    for name, values in {**logs, "ar": ar}.items():
        draws = np.log(fit.posterior[name]) if name in logs else fit.posterior[name]
        middle = np.average(values, weights=weights)
        width = np.average((values - middle) ** 2, weights=weights) ** 0.5
        assert float(draws.mean()) == pytest.approx(middle, abs=0.08 * width)
        assert float(draws.std()) == pytest.approx(width, rel=0.06)


def test_the_density_for_pymc_is_that_of_gamma_weights():
    problem = MODEL._problem(as_series(heavy(12)))
    hyper, z = problem.constrain(problem.start)[:-11], np.random.default_rng(0).normal(size=10)
    w = np.exp(z * np.sqrt(2 / 5))
    design, gaussian = problem.inputs.design, bs.SmoothAR(order=2)._problem(as_series(heavy(12)))
    gaussian.inputs.gram[:] = design.T * w @ design
    prior = stats.gamma.logpdf(w, 2.5, scale=0.4) + np.log(w * np.sqrt(2 / 5))
    expected = gaussian.log_likelihood(hyper)[0] + (prior + np.log(w) - stats.norm.logpdf(z)).sum()
    assert problem.log_likelihood(np.r_[hyper, 5, z])[0] == pytest.approx(expected)


@short_runs
def test_priors_and_bad_options():
    model = bs.SmoothAR(order=1, noise="student", priors={"df": Prior("Uniform", 20.0, 25.0)})
    for method in (model.sample_prior, lambda y, **size: model.fit(y, **size, **QUICK)):
        df = method(heavy(40, df=30), draws=50).posterior["df"]
        assert 20 <= df.min() < df.max() <= 25
    with pytest.raises(ValueError, match="'normal' or 'student'"):
        bs.SmoothAR(noise="t")
