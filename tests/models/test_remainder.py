"""The remainder of `StateSpace` and `ARMA`, and the results of a model with delays."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.signal import lfilter

import bayesss as bs
from bayesss.data.intake import as_series
from bayesss.inference.priors import Prior
from bayesss.models.remainder import _stabilise, remainder_of
from bayesss.models.state_space.fit import StateSpaceEstimate
from bayesss.processes.riccati import stationary_cov
from bayesss.results.labels import labelled
from tests.processes.test_remainder import SCALES, example

ECHO = np.convolve([1, -0.7], np.r_[1, np.zeros(9), -0.07 * np.sign(np.sin(np.arange(1, 17) ** 2))])
QUICK = {"draws": 100, "tune": 120, "chains": 2, "cores": 1, "seed": 0, "progressbar": False}
pytestmark = pytest.mark.filterwarnings(
    "ignore::bayesss.ConvergenceWarning", "ignore::bayesss.DataWarning"
)


def echoing(length, seed=0):
    """An AR(1) whose errors have faint echoes at lags 10 to 25, which BIC leaves out."""
    noise = np.random.default_rng(seed).standard_normal(length + 200)
    return 5 + lfilter([1], ECHO, noise)[200:]


@pytest.fixture(scope="module")
def fit():
    return bs.ARMA().fit(echoing(1500), **QUICK)


def known(y, u, delay=(3, 0), **more):
    """A result that holds `example`, on these data."""
    process, series = example(delay, batch=()), as_series(y, u)
    square, own = ("state", "other_state"), process.remainder
    cross = process.gain @ process.noise_cov @ process.gain.T
    named = {
        "mean": (("channel",), SCALES),
        "noise_cov": (("channel", "other"), process.noise_cov),
        "transition": (square, process.transition),
        "gain": (("state", "channel"), process.gain),
        "design": (("channel", "state"), process.design),
        "initial_cov": (square, 100 * stationary_cov(process.transition, cross)),
        "state_input": (("state", "input"), process.state_input),
        "obs_input": (("channel", "input"), process.obs_input),
        "remainder_ar": (("remainder_lag", "channel", "other"), own.ar),
        "remainder_input": (("input_lag", "channel", "input"), own.input_coef),
    }
    return StateSpaceEstimate(
        model=bs.StateSpace(),
        data=series,
        parameters=labelled(series, named | {k: ((), v) for k, v in more.items()}),
        details=labelled(series, {"delay": (("input",), np.array(delay))}),
        order=4,
        method="known",
    )


@pytest.fixture(scope="module")
def plant():
    """The result on 400 rows, its form with a state for each lag, and 8 rows more."""
    u = 2 + np.random.default_rng(1).standard_normal((408, 2))
    y = known(np.outer(u[:400, 0], SCALES), u[:400]).process.simulate(408, exog=u, seed=2)
    result = known(y[:400], u[:400])
    return result, result.process.innovations().linear_gaussian(), y, u


def test_scores_and_forecasts_are_those_of_a_filter_with_a_state_for_each_lag(plant):
    result, whole, y, u = plant
    exact = whole.predictor(as_series(y, u)).one_step(np.arange(408))
    score = result.score(y, exog=u).values
    assert np.isnan(score[:3]).all() and np.isfinite(score[3:]).all()
    assert_allclose(score[300:], exact.logp[0, 300:], atol=1e-4)
    blank = as_series(np.vstack([y[:400], np.full((8, 3), np.nan)]), u)
    ahead = whole.predictor(blank).one_step(np.arange(400, 408))
    assert_allclose(result.forecast(8, exog=u[400:]) / SCALES, ahead.mean[0] / SCALES, atol=1e-4)
    paths = result.forecast(8, exog=u[400:], draws=1500, seed=0)
    assert_allclose(paths.std("draw"), np.sqrt(ahead.variance[0]), rtol=0.07)


def test_paths_carry_the_remainder_s_correlation():
    u = np.zeros((60, 2)) + np.eye(60, 2, k=-20)
    result = known(example(batch=()).simulate(60, exog=u, seed=0), u)
    paths = result.replicate(draws=1500, seed=0).values / SCALES
    change = paths[:, 59] - paths[:, 58]
    covs = result.process.autocovariance(1) / np.outer(SCALES, SCALES)
    assert_allclose(change.var(axis=0), 2 * np.diag(covs[0] - covs[1]), rtol=0.12)


def test_trials_and_gaps_leave_later_scores_as_they_were(plant):
    result, _, y, u = plant
    holed = y.copy()
    holed[50:55], holed[60, 1] = np.nan, np.nan
    both = known([y[:200], holed], [u[:200], u])
    both = replace(both, parameters=result.parameters)
    object.__setattr__(both, "_aligned", result._aligned)
    score, whole = both.score().values, result.score(y, exog=u).values
    assert_allclose(score[0, :200], whole[:200], atol=1e-8)
    assert_allclose(score[1, 330:], whole[330:], atol=1e-3)
    ahead = both.forecast(4, exog=[u[:4], u[:4]])[1] / SCALES
    assert_allclose(
        ahead, result.forecast(4, history=y, exog=np.vstack([u, u[:4]])) / SCALES, atol=1e-3
    )
    filled = both.impute(draws=200, seed=0).values[:, 1, 50:55]
    assert (np.abs(filled.mean(axis=0) - y[50:55]) < 4 * filled.std(axis=0)).all()


def test_the_response_to_inputs_is_the_mean_of_a_long_forecast(plant):
    result, _, _, u = plant
    assert_array_equal(result.delay, [3, 0])
    forecast = result.forecast(408, exog=u) / SCALES
    assert_allclose(result.response(u)[-20:] / SCALES, forecast[-20:], atol=1e-3)


def test_student_noise_gives_t_scores_and_paths(plant):
    normal, _, y, u = plant
    heavy = known(y[:400], u[:400], df=5.0)
    errors, cov = normal.residuals().values[-1], normal.process.noise_cov
    density = stats.multivariate_t(shape=cov / np.outer(SCALES, SCALES) * 3 / 5, df=5)
    assert_allclose(heavy.score()[-1], density.logpdf(errors / SCALES) - np.log(SCALES).sum())
    heavy, normal = (r.forecast(1, exog=u[400:401], draws=1500, seed=0) for r in (heavy, normal))
    scaled = (heavy.values[:, 0, 0] - normal.values[:, 0, 0].mean()) / np.sqrt(cov[0, 0] * 3 / 5)
    assert stats.kstest(scaled, stats.t(5).cdf).pvalue > 0.01
    assert stats.kurtosis(scaled) > 1


def test_the_band_holds_echoes_that_the_chosen_order_misses(fit):
    grid = np.linspace(0.003, 0.497, 120)
    truth = bs.VAR(ar=-ECHO[1:], noise_cov=1.0)
    p, _, q = fit.order
    given = bs.ARMA(ar=p, ma=q).fit(echoing(1500), **QUICK)

    def coverage(one):
        low, high = one.spectrum(frequencies=grid).quantile([0.05, 0.95], ["chain", "draw"]).values
        return np.mean((low < truth.spectrum(grid)) & (truth.spectrum(grid) < high))

    assert not [name for name in given.posterior if "remainder" in name]
    assert coverage(given) < 0.5 and coverage(fit) > 0.75
    assert fit.poles().shape == given.poles().shape
    assert abs(fit.summary().loc["sigma", "mean"] - 1) < 0.04
    later = echoing(1000, seed=1)
    assert fit.score(later).sum() > given.score(later).sum() + 10
    assert fit.summary().loc["remainder_size", "lower"] > 2 * bs.ARMA._remainder_size


def test_forecasts_are_those_of_the_whole_process(fit):
    whole = fit._process(fit._values).innovations().linear_gaussian()
    series = as_series(np.r_[echoing(1500)[-300:], np.full(12, np.nan)])
    expected = whole.predictor(series).impute(np.arange(300, 312), None)
    assert_allclose(
        fit._predictor(fit._values, series).impute(np.arange(300, 312), None), expected, atol=1e-3
    )


def test_it_is_saved_and_updated(fit, tmp_path):
    loaded = bs.load(fit.save(tmp_path / "fit.nc"))
    assert_array_equal(loaded.forecast(5, seed=0), fit.forecast(5, seed=0))
    assert loaded.priors["remainder_reach"] == fit.priors["remainder_reach"]
    assert "remainder_ar" in loaded.update([5.0, 5.5], seed=0, progressbar=False).posterior


def test_its_priors_can_be_replaced():
    priors = {"remainder_size": Prior("Uniform", 0.01, 0.02)}
    small = bs.ARMA(priors=priors).fit(echoing(1500), **QUICK).posterior
    assert 0.01 < small["remainder_size"].min() < small["remainder_size"].max() < 0.02
    assert abs(small["remainder_ar"]).max() < 0.01
    with pytest.raises(ValueError, match="remainder_size"):
        bs.ARMA(ar=1, priors=priors).fit(echoing(100))
    with pytest.raises(ValueError, match="must lie between 0"):
        bs.ARMA(priors={"remainder_reach": Prior("Normal")}).fit(echoing(100))


def test_the_evidence_and_the_draws_are_those_of_a_dense_regression():
    """With the model's own directions as further regressors."""
    model = bs.ARMA()
    remainder = remainder_of(model._problem(model._series(echoing(200), None, None)))
    found, reach = remainder._regression, 8.0
    basis = np.hstack([np.eye(len(found.gram)), found.tangent[:, 0]])
    score, logs = basis.T @ found.score[:, 0], []
    for size in (0.5, 1.5):
        variance = size**2 / found.rows / (1 + (found.distance / reach) ** 2)
        variance = np.r_[variance, np.ones(found.tangent.shape[2])]
        cov = np.linalg.inv(basis.T @ found.gram @ basis + np.diag(1 / variance))
        logs.append(score @ cov @ score + np.linalg.slogdet(cov / variance)[1])
    evidence = remainder.log_evidence(np.array([0.5, 1.5]), np.array(reach))
    assert_allclose(np.diff(evidence), np.diff(logs) / 2)
    # The whole change in the errors' filter is the model's own, and then the remainder.
    own = basis[:, len(basis) :]
    alone = own @ np.linalg.inv(own.T @ found.gram @ own + np.eye(own.shape[1])) @ own.T
    drawn = np.full(9000, 1.5), np.full(9000, reach), np.random.default_rng(0), True
    drawn, sd = remainder._coefficients(*drawn)[..., 0], np.diag(basis @ cov @ basis.T) ** 0.5
    mean = drawn.mean(axis=0) + alone @ found.score[:, 0]
    assert_allclose(mean / sd, basis @ cov @ score / sd, atol=0.08)
    assert_allclose(np.sqrt(drawn.var(axis=0) + np.diag(alone)), sd, rtol=0.06)


