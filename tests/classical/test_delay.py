import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import butter, lfilter, sosfilt

from bayesss.classical.delay import aligned, as_delay, delayed, find_delays, resolve_delays
from bayesss.classical.onset import lagged_gram
from bayesss.data.intake import as_series
from bayesss.errors import DataError, DataWarning


def response(u, lag, pole=0.8):
    """That of a first-order plant of unit gain, which first acts at ``lag``."""
    return lfilter(np.r_[np.zeros(lag), 1 - pole], [1, -pole], u)


def found(y, u):
    return find_delays(as_series(y, u)).tolist()


def noise(rng, n, sd=0.03):
    return sd * lfilter([1], [1, -0.6], rng.standard_normal(n))


INPUTS = {
    "white": lambda white: white,
    "coloured": lambda white: lfilter([0.4], [1, -0.9], white),
    "binary": lambda white: np.repeat(np.sign(white), 4)[: len(white)],
    "steps": lambda white: np.repeat(white, 37)[: len(white)],
}


@pytest.mark.parametrize("kind", INPUTS)
@pytest.mark.parametrize("lag", [0, 2, 7, 61, 150])
def test_a_dead_time_is_found_and_never_too_long(kind, lag):
    rng = np.random.default_rng(lag)
    u = INPUTS[kind](rng.standard_normal(1000))
    (delay,) = found((response(u, lag) + noise(rng, 1000))[200:], u[200:])
    assert lag - 4 <= delay < lag if lag > 2 else delay == 0


def test_each_input_has_the_delay_of_its_quickest_output_in_any_units():
    rng = np.random.default_rng(0)
    u = rng.standard_normal((900, 4)) @ (np.eye(4) + 0.4)
    a, b, c, _ = u.T
    y = np.c_[response(a, 40) + response(b, 1), response(a, 15) + response(c, 30)]
    y += np.c_[noise(rng, 900), noise(rng, 900)]
    assert found(y[100:] * [1e-9, 1e4] + 7, u[100:] * 1e3) == [14, 0, 29, 0]


def test_a_weak_path_before_a_strong_one_is_kept():
    rng = np.random.default_rng(0)
    u = rng.standard_normal(800)
    y = response(u, 50) + noise(rng, 800)
    assert found(y + 0.25 * response(u, 10), u) == [9]
    assert found(y + 0.05 * u, u) == [0]


def test_a_controller_that_answers_at_once_does_not_hide_the_delay():
    rng = np.random.default_rng(0)
    reference, e = 0.3 * rng.standard_normal(1000), noise(rng, 1000, 0.1)
    loop = np.r_[1, -0.8, np.zeros(23), 0.2 * 0.8]
    y = lfilter([1, -0.8], loop, response(reference, 25) + e)
    assert 22 <= found(y, reference - 0.8 * y)[0] <= 24


def test_wild_values_neither_hide_a_delay_nor_make_one():
    rng = np.random.default_rng(0)
    u, other = rng.standard_normal((2, 600))
    y = response(u, 21) + noise(rng, 600)
    y[[150, 400]] += 30
    other[360] = 15
    assert found(y, u) == [20] and found(y, other) == [0]


def test_a_smooth_input_is_timed_roughly():
    rng = np.random.default_rng(0)
    u = sosfilt(butter(8, 0.15, output="sos"), rng.standard_normal(1000))
    assert 35 <= found(response(u, 51) + noise(rng, 1000, 0.01), u)[0] <= 50


def test_gaps_and_short_trials():
    rng = np.random.default_rng(0)
    u = rng.standard_normal(1200)
    y = response(u, 21) + noise(rng, 1200)
    assert 17 <= found(y.reshape(20, 60, 1), u.reshape(20, 60, 1))[0] <= 20
    y[::3] = y[400:500] = np.nan
    assert 17 <= found(y, u)[0] <= 20


@pytest.mark.parametrize("sd", [0, 0.01])
def test_a_single_step_from_rest(sd):
    u = 1.0 * (np.arange(300) >= 20)
    assert 25 <= found(response(u, 31) + noise(np.random.default_rng(0), 300, sd), u)[0] <= 30


