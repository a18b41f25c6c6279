import numpy as np
import pytest
from scipy.signal import lfilter

import bayesss as bs
from bayesss.models.state_space.windows import block_edges
from tests.systems import random_process

STONE = bs.datasets.process("stone_arma")


def test_correlations_are_those_of_statsmodels():
    from statsmodels.multivariate.cancorr import CanCorr

    y = random_process(0, 3, 2).simulate(3000, seed=0)
    windows = np.lib.stride_tricks.sliding_window_view(y, 7, axis=0)
    past, future = (part.reshape(len(part), -1) for part in np.split(windows, [4], axis=2))
    details = bs.StateSpace(past=4, future=3).estimate(y).details
    wanted = CanCorr(future, past).cancorr
    np.testing.assert_allclose(details["canonical_correlation"], wanted, atol=1e-4)
    information = np.cumsum(-0.5 * np.log(1 - wanted**2))
    np.testing.assert_allclose(details["mutual_information"][1:], information, atol=1e-3)


def whites_algorithm(y, u, p, f, n):
    """His sections 1.5 and 2.2 step by step, in the data's units: the model and its AIC."""
    y, u = y - y.mean(axis=0), u - u.mean(axis=0)
    (length, m), q, both = y.shape, u.shape[1], np.hstack([y, u])
    past = np.array([both[t - p : t].ravel() for t in range(p, length + 1)])
    future = np.array([y[t : t + f].ravel() for t in range(p, length - f + 1)])
    k = len(future)
    left, right = (np.linalg.inv(np.linalg.cholesky(a.T @ a / k)) for a in (future, past[:k]))
    x = past @ (np.linalg.svd(left @ future.T @ past[:k] @ right.T)[2][:n] @ right).T
    now, seen = np.hstack([x[:k], u[p : p + k]]), y[p : p + k]
    output, dynamics = (np.linalg.lstsq(now, a, rcond=None)[0].T for a in (seen, x[1 : k + 1]))
    gain = np.linalg.lstsq(seen - now @ output.T, x[1 : k + 1], rcond=None)[0].T
    state, errors = x[0], []
    for t in range(p, length):
        errors.append(y[t] - output @ np.r_[state, u[t]])
        state = dynamics @ np.r_[state, u[t]] + gain @ errors[-1]
    cov = np.transpose(errors) @ errors / len(errors)
    aic = len(errors) * np.linalg.slogdet(cov)[1] + 2 * (n * q + 2 * m * n + m * q) + m * (m + 1)
    model = bs.Innovations(
        transition=dynamics[:, :n],
        gain=gain,
        design=output[:, :n],
        noise_cov=cov,
        state_input=dynamics[:, n:],
        obs_input=output[:, n:],
    )
    return model, aic, aic + (np.log(len(errors)) - 2) * (n * q + 2 * m * n + m * q + 3)


@pytest.mark.parametrize("inputs", [0, 2])
def test_the_family_and_its_aic_are_whites(inputs):
    u = lfilter([1], [1, -0.5], np.random.default_rng(0).standard_normal((800, inputs)), axis=0)
    y = random_process(4, 3, 2, inputs).simulate(800, exog=u, seed=1)
    model = bs.StateSpace(past=5, future=4, future_inputs="ignore")
    estimate = model.estimate(y, exog=u if inputs else None)
    family, wanted = estimate.family(), [whites_algorithm(y, u, 5, 4, n) for n in range(9)]
    assert [member.order for member in family] == list(estimate.details["order"]) == list(range(9))
    assert estimate.order == np.argmin([aic for _, aic, _ in wanted])
    for n in range(6):
        found, (process, *criteria) = family[n].process, wanted[n]
        np.testing.assert_allclose([estimate.details[c][n] for c in ("aic", "bic")], criteria)
        np.testing.assert_allclose(found.noise_cov, process.noise_cov)
        for name in ("impulse_response", "input_response"):
            ours, his = (getattr(each, name)(4) for each in (found, process))
            np.testing.assert_allclose(ours, his, rtol=1e-6, atol=1e-10)


