"""The rules of sampling, on samplers that do as they are told, and the plan of each model."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesss as bs
from bayesss.data.intake import as_series
from bayesss.inference import run
from bayesss.inference.diagnostics import Diagnostics
from bayesss.inference.problem import Problem
from bayesss.inference.run import Budget, Sampler, Trace
from bayesss.inference.samplers.gibbs import Gibbs
from bayesss.inference.samplers.hamiltonian import Hamiltonian
from bayesss.inference.samplers.nuts import NUTS
from bayesss.inference.settings import Settings
from tests.shared.models import CASES, KINDS, PAIR, each
from tests.support import QUIET, job, short_runs

Y = PAIR.simulate(150, seed=0)
WIDE = bs.VAR(ar=0.5 * np.eye(4), noise_cov=np.eye(4)).simulate(300, seed=0)
HMC, GIBBS = "Hamiltonian Monte Carlo", "Gibbs sampling"
NARROW, WEIGHTED = "NUTS by channel", "importance sampling by channel"
NUTPIE, PYMC, ACCEPT = {"nuts_sampler": "nutpie"}, {"nuts_sampler": "pymc"}, {"target_accept": 0.9}
COMPILED = {"sigma": pm.InverseGamma.dist(3, 2)}


@pytest.mark.parametrize(
    ("model", "y", "options", "plan"),
    [
        (bs.SmoothAR(), Y, {}, [NARROW, HMC]),
        (bs.SmoothAR(), Y, NUTPIE, [NARROW]),
        (bs.SmoothAR(), Y, PYMC, ["NUTS"]),
        (bs.SmoothAR(priors=COMPILED), Y, {}, ["NUTS"]),
        (bs.SmoothAR(), WIDE, {}, [WEIGHTED, NARROW, HMC]),
        (bs.SmoothAR(), WIDE, ACCEPT, [NARROW, HMC]),
        (bs.SmoothAR(), WIDE, NUTPIE, [NARROW]),
        (bs.SmoothAR(sparse=True), Y, {}, [GIBBS]),
        (bs.SmoothAR(noise="student"), Y, {}, [GIBBS]),
        (bs.SubsetAR(), Y, {}, [GIBBS]),
        (bs.SubsetAR(noise="student"), Y, NUTPIE, [GIBBS]),
        (bs.ChangePoint(), Y, ACCEPT, [GIBBS]),
        (bs.ARMA(ar=1), Y[:, 0], {}, ["NUTS", HMC]),
        (bs.ARMA(ar=1, outliers=True), Y[:, 0], ACCEPT, ["NUTS", HMC]),
        (bs.ARMA(ar=1), Y[:, 0], NUTPIE, ["NUTS"]),
        (bs.ARMA(ar=1, priors=COMPILED), Y[:, 0], {}, ["NUTS"]),
        (bs.ARMA(ar=1, noise="student"), Y[:, 0], {}, [GIBBS]),
        (bs.Structural(), Y[:, 0], {}, ["NUTS", HMC]),
        (bs.Structural(jumps=True), Y[:, 0], {}, [GIBBS]),
        (bs.StateSpace(order=1), Y, {}, [HMC]),
        (bs.StateSpace(order=1), Y, PYMC, ["NUTS"]),
        (bs.StateSpace(order=1, priors=COMPILED), Y, {}, ["NUTS"]),
        (bs.StateSpace(order="average"), Y, {}, [f"{HMC} by order"]),
        (bs.StateSpace(order="average"), Y, NUTPIE, ["NUTS by order"]),
        (bs.TVAR(order=1), Y, {}, [HMC]),
        (bs.TVAR(order=1, jumps=True, mean="smooth"), Y, {"max_treedepth": 5}, [HMC]),
        (bs.TVAR(order=1), Y, NUTPIE, ["NUTS"]),
    ],
    ids=lambda value: "" if isinstance(value, np.ndarray) else str(value),
)
def test_the_plan_of_each_model_and_option(model, y, options, plan):
    problem = model._problem(as_series(y))
    samplers = run.followed(model._plan(problem), problem, Settings(**options))
    assert [sampler.name for sampler in samplers] == plan
    assert problem.cost > 0 or plan == [GIBBS]


@dataclass
class Scripted(Sampler):
    """Its attempts have these effective sizes, of which 400 converge; ``None`` gives no draws."""

    name: str
    sizes: list
    cost: float = 0.0
    resumes: bool = False
    divergences: int = 0

    def run(self, job):
        return self.extend(job, Trace({}, {}, thin=0), None)

    def extend(self, job, trace, found):
        job.budget.spent += self.cost
        if trace.thin == len(self.sizes) or self.sizes[trace.thin] is None:
            return None
        size = self.sizes[trace.thin]
        found = Diagnostics(1.0, size, self.divergences, size >= 400 and self.divergences < 40)
        return Trace({}, {"diverging": np.zeros((4, 1000))}, thin=trace.thin + 1, state=found)


def follow(*plan, gradient=0.0, **options):
    """The kept attempt's effective size, and the log as words."""
    own = job(Problem(None, (), None, None, cost=gradient), **options)
    kept = run.sample(plan, own, lambda trace: (trace.state.min_ess, trace.state))
    return kept, " ".join(a.sampler + "*" * a.kept for a in own.log.attempts)


