"""Sampling channels one at a time, where their posteriors are independent.

A trajectory in a few dimensions is far shorter than one in all of them, and a proposal far better.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from bayesss.arrays import Draws
from bayesss.inference.diagnostics import Diagnostics
from bayesss.inference.problem import Problem
from bayesss.inference.run import Job, Plan, Sampler, Trace, sample_part
from bayesss.inference.samplers.nuts import NUTS, repeated
from bayesss.inference.settings import TUNING, Attempt, Settings
from bayesss.parallel import thread_map

#: How the channels' statistics become those of one joint draw; the rest are summed.
_JOINT: dict[str, Any] = {
    "diverging": np.any,
    "step_size": np.min,
    "tree_depth": np.max,
    "efficiency": np.min,
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Separable(Problem):
    """Every parameter has one value for each of ``channels``, whose posteriors are independent."""

    channels: tuple[Any, ...]


@dataclass(frozen=True)
class ByChannel(Sampler):
    """Each channel of a `Separable` follows ``plan``. ``alone(problem, i, rng)`` poses channel i.

    A channel that took more than one attempt has them logged under its name.
    """

    plan: Plan
    alone: Callable[[Problem, int, np.random.Generator], Problem]

    honours = TUNING

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{self.plan[0].name} by channel"

    def applies(self, problem: Problem, settings: Settings) -> bool:
        # PyMC has a model of the whole alone.
        cached = problem.precompiled and settings.nuts_sampler != "pymc"
        return cached and self.plan[0].applies(problem, settings)

    def run(self, job: Job) -> Trace:
        channels = cast(Separable, job.problem).channels
        count = len(channels)
        draws: Draws = {}
        # NUTS fills the cores with its chains, so its channels take turns.
        streams = [job.rng] * count if self._by_nuts else job.rng.spawn(count)

        def sample(i: int) -> tuple[Trace, list[Attempt]]:
            problem = self.alone(job.problem, i, streams[i])
            own = replace(job, problem=problem, rng=streams[i], budget=budgets[i])
            trace, attempts = sample_part(self.plan, own, str(channels[i]))
            whole = problem.complete(trace.draws, own.rng) if problem.complete else trace.draws
            for name, part in whole.items():
                shape = (*part.shape[:2], count, *part.shape[2:])
                draws.setdefault(name, np.empty(shape, part.dtype))[:, :, i] = part
            advance()
            return trace._replace(draws={}), attempts

        with (
            job.progress(count, "Sampling channels") as advance,
            job.budget.split(count) as budgets,
        ):
            found = list((map if self._by_nuts else thread_map)(sample, range(count)))
        traces, logs = zip(*found, strict=True)
        job.log.attempts.extend(attempt for log in logs if len(log) > 1 for attempt in log)
        names = dict.fromkeys(name for trace in traces for name in trace.statistics)
        each = {n: [t.statistics[n] for t in traces if n in t.statistics] for n in names}
        statistics = {name: _JOINT.get(name, np.sum)(each[name], axis=0) for name in names}
        declared = {p.name: draws[p.name] for p in job.problem.parameters}
        return Trace(declared | draws, statistics, used=traces[0].used)

    def extend(self, job: Job, trace: Trace, found: Diagnostics) -> Trace | None:
        return repeated(self, job, trace) if self._by_nuts else None

    @property
    def _by_nuts(self) -> bool:
        return isinstance(self.plan[0], NUTS)
