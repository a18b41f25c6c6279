import itertools
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose

import bayesss as bs
from bayesss.data.intake import as_series
from bayesss.inference.diagnostics import convergence, diagnose
from bayesss.inference.ops import Likelihood
from bayesss.inference.priors import Prior, as_prior
from bayesss.inference.samplers.nuts import NUTS
from tests.support import QUIET, assert_gradient, job, short_runs

pytestmark = pytest.mark.filterwarnings("error:Numba will use object mode")

Y = bs.VAR(ar=[0.6], noise_cov=1.0).simulate(80, seed=0)
DISTS = {
    "LogNormal": lambda: pm.LogNormal.dist(-1, 0.4),
    "HalfNormal": lambda: pm.HalfNormal.dist(0.7),
    "HalfStudentT": lambda: pm.HalfStudentT.dist(nu=3, sigma=0.5),
    "HalfCauchy": lambda: pm.HalfCauchy.dist(0.3),
    "Gamma": lambda: pm.Gamma.dist(3, 5),
    "Exponential": lambda: pm.Exponential.dist(4),
    "Uniform": lambda: pm.Uniform.dist(0.1, 3),
    "Beta": lambda: pm.Beta.dist(2, 3),
}


@pytest.mark.parametrize("family", DISTS)
def test_the_cached_density_is_the_pymc_models(family):
    dist = DISTS[family]()
    model = bs.ARMA(ar=1, priors={"sigma": dist, "mean": pm.Normal.dist(0.2, 0.5)})
    problem, built = model._problem(as_series(Y)), model.build(Y)
    assert problem.precompiled
    assert_gradient(problem)
    logp, gaps = built.compile_logp(mode="FAST_COMPILE"), []
    for x in (problem.start, problem.start + [0.5, -0.4, 0.3]):
        point = dict(
            zip((v.name for v in built.value_vars), problem.split(x).values(), strict=True)
        )
        gaps.append(logp(point) - problem.log_density(x)[0])
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-6)
    prior, values = as_prior("sigma", dist), np.array([0.2, 0.5, 0.9])
    expected = pm.logp(dist, values).eval(mode="FAST_COMPILE")
    assert_allclose(np.diff(prior.log_density(values)), np.diff(expected), atol=1e-6)
    ours, theirs = (
        prior.draw((4000,), np.random.default_rng(0)),
        pm.draw(dist, 4000, 0, mode="FAST_COMPILE"),
    )
    assert np.median(ours) == pytest.approx(np.median(theirs), rel=0.1)


def test_every_route_gives_the_same_posterior():
    model, short = bs.ARMA(ar=1), {"draws": 500, "tune": 300, "chains": 2, **QUIET}
    expected = model.fit(Y, **QUIET).posterior["ar"]
    with model.build(Y):
        pm.Deterministic("doubled", 2 * pm.modelcontext(None)["ar_parcor"])
        plain = pm.sample(500, tune=300, chains=2, cores=1, random_seed=0, progressbar=False)
    wide = bs.ARMA(ar=1, priors={"mean": pm.StudentT.dist(nu=30, sigma=3)})
    for draws in (
        plain.posterior["doubled"] / 2,
        model.fit(Y, nuts_sampler="pymc", **short).posterior["ar"],
        wide.fit(Y, **short).posterior["ar"],
    ):
        assert draws.mean() == pytest.approx(float(expected.mean()), abs=0.02)
        assert draws.std() == pytest.approx(float(expected.std()), rel=0.15)


def test_a_replaced_prior_moves_the_posterior_and_is_saved(tmp_path):
    y = bs.datasets.simulated("stone_ar", 60, seed=0)
    model = bs.SmoothAR(order=2, priors={"onset": pm.LogNormal.dist(np.log([7, 0.5]), 0.01)})
    fit = bs.load(model.fit(y, **QUIET).save(tmp_path / "fit.nc"))
    assert_allclose(fit.posterior["onset"].mean(["chain", "draw"]), [7, 0.5], rtol=0.02)
    assert fit.model == model and fit.model.fit(y, **QUIET).posterior.identical(fit.posterior)


def test_a_prior_outside_the_parameters_range_is_refused():
    for dist in (pm.Normal.dist(), pm.Laplace.dist(0, 1)):
        with pytest.raises(ValueError, match="sigma must lie between 0 and inf"):
            bs.ARMA(ar=1, priors={"sigma": dist}).fit(Y)


