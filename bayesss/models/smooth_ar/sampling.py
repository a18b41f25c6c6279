"""Sampling channels one at a time, since their posteriors are independent.

A trajectory in a few dimensions is far shorter than one in all of them, and a proposal far better.
Every parameter has one value a channel.
"""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from bayesss.inference.diagnostics import diagnose
from bayesss.inference.independence import applies, sample_weighted
from bayesss.inference.nuts import Settings, Trace, sample_precompiled
from bayesss.inference.problem import Parameter, Problem, join
from bayesss.models.smooth_ar.batch import Channel
from bayesss.models.smooth_ar.kernels.likelihood import HYPERPARAMETERS
from bayesss.parallel import thread_map
from bayesss.progress import tracker

#: How the channels' statistics become those of one joint draw; the rest are summed.
_JOINT: dict[str, Any] = {
    "diverging": np.any,
    "step_size": np.min,
    "tree_depth": np.max,
    "efficiency": np.min,
}
#: The decay's shape comes first: given it, the scales are nearly normal. The smoothness leads:
#: the lower it is, the less the data say of the onset.
_SHAPE_FIRST = (
    "smoothness",
    "onset",
    "input_onset",
    "cross_scale",
    "coef_sd",
    "input_sd",
    "sigma",
)


def sample_apart(problem: Problem, settings: Settings, rng: np.random.Generator) -> Trace:
    """NUTS for each channel, or weighted proposals where it fails."""
    traces, began, quiet = [], time.perf_counter(), replace(settings, progressbar=False)
    with tracker(
        problem.inputs.channels, "Sampling channels", settings.progressbar, problem.shorten
    ) as advance:
        for i in range(problem.inputs.channels):
            alone = _alone(problem, i)
            trace = sample_precompiled(alone, quiet, rng)
            found = diagnose(trace.draws, trace.statistics["diverging"])
            # A sharp cut-off puts walls in the posterior, which trouble trajectories, not weights.
            if (found.divergences or not found.ok) and applies(alone, settings):
                trace = sample_weighted(alone, settings, rng) or trace
            traces.append(trace)
            advance()
    return _joined(problem, traces, began)


def sample_wide(
    problem: Problem, settings: Settings, rng: np.random.Generator, dtype: Any
) -> Trace:
    """Weighted proposals for each channel, or NUTS where they fail.

    The draws include ``coefficients`` (chain, draw, channel, column), of ``dtype``.
    """
    d, columns, began = problem.inputs.channels, len(problem.inputs.lag), time.perf_counter()
    # The dearer a factor, the more draws it serves.
    repeats = 2 ** int(np.clip(np.log2(columns / 40), 0, 3))
    coefficients, streams = (
        np.zeros((settings.chains * settings.draws, d, columns), dtype),
        rng.spawn(d),
    )

    careful = replace(settings, progressbar=False, target_accept=0.98)

    def sample(i: int, weighted: bool = True) -> Trace | None:
        alone, own = _alone(problem, i), streams[i]
        channel = Channel(alone.inputs, repeats, own)
        if not weighted:
            trace: Trace | None = sample_precompiled(alone, careful, own)
        else:
            trace = sample_weighted(alone, settings, own, repeats, channel.log_likelihood)
        if trace is not None:
            channel.draw(join({n: a.ravel() for n, a in trace.draws.items()}), coefficients[:, i])
            advance()
        return trace

    with tracker(d, "Sampling channels", settings.progressbar, problem.shorten) as advance:
        first = thread_map(sample, range(d))
        traces: list[Any] = [trace or sample(i, False) for i, trace in enumerate(first)]
    joint = _joined(problem, traces, began)
    joint.draws["coefficients"] = coefficients.reshape(settings.chains, -1, d, columns)
    return joint


def _joined(problem: Problem, traces: list[Trace], began: float) -> Trace:
    """One trace of all channels. A statistic is that of the channels whose sampler has it."""
    names = dict.fromkeys(name for trace in traces for name in trace.statistics)
    each = {name: [t.statistics[name] for t in traces if name in t.statistics] for name in names}
    return Trace(
        {p.name: np.stack([t.draws[p.name] for t in traces], axis=-1) for p in problem.parameters},
        {name: _JOINT.get(name, np.sum)(values, axis=0) for name, values in each.items()},
        time.perf_counter() - began,
    )


def _alone(problem: Problem, i: int) -> Problem:
    """The problem of channel ``i``."""
    parameters = sorted(problem.parameters, key=lambda p: _SHAPE_FIRST.index(p.name))
    names = [p.name for p in parameters]
    rows = [names.index(name) if name in names else -1 for name in HYPERPARAMETERS]
    inputs = problem.inputs._replace(included=np.array([i]), rows=np.array(rows))
    return replace(problem, parameters=tuple(_channel(p, i) for p in parameters), inputs=inputs)


def _channel(parameter: Parameter, i: int) -> Parameter:
    prior = parameter.prior
    a, b, start, spread = (
        parameter.flat(value)[i] for value in (prior.a, prior.b, parameter.start, parameter.spread)
    )
    return Parameter(parameter.name, replace(prior, a=a, b=b), start, (), spread)