def test_aic_finds_the_four_states_of_stones_process():
    estimate = bs.StateSpace().estimate(STONE.simulate(1000, seed=1) * [1e-3, 50])
    assert estimate.order == 4 and estimate.stability() == 1
    errors = estimate.residuals().values[100:]
    np.testing.assert_allclose(errors.var(axis=0), np.diag(estimate.process.noise_cov), rtol=0.05)


def test_the_automatic_reach_is_the_best_autoregressions_order():
    y = bs.VAR(ar=[0.3, 0, 0, 0, 0.5], noise_cov=1).simulate(3000, seed=2)
    assert bs.StateSpace().estimate(y).details["past"] == 5


@pytest.mark.parametrize("feedthrough", [True, False])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("ignore:The series is short")
def test_the_automatic_reach_with_inputs_is_that_of_least_squares(seed, feedthrough):
    u = np.random.default_rng(seed).standard_normal((280, 4))
    y = random_process(seed, 4, 2, 4).simulate(280, exog=u, seed=1)
    found = bs.StateSpace(feedthrough=feedthrough).estimate(y, exog=u).details["past"]
    both, aic = np.hstack([y, u]) - np.hstack([y, u]).mean(axis=0), []
    for order in range(1, 7):
        lags = [both[6 - lag : -lag] for lag in range(1, order + 1)] + [both[6:, 2:]] * feedthrough
        design, seen = np.hstack(lags), both[6:, :2]
        errors = seen - design @ np.linalg.lstsq(design, seen, rcond=None)[0]
        aic.append(274 * np.linalg.slogdet(errors.T @ errors)[1] + 2 * 12 * order)
    assert found == 1 + np.argmin(aic)


def test_a_pure_sine_wave_is_found_exactly():
    y = np.sin(2 * np.pi * np.arange(400) / 10 + 1)
    estimate = bs.StateSpace(past=6, future=6).estimate(y)
    assert estimate.order == 2
    np.testing.assert_allclose(estimate.poles(), np.exp([0.2j * np.pi, -0.2j * np.pi]), atol=1e-8)
    np.testing.assert_allclose(estimate.forecast(10)[:, 0], y[:10], atol=1e-5)
    with pytest.raises(bs.DataError, match="only 2 independent states"):
        bs.StateSpace(order=4).estimate(y)
    with pytest.raises(bs.DataError, match="predicted exactly"):
        bs.StateSpace().fit(y)


def test_a_channel_that_repeats_another_later_is_allowed():
    x = bs.VAR(ar=[0.7], noise_cov=1).simulate(1001, seed=0)[:, 0]
    estimate = bs.StateSpace(past=3, future=3).estimate(np.column_stack([x[1:], x[:-1]]))
    assert abs(estimate.poles() - 0.7).min() < 0.06
    assert estimate.process.noise_cov[1, 1] < 1e-3


def test_trials_are_pooled_and_gaps_cut_fragments():
    trials = [bs.VAR(ar=[0.9], noise_cov=1).simulate(10, seed=seed)[:, 0] for seed in range(300)]
    model = bs.StateSpace(order=1, past=2, future=2)
    pooled = model.estimate(trials)
    assert abs(pooled.poles().item() - 0.9) < 0.02
    joined = np.concatenate([np.append(trial, np.nan) for trial in trials])[:-1]
    np.testing.assert_allclose(model.estimate(joined).spectrum(), pooled.spectrum())


def test_averaging_reaches_a_slow_state_with_few_columns():
    assert len(block_edges(100, True)) - 1 == 21
    rng = np.random.default_rng(0)
    y = lfilter([0.02], [1, -0.995], rng.standard_normal(50_000)) + rng.standard_normal(50_000)
    far = bs.StateSpace(order=1, past=100, future=100, averaging=True).estimate(y)
    near = bs.StateSpace(order=1, past=21, future=21).estimate(y)
    assert far.details.sizes["variate"] == near.details.sizes["variate"]
    assert abs(far.poles().item() - 0.995) < 0.5 * abs(near.poles().item() - 0.995)