def test_the_starting_values_reach_the_sampler():
    problem = bs.ARMA(ar=1)._problem(as_series(Y))
    mean = replace(problem.parameters[-1], prior=Prior("Flat"), start=1e6, spread=0.0)
    problem = replace(problem, parameters=(*problem.parameters[:-1], mean))
    assert (NUTS().run(job(problem, draws=1, tune=1, max_treedepth=1)).draws["mean"] > 1e5).all()
    model = bs.ARMA(ar=1)
    start = model.build(Y).initial_point()["ar_parcor_interval__"]
    assert np.tanh(start / 2) == pytest.approx(model.estimate(Y).parameters["ar"].values, abs=1e-5)


def test_diagnostics_equal_arvizs():
    import arviz

    rng = np.random.default_rng(0)
    sticky = bs.VAR(ar=np.full((4, 1, 1, 1), 0.9), noise_cov=1.0).simulate(501, seed=0)[..., 0]
    columns = [sticky, sticky.round(), rng.standard_cauchy((4, 501)) * [[1], [1], [1], [3]]]
    rhat, ess = convergence(np.stack(columns, axis=2))
    assert_allclose(rhat, [arviz.rhat(column) for column in columns], rtol=1e-6)
    assert_allclose(ess, [arviz.ess(column) for column in columns], rtol=0.01)


def test_faults_are_named_with_a_remedy():
    good, calm = np.random.default_rng(0).standard_normal((4, 500)), np.zeros((4, 500), bool)
    assert diagnose({"a": good, "fixed": 0 * good}, calm).ok
    assert "for b" in diagnose({"a": good, "b": good + np.arange(4)[:, None]}, calm).message
    assert "target_accept" in diagnose({"a": good}, good > 2).message
    with pytest.warns(bs.ConvergenceWarning, match="more draws="):
        assert not bs.ARMA(ar=1).fit(Y, draws=20, **QUIET).diagnostics().ok


def test_a_default_fit_loads_neither_pymc_nor_arviz_and_spoils_neither():
    code = (
        "import sys, bayesss as bs, numpy as np\n"
        "fit = bs.SmoothAR().fit(np.random.default_rng(0).normal(size=99), progressbar=False)\n"
        "assert not {'pymc', 'pytensor', 'arviz', 'matplotlib'} & set(sys.modules)\n"
        "import arviz\n"
        "assert sys.modules['nutpie.sample'].arviz.from_dict is arviz.from_dict\n"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    ("dist", "words"),
    [
        (lambda: pm.Flat.dist(), "Flat.*improper"),
        (lambda: pm.HalfFlat.dist(), "HalfFlat.*improper"),
        (lambda: pm.Uniform.dist(0, np.inf), "Uniform.*improper"),
        (lambda: pm.ZeroSumNormal.dist(1, shape=2), "ZeroSumNormal.*observe"),
        (lambda: pm.Gamma.dist(-1, 1), "Gamma.*out of range"),
        (lambda: pm.HalfNormal.dist(-1), "HalfNormal.*out of range"),
        (lambda: pm.Uniform.dist(1, 0), "Uniform.*out of range"),
        (lambda: pm.Normal.dist(np.nan, 1), "Normal.*out of range"),
        (lambda: pm.InverseGamma.dist(-1, 1), "Gamma.*out of range"),
    ],
)
def test_a_prior_that_cannot_be_is_refused_by_name(dist, words):
    with pytest.raises(ValueError, match=rf"priors\['sigma'\] is .*{words}"):
        bs.ARMA(priors={"sigma": dist()})


@short_runs
def test_a_truncated_prior_holds():
    prior = pm.Truncated.dist(pm.Gamma.dist(2, 1), lower=1.5, upper=3)
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        fit = bs.ARMA(ar=1, priors={"sigma": prior}).fit(
            Y, draws=150, tune=100, chains=2, nuts_sampler="pymc", **QUIET
        )
    assert 1.5 < fit.posterior["sigma"].min() / Y.std() < 1.51


@pytest.fixture
def foreground():
    """A process that a shell starts in the background ignores Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("after", [40, 900])
def test_an_interrupt_passes_through_pymc(monkeypatch, foreground, after):
    calls, perform = itertools.count(), Likelihood.perform

    def interrupting(*arguments):
        if next(calls) == after:
            signal.raise_signal(signal.SIGINT)
        perform(*arguments)

    monkeypatch.setattr(Likelihood, "perform", interrupting)
    with pytensor.config.change_flags(mode="FAST_COMPILE"), pytest.raises(KeyboardInterrupt):
        bs.ARMA(ar=1).fit(Y, tune=50, chains=2, nuts_sampler="pymc", **QUIET)
    assert next(calls) == after + 1
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
