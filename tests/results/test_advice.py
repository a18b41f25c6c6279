"""The check against the inputs, the notice of unstable draws, and advice that suits the data."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import butter, lfilter, sosfilt

import bayesss as bs
from bayesss.classical.filtering import filter_notices
from bayesss.classical.misfit import Misfit
from bayesss.classical.traits import may_be_season, persists, suits_logs
from bayesss.data.intake import as_series
from bayesss.results.checks import instability
from tests.results.test_checks import fitted
from tests.shared.models import CASES
from tests.support import SHARED, r_series

SMOOTH, ARMA, STATE_SPACE = CASES[0], CASES[2], CASES[4]


def late_plant(lag):
    rng = np.random.default_rng(0)
    u = pd.DataFrame({"valve": np.sign(rng.standard_normal(500))})
    y = lfilter(np.r_[np.zeros(lag), 0.2], [1, -0.8], u["valve"]) + 0.05 * rng.standard_normal(500)
    return as_series(y[100:], u[100:].reset_index(drop=True))


def ringing(n=1500, radius=0.9995, seed=0):
    white = np.random.default_rng(seed).standard_normal(n + 9000)
    return lfilter([1], [1, -2 * radius * np.cos(0.77), radius**2], white)[9000:]


@pytest.mark.parametrize("case", [SMOOTH, STATE_SPACE], ids=lambda case: case.name)
@pytest.mark.parametrize("given", [0, 45])
def test_a_wrong_delay_fails_the_check_and_its_advice_mends_it(case, given):
    fit, (notice,) = fitted(late_plant(33), case, delay=given)
    assert re.search("with input 'valve' at lag 3[23]", notice) and "delay={'valve': 32}" in notice
    assert fit.plot_check()[3].get_title("right") == "Fails: input"
    assert fitted(late_plant(33), case, delay={"valve": 32})[0].check().loc["input", "ok"].all()


def test_a_model_with_no_delay_is_told_to_shift_its_input():
    series = late_plant(19)
    (notice,) = fitted(series, CASES[6])[1]
    shift = int(re.search(r"Shift that input (\d+) samples later", notice)[1])
    shifted = as_series(series.values[shift:], series.exog[:-shift])
    assert fitted(shifted, CASES[6])[0].check().loc["input", "ok"].all()


def test_the_figure_still_takes_three_axes_for_a_fit_with_inputs():
    import matplotlib.pyplot as plt

    assert fitted(late_plant(1))[0].plot_check(ax=plt.subplots(1, 3)[1]).size == 3


@pytest.mark.parametrize("kind", ["coloured", "walk", "steps", "feedback", "loud together"])
def test_right_residuals_seldom_fail_against_an_input(kind):
    rng, failed = np.random.default_rng(0), 0
    for _ in range(100):
        e, white = rng.standard_normal((2, 300))
        loud = np.where(np.arange(300) % 150 < 30, 4, 1)
        u = {
            "coloured": lfilter([1], np.poly([0.9, 0.8]), white),
            "walk": white.cumsum(),
            "steps": np.repeat(white[:10], 30),
            "feedback": 0.2 * white - lfilter([1], [1, -0.95], e),
            "loud together": white * loud,
        }[kind]
        series = as_series(e * loud if kind == "loud together" else e, u)
        found = Misfit(series.values, series).findings(0)["input"]
        failed += not found.value <= found.limit
    assert failed <= 2


def test_correlations_with_an_input_are_the_plain_sums_within_trials():
    rng = np.random.default_rng(0)
    series = as_series(*rng.standard_normal((2, 3, 50, 2)))
    misfit = Misfit(series.values, series)
    u = pd.DataFrame(series.standard_exog[:, 1].reshape(3, 50).T).rolling(8).sum().fillna(0).values
    e = misfit.capped[:, 0].reshape(3, 50).T
    plain = np.sum(e[5:] * u[:-5]) / np.sqrt(150 * np.sum(u[:-5] ** 2))
    assert misfit.with_inputs[2, 1, 4, 0] == pytest.approx(plain)


@pytest.mark.parametrize(("case", "cure"), [(SMOOTH, "stable="), (CASES[1], "SmoothAR(stable=")])
def test_unstable_draws_of_a_lightly_damped_mode_are_named_once_and_the_advice_works(case, cure):
    y = ringing(400) + 3 * np.random.default_rng(0).standard_normal(400)
    fit, (notice,) = fitted(y, case, order=10)
    assert fit.stability() < 0.9 and notice.count("unstable") == 1 and f"use {cure}True" in notice
    fit, notices = fitted(y, order=10, stable=True)
    assert fit.stability() == 1 and "unstable" not in "".join(notices)


def test_an_unstable_estimate_is_named_too():
    u = np.random.default_rng(0).standard_normal(300)
    estimate = bs.SmoothAR(order=1).estimate(u)
    assert not instability(estimate)
    explosive = estimate.parameters.assign(ar=0 * estimate.parameters["ar"] + 1.1)
    assert "The estimate is unstable" in instability(replace(estimate, parameters=explosive))[0]


@pytest.mark.parametrize("name", ["AirPassengers", "USAccDeaths"])
def test_a_trend_or_a_season_may_be_unstable(name):
    fit, notices = fitted(r_series(name), order=14)
    assert fit.stability() < 0.9 and "unstable" not in "".join(notices)


def test_light_damping_is_no_trend_but_walks_and_growing_swings_persist():
    rng, t = np.random.default_rng(0), np.arange(400)
    assert not any(persists(as_series(ringing(radius=0.998, seed=seed))) for seed in range(5))
    walk = rng.standard_normal(400).cumsum()
    walk[rng.random(400) < 0.3] = np.nan
    assert persists(as_series(walk)) and persists(as_series(1.01**t * np.sin(0.77 * t)))


def test_logs_are_advised_only_for_positive_data_whose_spread_follows_the_level():
    rng, t = np.random.default_rng(0), np.arange(300)
    y = np.exp(t / 100 + 0.1 * rng.standard_normal(300))
    assert "take logs" in fitted(y)[1][0] and fitted(np.log(y), order=20)[0].check()["ok"].all()
    louder = rng.standard_normal(300) * np.where(t < 150, 1, 4)
    assert not any(suits_logs(as_series(other), 0) for other in (y - 3, louder + 100))
    assert "log" not in fitted(louder + 100)[1][0] + fitted(louder + 100, ARMA)[1][0]


def test_a_season_is_advised_only_where_the_clock_allows_one():
    y = np.random.default_rng(0).standard_normal(600) + np.sin(np.arange(600) * np.pi / 6)
    monthly = as_series(pd.Series(y, pd.period_range("1970-01", periods=600, freq="M")))
    assert [may_be_season(monthly, period) for period in (12, 6, 7, 30)] == [1, 1, 0, 0]
    (notice,) = fitted(as_series(y, fs=120), order=1)[1]
    assert "season" not in notice and "(10 Hz)" in notice and "as exog" in notice
    waves = np.exp(2j * np.pi * 10 * np.arange(600) / 120)
    assert not fitted(as_series(y, np.c_[waves.real, waves.imag], 120), order=1)[1]


def test_the_rate_to_resample_to_keeps_every_channels_peaks():
    white = np.random.default_rng(0).standard_normal((20_000, 3))
    y = sosfilt(butter(12, 20, fs=200, output="sos"), white, axis=0)

    def rate(y):
        (notice,) = filter_notices(as_series(y, fs=200))
        return float((re.search(r"rate of about ([\d.]+)", notice) or [0, 0])[1])

    assert 40 <= rate(y) < 48
    for mode, least, most in [(33, 66, 75), (90, 0, 0)]:
        ring = lfilter([0.01], [1, -1.99 * np.cos(np.pi * mode / 100), 0.99], white[::-1, 0])
        assert least <= rate(y + np.outer(ring, [1, 0, 0])) <= most


def test_a_frames_modes_are_not_resampled_away_or_taken_for_a_season():
    if not (SHARED / "frame.npz").exists():
        pytest.skip("../shared/data/frame.npz is absent")
    frame = np.load(SHARED / "frame.npz")
    series = as_series(frame["setup1"], fs=float(frame["fs"]))
    assert not filter_notices(series) and not persists(series)
