import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from bayesss.errors import DataError
from bayesss.processes.state_space import LinearGaussian
from tests.support import dense_gaussian, random_system

CLOSE = {"rtol": 1e-8, "atol": 1e-8}


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.integers(1, 4),
    st.integers(1, 3),
    st.booleans(),
    st.booleans(),
    st.sampled_from(["known", "stationary", "diffuse"]),
)
def test_equals_a_dense_gaussian(seed, n, p, varying, singular, start):
    arguments, y = random_system(np.random.default_rng(seed), n, p, 12, varying, singular, start)
    model = LinearGaussian(**arguments)
    loglike, mean, joint = dense_gaussian(model, y)
    assert model.loglike(y) == pytest.approx(loglike, rel=1e-8)
    smoothed = model.smooth(y)
    assert_allclose(smoothed.mean, mean, rtol=1e-8, atol=1e-8 * abs(mean).max())
    assert_allclose(smoothed.cov, np.einsum("titj->tij", joint), atol=1e-8 * abs(joint).max())
    _, mean, joint = dense_gaussian(model, y[:10])
    filtered = model.filter(y)
    assert_allclose(filtered.mean[9], mean[9], rtol=1e-8, atol=1e-8 * abs(mean).max())
    assert_allclose(filtered.cov[9], joint[9, :, 9], atol=1e-8 * abs(joint).max())


