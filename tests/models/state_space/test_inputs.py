"""Coloured inputs, closed loops, and models with no direct term."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bayesss as bs
from bayesss.data.intake import as_series
from bayesss.models.state_space.windows import block_edges
from benchmarks.cva_inputs import errors
from tests.support import assert_gradient, short_runs
from tests.systems import random_process

QUICK = {"draws": 150, "tune": 150, "chains": 2, "seed": 0, "progressbar": False}
PLANT = bs.Innovations(
    transition=[[1.2, 1], [-0.6, 0]],
    gain=[[0.9, 0.1], [-0.3, 0.2]],
    design=[[1, 0], [0.5, 1]],
    noise_cov=[[1, 0.5], [0.5, 1]],
    state_input=[[1], [0.5]],
)
FIRST_ORDER = bs.Innovations(transition=0.8, gain=0.8, design=1, noise_cov=1, state_input=1)


def controlled(plant, gain, length, delay=0, colour=0.0, seed=0):
    """A record in which u[t] is a reference less ``gain`` times the first output at t - delay."""
    rng, m = np.random.default_rng(seed), plant.n_channels
    noise = rng.multivariate_normal(np.zeros(m), plant.noise_cov, length)
    u = lfilter([1], [1, -colour], rng.standard_normal((length, 1)), axis=0)
    y, state = np.zeros((length, m)), np.zeros(len(plant.transition))
    for t in range(length):
        y[t] = plant.design @ state + noise[t]
        u[t] -= gain * y[t - delay, 0]
        state = plant.transition @ state + plant.state_input @ u[t] + plant.gain @ noise[t]
    return y, u


def miss(truth, y, u, **options):
    found = bs.StateSpace(**options).estimate(y, exog=u).input_response(10).values
    wanted = truth.input_response(10)
    return (np.abs(found - wanted) / np.abs(wanted).max(axis=(0, 2), keepdims=True)).max()


@pytest.mark.parametrize("way", ["model", "regress"])
def test_coloured_inputs_give_the_true_response(way):
    truth = random_process(3, 3, 2, inputs=2)
    u = lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal((20_000, 2)), axis=0) + 5
    y = truth.simulate(len(u), exog=u, seed=1)
    assert miss(truth, y, u, order=3, future_inputs=way) < 0.03


def test_only_the_default_is_right_in_a_loop_with_a_coloured_reference():
    rows = pd.DataFrame([row for seed in range(9) for row in errors(seed, 0.9, True)])
    typical = rows.groupby(["future_inputs", "order"])["error"].median()
    assert typical["model"].max() < 0.08
    assert (typical["regress"] > 1.5 * typical["model"]).all()
    assert (typical["ignore"] > 1.5 * typical["model"]).all()


@pytest.mark.parametrize("options", [{}, {"past": 20, "future": 20, "averaging": True}])
def test_a_controller_with_a_delay_needs_no_option(options):
    assert miss(PLANT, *controlled(PLANT, 0.2, 20_000, delay=1, colour=0.9), **options) < 0.03


@pytest.mark.parametrize(("feedthrough", "p", "f"), [(True, 3, 5), (False, 3, 5), (False, 14, 19)])
def test_the_default_is_the_analysis_of_the_future_less_its_own_effects(feedthrough, p, f):
    from statsmodels.multivariate.cancorr import CanCorr

    def averaged(steps):
        edges = block_edges(len(steps), True)
        return np.hstack([block.mean(axis=0) for block in np.split(np.array(steps), edges[1:-1])])

    y, u = (a - a.mean(axis=0) for a in controlled(PLANT, 0.2, 2000, colour=0.5))
    both, times = np.hstack([y, u]), np.arange(p, 2001 - f)

    def regressors(step, known):
        lags = [both[times + step - lag] * (lag <= known) for lag in range(1, p + 1)]
        return np.hstack([u[times + step] * feedthrough, averaged(lags)])

    found = np.linalg.lstsq(regressors(0, p), y[times], rcond=None)[0]
    future = averaged([y[times + step] - regressors(step, step) @ found for step in range(f)])
    model = bs.StateSpace(past=p, future=f, feedthrough=feedthrough, averaging=True)
    correlations = model.estimate(y, exog=u).details["canonical_correlation"]
    wanted = CanCorr(future, regressors(0, p)[:, 1:]).cancorr
    np.testing.assert_allclose(correlations[:4], wanted[:4], atol=1e-4)


@short_runs
def test_a_controller_that_acts_at_once_needs_feedthrough_off():
    y, u = controlled(FIRST_ORDER, 0.5, 3000)
    assert bs.StateSpace().estimate(y, exog=u).input_response(0).item() < -0.3
    model = bs.StateSpace(feedthrough=False)
    fit = model.fit(y, exog=u, **QUICK)
    assert fit.order == 1 and np.isfinite(fit.diagnostics().max_rhat)
    for result in (fit, model.estimate(y, exog=u), model.baseline(y, exog=u)):
        pulse = result.process.input_response(2).reshape(-1, 3)
        assert not pulse[:, 0].any()
        np.testing.assert_allclose(pulse.mean(axis=0), [0, 1, 0.8], atol=0.05)


def test_without_feedthrough_the_noise_model_and_the_aic_are_right_too():
    y, u = controlled(PLANT, 0.3, 20_000, colour=0.7)
    estimate = bs.StateSpace(order=2, feedthrough=False).estimate(y, exog=u)
    for name in ("input_response", "impulse_response"):
        np.testing.assert_allclose(getattr(estimate, name)(6), getattr(PLANT, name)(6), atol=0.05)
    np.testing.assert_allclose(estimate.process.noise_cov, PLANT.noise_cov, atol=0.03)
    rest = (y - y.mean(axis=0))[int(estimate.details["past"]) :]
    misfit = len(rest) * np.linalg.slogdet(rest.T @ rest / len(rest))[1]
    np.testing.assert_allclose(estimate.details["aic"][0], misfit + 2 * 3)


@pytest.mark.parametrize("gaps", [False, True])
def test_without_feedthrough_the_direct_term_is_not_sampled(gaps):
    y, u = controlled(PLANT, 0.3, 300)
    y[[50, 51, 200] * gaps, 1] = np.nan
    problem = bs.StateSpace(order=2, feedthrough=False)._problem(as_series(y, u))
    assert_gradient(problem, spread=0.002)
    assert problem.parameters[0].shape == (2 * 2 * 2 + 2,)


def test_a_plant_that_only_feedback_keeps_stable():
    plant = bs.Innovations(transition=1.2, gain=1.2, design=1, noise_cov=1, state_input=1)
    y, u = controlled(plant, 0.8, 1000)
    model = bs.StateSpace(order=1, past=10, future=10, feedthrough=False)
    assert model.estimate(y, exog=u).poles().item() == pytest.approx(1.2, abs=0.05)
    assert model.fit(y, exog=u, **QUICK).poles().real.median() == pytest.approx(1.2, abs=0.05)


def test_a_system_with_no_noise_is_found_exactly():
    u = lfilter([1], [1, -0.7], np.random.default_rng(0).standard_normal(600))
    u -= u.mean()
    y = lfilter([0.3, 1, 0.5], [1, -1.2, 0.6], np.tile(u, 2))[600:]
    estimate = bs.StateSpace(past=4, future=4).estimate(y, exog=u)
    wanted = lfilter([0.3, 1, 0.5], [1, -1.2, 0.6], np.eye(1, 9)[0])
    assert estimate.order == 2
    np.testing.assert_allclose(estimate.input_response(8).squeeze(), wanted, atol=1e-6)


@pytest.mark.parametrize("options", [{"feedthrough": "no"}, {"future_inputs": "white"}])
def test_bad_options_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        bs.StateSpace(**options)