def test_draws_that_have_converged_end_the_plan():
    assert follow(Scripted("a", [500, 900]), Scripted("b", [900])) == (500, "a*")


def test_a_sampler_gives_way_to_the_next_and_only_the_last_is_prolonged():
    plan = Scripted("a", [100, 900]), Scripted("b", [200, 300, 500, 900])
    assert follow(*plan) == (500, "a b b b*")


def test_chains_that_can_go_on_are_not_given_up():
    assert follow(Scripted("a", [100, 200], resumes=True), Scripted("b", [900])) == (200, "a a*")


def test_the_best_attempt_is_kept_and_not_the_last():
    assert follow(Scripted("a", [300]), Scripted("b", [50, 100])) == (300, "a* b b")
    assert follow(Scripted("a", [900], divergences=400), Scripted("b", [100])) == (100, "a b*")


def test_a_trial_ends_with_its_first_draws():
    plan = Scripted("a", [None]), Scripted("b", [100, 900]), Scripted("c", [900])
    assert follow(*plan, draws=199) == (100, "a b*")
    assert follow(*plan, draws=200) == (900, "a b c*")


def test_nothing_begins_that_the_budget_cannot_pay_for():
    dear = Scripted("a", [10, 20, 30, 40, 50], cost=70)
    assert follow(dear) == (20, "a a*")
    assert follow(dear, draws=2400) == (40, "a a a a*")
    assert follow(dear, Scripted("b", [900]), gradient=1e-3) == (900, "a b*")
    assert follow(dear, Scripted("b", [900]), gradient=2e-3) == (10, "a*")


def test_strict_nuts_is_not_content_with_one_divergence():
    found = Diagnostics(1.0, 900, 1, True)
    assert NUTS().suffices(found) and not NUTS(strict=True).suffices(found)


@pytest.mark.parametrize("sampler", [NUTS(0.99), Hamiltonian()], ids=["NUTS", "Hamiltonian"])
def test_a_first_run_keeps_to_the_budget(sampler):
    problem = bs.ARMA(ar=2, ma=2)._problem(as_series(Y[:, 1]))
    free, held = (
        job(replace(problem, cost=c), target_accept=0.995, chains=1) for c in (4e-4, 0.024)
    )
    steps = [sampler.run(own).statistics["n_steps"].mean() for own in (free, held)]
    assert steps[0] > 1.5 * steps[1]
    assert 100 < held.budget.spent < 1.1 * 2 * held.budget.limit


@pytest.mark.parametrize(
    "name",
    ["SubsetAR", "SubsetAR-remainder", "ChangePoint", "SmoothAR-sparse"]
    + [f"{model}-student" for model in ("SmoothAR", "SubsetAR", "ARMA", "ChangePoint")],
)
def test_gibbs_chains_charge_the_budget_and_run_once_more_if_it_allows(name):
    case = ({case.name: case for case in CASES} | KINDS)[name]
    model, short = case.model(), {"draws": 20, "tune": 20, "chains": 2}
    own = job(model._problem(as_series(case.data(100))), **short)
    (sampler,) = model._plan(own.problem)
    assert isinstance(sampler, Gibbs)
    trace, spent = sampler.run(own), own.budget.spent
    assert sampler.extend(replace(own, budget=Budget(2 * spent, spent)), trace, None) is None
    longer = sampler.extend(own, trace, None)
    assert longer.thin == 4 and own.budget.spent > 2 * spent > 0
    assert sampler.extend(own, longer, None) is None


def test_the_cost_of_a_gradient_grows_with_a_wide_autoregression():
    y = np.random.default_rng(0).standard_normal((600, 8))
    problem = bs.SmoothAR(order=20)._problem(as_series(y))
    # Each channel's Cholesky factor alone takes n^3 / 3 operations, at under 1e11 a second.
    assert (
        problem.cost
        > 8 * 160**3 / 3 / 1e11
        > 20 * bs.SmoothAR(order=2)._problem(as_series(Y[:, 0])).cost
    )


