"""`ChangePoint` posed on one record, and the run of its chains."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesss.arrays import Array, Draws, Labelled
from bayesss.inference.problem import Parameter, Problem
from bayesss.inference.samplers.gibbs import Runner
from bayesss.inference.settings import Settings
from bayesss.inference.tables import EXPONENT, SCALE, supported, tabulate
from bayesss.models.change_point import defaults
from bayesss.models.change_point.design import SCALES, coordinates
from bayesss.models.change_point.kernels.likelihood import log_likelihood
from bayesss.models.change_point.nodes import Nodes
from bayesss.models.change_point.piecewise import report
from bayesss.models.change_point.posterior import ChangePosterior
from bayesss.models.change_point.sampling import Start, sample_changes_and_scales
from bayesss.models.robust_noise import DF
from bayesss.results.result import Estimate

#: The parameters whose logs are `Start.noise`.
_NOISE = ("noise_growth", "df")


@dataclass(frozen=True, eq=False, kw_only=True)
class ChangeProblem(Problem):
    """The likelihood sums over changes at ``nodes``, which also guide the chains.

    ``cuts`` are the classical estimate's.
    """

    posterior: ChangePosterior
    nodes: Nodes
    cuts: Array

    def draw(self, settings: Settings, rng: np.random.Generator, run: Runner) -> Draws:
        """The Gibbs chains' draws, each as (chain, draw, ...)."""
        scales = tuple(p for p in self.parameters if p.name in SCALES)
        tables = np.vstack([tabulate(p, EXPONENT if p.name == "decay" else SCALE) for p in scales])
        noisy = {_NOISE.index(p.name): p for p in self.parameters if p.name in _NOISE}
        noise, noise_tables = np.zeros(2), [np.empty(0)] * 2
        for k, parameter in noisy.items():
            table = tabulate(parameter, SCALE)
            noise[k], noise_tables[k] = supported(table, np.log([parameter.start]))[0], table[0]
        start = Start(_start(scales), self.cuts, noise, tables, *noise_tables)
        drawn = sample_changes_and_scales(self.posterior, start, self.nodes, settings, rng, run)
        x = drawn.pop("x")
        logs = replace(self, parameters=scales).split(x[..., :-2])
        logs |= {p.name: x[..., k - 2] for k, p in noisy.items()}
        return {n: part if n == "decay" else np.exp(part) for n, part in logs.items()} | drawn


def pose(
    posterior: ChangePosterior, initial: Estimate | None, changes: Array, grows: bool, student: bool
) -> ChangeProblem:
    """The problem that starts from the ``initial`` estimate and its ``changes``."""
    design, rows = posterior.segments.design, len(posterior.segments.record.rows)
    scales = defaults.scales(design, initial)
    nodes = posterior.nodes(_start(scales))
    weights = Parameter.non_centred("weight_z", np.zeros(rows), ("window",))
    limits = {"max_changes": len(posterior.log_count_prior) - 1, "min_length": posterior.shortest}

    def prior_report(draws: Draws, rng: np.random.Generator) -> Labelled:
        cuts = posterior.prior_cuts(len(draws["decay"]), rng)
        return report(posterior.without_data(), draws | {"cuts": cuts}, rng)

    return ChangeProblem(
        log_likelihood,
        (*scales, *[defaults.GROWTH] * grows, *[DF, weights] * student),
        posterior.inputs(nodes, grows, student),
        lambda draws, rng: report(posterior, draws, rng),
        prior_report,
        order=design.order,
        details={name: ((), np.array(limit)) for name, limit in limits.items()},
        initial=initial,
        complete=posterior.completed,
        posterior=posterior,
        nodes=nodes,
        cuts=posterior.allowed(changes),
    )


def _start(scales: Sequence[Parameter]) -> Array:
    return coordinates({p.name: p.start[None] for p in scales})[0]
