import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax
from statsmodels.tsa.api import VAR, AutoReg

import bayesss as bs
from bayesss.classical.regression import design_matrix, interlace
from bayesss.data.intake import as_series
from bayesss.inference.diagnostics import convergence
from bayesss.kernels.regression import INPUT
from bayesss.kernels.tiles import factor
from tests.support import QUIET, assert_gradient, shared


def gappy_record():
    rng = np.random.default_rng(0)
    y, u = (
        bs.datasets.simulated("stone_arma", 70, seed=0).to_numpy() * [1e-3, 50],
        rng.standard_normal(70),
    )
    y[30, 1] = np.nan
    return as_series([y, y[:20] * 0.9], [u, u[:20]])


@pytest.mark.parametrize("n", [1, 4, 7, 8, 9, 16, 37])
def test_tiled_factor_equals_lapack(n):
    x = np.random.default_rng(n).standard_normal((3 * n + 4, n + 2))
    gram, penalty = x.T @ x, np.arange(1.0, n)
    expected = np.linalg.cholesky(gram[:n, :n] + np.diag(np.r_[penalty, 0])).T
    both = factor(gram, penalty, n, True)
    assert_allclose(np.triu(both[:n, :n]), expected, atol=1e-12)
    assert_allclose(np.tril(both[:n, len(both) :][:, :n]), np.linalg.inv(expected).T, atol=1e-12)
    assert_allclose(np.triu(factor(gram, penalty, n, False)[:n, :n]), expected, atol=1e-12)
    assert not factor(-gram, 0 * penalty, n, False)[n - 1, n - 1] > 0


@pytest.mark.filterwarnings("ignore::bayesss.DataWarning")
@pytest.mark.parametrize("smoothness", [None, 2])
def test_marginal_likelihood_equals_a_dense_gaussian(smoothness):
    series = gappy_record()
    problem = bs.SmoothAR(order=3, smoothness=smoothness)._pose(series)
    theta, layout = (
        problem.constrain(problem.start + np.linspace(-0.3, 0.9, len(problem.start))),
        interlace(series, 3),
    )
    table, expected = design_matrix(series, 3, series.windows(3)), 0
    for c in range(2):
        h = {name: values[c] for name, values in problem.split(theta).items()}
        n, k = table.shape[1] - 2 + c, smoothness or h["smoothness"]
        lag, kind = layout.lag[:n], layout.kind[:n]
        variance = (h["coef_sd"] * np.where(kind == c, 1, h["cross_scale"])) ** 2
        variance = np.where(lag > 0, variance / (1 + (lag / h["onset"]) ** (2 * k)), 1)
        for_inputs = h["input_sd"] ** 2 / (1 + ((lag + 1) / h["input_onset"]) ** (2 * k))
        sd = np.sqrt(np.where(kind == INPUT, for_inputs, variance))
        tilt = np.where(kind == INPUT, h["input_tilt"], h["tilt"])
        lagged = (lag > 0) | (kind == INPUT)
        alike = (kind == kind[:, None]) & lagged & lagged[:, None] | np.eye(n, dtype=bool)
        correlation = alike * ((tilt - 1) / (tilt + 1)) ** abs(lag - lag[:, None])
        cov = (table[:, :n] * sd) @ correlation @ (table[:, :n] * sd).T
        expected += stats.multivariate_normal(cov=cov + h["sigma"] ** 2 * np.eye(len(cov))).logpdf(
            table[:, n]
        )
    assert problem.log_likelihood(theta)[0] == pytest.approx(expected, rel=1e-10)
    assert_gradient(problem)


def weighted_prior_draws(model, names, design, c, count=200_000):
    """Channel ``c`` of the naive model: log hyperparameters, then coefficients, and their weights.

    NUTS diverges on that model, and its sd of ``coef_sd`` varies too much from chain to chain to
    be a reference. So this is importance sampling, with the coefficients integrated out.
    """
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt
    from pymc.distributions.shape_utils import change_dist_size
    from pytensor.graph.replace import vectorize_graph

    priors = [change_dist_size(model[name], count, expand=True) for name in names]
    drawn = dict(zip(names, pm.draw(priors, random_seed=0, mode="FAST_COMPILE"), strict=True))
    n, z = model[f"z{c}"].type.shape[0], pt.vector()
    batched = {model[name]: pt.matrix() for name in names}
    graph = vectorize_graph(model[f"b{c}"], batched | {model[f"z{c}"]: z})
    coefficients = pytensor.function([*batched.values(), z], graph, on_unused_input="ignore")
    prior_root = np.stack([coefficients(*drawn.values(), unit) for unit in np.eye(n)], axis=-1)
    sigma, x, y = drawn["sigma"][:, c, None], design[:, :n], design[:, n]
    ratio = prior_root / sigma[..., None]
    root = np.linalg.cholesky(ratio.mT @ (x.T @ x) @ ratio + np.eye(n))
    explained = np.linalg.solve(root, (y @ x @ ratio / sigma)[..., None])
    squares = y @ y / sigma[:, 0] ** 2 - (explained**2).sum(axis=(1, 2))
    logs = -squares / 2 - len(y) * np.log(sigma[:, 0]) - np.linalg.slogdet(root)[1]
    z = np.linalg.solve(root.mT, explained + np.random.default_rng(0).normal(size=(count, n, 1)))
    hyper = [np.log(values[:, c]) for values in drawn.values()]
    return np.column_stack([*hyper, (prior_root @ z)[..., 0]]), softmax(logs)


