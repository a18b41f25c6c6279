"""Heavy tails and jumps: the problem that is made from the Gaussian one, and its chains."""

from dataclasses import dataclass, fields, replace

import numpy as np

from bayesss.arrays import Array, Draws, Labelled
from bayesss.data.series import TimeSeries
from bayesss.inference import metric as metrics
from bayesss.inference.adapt import sweeps_needed, windows
from bayesss.inference.priors import Prior
from bayesss.inference.problem import Parameter, Problem, Switches
from bayesss.inference.samplers.gibbs import Runner
from bayesss.inference.settings import Settings
from bayesss.kernels.jit import LOG_2PI
from bayesss.limits import require_memory
from bayesss.models.robust_noise import DF
from bayesss.models.scalar.kernels.sampler import advance
from bayesss.models.scalar.kernels.shocks import Shocks, log_likelihood
from bayesss.models.scalar.process import Layout
from bayesss.processes.student import inflation

#: The parameters that are the sds of the noises with heavy tails.
HEAVY = ("sigma", "ar_sd", "trend_sd", "noise_sd")
#: The seconds that a thinned draw may take: more spare a slow mixer its second run, and cost all.
_DEAREST_DRAW = 0.02


@dataclass(frozen=True, eq=False, kw_only=True)
class ScalarProblem(Problem):
    """A Gaussian problem, with its layout and its ``whole`` table (row, 1 + regressor).

    If the regressors are ``collinear``, the posterior of their slopes is a narrow ridge.
    """

    layout: Layout
    whole: Array
    collinear: bool


def with_shocks(gaussian: ScalarProblem, series: TimeSeries, student: bool, jumps: bool) -> Problem:
    """The problem in which each row's shocks have sizes of their own."""
    layout, rows = gaussian.layout, len(series.values)
    require_memory(40.0 * rows * len(layout.noises) ** 2, "Use fewer states, or a shorter record.")
    blank = np.r_[np.nan, np.zeros(gaussian.whole.shape[1] - 1)]
    table = np.insert(gaussian.whole, series.bounds[:-1], blank, axis=0)
    clock = np.insert(series.position + 1, series.bounds[:-1], 0)
    source = layout.sources if student else np.full(len(layout.noises), -1)
    count, extra = int(source.max()) + 1, [DF] * student
    if jumps:
        extra.append(Parameter("jump_sd", Prior("LogNormal", np.log(0.5), 1.25), 1.0, (), 0.3))
        # Even odds on no jump in the whole record, with a long tail towards many.
        extra.append(Parameter("jump_rate", Prior("Beta", 1.0, float(rows)), 1 / rows, (), 0.5))
    size = len(gaussian.spread)
    inputs = Shocks(
        layout.filtered(table, clock),
        series.bounds + np.arange(len(series.bounds)),
        size,
        size + len(extra),
        source,
        count,
        (1 + layout.size) * jumps,
        np.zeros(rows * jumps, int),
    )
    sizes = Parameter.non_centred("shock_z", np.zeros((rows, count)), ("row", "shock"), 0.0)

    def report(draws: Draws, rng: np.random.Generator) -> Labelled:
        named = gaussian.report(draws, rng)
        if student:
            df = draws["df"]
            for name in set(HEAVY) & set(named):
                named[name] = (), named[name][1] * np.sqrt(inflation(df))
            logs = -draws["shock_z"] * np.sqrt(2 / df, dtype=np.float32)[:, None, None]
            named |= {"df": ((), df), "stretch": (sizes.dims, np.exp(logs, dtype=np.float32))}
        if jumps:
            named["jump_sd"] = (), draws["jump_sd"] * series.scale[0]
            named["jump_rate"] = (), draws["jump_rate"]
            named["jump"] = ("row",), draws["jump"] > 0
            named["n_jumps"] = (), named["jump"][1].sum(axis=1)
        return named

    def report_prior(draws: Draws, rng: np.random.Generator) -> Labelled:
        draws = dict(draws)
        if student:
            shape = draws["df"][:, None, None] / 2
            weights = rng.gamma(shape, 1 / shape, (len(shape), rows, count))
            draws["shock_z"] = np.log(weights + 1e-30) * np.sqrt(shape)
        if jumps and "jump" not in draws:
            draws["jump"] = (
                rng.random((len(draws["jump_rate"]), rows)) < draws["jump_rate"][:, None]
            )
        return report(draws, rng)

    scored = int(gaussian.details["n_observations"][1])
    rate = np.full(rows, inputs.hyper - 1)
    own = {f.name: getattr(gaussian, f.name) for f in fields(Problem)}
    return replace(
        Problem(**own),
        kernel=log_likelihood,
        parameters=(*gaussian.parameters, *extra, sizes),
        inputs=inputs,
        report=report,
        report_prior=report_prior,
        switches=Switches("jump", "row", list(range(rows)), inputs.jumps, rate) if jumps else None,
        shift=None,
        prior_inputs=inputs._replace(bounds=np.zeros(1, int)) if student else None,
        constant=LOG_2PI / 2 * (series.complete.sum() - scored) - scored * np.log(series.scale[0]),
    )


