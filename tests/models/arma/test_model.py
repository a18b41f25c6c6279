import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov
from statsmodels.tsa.arima_process import arma_acovf, arma_generate_sample
from statsmodels.tsa.statespace.sarimax import SARIMAX

import bayesss as bs
from bayesss.data.intake import as_series
from bayesss.models.scalar.kernels.arma import markovian, state_covariance
from bayesss.models.scalar.polynomials import from_parcor, to_parcor
from tests.support import QUIET, assert_gradient, r_series, shared


def simulate(ar, ma, length, seed=0):
    rng = np.random.default_rng(seed)
    return arma_generate_sample(
        np.r_[1, -np.array(ar)], [1, *ma], length, 1, rng.standard_normal, burnin=300
    )


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.integers(0, 5),
    st.integers(0, 4),
    st.integers(0, 2),
    st.integers(0, 1),
)
def test_akaikes_covariance_solves_lyapunov(seed, p, q, sp, sq):
    parcor = np.random.default_rng(seed).uniform(-0.9, 0.9, p + q + sp + sq)
    size = max(p + 3 * sp, q + 3 * sq + 1)
    form = markovian(parcor, np.array([p, q, sp, sq, 3]), -1, size)
    b, w, _ = form.real
    transition = np.vstack([np.eye(size - 1, size, k=1), -b[:0:-1]])
    expected = solve_discrete_lyapunov(transition, np.outer(w[:-1], w[:-1]))
    assert_allclose(state_covariance(form).real, expected, rtol=1e-7, atol=1e-8 * expected.max())
    assert_allclose(to_parcor(from_parcor(parcor[:p])), parcor[:p], atol=1e-9)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"ar": 2, "ma": 1},
        {"ar": 0, "ma": 0},
        {"ar": 1, "ma": 1, "diff": 1, "seasonal": (1, 1, 1, 4)},
        {"ar": 3, "ma": 0, "seasonal": (0, 0, 1, 5)},
    ],
)
def test_likelihood_and_gradient_against_statsmodels(options, gaps):
    rng = np.random.default_rng(0)
    u = rng.standard_normal((160, 2)) * [1, 30]
    y = 5 * simulate([0.6], [0.3], 160) + u @ [2, 0.1] + 40
    if gaps:
        y[[20, 21, 90, 159]] = np.nan
    model = bs.ARMA(**options)
    assert_gradient(model._candidates(as_series([y, y[:70]], [u, u[:70]]))[0].problem)
    found = model.estimate(y, exog=u)
    v = found.parameters
    names = ("mean", "input_coef", "ar", "ma", "seasonal_ar", "seasonal_ma")
    parameters = np.concatenate([np.ravel(v[n]) for n in names if n in v] + [[v["sigma"] ** 2]])
    exog = np.column_stack([np.ones(160), u]) if "mean" in v else u
    peer = SARIMAX(
        y, exog, found.order, options.get("seasonal", (0, 0, 0, 0)), use_exact_diffuse=True
    )
    peer.ssm.tolerance = 0
    expected = peer.smooth(parameters, cov_type="none")
    known, score = expected.nobs_diffuse, found.score().values
    assert_allclose(np.nan_to_num(score[known:]), expected.llf_obs[known:], atol=1e-6)
    assert np.isnan(score[:known]).all()
    assert found.details["loglike"] == pytest.approx(np.nansum(score), abs=1e-6)
    ahead = expected.get_forecast(6, exog=exog[:6])
    assert_allclose(found.forecast(6, exog=u[:6])[:, 0], ahead.predicted_mean, rtol=1e-6)
    paths = found.forecast(6, exog=u[:6], draws=4000, seed=0)
    assert_allclose(paths.std("draw")[:, 0], ahead.se_mean, rtol=0.05)


@pytest.mark.parametrize(
    ("series", "options", "key"),
    [
        ("lh", {"ar": 1, "ma": 1}, "arima_lh_arma11_tight"),
        ("presidents", {"ar": 1}, "arima_presidents_ar1_tight"),
        (
            "USAccDeaths",
            {"ma": 1, "diff": 1, "seasonal": (0, 1, 1, 12)},
            "arima_usaccdeaths_airline_differenced_tight",
        ),
    ],
)
def test_estimate_reproduces_r(series, options, key):
    expected, found = shared("reference.json")[key], bs.ARMA(**options).estimate(r_series(series))
    ours = {"ar1": "ar", "ma1": "ma", "sma1": "seasonal_ma", "intercept": "mean"}
    for name, value in expected["coef"].items():
        assert found.parameters[ours[name]].item() == pytest.approx(value, rel=1e-4)
    assert found.parameters["sigma"] ** 2 == pytest.approx(expected["sigma2"], rel=1e-4)
    assert found.details["loglike"] == pytest.approx(expected["loglik"], abs=1e-6)
    baseline = bs.ARMA(**options).baseline(r_series(series))
    assert baseline.score().sum() == pytest.approx(expected["loglik"], abs=0.01)


def test_posterior_agrees_with_stan():
    expected = shared("reference.json")["posteriordb_arK"]["parameters"]
    fit = bs.ARMA(ar=5).fit(shared("posteriordb_arK.csv"), **QUIET)
    draws = fit.posterior
    ours = {f"beta[{k}]": draws["ar"].sel(lag=k) for k in range(1, 6)}
    ours.update(sigma=draws["sigma"], alpha=draws["mean"] * (1 - draws["ar"].sum("lag")))
    assert fit.diagnostics().ok
    for name, values in ours.items():
        assert abs(values.mean() - expected[name]["mean"]) < 0.5 * expected[name]["sd"], name


def test_orders_are_searched_and_every_draw_is_stationary_and_invertible():
    y = simulate([1.2, -0.7], [0.6], 1000) + 10
    fit = bs.ARMA().fit(y, **QUIET)
    assert fit.order == (2, 0, 1) and fit.stability() == 1 and (abs(fit.posterior["ma"]) < 1).all()
    assert fit.posterior["mean"].mean() == pytest.approx(10, abs=0.3)
    v = fit.initial.parameters
    expected = arma_acovf(np.r_[1, -v["ar"]], np.r_[1, v["ma"]], 5, v["sigma"].item() ** 2)
    assert_allclose(fit.initial.autocovariance(4).squeeze(), expected)


def test_log_gdp_in_levels_stays_finite():
    y = bs.datasets.macro_growth()["gdp"].cumsum()
    with pytest.warns(bs.ConvergenceWarning):
        fit = bs.ARMA(ar=2, ma=2).fit(y, draws=100, tune=200, **QUIET)
    assert np.isfinite(fit.forecast(8, seed=0)).all() and np.isfinite(fit.score()).all()


def test_what_cannot_be_modelled_is_named():
    with pytest.raises(bs.DataError, match="one channel.*StateSpace"):
        bs.ARMA().fit(bs.datasets.macro_growth())
    with pytest.raises(bs.DataError, match="deterministic"):
        bs.ARMA(diff=2).fit(np.arange(50.0))
    with pytest.raises(bs.DataError, match="Structural with harmonics"):
        bs.ARMA(ma=1, seasonal=(0, 1, 1, 365)).fit(simulate([0.5], [], 1500))
    with pytest.raises(ValueError, match="P, D, Q, period"):
        bs.ARMA(seasonal=(1, 12))
