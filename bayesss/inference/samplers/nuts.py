"""The No-U-Turn sampler: nutpie's, or on request PyMC's own."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesss.arrays import Array, Draws
from bayesss.errors import DataError
from bayesss.inference.compat import import_nutpie, low_rank_option, nutpie_draws, nutpie_model
from bayesss.inference.diagnostics import Diagnostics
from bayesss.inference.problem import Problem
from bayesss.inference.run import Job, Sampler, Trace
from bayesss.inference.settings import TUNING, Settings
from bayesss.inference.traces import STATISTICS
from bayesss.kernels import density
from bayesss.parallel import n_cores, serial_blas


@dataclass(frozen=True)
class NUTS(Sampler):
    """It assumes the least, and is the quickest where a posterior is small and easy.

    Its fields hold unless the user sets them. If it is ``strict``, one divergence is too many.
    """

    target_accept: float = 0.9
    max_treedepth: int = 10
    low_rank: bool = False
    strict: bool = False

    name, honours = "NUTS", TUNING

    def run(self, job: Job) -> Trace:
        given = job.settings
        deepest = int(np.log2(1 + job.affordable_steps(given.iterations)))
        used = replace(
            given,
            target_accept=given.target_accept or self.target_accept,
            max_treedepth=given.max_treedepth or min(self.max_treedepth, deepest),
            low_rank=self.low_rank if given.low_rank is None else given.low_rank,
        )
        draws, statistics = (_by_pymc if given.nuts_sampler == "pymc" else _by_nutpie)(job, used)
        job.budget.spent += statistics["n_steps"].mean() * used.iterations * job.problem.cost
        return Trace(draws, statistics, used=used)

    def extend(self, job: Job, trace: Trace, found: Diagnostics) -> Trace | None:
        return repeated(self, job, trace)

    def suffices(self, found: Diagnostics) -> bool:
        return found.ok and not (self.strict and found.divergences)


def repeated(sampler: Sampler, job: Job, trace: Trace) -> Trace | None:
    """NUTS cannot go on, so it gets one new run: three times as long, with shorter steps."""
    if trace.thin > 1:
        return None
    given, accept = job.settings, max(job.settings.target_accept or 0, 0.97)
    longer = replace(given, draws=3 * given.draws, tune=3 * given.tune, target_accept=accept)
    if (again := sampler.run(replace(job, settings=longer))) is None:
        return None
    draws, statistics = ({n: a[:, ::3] for n, a in part.items()} for part in again[:2])
    return again._replace(draws=draws, statistics=statistics, thin=3)


def starting_points(problem: Problem) -> Callable[[int], Array]:
    """From a seed to an unconstrained point near the start, and not far less probable."""
    least = problem.log_density(problem.start)[0] - 10 - len(problem.start)
    if not np.isfinite(least):
        raise DataError(
            "The likelihood cannot be evaluated at the starting point. The series may be "
            "deterministic or nearly so; try a lower order, or difference it."
        )
    return _jittered(problem.start, problem.spread, lambda x: problem.log_density(x)[0] > least)


def _jittered(
    start: Array, spread: Array, possible: Callable[[Array], bool]
) -> Callable[[int], Array]:
    def point(seed: int) -> Array:
        step = spread * np.random.default_rng(seed).standard_normal(len(start))
        while not possible(start + step):
            step /= 2
        return start + step

    return point


def _by_nutpie(job: Job, used: Settings) -> tuple[Draws, Draws]:
    """Through the cached density, with no graph to compile, unless a prior needs one."""
    problem = job.problem
    if problem.precompiled:
        size, start = len(problem.start), starting_points(problem)
        compiled = nutpie_model(density.callbacks(), problem.context, size, start)
        draws, statistics = _run(compiled, {"theta": (size,)}, used, job.rng)
        return problem.split(draws["theta"]), statistics
    compiled = import_nutpie().compile_pymc_model(job.build(problem), jitter_rvs=set())
    start = _jittered(compiled.initial_point_func(0), problem.spread, lambda x: True)
    shapes = {p.name: p.shape for p in problem.parameters}
    return _run(replace(compiled, initial_point_func=start), shapes, used, job.rng)


def _run(
    compiled: Any, shapes: dict[str, tuple[int, ...]], used: Settings, rng: np.random.Generator
) -> tuple[Draws, Draws]:
    with serial_blas():
        sampler = import_nutpie().sample(
            compiled,
            draws=int(used.draws),
            tune=int(used.tune),
            chains=int(used.chains),
            cores=min(n_cores(), used.chains),
            seed=int(rng.integers(2**63)),
            progress_bar=used.progressbar,
            target_accept=used.target_accept,
            maxdepth=used.max_treedepth,
            return_raw_trace=True,
            blocking=False,
            **(low_rank_option() if used.low_rank else {}),
        )
        try:
            raw = sampler.wait()
        except BaseException:
            # The chains read the problem's memory, so they must stop before it can be freed.
            sampler.cancel()
            raise
    return nutpie_draws(raw, used.draws, shapes)


def _by_pymc(job: Job, used: Settings) -> tuple[Draws, Draws]:
    import pymc as pm

    model = job.build(job.problem)
    with _interruptible():
        trace = pm.sample(
            used.draws,
            tune=used.tune,
            chains=used.chains,
            cores=used.cores or 1,
            random_seed=job.rng,
            progressbar=used.progressbar,
            nuts_sampler="pymc",
            # PyMC calls its dense adaptation experimental, so only the user may ask for it.
            init="adapt_full" if job.settings.low_rank else "adapt_diag",
            target_accept=used.target_accept,
            max_treedepth=used.max_treedepth,
            compute_convergence_checks=False,
            model=model,
        )
    sizes = trace.posterior.sizes
    if (sizes["chain"], sizes["draw"]) != (used.chains, used.draws):
        raise KeyboardInterrupt
    return (
        {p.name: trace.posterior[p.name].values for p in job.problem.parameters},
        {name: trace.sample_stats[name].values for name in STATISTICS},
    )


class _Interrupt(BaseException):
    pass


@contextmanager
def _interruptible() -> Iterator[None]:
    """Carry Ctrl-C past PyMC, which would catch it and return the draws made so far."""

    def interrupt(*_: Any) -> None:
        raise _Interrupt

    main = threading.current_thread() is threading.main_thread()
    before = signal.getsignal(signal.SIGINT) if main else None
    if callable(before):
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    except _Interrupt:
        raise KeyboardInterrupt from None
    finally:
        if callable(before):
            signal.signal(signal.SIGINT, before)