@pytest.mark.reference
def test_posterior_equals_the_naive_pymc_models():
    from benchmarks.naive import naive_smooth_ar

    y = bs.datasets.simulated("stone_ar", 50, seed=0)
    y = (y - y.mean()) / y.std(ddof=0)
    fit, series = bs.SmoothAR(order=2).fit(y, **QUIET), as_series(y)
    naive, design = naive_smooth_ar(y, 2), design_matrix(series, 2, series.windows(2))
    for c in range(2):
        ours = np.log(np.stack([fit.posterior[name][..., c] for name in fit.priors], axis=-1))
        theirs, weights = weighted_prior_draws(naive, list(fit.priors), design, c)
        if c == 0:
            first = fit.posterior["ar"].values[:, :, ::-1, 0].reshape(4, 1000, -1)
            ours, theirs = np.dstack([ours, first]), np.delete(theirs, len(fit.priors), axis=1)
        theirs = theirs[:, : ours.shape[2]]
        mean = weights @ theirs
        variance, effective = weights @ (theirs - mean) ** 2, 1 / (weights @ weights)
        error = np.sqrt(ours.var(axis=(0, 1)) / convergence(ours)[1] + variance / effective)
        assert effective > 2000 and (abs(ours.mean(axis=(0, 1)) - mean) < 4 * error).all()
        assert_allclose(ours.std(axis=(0, 1)), np.sqrt(variance), rtol=0.12)


def test_a_second_fit_compiles_nothing():
    from numba.core import event

    bs.SmoothAR(order=3).fit(bs.datasets.simulated("stone_ar", 200, seed=0), **QUIET)
    y = bs.datasets.macro_growth()
    with event.install_recorder("numba:compile") as compilations:
        assert bs.SmoothAR(order=5).fit(y, **QUIET).diagnostics().ok
    assert not compilations.buffer


def test_stones_estimate_is_at_a_maximum_of_the_dense_evidence():
    series = as_series(bs.datasets.simulated("stone_arma", 80, seed=0)["y1"])
    found, table = (
        bs.SmoothAR(order=8, smoothness=2).estimate(series),
        design_matrix(series, 8, series.windows(8)),
    )

    def evidence(nu, lam, sigma):
        variance = np.r_[1e6, 1 / (nu**2 + lam**2 * np.arange(8, 0, -1) ** 4)]
        cov = sigma**2 * (table[:, :-1] * variance @ table[:, :-1].T + np.eye(72))
        return -0.5 * (
            np.linalg.slogdet(cov)[1] + table[:, -1] @ np.linalg.solve(cov, table[:, -1])
        )

    best = np.array([found.parameters[name].item() for name in ("nu", "lam", "sigma")]) / [
        1,
        1,
        series.scale[0],
    ]
    for change in (*(1 + 0.1 * np.eye(3)), *(1 - 0.1 * np.eye(3))):
        assert evidence(*best * change) < evidence(*best) + 1e-3


def test_baselines_forecast_as_statsmodels_does():
    y = bs.datasets.macro_growth().to_numpy() * [1, 100, 0.01] + 5
    u = np.random.default_rng(0).standard_normal((len(y), 1)) * 3 + 1
    ours, theirs = bs.SmoothAR(order=6).baseline(y, exog=u), VAR(y, u).fit(6, ic="aic")
    assert_allclose(ours.forecast(4, exog=u[:4]), theirs.forecast(y, 4, u[:4]))
    assert_allclose(ours.parameters["noise_cov"], theirs.sigma_u)
    ours = bs.SmoothAR(order=6).baseline(y[:, 0], exog=u)
    theirs = AutoReg(y[:, 0], ours.order, exog=u).fit()
    assert_allclose(ours.forecast(4, exog=u[:4])[:, 0], theirs.forecast(4, u[:4]))
    assert ours.score(start=ours.order).sum() == pytest.approx(theirs.llf)


