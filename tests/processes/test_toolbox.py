import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_lyapunov

import bayesss as bs
from bayesss import toolbox
from tests.systems import random_process

GRID = np.linspace(0, 0.5, 9)
quick = settings(max_examples=25, deadline=None, derandomize=True)
systems = st.tuples(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 3))


def assert_same_spectrum(a, b, tolerance=1e-6):
    found, wanted = a.cross_spectrum(GRID), b.cross_spectrum(GRID)
    sd = np.sqrt(np.diagonal(wanted, axis1=-2, axis2=-1).real)
    assert np.abs((found - wanted) / (sd[..., None] * sd[..., None, :])).max() < tolerance


def stacked(*processes):
    names = ("transition", "gain", "design", "noise_cov")
    return bs.Innovations(**{n: np.stack([getattr(p, n) for p in processes]) for n in names})


@quick
@given(systems)
def test_exact_covariances_give_back_the_exact_system(system):
    truth = random_process(*system)
    found = toolbox.from_covariances(truth.autocovariance(12))
    assert found.transition.shape == truth.transition.shape
    assert_same_spectrum(found, truth)
    np.testing.assert_allclose(found.noise_cov, truth.noise_cov, rtol=1e-5)
    np.testing.assert_allclose(np.poly(found.transition), np.poly(truth.transition), atol=1e-6)


def test_few_lags_are_enough_even_when_the_predictor_has_a_long_memory():
    truth = bs.Innovations(transition=0.5, gain=0.5 + 0.99, design=1, noise_cov=2)
    found = toolbox.from_covariances(truth.autocovariance(2)[:, 0, 0])
    np.testing.assert_allclose(found.impulse_response(5), truth.impulse_response(5), atol=1e-7)


def test_estimated_covariances_give_a_model_near_the_truth():
    truth = bs.datasets.process("stone_arma")
    y = truth.simulate(20_000, seed=0)
    lags = np.array([y[k:].T @ y[: len(y) - k] for k in range(61)]) / len(y)
    assert toolbox.discrimination(truth, toolbox.from_covariances(lags, order=4)) < 0.01


def test_white_noise_has_no_states():
    found = toolbox.from_covariances([4, 0, 0, 0, 0])
    assert found.transition.shape == (0, 0)
    np.testing.assert_allclose(found.spectrum(GRID), 8)


@pytest.mark.parametrize(
    ("lags", "order", "message"),
    [
        ([1, 0.9, -0.9], None, "No process has these"),
        ([1, 0.5], None, "lags 0, 1, 2"),
        ([1, np.nan, 0], None, "NaN"),
        ([1, 0.5, 0.25], 3, "needs more lags"),
    ],
)
def test_bad_covariances_are_refused(lags, order, message):
    with pytest.raises(ValueError, match=message):
        toolbox.from_covariances(lags, order=order)


@quick
@given(systems)
def test_reduction_is_whites_model_from_a_long_past(system):
    truth = random_process(*system)
    n = len(truth.transition)
    assert_same_spectrum(toolbox.reduce(truth, n), truth)
    if n > 1:
        long_past = toolbox.from_covariances(truth.autocovariance(160), order=n - 1)
        assert_same_spectrum(toolbox.reduce(truth, n - 1), long_past, 1e-4)


def test_reduction_drops_redundant_states_and_keeps_the_response_to_inputs():
    full = bs.VAR(ar=[0.5, 0.2, 0, 0], noise_cov=2, input_coef=np.array([1.0, 0.5])[:, None, None])
    small = toolbox.reduce(full, 2)
    assert_same_spectrum(small, full)
    np.testing.assert_allclose(small.input_response(9), full.input_response(9), atol=1e-9)
    with pytest.raises(ValueError, match="more than the 4 states"):
        toolbox.reduce(full, 5)
    with pytest.raises(ValueError, match="Only a stable process"):
        toolbox.reduce(bs.VAR(ar=[1.1], noise_cov=1), 1)


def test_a_zero_outside_the_circle_is_reflected():
    found = toolbox.innovations(bs.Innovations(transition=0, gain=2, design=1, noise_cov=1))
    np.testing.assert_allclose([found.gain.item(), found.noise_cov.item()], [0.5, 4])


