"""Heavy tails and jumps: the problem that is made from the Gaussian one, and its chains."""

from dataclasses import dataclass, fields, replace

import numpy as np

from bayesss.arrays import Array, Draws, Labelled, dense
from bayesss.data.series import TimeSeries
from bayesss.inference.diagnostics import convergence
from bayesss.inference.gibbs import Runner
from bayesss.inference.nuts import Settings
from bayesss.inference.priors import Prior
from bayesss.inference.problem import Parameter, Problem, Switches
from bayesss.kernels.jit import LOG_2PI
from bayesss.limits import require_memory
from bayesss.models.robust_noise import DF
from bayesss.models.scalar.kernels.sampler import advance
from bayesss.models.scalar.kernels.shocks import Shocks, log_likelihood
from bayesss.models.scalar.process import Layout
from bayesss.processes.student import inflation

#: The parameters that are the sds of the noises with heavy tails.
HEAVY = ("sigma", "ar_sd", "trend_sd", "noise_sd")


@dataclass(frozen=True, eq=False, kw_only=True)
class ScalarProblem(Problem):
    """A Gaussian problem, with its layout and its ``whole`` table (row, 1 + regressor)."""

    layout: Layout
    whole: Array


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
    sizes = Parameter("shock_z", Prior("Normal"), np.zeros((rows, count)), ("row", "shock"), 0.0)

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
        self.pace, self.thin = 0.0, 2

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
            advance(*state, self.pace, self.thin, grad[b], self.rng)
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
    chains, inputs = (
        [ShockChain(problem, own) for own in rng.spawn(settings.chains)],
        problem.inputs,
    )
    ends = (settings.tune * np.array([0, 0.1, 0.25, 0.5, 1])).astype(int)
    for count, pace in zip(np.diff(ends).tolist(), (0.3, 0.2, 0.2, 0.05), strict=True):
        for chain in chains:
            chain.pace = pace
        pilot = run(chains, count)
        if count > 8 and pace > 0.1:
            root = _shape(
                *(pilot[n][:, count // 3 :].reshape(-1, inputs.hyper) for n in ("x", "grad"))
            )
            for chain in chains:
                chain.root, chain.step[0] = root, 0.5
    # Enough rounds for a quarter of the draws to be effective, as far as that is affordable.
    ess = np.nanmin(convergence(pilot["x"])[1]) if count > 8 else np.inf
    most = np.clip(2e5 / (len(inputs.plain.clock) * (len(inputs.source) ** 2 + 12)), 2, 16)
    for chain in chains:
        chain.pace, chain.thin = 0.0, int(np.clip(np.ceil(len(chains) * count / ess / 2), 1, most))
    drawn = run(chains, settings.draws)
    hyper = replace(problem, parameters=tuple(p for p in problem.parameters if p.name != "shock_z"))
    z = drawn["shock_z"].reshape(len(chains), settings.draws, -1, max(inputs.n_sources, 1))
    return hyper.split(drawn["theta"]) | {"shock_z": z, "jump": drawn["jump"]}


def _shape(points: Array, slopes: Array) -> Array:
    """A factor of the geometric mean of the points' covariance and the slopes' inverse one."""
    cov, information = (np.atleast_2d(np.cov(a.T)) for a in (points, slopes))
    cov, information = (a + np.diag(1e-4 * np.diag(a) + 1e-24) for a in (cov, information))
    root = np.linalg.cholesky(cov)
    values, vectors = np.linalg.eigh(root.T @ information @ root)
    return dense(root @ vectors * np.clip(values, 1e-2, 1e8) ** -0.25)