@pytest.mark.parametrize(("lags", "channels"), [(1, 1), (40, 1), (12, 3), (2, 6)])
def test_only_draws_near_or_beyond_the_circle_are_damped(lags, channels):
    rng = np.random.default_rng(lags)
    ar = rng.standard_normal((150, lags, channels, channels)) * rng.random((150, 1, 1, 1)) ** 2
    ar *= 2 / np.sqrt(lags * channels)

    def radius():
        return np.abs(bs.VAR(ar=ar, noise_cov=np.eye(channels)).poles()[:, 0])

    before = radius()
    _stabilise(ar)
    assert before.max() > 1 > radius().max()
    assert_array_equal(radius()[before < 0.94], before[before < 0.94])


def test_pymc_has_its_size_and_reach(fit):
    import xarray as xr

    y, model = echoing(1500), bs.ARMA()
    built, problem = model.build(y), model._problem(fit.data)
    logp = built.compile_logp(
        [built["remainder_size"], built["remainder_reach"]], jacobian=False, mode="FAST_COMPILE"
    )
    start = built.initial_point()
    remainder, points = remainder_of(problem), np.array([[1.0, 5.0], [4.0, 20.0]])
    found = [
        logp(start | {"remainder_size_log__": s, "remainder_reach_log__": r})
        for s, r in np.log(points)
    ]
    expected = remainder.log_evidence(*points.T)
    expected += sum(
        p.prior.log_density(x) for p, x in zip(remainder.parameters, points.T, strict=True)
    )
    assert_allclose(np.diff(found), np.diff(expected))
    values = {p.name: (p.dims, p.start) for p in remainder.declared.parameters}
    trace = xr.Dataset(values | {"remainder_size": 4.0}).expand_dims(chain=1, draw=20)
    with warnings.catch_warnings(action="ignore"):
        read = model.from_trace(trace, y, seed=0).posterior
    assert (read["remainder_size"] == 4).all()
    assert read["remainder_ar"].sel(remainder_lag=10).mean() > 0.02


