import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayesss as bs


def turning(rate, radius=1.0, length=1000, seed=0):
    """Gustafson's section 7: an AR(2) whose poles turn by ``rate`` cycles a sample; their angle."""
    angle = 0.2 + 2 * np.pi * rate * np.arange(length)
    y = np.random.default_rng(seed).standard_normal(length)
    for t in range(2, length):
        y[t] += 2 * radius * np.cos(angle[t]) * y[t - 1] - radius**2 * y[t - 2]
    return y, angle


def test_the_peak_follows_the_poles():
    y, angle = turning(1e-4, 0.97, 3000)
    found = bs.StateSpace().sliding(y, fs=100, step=100)
    spectrum = found.spectrum()
    assert spectrum.dims == ("time", "frequency", "channel")
    wanted = np.interp(spectrum["time"], np.arange(3000) / 100, 100 * angle / (2 * np.pi))
    assert np.abs(spectrum.idxmax("frequency")[:, 0] - wanted).mean() < 0.6
    assert found.window == found.aic.idxmin() and found.orders.median() == 2
    ax = found.plot()
    np.testing.assert_allclose(ax.collections[0].get_array(), 10 * np.log10(spectrum[..., 0].T))
    plt.close(ax.figure)


def test_faster_change_gets_a_shorter_window():
    steady = bs.VAR(ar=[1.2, -0.6], noise_cov=1).simulate(1000, seed=0)
    records = turning(1e-3)[0], turning(1e-4)[0], steady
    fast, slow, never = (bs.StateSpace().sliding(y, step=500).window for y in records)
    assert fast <= 15 and 20 <= slow <= 80 and never == 1000


@pytest.mark.parametrize(("reach", "parameters"), [(3, 6), (2, 4)])
def test_the_criterion_is_the_mean_prediction_aic(reach, parameters):
    """Two states have four parameters, or two as an autoregression; the noise and level add two."""
    y = 50 * turning(1e-4, 0.9, 400)[0]
    model = bs.StateSpace(order=2, past=reach, future=reach)
    halves = [model.estimate(part).process.noise_cov.item() for part in (y[:200], y[200 - reach :])]
    wanted = np.mean(np.log(halves) + 3 * parameters / np.array([200 - reach, 200]))
    # The estimate is about its window's average, and the criterion may find a better level.
    assert wanted - 0.002 < model.sliding(y, step=400).aic[200] <= wanted + 1e-9


def test_a_strong_cycle_does_not_spoil_the_level_of_a_short_window():
    y = 7 + 1000 * np.sin(0.5 * np.arange(200)) + np.random.default_rng(0).standard_normal(200)
    found = bs.StateSpace(order=2, past=2, future=2).sliding(y, window=20, step=20)
    assert max(estimate.process.noise_cov.item() for estimate in found.estimates) < 20


def test_a_window_is_the_estimate_of_its_own_samples_in_every_trial():
    trials = bs.datasets.simulated("stone_arma", 1200, seed=0).to_numpy().reshape(4, 300, 2)
    model = bs.StateSpace(order=4, past=4, future=4)
    found = model.sliding(trials, window=100, step=100).over_time("coherence")
    assert list(found["time"]) == [50, 150, 250]
    np.testing.assert_allclose(found[1], model.estimate(trials[:, 96:200]).coherence(), atol=0.005)


def test_windows_in_a_gap_are_blank():
    y = pd.Series(turning(1e-4, 0.9, 600)[0], pd.date_range("2020", periods=600, tz="UTC"))
    y.iloc[200:300] = np.nan
    with pytest.warns(bs.DataWarning, match="1 of 6 windows are left blank"):
        found = bs.StateSpace().sliding(y, window=100, step=100)
    for values in (found.spectrum(), found.over_time("poles")):
        assert list(np.isnan(values.values).reshape(6, -1).all(axis=1)) == [0, 0, 1, 0, 0, 0]
    assert found.spectrum().indexes["time"].equals(y.index[50::100])
    with pytest.raises(ValueError, match="no quantity"):
        found.over_time("coherency")


@pytest.mark.parametrize(("window", "cause"), [(4, "at least"), (12, "No window"), (900, "longer")])
def test_impossible_windows(window, cause):
    with pytest.raises(ValueError, match=cause):
        bs.StateSpace(past=8).sliding(turning(0, 0.9, 100)[0], window=window)
