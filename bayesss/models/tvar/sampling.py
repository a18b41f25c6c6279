"""The posterior of `TVAR` in the sampler's coordinates, and a second attempt in better ones."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesss.arrays import Array, Draws, Labelled
from bayesss.data.series import TimeSeries
from bayesss.inference.nuts import Settings, Trace, sample_precompiled
from bayesss.inference.priors import Prior
from bayesss.inference.problem import Parameter, Problem, Report
from bayesss.models.tvar.jumps import refined_timings
from bayesss.models.tvar.kernels import likelihood as kernels
from bayesss.models.tvar.pilot import (
    Pilot,
    average_quadratic,
    kernel_inputs,
)
from bayesss.models.tvar.priors import LOGNORMAL
from bayesss.models.tvar.process import stages
from bayesss.parallel import serial_blas, thread_map
from bayesss.results.fit import Fit

#: The most gradients, times their length, in a second attempt: a few minutes.
_MOST_WORK = 5e9


@dataclass(frozen=True, eq=False, kw_only=True)
class LatticeProblem(Problem):
    """The sampler's coordinates are shaped by ``pilot``."""

    pilot: Pilot


def pose(pilot: Pilot, series: TimeSeries, order: int, smoothness: float | None) -> LatticeProblem:
    """The model with its default priors."""
    walks, moving = len(pilot.terms), len(pilot.hyperparameters["walk_scale"])
    parameters = [Parameter("mean", Prior("Normal"), pilot.mean, ("channel",), 0.01)]
    for name, value in pilot.hyperparameters.items():
        prior, dims = Prior("LogNormal", *pilot.priors[name]), ("moving_walk", "jump")[: value.ndim]
        if name != "walk_smoothness" or smoothness is None:
            parameters.append(Parameter(name, prior, value, dims, 0.1 * prior.b))
    terms = np.zeros((moving, pilot.terms.shape[1] - 1))
    parameters.append(Parameter("level_z", Prior("Normal"), np.zeros(walks), ("walk",), 0.5))
    parameters.append(Parameter("cosine_z", Prior("Normal"), terms, ("moving_walk", "cosine"), 0.5))
    no_data = replace(pilot, curvature=0 * pilot.curvature, pull=0 * pilot.pull)
    names, untied = walk_names(series, order), _reporter(series, no_data, order, smoothness)

    def report_prior(draws: Draws, rng: np.random.Generator) -> Labelled:
        named, d = untied(draws, rng), series.n_channels
        levels, own = named["walk_terms"][1][..., 0], np.eye(d)[stages(d, order)[1]]
        log_cosh = np.logaddexp(levels[:, :-d], -levels[:, :-d]) - np.log(2)
        levels[:, -d:] = np.log(np.abs(rng.standard_normal((len(levels), d)))) - log_cosh @ own
        return named

    inputs = kernel_inputs(pilot, order, smoothness)
    details: Labelled = {"unresolved": (("walk",), pilot.unresolved)}
    if len(pilot.blocks.jumps):
        details["jump_centre"] = ("jump",), pilot.blocks.jumps
    return LatticeProblem(
        kernels.log_likelihood,
        tuple(parameters),
        inputs,
        _reporter(series, pilot, order, smoothness),
        report_prior,
        order=order,
        details=details,
        coords={"walk": names, "moving_walk": names[:moving], "term": range(pilot.resolution + 1)},
        target_accept=0.8,
        max_treedepth=7,
        prior_inputs=inputs._replace(gram=np.zeros_like(inputs.gram)),
        pilot=pilot,
    )


def sample_collapsed(problem: Problem, settings: Settings, rng: np.random.Generator) -> Trace:
    """Sample with the mean, whose prior must be normal, integrated out; then draw it."""
    mean, *others = problem.parameters
    prior = np.array([mean.flat(mean.prior.a), mean.flat(mean.prior.b)], float)
    noise = replace(mean, prior=Prior("Normal"), start=0 * mean.start)
    inputs = problem.inputs._replace(mean_prior=prior)
    collapsed = replace(problem, parameters=(noise, *others), inputs=inputs)
    trace = sample_precompiled(collapsed, settings, rng)
    flat = {name: a.reshape(-1, *a.shape[2:]) for name, a in trace.draws.items()}
    means = _each_draw(kernels.to_mean, flat, inputs, mean.shape)
    return trace._replace(draws=trace.draws | {"mean": means.reshape(trace.draws["mean"].shape)})


