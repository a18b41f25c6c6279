"""Hamiltonian chains that share their tuning, and go on until they have converged.

The moves are those of `bayesss.kernels.hamiltonian`. How long the chains run depends on counts of
gradients and never on the clock, so that a seed fixes the draws.
"""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesss.arrays import Array, Draws
from bayesss.inference import metric as metrics
from bayesss.inference.diagnostics import ESS_EACH_CHAIN, MAX_RHAT, Diagnostics
from bayesss.inference.nuts import Settings, Trace, starting_points
from bayesss.inference.problem import Problem
from bayesss.kernels import hamiltonian as kernels
from bayesss.kernels.bends import bent_density
from bayesss.parallel import n_cores, serial_blas
from bayesss.progress import tracker

#: The shares of ``tune`` after which the metric is learnt afresh; the rest settles the step.
_ROUNDS = (0.04, 0.06, 0.1, 0.2, 0.45)
_ACCEPT, _MOST_STEPS, _FRICTION = 0.92, 32, 0.7
#: Seconds, by `Problem.cost`. A quick fit takes up to four moves a draw within the first, and a
#: fit is prolonged up to the second.
_SPARE, _PATIENCE = 1.5, 120.0
#: A run has nearly converged if it must be less than so many times as long.
_NEAR = 3.0
#: The seconds beyond which a move is cut short.
_DEAREST_MOVE = 0.016


def applies(problem: Problem, settings: Settings) -> bool:
    """Whether the priors allow this sampler, and the user has not asked for NUTS."""
    return problem.precompiled and settings.nuts_sampler is None


def sample(problem: Problem, settings: Settings, rng: np.random.Generator) -> Trace:
    """Tune and draw. The trace's ``more`` goes on with the same chains."""
    chains = _Chains(problem, settings, rng)
    with chains.tracked(settings.tune + settings.draws, "Sampling"):
        counts = [max(round(share * settings.tune), 4) for share in _ROUNDS]
        for count, friction in zip(counts, (30, 3, 1, 1, 1), strict=True):
            # A chain that falls from a poor start must lose the speed that it gains.
            run = chains.run(count, gain=min(0.8, 12 / count), friction=friction)
            chains.learn(chains.gathered(run), refit=friction == 1)
            # A dear posterior that is nearly normal needs no last round.
            if count == counts[-2] and chains.width < 1.7 and chains.spent > _SPARE:
                break
        cost = chains.settle(max(settings.tune - sum(counts), 4))
        chains.moves = int(np.clip(_SPARE / cost, 1, 4))
        return chains.trace(chains.run(settings.draws, chains.moves))


def after(trace: Trace, problem: Problem, settings: Settings, rng: np.random.Generator) -> Trace:
    """Another sampler's ``trace``, which gives way to this sampler if it has not converged."""
    if not applies(problem, settings):
        return trace
    return trace._replace(more=lambda _: sample(problem, settings, rng))


class _Run(NamedTuple):
    """Each is (chain, draw, ...). The ``probes`` are pairs of x and its gradient, at some draws."""

    x: Array
    probes: Array
    statistics: Draws