@pytest.mark.parametrize("start", ["known", "stationary", "diffuse"])
@pytest.mark.parametrize("singular", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_equals_statsmodels(start, singular, seed):
    arguments, y = random_system(np.random.default_rng(seed), 4, 2, 30, False, singular, start)
    del arguments["cross_cov"]
    if start != "known":
        del arguments["initial_mean"]
    if start == "diffuse":
        arguments["obs_cov"] = np.diag(np.diag(arguments["obs_cov"]))
    peer = KalmanSmoother(2, 4, tolerance=0, selection=np.eye(4))
    peer.bind(y)
    for name, value in arguments.items():
        if not name.startswith("initial"):
            peer[name] = value
    if start == "known":
        peer.initialize_known(arguments["initial_mean"], arguments["initial_cov"])
    else:
        getattr(peer, f"initialize_{start}")()
    expected, model = peer.smooth(), LinearGaussian(**arguments)
    assert model.loglike(y) == pytest.approx(expected.llf_obs.sum(), rel=1e-8)
    known = expected.nobs_diffuse
    assert_allclose(model.filter(y).mean[known:], expected.filtered_state.T[known:], **CLOSE)
    assert_allclose(model.filter(y).cov[known:], expected.filtered_state_cov.T[known:], **CLOSE)
    assert_allclose(model.smooth(y).mean, expected.smoothed_state.T, **CLOSE)
    assert_allclose(model.smooth(y).cov, expected.smoothed_state_cov.T, **CLOSE)


@pytest.mark.parametrize("start", ["known", "diffuse"])
def test_state_draws_have_the_joint_smoothed_distribution(start):
    arguments, y = random_system(np.random.default_rng(1), 2, 2, 6, singular=True, start=start)
    model = LinearGaussian(**arguments)
    _, mean, joint = dense_gaussian(model, y)
    paths = model.sample_states(y, draws=6000, seed=0).reshape(6000, -1)
    joint = joint.reshape(12, 12)
    sd = np.sqrt(np.diag(joint)) + 1e-6
    assert abs((paths.mean(0) - mean.ravel()) / sd).max() < 0.06
    assert abs((np.cov(paths.T) - joint) / np.outer(sd, sd)).max() < 0.08


def test_stays_right_where_the_covariance_filter_loses_definiteness():
    delta = 1e-8
    design, y = np.array([[1, 1, 1], [1, 1, 1 + delta]]), np.array([[1, 1 + 0.5 * delta]] * 3)
    # Plain floats and correctly rounded sums, so that the failure is the same on every machine.
    cov, least = np.eye(3), []
    for row in np.tile(design, (3, 1)):
        reach = np.array([math.fsum(line * row) for line in cov])
        cov = cov - np.outer(reach, reach) / (math.fsum(reach * row) + delta**2)
        with mpmath.workdps(60):
            least.append(min(mpmath.eigsy(mpmath.matrix(cov.tolist()), eigvals_only=True)))
    with mpmath.workdps(60):
        z = mpmath.matrix(design.tolist())
        exact = (mpmath.eye(3) + 3 * z.T * z / mpmath.mpf(delta) ** 2) ** -1
        mean = exact * 3 * z.T * mpmath.matrix(y[0].tolist()) / mpmath.mpf(delta) ** 2
    exact, mean = np.array(exact.tolist(), float), np.array(mean.tolist(), float).ravel()
    assert min(least) < 0 and abs(cov - exact).max() > 0.01
    ours = LinearGaussian(
        transition=np.eye(3),
        design=design,
        state_cov=np.zeros((3, 3)),
        obs_cov=delta**2 * np.eye(2),
        initial_cov=np.eye(3),
    ).filter(y)
    assert_allclose(ours.cov[-1], exact, atol=1e-6)
    assert_allclose(ours.mean[-1], mean, atol=1e-6)


def test_stationary_start_solves_lyapunov():
    arguments, _ = random_system(np.random.default_rng(0), 5, start="stationary")
    expected = solve_discrete_lyapunov(arguments["transition"], arguments["state_cov"])
    assert_allclose(LinearGaussian(**arguments).initial_cov, expected, rtol=1e-10)


def test_batches_trials_and_inputs():
    rng = np.random.default_rng(0)
    (first, y), (second, _) = random_system(rng), random_system(rng)
    u, weights = rng.standard_normal((12, 2)), rng.standard_normal((3, 2))
    stacked = {name: np.stack([first[name], second[name]]) for name in first}
    batch = LinearGaussian(**stacked, state_input=weights, batch_ndim=1)
    values = batch.loglike([y, y[:7]], exog=[u, u[:7]])
    for value, single in zip(values, (first, second), strict=True):
        single["state_intercept"] = single["state_intercept"] + u @ weights.T
        model = LinearGaussian(**single)
        assert value == pytest.approx(model.loglike(y) + model.loglike(y[:7]))
    assert batch.smooth([y, y[:7]], exog=[u, u[:7]]).mean.shape == (2, 2, 12, 3)


def test_a_sum_has_the_sum_of_the_spectra():
    rng, grid = np.random.default_rng(0), np.linspace(0, 0.5, 9)
    one, two = (LinearGaussian(**random_system(rng, n, start="stationary")[0]) for n in (2, 3))
    parts = one.innovations().cross_spectrum(grid) + two.innovations().cross_spectrum(grid)
    assert_allclose((one + two).innovations().cross_spectrum(grid), parts, rtol=1e-8)


def test_innovations_form_of_a_non_invertible_moving_average():
    noise = np.array([1.0, 2.0])
    model = LinearGaussian(
        transition=np.eye(2, k=1), design=[1, 0], state_cov=np.outer(noise, noise)
    ).innovations()
    assert_allclose(model.impulse_response(2).ravel(), [1, 0.5, 0], atol=1e-10)
    assert model.noise_cov.item() == pytest.approx(4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"transition": 1.0}, "no stationary start"),
        ({"state_cov": -1.0}, "positive semi-definite"),
        ({"design": [[1.0, 2.0]]}, "design has shape"),
        ({"initial_cov": "flat"}, "'diffuse'"),
        ({"obs_cov": np.nan}, "obs_cov holds NaN"),
    ],
)
def test_bad_matrices_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        LinearGaussian(**{"transition": 0.5, "design": 1.0, "state_cov": 1.0, **change})


def test_data_must_match_the_model():
    model = LinearGaussian(transition=np.full((5, 1, 1), 0.5), design=1, state_cov=1)
    with pytest.raises(DataError, match="2 channels"):
        model.loglike(np.ones((5, 2)))
    with pytest.raises(DataError, match="6 times"):
        model.loglike(np.ones(6))
