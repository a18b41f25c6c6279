import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter

import bayesss as bs
from bayesss import toolbox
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


def test_the_family_has_every_order_with_whites_aic():
    y = STONE.simulate(1000, seed=1) * [1e-3, 50]
    estimate = bs.StateSpace().estimate(y)
    family, past = estimate.family(), int(estimate.details["past"])
    assert estimate.order == 4
    assert [member.order for member in family] == list(estimate.details["order"])
    for order in (0, 2, 4):
        misfit = (len(y) - past) * np.linalg.slogdet(family[order].process.noise_cov)[1]
        np.testing.assert_allclose(estimate.details["aic"][order], misfit + 2 * (4 * order + 3))
    errors = estimate.residuals().values[100:]
    np.testing.assert_allclose(errors.var(axis=0), np.diag(estimate.process.noise_cov), rtol=0.05)


def test_the_automatic_reach_is_the_best_autoregressions_order():
    y = bs.VAR(ar=[0.3, 0, 0, 0, 0.5], noise_cov=1).simulate(3000, seed=2)
    assert bs.StateSpace().estimate(y).details["past"] == 5


def test_coloured_inputs_give_the_true_response():
    truth = random_process(3, 3, 2, inputs=2)
    u = lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal((20_000, 2)), axis=0) + 5
    y = truth.simulate(len(u), exog=u, seed=1)
    found = bs.StateSpace(order=3).estimate(y, exog=u).input_response(10).values
    wanted = truth.input_response(10)
    assert (np.abs(found - wanted) < 0.03 * np.abs(wanted).max(axis=(0, 2), keepdims=True)).all()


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


def test_white_noise_has_order_zero():
    estimate = bs.StateSpace().estimate(np.random.default_rng(0).standard_normal((500, 2)))
    assert estimate.order == 0
    assert np.ptp(estimate.spectrum().values, axis=0).max() == 0


def test_short_series_and_impossible_orders():
    y = STONE.simulate(120, seed=0)
    with pytest.warns(bs.DataWarning, match="short for order 4"):
        bs.StateSpace(order=4).estimate(y)
    with pytest.raises(bs.DataError, match="too short"):
        bs.StateSpace(past=30, future=30).estimate(y)
    with pytest.raises(ValueError, match="at most 4 states"):
        bs.StateSpace(order=5, past=2, future=2).estimate(y)


def test_gustafsons_singular_values():
    """The historical interval of the second trial, in his section 6.2."""
    past = [
        [6.4177, 6.3504, 6.2021, 6.0182, 5.8335],
        [6.3504, 6.4177, 6.3504, 6.2022, 6.0183],
        [6.2021, 6.3504, 6.4170, 6.3494, 6.2006],
        [6.0182, 6.2022, 6.3494, 6.4153, 6.3470],
        [5.8335, 6.0183, 6.2006, 6.3470, 6.4119],
    ]
    cross = [
        [6.3504, 6.2014, 6.0149, 5.8244, 5.6495],
        [6.2013, 6.0147, 5.8242, 5.6493, 5.4869],
        [6.0169, 5.8282, 5.6544, 5.4919, 5.3310],
        [5.8316, 5.6606, 5.4999, 5.3387, 5.1657],
        [5.6655, 5.5089, 5.3502, 5.1770, 4.9871],
    ]
    found = toolbox.reduced_rank_predictor(past, cross, past, weight=np.eye(5)).singular_values
    np.testing.assert_allclose(found, [5.3574, 0.1612, 0.1025, 0.0232, 0.0071], atol=6e-5)


def test_each_variate_lowers_the_weighted_loss_by_its_square():
    estimate = bs.StateSpace(past=4, future=3).estimate(STONE.simulate(1000, seed=0))
    weight = np.diag([1.0, 2, 3, 4, 5, 6])
    found = [estimate.predictor(rank=rank, weight=weight) for rank in range(7)]
    losses = [np.trace(np.linalg.solve(weight, p.error_cov)) for p in found]
    np.testing.assert_allclose(-np.diff(losses), found[0].singular_values ** 2, atol=1e-9)
    assert np.linalg.matrix_rank(found[2].coefficients) == 2
    correlations = estimate.details["canonical_correlation"]
    np.testing.assert_allclose(estimate.predictor().singular_values, correlations)


def test_the_direct_form_of_an_autoregression_is_its_companion_matrix():
    cov = toeplitz(bs.VAR(ar=[1.65, -0.665], noise_cov=1).autocovariance(5).ravel())
    predictor = toolbox.reduced_rank_predictor(cov[3:, 3:], cov[3:, 2::-1], cov[:3, :3], rank=2)
    form = predictor.state_space(lags=2)
    np.testing.assert_allclose(form["transition"], [[1.65, -0.665], [1, 0]], atol=1e-8)
    np.testing.assert_allclose(form["noise_cov"], 1)


@pytest.mark.parametrize("lags", [None, 2])
def test_the_direct_form_filters_the_data_with_the_stated_errors(lags):
    u = np.random.default_rng(0).standard_normal((1500, 1))
    y = random_process(2, 3, 2, inputs=1).simulate(len(u), exog=u, seed=1)
    y, u = y - y.mean(axis=0), u - u.mean()
    estimate = bs.StateSpace(past=4, future=3).estimate(y, exog=u)
    form = estimate.predictor(rank=2).state_space(lags=lags)
    state, errors = np.zeros(len(form["gain"])), []
    for now, given in zip(y, u, strict=True):
        state = form["transition"] @ state
        errors.append(now - form["design"] @ state)
        state = state + form["gain"] @ errors[-1] + form["input_gain"] @ given
    errors = np.array(errors[4:-2])
    np.testing.assert_allclose(errors.T @ errors / len(errors), form["noise_cov"], rtol=1e-8)
