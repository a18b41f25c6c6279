import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import kstest, multivariate_normal
from statsmodels.tsa.api import VAR

import bayesss as bs
from bayesss.data.intake import as_series
from bayesss.models.change_point.design import Design
from bayesss.models.change_point.estimate import Intervals
from bayesss.models.change_point.segments import Segments
from tests.support import shared


@settings(max_examples=20, deadline=None, derandomize=True)
@given(ends=st.lists(st.integers(0, 147), min_size=2, max_size=2))
def test_an_intervals_gram_matrix_is_that_of_its_rows_in_every_trial(ends):
    rng, (first, stop) = np.random.default_rng(0), sorted(ends)
    trials = [rng.standard_normal((length, 2)) for length in (150, 61)]
    segments = Segments.of(Design(as_series(trials), 3))
    rows = [
        np.r_[1, ((y[t - 3 : t + 1] - segments.series.center) / segments.series.scale).ravel()]
        for y in trials
        for t in range(first + 3, min(stop + 3, len(y)))
    ]
    rows = np.reshape(rows, (-1, 9))
    np.testing.assert_allclose(segments.gram(first, stop), rows.T @ rows, atol=1e-10)
    stops = np.arange(first, segments.n_times + 1)
    each = [segments.gram(first, end) for end in stops]
    np.testing.assert_allclose(segments.grams(first, stops), each, atol=1e-10)


def test_the_test_equals_one_made_of_statsmodels_fits():
    y = bs.datasets.simulated("stone_ar", 260, seed=0).to_numpy() * [1e-2, 1e2]
    y[200:] = y[200:] * [1, 2]
    found = bs.ChangePoint(order=4).estimate(y, at=200)
    history, own = (VAR(part).select_order(4).aic for part in (y[:200], y[196:]))
    before, after = VAR(y[4 - history : 200]).fit(history), VAR(y[200 - own :]).fit(own)
    errors = [y[t] - before.forecast(y[t - history : t], 1)[0] for t in range(200, 260)]
    # His (6.6): twice the log-likelihood ratio on the test interval, less twice the coefficients.
    ratio = multivariate_normal(cov=after.sigma_u_mle).logpdf(after.resid).sum()
    ratio -= multivariate_normal(cov=before.sigma_u_mle).logpdf(errors).sum()
    gamma = (2 * ratio - 2 * after.params.size) / 60
    test = found.tests().loc[200]
    assert (test.history_order, test.test_order, test.declared) == (history, own, True)
    assert test.gamma == pytest.approx(gamma)
    order = VAR(y).select_order(4).aic
    whole, before_aic, after_aic = (
        f.nobs * f.aic for f in (VAR(y[4 - order :]).fit(order), before, after)
    )
    assert test.delta_aic == pytest.approx(whole - before_aic - after_aic)
    np.testing.assert_allclose(found.parameters["ar"][1, :own], after.coefs, rtol=1e-6)
    np.testing.assert_allclose(found.parameters["noise_cov"][0], before.sigma_u_mle, rtol=1e-6)
    assert not bs.ChangePoint(order=4).estimate(y, at=200, threshold=1e4).parameters["n_changes"]


def test_the_best_split_of_the_seismogram_is_tssss():
    intervals = Intervals(Segments.of(Design(as_series(shared("mye1f.csv")[200:1000]), 10)))
    row = 210 + intervals.best_split(0, 790, 190, 590)
    assert row + 1 == shared("reference.json")["tsss_chgpt_mye1f_P"]["change.point"]


def test_the_scan_places_changes_inside_its_windows():
    parts = ((0.9, 512), (-0.9, 256), (0.6, 256))
    y = np.vstack([bs.VAR(ar=[a], noise_cov=1).simulate(n, seed=n) for a, n in parts])
    found = bs.ChangePoint(order=3).estimate(y, window=100, threshold=15)
    np.testing.assert_allclose(found.changes()["time"], [512, 768], atol=7)
    assert len(bs.ChangePoint(order=3, max_changes=1).estimate(y).changes()) == 1


def test_p_values_are_uniform_where_nothing_changes():
    process = bs.VAR(ar=[[[0.6, 0.2], [0, -0.4]]], noise_cov=[[1, 0.5], [0.5, 2]])
    records = process.simulate(300 * 100, seed=0).reshape(300, 100, 2)
    tests = [Intervals(Segments.of(Design(as_series(y), 3))).test(0, 77, 97) for y in records]
    assert kstest([test.p_value for test in tests], "uniform").pvalue > 0.01


@pytest.mark.parametrize(("options", "low", "high"), [({}, 1, 14), ({"false_alarm": 0.4}, 45, 75)])
def test_the_scan_keeps_its_false_alarm_rate(options, low, high):
    records = np.random.default_rng(0).standard_normal((150, 200))
    found = [bs.ChangePoint().estimate(y, **options).parameters["n_changes"] for y in records]
    assert low <= np.count_nonzero(found) <= high


def test_the_window_is_shorter_where_change_is_faster():
    def rotating(rate):
        y = np.random.default_rng(0).standard_normal(1000)
        for t in range(2, 1000):
            y[t] += 2 * np.cos(0.2 + 2 * np.pi * rate * t) * y[t - 1] - y[t - 2]
        return y

    fast, slow = (bs.ChangePoint(order=2).window_length(rotating(f)) for f in (1e-3, 1e-4))
    steady = bs.ChangePoint(order=2).window_length(rotating(0))
    assert 3 * fast.best < slow.best < steady.best / 3
    # Gustafson chose 30 for the slower change, where the criterion is all but flat.
    assert np.interp(30, slow.aic.index, slow.aic) < slow.aic.min() + 0.05


def test_the_prediction_aic_is_that_of_least_squares_in_the_datas_units():
    y = 30 * bs.VAR(ar=[0.7], noise_cov=1).simulate(121, seed=0)[:, 0]
    expected = 0
    for first in range(1, 121, 20):
        part, x = y[first : first + 20], np.c_[np.ones(20), y[first - 1 : first + 19]]
        squares = [np.linalg.lstsq(x[:, :k], part)[1].item() for k in (1, 2)]
        expected += min(20 * np.log(np.divide(squares, 20)) + [3, 6]) / 120
    assert bs.ChangePoint(order=1).window_length(y, candidates=[20]).aic[20] == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": 500}, "at must be a time from 0 to 99"),
        ({"at": "noon"}, "at must be a time"),
        ({"at": 99}, "too few complete rows"),
        ({"window": 90}, "window must be from 5 to 49"),
        ({"threshold": np.nan}, "threshold must be a number"),
        ({"false_alarm": 5}, "false_alarm must lie between 0 and 1"),
        ({"false_alarm": 0.1, "threshold": 3}, "not both"),
    ],
)
def test_a_test_that_cannot_be_made_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        bs.ChangePoint(order=2).estimate(np.random.default_rng(0).standard_normal(100), **options)
