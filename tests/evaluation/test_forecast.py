from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesss as bs
from bayesss.evaluation.average import _blend

pytestmark = pytest.mark.filterwarnings("ignore::bayesss.DataWarning")


def walk(length=30, seed=0):
    return 50 + np.random.default_rng(seed).normal(size=length).cumsum()


def test_a_monthly_series_is_forecast_far_better_than_by_its_last_year():
    y = bs.datasets.co2()[-144:]
    paths = bs.forecast(y[:-24], 24, seed=0)
    limits, truth = bs.band(paths.isel(channel=0)), y[-24:].to_numpy()
    assert paths.dims == ("chain", "draw", "time", "channel")
    assert paths.get_index("time").equals(y.index[-24:]) and paths.attrs["periods"] == [12]
    assert sum(paths.attrs["weights"].values()) == pytest.approx(1)
    naive = np.abs(np.tile(y[-36:-24], 2) - truth).mean()
    assert np.abs(limits["median"] - truth).mean() < naive / 3
    assert ((limits["lower"] < truth) & (truth < limits["upper"])).mean() > 0.8
    again = bs.forecast(1e-9 * y[:-24].to_numpy(), 24, period=12, seed=0)
    np.testing.assert_allclose(1e9 * bs.band(again)["median"][:, 0], limits["median"], atol=0.1)


def test_a_long_stationary_cycle_is_not_blended_with_random_walks():
    y = bs.VAR(ar=[1.4, -0.8], noise_cov=1.0).simulate(400, seed=0)
    paths = bs.forecast(y, 30, seed=0)
    assert list(paths.attrs["weights"]) == ["ARMA(ar=2, ma=1)"]
    assert float(paths.isel(time=-1).std()) == pytest.approx(2.65, rel=0.15)


def test_a_long_season_and_a_regressor_are_carried_on():
    rng, t = np.random.default_rng(0), np.arange(220)
    u = rng.normal(size=220)
    signal = 5 * np.sin(2 * np.pi * t / 52.1786) + 3 * u
    y = pd.Series(signal + 0.5 * rng.normal(size=220), pd.date_range("2020", periods=220, freq="W"))
    paths = bs.forecast(y[:200], 20, exog=u[:200], future=u[200:], seed=0)
    np.testing.assert_allclose(bs.band(paths)["median"][:, 0], signal[200:], atol=0.7)
    with pytest.raises(bs.DataError, match="give future="):
        bs.forecast(y[:200], 20, exog=u[:200])


@pytest.mark.parametrize(
    "y",
    [
        walk(12),
        np.r_[np.nan, walk(5), np.nan, np.nan, walk(6), np.nan],
        np.random.default_rng(0).poisson(0.5, 30),
        np.r_[np.zeros(11), 1.0],
    ],
    ids=["short", "gaps", "zeros", "one event"],
)
def test_awkward_series_are_forecast(y):
    paths, seen = bs.forecast(y, 6, period=12, seed=0), y[~np.isnan(y)]
    assert paths.sizes["time"] == 6 and np.isfinite(paths).all()
    lower, median, upper = bs.band(paths.isel(channel=0)).to_dataarray().values
    # The first band is about as wide as that of a random walk, and the median stays near the data.
    assert 0.4 < (upper[0] - lower[0]) / (3.3 * np.diff(seen).std()) < 3
    assert (np.abs(median - np.median(seen[-3:])) < 1.5 * np.ptp(seen)).all()
    assert (upper - lower < 6 * np.ptp(seen)).all()


@pytest.mark.parametrize(
    ("y", "words"),
    [(np.ones(20), "constant"), (np.arange(20.0), "deterministic"), (walk(3), "4 is the least")],
)
def test_what_cannot_be_forecast_is_named(y, words):
    with pytest.raises(bs.DataError, match=words):
        bs.forecast(y, 3)


def test_many_series_are_each_as_if_alone_and_one_failure_stays_one():
    table = pd.DataFrame({"a": walk(), "flat": 1.0, "b": walk(seed=1)})
    with pytest.warns(bs.DataWarning, match="1 of 3 series failed"):
        wide = bs.forecast(table, 4, seed=0)
    assert wide.sel(channel="flat").isnull().all() and "constant" in wide.attrs["errors"]["flat"]
    long = table[["a", "b"]].rename_axis("time").melt(var_name="shop", ignore_index=False)
    with ThreadPoolExecutor(2) as executor:
        by_key = bs.forecast(long.reset_index(), 4, seed=0, executor=executor)
    for key in "ab":
        np.testing.assert_allclose(by_key[key][..., 0], wide.sel(channel=key))
        assert by_key[key].attrs["weights"] == wide.attrs["weights"][key]


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.floats(0, 1), st.integers(0, 99))
def test_the_blend_averages_quantiles_and_keeps_the_paths_dependence(share, seed):
    rng, weights = np.random.default_rng(seed), np.array([share, 1 - share])
    paths = rng.normal(size=(2, 2000, 4)).cumsum(axis=2) * [[[1]], [[3]]] + [[[0]], [[10]]]
    blend = _blend(paths, weights, rng)
    np.testing.assert_allclose(np.median(blend, axis=0), weights @ np.median(paths, axis=1))
    assert np.diff(blend).std() == pytest.approx(weights @ [1, 3], rel=0.06)
