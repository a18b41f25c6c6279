"""The pymc-extras side of ``kalman_speed.py``; runs in an environment of its own.

Usage: ``extras_peer.py CASE FILTER DATA.npy OUT.npz`` fits the case with nutpie.
With ``-`` for the output it only prints the seconds that one gradient takes.
"""

import sys
import time
import timeit

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from pymc_extras import statespace
from pymc_extras.statespace import structural


def build(case, filter_type, y):
    """The case's model, with weak priors on the standardised series ``y``."""
    options = {"filter_type": filter_type, "verbose": False}
    if case == "arma":
        system = statespace.BayesianSARIMAX(order=(2, 0, 1), **options)
    elif case == "airline":
        # Differencing beforehand halves the peer's states and allows its stationary start.
        y = np.diff(y[12:] - y[:-12], axis=0)
        y = y / y.std()
        system = statespace.BayesianSARIMAX(
            order=(0, 0, 1), seasonal_order=(0, 0, 1, 12), **options
        )
    elif case == "structural":
        parts = structural.LevelTrend(order=2, innovations_order=[0, 1])
        parts += structural.TimeSeasonality(season_length=12, name="season")
        parts += structural.MeasurementError(name="noise")
        system = parts.build(**options)
    else:
        system = statespace.BayesianVARMAX(
            order=(2, 1), endog_names=["a", "b"], stationary_initialization=True, **options
        )
    with pm.Model() as model:
        for name, info in system.param_info.items():
            shape = info["shape"]
            if name == "P0":
                pm.Deterministic(name, 10 * pt.eye(shape[0]))
            elif name.startswith(("x0", "initial", "params")):
                # Fixed means under a wide P0: the peer need not sample the first state.
                pm.Deterministic(name, pt.zeros(shape))
            elif name == "state_cov":
                sd = pm.HalfNormal("sd", 1, shape=2)
                mix = pm.Normal("mix", 0, 1, initval=0.0)
                factor = pt.stack([[sd[0], 0], [mix, sd[1]]])
                pm.Deterministic(name, factor @ factor.T)
            elif name.startswith("sigma"):
                pm.HalfNormal(name, 0.5, shape=shape)
            else:
                pm.Normal(name, 0, 0.5, shape=shape)
        system.build_statespace_graph(y)
    return model


def main(case, filter_type, data, out):
    y = np.load(data)
    model = build(case, filter_type, (y - y.mean(0)) / y.std(0))
    if out == "-":
        function = model.logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
        function.set_extra_values({})
        point = np.concatenate([np.ravel(v) for v in model.initial_point().values()]) + 0.1
        function(point)
        print(min(timeit.repeat(lambda: function(point), number=1, repeat=200)))
        return
    names = [rv.name for rv in model.free_RVs]
    # No jitter: the peer's priors allow explosive starts, from which it cannot recover.
    compiled = nutpie.compile_pymc_model(model, var_names=names, jitter_rvs=set())
    start = time.perf_counter()
    trace = nutpie.sample(compiled, draws=1000, tune=500, chains=2, seed=1, progress_bar=False)
    seconds = time.perf_counter() - start
    np.savez(out, seconds=seconds, **{name: trace.posterior[name].values for name in names})


if __name__ == "__main__":
    main(*sys.argv[1:])
