import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy.stats import multivariate_normal
from statsmodels.tsa.ar_model import ar_select_order

import bayesss as bs
from bayesss.classical.regression import design_matrix
from bayesss.data.intake import as_series
from bayesss.models.subset_ar.kernels.gibbs import sample_subsets
from tests.models.smooth_ar.test_model import closed_loop
from tests.support import assert_gradient, short_runs

QUIET = {"seed": 1, "progressbar": False}
PAIR = bs.VAR(ar=[[[0.5, 0], [0.4, 0.5]]], noise_cov=np.eye(2))


@pytest.fixture(scope="module")
def newton():
    return bs.SubsetAR(order=12).fit(bs.datasets.simulated("newton", 1000, seed=0), **QUIET)


def test_newtons_large_coefficients_are_included_and_its_absent_lags_are_not(newton):
    large = np.abs(bs.datasets.process("newton").ar.mT) > 0.5
    inclusion = newton.inclusion()
    assert newton.diagnostics().ok
    assert inclusion.dims == ("lag", "source", "target")
    assert inclusion.sel(lag=[1, 2, 3, 4]).values[large].min() > 0.95
    assert inclusion.sel(lag=slice(6, None)).mean() < 0.05


def test_terms_are_labelled_the_right_way_round():
    rng = np.random.default_rng(0)
    push = pd.Series(50 * rng.standard_normal(600), name="push")
    y = pd.DataFrame(PAIR.simulate(600, seed=1), columns=["a", "b"])
    y["c"] = 0.8 * y["a"] + 0.02 * push.shift(2, fill_value=0) + rng.standard_normal(600)
    y *= [1e-8, 1, 1e5]
    fit = bs.SubsetAR(order=3).fit(y, exog=push, **QUIET)
    present = (fit.inclusion(instantaneous=True).to_series() > 0.9).loc[lambda s: s]
    assert set(present.index) == {(0, "a", "c"), (1, "a", "a"), (1, "a", "b"), (1, "b", "b")}
    inputs = (fit.input_inclusion().to_series() > 0.9).loc[lambda s: s]
    assert list(inputs.index) == [(2, "push", "c")]
    assert fit.inclusion(instantaneous=True).sel(lag=0, source="c", target="a").isnull()
    # The first channel has no instantaneous terms, so its zeros are those of the plain VAR.
    own = fit.posterior["ar"].sel(channel="a") != 0
    np.testing.assert_array_equal(own, fit.posterior["included"].sel(target="a"))


def test_the_estimate_equals_statsmodels_search_of_all_subsets():
    y = bs.datasets.sunspots().to_numpy()
    theirs = ar_select_order(y, 9, ic="aic", glob=True)
    ours = bs.SubsetAR(order=9, criterion="aic").estimate(y)
    kept = ours.inclusion().squeeze()
    assert list(kept["lag"][kept == 1]) == list(theirs.ar_lags)
    ar = ours.parameters["ar"].sel(lag=list(theirs.ar_lags)).squeeze()
    np.testing.assert_allclose(ar, theirs.model.fit().params[1:], rtol=1e-8)


@pytest.mark.parametrize(("criterion", "order"), [("aicc", 21), ("press", 11)])
def test_past_the_limit_the_search_says_that_it_is_stepwise(criterion, order):
    with pytest.warns(bs.DataWarning, match="past the limit of .0 .* stepwise"):
        found = bs.SubsetAR(order=order, criterion=criterion).estimate(PAIR.simulate(400, seed=0))
    assert "stepwise" in found.method
    assert not found.details["exact"].any()
    assert found.inclusion().sel(lag=1, source=0, target=1) == 1


def test_collinear_lags_of_a_trend_are_searched_stepwise():
    y = PAIR.simulate(200, seed=0)[:, 0] + 0.05 * np.arange(200)
    with pytest.warns(bs.DataWarning, match="linearly dependent"):
        found = bs.SubsetAR(order=3).estimate(y, exog=np.arange(200.0))
    assert found.input_inclusion().sum() == 1


def test_the_likelihood_is_the_dense_gaussian_and_has_its_gradient():
    series = as_series(PAIR.simulate(40, seed=2) * [1e-3, 1e3])
    problem = bs.SubsetAR(order=2)._problem(series)
    design, theta = design_matrix(series, 2, series.windows(2)), np.linspace(0.3, 0.9, 8)
    expected = 0
    for c, subset in enumerate(problem.subsets):
        x = design[:, 1:][:, subset[1:]]
        cov = theta[c] ** 2 * np.eye(38) + 1 + theta[2 + c] ** 2 * x @ x.T
        expected += multivariate_normal(cov=cov).logpdf(design[:, 5 + c])
    assert problem.log_likelihood(theta)[0] == pytest.approx(expected)
    assert_gradient(problem)


