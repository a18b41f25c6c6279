import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.stats import halfnorm, kstest, multivariate_normal, norm

import bayesss as bs
from bayesss.data.intake import as_series
from bayesss.inference.priors import Prior
from bayesss.models.tvar.kernels.likelihood import PIVOT, to_terms
from bayesss.models.tvar.process import cosines, stages, to_matrices
from tests.support import assert_gradient, shared, short_runs

QUICK = {"draws": 150, "tune": 150, "chains": 2, "seed": 0, "progressbar": False}
SAMPLE = ("chain", "draw")


@pytest.fixture(scope="module")
def trivariate():
    y = bs.datasets.changing("trivariate", seed=0).rename(columns={"x3": "$x_3^$"})
    return bs.TVAR(order=2).fit(y.set_axis(pd.date_range("2020", periods=200)), **QUICK)


@pytest.fixture(scope="module")
def scalar():
    return bs.TVAR(order=2).fit(bs.datasets.changing("tvar2", seed=0), **QUICK)


def ragged():
    y = bs.datasets.changing("bivariate", seed=1).to_numpy() * [1, 40]
    y[30, 1] = np.nan
    return as_series([y[:120], y[120:]])


def pose(series, **options):
    with pytest.warns(bs.DataWarning, match="touch a gap"):
        return bs.TVAR(order=2, resolution=3, **options)._problem(series)


def var_likelihood(series, walks, mean):
    """By the dense Gaussian, with ``walks`` (position, walk) on the standardised scale."""
    ar, root = to_matrices(walks, 2, 2)
    x, total = series.standard - mean, 0
    for row in series.windows(2):
        t = series.position[row]
        predicted = ar[t, 0] @ x[row - 1] + ar[t, 1] @ x[row - 2]
        total += multivariate_normal(predicted, root[t] @ root[t].T).logpdf(x[row])
    return total


def process_sd(levels):
    ar, root = to_matrices(levels, 2, 2)
    cov = bs.VAR(ar=ar, noise_cov=root @ root.mT).autocovariance(0)[..., 0, :, :]
    return np.sqrt(np.einsum("...ii->...i", cov))


@pytest.mark.parametrize(
    "options", [{}, {"smoothness": 2}, {"volatility": False}, {"noise": "student"}]
)
def test_gradient(options):
    problem = pose(ragged(), **options)
    assert len(problem.inputs.quadratic.coupled), "some walks must be coupled"
    assert_gradient(problem)


