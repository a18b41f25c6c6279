"""The posterior of `TVAR` in the sampler's coordinates."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesss.arrays import Draws, Labelled
from bayesss.data.series import TimeSeries
from bayesss.inference import hamiltonian
from bayesss.inference.nuts import Settings, Trace
from bayesss.inference.priors import Prior
from bayesss.inference.problem import Parameter, Problem, Report, join
from bayesss.kernels.lanes import grouped, pad
from bayesss.kernels.layout import conform
from bayesss.models.tvar import steady as filters
from bayesss.models.tvar.blocks import make_blocks, repeat_noise
from bayesss.models.tvar.coordinates import LatticeProblem, gradient_cost, terms_and_means
from bayesss.models.tvar.drift import NO_DRIFT, DriftPilot, report_drift
from bayesss.models.tvar.jumps import refined_timings
from bayesss.models.tvar.kernels import likelihood as kernels
from bayesss.models.tvar.kernels.blocks import Windows
from bayesss.models.tvar.pilot import Pilot
from bayesss.models.tvar.priors import LOGNORMAL
from bayesss.models.tvar.process import stages


class Survey(NamedTuple):
    """The first fits to ``series``. The ``pilot`` is of ``rest``, which the other two leave."""

    series: TimeSeries
    drift: DriftPilot | None
    steady: filters.SteadyFilter
    rest: TimeSeries
    pilot: Pilot


def pose(survey: Survey, smoothness: float | None) -> LatticeProblem:
    """The model with its default priors."""
    series, drift, steady, _, pilot = survey
    blocks, d = pilot.blocks, series.n_channels
    moving = len(pilot.hyperparameters["walk_scale"])
    noise = np.exp(pilot.terms[-d:, 0])
    parameters = steady.parameters(series, noise) + (drift.parameters() if drift else [])
    mean = drift.terms[:, 0] if drift else pilot.mean * (not steady.poles)
    parameters.append(Parameter("mean", Prior("Normal"), mean, ("channel",), 0.01))
    for name, value in pilot.hyperparameters.items():
        prior, dims = Prior("LogNormal", *pilot.priors[name]), ("moving_walk", "jump")[: value.ndim]
        if name != "walk_smoothness" or smoothness is None:
            knee = pilot.knees if name == "walk_scale" else np.inf
            parameters.append(Parameter(name, prior, value, dims, 0.1 * prior.b, knee=knee))
    z = pilot.z(pad(pilot.terms), pilot.precision)
    levels, terms = z[:, 0], z[:moving, 1:]
    parameters.append(Parameter("level_z", Prior("Normal"), levels, ("walk",), 0.5))
    parameters.append(Parameter("cosine_z", Prior("Normal"), terms, ("moving_walk", "cosine"), 0.5))

    inputs = _inputs(survey, smoothness)
    flat = inputs.drift._replace(information=0 * inputs.drift.pull, pull=0 * inputs.drift.pull)
    no_data = {name: 0 * getattr(inputs, name) for name in ("information", "pull", "coupling")}
    untied = _reporter(survey, inputs._replace(drift=flat, **no_data))

    def report_prior(draws: Draws, rng: np.random.Generator) -> Labelled:
        named, own = untied(draws, rng), np.eye(d)[stages(d, blocks.order)[1]]
        levels = named["walk_terms"][1][:, -d - len(own) :, 0]
        log_cosh = np.logaddexp(levels[:, :-d], -levels[:, :-d]) - np.log(2)
        levels[:, -d:] = np.log(np.abs(rng.standard_normal((len(levels), d)))) - log_cosh @ own
        return named

    details: Labelled = {"unresolved": (("walk",), pilot.unresolved)}
    if len(blocks.jumps):
        details["jump_centre"] = ("jump",), blocks.jumps
    names = walk_names(series, blocks.order, blocks.lags)
    coords = {"walk": names, "moving_walk": names[:moving], "term": range(pilot.resolution + 1)}
    return LatticeProblem(
        kernels.log_likelihood,
        tuple(parameters),
        inputs,
        _reporter(survey, inputs),
        report_prior,
        order=blocks.order + steady.degree,
        details=details,
        coords=coords | steady.coords(series),
        target_accept=0.8,
        max_treedepth=7,
        cost=gradient_cost(inputs),
        shorten="a lower order= or resolution=",
        independent=terms.size,
        prior_inputs=inputs._replace(
            windows=inputs.windows._replace(gram=0 * inputs.windows.gram),
            drift=inputs.drift._replace(sums=0 * inputs.drift.sums),
        ),
        pilot=pilot,
    )


def sample(problem: Problem, settings: Settings, rng: np.random.Generator) -> Trace:
    """Sample with the mean integrated out, if it is constant and its prior is normal."""
    mean = next(p for p in problem.parameters if p.name == "mean")
    if mean.prior.family != "Normal" or problem.inputs.drift.sums.size:
        return hamiltonian.sample(problem, settings, rng)
    prior = np.array([mean.flat(mean.prior.a), mean.flat(mean.prior.b)], float)
    noise = replace(mean, prior=Prior("Normal"), start=0 * mean.start, spread=0.5)
    parameters = tuple(noise if p is mean else p for p in problem.parameters)
    inputs = problem.inputs._replace(mean_prior=prior)
    return hamiltonian.sample(replace(problem, parameters=parameters, inputs=inputs), settings, rng)


def _inputs(survey: Survey, smoothness: float | None) -> kernels.Inputs:
    """Those of the likelihood, in the coordinates that the pilots shape."""
    series, drift, steady, rest, pilot = survey
    blocks, d, order = pilot.blocks, series.n_channels, pilot.blocks.order + steady.degree
    gram = blocks.gram
    if rest is not series:
        layout = order, blocks.lags, pilot.resolution, list(blocks.jumps)
        gram = make_blocks(series, *layout, repeat_noise(series)).gram
    lag, channel, other = stages(d, blocks.order)
    filtering = sum(map(len, steady.start.values()))
    j = np.arange(-len(blocks.jumps), pilot.resolution + 1).clip(1)
    inputs = kernels.Inputs(
        filtering=filtering,
        front=filtering + (drift.pull.size + 2 * d if drift else 0),
        moving=len(pilot.hyperparameters["walk_scale"]),
        terms=len(blocks.basis) - 1,
        contrast_norms=np.diag(blocks.mixing),
        smoothness=smoothness or 0.0,
        log_lag=np.log(np.maximum(lag, 1)),
        crossed=channel != other,
        channel=channel,
        log_j=pad(np.log(j / kernels.PIVOT)),
        **pilot.shaping,
        basis=blocks.padded_basis,
        mean_prior=np.zeros((2, d)),
        windows=Windows(d, blocks.order, grouped(gram), steady.layout),
        drift=drift.inputs(series, order, blocks.lags, blocks.edges) if drift else NO_DRIFT,
    )
    return conform(inputs)


def _reporter(survey: Survey, inputs: kernels.Inputs) -> Report:
    series, blocks = survey.series, survey.pilot.blocks
    timings = refined_timings(survey.rest, survey.pilot)

    def report(draws: Draws, rng: np.random.Generator) -> Labelled:
        if (terms := draws.get("walk_terms")) is None:
            terms = terms_and_means(join(draws), inputs)[0]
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
        named |= survey.steady.report(series, draws) | report_drift(series, inputs.drift, draws)
        return named | {"walk_terms": (("walk", "term"), terms)}

    return report


def walk_names(series: TimeSeries, order: int, lags: range) -> list[str]:
    names = series.channels
    inputs = [f"{y} on input {u} lag {lag}" for lag in lags for u in series.inputs for y in names]
    if len(names) == 1:
        return [*inputs, *(f"lag {lag}" for lag in range(1, order + 1)), "noise"]
    parcors = zip(*stages(len(names), order), strict=True)
    labels = [f"{names[k]} on {names[j]} lag {lag}" for lag, k, j in parcors]
    return inputs + labels + [f"{name} noise" for name in names]
