import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesss as bs
from bayesss.models.state_space import updating
from tests.systems import random_process

TRUTH = random_process(4, 3, 2, inputs=1)
U = np.random.default_rng(0).standard_normal((1500, 1)) * 3 + np.linspace(5, 7, 1500)[:, None]
Y = TRUTH.simulate(1500, exog=U, seed=1) + [1e4, -3]
Y[[300, 1000, 1001], 1] = np.nan

pytestmark = pytest.mark.filterwarnings("ignore:The series is short")


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.lists(st.integers(200, 1499), min_size=1, max_size=4, unique=True),
    st.sampled_from(["model", "regress", "ignore"]),
    st.booleans(),
    st.booleans(),
)
def test_updates_give_the_estimate_of_the_whole_record(cuts, way, feedthrough, averaging):
    model = bs.StateSpace(
        order=3, past=14, future=6, future_inputs=way, feedthrough=feedthrough, averaging=averaging
    )
    (first, inputs), *later = zip(np.split(Y, sorted(cuts)), np.split(U, sorted(cuts)), strict=True)
    found, whole = model.estimate(first, exog=inputs), model.estimate(Y, exog=U)
    for y, u in later:
        found = found.update(y, exog=u)
    for name in ("mean", "transition", "gain", "design", "state_input", "obs_input"):
        np.testing.assert_allclose(found.parameters[name], whole.parameters[name], rtol=1e-5)
    np.testing.assert_allclose(found.process.noise_cov, whole.process.noise_cov, rtol=0.04)
    np.testing.assert_allclose(found.predictor().coefficients, whole.predictor().coefficients, 1e-5)
    assert found.family()[3].parameters.equals(found.parameters)


def test_an_update_reads_only_the_new_windows_and_spoils_nothing(monkeypatch):
    first = (
        bs.StateSpace().estimate(Y[:1100], exog=U[:1100]).update(Y[1100:1200], exog=U[1100:1200])
    )
    read, chunks = [], updating.chunks
    monkeypatch.setattr(updating, "chunks", lambda *a: read.append(len(a[1])) or chunks(*a))
    once, again = (first.update(Y[1200:1207], exog=U[1200:1207]) for _ in range(2))
    assert read == [7, 7] and first.data.length == 1200
    assert once.parameters.equals(again.parameters)


def test_the_order_grows_with_the_data():
    y = bs.datasets.simulated("stone_arma", 3000, seed=1).to_numpy()
    model = bs.StateSpace(past=6, future=6)
    first = model.estimate(y[:60])
    assert first.order != first.update(y[60:]).order == model.estimate(y).order == 4


def test_forgetting_is_weighted_least_squares():
    y = bs.VAR(ar=[0.6], noise_cov=1, intercept=[2]).simulate(400, seed=0)[:, 0]
    first = bs.StateSpace(order=1, past=1, future=1).estimate(y[:200])
    found = first.update(y[200:300], forgetting=0.98).update(y[300:])
    weights = 0.98 ** np.arange(399)[::-1]
    mean = np.average((y[1:] + y[:-1]) / 2, weights=weights)
    before, after = y[:-1] - mean, y[1:] - mean
    slope = weights @ (before * after) / (weights @ before**2)
    variance = np.average((after - slope * before) ** 2, weights=weights)
    ours = [found.parameters["mean"], found.process.impulse_response(1)[1], found.process.noise_cov]
    np.testing.assert_allclose(np.concatenate(ours, axis=None), [mean, slope, variance])
    count = weights.sum() ** 2 / (weights**2).sum()
    np.testing.assert_allclose(found.details["aic"][1], count * np.log(variance) + 6)


def test_forgetting_follows_a_change_of_dynamics_and_of_levels():
    u = np.random.default_rng(0).standard_normal(4000) + np.repeat([0, 6], 2000)
    old, new = (
        bs.VAR(ar=[pole], noise_cov=0.1, intercept=[level], input_coef=[[[0.5]], [[1]]])
        for pole, level in ((-0.5, 0), (0.7, 3))
    )
    first = bs.StateSpace(order=1).estimate(
        old.simulate(2000, exog=u[:2000], seed=1), exog=u[:2000]
    )
    found = first.update(new.simulate(2000, exog=u[2000:], seed=2), exog=u[2000:], forgetting=0.99)
    np.testing.assert_allclose(found.input_response(4), new.input_response(4), atol=0.06)
    assert found.forecast(40, exog=np.full(40, 6.0))[-1].item() == pytest.approx(40, abs=0.3)


def test_rows_are_placed_by_their_dates():
    y = pd.DataFrame(Y[:250], pd.date_range("2000-01-01", periods=250, freq="MS"), ["a", "b"])
    first = bs.StateSpace().estimate(y[:200])
    found = first.update(y[200:201][["b", "a"]]).update(y[201:].to_numpy())
    assert found.data.index.equals(y.index)
    np.testing.assert_array_equal(found.data.values, y)
    assert first.update(y[190:]).parameters.equals(first.update(y[200:]).parameters)
    skipping = first.update(y[210:]).data
    assert skipping.index.equals(y.index) and np.isnan(skipping.values[200:210]).all()
    with pytest.raises(bs.DataError, match="differs from the fitted record"):
        first.update(y[190:] + 1)


def test_an_estimate_of_trials_takes_further_trials():
    trials, model = Y[1100:].reshape(20, 20, 2), bs.StateSpace(order=2, past=3, future=3)
    found = model.estimate(trials[:10]).update(trials[10:19]).update(trials[19])
    np.testing.assert_allclose(found.poles(), model.estimate(trials).poles())
    assert found.residuals().sizes["trial"] == 20
    with pytest.raises(bs.DataError, match="must not have trials"):
        model.estimate(Y).update(trials)


@pytest.mark.parametrize(
    ("forgetting", "cause"), [(0, "above 0"), (1.1, "at most 1"), (0.5, "Raise forgetting")]
)
def test_forgetting_that_leaves_too_little(forgetting, cause):
    with pytest.raises(ValueError, match=cause):
        bs.StateSpace().estimate(Y[:900]).update(Y[900:], forgetting=forgetting)
