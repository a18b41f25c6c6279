import _thread
import signal
import threading
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import kstest

import bayesss as bs
from bayesss import progress
from bayesss.inference import hamiltonian
from bayesss.inference.diagnostics import diagnose
from bayesss.inference.metric import bent
from bayesss.inference.nuts import Settings
from bayesss.inference.priors import Prior
from bayesss.inference.problem import Parameter, Problem
from bayesss.kernels.bends import bent_density
from bayesss.kernels.jit import jit
from tests.shared.models import each
from tests.support import finite_differences

pytestmark = pytest.mark.filterwarnings("ignore::bayesss.ConvergenceWarning")

QUIET = {"seed": 0, "progressbar": False}


class Nothing(NamedTuple):
    unused: float


@jit
def funnel(theta, reals, ints, grad):
    """x1 given x0 is N(x0^2 / 2, exp(x0)), x2 given x1 is N(30 x1, 1), and x3 is positive."""
    x0, x1, x2, x3 = theta
    bent, tied = (x1 - x0 * x0 / 2) * np.exp(-x0 / 2), x2 - 30 * x1
    grad[0] = (bent * bent - 1) / 2 + bent * x0 * np.exp(-x0 / 2)
    grad[1], grad[2], grad[3] = 30 * tied - bent * np.exp(-x0 / 2), -tied, -x3
    return -(x0 + bent * bent + tied * tied + x3 * x3) / 2 if x3 > 0 else -np.inf


def posed(knee=np.inf):
    first = Parameter("first", Prior("Normal", 0.0, 1.5), 0.0, knee=knee)
    rest = Parameter("rest", Prior("Flat"), np.array([0.0, 0, 1]))
    return Problem(funnel, (first, rest), Nothing(0.0), None, cost=2e-6)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.floats(-3, 3), st.floats(-8, 40))
def test_a_bend_is_undone_and_its_density_has_the_jacobian_and_the_gradient(first, knee):
    problem, x, grad = posed(knee), np.array([first, 0.5, 14, 1]), np.empty(4)
    y = bent(problem.knees, x, back=True)
    np.testing.assert_allclose(bent(problem.knees, y), x, atol=1e-9)

    def density(at):
        return bent_density(at, grad, problem.knees, problem.context)

    slope = finite_differences(lambda at: bent(problem.knees, at)[0], y)[0]
    numeric = finite_differences(density, y)
    assert density(y) == pytest.approx(problem.log_density(x)[0] + np.log(slope), abs=1e-4)
    np.testing.assert_allclose(grad, numeric, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("knee", [np.inf, 0.0])
def test_a_bent_funnel_with_a_wall_is_sampled_exactly(knee):
    settings = Settings(draws=2000, progressbar=False, target_accept=0.7)
    trace = hamiltonian.sample(posed(knee), settings, np.random.default_rng(0))
    while not (found := diagnose(trace.draws, trace.statistics["diverging"])).ok:
        trace = trace.more(found)
    step = int(np.ceil(1.5 * 8000 / found.min_ess))
    x0, (x1, x2, x3) = trace.draws["first"], np.moveaxis(trace.draws["rest"], -1, 0)
    for z in (x0 / 1.5, (x1 - x0**2 / 2) * np.exp(-x0 / 2), x2 - 30 * x1):
        assert kstest(z.ravel()[::step], "norm").pvalue > 0.01
    assert kstest(x3.ravel()[::step], "halfnorm").pvalue > 0.01
    assert np.mean(x0 < -3) == pytest.approx(0.023, abs=0.012)


def test_a_longer_run_keeps_what_was_drawn_and_has_a_limit():
    settings, rng = Settings(draws=301, progressbar=False), np.random.default_rng(0)
    trace = hamiltonian.sample(posed(), settings, rng)
    short = replace(diagnose(trace.draws, trace.statistics["diverging"]), min_ess=300, max_rhat=1)
    longer = trace.more(short)
    assert longer.draws["first"].shape == (4, 301)
    np.testing.assert_array_equal(longer.draws["first"][:, :151], trace.draws["first"][:, ::2])
    dear = hamiltonian.sample(replace(posed(), cost=1.0), settings, rng)
    assert dear.more(replace(short, min_ess=150)) is None
    assert dear.more(short).more(short) is None


@pytest.mark.parametrize("name", ["TVAR", "StateSpace"])
def test_it_agrees_with_nuts_and_a_seed_fixes_it_on_any_number_of_cores(name):
    model, y = getattr(bs, name)(order=2), bs.datasets.sunspots()[:150] ** 0.5
    fits = [
        model.fit(y, **QUIET, **more) for more in ({}, {"cores": 1}, {"nuts_sampler": "nutpie"})
    ]
    assert fits[0].posterior.equals(fits[1].posterior)
    ours, _, nuts = (np.log(fit.spectrum(frequencies=[0.02, 0.1, 0.4])) for fit in fits)
    sd = nuts.std(["chain", "draw"])
    assert (abs(ours.mean(["chain", "draw"]) - nuts.mean(["chain", "draw"])) < 0.25 * sd).all()
    np.testing.assert_allclose(ours.std(["chain", "draw"]), sd, rtol=0.25)


def test_few_draws_are_thinned_from_a_run_that_is_long_enough():
    fit = bs.TVAR().fit(bs.datasets.sunspots(), draws=250, **QUIET)
    assert fit.diagnostics().ok and fit.posterior.sizes["draw"] == 250


@pytest.fixture
def keyboard():
    """A shell starts its background jobs deaf to Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@each()
def test_ctrl_c_stops_a_fit_in_the_middle(case, keyboard):
    y = case.data(2000)
    case.fit(y, draws=4, tune=10)
    threading.Timer(0.5, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        case.fit(y, tune=100_000, draws=4)


def test_a_long_wait_is_announced_once_and_early(monkeypatch, caplog):
    clock = iter(range(1000))
    monkeypatch.setattr(progress.time, "perf_counter", lambda: next(clock))
    for total, lines in ((40, 0), (300, 1)):
        with progress.tracker(total, "Sampling", False, "a lower order=") as advance:
            for _ in range(8):
                advance()
        assert len(caplog.messages) == lines
    assert "about 5 min" in caplog.text and "a lower order=" in caplog.text
