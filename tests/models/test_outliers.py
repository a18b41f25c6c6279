import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import lfilter
from scipy.special import softmax

import bayesss as bs
from bayesss.classical.outliers import Screen
from bayesss.classical.whitening import leave_one_out, whiten
from bayesss.data.intake import as_series
from tests.shared.models import CASES, OSC, PAIR, each
from tests.support import short_runs

AR1, WARY = bs.VAR(ar=[0.7], noise_cov=1.0), bs.SmoothAR(order=2, outliers=True)
SMOOTH = CASES[0]


def flagged(result):
    return np.argwhere(result.outlier_probability().values > 0.5).tolist()


def dense_response(record):
    """The matrix from the values to the whitened errors."""
    n, d = record.errors.shape
    matrix = np.zeros((n, d, n, d))
    for t, order in enumerate(record.orders):
        for k in range(order + 1):
            matrix[t, :, t - k] = (record.taps[order, k] * record.weights[t]).T
    return matrix.reshape(n * d, n * d)


def gappy_trials(seed):
    y = PAIR.simulate(150, seed=seed) @ [[1, 30], [0, 50]]
    y[40] = np.nan
    return as_series([y[:90], y[90:]])


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 999))
def test_leave_one_out_is_that_of_the_dense_precision(seed):
    series = gappy_trials(seed)
    record, _ = whiten(series)
    record.weights[:] = np.random.default_rng(seed).uniform(0.5, 2, record.weights.shape)
    matrix, (distance, precision) = dense_response(record), leave_one_out(record)
    seen, diagonal = series.complete.repeat(2), (matrix**2).sum(axis=0)
    np.testing.assert_allclose(precision.ravel()[seen], diagonal[seen])
    slope = (distance * np.sqrt(precision)).ravel()
    np.testing.assert_allclose(slope, record.errors.ravel() @ matrix, atol=1e-9)


def test_the_gibbs_sampler_agrees_with_a_sum_over_all_sets_of_wrong_values():
    series = gappy_trials(0)
    record, _ = whiten(series)
    sites = np.array([20, 21, 22, 23, 25, 78, 82, 180])
    matrix = dense_response(record)[:, sites]
    record.errors[:] += (matrix @ [1.5, 0, 1, 0, -1, 2, 0, 2]).reshape(-1, 2)
    precision, slope = matrix.T @ matrix, record.errors.ravel() @ matrix
    sets = np.array(list(itertools.product([False, True], repeat=len(sites))))
    logs, means, squares = np.zeros(len(sets)), np.zeros(sets.shape), np.zeros(sets.shape)
    for k, on in enumerate(sets):
        cov = np.linalg.inv(precision[np.ix_(on, on)])
        means[k, on] = -cov @ slope[on]
        squares[k, on] = means[k, on] ** 2 + np.diag(cov)
        logs[k] = (np.linalg.slogdet(2 * np.pi * cov)[1] - means[k] @ slope) / 2 - 2 * on.sum()
    screen, base = Screen(series, np.random.default_rng(0)), np.full(len(sites), -2.0)
    chances, draws = screen._sample(record, *divmod(sites, 2), base, 0 * base, 20_000)
    np.testing.assert_allclose(chances, softmax(logs) @ sets, atol=0.01)
    np.testing.assert_allclose(draws.mean(axis=0), softmax(logs) @ means, atol=0.03)
    np.testing.assert_allclose((draws**2).mean(axis=0), softmax(logs) @ squares, atol=0.08)


