"""Every model is a PyMC model, alone or inside a user's."""

from functools import cache

import arviz
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import toeplitz

import bayesss as bs
from bayesss.inference.compat import inference_data
from tests.shared.models import CASES, each
from tests.support import QUIET, finite_differences, short_runs

pytestmark = [
    pytest.mark.stack,
    pytest.mark.filterwarnings("ignore::bayesss.DataWarning"),
    pytest.mark.filterwarnings("error:Numba will use object mode"),
]
SEEDED = {"random_seed": 0, "progressbar": False}
NOISE = bs.VAR(ar=[0.7], noise_cov=4.0).simulate(60, seed=0)[:, 0]
LINE = np.arange(60) / 60


@pytest.fixture(autouse=True)
def uncompiled():
    """Outside a sampler these graphs run so seldom that compiling them would take longer."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@pytensor.config.change_flags(mode=pytensor.config.mode)
def sample(model):
    return pm.sample(250, tune=200, chains=2, cores=1, model=model, **SEEDED)


def record(case):
    """Unequal scales, periods and a gap."""
    values = 50 + case.data(100) * [7, 0.1][: case.channels]
    values[40] = np.nan
    y = pd.DataFrame(values, pd.period_range("2001-01", periods=100, freq="M"))
    return y[0] if case.channels == 1 else y


def small(case):
    """PyMC's own sampler is slow, so it gets the models that a short run can explore."""
    options = {
        "Structural": {"ar": 0},
        "TVAR": {"order": 1, "resolution": 4},
        "ChangePoint": {"order": 1, "max_changes": 2, "min_length": 35},
    }
    return case.model(**options.get(case.name, {}))


@cache
def sampled(case_name):
    case = next(case for case in CASES if case.name == case_name)
    built = small(case).build(record(case))
    return built, sample(built)


@short_runs
@each()
def test_a_trace_gives_the_fit(case, tmp_path):
    model, y = small(case), record(case)
    ours = model.fit(y, **QUIET)
    theirs = model.from_trace(sampled(case.name)[1], y, seed=0)
    assert type(theirs) is type(ours) and set(theirs.posterior) == set(ours.posterior)
    time = {"times": y.index[[60]]} if ours._varies else {}
    a, b = (
        np.log(f.spectrum(frequencies=np.array([0.05, 0.2, 0.4]) * f.data.fs, **time))
        for f in (ours, theirs)
    )
    sd = a.std(["chain", "draw"])
    assert (abs(a.mean(["chain", "draw"]) - b.mean(["chain", "draw"])) < 0.35 * sd).all()
    assert_allclose(b.std(["chain", "draw"]), sd, rtol=0.3)
    again = bs.load(theirs.save(tmp_path / "fit.nc"))
    xr.testing.assert_identical(again.forecast(2, seed=0), theirs.forecast(2, seed=0))


@short_runs
@each()
def test_pymcs_tools_work_in_the_datas_units(case):
    (built, trace), y = sampled(case.name), record(case)
    few, fit = trace.sel(draw=slice(0, None, 10)), small(case).from_trace(trace, y, seed=0)
    with built:
        prior = pm.sample_prior_predictive(50, random_seed=0).prior_predictive["y"]
        posterior = pm.sample_posterior_predictive(few, **SEEDED).posterior_predictive["y"]
        terms = pm.compute_log_likelihood(few, progressbar=False)
    assert prior.shape[2:] == posterior.shape[2:] == y.shape
    steps = [np.log(drawn.diff("time").std("time")) for drawn in (prior, posterior)]
    assert_allclose(steps[1].median(["chain", "draw"]), np.log(y.diff().std()), atol=0.25)
    assert (steps[0].std("draw").mean("chain") > 3 * steps[1].std("draw").mean("chain")).all()
    assert np.isfinite(arviz.loo(terms, pointwise=True).pareto_k[45:]).all()
    mean = terms.log_likelihood["y"].mean(["chain", "draw"]).values
    excess = (mean - fit.log_likelihood().mean(["chain", "draw"]).values)[45:]
    assert -0.3 < excess.mean() < 0.03 and excess.std() < 0.1 and abs(mean[40]) < 1e-6
    point = built.initial_point()
    each_term, total = (built.compile_logp(built["y"], sum=s)(point) for s in (False, True))
    assert each_term[0].sum() == pytest.approx(total, rel=1e-9)


