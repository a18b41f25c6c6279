import arviz
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose

import bayesss as bs
from tests.support import finite_differences, random_system

pytestmark = [pytest.mark.stack, pytest.mark.filterwarnings("error:Numba will use object mode")]


@pytest.mark.parametrize(
    ("start", "varying"), [("known", True), ("stationary", False), ("diffuse", False)]
)
def test_density_and_gradients_are_those_of_linear_gaussian(start, varying):
    rng = np.random.default_rng(0)
    arguments, y = random_system(rng, varying=varying, start=start)
    if start == "stationary":
        del arguments["initial_mean"]
    arguments["state_input"], u = rng.standard_normal((3, 1)), rng.standard_normal((12, 1))
    y, u = [y, y[:8]], [u, u[:8]]
    arrays = {
        name: pt.as_tensor(v).type() for name, v in arguments.items() if not isinstance(v, str)
    }
    with pm.Model():
        variable = bs.Kalman("y", **arguments | arrays, observed=y, exog=u)
    terms = pm.logp(variable, variable.tag.observations)
    logp = terms.sum()
    function = pytensor.function(
        list(arrays.values()),
        [logp, *pytensor.grad(logp, list(arrays.values()))],
        mode="FAST_COMPILE",
    )
    value, *grads = function(*(arguments[name] for name in arrays))
    assert value == pytest.approx(bs.LinearGaussian(**arguments).loglike(y, exog=u), rel=1e-9)
    found = terms.eval({arrays[name]: arguments[name] for name in arrays}, mode="FAST_COMPILE")
    heads = [bs.LinearGaussian(**arguments).loglike(y[0][:n], exog=u[0][:n]) for n in (10, 11, 12)]
    assert found.shape == (2, 12) and found.sum() == pytest.approx(value, rel=1e-9)
    assert_allclose(found[0, 10:], np.diff(heads), atol=1e-6)
    assert_allclose(found[1, 8:], 0, atol=1e-6)
    for name, grad in zip(arrays, grads, strict=True):

        def at(x, name=name):
            x = (x + x.mT) / 2 if name in ("state_cov", "obs_cov", "initial_cov") else x
            return bs.LinearGaussian(**arguments | {name: x}).loglike(y, exog=u)

        numeric = finite_differences(at, arguments[name])
        assert_allclose(
            grad, numeric, rtol=1e-4, atol=1e-5 * (1 + abs(numeric).max()), err_msg=name
        )


@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_samples_and_draws(sampler):
    y = bs.VAR(ar=[0.8], noise_cov=4.0).simulate(400, seed=0)[:, 0]
    y[100:110] = np.nan
    with pm.Model():
        ar, sd = pm.Uniform("ar", -1, 1), pm.HalfNormal("sd", 5)
        bs.Kalman("y", transition=[[ar]], design=1, state_cov=sd**2, observed=y)
        options = {"random_seed": 0, "progressbar": False}
        trace = pm.sample(300, tune=200, chains=2, cores=1, nuts_sampler=sampler, **options)
        drawn = pm.sample_posterior_predictive(trace, **options).posterior_predictive["y"].values
        pm.compute_log_likelihood(trace, progressbar=False)
    assert arviz.loo(trace, pointwise=True).pareto_k.shape == (400,)
    expected = bs.ARMA(ar=1).estimate(y).parameters
    assert trace.posterior["ar"].mean() == pytest.approx(expected["ar"].item(), abs=0.02)
    assert trace.posterior["sd"].mean() == pytest.approx(expected["sigma"].item(), rel=0.03)
    assert drawn.shape == (2, 300, 400) and drawn[0, 0, 0] != drawn[0, 1, 0]
    assert drawn[..., 0].var() == pytest.approx(np.nanvar(y), rel=0.25)
    assert np.mean(drawn[..., 1:] * drawn[..., :-1]) / drawn.var() == pytest.approx(0.8, abs=0.06)


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_draws_of_diffuse_states_start_from_each_trials_data(mode):
    rng = np.random.default_rng(0)
    y = [level + rng.standard_normal(n) for level, n in ((800, 30), (-50, 20))]
    y[1][0] = np.nan
    with pm.Model():
        level = {"transition": 1, "design": 1, "state_cov": 0.25, "obs_cov": 1}
        variable = bs.Kalman("y", **level, initial_cov="diffuse", observed=y)
    drawn = pm.draw(variable, 1000, random_seed=0, mode=mode)[..., 0]
    assert (drawn[:, 0, 0] == y[0][0]).all() and (drawn[:, 1, 1] == y[1][1]).all()
    assert_allclose(drawn[:, :, 19].mean(axis=0), [y[0][0], y[1][1]], atol=0.3)
    assert_allclose(drawn[:, :, 19].var(axis=0), 2 + 0.25 * np.array([19, 18]), rtol=0.15)


def test_draws_keep_the_stationary_start_of_the_other_states():
    y = 800 + np.random.default_rng(0).standard_normal((12, 2))
    arrays = {"transition": np.diag([1, 0.6]), "design": np.eye(2), "state_cov": np.eye(2)}
    with pm.Model():
        variable = bs.Kalman("y", **arrays, diffuse=[True, False], observed=y)
    first = pm.draw(variable, 1000, random_seed=0, mode="FAST_COMPILE")[:, 0]
    assert_allclose(first.mean(axis=0), [y[0, 0], 0], atol=0.15)
    assert first[:, 1].var() == pytest.approx(1 / 0.64, rel=0.15)


def test_a_wrong_shape_is_named():
    with pm.Model(), pytest.raises(bs.DataError, match=r"design has shape \(1, 3\)"):
        bs.Kalman(
            "y", transition=np.eye(2), design=[1, 0, 0], state_cov=np.eye(2), observed=np.ones(9)
        )
