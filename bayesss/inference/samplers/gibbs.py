"""Running the Gibbs chains that a family supplies, in threads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from bayesss.arrays import Draws
from bayesss.errors import DataError
from bayesss.inference.diagnostics import Diagnostics
from bayesss.inference.run import Job, Sampler, Trace
from bayesss.inference.settings import Settings
from bayesss.parallel import n_cores, threads

#: The draws in the first stretch and in the others: longer ones wait less, and show less progress.
_FIRST, _CHUNK = 10, 100
#: A second run has so many times the sweeps: more converge more often, and wait longer.
_LONGER = 4


class Chain(Protocol):
    @property
    def cost(self) -> float:
        """About how many seconds its next draw takes."""

    def __call__(self, draws: int, /) -> Draws:
        """Advance by so many draws, and return them."""


@dataclass(frozen=True)
class Runner:
    """Advances chains for a ``job``, and keeps one draw in ``thin``."""

    job: Job
    thin: int
    advance: Callable[[int], object]

    def __call__(self, chains: Sequence[Chain], draws: int) -> Draws:
        """(chain, draw, ...) arrays."""
        out: Draws = {}
        thin = self.thin
        edges = np.unique([0, *range(min(_FIRST, draws), draws, _CHUNK // thin), draws]).tolist()
        with threads(min(len(chains), n_cores())) as pool:
            for done, stop in pairwise(edges):
                for k, task in enumerate([pool.submit(c, (stop - done) * thin) for c in chains]):
                    for name, part in task.result().items():
                        if name not in out:
                            out[name] = np.empty((len(chains), draws, *part.shape[1:]), part.dtype)
                        out[name][k, done:stop] = part[thin - 1 :: thin]
                self.advance((stop - done) * len(chains))
        self.job.budget.spent += draws * thin * sum(chain.cost for chain in chains)
        return out

    def affordable(self, sweeps: int, cost: float) -> int:
        """As many of these ``sweeps`` a draw as the budget allows, at ``cost`` seconds each."""
        draws = self.job.settings.chains * self.job.settings.draws * self.thin
        return int(np.clip(self.job.budget.left / (draws * cost), 1, sweeps))


@dataclass(frozen=True)
class Gibbs(Sampler):
    """``draw(problem, settings, rng, run)`` makes a family's chains, tunes them and runs them."""

    draw: Callable[[Any, Settings, np.random.Generator, Runner], Draws]

    name = "Gibbs sampling"

    def run(self, job: Job, thin: int = 1) -> Trace:
        settings = job.settings
        if settings.nuts_sampler == "pymc":
            raise ValueError(
                f"{job.name} uses a Gibbs sampler, not NUTS. For PyMC's samplers, call "
                "pm.sample(model=model.build(y))."
            )
        with job.progress(settings.iterations, "Sampling") as advance:
            draws = self.draw(job.problem, settings, job.rng, Runner(job, thin, advance))
        statistics = {"diverging": np.zeros((settings.chains, settings.draws), bool)}
        used = replace(settings, tune=thin * settings.tune, target_accept=None, max_treedepth=None)
        return Trace(draws, statistics, used=used, thin=thin)

    def extend(self, job: Job, trace: Trace, found: Diagnostics) -> Trace | None:
        """One new run, whose longer tuning may also find what the first one missed."""
        affordable = _LONGER * job.budget.spent <= job.budget.room
        return self.run(job, _LONGER) if trace.thin == 1 and affordable else None


def require_precision(ok: bool) -> None:
    if not ok:
        raise DataError(
            "The data are predicted to within rounding error, so there is no noise to model. "
            "Remove their deterministic part, difference them, or lower order=."
        )