class ShockChain:
    """Starts from the Gaussian maximum, with no jump and all weights 1."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng, k = problem, rng, problem.inputs.hyper
        x = problem.start + problem.spread * rng.standard_normal(len(problem.start))
        x = x if np.isfinite(problem.log_density(x)[0]) else problem.start
        self.x, self.theta = x[:k].copy(), problem.constrain(x)
        self.ints = problem.packed[1].copy()
        self.root, self.step = np.diag(problem.spread[:k]), np.array([0.3])
        self.gain, self.thin = 0.0, 2

    @property
    def cost(self) -> float:
        inputs = self.problem.inputs
        return self.thin * 1e-7 * len(inputs.plain.clock) * (len(inputs.source) ** 2 + 12)

    def __call__(self, draws: int) -> Draws:
        problem, k, rows = self.problem, len(self.x), len(self.problem.inputs.jumps)
        x, grad, theta = np.empty((3, draws, k))
        z, jump = np.empty((draws, len(self.theta) - k), np.float32), np.empty((draws, rows), bool)
        state = (
            self.x,
            self.theta,
            problem.table,
            problem.packed[0],
            self.ints,
            self.root,
            self.step,
        )
        for b in range(draws):
            advance(*state, self.gain, self.thin, grad[b], self.rng)
            x[b], theta[b], z[b] = self.x, self.theta[:k], self.theta[k:]
            jump[b] = self.ints[len(self.ints) - rows :]
        return {"x": x, "grad": grad, "theta": theta, "shock_z": z, "jump": jump}


def draw_shocks(
    problem: Problem, settings: Settings, rng: np.random.Generator, run: Runner
) -> Draws:
    """Tune and run the chains; each array is (chain, draw, ...)."""
    if not problem.precompiled:
        raise ValueError(
            "With noise='student' or jumps=True, fit() takes only priors of the common families. "
            "For another, call pm.sample(model=model.build(y))."
        )
    chains = [ShockChain(problem, own) for own in rng.spawn(settings.chains)]
    inputs = problem.inputs
    metric = metrics.diagonal(
        chains[0].x, problem.spread[: inputs.hyper], inputs.hyper, np.empty(0)
    )
    for count, gain in zip(windows(settings.tune), (0.3, 0.2, 0.2, 0.05), strict=True):
        for chain in chains:
            chain.gain = gain
        warmup = run(chains, count)
        if count > 8 and gain > 0.1:
            late = (warmup[n][:, count // 3 :].reshape(-1, inputs.hyper) for n in ("x", "grad"))
            metric = metrics.learnt(metric, *late)
            for chain in chains:
                chain.root, chain.step[0] = metrics.factor(metric), 0.5
    warmup_thin, each = chains[0].thin, chains[0].cost / chains[0].thin
    needed = sweeps_needed([warmup["x"]], warmup_thin / 4) if count > 8 else 1
    thin = run.affordable(min(needed, max(int(_DEAREST_DRAW / each), warmup_thin)), each)
    for chain in chains:
        chain.gain, chain.thin = 0.0, thin
    drawn = run(chains, settings.draws)
    hyper = replace(problem, parameters=tuple(p for p in problem.parameters if not p.latent))
    z = drawn["shock_z"].reshape(len(chains), settings.draws, -1, max(inputs.n_sources, 1))
    return hyper.split(drawn["theta"]) | {"shock_z": z, "jump": drawn["jump"]}
