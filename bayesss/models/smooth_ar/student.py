"""`SmoothAR` with ``noise="student"``, made from the Gaussian problem."""

from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np

from bayesss.arrays import Array, Draws, Labelled, dense
from bayesss.classical.regression import Regressions, design_matrix
from bayesss.inference.gibbs import SCALE, Runner, require_precision, supported, tabulate
from bayesss.inference.nuts import Settings, Trace
from bayesss.inference.priors import Prior
from bayesss.inference.problem import Parameter, Problem, Report, join
from bayesss.kernels.layout import conform
from bayesss.limits import require_at_most
from bayesss.models.gibbs import sample_gibbs
from bayesss.models.robust_noise import DF, df_prior, with_df
from bayesss.models.smooth_ar.kernels import student as kernels
from bayesss.models.smooth_ar.kernels.likelihood import draw
from bayesss.models.smooth_ar.report import precision

#: Each sweep forms the Gram matrix anew. With more products than these, a fit would take hours.
_MOST_PRODUCTS = 4 * 10**9


@dataclass(frozen=True, eq=False)
class StudentProblem(Problem):
    """Its parameters are the Gaussian model's, then ``df``, then ``row_z`` for PyMC alone."""

    def sample(self, settings: Settings, rng: np.random.Generator) -> Trace:
        (count, columns), draw = self.inputs.design.shape, partial(self._draw, settings, rng)
        return sample_gibbs("SmoothAR(noise='student')", settings, draw, count * columns**2 < 10**8)

    @property
    def draw_size(self) -> int:
        return int(self.inputs.given.channels * len(self.inputs.floor))

    def _draw(self, settings: Settings, rng: np.random.Generator, run: Runner) -> Draws:
        hyper, rows = self.parameters[:-2], self.inputs
        tables, (df_table, df) = np.array([tabulate(p, SCALE) for p in hyper]), df_prior(self)
        spread, d = np.array([p.flat(p.spread) for p in hyper]), rows.given.channels
        dtype = precision(settings.chains * settings.draws * self.draw_size)

        def start(own: np.random.Generator) -> kernels.Chain:
            logs = np.log([p.start for p in hyper]) + own.normal(0, spread)
            logs = np.array(list(map(supported, tables, logs)))
            root = dense(spread.T[:, None] * np.eye(len(hyper)))
            return kernels.Chain(
                logs, np.array([df]), np.ones(len(rows.design)), logs.T.copy(), root
            )

        def advance(chain: kernels.Chain, own: np.random.Generator, count: int) -> Draws:
            logs, df = np.empty((count, *spread.shape)), np.empty(count)
            coefficients = np.zeros((count, d, len(rows.floor)))
            kernels.sweeps(rows, tables, df_table, chain, own, logs, df, coefficients)
            require_precision(bool(np.isfinite(coefficients).all()))
            return {"logs": logs, "df": df, "coefficients": coefficients.astype(dtype)}

        streams = rng.spawn(settings.chains)
        states = list(map(start, streams))
        chains = [partial(advance, *pair) for pair in zip(states, streams, strict=True)]
        for count in np.diff((settings.tune * np.array([0, 0.1, 0.25, 0.5, 1])).astype(int)):
            if count:
                _adapt(states, run(chains, int(count))["logs"][:, count // 4 :], spread)
        draws = run(chains, settings.draws)
        values = np.exp(draws.pop("logs"))
        return {p.name: values[:, :, i] for i, p in enumerate(hyper)} | draws


def _adapt(states: list[kernels.Chain], logs: Array, spread: Array) -> None:
    """Shape the proposals by all chains' ``logs`` (chain, draw, hyperparameter, channel)."""
    points = logs.reshape(-1, *spread.shape).transpose(2, 0, 1)
    middle = points.mean(axis=1)
    offsets, usual = points - middle[:, None], spread.T[:, None] ** 2 * np.eye(len(spread))
    root = np.linalg.cholesky((offsets.mT @ offsets + 5 * usual) / (points.shape[1] + 5))
    for state in states:
        state.middle[:], state.root[:] = middle, root


def with_student_noise(gaussian: Problem, regressions: Regressions) -> StudentProblem:
    """The problem with a weight for each row of these regressions."""
    series, order, count = regressions.series, regressions.order, regressions.count
    remedy = "With noise='student', lower order=, or select channels or a shorter stretch."
    products = count * len(regressions.gram) ** 2
    require_at_most(products, _MOST_PRODUCTS, "products of regressors", remedy)
    design = design_matrix(series, order, series.windows(order), regressions.feedthrough)
    # What `with_noise_floor` added, if anything.
    floor = (np.diag(regressions.gram) - (design**2).sum(axis=0)) / count
    rows = conform(kernels.Rows(gaussian.inputs, design, floor * (floor > 1e-10)))
    own = {f.name: getattr(gaussian, f.name) for f in fields(Problem)}
    weights = Parameter("row_z", Prior("Normal"), np.zeros(count), ("window",))
    return replace(
        StudentProblem(**own),
        kernel=kernels.log_likelihood,
        parameters=(*gaussian.parameters, DF, weights),
        inputs=rows,
        report=partial(_report, gaussian.report),
        report_prior=partial(_report, gaussian.report_prior or gaussian.report),
        complete=partial(_with_coefficients, rows),
        shift=None,
    )


def _gaussian(draws: Draws) -> Draws:
    return {name: values for name, values in draws.items() if name not in ("df", "row_z")}


def _report(gaussian: Report, draws: Draws, rng: np.random.Generator) -> Labelled:
    return with_df(gaussian(_gaussian(draws), rng), draws["df"])


def _with_coefficients(rows: kernels.Rows, draws: Draws, rng: np.random.Generator) -> Draws:
    """PyMC's draws, with the coefficients given each one's weights."""
    theta, d, columns = join(_gaussian(draws)), rows.given.channels, len(rows.floor)
    live = np.arange(columns) < columns - d + np.arange(d)[:, None]
    coefficients = rng.standard_normal((len(theta), d, columns)) * live
    given = rows.given._replace(gram=np.empty((columns, columns)))
    for b, (z, df) in enumerate(zip(draws["row_z"], draws["df"], strict=True)):
        kernels.weighted_gram(rows, np.exp(z * np.sqrt(2 / df)), given.gram)
        draw(theta[b : b + 1], given, coefficients[b : b + 1])
    return draws | {"coefficients": coefficients}
