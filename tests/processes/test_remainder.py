"""Processes with a remainder or delays, against the same ones with a state for every lag."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from bayesss import toolbox
from bayesss.processes.delayed import Delayed
from bayesss.processes.remainder import WithRemainder
from bayesss.processes.state_space import Innovations

FREQUENCIES = np.linspace(0, 0.5, 9)
SCALES = np.array([1e-3, 1.0, 50.0])


def example(delay=(3, 0), lags=4, batch=(2,), seed=0):
    """Three channels of unequal scales and correlated noise, with two inputs."""
    rng, scale = np.random.default_rng(seed), SCALES[:, None]
    root = scale * (np.eye(3) + np.tril(rng.normal(0, 0.6, (*batch, 3, 3)), -1))
    design = np.eye(3, 4) + rng.normal(0, 0.3, (*batch, 3, 4))
    core = Innovations(
        transition=np.diag([0.95, -0.5, 0.3, 0.7]) + rng.normal(0, 0.01, (*batch, 4, 4)),
        gain=design.mT * [0.4, -0.2, 0.2] / SCALES,
        design=scale * design,
        noise_cov=root @ root.mT,
        intercept=SCALES,
        state_input=rng.normal(size=(*batch, 4, 2)),
        obs_input=scale * rng.normal(size=(*batch, 3, 2)),
    )
    core = Delayed(core, np.array(delay)) if any(delay) else core
    ar = scale * rng.normal(0, 0.08, (*batch, lags, 3, 3)) / SCALES
    taps = scale * rng.normal(0, 0.2, (*batch, 7, 3, 2))
    return WithRemainder(core, ar, taps, np.array([2.0, -1.0]))


@pytest.mark.parametrize("delay", [(0, 0), (3, 0), (1, 4)])
@pytest.mark.parametrize("batch", [(), (2, 1)])
def test_every_quantity_is_that_of_the_form_with_a_state_for_each_lag(delay, batch):
    process = example(delay, batch=batch)
    whole = process.innovations()
    assert type(whole) is Innovations
    asked = dict.fromkeys(["cross_spectrum", "pdc", "frequency_response", "granger"], FREQUENCIES)
    asked |= {"impulse_response": 9, "input_response": 12, "autocovariance": 200, "fevd": 5}
    for name, argument in asked.items():
        found, expected = (getattr(p, name)(argument) for p in (process, whole))
        assert_allclose(found, expected, 1e-6, 1e-4 * (name == "granger"), err_msg=name)
    assert process.input_response(1).shape[-3] == 2


def test_one_channel_follows_its_difference_equations():
    core = Innovations(transition=0.8, gain=0.5, design=1, noise_cov=4, state_input=2, obs_input=0)
    ar, taps = np.array([0.2, -0.1]), np.array([0.1, 0.0, 0.3])
    late = Delayed(core, np.array([5]))
    process = WithRemainder(late, ar[:, None, None], taps[:, None, None], np.array([3.0]))
    pulse = np.eye(1, 400)[0]
    noise = lfilter([1, -0.3], [1, -0.8], lfilter([1], [1, *-ar], pulse))
    extra = np.convolve(noise, taps)[:400]
    response = lfilter(np.r_[np.zeros(6), 2], [1, -0.8], pulse) + extra
    assert_allclose(process.impulse_response(399).ravel(), noise, atol=1e-12)
    assert_allclose(process.input_response(399).ravel(), response, atol=1e-12)
    assert_allclose(process.autocovariance(1).ravel()[1], 4 * noise[1:] @ noise[:-1])
    assert_allclose(process.intercept, -3 * extra.sum())
    assert_allclose(process.poles(), [0.8])


def test_a_simulation_has_the_whole_process_s_mean_and_covariances():
    process, u = example(batch=()), np.tile([1.0, 3.0], (40_000, 1))
    y = process.simulate(len(u), exog=u, seed=0)[500:]
    mean = process.intercept + process.frequency_response([0])[0].real @ u[0]
    assert_allclose(y.mean(axis=0) / SCALES, mean / SCALES, atol=0.3)
    covs = process.autocovariance(3)
    assert_allclose((y[3:] - y[:-3]).var(axis=0), 2 * np.diag(covs[0] - covs[3]), rtol=0.04)


def test_the_toolbox_converts_the_model_s_own_matrices():
    process = example(delay=(0, 0))
    assert_allclose(toolbox.innovations(process).transition, process.transition)
    assert process.linear_gaussian().n_states == 4
