import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesss.errors import ConvergenceWarning, DataError, DataWarning
from bayesss.evaluation.comparison import compare
from bayesss.models.smooth_ar.model import SmoothAR

MODEL = SmoothAR(order=3)
QUICK = {"seed": 1, "progressbar": False, "chains": 2, "draws": 400, "tune": 200}


@pytest.fixture(scope="module")
def table(pair):
    rows = {
        "smooth": MODEL,
        "long": SmoothAR(order=9).estimate,
        "short": SmoothAR(order=1).estimate,
    }
    return compare(rows, pair, **QUICK)


def test_the_table_is_best_first_with_the_baseline_in_it(table):
    assert isinstance(table, pd.DataFrame)
    assert set(table.index) == {"smooth", "long", "short", "smooth (statsmodels)"}
    assert table["elpd"].is_monotonic_decreasing
    np.testing.assert_allclose(table["elpd_diff"], table["elpd"] - table["elpd"].max(), atol=1e-9)
    assert table["weight"].sum() == pytest.approx(1)
    assert (table["dse"] < table["se"]).all()
    assert table["coverage"].between(0.8, 0.98).all()
    assert pickle.loads(pickle.dumps(table)).pointwise.equals(table.pointwise)
    assert type(table.head()) is pd.DataFrame


def test_every_order_is_scored_on_the_same_times(table, pair):
    for name, order in (("long", 9), ("short", 1)):
        expected = SmoothAR(order=order).estimate(pair[:140]).score(pair, start=140)
        found = table.pointwise["elpd"].sel(model=name, horizon=1)
        np.testing.assert_allclose(found, expected)
        assert list(found["time"].values) == list(pair.index[140:])


def test_rolling_origins_equal_statsmodels_forecasts(pair):
    table = compare({"var": MODEL.baseline}, pair, refit=1, horizons=[1, 4], origins=6)
    assert list(table["fits"]) == [6, 6]
    for horizon in (1, 4):
        logp, errors = [], []
        for origin in pair.index.get_indexer(table.pointwise["time"].values):
            baseline = MODEL.baseline(pair[:origin])
            native, data = baseline.native, pair[:origin].to_numpy()
            center, scale = data.mean(axis=0), data.std(axis=0)
            mean = center + scale * native.forecast((data - center) / scale, horizon)[-1]
            cov = native.mse(horizon)[-1] * np.outer(scale, scale)
            errors.append(pair.iloc[origin + horizon - 1] - mean)
            logp.append(stats.multivariate_normal(cov=cov).logpdf(errors[-1]))
        row = table.loc[(horizon, "var")]
        assert row["elpd"] == pytest.approx(sum(logp))
        assert row["rmse"] == pytest.approx(np.sqrt(np.mean(np.square(errors))))


@pytest.mark.parametrize("refit", [None, 7, "auto"])
def test_no_forecast_sees_a_later_value(pair, refit):
    changed = pair.copy()
    changed.iloc[191:] += 50
    options = {"holdout": 20, "refit": refit, "horizons": [1, 3], "baselines": False} | QUICK
    before, after = (compare([MODEL], y, **options).pointwise["error"][0] for y in (pair, changed))
    # Each forecast is the same, so an error moves only if its own target did.
    for horizon in (1, 3):
        moved = (after - before).sel(horizon=horizon)[:12]
        np.testing.assert_allclose(moved.T, [50 * (np.arange(12) + horizon > 11)] * 2, atol=1e-6)


def test_rescaling_shifts_every_score_equally(table, pair):
    rows = {
        "smooth": MODEL,
        "long": SmoothAR(order=9).estimate,
        "short": SmoothAR(order=1).estimate,
    }
    scaled = compare(rows, pair * [1e-13, 1e6] + [0, 1e9], **QUICK)
    shift = scaled["elpd"] - table["elpd"] + 60 * np.log(1e-13 * 1e6)
    np.testing.assert_allclose(shift.drop("smooth"), 0, atol=1e-3)
    assert abs(shift["smooth"]) < 0.5  # rounding sends the chains along other paths


