"""The average of several posteriors, such as those of a model's orders."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesss.arrays import Array
from bayesss.inference.diagnostics import Diagnostics
from bayesss.inference.problem import Problem
from bayesss.inference.run import Job, Sampler, Trace
from bayesss.inference.settings import Settings


@dataclass(frozen=True, eq=False, kw_only=True)
class Averaged(Problem):
    """The ``members`` have the probabilities ``chances``. Its prior is that of the first."""

    members: tuple[Problem, ...]
    chances: Array

    def with_priors(self, priors: Mapping[str, Any]) -> Problem:
        members = tuple(member.with_priors(priors) for member in self.members)
        return replace(self, parameters=members[0].parameters, members=members)


class Mixture(Sampler):
    """Runs ``sampler`` on each member of an `Averaged`, and takes each draw from one of them.

    The draws hold which ``member`` that is, and each one's parameters named as in ``0/sigma``.
    """

    def __init__(self, sampler: Sampler) -> None:
        self.sampler, self.name = sampler, f"{sampler.name} by order"
        self.honours, self.resumes = sampler.honours, sampler.resumes

    def applies(self, problem: Problem, settings: Settings) -> bool:
        return self.sampler.applies(problem, settings)

    def run(self, job: Job) -> Trace | None:
        traces = self._each(job, lambda own, _: self.sampler.run(own))
        return self._mixed(job, traces)

    def extend(self, job: Job, trace: Trace, found: Diagnostics) -> Trace | None:
        later = self._each(job, lambda own, k: self.sampler.extend(own, trace.state[k], found))
        kept = [new or old for new, old in zip(later, trace.state, strict=True)]
        return self._mixed(job, kept) if any(later) else None

    def _each(self, job: Job, step: Any) -> list[Trace]:
        problem: Any = job.problem
        with job.budget.split(len(problem.members)) as budgets:
            pairs = enumerate(zip(problem.members, budgets, strict=True))
            return [step(replace(job, problem=p, budget=share), k) for k, (p, share) in pairs]

    def _mixed(self, job: Job, traces: list[Trace]) -> Trace:
        problem: Any = job.problem
        first = traces[0]
        member = job.rng.choice(len(traces), first.statistics["diverging"].shape, p=problem.chances)
        draws = {f"{k}/{n}": a for k, trace in enumerate(traces) for n, a in trace.draws.items()}
        statistics = {
            name: np.choose(member, [trace.statistics[name] for trace in traces])
            for name in first.statistics
        }
        return first._replace(draws=draws | {"member": member}, statistics=statistics, state=traces)
