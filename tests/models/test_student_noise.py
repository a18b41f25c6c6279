"""The prior of ``df``, which every model with Student-t noise shares."""

import numpy as np
import pymc as pm
import pytest

from bayesss.data.intake import as_series
from tests.shared.models import KINDS
from tests.support import short_runs

each = pytest.mark.parametrize(
    "case", [pytest.param(case, id=name) for name, case in KINDS.items() if "student" in name]
)


@each
def test_the_default_is_the_same(case):
    prior = case.model().sample_prior(case.data(60), draws=3000, seed=0)
    assert prior.priors["df"] == "Gamma(alpha=2, beta=0.1)" and prior.posterior["df"].min() >= 1


@short_runs
@each
@pytest.mark.parametrize(
    "dist", [lambda: pm.Uniform.dist(0.2, 1.5), lambda: pm.Exponential.dist(1)]
)
def test_fit_and_the_density_of_build_both_cut_it_off_at_one(case, dist):
    model, y = case.model(priors={"df": dist()}), np.random.default_rng(0).standard_t(0.7, (80, 1))
    assert 1 <= case.fit(y, model, draws=50, tune=50).posterior["df"].min() < 1.1
    assert model.sample_prior(y, draws=200, seed=0).posterior["df"].min() >= 1
    problem = model._problem(as_series(y))
    theta = problem.constrain(problem.start)
    assert np.isfinite(problem.log_likelihood(theta)[0])
    problem.split(theta[None])["df"][:] = 0.99
    assert problem.log_likelihood(theta)[0] == -np.inf


@each
@pytest.mark.parametrize("method", ["fit", "build", "sample_prior"])
def test_one_that_lies_below_one_is_refused(case, method):
    model = case.model(priors={"df": pm.Beta.dist(2, 2)})
    with pytest.raises(ValueError, match=r"priors\['df'\].*almost wholly below 1"):
        getattr(model, method)(case.data(60))