@each()
def test_the_classical_start_arrives(case):
    model, y = case.model(), record(case)
    built, problem = model.build(y), model._problem(model._series(y, None, None))
    point = built.initial_point()
    for p in problem.parameters:
        start = point[built.rvs_to_values[built[p.name]].name]
        start = start * p.spread if p.scaled else start
        assert_allclose(start, p.prior.unconstrain(p.prior.inside(np.asarray(p.start))), atol=1e-6)


@each()
def test_pymcs_jitter_leaves_the_start_possible(case):
    y = bs.datasets.eeg().iloc[:600]
    built = case.model().build(y.iloc[:, 0] if case.channels == 1 else y)
    logp, start, rng = built.compile_logp(), built.initial_point(), np.random.default_rng(0)
    for _ in range(5):
        moved = {
            v.name: start[v.name] + rng.uniform(-1, 1, start[v.name].shape)
            for v in built.continuous_value_vars
        }
        assert np.isfinite(logp(start | moved))


@pytest.mark.parametrize("prior", [pm.StudentT.dist(5), pm.Uniform.dist(-3, 3)], ids=["t", "box"])
def test_a_scaled_parameter_keeps_its_prior(prior):
    built = bs.StateSpace(order=1, priors={"dynamics": prior}).build(NOISE)
    variable, start = built["dynamics"], built.initial_point()
    value = built.rvs_to_values[variable]
    point = start | {value.name: start[value.name] + 2}
    actual = built.replace_rvs_by_values([variable])[0].eval({value: point[value.name]})
    assert 0 < abs(actual).max() < 3
    found = built.compile_logp(variable, jacobian=False)(point)
    assert found == pytest.approx(pm.logp(prior, actual).sum().eval())


@each()
def test_a_model_observes_inside_another(case):
    model, y = case.model(), record(case)
    problem = model._problem(model._series(y, None, None))
    tied = next(p for p in problem.parameters if p.prior.support == (0, np.inf))
    with pm.Model() as built:
        shared = pm.LogNormal("shared", -1, 0.2)
        for name, part in (("first", y), ("second", y[:80])):
            model.observe(name, part, given={tied.name: shared})
    assert {v.name.partition("::")[0] for v in built.free_RVs} == {"shared", "first", "second"}
    assert np.isfinite(built.compile_dlogp([shared])(built.initial_point())).all()
    trace = pm.sample_prior_predictive(4, built, random_seed=0)
    assert (trace.prior[f"second::{tied.name}"] == trace.prior["shared"]).all()
    assert model.from_trace(trace, y[:80], name="second").is_prior
    with pytest.raises(ValueError, match=r"name= as one of \['(first|second)"):
        model.from_trace(trace, y)
    with pytest.raises(bs.DataError, match="not the data"):
        model.from_trace(trace, y * 2, name="first")