@pytest.mark.reference
def test_pymc_samples_the_same_posterior_as_fit():
    y = pd.DataFrame(PAIR.simulate(40, seed=3), columns=["a", "b"])
    priors = {"cross_rate": pm.Beta.dist(2, 2), "coef_sd": pm.Weibull.dist(2, [0.3, 0.6])}
    model = bs.SubsetAR(order=2, priors=priors)
    fit = model.fit(y, draws=4000, **QUIET)
    with model.build(y):
        # Enough draws for the tolerance to be five Monte Carlo standard errors.
        theirs = pm.sample(3000, tune=300, chains=2, cores=1, random_seed=1, progressbar=False)
    back = model.from_trace(theirs, y, seed=0).posterior
    for name in ("ar", "noise_cov"):
        for moment in (xr.DataArray.mean, xr.DataArray.std):
            found = (moment(draws[name], ["chain", "draw"]) for draws in (back, fit.posterior))
            np.testing.assert_allclose(*found, atol=0.03)
    theirs, ours = theirs.posterior.mean(["chain", "draw"]), fit.posterior.mean(["chain", "draw"])
    ours["sigma"] = ours["sigma"] / fit.data.scale
    for name in fit.priors:
        np.testing.assert_allclose(theirs[name], ours[name], atol=0.025)
    inclusion = fit.inclusion(instantaneous=True).to_series().dropna()
    labels = [f"{source} -> {target}, lag {lag}" for lag, source, target in inclusion.index]
    assert ((inclusion > 0.15) & (inclusion < 0.85)).sum() >= 4
    np.testing.assert_allclose(theirs["included"].sel(term=labels), inclusion, atol=0.05)


def test_prior_draws_have_the_rates_that_were_asked_for():
    model = bs.SubsetAR(order=4, priors={"own_rate": pm.Beta.dist(90, 10)})
    inclusion = model.sample_prior(PAIR.simulate(50, seed=0), seed=0).inclusion().mean("lag")
    np.testing.assert_allclose(inclusion, [[0.9, 0.25], [0.25, 0.9]], atol=0.03)


def test_what_cannot_be_honoured_is_refused():
    y = PAIR.simulate(60, seed=0)
    with pytest.raises(ValueError, match="criterion must be one of"):
        bs.SubsetAR(criterion="bic")
    with pytest.raises(ValueError, match="too narrow"):
        bs.SubsetAR(priors={"coef_sd": pm.LogNormal.dist(0, 1e-6)}).fit(y)
    with pytest.raises(ValueError, match=r"pm.sample\(model=model.build"):
        bs.SubsetAR().fit(y, nuts_sampler="pymc")
    with pytest.warns(UserWarning, match="target_accept is ignored"):
        fit = bs.SubsetAR(order=1).fit(y, target_accept=0.9, **QUIET)
    with pytest.raises(ValueError, match="without exog"):
        fit.input_inclusion()


def test_the_figure_shows_each_probability_in_its_named_row(newton):
    ax = newton.plot()
    names = [label.get_text() for label in ax.get_yticklabels()]
    shown = ax.collections[0].get_array().reshape(4, 13)[names.index("y1 → y2")]
    np.testing.assert_array_equal(shown, newton.inclusion(instantaneous=True)[:, 0, 1])
    plt.close(ax.figure)


def test_without_feedthrough_a_closed_loop_gives_the_plants_response():
    y, u = closed_loop()
    model = bs.SubsetAR(order=3, feedthrough=False)
    press = bs.SubsetAR(order=3, feedthrough=False, criterion="press")
    fit, *estimates = (
        model.fit(y, exog=u, **QUIET),
        model.estimate(y, exog=u),
        press.estimate(y, exog=u),
        model.baseline(y, exog=u),
    )
    for result in (fit, *estimates):
        response = result.process.input_response(2).reshape(-1, 3)
        np.testing.assert_allclose(response.mean(axis=0), [0, 1, 0.8], atol=0.05)
        np.testing.assert_array_equal(result.input_inclusion()[:2].squeeze(), [0, 1])
    assert not model.sample_prior(y, exog=u, draws=50).input_inclusion()[0].any()
    assert bs.SubsetAR(order=3).estimate(y, exog=u).input_inclusion()[0].all()
    with pytest.raises(ValueError, match="feedthrough must be True or False"):
        bs.SubsetAR(feedthrough="no")


@short_runs
def test_chains_start_in_turn_from_the_best_subset_and_from_yule_walker(monkeypatch):
    y, seen = bs.datasets.simulated("newton", 500, seed=0), []

    def spy(gram, count, group, sequences, tables, state, subset, *rest):
        seen.append((np.exp(state[0]), subset.copy()))
        return sample_subsets(gram, count, group, sequences, tables, state, subset, *rest)

    monkeypatch.setattr("bayesss.models.subset_ar.sampling.sample_subsets", spy)
    fit = bs.SubsetAR(order=8).fit(y, chains=16, cores=1, **QUIET | {"draws": 100, "tune": 100})
    walker = bs.yule_walker(y, max_order=8, criterion="aicc")
    best = fit.initial.inclusion().values[::-1, :, 0].ravel() > 0
    full = np.repeat(np.arange(8, 0, -1) <= walker.order, 2)
    sds = fit.initial.parameters["sigma"][0], np.sqrt(walker.parameters["noise_cov"][0, 0])
    assert (best != full).any()
    for k, (terms, sd) in enumerate(zip((best, full), sds, strict=True)):
        sigma, subsets = map(np.array, zip(*seen[2 * k : 32 : 4], strict=True))
        np.testing.assert_array_equal(subsets[:, 1:].any(axis=0), terms)
        assert np.median(sigma) * fit.data.scale[0] == pytest.approx(float(sd), rel=0.3)