def test_the_cauchy_aic_wins_with_outliers_only():
    rng = np.random.default_rng(0)
    for noise, heavy in ((rng.standard_normal(800), False), (rng.standard_t(1.2, 800), True)):
        details = bs.StateSpace().estimate(lfilter([1], [1, -0.7], noise), cauchy=True).details
        assert (details["cauchy_aic"].min() < details["aic"].min()) == heavy


def test_the_cauchy_aic_is_the_maximised_likelihood():
    from scipy.stats import cauchy

    y = np.random.default_rng(0).standard_t(2, 500)
    found = bs.StateSpace(past=1, future=1).estimate(y, cauchy=True).details["cauchy_aic"][0]
    errors = y[1:] - y.mean()
    deviance = -2 * cauchy.logpdf(errors, *cauchy.fit(errors, floc=0)).sum()
    np.testing.assert_allclose(found, deviance - 499 * (1 + np.log(2 * np.pi)) + 2, atol=0.01)


def test_the_cauchy_aic_of_two_channels_with_states():
    from scipy.optimize import minimize
    from scipy.stats import multivariate_t

    noise = multivariate_t(shape=[[1, 0.5], [0.5, 2]], df=3, seed=0).rvs(400)
    y = lfilter([1], [1, -0.6], noise, axis=0) * [1, 3]
    found = bs.StateSpace(past=1, future=1).estimate(y, cauchy=True).details["cauchy_aic"][2]
    y = y - y.mean(axis=0)
    errors = y[1:] - y[:-1] @ np.linalg.lstsq(y[:-1], y[1:], rcond=None)[0]

    def deviance(entries):
        root = np.array([[entries[0], 0], entries[1:]])
        return -2 * multivariate_t(shape=root @ root.T, df=1).logpdf(errors).sum()

    wanted = minimize(deviance, [1, 1, 3]).fun - 2 * 399 * (1 + np.log(2 * np.pi)) + 2 * 11
    np.testing.assert_allclose(found, wanted, atol=0.01)


def test_methods_that_cannot_look_for_outliers_say_so():
    model, y = bs.StateSpace(order=4, outliers=True), STONE.simulate(400, seed=0)
    for method in (model.sliding, model.nonlinear, model.estimate(y).update):
        with pytest.raises(ValueError, match="does not take outliers=True"):
            method(y)


def test_averaging_is_the_analysis_of_block_means():
    from statsmodels.multivariate.cancorr import CanCorr

    y, edges = STONE.simulate(2000, seed=0)[:, 0], block_edges(30, True)
    windows = np.lib.stride_tricks.sliding_window_view(y, 60)
    past, future = (
        np.column_stack([block.mean(axis=1) for block in np.split(half, edges[1:-1], axis=1)])
        for half in (windows[:, 29::-1], windows[:, 30:])
    )
    details = bs.StateSpace(past=30, future=30, averaging=True).estimate(y).details
    wanted = CanCorr(future, past).cancorr
    np.testing.assert_allclose(details["canonical_correlation"], wanted, atol=1e-3)


def test_white_noise_has_order_zero():
    estimate = bs.StateSpace().estimate(np.random.default_rng(0).standard_normal((500, 2)))
    assert estimate.order == 0
    assert np.ptp(estimate.spectrum().values, axis=0).max() == 0


def test_short_series_and_impossible_orders():
    y = STONE.simulate(120, seed=0)
    # White's (2.1): 2 channels of 113 windows, for 2 x 2 x 4 + 3 parameters.
    with pytest.warns(bs.DataWarning, match="short for order 4: it has 11.9 values"):
        bs.StateSpace(order=4, past=4, future=4).estimate(y)
    with pytest.raises(bs.DataError, match="too short"):
        bs.StateSpace(past=30, future=30).estimate(y)
    with pytest.raises(ValueError, match="at most 4 states"):
        bs.StateSpace(order=5, past=2, future=2).estimate(y)
