import numpy as np
import pytest
from scipy.linalg import toeplitz

import bayesss as bs
from bayesss import toolbox
from tests.systems import random_process

STONE = bs.datasets.process("stone_arma")

# Gustafson's section 6.2: the historical interval of the second trial, which has 160 samples.
PAST = [
    [6.4177, 6.3504, 6.2021, 6.0182, 5.8335],
    [6.3504, 6.4177, 6.3504, 6.2022, 6.0183],
    [6.2021, 6.3504, 6.4170, 6.3494, 6.2006],
    [6.0182, 6.2022, 6.3494, 6.4153, 6.3470],
    [5.8335, 6.0183, 6.2006, 6.3470, 6.4119],
]
CROSS = [
    [6.3504, 6.2014, 6.0149, 5.8244, 5.6495],
    [6.2013, 6.0147, 5.8242, 5.6493, 5.4869],
    [6.0169, 5.8282, 5.6544, 5.4919, 5.3310],
    [5.8316, 5.6606, 5.4999, 5.3387, 5.1657],
    [5.6655, 5.5089, 5.3502, 5.1770, 4.9871],
]
FUTURE = [
    [6.4187, 6.3529, 6.2057, 6.0202, 5.8294],
    [6.3529, 6.4251, 6.3642, 6.2194, 6.0332],
    [6.2057, 6.3642, 6.4436, 6.3856, 6.2387],
    [6.0202, 6.2194, 6.3856, 6.4671, 6.4058],
    [5.8294, 6.0332, 6.2387, 6.4058, 6.4835],
]


def test_gustafsons_worked_example():
    found = toolbox.reduced_rank_predictor(
        PAST, CROSS, FUTURE, weight=np.eye(5), rank="aic", count=160
    )
    np.testing.assert_allclose(
        found.singular_values, [5.3574, 0.1612, 0.1025, 0.0232, 0.0071], atol=6e-5
    )
    # Rounding the covariances to four decimals moves the error variance of 0.08 by up to 6e-4,
    # and the coefficients with sds of 0.002 and 0.004.
    printed = [-2.3072, -2.4871, -2.4795, -2.467, -2.4545]
    np.testing.assert_allclose(found.aic[1:], printed, atol=7e-3)
    np.testing.assert_allclose(np.diff(found.aic[1:]), np.diff(printed), atol=5e-4)
    assert found.rank == 2
    np.testing.assert_allclose(found.coefficients[0, :2], [1.6777, -0.7178], atol=5e-3)


def test_the_criterion_is_that_of_the_one_step_errors():
    y = STONE.simulate(600, seed=0) * [1e-6, 1e3]
    estimate, y = bs.StateSpace(past=4, future=3).estimate(y), y - y.mean(axis=0)
    past = np.array([y[t - 4 : t][::-1].ravel() for t in range(4, 598)])
    wanted = []
    for rank in range(7):
        errors = y[4:598] - past @ estimate.predictor(rank=rank).coefficients[:2].T
        wanted.append(np.linalg.slogdet(errors.T @ errors / 594)[1] + 4 * rank / 594)
    chosen = estimate.predictor(rank="aic")
    np.testing.assert_allclose(chosen.aic, wanted)
    assert chosen.rank == np.argmin(wanted)


@pytest.mark.parametrize(
    ("rank", "cause"), [("aic", "count="), ("bic", "'aic'"), (6, "5 variates")]
)
def test_a_rank_that_cannot_be_had(rank, cause):
    with pytest.raises(ValueError, match=cause):
        toolbox.reduced_rank_predictor(PAST, CROSS, FUTURE, rank=rank)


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
