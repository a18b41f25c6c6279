"""Sampling channels one at a time, where their posteriors are independent.

A trajectory in a few dimensions is far shorter than one in all of them.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesss.inference.nuts import Settings, Trace, sample_precompiled
from bayesss.inference.problem import Parameter, Problem
from bayesss.progress import tracker

#: How the channels' statistics become those of one joint draw; the rest are summed.
_JOINT: dict[str, Any] = {"diverging": np.any, "step_size": np.min, "tree_depth": np.max}


def sample_apart(problem: Problem, settings: Settings, rng: np.random.Generator) -> Trace:
    """Sample each channel by itself. Every parameter has one value a channel."""
    traces, quiet = [], replace(settings, progressbar=False)
    with tracker(problem.inputs.channels, "Sampling channels", settings.progressbar) as advance:
        for i in range(problem.inputs.channels):
            parameters = tuple(_channel(parameter, i) for parameter in problem.parameters)
            inputs = problem.inputs._replace(included=[i])
            alone = replace(problem, parameters=parameters, inputs=inputs)
            trace = sample_precompiled(alone, quiet, rng)
            if settings.target_accept is None and trace.statistics["diverging"].any():
                # One channel is cheap to redo, so even a single divergence earns smaller steps.
                again = sample_precompiled(alone, replace(quiet, target_accept=0.995), rng)
                trace = again._replace(seconds=trace.seconds + again.seconds)
            traces.append(trace)
            advance()
    return Trace(
        {name: np.stack([t.draws[name] for t in traces], axis=-1) for name in traces[0].draws},
        {
            name: _JOINT.get(name, np.sum)([t.statistics[name] for t in traces], axis=0)
            for name in traces[0].statistics
        },
        sum(trace.seconds for trace in traces),
    )


def _channel(parameter: Parameter, i: int) -> Parameter:
    prior = parameter.prior
    a, b, start, spread = (
        parameter.flat(value)[i] for value in (prior.a, prior.b, parameter.start, parameter.spread)
    )
    return Parameter(parameter.name, replace(prior, a=a, b=b), start, (), spread)