def test_the_whole_approximation_is_near_the_exact_posterior_of_a_short_record():
    y, n = AR1.simulate(80, seed=1)[:, 0], 80
    y[[20, 50]] += [9, -4.5]
    # Exact, but for sets of more than two: the spike and any one other value, over a grid.
    ar, sd, mean = np.meshgrid(*map(np.linspace, (0.2, 0.6, -2), (0.98, 1.5, 2), (30, 25, 21)))
    slab = stats.cauchy.logpdf(y, y.mean(), 3 * np.delete(y, 20).std()) + np.log(2 / 280)
    logs = []
    for other in range(n):
        kept = np.setdiff1d(np.arange(n), [20, other])
        decay, x = ar[..., None] ** np.diff(kept, prepend=-1e9), y[kept] - mean[..., None]
        spread = sd[..., None] * np.sqrt((1 - decay**2) / (1 - ar[..., None] ** 2))
        terms = -np.log(spread * 2.5066) - ((x - decay * np.roll(x, 1, -1)) / spread) ** 2 / 2
        logs.append(terms.sum(axis=-1) + slab[other] * (other != 20))
    weights = softmax(np.array(logs))
    model = bs.ARMA(ar=1, outliers=True)
    fit = model.fit(y, chains=2, seed=0, progressbar=False)
    exact = np.where(np.arange(n) == 20, 1, weights.sum(axis=(1, 2, 3)))
    np.testing.assert_allclose(fit.outlier_probability()[:, 0], exact, atol=0.2)
    for name, grid in {"ar": ar, "sigma": sd, "mean": mean}.items():
        middle = np.sum(weights * grid)
        width = np.sum(weights * (grid - middle) ** 2) ** 0.5
        assert float(fit.posterior[name].mean()) == pytest.approx(middle, abs=0.6 * width)
        assert float(fit.posterior[name].std()) == pytest.approx(width, rel=0.25)


@each()
def test_every_model_cleans_forecasts_scores_and_saves(case, tmp_path, recwarn):
    # Bounded noise, so that no clean value is wild enough to be in doubt.
    noise = np.random.default_rng(1).uniform(-(3**0.5), 3**0.5, (260, case.channels))
    clean = 100 + lfilter([1], [1, -0.5], noise, axis=0)
    y, last = clean.copy(), case.channels - 1
    y[[50, 120, 121, 122, 199, 230], last] += [900, 12, 12, 12, -15, 40]
    y[80] = np.nan
    model = case.model(outliers=True)
    fit = bs.load(case.fit(y[:200], model).save(tmp_path / "fit.nc"))
    assert not [w for w in recwarn if "residuals" in str(w.message)]
    assert flagged(fit) == flagged(model.estimate(y[:200]))
    assert flagged(fit) == [[t, last] for t in (50, 120, 121, 122, 199)]
    assert np.isnan(fit.outlier_probability()[80]).all()
    filled = fit.impute(seed=0).stack(sample=("chain", "draw"))
    assert abs(filled.mean("sample") - clean[:200]).max() < 3.5
    assert 0.5 < filled[50, last].std() < 1.6
    assert np.median(abs(filled.median("sample") - clean[:200])) == 0
    ahead = fit.forecast(1, seed=0)[..., last]
    assert abs(ahead.mean() - 100) < 2 and ahead.std() < 2
    spoiled, whole = (fit.score(np.r_[y[:200], rest[200:]], start=200) for rest in (y, clean))
    assert -16 < spoiled[30] < -7
    assert abs(np.delete((spoiled - whole).values, 30)).sum() < 2.5
    assert fit.score().min() > -25


@short_runs
@each(lambda case: case.name in ("SmoothAR", "ARMA", "TVAR"))
def test_a_clean_record_is_fitted_as_without_the_option(case, tmp_path):
    plain, wary = (case.fit(case.data(seed=1), case.model(outliers=on)) for on in (False, True))
    assert wary.posterior.equals(plain.posterior)
    assert wary.forecast(2, seed=0).std() > 0.5
    assert not flagged(bs.load(wary.save(tmp_path / "fit.nc")))
    with pytest.raises(ValueError, match="outliers=True"):
        plain.outlier_probability()


@short_runs
def test_a_typing_error_leaves_the_forecast_band_where_it_was():
    y = 100 + AR1.simulate(200, seed=0)[:, 0]
    bands = [bs.band(SMOOTH.fit(y).forecast(1, seed=0), 0.9).to_dataarray().values]
    y[99] = 1000
    bands.append(bs.band(SMOOTH.fit(y, WARY).forecast(1, seed=0), 0.9).to_dataarray().values)
    np.testing.assert_allclose(*bands, atol=0.4)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 290), st.integers(1, 6), st.sampled_from([60, -60, 1e4, 1e15]))
def test_a_run_of_any_size_anywhere_is_found_in_any_units(first, run, size):
    y = OSC.simulate(300, seed=0)
    y[first : first + run] += size
    found = Screen(as_series(1e-9 * y), np.random.default_rng(0)).run()
    assert np.flatnonzero(found.probability > 0.5).tolist() == list(range(first, first + run))
    assert np.abs(found.values).max() < 35e-9


