import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter
from scipy.special import softmax

import bayesss as bs
from bayesss.classical.regression import design_matrix
from bayesss.data.intake import as_series
from bayesss.inference.diagnostics import convergence
from bayesss.inference.priors import Prior
from benchmarks.bands import study
from benchmarks.truths import truths
from tests.support import QUIET, assert_gradient, short_runs

pytestmark = [short_runs, pytest.mark.filterwarnings("ignore::bayesss.DataWarning")]


def record(rows):
    u, *noise = np.random.default_rng(0).standard_normal((3, rows))
    first = lfilter([1, 0.7], [1, -0.6], noise[0] + u)
    return as_series(np.c_[1e-3 * first, 50 * (np.roll(first, 1) + noise[1] + noise[0])], u)


def test_the_likelihood_is_that_of_prior_draws_and_has_its_gradient():
    series, rng = record(40), np.random.default_rng(0)
    problem = bs.SubsetAR()._problem(series)
    assert_gradient(problem)
    theta, order = problem.constrain(problem.start + 0.5), problem.order
    design, expected = design_matrix(series, order, series.windows(order)), 0
    lag, kind = problem.regressions.lag, problem.regressions.kind
    for c, subset in enumerate(problem.subsets):
        h = {name: values[c] for name, values in problem.split(theta).items()}
        cov = np.diag(np.r_[1, subset[1:] * h["coef_sd"] ** 2])
        own = (kind == c) * np.minimum(lag / 4, 1) ** 2
        for name, size in (("remainder", own), ("input_remainder", kind == -2)):
            sd, tilt = size * h[f"{name}_sd"] / np.hypot(1, lag / 4), h[f"{name}_tilt"]
            cov += np.outer(sd, sd) * ((tilt - 1) / (tilt + 1)) ** abs(lag - lag[:, None])
        cov = design @ cov @ design.T + h["sigma"] ** 2 * np.eye(len(design))
        expected += stats.multivariate_normal(cov=cov).logpdf(design[:, c - 2])
    assert problem.log_likelihood(theta)[0] == pytest.approx(expected)

    heavy = bs.SubsetAR(noise="student")._problem(series)
    assert_gradient(heavy)
    theta = heavy.constrain(heavy.start + 0.2 * rng.standard_normal(len(heavy.start)))
    draw = heavy.split(theta[None]) | {"included": heavy.switches.start[None]}
    whole = heavy.complete(draw, rng)
    errors = (design[:, -2:] - design @ whole["coefficients"][0].T) / whole["sigma"]
    terms = stats.multivariate_t([0, 0], df=whole["df"][0]).logpdf(errors)
    expected = terms.sum() - len(design) * np.log(whole["sigma"]).sum()
    assert heavy.log_likelihood(theta)[0] == pytest.approx(expected)


def test_the_sampler_agrees_with_weighted_prior_draws():
    y = lfilter([1, 0.8], [1, -0.3], np.random.default_rng(0).standard_normal(14))
    priors = {"sigma": (-0.3, 0.3), "remainder_sd": (-1.0, 0.7)}
    priors = {name: Prior("LogNormal", *given) for name, given in priors.items()}
    model = bs.SubsetAR(priors=priors)
    fit, prior = model.fit(y, **QUIET), model.sample_prior(y, draws=40_000, seed=0).posterior
    past = np.lib.stride_tricks.sliding_window_view(y, fit.order)[:-1, ::-1]
    mean = prior["ar"].values[0, :, :, 0, 0] @ past.T + prior["intercept"].values[0]
    weights = softmax(stats.norm.logpdf(y[fit.order :], mean, prior["sigma"].values[0]).sum(axis=1))
    for name in (*fit.priors, "ar", "included"):
        ours, theirs = (draws[name].values.astype(float) for draws in (fit.posterior, prior))
        ours, theirs = ours.reshape(4, 1000, -1), theirs.reshape(40_000, -1)
        if name in fit.priors:
            ours, theirs = np.log(ours), np.log(theirs)
        error = ours.std(axis=(0, 1)) * np.sqrt(1 / convergence(ours)[1] + weights @ weights)
        assert 1 / (weights @ weights) > 200
        assert_allclose(
            (ours.mean(axis=(0, 1)) - weights @ theirs) / error, 0, atol=4, err_msg=name
        )


def test_a_season_still_stands_out_and_a_given_order_has_no_remainder():
    y = lfilter([1], np.r_[1, -0.5, np.zeros(10), -0.3], np.random.default_rng(0).normal(size=800))
    fit, plain = (bs.SubsetAR(order=order).fit(y, draws=150, **QUIET) for order in (None, 14))
    inclusion = fit.inclusion().squeeze().to_series()
    assert inclusion[[1, 12]].min() > 0.95 and inclusion.drop([1, 12]).mean() < 0.05
    assert (fit.posterior["ar"] != 0).all() and "remainder_sd" not in plain.priors


@pytest.mark.parametrize("model", [bs.SmoothAR(), bs.SubsetAR()], ids=repr)
def test_default_bands_hold_a_spectrum_like_eeg(model):
    rows = study(model, truths("held-out", 1, 8, ["like EEG"]), draws=150, tune=100, chains=1)
    assert rows["coverage"].mean() > 85 and rows["score"].mean() < 0.8
