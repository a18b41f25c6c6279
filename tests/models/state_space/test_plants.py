"""What real plants bring: dead time, a start far from rest, light damping and shocks."""

import json

import numpy as np
import pytest
from scipy.signal import lfilter

import bayesss as bs
from bayesss.data.intake import as_series
from tests.shared.test_interface import STORED
from tests.support import shared, short_runs

QUICK = {"draws": 100, "tune": 150, "chains": 2, "seed": 0, "progressbar": False}


def gain(result):
    return result.frequency_response(frequencies=0).real.values.ravel()


def first_order(seed, start=0.0, dead=0):
    """A pole of 0.95 and a gain of 2, seen in noise."""
    rng = np.random.default_rng(seed)
    u = rng.standard_normal(400 + dead)
    y = lfilter([0, 0.1], [1, -0.95], u)[:400] + start * 0.95 ** np.arange(400)
    return y + 0.1 * rng.standard_normal(400), u[dead:]


def ringing(seed, length=1500):
    """It fades by about two factors of e over the record."""
    poles = 0.9987 * np.exp([0.5j, -0.5j])
    noise = np.random.default_rng(seed).standard_normal(length + 3000)
    return lfilter([1], np.poly(poles).real, noise)[3000:]


@short_runs
@pytest.mark.parametrize("seed", range(3))
def test_a_record_that_starts_far_from_rest_gives_the_gain(seed):
    y, u = first_order(seed, start=40)
    low, high = np.quantile(gain(bs.StateSpace().fit(y, exog=u, **QUICK)), [0.005, 0.995])
    assert 1.5 < low < 2 < high < 2.5
    assert gain(bs.StateSpace().estimate(y, exog=u)) == pytest.approx(2, abs=0.15)


@short_runs
@pytest.mark.parametrize("delay", [None, 25, {"valve": 25}])
def test_a_dead_time_costs_no_states(delay):
    y, u = first_order(0, dead=25)
    model, exog = bs.StateSpace(delay=delay), {"valve": u}
    for result in (model.fit(y, exog=exog, **QUICK), model.estimate(y, exog=exog)):
        assert 23 <= result.delay.item() <= 25 and result.order <= 3
        assert np.median(gain(result)) == pytest.approx(2, abs=0.25)
        assert np.abs(result.step_response(22)).mean() < 0.02


def test_a_stored_fit_with_a_delay_and_a_remainder_keeps_its_numbers():
    fit = bs.load(STORED / "StateSpace-delay.nc")
    found = {"delay": fit.delay.item(), "gain": gain(fit).mean(), "score": float(fit.score().sum())}
    assert found == pytest.approx(json.loads((STORED / "StateSpace-delay.json").read_text()))


def test_methods_that_take_no_delay_say_so():
    y, u = first_order(0)
    for method in (bs.StateSpace(delay=3).sliding, bs.StateSpace(delay=3).nonlinear):
        with pytest.raises(ValueError, match="does not take delay="):
            method(y, exog=u)


@short_runs
@pytest.mark.parametrize("seed", range(3))
def test_light_damping_is_not_taken_for_a_trend(seed):
    fit = bs.StateSpace(order=2).fit(ringing(seed), **QUICK)
    radius = np.abs(fit.poles()).max("pole")
    assert fit.stability() == 1 and radius.min() < 0.9987 < radius.max()


@short_runs
def test_a_growing_cycle_is_held_stable_only_on_request():
    noise = np.random.default_rng(0).standard_normal(300)
    y = lfilter([1], np.poly(1.015 * np.exp([0.5j, -0.5j])).real, noise)
    assert bs.StateSpace(order=2).fit(y, **QUICK).stability() == 0
    assert bs.StateSpace(order=2).estimate(y).stability() == 0
    model = bs.StateSpace(order=2, stable=True)
    for result in (model.fit(y, **QUICK), model.estimate(y)):
        assert result.stability() == 1
        assert float(result.poles()["natural_frequency"].median()) == pytest.approx(0.0796, 0.02)


@short_runs
@pytest.mark.parametrize("gaps", [False, True])
def test_student_noise_finds_the_tails_and_sharpens_the_response(gaps):
    rng = np.random.default_rng(0)
    u, shocks = rng.standard_normal((2, 200)), rng.standard_t(2.5, (2, 200))
    y = lfilter([0, 1], [1, -0.7], u) + lfilter([1, 0.3], [1, -0.7], shocks)
    y[0, 50:55] = np.nan if gaps else y[0, 50:55]
    normal, student = (
        bs.StateSpace(order=1, noise=noise).fit(y[..., None], exog=u[..., None], **QUICK)
        for noise in ("normal", "student")
    )
    assert 1.8 < student.posterior["df"].median() < 4
    assert abs(gain(student).mean() - 1 / 0.3) < 2.5 * gain(student).std()
    assert gain(student).std() < 0.85 * gain(normal).std()
    assert student.log_likelihood(draws=10).mean() > normal.log_likelihood(draws=10).mean() + 0.05


@short_runs
def test_student_noise_is_refused_where_its_scale_collapses_between_bursts():
    y = shared("frame.npz")["setup1"][:2000]
    with pytest.raises(bs.DataError, match="Drop noise='student'"):
        bs.StateSpace(order=26, noise="student").build(y)
    assert "bursts" in " ".join(bs.SmoothAR().fit(y, **QUICK).check()["cure"])


def test_the_frames_estimate_and_mode_hold_its_eleven_modes():
    data = shared("frame.npz")
    hertz = [1.228, 1.436, 2.1, 4.018, 4.77, 6.682, 7.616, 9.665, 12.166, 12.598, 13.855]
    model, y, fs = bs.StateSpace(), data["setup1"], float(data["fs"])
    problem = model._pose(as_series(y))
    centre = problem.report(problem.split(problem.constrain(problem.start)[None]), None)
    for matrix in (model.estimate(y).process.transition, centre["transition"][1][0]):
        poles = np.log(np.linalg.eigvals(matrix).astype(complex)) * fs / (2 * np.pi)
        light = poles[(poles.imag > 0) & (poles.real < 0) & (-poles.real < 0.01 * poles.imag)]
        np.testing.assert_allclose(np.sort(light.imag), hertz, rtol=0.01)


def test_an_estimate_says_when_its_search_stopped():
    y = bs.VAR(ar=np.eye(30)[-1] * 0.8, noise_cov=1).simulate(900, seed=0)
    with pytest.warns(bs.DataWarning) as notices:
        assert bs.StateSpace(past=30).estimate(y).order == 24
    assert any("stopped at 24" in str(notice.message) for notice in notices)
    with pytest.warns(bs.DataWarning, match="short for order 30"):
        assert bs.StateSpace(order=30).estimate(y).process.noise_cov.item() < 1.1