def test_an_artefact_in_all_channels_with_trials_inputs_and_partial_gaps():
    rng = np.random.default_rng(0)
    x = (rng.random((4, 120, 1)) < 0.05) * 1.0
    y = np.stack([PAIR.simulate(120, seed=k) for k in range(4)]) + 20 * x
    y[2, 60:62] += 12
    y[1, ::7, 0] = np.nan
    with pytest.warns(bs.DataWarning, match="gap"):
        estimate = WARY.estimate(y, exog=x)
    assert flagged(estimate) == [[2, t, c] for t in (60, 61) for c in (0, 1)]


def test_what_belongs_to_the_process_is_left_alone():
    rng, t = np.random.default_rng(0), np.arange(156)
    peaks = rng.standard_normal(156) + 15 * (t % 12 == 11)
    assert not flagged(bs.Structural(trend=1, period=12, outliers=True).estimate(peaks))
    step = rng.standard_normal(156).clip(-3, 3) + 12 * (t > 70) + 10 * (t == 30)
    assert flagged(bs.ChangePoint(order=1, outliers=True).estimate(step)) == [[30, 0]]
    louder = rng.standard_normal(400) * np.repeat([1, 8], [330, 70])
    assert not flagged(bs.TVAR(order=1, outliers=True).estimate(louder))
    y = AR1.simulate(156, seed=0)[:, 0] + 14 * (t == 30) + 14 * 0.7 ** abs(t - 100.0) * (t >= 100)
    assert flagged(bs.SubsetAR(order=2, noise="student", outliers=True).estimate(y)) == [[30, 0]]


def test_scores_are_a_density_that_never_looks_ahead_and_outlasts_a_real_shift():
    y = AR1.simulate(140, seed=0)[:, 0]
    y[[110, 111]] += 9
    estimate = pickle.loads(pickle.dumps(WARY.estimate(y[:100])))
    whole = estimate.score(y)
    for stop in (110, 111, 112, 113):
        np.testing.assert_allclose(estimate.score(y[:stop]), whole[:stop])
    grid = np.sinh(np.linspace(-8, 8, 161))
    trials = np.tile(y[100:113, None], (len(grid), 1, 1))
    trials[:, -1, 0] = grid
    density = np.exp(estimate.score(trials).values[:, -1]) * np.hypot(1, grid)
    assert density.sum() / 10 == pytest.approx(1, abs=0.002)
    walk = y.cumsum() / 3 + 50 * (np.arange(140) >= 120)
    fit = bs.ARMA(ar=1, diff=1, outliers=True).estimate(walk[:100])
    assert fit.score(walk, start=128).mean() > -1.5
    pickle.dumps(fit)


@short_runs
def test_compare_prefers_the_option_where_there_are_spikes():
    y = pd.Series(OSC.simulate(400, seed=0)[:, 0])
    y[[100, 200, 330, 370]] += 60
    models = {"plain": bs.SmoothAR(order=2), "wary": WARY}
    with pytest.warns(bs.DataWarning, match="gross"):
        found = bs.compare(models, y, holdout=100, draws=100, seed=0, progressbar=False)
    assert found.loc["wary", "elpd"] > found.loc["plain", "elpd"] + 50


def test_bad_input_and_too_many_outliers_are_named():
    with pytest.raises(ValueError, match="True or False"):
        bs.SmoothAR(outliers="yes")
    with pytest.raises(bs.DataError, match="too few"):
        WARY.estimate([1.0, 3, 2, 5, 4, 7])
    with pytest.raises(bs.DataError, match="constant"):
        WARY.estimate(np.where(np.arange(100) == 50, 9.0, 1.0))
    rng = np.random.default_rng(0)
    with pytest.warns(bs.DataWarning, match="replaced 1.%"):
        WARY.estimate(rng.standard_normal(400) * np.where(rng.random(400) < 0.16, 50, 1))


@short_runs
def test_a_typing_error_is_not_taken_for_a_bound_or_a_season():
    y = 100 + AR1.simulate(200, seed=0)[:, 0]
    y[99] = 1000
    with pytest.warns(bs.DataWarning, match="outlier.* at times? 99") as caught:
        SMOOTH.fit(y)
    said = " ".join(str(w.message) for w in caught)
    assert "near zero" not in said and "cycle" not in said and "correlated" not in said