@pytest.mark.parametrize("moving", [False, True])
def test_the_density_is_the_var_likelihood_times_the_walks_prior(moving):
    """With the scales at zero, the likelihood is that of one stationary VAR."""
    series = ragged()
    problem = pose(series)
    noise = 0.3 * np.random.default_rng(0).standard_normal(len(problem.start))
    theta = problem.constrain(problem.start + noise)
    values = problem.split(theta)
    values["walk_scale"] *= moving
    values["shared_scale"] *= moving
    terms = to_terms(theta, problem.inputs)[0]
    lag, channel, other = stages(2, 2)
    level_sd = values["level_sd"] * np.maximum(lag, 1) ** -values["level_decay"]
    level_sd *= np.where(channel == other, 1, values["cross_scale"])
    # The noise's three own walks have no level, and the two log sigmas have nothing else.
    sd, j = np.zeros((14, 4)), np.arange(1, 4) / PIVOT
    sd[3:, 0] = [*level_sd, 1, 1]
    sd[:12, 1:] = values["walk_scale"][:, None] * j ** -values["walk_smoothness"][:, None]
    shared = values["shared_scale"] * np.maximum(lag, 1) ** -values["shared_decay"]
    sd[3:12, 1:] = np.hypot(sd[3:12, 1:], np.outer(shared, j ** -values["shared_smoothness"]))
    free = sd > 0
    assert np.abs(terms[~free]).max() < 1e-40

    # Each z enters linearly, so unit steps give the Jacobian.
    steps = np.eye(len(theta))[-50:][np.r_[free[:, 0], free[:12, 1:].ravel()]]
    jacobian = [(to_terms(theta + s, problem.inputs)[0] - terms)[free] for s in steps]
    prior = norm.logpdf(terms[free], 0, sd[free]).sum() - norm.logpdf(steps @ theta).sum()
    still = process_sd(terms[:, 0])
    prior += np.sum(halfnorm.logpdf(still) + np.log(still) - norm.logpdf(terms[-2:, 0]))
    prior += np.linalg.slogdet(jacobian)[1]
    walks = (terms @ cosines(np.arange(120) // 20 * 20 + 9.5, 120, 3)).T
    expected = var_likelihood(series, walks, values["mean"]) + prior
    assert problem.log_likelihood(theta)[0] == pytest.approx(expected, abs=1e-6)


def test_integrating_the_mean_out_leaves_the_joint_density_as_it_is():
    problem, prior = pose(ragged()), np.array([[0.3, -0.2], [0.5, 2.0]])
    collapsed = replace(problem, inputs=problem.inputs._replace(mean_prior=prior))
    assert_gradient(collapsed)
    theta = problem.constrain(problem.start + 0.3 * np.sin(np.arange(len(problem.start))))
    noise, points = theta[:2], theta + np.eye(3, len(theta), -1)
    mean, *moved = (to_terms(point, collapsed.inputs)[1] for point in points)
    joint = problem.log_likelihood(np.concatenate([mean, theta[2:]]))[0]
    joint += norm.logpdf(mean, *prior).sum() + np.linalg.slogdet(moved - mean)[1]
    assert collapsed.log_likelihood(theta)[0] + norm.logpdf(noise).sum() == pytest.approx(joint)


def test_prior_draws_have_the_stated_spread():
    prior = bs.TVAR(order=2).sample_prior(bs.datasets.changing("bivariate", seed=0), seed=0)
    draws = prior.posterior
    j, lag = draws["term"][1:] / PIVOT, np.r_[[np.inf] * 3, np.maximum(stages(2, 2)[0], 1)]
    moving = draws.isel(walk=slice(12)).assign(lag=("walk", lag))
    shared = moving["shared_scale"] * moving["lag"] ** -moving["shared_decay"]
    own = moving["walk_scale"] * j ** -moving["walk_smoothness"]
    sd = np.sqrt(own**2 + (shared * j ** -moving["shared_smoothness"]) ** 2)
    np.testing.assert_allclose((moving["walk_terms"] / sd).std((*SAMPLE, "term")), 1, atol=0.03)
    levels = draws["walk_terms"].values[0, :, 3:, 0]
    for sd in process_sd(levels[np.abs(levels[:, :-2]).sum(axis=1) < 8]).T:
        assert kstest(sd, "halfnorm").pvalue > 0.01


@pytest.mark.parametrize("seed", [1799343698, 234731698, 1180243457])
def test_the_laplace_approximation_does_not_fit_every_sample_of_a_short_record(seed):
    """On these draws from the prior, unchecked updates take a log noise sd below -6.5."""
    model, rng = bs.TVAR(order=1, resolution=20), np.random.default_rng(0)
    template = as_series(rng.standard_normal((40, 2)))
    truth = model.sample_prior(template, draws=1, seed=seed)
    series = template.with_values(truth.replicate(seed=seed + 1).values[0, 0])
    expected = truth.posterior["walk_terms"].values[0, 0, -2:, 0]
    np.testing.assert_allclose(model._problem(series).laplace.terms[-2:, 0], expected, atol=2)


def test_chains_start_at_the_mode_where_its_quadratic_points_elsewhere():
    """This draw from the prior is nearly deterministic, which makes the curvature inexact."""
    model, rng = bs.TVAR(order=1, resolution=20), np.random.default_rng(1)
    template = as_series(rng.standard_normal((40, 2)))
    y = model.sample_prior(template, draws=1, seed=989179360).replicate(seed=989179361)
    problem = model._problem(template.with_values(y.values[0, 0]))
    terms, _ = to_terms(problem.constrain(problem.start), problem.inputs)
    np.testing.assert_allclose(terms, problem.laplace.terms, atol=0.05)
    assert problem.log_density(problem.start)[0] > -1000


@short_runs
def test_small_changes_in_many_walks_raise_the_shared_scale_and_not_its_prior():
    rng, model = np.random.default_rng(0), bs.TVAR(order=3, resolution=4)
    still = rng.standard_normal((2000, 4))
    moving, swing = still.copy(), 0.06 * rng.standard_normal((3, 4, 4))
    for t in range(3, 2000):
        moving[t] += np.cos(t / 640) * np.einsum("kij,kj->i", swing, moving[t - 3 : t])
    fits = [model.fit(y, **QUICK) for y in (still, moving)]
    assert fits[0].priors == fits[1].priors
    first = [f.posterior["shared_scale"] * PIVOT ** f.posterior["shared_smoothness"] for f in fits]
    low, high = (sd.quantile([0.05, 0.95]) for sd in first)
    assert low[1] < high[0]
    assert fits[0].varies()["coefficients"] < 0.1 and fits[1].varies()["coefficients"] > 0.99


def test_the_gradients_data_do_not_grow_with_length():
    rng, model = np.random.default_rng(0), bs.TVAR(order=3, resolution=8)
    short, long = (model._problem(as_series(rng.standard_normal(n))) for n in (200, 20000))
    assert (len(short.packed[0]), len(short.start)) == (len(long.packed[0]), len(long.start))


@short_runs
def test_it_recovers_a_gliding_peak(scalar):
    times = np.arange(10, 1014, 8)
    truth = bs.datasets.changing_ar("tvar2")[times]
    errors = scalar.ar(times=times) - truth
    assert np.abs(errors.mean(SAMPLE)).mean() < 0.03
    assert 0.3 < np.abs(errors.mean(SAMPLE) / errors.std(SAMPLE)).max() < 3.5
    scales = scalar.posterior["walk_scale"].median(SAMPLE)
    assert scales.idxmax() == "lag 1"
    np.testing.assert_allclose(scalar.parcor().sel(lag=2), scalar.ar().sel(lag=2))
    assert scalar.stability(draws=10).min() == 1


@short_runs
def test_stones_third_channel_is_constant_and_unconnected(trivariate):
    parcor = trivariate.parcor().median(SAMPLE).values
    swing = np.ptp(parcor, axis=0)
    assert swing[:, 2].max() < min(0.12, swing[1, 0, 0] / 3, swing[1, 1, 1] / 3)
    assert max(np.abs(parcor[:, :, 2, :2]).max(), np.abs(parcor[:, :, :2, 2]).max()) < 0.15
    coherence = trivariate.coherence(draws=20).median(SAMPLE).values
    assert coherence[..., 2, :2].mean() < 0.05 < 0.2 < coherence[..., 0, 1].mean()
    assert trivariate.driver(draws=20).mean() < 0.05


@pytest.mark.parametrize("kind", ["fit", "estimate", "baseline"])
def test_later_values_change_no_earlier_score(trivariate, kind):
    y = trivariate.data.values.copy()
    result = trivariate if kind == "fit" else getattr(trivariate.model, kind)(y)
    y[100, 0] = np.nan
    changed = np.vstack([y[:120], 50 * y[:119:-1] + 9])
    before, after = (result.score(record, draws=4).values for record in (y, changed))
    np.testing.assert_array_equal(before[:120], after[:120])
    np.testing.assert_array_equal(before[:120], result.score(y[:120], draws=4))
    assert np.isfinite(before).all() and (before[120:] != after[120:]).all()


@short_runs
def test_scores_follow_the_process_past_the_fitted_record():
    y = bs.datasets.changing("tvar2", seed=1)
    frozen = bs.SmoothAR(order=2).estimate(y[:600]).score(y, start=800).mean()
    fit = bs.TVAR(order=2).fit(y[:600], **QUICK)
    for result in (fit, fit.initial):
        assert result.score(y, start=800, draws=10).mean() > frozen + 0.2


def test_forecasts_and_replicates_use_the_parameters_of_their_time(scalar):
    y, ar = scalar.data.values[:, 0], scalar.ar(times=1023).mean(SAMPLE).values.ravel()
    assert scalar.forecast(3, seed=0).mean(SAMPLE)[0] == pytest.approx(ar @ y[:-3:-1], abs=0.2)
    paths = scalar.replicate(seed=0, draws=20).values.reshape(-1, 1024)
    for part, truth in ((paths[:, :100], 0.4), (paths[:, -100:], 1.2)):
        correlation = (part[:, 1:] * part[:, :-1]).mean() / (part**2).mean()
        assert correlation == pytest.approx(truth / 1.81, abs=0.07)


@short_runs
def test_trials_share_a_driver_that_starts_midway():
    rng = np.random.default_rng(0)
    y = rng.standard_normal((30, 80, 3))
    for t in range(1, 80):
        y[:, t] += np.array([t >= 40, 0.5, t >= 40]) * y[:, t - 1, [1]]
    fit = bs.TVAR(order=1).fit([pd.DataFrame(trial, columns=list("abc")) for trial in y], **QUICK)
    for result in (fit, fit.initial):
        found = result.driver(times=[15, 65], frequencies=0.1).squeeze("frequency")
        np.testing.assert_allclose(found, [[0, 0, 0], [0, 1, 0]], atol=0.1)
    picked = fit.driver(channels=["c", "a", "b"], times=65, frequencies=0.1)
    assert picked.idxmax("channel").item() == "b"
    assert fit.driver(times=65, frequencies=0.1, threshold=0.95).max() == 0
    assert fit.forecast(2, seed=0).dims == (*SAMPLE, "trial", "time", "channel")


@short_runs
def test_volatility_and_a_binding_resolution():
    y = np.random.default_rng(0).standard_normal(1200) * np.tile(np.repeat([1, 8], 150), 4)
    with warnings.catch_warnings():
        warnings.simplefilter("error", bs.DataWarning)
        fit = bs.TVAR(order=1).fit(y, **QUICK)
    assert fit.resolution > 32
    sd = np.sqrt(fit.noise_cov(times=[75, 225])).median(SAMPLE).values.ravel()
    np.testing.assert_allclose(sd, [1, 8], rtol=0.35)
    with pytest.warns(bs.DataWarning, match="resolution=8 .* 'noise'"):
        bs.TVAR(order=1, resolution=8).fit(y, **QUICK)
    held = bs.TVAR(order=1, volatility=False, smoothness=2).fit(y, **QUICK)
    assert np.ptp(held.noise_cov().values, axis=2).max() < 1e-9
    assert np.isfinite(held.score(draws=2)).all()


def test_band_power_over_all_frequencies_is_the_variance(trivariate):
    options = {"times": ["2020-01-20", "2020-05-01"], "draws": 3}
    variance = np.einsum("...ii->...i", trivariate.autocovariance(0, **options).squeeze("lag"))
    parts = [trivariate.band_power(*edges, **options) for edges in ((0, 0.2), (0.2, 0.5))]
    np.testing.assert_allclose(sum(parts), variance, rtol=1e-4)


@short_runs
def test_the_seismogram_shows_its_first_arrival():
    y = shared("mye1f.csv")[:1300]
    fit = bs.TVAR(order=4, resolution=64).fit(y, **QUICK)
    noise = np.log(fit.noise_cov(times=slice(None), draws=30)).mean(SAMPLE).squeeze()
    assert abs(noise.diff("time").idxmax() - 630) < 15
    assert fit.score(draws=5).mean() > bs.SmoothAR().estimate(y).score().mean() + 0.2


def test_figures(trivariate, scalar):
    few = {"times": slice(None, None, 20)}
    for result in (trivariate, trivariate.initial):
        figures = [
            result.plot_spectrum(**few),
            result.plot_connectivity("pdc", **few),
            result.plot_parcor(**few),
            result.plot_driver(**few),
            result.plot_poles(**few),
            result.plot_band_power({"$low^$": (0, 0.1)}, **few),
        ]
        columns = (3, 2) if result is trivariate else (3,)
        assert [np.shape(axes) for axes in figures] == [columns, (3, 3), (3, 3), (3,), (), (3,)]
        assert figures[1][0, 1].get_title() == "x2 → x1"
        if result is trivariate:
            for axes in figures[1::4]:
                np.ravel(axes)[0].figure.draw_without_rendering()
        plt.close("all")
    _, ax = plt.subplots()
    assert scalar.plot_spectrum(ax=ax, **few) is ax
    peaks = ax.collections[0].get_array().argmax(axis=0) / 256
    np.testing.assert_allclose(
        peaks[[0, -1]], np.arccos([0.4 / 1.8, 1.2 / 1.8]) / 2 / np.pi, atol=0.015
    )
    assert len(scalar.plot_parcor()) == 2
    plt.close("all")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: bs.TVAR(smoothness=0), "smoothness must"),
        (lambda fit: bs.TVAR(resolution=0), "resolution must"),
        (lambda fit: bs.TVAR(volatility="no"), "volatility must"),
        (lambda fit: bs.TVAR(resolution=200).fit(fit.data), "less than the 200 times"),
        (lambda fit: bs.TVAR(order=300).fit(fit.data), "walks is past the limit"),
        (lambda fit: bs.TVAR(mean="drift"), "'constant' or 'smooth'"),
        (lambda fit: fit.input_coef(), "no inputs"),
        (lambda fit: fit.driver(channels=["x1", "x2"]), "three or more"),
        (lambda fit: fit.driver(channels=["x1", "x2", "z"]), "no channel"),
        (lambda fit: fit.driver(threshold=2), "between 0 and 1"),
        (lambda fit: fit.band_power(0.3, 0.1), "low to high"),
        (lambda fit: fit.band_power(8, 13), "fs="),
        (lambda fit: fit.plot_band_power([1, 2, 3]), "bands must"),
    ],
)
def test_bad_requests_name_their_cause(trivariate, call, message):
    with pytest.raises(ValueError, match=message):
        call(trivariate)


@short_runs
def test_a_prior_of_the_smoothness_may_reach_past_the_defaults_ends():
    y = bs.datasets.process("stone_arma").simulate(150, seed=0)
    model = bs.TVAR(order=1, priors={"walk_smoothness": Prior("LogNormal", np.log(3.0), 0.05)})
    fit = model.fit(y, draws=50, tune=100, chains=1, seed=0, progressbar=False)
    assert 2.7 < fit.posterior["walk_smoothness"].median() < 3.3