def test_leave_future_out_agrees_with_exact_refits(pair):
    options = {"holdout": 30, "baselines": False} | QUICK
    auto, exact, once = (compare([MODEL], pair[:55], refit=r, **options) for r in ("auto", 1, None))
    assert 1 < auto["fits"].item() <= 10 and exact["fits"].item() == 30
    assert auto["pareto_k"].item() <= 0.7
    gap, stale = ((t.pointwise["elpd"] - exact.pointwise["elpd"]).values for t in (auto, once))
    assert abs(gap.sum()) < auto["se"].item() / 2
    assert np.abs(gap).mean() < np.abs(stale).mean() / 2


def test_gaps_trials_and_regressors(pair):
    trials = [pair[:100].reset_index(drop=True), pair[100:190].reset_index(drop=True)]
    trials[0].iloc[80], trials[0].iloc[85, 0] = np.nan, np.nan
    y, exog = [t[["a"]] for t in trials], [t[["b"]].fillna(0) for t in trials]
    table = compare({"ar": MODEL.estimate}, y, exog=exog)
    estimate = MODEL.estimate([t[:70] for t in y], exog=[t[:70] for t in exog])
    expected = estimate.score(y, exog=exog, start=70)
    np.testing.assert_allclose(table.pointwise["elpd"][0, 0], expected)
    assert expected.count() == 48 and np.isfinite(table.drop(columns="error").astype(float)).all(
        axis=None
    )


def test_failures_become_rows(pair):
    whole = MODEL.estimate(pair)
    rows = {"long": SmoothAR(order=500), "$good$": MODEL.estimate, "peeks": lambda y: whole}
    with pytest.warns(DataWarning, match="failed, and has no scores"):
        table = compare(rows | {"none": lambda y: None}, pair, baselines=False, **QUICK)
    assert table.index[0] == "$good$" and list(table["weight"]) == [1, 0, 0, 0]
    assert "order" in table.loc["long", "error"]
    assert "other data" in table.loc["peeks", "error"]
    ax = table.plot()
    assert [text.get_text() for text in ax.texts] == ["failed"] * 3
    assert ax.get_yticklabels()[0].get_text() == r"\$good\$"
    plt.close(ax.figure)
    with pytest.raises(DataError, match="Every model failed"):
        compare([SmoothAR(order=500).estimate], pair)


def test_a_fit_that_has_not_converged_is_flagged(pair):
    with pytest.warns(ConvergenceWarning, match="^brief: "):
        table = compare({"brief": MODEL}, pair, draws=20, tune=20, seed=1)
    assert table["converged"].to_dict() == {"brief": False, "brief (statsmodels)": True}


def test_the_combined_forecast_mixes_fits_to_all_the_data(pair):
    table = compare(
        {"smooth": MODEL, "short": SmoothAR(order=1).estimate}, pair, baselines=False, **QUICK
    )
    table["weight"] = pd.Series({"smooth": 0.75, "short": 0.25})
    paths = table.forecast(3, draws=2000, seed=1)
    assert paths.dims == ("chain", "draw", "time", "channel")
    assert paths["time"][0] == np.datetime64("2016-09-01")
    short = paths.isel(draw=paths["model"].values == "short")
    assert short.sizes["draw"] == 500
    error = short.mean(("chain", "draw")) - SmoothAR(order=1).estimate(pair).forecast(3)
    assert (abs(error) < 4 * short.std("draw") / 500**0.5).all()
    assert paths.equals(table.forecast(3, draws=2000, seed=1))


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"holdout": 0}, ValueError, "holdout"),
        ({"holdout": 200}, DataError, "too few to fit"),
        ({"horizons": [61]}, DataError, "horizon 61"),
        ({"horizons": [0]}, ValueError, "horizon"),
        ({"refit": "psis"}, ValueError, "refit"),
        ({"drawz": 5}, TypeError, "drawz"),
        ({"models": {}}, ValueError, "no models"),
        ({"models": {"a": SmoothAR}}, TypeError, "Pass a model"),
        ({"models": [MODEL, MODEL]}, ValueError, "Two rows"),
    ],
)
def test_bad_arguments_are_refused(pair, options, error, cause):
    with pytest.raises(error, match=cause):
        compare(**{"models": [MODEL], "y": pair} | options)