class _Chains:
    """The chains' points, their common tuning, and what they have cost."""

    def __init__(self, problem: Problem, settings: Settings, rng: np.random.Generator) -> None:
        self.problem, self.settings, self.began = problem, settings, time.perf_counter()
        start, size = starting_points(problem), len(problem.start)
        self.points = np.zeros((settings.chains, 5, size))
        starts, knees = [start(s) for s in rng.integers(2**63, size=settings.chains)], problem.knees
        self.points[:, kernels.X] = metrics.bent(knees, np.array(starts), back=True)
        self.points[:, kernels.MOMENTUM] = rng.standard_normal((settings.chains, size))
        correlated = 1 if settings.low_rank is False else problem.n_correlated
        centre = metrics.bent(knees, problem.start, back=True)
        self.metric = metrics.diagonal(centre, 2 * problem.spread, correlated, knees)
        self.streams, self.step, self.width = rng.spawn(settings.chains), 0.1, 1.0
        self.moves, self.tuned, self.spent = 1, 0, 0.0

    @contextmanager
    def tracked(self, draws: int, title: str) -> Iterator[None]:
        total, show = draws * self.settings.chains, self.settings.progressbar
        with serial_blas(), tracker(total, title, show, self.problem.shorten) as self.advance:
            yield

    def run(self, count: int, moves: int = 1, gain: float = 0.0, friction: float = 1) -> _Run:
        """So many draws, each after ``moves``. With a ``gain``, the step is tuned."""
        settings, (chains, _, size) = self.settings, self.points.shape
        self.points[:, kernels.POSITION] = metrics.whitened(self.metric, self.points[:, kernels.X])
        # Where gradients are dear, a chain in a narrow place must not take many times its share.
        cost = self.problem.cost
        most = int(np.clip(_DEAREST_MOVE / cost, 12, _MOST_STEPS)) if friction == 1 else 8
        pace = kernels.Pace(
            duration=self.width,
            most_steps=min(most, 2 ** (settings.max_treedepth or 9)),
            refinements=3 if cost * _MOST_STEPS < _DEAREST_MOVE else 1,
            friction=friction * _FRICTION / self.width,
            moves=moves,
            accept=float(settings.target_accept or _ACCEPT),
            gain=gain,
        )
        x, probes = np.empty((chains, count, size)), np.empty((chains, min(count, 200), 2, size))
        table = np.empty((chains, count, len(kernels.STATISTICS)))
        control, told = np.zeros((chains, 2), np.int64), 0
        # The chains read the problem's memory, so they must stop before it can be freed.
        with ThreadPoolExecutor(min(settings.cores or n_cores(), chains)) as pool:
            try:
                shared = self.metric, self.problem.context, pace, self.step
                own = zip(self.points, self.streams, x, probes, table, control, strict=True)
                jobs = [pool.submit(kernels.advance, *shared, *parts) for parts in own]
                while told < chains * count and not any(j.done() and j.exception() for j in jobs):
                    wait(jobs, 0.1)
                    done = int(control[:, 0].sum())
                    self.advance(done - told)
                    told = done
            finally:
                control[:, 1] = 1
        for job in jobs:
            job.result()
        statistics = dict(zip(kernels.STATISTICS, np.moveaxis(table, -1, 0), strict=True))
        self.step = float(np.median(statistics["step_size"][:, count // 2 :]))
        self.spent += statistics["n_steps"].sum() * self.problem.cost
        self.tuned += count * (gain > 0)
        return _Run(x, probes, statistics)

    def settle(self, count: int) -> float:
        """Tune the step, and give the cost of all the draws at one move each."""
        steps = self.run(count, gain=0.2).statistics["n_steps"].mean()
        return steps * self.settings.chains * self.settings.draws * self.problem.cost

    def gathered(self, run: _Run) -> _Run:
        """The run without chains that are stranded far below the best, which now join that one."""
        lp = run.statistics["lp"]
        height = lp[:, lp.shape[1] // 2 :].mean(axis=1)
        kept = height >= height.max() - 10 - 3 * np.sqrt(run.x.shape[2])
        self.points[~kept, kernels.X] = self.points[height.argmax(), kernels.X]
        self.step = float(np.median(run.statistics["step_size"][kept, lp.shape[1] // 2 :]))
        return run._replace(probes=run.probes[kept])

    def learn(self, run: _Run, refit: bool = True) -> None:
        """A new metric, from all but the start of a run; with ``refit``, new coordinates too."""
        x, gradients = np.concatenate(run.probes[:, run.probes.shape[1] // 4 :]).swapaxes(0, 1)
        every = metrics.bent(self.metric.knees, np.vstack([x, self.points[:, kernels.X]]))
        if refit and (found := self.problem.refitted(every)):
            self.problem, knees = found[0], found[0].knees
            x, self.points[:, kernels.X] = np.split(metrics.bent(knees, found[1], True), [len(x)])
            for point, gradient in zip(x, gradients, strict=True):
                bent_density(point, gradient, knees, self.problem.context)
            scale, correlated = x.std(axis=0) + 0.01 * self.metric.scale, self.metric.axes.shape[1]
            self.metric = metrics.diagonal(x.mean(axis=0), scale, correlated, knees)
        self.metric = metrics.learnt(self.metric, x, gradients, len(x) / 3)
        self.width = metrics.widest(self.metric, x)

    def trace(self, run: _Run) -> Trace:
        x, _, statistics = run
        kept = statistics | {"diverging": statistics["diverging"] > 0}
        kept |= {name: statistics[name].astype(int) for name in ("n_steps", "tree_depth")}
        theta = self.problem.constrain(metrics.bent(self.metric.knees, x))
        draws, seconds = self.problem.draws_at(theta), time.perf_counter() - self.began
        return Trace(draws, kept, seconds, self.tuned, partial(self.more, run))

    def more(self, run: _Run, found: Diagnostics) -> Trace | None:
        """A run that is as much longer as ``found`` asks, if that is affordable."""
        x, _, statistics = run
        draws, each = self.settings.draws, statistics["n_steps"].sum() * self.problem.cost
        enough = ESS_EACH_CHAIN * min(self.settings.chains, 4)
        # R-hat less one falls as one over the length.
        wanted = 1.3 * max(enough / found.min_ess, (found.max_rhat - 1) / (MAX_RHAT - 1))
        # A run that has nearly converged may overstep the limit once.
        near = wanted < _NEAR and (self.spent < _PATIENCE or self.moves == 1)
        affordable = int(max(_PATIENCE - self.spent, 0) / each) + near
        # Chains that disagree even after a second tuning have found different modes.
        hopeless = self.tuned > self.settings.tune + draws and wanted > 3 * (affordable + 1)
        if affordable < 1 or hopeless or not wanted > 1.3:
            return None
        if found.min_ess < enough / 4 and affordable >= 2:
            # So short a run has seen more than the tuning did, and is worth no more than tuning.
            with self.tracked(draws + draws // 10 + 4, "Sampling for longer"):
                self.learn(run)
                self.tuned += draws * self.moves
                cost = self.settle(draws // 10 + 4)
                self.moves = min(2 * self.moves, int((_PATIENCE - self.spent) / cost))
                return self.trace(self.run(draws, self.moves)) if self.moves > 0 else None
        factor = int(np.clip(np.ceil(wanted), 2, min(affordable + 1, 4)))
        self.moves, old = self.moves * factor, slice((draws - 1) % factor, None, factor)
        count = draws - x[:, old].shape[1]
        with self.tracked(count, "Sampling for longer"):
            later, probes, rows = self.run(count, self.moves)
        statistics = statistics | {"n_steps": statistics["n_steps"] * factor}
        statistics = {name: np.hstack([a[:, old], rows[name]]) for name, a in statistics.items()}
        return self.trace(_Run(np.hstack([x[:, old], later]), probes, statistics))