def test_a_walk_in_noise_has_the_known_steady_gain():
    level = bs.LinearGaussian(transition=1, design=1, state_cov=1, obs_cov=1, initial_cov="diffuse")
    np.testing.assert_allclose(toolbox.innovations(level).gain, (np.sqrt(5) - 1) / 2)


@quick
@given(systems)
def test_discrimination_is_the_spectral_integral(system):
    seed, n, m = system
    a, b = random_process(seed, n, m), random_process(seed + 1, 5 - n, m)
    grid = (np.arange(1000) + 0.5) / 2000
    ratio = np.linalg.solve(b.cross_spectrum(grid), a.cross_spectrum(grid))
    terms = np.trace(ratio, axis1=1, axis2=2).real - np.linalg.slogdet(ratio)[1] - m
    np.testing.assert_allclose(toolbox.discrimination(a, b), terms.mean() / 2, rtol=1e-6)
    assert toolbox.discrimination(a, a) < 1e-9


def test_discrimination_counts_the_means():
    a, b = bs.VAR(ar=[0.5], noise_cov=4), bs.VAR(ar=[0.5], noise_cov=4, intercept=[3])
    np.testing.assert_allclose(toolbox.discrimination(a, b), 3**2 / 8)


def test_whitened_data_are_white_and_keep_their_gaps():
    truth = random_process(1, 3, 2)
    y = truth.simulate(8000, seed=0)
    y[100:110, 0] = y[200] = np.nan
    white = toolbox.whiten(truth, y)
    np.testing.assert_array_equal(np.isnan(white), np.isnan(y))
    pairs = np.hstack([white[301:], white[300:-1]])
    np.testing.assert_allclose(np.cov(pairs.T), np.eye(4), atol=0.05)


def test_each_operation_treats_a_batch_as_its_members():
    members = [random_process(seed, 3, 2) for seed in (1, 2)]
    batch, y = stacked(*members), members[0].simulate(30, seed=0)
    for operation in (
        lambda p: toolbox.reduce(p, 2).spectrum(GRID),
        lambda p: toolbox.from_covariances(p.autocovariance(8)).spectrum(GRID),
        lambda p: toolbox.whiten(p, y),
        lambda p: toolbox.discrimination(p, bs.datasets.process("stone_ar")),
    ):
        np.testing.assert_allclose(operation(batch), [operation(p) for p in members], rtol=1e-7)


def test_continuous_time_and_back_agrees_with_scipy():
    from scipy.signal import cont2discrete

    drift, push, design = np.array([[0, 1.0], [-9, -1]]), np.array([[0], [2.0]]), np.eye(1, 2)
    spring = toolbox.Continuous(
        drift=drift, design=design, gain=[[0.3], [0.1]], noise_density=0.2, state_input=push
    )
    sampled = spring.discrete(4)
    transition, state_input, *_ = cont2discrete((drift, push, design, np.zeros((1, 1))), 0.25)
    np.testing.assert_allclose(sampled.transition, transition)
    np.testing.assert_allclose(sampled.state_input, state_input)
    back = toolbox.to_continuous(sampled, fs=4)
    for name in ("drift", "gain", "noise_density", "state_input"):
        np.testing.assert_allclose(getattr(back, name), getattr(spring, name), atol=1e-10)


@pytest.mark.parametrize("rate", [0.5, 3000.0])
def test_a_sampled_ornstein_uhlenbeck_process_is_an_autoregression(rate):
    sampled = toolbox.Continuous(drift=-rate, design=1, diffusion=3).discrete(2)
    np.testing.assert_allclose(sampled.transition, np.exp(-rate / 2), atol=1e-12)
    variance = solve_discrete_lyapunov(sampled.transition, sampled.noise_cov)
    np.testing.assert_allclose(variance, 3 / (2 * rate))


def test_negative_poles_have_no_continuous_form():
    good, bad = (bs.VAR(ar=[a], noise_cov=1).innovations() for a in (0.5, -0.5))
    with pytest.raises(ValueError, match="negative real axis"):
        toolbox.to_continuous(bad)
    with pytest.warns(bs.DataWarning, match="1 of 2 draws"):
        both = toolbox.to_continuous(stacked(good, bad))
    np.testing.assert_allclose(both.drift.ravel(), [np.log(0.5), np.nan])
    np.testing.assert_allclose(both.discrete(1).transition.ravel(), [0.5, np.nan])
