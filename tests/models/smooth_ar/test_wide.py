from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import bayesss as bs
from bayesss.classical.filtering import filter_notices
from bayesss.data.intake import as_series
from bayesss.inference.diagnostics import convergence
from bayesss.inference.priors import Prior
from bayesss.inference.samplers import importance
from bayesss.inference.samplers.importance import Importance
from bayesss.inference.samplers.nuts import NUTS
from bayesss.models.smooth_ar import sampling
from bayesss.models.smooth_ar.batch import Channel
from bayesss.models.smooth_ar.kernels import likelihood as kernels
from tests.support import QUIET

pytestmark = pytest.mark.filterwarnings("ignore::bayesss.DataWarning")


def record(channels, length):
    ar = np.zeros((2, channels, channels))
    ar[0] = np.diag(1.6 * np.cos(np.linspace(0.4, 2, channels))) + 0.15 * np.eye(channels, k=-1)
    ar[1] = -0.64 * np.eye(channels)
    y = bs.VAR(ar=ar, noise_cov=0.7 * np.eye(channels) + 0.3).simulate(length, seed=0)
    return y * np.geomspace(1e-3, 10, channels)


def prior_cov(prior):
    """Each coefficient's correlation is handed down the chain of its neighbours."""
    correlation = np.eye(len(prior.penalty))
    for j, (k, tilt) in enumerate(zip(prior.neighbour, prior.tilt, strict=False)):
        if k:
            correlation[:k, k] = correlation[k, :k] = correlation[:k, j] * (tilt - 1) / (tilt + 1)
    return correlation / np.sqrt(np.outer(prior.penalty, prior.penalty))


def test_a_batch_has_the_kernels_likelihood_and_the_dense_coefficients():
    y, rng = record(4, 150), np.random.default_rng(0)
    y[60, 1] = np.nan
    problem = bs.SmoothAR(order=4)._pose(as_series(y, rng.standard_normal(150)))
    alone = sampling._alone(problem, 2)
    theta = np.array([alone.constrain(alone.start + step) for step in (-0.2, 0.3)])
    channel = Channel(alone.inputs, 8, rng)
    assert_allclose(channel.log_likelihood(theta), [alone.log_likelihood(t)[0] for t in theta])
    # The first point has drawn ahead, and the second is asked for more than that.
    out, n = np.zeros((5010, len(alone.inputs.lag))), channel.size
    channel.draw(np.repeat(theta, [10, 5000], axis=0), out)
    assert not out[:, n:].any() and len(np.unique(out[:, 0])) == len(out)
    for row, drawn, slack in zip(theta, np.split(out[:, :n], [10]), (0.7, 0.07), strict=True):
        value, _, prior = kernels.prior_precisions(row, channel.inputs, 0)
        precision = alone.inputs.gram[:n, :n] + np.linalg.inv(prior_cov(prior))
        mean = np.linalg.solve(precision, alone.inputs.gram[:n, n])
        white = (drawn - mean) @ np.linalg.cholesky(precision) / value[0]
        assert abs(white.mean(axis=0)).max() < 1.5 * slack and abs(white.std() - 1) < slack / 4
    assert_allclose(np.cov(white.T), np.eye(n), atol=0.08)


@pytest.mark.reference
def test_weighted_draws_agree_with_nuts():
    y, model = record(4, 300), bs.SmoothAR(order=4)
    # The onset has heavy tails, so its sd needs many draws from either sampler.
    ours, nuts = (model.fit(y, draws=5000, target_accept=a, **QUIET) for a in (None, 0.95))
    assert "n_steps" not in ours.sample_stats and "efficiency" not in nuts.sample_stats
    assert ours.diagnostics().ok
    for name in (*ours.priors, "ar", "noise_cov"):
        pair = [fit.posterior[name].values.reshape(4, 5000, -1) for fit in (ours, nuts)]
        a, b = np.log(pair) if name in ours.priors else pair
        error = np.sqrt(sum(x.var(axis=(0, 1)) / convergence(x)[1] for x in (a, b)))
        assert (abs(a.mean(axis=(0, 1)) - b.mean(axis=(0, 1))) < 4 * error).all(), name
        assert_allclose(a.std(axis=(0, 1)), b.std(axis=(0, 1)), rtol=0.2)
    across = np.corrcoef(np.log(ours.posterior["smoothness"].values.reshape(-1, 4)).T)
    assert abs(across - np.eye(4)).max() < 0.08
    assert_array_equal(model.fit(y, draws=5000, **QUIET).posterior["ar"], ours.posterior["ar"])


