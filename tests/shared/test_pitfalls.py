"""What goes wrong for users of similar packages, held for every model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesss as bs
from tests.shared.models import OSC, each, typical
from tests.support import short_runs


def several(case):
    return case.channels > 1


@short_runs
@each()
def test_degenerate_columns_are_named(case):
    y = pd.DataFrame(case.data()).add_prefix("x")
    with pytest.raises(bs.DataError, match="'sevens' is constant"):
        case.fit(y.assign(sevens=7.0))
    with pytest.raises(bs.DataError, match="'x0', 'triple' are linearly dependent"):
        case.fit(y.assign(triple=3 * y["x0"]))
    refused = pytest.raises(bs.DataError, match="'rest' are linearly dependent")
    reduced = pytest.warns(bs.DataWarning, match="have rank 2")
    with reduced if case.name == "SmoothAR" else refused:
        case.fit(y.assign(rest=-y.sum(axis=1)).astype("float32"))
    y.iloc[17, 0] = np.inf
    with pytest.raises(bs.DataError, match="'x0' of y is infinite at row 17"):
        case.fit(y)


@each()
def test_too_few_rows_for_the_order(case):
    key = "order" if "order" in case.options else "ar"
    with pytest.raises(bs.DataError, match="(?i)order"):
        case.fit(case.data(30), case.model(**{key: 20 if case.channels > 1 else 28}))


@short_runs
@each()
def test_a_request_too_large_is_refused_at_once(case):
    with pytest.raises(bs.DataError, match="draws="):
        case.fit(case.data(), draws=10**10)
    with pytest.raises(MemoryError, match="draws= or frequencies="):
        case.fit(case.data()).cross_spectrum(frequencies=np.linspace(0, 0.5, 3 * 10**7), draws=100)


@short_runs
@each()
@pytest.mark.filterwarnings("ignore::bayesss.DataWarning")
def test_gaps_are_neither_closed_up_nor_taken_for_data(case):
    whole = case.data(400)
    y = whole.copy()
    y[100:120], y[200::25, -1], y[-2:] = np.nan, np.nan, np.nan
    fit, blank = case.fit(y), np.isnan(y)
    filled = fit.impute(seed=0)
    assert filled.dims == ("chain", "draw", "time", "channel") and np.isfinite(filled).all()
    assert (filled.values[:, :, ~blank] == y[~blank]).all()
    sd = filled.std(["chain", "draw"]).values[blank]
    errors = (filled.mean(["chain", "draw"]).values - whole)[blank] / sd
    assert 0.5 < np.sqrt(np.mean(errors**2)) < 1.6
    forecast = fit.forecast(3, seed=0)
    assert np.isfinite(forecast).all() and list(forecast["time"]) == [400, 401, 402]
    score = fit.score(y, start=10)
    assert (np.isnan(score) == blank[10:].all(axis=1)).all()


@short_runs
@each(several)
def test_a_channel_blank_at_every_third_step(case):
    y = case.data(600)
    y[::3, 0] = np.nan
    if case.name == "StateSpace":
        assert typical(case.fit(y).coherence(frequencies=[0.0]))[0, 0, 1] > 0.2
    else:
        with pytest.raises(bs.DataError, match="StateSpace"):
            case.fit(y)


@short_runs
@each()
@pytest.mark.parametrize(
    ("index", "following"),
    [
        (
            pd.DatetimeIndex(pd.date_range("2000-01-31", periods=120, freq="ME").values),
            "2010-01-31",
        ),
        (pd.period_range("1990Q1", periods=120, freq="Q"), "2020Q1"),
    ],
)
def test_forecasts_continue_the_dates(case, index, following):
    y = pd.DataFrame(case.data(120), index)
    with pytest.warns(bs.DataWarning, match="sorted"):
        fit = case.fit(y.iloc[::-1], draws=20, tune=50)
    assert str(fit.forecast(2).get_index("time")[0]).startswith(following)


@short_runs
@each()
def test_regressors(case):
    u = np.random.default_rng(1).standard_normal(400) * 50 + 7
    y = case.data(400) + 0.1 * u[:, None]
    fit = case.fit(y, exog=u)
    low, high = (typical(fit.forecast(1, exog=[value], seed=0)) for value in (0.0, 100.0))
    assert_allclose(high - low, 10, rtol=0.1)
    assert_allclose(typical(abs(fit.frequency_response(frequencies=[0.2]))), 0.1, rtol=0.1)
    assert fit.score(y[:200], exog=u[:200], start=20).mean() > -1.7 * case.channels
    with pytest.raises(bs.DataError, match="2 rows, but the forecast has 3"):
        fit.forecast(3, exog=[1.0, 2.0])
    with pytest.raises(bs.DataError, match="exog"):
        fit.forecast(3)


@short_runs
@each()
def test_a_near_unit_root_gives_finite_results(case):
    y = bs.VAR(ar=[0.9999], noise_cov=1.0).simulate(500, seed=0)
    fit = case.fit(y)
    assert np.isfinite(fit.forecast(5, seed=0)).all()
    assert -1.6 < fit.score(y, start=10).mean() < -1.3


@each()
def test_options_are_checked(case):
    with pytest.raises(TypeError, match="target_acept.*target_accept"):
        case.fit(case.data(), target_acept=0.9)
    with pytest.raises(TypeError):
        getattr(bs, case.name)(2)
    with pytest.raises(ValueError, match="whole number"):
        case.model(**{"order" if "order" in case.options else "ar": 2.5})
    with pytest.raises(AttributeError):
        case.model().priors = {}


@short_runs
@each()
def test_the_spectrum_has_its_peak_and_area(case):
    y = OSC.simulate(4000, seed=0)
    fit = case.fit(y, fs=200)
    grid = np.linspace(0.5, 100, 797)
    spectrum = typical(fit.spectrum(frequencies=grid, draws=20)).squeeze()
    assert spectrum.idxmax() == pytest.approx(9.87, abs=0.4)
    assert spectrum.integrate("frequency") == pytest.approx(y.var(), rel=0.12)
    part = fit.spectrum(frequencies=grid[70:90], draws=20)
    assert_allclose(typical(part).squeeze(), spectrum[70:90], rtol=1e-9)


@short_runs
@each(several)
def test_source_and_target_are_the_right_way_round(case):
    fit = case.fit(pd.DataFrame(case.data(1000), columns=["driver", "driven"]))
    for kind in ("pdc", "dtf", "granger", "power_contribution"):
        values = typical(getattr(fit, kind)(frequencies=[0.02], draws=10)).squeeze("frequency")
        assert values.sel(source="driver", target="driven") > 0.2
        assert values.sel(source="driven", target="driver") < 0.05


@short_runs
@each(lambda case: case.stationary)
def test_trials_are_not_joined_end_to_end(case):
    batch = bs.VAR(ar=np.full((200, 1, 1, 1), 0.9), noise_cov=1.0)
    trials = batch.simulate(10, seed=0)
    model = case.model(**{"order" if "order" in case.options else "ar": 1})
    response = case.fit(trials, model).impulse_response(1, draws=20).isel(step=1)
    assert response.median() == pytest.approx(0.9, abs=0.025)


@short_runs
@each()
def test_trials_of_unequal_length(case):
    fit = case.fit([case.data(150), case.data(100, seed=1)])
    assert fit.forecast(3, draws=5).shape == (2, 5, 2, 3, case.channels)
    residuals = fit.residuals(draws=5)
    assert residuals.dims == ("chain", "draw", "trial", "time", "channel")
    assert np.isnan(residuals[:, :, 1, 100:]).all() and np.isfinite(residuals[:, :, 1, 9:100]).all()
    with pytest.raises(bs.DataError, match="swapped"):
        case.fit(np.stack([case.data().T, case.data().T]))


@short_runs
@each()
def test_answers_do_not_depend_on_units(case):
    y, units = case.data(), np.array([1e-13, 1e6])[: case.channels]
    moved = (y + 1e6) * units
    for one, other, tolerance in (
        (case.model().estimate(y), case.model().estimate(moved), 2e-3),
        (case.fit(y, draws=300), case.fit(moved, draws=300), 0.2),
    ):
        assert np.array_equal(one.order, other.order)
        options = {"frequencies": [0.1, 0.3]}
        close = {"rtol": tolerance, "atol": tolerance / 4}
        assert_allclose(
            typical(other.coherence(**options)), typical(one.coherence(**options)), **close
        )
        spectrum = typical(other.spectrum(**options)) / units**2
        assert_allclose(spectrum, typical(one.spectrum(**options)), **close)
        forecast = typical(other.forecast(2, seed=0)) / units - 1e6
        assert_allclose(forecast, typical(one.forecast(2, seed=0)), atol=2 * tolerance)
        shifted = other.score(moved, start=10).mean() + np.log(units).sum()
        assert shifted == pytest.approx(float(one.score(y, start=10).mean()), abs=tolerance / 10)


@short_runs
@each()
def test_scores_are_densities_that_never_look_ahead(case):
    y = case.data(400) * 3
    fit, changed = case.fit(y[:300]), y.copy()
    changed[350:] += 5
    score = fit.score(y, start=300)
    assert list(score["time"]) == list(range(300, 400))
    assert_allclose(fit.score(changed, start=300)[:50], score[:50], rtol=1e-9)
    assert fit.score(changed, start=300)[50] != score[50]
    entropy = case.channels * (0.5 * np.log(2 * np.pi * np.e) + np.log(3))
    assert score.mean() == pytest.approx(-entropy, abs=0.3)
    for other in (case.model().estimate(y[:300]), case.model().baseline(y[:300])):
        assert other.score(y, start=300).mean() == pytest.approx(float(score.mean()), abs=0.25)
        assert other.forecast(4).dims == ("time", "channel")


@short_runs
@each()
def test_a_fit_is_untouched_by_what_follows(case):
    model, y = case.model(), case.data()
    first = case.fit(y, model)
    before = first.forecast(3, seed=1)
    assert case.fit(y, model).posterior.identical(first.posterior)
    y[:] = case.data(seed=5)
    case.fit(y, model)
    assert first.forecast(3, seed=1).identical(before)
    with pytest.raises(ValueError, match="read-only"):
        next(iter(first.posterior.values())).values[...] = 0