def longer_trajectories(
    problem: Problem, settings: Settings, fit: Fit, roomy: bool
) -> Settings | None:
    """The settings of a second attempt, longer the worse ``fit`` mixed; none if too dear."""
    statistics, ess = fit.sample_stats, fit.diagnostics().min_ess / settings.chains
    draws, before = (
        (1 + roomy) * settings.draws,
        np.ceil(np.log2(statistics["n_steps"].values.mean())),
    )
    work = settings.chains * (draws + settings.tune) * len(problem.start)
    wanted = before + 1 + np.sum(ess < np.array([100, 5, 2]))
    depth = int(min(wanted, np.log2(_MOST_WORK / work), settings.max_treedepth or 9))
    if np.isnan(ess) or depth < before + (2 if ess < 5 else 1):
        return None
    accept = 0.97 if statistics["diverging"].mean() > 0.02 else 0.93
    return replace(settings, draws=draws, target_accept=accept, max_treedepth=depth)


def reshaped(problem: LatticeProblem, fit: Fit) -> Problem:
    """The problem in coordinates that suit the draws of ``fit``, to be run past every U-turn.

    The many fine terms turn back at once, long before the levels have moved along their ridge.
    """
    second = pose(_learned(problem.pilot, fit), fit.data, problem.order, fit.model.smoothness)
    # Chains that sat in different modes can have an average that is impossible.
    if not np.isfinite(second.log_density(second.start)[0]):
        second = problem
    return replace(second, initial=problem.initial, details=problem.details, full_trees=True)


def _reporter(series: TimeSeries, pilot: Pilot, order: int, smoothness: float | None) -> Report:
    blocks, timings = pilot.blocks, refined_timings(series, pilot, order)

    def report(draws: Draws, rng: np.random.Generator) -> Labelled:
        inputs = kernel_inputs(pilot, order, smoothness)
        terms = _each_draw(kernels.to_terms, draws, inputs, pilot.terms.shape)
        named: Labelled = {"mean": (("channel",), series.center + series.scale * draws["mean"])}
        for name in (name for name in LOGNORMAL if name in draws):
            named[name] = ((), draws[name].copy())
            if name.startswith("walk"):
                # A noise level that is held has the scale 0; its smoothness means nothing.
                held = ((0, 0), (0, terms.shape[1] - draws[name].shape[1]))
                fixed = float(name == "walk_smoothness")
                named[name] = (("walk",), np.pad(draws[name], held, constant_values=fixed))
        if timings:
            sizes = terms[..., blocks.contrasts] @ np.linalg.inv(blocks.mixing)
            positions = [rng.choice(at, len(terms), p=chance) for at, chance in timings]
            named["jump_sd"] = ("moving_walk", "jump"), draws["jump_sd"].copy()
            named["jump_size"] = ("walk", "jump"), sizes
            named["jump_position"] = ("jump",), np.column_stack(positions)
            terms = np.delete(terms, blocks.contrasts, axis=2)
        return named | {"walk_terms": (("walk", "term"), terms)}

    return report


def _learned(pilot: Pilot, fit: Fit) -> Pilot:
    """The pilot about a fit's draws: on a curved ridge, the mode's curvature is not typical."""
    draws = {n: a.values.reshape(-1, *a.shape[2:]) for n, a in fit.parameters.items()}
    moving, typical = len(pilot.hyperparameters["walk_scale"]), dict(pilot.hyperparameters)
    for name in typical.keys() & draws.keys():
        values = draws[name][:, :moving] if name.startswith("walk") else draws[name]
        typical[name] = np.exp(np.log(values).mean(axis=0))
    kept = slice(None, None, max(len(draws["mean"]) // 64, 1))
    points = draws["walk_terms"][kept]
    if "jump_size" in draws:
        contrasts = draws["jump_size"][kept] @ pilot.blocks.mixing
        points = np.dstack([points[..., :1], contrasts, points[..., 1:]])
    with serial_blas():
        return average_quadratic(replace(pilot, hyperparameters=typical), points)


def _each_draw(kernel: Any, draws: Draws, inputs: kernels.Inputs, shape: tuple[int, ...]) -> Array:
    out = np.empty((len(draws["mean"]), *shape))

    def fill(part: Array) -> None:
        for b in part:
            out[b] = kernel(np.concatenate([a[b] for a in draws.values()], axis=None), inputs)

    # On small draws the threads would only wait for each other's GIL.
    thread_map(fill, np.array_split(np.arange(len(out)), 1 + draws["cosine_z"].size // 10**6))
    return out


def walk_names(series: TimeSeries, order: int) -> list[str]:
    names = series.channels
    if len(names) == 1:
        return [*(f"lag {lag}" for lag in range(1, order + 1)), "noise"]
    parcors = zip(*stages(len(names), order), strict=True)
    labels = [f"{names[k]} on {names[j]} lag {lag}" for lag, k, j in parcors]
    return labels + [f"{name} noise" for name in names]