def test_arma_chooses_a_long_autoregression_for_many_peaks():
    poles = 0.97 * np.exp(1j * np.array([0.4, 1.0, 1.7, 2.5]))
    ar = -np.poly(np.r_[poles, poles.conj()])[1:]
    trials = bs.VAR(ar=np.tile(ar[:, None, None], (3, 1, 1, 1)), noise_cov=1.0).simulate(
        300, seed=0
    )
    found = bs.ARMA().estimate(trials)
    assert found.order == (8, 0, 0)
    assert_allclose(found.parameters["ar"], ar, atol=0.06)


def test_a_plant_s_remainder_covers_a_delay_that_is_given_or_found():
    rng = np.random.default_rng(0)
    u, noise = rng.standard_normal((2, 500))
    y = lfilter(np.r_[np.zeros(21), 0.4], [1, -0.8], u) + 0.1 * noise
    found, given = (bs.StateSpace(delay=d).fit(y, exog=u, **QUICK) for d in (None, 20))
    for one in (found, given):
        assert one.delay.item() == 20
        assert_allclose(one.step_response(80)[..., -1, 0, 0].mean(), 2, atol=0.1)
        assert one.check()["ok"].all()
    assert found.input_response(19).any() and not given.input_response(19).any()
    ahead = found.forecast(20, exog=np.zeros(20), seed=0).mean(["chain", "draw"])
    truth = lfilter(np.r_[np.zeros(21), 0.4], [1, -0.8], np.r_[u, np.zeros(20)])[500:]
    assert_allclose(ahead[:, 0], truth, atol=0.08)
    updated = bs.StateSpace().estimate(y[:400], exog=u[:400]).update(y[400:], exog=u[400:])
    assert_allclose(updated.step_response(80)[-1], 2, atol=0.15)
    assert [member.delay.item() for member in updated.family()[:2]] == [20, 20]