@short_runs
@pytest.mark.parametrize("model", [bs.SmoothAR(order=3), bs.ARMA(ar=2)], ids=repr)
def test_nuts_alone_is_run_once_more_for_longer(model):
    fit = model.fit(Y[:, 1], draws=200, tune=30, max_treedepth=1, **NUTPIE, **QUIET)
    log = fit.sampling
    assert log[["tune", "thin", "max_treedepth"]].values.tolist() == [[30, 1, 1], [90, 3, 1]]
    assert log["target_accept"].iloc[1] == 0.97 and fit.posterior.sizes["draw"] == 200
    assert fit.sample_stats["n_steps"].max() == 1


@short_runs
@each()
def test_an_option_changes_the_draws_or_gets_a_notice(case):
    y, short = case.data(100), {"draws": 10, "tune": 120}
    plain = case.fit(y, **short).posterior
    for option, values in {
        "max_treedepth": [1],
        "target_accept": [0.5],
        "low_rank": [False, True],
    }.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            same = all(case.fit(y, **short, **{option: v}).posterior.equals(plain) for v in values)
        assert same == any(f"{option} is ignored" in str(w.message) for w in caught), option


@short_runs
def test_the_advice_for_a_depth_gives_trees_of_that_depth():
    model, short = bs.TVAR(order=1), {"draws": 20, "tune": 50, "max_treedepth": 2, **QUIET}
    with pytest.warns(UserWarning, match="max_treedepth is ignored.*nuts_sampler='nutpie'"):
        model.fit(Y, **short)
    assert model.fit(Y, **short, **NUTPIE).sample_stats["n_steps"].max() == 3


@short_runs
@pytest.mark.parametrize(
    "model", [bs.SmoothAR(order=2), bs.SubsetAR(order=2), bs.TVAR(order=1)], ids=repr
)
def test_one_core_is_all_that_is_used(model, monkeypatch):
    most, start = [0], ThreadPoolExecutor.__init__

    def counted(pool, workers, *others):
        most.append(workers)
        start(pool, workers, *others)

    monkeypatch.setattr(ThreadPoolExecutor, "__init__", counted)
    monkeypatch.setattr("bayesss.parallel._available_cores", lambda: 4)
    one = model.fit(WIDE, draws=100, tune=50, cores=1, **QUIET)
    assert max(most) <= 1
    assert model.fit(WIDE, draws=100, tune=50, **QUIET).posterior.equals(one.posterior)
    assert max(most) > 1


def test_the_log_keeps_what_was_replaced_and_is_saved_and_shown(tmp_path):
    fit = bs.ARMA(ar=2, ma=2).fit(Y[:, 1], target_accept=0.5, **QUIET)
    log, found = fit.sampling, fit.diagnostics()
    assert list(log["sampler"][:2]) == ["NUTS", HMC] and (log["seconds"] > 0).all()
    assert log["divergences"][0] > 40 > found.divergences and not log["ok"][0]
    (kept,) = log[log["kept"]].itertuples()
    assert (kept.ok, kept.max_rhat, kept.min_ess) == (True, found.max_rhat, found.min_ess)
    loaded = bs.load(fit.save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(loaded.sampling, log)
    for page in (loaded._repr_html_(), loaded.report(tmp_path / "fit.html").read_text()):
        assert HMC in page and f"{log['divergences'][0]} divergences" in page


@short_runs
def test_a_refit_keeps_the_settings_also_after_saving(tmp_path):
    options = {"draws": 30, "tune": 90, "chains": 3, "max_treedepth": 3, "target_accept": 0.7}
    fit = bs.ARMA(ar=1).fit(Y[:50, 0], **options, **QUIET)
    later = bs.load(fit.save(tmp_path / "fit.nc")).update(Y[50:, 0], **QUIET)
    assert later.posterior.equals(bs.ARMA(ar=1).fit(Y[:, 0], **options, **QUIET).posterior)
    assert later.sample_stats.attrs["tune"] == 90


def test_draws_from_elsewhere_say_so():
    fit = bs.ARMA(ar=1).fit(Y[:-1, 0], **QUIET).update(Y[-1:, 0], **QUIET)
    assert list(fit.sampling["sampler"]) == ["NUTS", "importance resampling"]
    assert list(fit.sampling["kept"]) == [False, True]
    assert bs.ARMA(ar=1).sample_prior(Y[:, 0], draws=5).sampling.empty


@each()
def test_one_chain_that_reads_differently_is_noticed(case):
    fit = case.fit(case.data(150), **{"draws": 1000, "tune": 400, "chains": 4})
    name = {"TVAR": "walk_terms", "StateSpace": "gain"}.get(case.name, "ar")
    moved = fit.parameters[name].copy()
    # Of a walk, only the cosines move, and not the level.
    moved[0, ..., int(name == "walk_terms") :] += 0.5 if name == "walk_terms" else 0.1
    astray = replace(fit, parameters=fit.parameters.assign({name: moved}))
    assert fit.diagnostics().ok and astray.diagnostics().max_rhat > 1.05