def test_regressors_that_cannot_be_timed_have_no_delay():
    rng, t = np.random.default_rng(0), np.arange(480)
    y = 0.1 * rng.standard_normal(480).cumsum() + 3 * (t % 12 == 7) + 4 * (t % 52 == 30)
    y[130] += 10
    others = rng.standard_normal(480), rng.standard_normal(480).cumsum()
    for u in (t, np.sin(t * np.pi / 6), t % 12 == 2, t % 52 == 5, t == 100, t % 20 < 10, *others):
        assert found(y, 1.0 * u) == [0]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.lists(st.integers(2, 15), min_size=1, max_size=3))
def test_the_products_of_lags_are_the_plain_ones(seed, lengths):
    rng = np.random.default_rng(seed)
    series = as_series([rng.standard_normal((n, 2)) for n in (12, *lengths)])
    rows = np.arange(len(series.values))
    used = (rng.random(len(rows)) < 0.7) | (rows == 3)
    lags = [(0, k) for k in range(6)] + [(1, k) for k in range(2)]
    design = np.array([series.values[rows - np.minimum(series.position, k), c] for c, k in lags])
    plain = np.cov(design[:, used], bias=True) * used.sum()
    gram = lagged_gram(series, series.values, np.array([6, 2]), used)
    np.testing.assert_allclose(gram, plain, atol=1e-10)


def test_inputs_are_shifted_within_their_trials():
    u = [np.c_[k : k + n, k : k + n].astype(float) for k, n in ((10, 5), (20, 2), (30, 4))]
    series = as_series([-block[:, :1] for block in u], u)
    shifted, cut = delayed(series, np.array([2, 0])), aligned(series, np.array([2, 0]))
    assert shifted.exog[:, 0].tolist() == [10, 10, 10, 11, 12, 20, 20, 30, 30, 30, 31]
    assert np.array_equal(shifted.exog[:, 1], series.exog[:, 1])
    assert cut.exog[:, 0].tolist() == [10, 11, 12, 30, 31] and cut.trials == (0, 2)
    assert cut.values[:, 0].tolist() == [-12, -13, -14, -32, -33] and list(cut.index) == [2, 3, 4]


def test_the_option_gives_some_delays_and_leaves_the_rest_to_be_found():
    rng = np.random.default_rng(0)
    u = pd.DataFrame(rng.standard_normal((300, 2)), columns=["valve", "heat"])
    series = as_series(response(u["heat"], 11) + noise(rng, 300), u)
    for option, delays in [("auto", [0, 10]), (3, [3, 3]), ({"valve": np.int64(5)}, [5, 10])]:
        assert resolve_delays(as_delay(option), series).tolist() == delays
    for bad in (-1, 2.5, True, "long", {"heat": -2}):
        with pytest.raises(ValueError, match="whole number"):
            as_delay(bad)
    with pytest.raises(ValueError, match="by input"):
        as_delay([1, 2])
    with pytest.raises(DataError, match="'flow', but the inputs are"):
        resolve_delays({"flow": 1}, series)
    with pytest.raises(DataError, match="too long"):
        resolve_delays(295, series)
    with pytest.raises(DataError, match="record ends before"):
        resolve_delays(30, as_series(series.values, 1.0 * (np.arange(300) > 280)))
    with pytest.raises(DataError, match="no exog"):
        resolve_delays(4, as_series(series.values))


def test_a_step_test_that_cannot_be_timed_asks_for_its_delay():
    rng = np.random.default_rng(0)
    series = as_series(
        rng.standard_normal(300), {"valve": np.repeat(rng.standard_normal(8), 38)[:300]}
    )
    with pytest.warns(DataWarning, match="'valve' moves seldom"):
        assert resolve_delays(None, series).tolist() == [0]
    with warnings.catch_warnings(action="error"):
        assert resolve_delays({"valve": 50}, series).tolist() == [50]
        assert resolve_delays(None, as_series(series.values, rng.standard_normal(300))) == [0]