@pytest.mark.parametrize("name", ["gas_furnace", "powerplant"])
def test_real_series_converge_and_beat_the_baseline(name):
    y = shared(f"{name}.csv")
    start = round(0.7 * len(y))
    fit = bs.SmoothAR().fit(y[:start], **QUIET)
    assert fit.diagnostics().max_rhat <= 1.01 and fit.diagnostics().divergences == 0
    assert (
        fit.score(y, start=start).sum() > fit.model.baseline(y[:start]).score(y, start=start).sum()
    )


def test_unstable_draws_are_kept_and_counted():
    fit = bs.SmoothAR(order=2).fit(bs.datasets.macro_growth()["gdp"].cumsum()[:60], **QUIET)
    assert 0.02 < fit.stability() < 0.98
    assert fit.stability() == (abs(fit.poles()).max("pole") < 1).mean()


def test_a_noiseless_sine_is_fitted_with_a_notice():
    with pytest.warns(bs.DataWarning, match="almost exactly"):
        fit = bs.SmoothAR(order=4).fit(np.sin(0.6 * np.arange(200)), **QUIET)
    assert_allclose(
        fit.forecast(5).median(["chain", "draw"])[:, 0],
        np.sin(0.6 * np.arange(200, 205)),
        atol=1e-3,
    )


def test_a_failing_initialiser_does_not_stop_the_fit(monkeypatch):
    def fail(*arguments):
        raise np.linalg.LinAlgError("singular")

    monkeypatch.setattr("bayesss.models.smooth_ar.model.fit_long_ar", fail)
    with pytest.warns(bs.DataWarning, match="classical estimate failed"):
        fit = bs.SmoothAR().fit(bs.datasets.sunspots(), **QUIET)
    assert fit.initial is None and fit.diagnostics().ok


@pytest.mark.filterwarnings("ignore::bayesss.DataWarning")
def test_the_default_order_does_not_throw_the_data_away():
    y = bs.datasets.simulated("stone_ar", 2000, seed=0)["y1"].to_numpy(copy=True)
    assert bs.SmoothAR().estimate(y).order == 33
    assert bs.SmoothAR().estimate(y.reshape(200, 10, 1)).order == 5
    y[::12] = np.nan
    assert bs.SmoothAR().estimate(y).order == 5


def closed_loop(length=4000):
    noise, (y, u) = np.random.default_rng(0).standard_normal((2, length)), np.zeros((2, length))
    for t in range(1, length):
        y[t] = 0.8 * y[t - 1] + u[t - 1] + noise[0, t]
        u[t] = -0.5 * y[t] + noise[1, t]
    return 3 * y + 7, 3 * u - 2


def test_without_feedthrough_a_closed_loop_gives_the_plants_response():
    y, u = closed_loop()
    model = bs.SmoothAR(order=5, feedthrough=False)
    for result in (
        model.fit(y, exog=u, **QUIET),
        model.estimate(y, exog=u),
        model.baseline(y, exog=u),
    ):
        response = result.process.input_response(2).reshape(-1, 3)
        assert not response[:, 0].any()
        assert_allclose(response.mean(axis=0), [0, 1, 0.8], atol=0.05)
        assert abs(result.residuals(draws=5).mean()) < 0.1
    assert bs.SmoothAR(order=5).estimate(y, exog=u).process.input_response(2)[0, 0, 0] < -0.3
    with pytest.raises(ValueError, match="feedthrough must be True or False"):
        bs.SmoothAR(feedthrough="no")


@pytest.mark.parametrize("delay", [0, 9])
def test_the_inputs_prior_is_centred_on_a_clear_delay(delay):
    from scipy.signal import lfilter

    u, noise = np.random.default_rng(0).standard_normal((2, 300))
    y = lfilter([1], [1, -0.5], 3 * np.roll(u, delay) + noise)
    fit = bs.SmoothAR(order=12).fit(y, exog=u, draws=150, seed=0, progressbar=False)
    assert fit.details["input_delay"].item() == delay
    slopes = fit.posterior["input_coef"].squeeze()
    assert slopes.sel(input_lag=delay).mean() == pytest.approx(3, abs=0.15)
    # Least squares would leave each of the other lags an sd of 0.06 or more.
    assert slopes.isel(input_lag=[-3, -2, -1]).std(["chain", "draw"]).max() < 0.03
