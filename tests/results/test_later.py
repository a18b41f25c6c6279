"""Later data under every model: their labels, rate, calendar and trials are those of the fit."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import bayesss as bs
from tests.shared.models import CASES, KINDS, each
from tests.support import short_runs

pytestmark = pytest.mark.filterwarnings("ignore::bayesss.DataWarning")
OPEN = pd.offsets.CustomBusinessDay(holidays=["2021-05-31", "2021-06-14"])
CHANGING = {
    "TVAR-drift": bs.TVAR(order=2, mean="smooth"),
    "TVAR": bs.TVAR(order=2),
    "ChangePoint": bs.ChangePoint(order=2),
}


def quick(model, y, **options):
    return CASES[0].fit(y, model, draws=20, **options)


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


@short_runs
@each()
def test_a_saved_fit_keeps_its_calendar_for_every_kind_of_later_data(case, tmp_path):
    days = pd.date_range("2021-01-04", periods=118, freq=OPEN)
    y = pd.DataFrame(101325 + 10 * case.data(118), days)
    fit = bs.load(case.fit(y[:100], draws=20).save(tmp_path / "fit.nc"))
    # As from a file, the later rows do not declare the calendar.
    later = y.set_axis(pd.DatetimeIndex(list(days)))[95:110].sample(frac=1, random_state=0)
    updated = bs.load(fit.update(later, seed=0, progressbar=False).save(tmp_path / "later.nc"))
    assert_array_equal(updated.data.values, y[:110])
    for paths in (updated.forecast(8), fit.forecast(8, history=later)):
        assert paths.get_index("time").equals(days[110:])
    score = fit.score(later)
    assert score.get_index("time").equals(days[95:110]) and score[3:].notnull().all()
    assert_array_equal(fit.effect(later)["observed"], y[100:110])


@short_runs
def test_row_numbers_are_matched_at_any_rate(tmp_path):
    u = pd.Series(noise(130), name="u")
    y = 3 * u + noise(2, 130)[1] / 10
    fit = bs.load(quick(bs.ARMA(ar=1), y[:100], exog=u[:100], fs=10).save(tmp_path / "fit.nc"))
    updated = fit.update(y[95:110], exog=u[95:110], progressbar=False)
    assert_array_equal(updated.data.values.ravel(), y[:110])
    assert_array_equal(updated.data.index, np.arange(110) / 10)
    assert_array_equal(fit.score(y[95:110], exog=u)["time"], np.arange(95, 110) / 10)
    for paths in (updated.forecast(5, exog=u), fit.forecast(5, history=y[95:110], exog=u)):
        assert_array_equal(paths["time"], np.arange(110, 115) / 10)
        assert_allclose(paths.median(["chain", "draw"])[:, 0], y[110:115], atol=0.4)
    for given in (pd.Series([7.0], [102]), pd.Series([7.0], [10.2])):
        assert (fit.forecast(4, exog=u, given=given)[:, :, 2] == 7).all()
    effect = fit.effect(y[95:110] + (y.index[95:110] > 99), u[95:110].to_numpy(), seed=0)
    assert float(effect["pointwise"].mean()) == pytest.approx(1, abs=0.15)


def test_a_short_history_of_many_channels_is_not_taken_for_swapped_axes():
    y = noise(200, 6)
    estimate = bs.SmoothAR(order=1).estimate(y)
    assert_allclose(estimate.forecast(2, history=y[-2:]), estimate.forecast(2))


def referenced(width):
    """Channels that drive each other, and sum to 3."""
    y = bs.VAR(ar=0.5 * np.eye(width) + 0.3 * np.eye(width, k=1), noise_cov=np.eye(width))
    y = y.simulate(300, seed=0) * np.arange(1, width + 1)
    return pd.DataFrame(y - y.mean(axis=1, keepdims=True) + 3 / width, columns=list("abcd")[:width])


@short_runs
@pytest.mark.parametrize("name", "abc")
def test_any_of_some_dependent_channels_can_be_given(name, tmp_path):
    fit = bs.load(quick(bs.SmoothAR(order=1), referenced(3)).save(tmp_path / "fit.nc"))
    paths = fit.forecast(3, given={name: [np.nan, 6]}, seed=0)
    assert (paths.sel(channel=name)[..., 1] == 6).all()
    assert_allclose(paths.sum("channel"), 3, atol=1e-6)


@pytest.mark.parametrize("names", ["a", "b", "c", "d", "ab", "ad", "bc", "cd", "abd", "abcd"])
def test_dependent_channels_are_conditioned_as_a_dense_gaussian_is(names):
    y = referenced(4)
    estimate, row = bs.SmoothAR(order=1).estimate(y), y.iloc[[7]][list(names)]
    cov, mean = estimate.parameters["noise_cov"].values, estimate.forecast(1).values[0]
    at = y.columns.isin(list(names))
    wanted = mean + cov[:, at] @ np.linalg.pinv(cov[at][:, at], 1e-9) @ (row.values[0] - mean[at])
    assert_allclose(estimate.forecast(1, given=row.set_axis([300]))[0], wanted, atol=1e-7)
    history = pd.concat([y, row], ignore_index=True)
    after = estimate.parameters["intercept"].values + estimate.parameters["ar"].values[0] @ wanted
    assert_allclose(estimate.forecast(1, history=history)[0], after, atol=1e-7)
    if len(names) == 1:
        density = norm.logpdf(row.values[0], mean[at], np.sqrt(cov[at, at]))
        assert_allclose(estimate.score(history, start=300), density)


def test_given_values_that_break_a_dependence_are_refused():
    y = referenced(4).assign(e=lambda y: y["a"] + y["b"])
    estimate = bs.SmoothAR(order=1).estimate(y)
    with pytest.raises(bs.DataError, match="at 300 it contradicts them. Leave that value out"):
        estimate.forecast(1, given={"a": [1], "b": [1], "e": [5]})
    assert_allclose(estimate.forecast(1, given={"a": [1], "b": [1]}).sel(channel="e"), 2)


@cache
def on_a_trend(name):
    """A level of 10 that starts to climb where the fit ends, and reaches 23."""
    level = 10 + 0.11 * np.arange(-120, 120).clip(0)
    y = pd.Series(level + noise(240) / 2, pd.date_range("2000", periods=240, freq="MS"))
    return y, quick(CHANGING[name], y[10:120])


@short_runs
@pytest.mark.parametrize("name", CHANGING)
def test_a_model_that_changes_places_a_record_by_its_dates(name):
    y, fit = on_a_trend(name)
    for result in (fit, fit.initial, fit.model.baseline(y[10:120])):
        whole = result.score(y[10:], start=115)
        for first in (0, 60, 120):
            assert_allclose(result.score(y[first:], start=125 - first), whole)
            assert result.forecast(3, history=y[first:], seed=0).identical(
                result.forecast(3, history=y[10:], seed=0)
            )
    assert_array_equal(fit.score(y).isnull(), np.arange(240) < 10)
    assert fit.forecast(2, history=fit.data, seed=0).identical(fit.forecast(2, seed=0))
    with pytest.warns(bs.DataWarning, match="not on the fitted calendar"):
        assert_allclose(fit.score(y[10:].shift(9, "D")), fit.score(y[10:]))
    assert fit.score(y[200:], start=10).mean() > -4
    with pytest.raises(bs.DataError, match="knows nothing before 2000-11"):
        fit.score(y[:10])


@pytest.mark.parametrize("name", CHANGING)
def test_a_model_that_changes_goes_on_from_its_history(name):
    y, fit = on_a_trend(name)
    paths = fit.forecast(3, history=y[120:], seed=0)
    assert_allclose(paths.median(["chain", "draw"]), 23, atol=2.5)


def test_the_sliding_baseline_goes_on_from_its_history():
    y, fit = on_a_trend("TVAR")
    assert_allclose(fit.model.baseline(y[:120]).forecast(1, history=y), 23, atol=2)


@short_runs
@pytest.mark.parametrize("model", [bs.TVAR(order=1), bs.ChangePoint(order=1)], ids=repr)
def test_no_prediction_sees_another_trials_value_at_its_own_time(model):
    y = noise(8, 50, 2)
    y[:, 44:] += 15
    y = xr.DataArray(y, {"trial": list("abcdefgh")}, ("trial", "time", "channel"))
    fit = quick(model, y[:, :40])
    score, calm = fit.score(y, start=40), y.copy()
    calm[:-1, 44:] -= 15
    assert_allclose(fit.score(calm, start=40)[-1, :5], score[-1, :5])
    assert_allclose(fit.score(y[::-1], start=40)[::-1], score)
    table = bs.compare({"it": lambda _: fit}, y, holdout=10, progressbar=False)
    assert_allclose(table.pointwise["error"].sel(time=44).mean("channel"), 15, atol=2.5)
    assert_allclose(table.pointwise["elpd"][0, 0], score)


@short_runs
def test_a_monitor_places_samples_by_their_dates():
    y = pd.Series(noise(260) + 9 * (np.arange(260) >= 240), pd.date_range("2000", periods=260))
    fit = quick(CHANGING["ChangePoint"], y[:200])
    monitor = fit.monitor()
    alarms = monitor.update(y[190:210]) + monitor.update(y[220:][::-1])
    assert [alarm.time for alarm in alarms] == [y.index[240]]
    assert alarms == fit.monitor().update(
        y[200:].where(~y.index[200:].isin(y.index[210:220])).values
    )


@short_runs
def test_a_monitor_keeps_its_calendar_however_long_it_runs():
    days = pd.bdate_range("2000", periods=4500)
    y = pd.Series(noise(4500) + 12 * (np.arange(4500) >= 4480), days)
    monitor = quick(CHANGING["ChangePoint"], y[:200]).monitor()
    monitor.update(y[200:4400])
    assert monitor.update(y[4470:])[0].change == days[4480]


@short_runs
def test_figures_show_a_wrong_value_as_it_was_observed():
    y = 100 + noise(110)
    y[90] = 1000
    fit = KINDS["SmoothAR-outliers"].fit(y[:100], draws=20)
    for axes in (fit.plot_forecast(5), fit.plot_effect(y[100:])):
        panel = np.ravel(axes)[0]
        lines = {line.get_label(): line for line in panel.lines}
        assert lines["Data"].get_ydata().max() == 1000 and panel.get_ylim()[1] < 110
        assert list(lines["Probably wrong"].get_xdata()) == [90]
        assert [text.get_text() for text in panel.texts] == ["1000"]


@short_runs
def test_fits_of_different_transforms_are_not_set_together():
    y = np.exp(3 + noise(3, 80) / 10)
    fits = {k: quick(bs.ARMA(ar=1, transform=t), y[k]) for k, t in enumerate(("log", "log", None))}
    for quantity in ("spectrum", lambda fit: fit.posterior["sigma"]):
        with pytest.raises(bs.DataError, match="different transforms.*'log'.*None"):
            bs.contrast(fits[0], fits[2], quantity, ratio=True)
        with pytest.raises(bs.DataError, match="different transforms"):
            bs.pool(fits, quantity)
    ahead = bs.contrast(fits[0], fits[2], "forecast", ratio=True, steps=1, seed=0)
    assert float(ahead.median()) == pytest.approx(1, abs=0.1)
    assert float(bs.pool(fits, "forecast", steps=1, seed=0).mean.median()) == pytest.approx(
        20, abs=2
    )
    fits[2] = quick(bs.ARMA(ar=1, transform=0), y[2])
    assert float(bs.contrast(fits[0], fits[2], "spectrum", ratio=True).median()) == pytest.approx(
        1, abs=0.5
    )
    with pytest.raises(bs.DataError, match="different units of frequency"):
        bs.contrast(fits[0], quick(fits[0].model, y[0], fs=10), "spectrum")