def test_the_terms_of_an_autoregression_are_the_dense_gaussians():
    with pm.Model() as built:
        given = {"ar_parcor": 0.7, "sigma": 2 / NOISE.std()}
        bs.ARMA(ar=1).observe("y", NOISE, given=given, mean=pm.Normal("slope") * LINE)
    cov, error = 4 / 0.51 * toeplitz(0.7 ** np.arange(60)), NOISE - 3 * LINE
    heads = [stats.multivariate_normal(cov=cov[:n, :n]).logpdf(error[:n]) for n in range(1, 61)]
    terms = built.compile_logp(built["y"], sum=False)({"slope": 3.0})[0]
    assert_allclose(terms, np.diff(heads, prepend=0), atol=1e-6)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    ("model", "channels", "inputs"),
    [
        (bs.ARMA(ar=1, ma=1), 1, 0),
        (bs.ARMA(ar=1, diff=1), 1, 1),
        (bs.Structural(trend=1, period=4), 1, 0),
        (bs.SmoothAR(order=3), 2, 0),
        (bs.SmoothAR(order=2), 2, 1),
    ],
    ids=str,
)
def test_the_gradient_flows_through_a_mean(model, channels, inputs, gaps):
    rng = np.random.default_rng(0)
    y = [rng.standard_normal((n, channels)).cumsum(axis=0) * [5, 0.1][:channels] for n in (40, 30)]
    exog = [rng.standard_normal((len(part), inputs)) for part in y] if inputs else None
    y[0][[0, 17], 0] = np.nan if gaps else 1.0
    with pm.Model() as built:
        curve = pm.Normal("curve", shape=2)
        mean = curve[0] * pm.math.exp(-curve[1] * LINE[:40, None]) * [5, 0.1][:channels]
        model.observe("y", y, exog=exog, mean=mean if channels > 1 else mean[:, 0])
    logp, point = built.compile_logp(), built.initial_point() | {"curve": np.array([0.8, 2.0])}
    numeric = finite_differences(lambda x: logp(point | {"curve": x}), point["curve"])
    assert_allclose(built.compile_dlogp([curve])(point), numeric, rtol=1e-5)
    terms = built.compile_logp(built["y"], sum=False)(point)[0]
    assert terms.shape == (2, 40) and abs(terms[1, 30:]).max() < 1e-6


@short_runs
@pytest.mark.parametrize("model", [bs.ARMA(ar=1), bs.SmoothAR(order=3)], ids=str)
def test_a_regression_in_correlated_noise_agrees_with_generalised_least_squares(model):
    y, design = 100 + 20 * LINE + NOISE, np.column_stack([np.ones(60), LINE - 0.5])
    with pm.Model() as built:
        line = pm.Normal("line", [110, 20], 10)
        model.observe("y", y, mean=(design * line).sum(axis=1))
    trace = sample(built)
    weighted = np.linalg.solve(4 / 0.51 * toeplitz(0.7 ** np.arange(60)), design)
    cov, draws = np.linalg.inv(design.T @ weighted), trace.posterior["line"]
    error = draws.median(["chain", "draw"]) - cov @ weighted.T @ y
    assert (abs(error) < np.sqrt(np.diag(cov))).all() and (draws.std("draw") < 8).all()
    noise = model.from_trace(trace, y, name="y", seed=0)
    assert abs(noise.posterior["mean"]).median() < 1e-6 and abs(noise.data.values.mean()) < 2
    assert noise.posterior["ar"].sum("lag").mean() == pytest.approx(0.75, abs=0.15)
    drawn = pm.sample_posterior_predictive(trace.sel(draw=slice(20)), built, **SEEDED)
    assert drawn.posterior_predictive["y"][..., -1].median() == pytest.approx(120, abs=5)


def regression(model, x=LINE):
    with pm.Model() as built:
        model.observe("y", 50 * LINE + NOISE, mean=pm.Normal("b", 50, 20) * pm.Data("x", x))
    return built


def few_draws(built):
    """By a sampler that needs no compiled gradient."""
    return pm.sample(40, tune=40, chains=1, step=pm.Slice(model=built), model=built, **SEEDED)


@cache
def sampled_regression(model):
    return few_draws(regression(model))


def predicted(trace, built, **options):
    drawn = pm.sample_posterior_predictive(trace, built, **SEEDED, **options)
    return drawn.posterior_predictive["y"]


@short_runs
@pytest.mark.parametrize("model", [bs.SmoothAR(order=2), bs.ARMA(ar=1, diff=1)], ids=str)
def test_predictions_that_depend_on_the_sampled_mean_refuse_another(model):
    trace, built, other = sampled_regression(model), regression(model), 5 - LINE
    usual = predicted(trace, built)
    assert_allclose(predicted(trace.posterior, built, var_names=["y", "y::mean_path"]), usual)
    changed = [pm.do(built, {"x": other}), pm.do(built, {"b": 0.0}), regression(model, other)]
    pm.set_data({"x": other}, built)
    for each_one in (built, *changed):
        with pytest.raises(ValueError, match="not the one that was sampled.*replicate"):
            predicted(trace, each_one)
    assert np.isfinite(pm.sample_prior_predictive(2, built).prior_predictive["y"]).all()
    noise = model.from_trace(trace, 50 * LINE + NOISE, name="y", seed=0).replicate(seed=0)
    assert noise.diff("time").std() == pytest.approx(np.diff(NOISE).std(), rel=0.2)