def test_nuts_takes_a_channel_whose_weights_fail(monkeypatch):
    def picky(self, job):
        return None if job.problem.inputs.included[0] == 1 else run(self, job)

    y, model, run = record(4, 300), bs.SmoothAR(order=2), Importance.run
    whole = model.fit(y, **QUIET).posterior["ar"]
    monkeypatch.setattr(Importance, "run", picky)
    fit = model.fit(y, **QUIET)
    assert fit.diagnostics().ok and {"n_steps", "efficiency"} <= set(fit.sample_stats)
    shift = (fit.posterior["ar"] - whole).mean(["chain", "draw"]) / whole.std(["chain", "draw"])
    assert abs(shift).max() < 0.1


def test_weights_take_a_channel_on_which_nuts_diverges(monkeypatch):
    run = NUTS.run
    monkeypatch.setattr(NUTS, "run", lambda self, job: run(replace(self, target_accept=0.2), job))
    fit = bs.SmoothAR(order=6).fit(record(1, 500), **QUIET)
    assert "efficiency" in fit.sample_stats and fit.diagnostics().ok
    replaced = fit.sampling.iloc[0]
    assert (replaced["sampler"], replaced["part"], replaced["kept"]) == ("NUTS", "0", False)
    assert replaced["divergences"] > 0 == fit.diagnostics().divergences


def test_too_few_weighted_draws_warn():
    with pytest.warns(bs.ConvergenceWarning, match="effective draws"):
        bs.SmoothAR(order=2).fit(record(4, 300), draws=30, **QUIET)


@pytest.mark.parametrize(("order", "method"), [(3, "Smoothness-priors"), (26, "Yule-Walker")])
def test_the_classical_start_reaches_the_search_for_the_mode(order, method, monkeypatch):
    starts, search = {}, importance.normal_approximation

    def spy(problem):
        starts[int(problem.inputs.included[0])] = problem.split(np.exp(problem.start))
        return search(problem)

    monkeypatch.setattr(importance, "normal_approximation", spy)
    y = record(6, 2000)
    y /= y.std(axis=0)
    fit = bs.SmoothAR(order=order).fit(y, **QUIET)
    assert fit.initial.method.startswith(method)
    squares = (bs.yule_walker(y, max_order=order).process.instantaneous().ar ** 2).sum(axis=0)
    for i, own in enumerate(np.diag(squares)):
        expected = np.sqrt((squares[i].sum() - own) / 5 / own)
        assert starts[i]["cross_scale"] == pytest.approx(np.clip(expected, 0.02, 1))
        if order == 3:
            assert starts[i]["sigma"] == pytest.approx(fit.initial.parameters["sigma"][i].item())


def test_a_large_fit_is_held_in_single_precision_and_still_does_everything(tmp_path):
    y = record(20, 1500)
    fit = bs.SmoothAR().fit(y[:1400], **QUIET)
    assert fit.diagnostics().ok and fit.posterior["ar"].dtype == np.float32
    loaded = bs.load(fit.save(tmp_path / "wide.nc"))
    assert loaded.posterior["ar"].dtype == np.float32
    assert_array_equal(*(f.forecast(3, seed=0, draws=5) for f in (fit, loaded)))
    # The baseline has the true order; one of order 10 without shrinkage would lose 1.5 a row.
    gain = fit.score(y, start=1400, draws=25) - fit.model.baseline(y[:1400]).score(y, start=1400)
    assert abs(gain.mean()) < 0.2
    assert len(fit.summary("onset")) == 20 and "tilt" not in fit.priors
    tilted = bs.SmoothAR(order=1, priors={"tilt": Prior("LogNormal", 0.0, 1.0)})
    assert tilted.sample_prior(y, draws=5).posterior["tilt"].std() > 0.1


@pytest.mark.parametrize(("cutoff", "edge"), [(15, "18"), (35, "39")])
def test_low_pass_filtered_data_converge_with_a_notice(cutoff, edge):
    y = signal.sosfiltfilt(signal.butter(8, cutoff, fs=200, output="sos"), record(4, 8000), axis=0)
    with pytest.warns(bs.DataWarning, match=rf"no power above {edge}\S* Hz"):
        fit = bs.SmoothAR(order=12).fit(y, fs=200, **QUIET)
    assert fit.diagnostics().ok and "n_steps" not in fit.sample_stats


def test_hum_is_named_and_ordinary_spectra_are_not():
    y = record(4, 8000)
    y /= y.std(axis=0)
    hum = np.sin(2 * np.pi * 50 * np.arange(8000) / 200)[:, None] * [3, 3, 0, 0]
    (notice,) = filter_notices(as_series(y + hum, fs=200))
    assert "hum at 50 Hz in 2 of 4 channels" in notice
    notched = signal.filtfilt(*signal.iirnotch(50, 30, 200), y + hum, axis=0)
    sine = np.sin(0.3 * np.arange(1000)) + 1e-3 * y[:1000, 0]
    for quiet in (y, notched, y.cumsum(axis=0).cumsum(axis=0), sine, y[:100]):
        assert not filter_notices(as_series(quiet, fs=200))
    assert bs.SmoothAR(order=12).fit(notched, **QUIET).diagnostics().ok
