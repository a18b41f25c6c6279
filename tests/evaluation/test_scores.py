import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, signal, stats
from scipy.special import logsumexp, softmax

from bayesss.evaluation.scores import score_mixture, stacking_weights, standard_error
from bayesss.inference.weights import pareto_smooth
from bayesss.processes.prediction import OneStep


@pytest.mark.parametrize(("draws", "tolerance"), [(1, 1e-4), (2, 1e-4), (1000, 0.02)])
def test_mixture_scores_equal_their_integrals(draws, tolerance):
    rng = np.random.default_rng(0)
    mean, sd = rng.normal(size=draws), rng.uniform(0.5, 2, draws)
    weights = softmax(0.5 * rng.normal(size=draws))
    terms = OneStep(
        stats.norm.logpdf(1, mean, sd)[:, None], *(x[:, None, None] for x in (mean, sd**2))
    )
    scores = score_mixture(terms, np.ones((1, 1)), np.log(weights)[:, None])
    grid = np.arange(-15, 15, 0.01) + 0.005
    cdf = stats.norm.cdf(grid[:, None], mean, sd) @ weights
    assert scores.crps.item() == pytest.approx(
        0.01 * ((cdf - (grid > 1)) ** 2).sum(), abs=tolerance
    )
    assert scores.elpd.item() == pytest.approx(np.log(stats.norm.pdf(1, mean, sd) @ weights))
    assert scores.error.item() == pytest.approx(1 - weights @ mean)
    assert scores.pit.item() == pytest.approx(stats.norm.cdf(1, mean, sd) @ weights)


@pytest.mark.parametrize(("rho", "shape"), [(0, (1, 300)), (0.6, (1, 300)), (0.6, (50, 3))])
def test_standard_error_matches_the_spread_of_sums(rho, shape):
    noise = np.random.default_rng(1).normal(size=(500, shape[0], shape[1] + 20))
    terms = signal.lfilter([1], [1, -rho], noise)[..., 20:]
    terms[..., 1] = np.nan
    estimated = np.sqrt(np.mean([standard_error(sample) ** 2 for sample in terms]))
    assert estimated == pytest.approx(np.nansum(terms, axis=(1, 2)).std(), rel=0.15)


def test_stacking_finds_the_mixture_that_made_the_data():
    rng = np.random.default_rng(2)
    y = rng.normal(np.where(rng.random(4000) < 0.3, -2, 2))
    weights = stacking_weights(stats.norm.logpdf(y[:, None], [-2, 2, 9]))
    np.testing.assert_allclose(weights, [0.3, 0.7, 0], atol=0.02)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 1000), models=st.integers(1, 6), spread=st.sampled_from([0.01, 1, 1e3]))
def test_no_model_beats_the_stack(seed, models, spread):
    elpd = spread * np.random.default_rng(seed).normal(size=(40, models))
    weights = stacking_weights(elpd)
    assert weights.min() >= 0 and weights.sum() == pytest.approx(1)
    mixed = logsumexp(elpd, b=weights, axis=1)
    # At the optimum, moving towards any one model does not help.
    assert np.exp(elpd - mixed[:, None]).mean(axis=0).max() < 1 + 1e-4


@pytest.mark.parametrize("spread", [0.3, 1.5, 4])
def test_pareto_smoothing_agrees_with_arviz(spread):
    import arviz

    # The two ArviZ versions round the tail's length differently, unless it is whole.
    ratios = spread * np.random.default_rng(3).normal(size=900)
    if arviz.__version__.startswith("0."):
        expected, k = arviz.psislw(ratios)
    else:
        from arviz_stats.base import array_stats

        expected, k = array_stats.psislw(-ratios)
    weights, shape = pareto_smooth(ratios)
    assert shape == pytest.approx(k, abs=0.02)
    np.testing.assert_allclose(weights, expected, atol=0.05)


def test_pareto_smoothing_at_its_extremes():
    assert pareto_smooth(np.zeros(100))[1] == 0
    assert pareto_smooth(np.repeat([0, 0.3, -0.2, 0.1], 250))[1] == 0
    assert pareto_smooth(np.repeat([0, 9.0, -2, 1], 250))[1] == np.inf
    assert pareto_smooth(-1000.0 * np.arange(100))[1] == np.inf


@pytest.mark.parametrize("df", [3.0, 8.0, 200.0])
def test_the_crps_and_pit_of_student_noise_are_those_of_their_definitions(df):
    law = stats.t(df, 0.5, 2.0)
    terms = OneStep(np.zeros((1, 1)), np.full((1, 1, 1), 0.5), np.full((1, 1, 1), law.var()))
    scores = score_mixture(terms, np.array([[3.0]]), np.zeros((1, 1)), np.array([df]))
    below = integrate.quad(lambda x: law.cdf(x) ** 2, -np.inf, 3)[0]
    above = integrate.quad(lambda x: law.sf(x) ** 2, 3, np.inf)[0]
    assert scores.crps.item() == pytest.approx(below + above)
    assert scores.pit.item() == pytest.approx(law.cdf(3))