def test_data_may_be_set_before_sampling():
    built = regression(bs.SmoothAR(order=2), 0 * LINE)
    pm.set_data({"x": LINE}, built)
    drawn = predicted(few_draws(built), built)
    assert np.diff(drawn).std() == pytest.approx(np.diff(NOISE).std(), rel=0.2)


def test_stationary_noise_goes_with_any_mean():
    trace, built = sampled_regression(bs.ARMA(ar=1)), regression(bs.ARMA(ar=1))
    usual = predicted(trace, built)
    intervened = pm.do(built, {"x": LINE + 5})
    pm.set_data({"x": LINE + 5}, built)
    for changed in (built, intervened):
        assert_allclose(predicted(trace, changed) - usual - 5 * trace.posterior["b"], 0, atol=1e-8)


@short_runs
def test_from_trace_takes_a_posterior_alone_but_needs_its_mean():
    model, y = bs.SmoothAR(order=2), 50 * LINE + NOISE
    trace = sampled_regression(model)
    expected = model.from_trace(trace, y, name="y", seed=0).posterior
    xr.testing.assert_equal(
        model.from_trace(trace.posterior, y, name="y", seed=0).posterior, expected
    )
    full = xr.Dataset({name: trace.posterior[name] for name in trace.posterior.data_vars})
    dropped = full.drop_vars("y::mean_path")
    never_kept = {
        "posterior": dropped.drop_vars("y::time"),
        "constant_data": xr.Dataset({"y::has_mean": trace.constant_data["y::has_mean"]}),
    }
    for lacking in (dropped, inference_data(never_kept)):
        with pytest.raises(ValueError, match="no 'y::mean_path'.*compute_deterministics"):
            model.from_trace(lacking, y, name="y")
    with regression(model):
        paths = pm.compute_deterministics(dropped)["y::mean_path"]
    restored = dropped.assign({"y::mean_path": paths})
    xr.testing.assert_allclose(model.from_trace(restored, y, name="y", seed=0).posterior, expected)


@pytensor.config.change_flags(mode=pytensor.config.mode)
def test_compiled_predictions_give_no_warning():
    built, trace = sampled("ARMA")
    drawn = pm.sample_posterior_predictive(trace.sel(draw=slice(3)), built, **SEEDED)
    assert len(np.unique(drawn.posterior_predictive["y"][..., -1])) == 8


def test_find_map_and_the_graph():
    built = bs.ARMA(ar=1).build(NOISE)
    found = pm.find_MAP(model=built, progressbar=False)["ar_parcor"]
    assert found == pytest.approx(bs.ARMA(ar=1).estimate(NOISE).parameters["ar"].values, abs=0.02)
    assert "ARMA" in pm.model_to_graphviz(built).source


def test_misuse_is_named():
    model = bs.ARMA(ar=1)
    with pytest.raises(TypeError, match="inside"):
        model.observe("y", NOISE)
    with pm.Model():
        with pytest.raises(ValueError, match="no_such.*parameters are"):
            model.observe("a", NOISE, given={"no_such": 1.0})
        with pytest.raises(ValueError, match=r"mean has shape \(59,\)"):
            model.observe("b", NOISE, mean=LINE[1:])
        with pytest.raises(ValueError, match="takes no mean="):
            bs.StateSpace(order=1).observe("c", NOISE, mean=LINE)
    with pm.Model() as built:
        y = model.observe("y", NOISE, given={"sigma": pm.Normal("sigma")})
    assert built.compile_logp()(built.initial_point() | {"sigma": -1.0}) == -np.inf
    with pytest.raises(ValueError, match="data given to build"):
        pm.logp(y, NOISE + 1).sum().eval()
