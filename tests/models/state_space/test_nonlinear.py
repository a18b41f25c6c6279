import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import bayesss as bs
from bayesss.data.intake import as_series
from tests.support import r_series


def bilinear(length, seed):
    """y[t] = 0.5 y[t-1] + u[t-1] + 0.3 y[t-2] u[t-1] + 0.4 u[t]^2 + e[t]; also its means."""
    rng = np.random.default_rng(seed)
    u, y, mean = rng.uniform(-1, 1, length), 0.1 * rng.standard_normal(length), np.zeros(length)
    for t in range(2, length):
        mean[t] = 0.5 * y[t - 1] + u[t - 1] + 0.3 * y[t - 2] * u[t - 1] + 0.4 * u[t] ** 2
        y[t] += mean[t]
    return y, u, mean


@pytest.fixture(scope="module")
def estimate():
    y, u, _ = bilinear(3000, 0)
    return bs.StateSpace().nonlinear(y, exog=u)


def test_henons_map_is_found_and_forecast():
    y = [0.1, 0.1]
    for _ in range(1100):
        y.append(1 - 1.4 * y[-1] ** 2 + 0.3 * y[-2])
    y = np.array(y[100:])
    found = bs.StateSpace().nonlinear(y[:-5], span=1)
    assert found.input_response(1).sel(input="y[t]^2")[1].item() == pytest.approx(-1.4, abs=1e-3)
    np.testing.assert_allclose(found.forecast(5)[:, 0], y[-5:], atol=0.02)


def test_new_data_are_predicted_nearly_as_by_the_truth(estimate):
    y, u, mean = bilinear(2000, 1)
    best = stats.norm.logpdf(y, mean, 0.1)[20:].mean()
    assert estimate.details["span"] == 2
    assert best - 0.02 < estimate.score(y, exog=u, start=20).mean() < best + 0.01
    linear = bs.StateSpace().estimate(estimate.data.values, exog=estimate.data.exog)
    assert linear.score(y, exog=u, start=20).mean() < best - 0.4
    pulse = estimate.input_response(1).squeeze("channel").to_pandas()
    assert pulse.loc[0, "u[t]^2"] == pytest.approx(0.4, abs=0.02)
    assert pulse.loc[1, "u[t] y[t-1]"] == pytest.approx(0.3, abs=0.02)
    assert pulse.loc[0, "y[t] u[t]"] == 0


def test_no_prediction_uses_its_own_value_or_a_later_one(estimate):
    y, u, _ = bilinear(60, 2)
    changed = np.r_[y[:40], -y[40:]]
    means = [
        estimate._predictor(estimate._values, as_series(record, u))
        .one_step(np.arange(5, 60))
        .mean[0, :, 0]
        for record in (y, changed)
    ]
    np.testing.assert_allclose(means[0][:36], means[1][:36], atol=1e-12)
    assert abs(means[0][36] - means[1][36]) > 0.01


def test_simulated_paths_have_the_models_own_errors(estimate):
    future = np.random.default_rng(3).uniform(-1, 1, 400)
    paths = estimate.forecast(400, exog=future, draws=5, seed=0).values[..., 0]
    y, u = estimate.data.values[:, 0], np.r_[estimate.data.exog[:, 0], future]
    scores = [estimate.score(np.r_[y, path], exog=u, start=3000) for path in paths]
    entropy = stats.norm(scale=np.sqrt(estimate.parameters["noise_cov"].item())).entropy()
    assert np.mean(scores) == pytest.approx(-entropy, abs=0.05)
    assert estimate.replicate(seed=0).std() == pytest.approx(y.std(), rel=0.05)


def test_the_mean_forecast_allows_for_the_noise():
    noise = np.random.default_rng(0).standard_normal((2, 6000))
    y = np.column_stack([noise[0], np.roll(noise[0], 1) ** 2 + 0.3 * noise[1]])
    found = bs.StateSpace().nonlinear(y).forecast(3)[:, 1]
    np.testing.assert_allclose(found, [noise[0, -1] ** 2, 1, 1], atol=0.1)


def test_paths_stay_near_the_data_though_the_linear_part_is_unstable():
    y = r_series("sunspot.year")[:220]
    found = bs.StateSpace().nonlinear(y)
    assert np.abs(np.linalg.eigvals(found.parameters["transition"])).max() > 1
    assert np.abs(found.forecast(200, draws=200, seed=0) - y.mean()).max() < 2 * np.ptp(y)


def test_units_gaps_and_trials(estimate):
    y, u = estimate.data.values[:, 0].copy(), estimate.data.exog
    moved = bs.StateSpace().nonlinear(1e-9 * y + 1e-6, exog=1e4 * u - 7)
    np.testing.assert_allclose(moved.residuals()[5:], 1e-9 * estimate.residuals()[5:], atol=1e-13)
    y[[100, 101, 1500]] = np.nan
    found = bs.StateSpace().nonlinear(y.reshape(10, 300, 1), exog=u.reshape(10, 300, 1))
    errors = found.residuals(standardized=True)
    assert errors.std() == pytest.approx(1, abs=0.03)
    assert np.isnan(errors[0, 100:103]).all() and np.isfinite(errors[0, 103:]).all()
    assert np.isfinite(found.forecast(3, exog=np.zeros(3))).all()
    with pytest.raises(bs.DataError, match="fills no gaps"):
        found.impute()


def test_a_switched_input_and_named_columns():
    rng = np.random.default_rng(0)
    u = pd.Series(rng.permutation(np.repeat([-1.0, 1], 400)), name="valve")
    y = pd.Series(lfilter([0, 1], [1, -0.5], u) + rng.standard_normal(800), name="flow")
    found = bs.StateSpace().nonlinear(y, exog=u, span=1)
    assert list(found.input_response(1)["input"]) == ["valve", "flow[t]^2", "flow[t] valve[t]"]


def test_what_cannot_be_had(estimate):
    with pytest.raises(ValueError, match="no spectrum"):
        estimate.spectrum()
    with pytest.raises(ValueError, match="degree"):
        bs.StateSpace().nonlinear(estimate.data.values, degree=1)
    with pytest.raises(bs.DataError, match="polynomial terms"):
        bs.StateSpace().nonlinear(estimate.data.values, degree=6, span=20)
