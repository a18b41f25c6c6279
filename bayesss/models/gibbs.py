"""Models with discrete parts, which `fit` samples by Gibbs steps of their own."""

import time
from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bayesss.arrays import Draws
from bayesss.data.series import TimeSeries
from bayesss.errors import notify
from bayesss.inference.gibbs import Runner, run_chains
from bayesss.inference.nuts import Settings, Trace
from bayesss.inference.problem import Problem
from bayesss.models.base import E, F, Model
from bayesss.progress import tracker


class GibbsModel(Model[F, E]):
    """`build` gives the same posterior as a PyMC model, for PyMC's own samplers."""

    @abstractmethod
    def _draw(
        self, problem: Any, settings: Settings, rng: np.random.Generator, run: Runner
    ) -> Draws:
        """Tune and run the chains; each array is (chain, draw, ...)."""

    def _sample(
        self, problem: Problem, series: TimeSeries, settings: Settings, rng: np.random.Generator
    ) -> Trace:
        return sample_gibbs(self._name(), settings, partial(self._draw, problem, settings, rng))


def sample_gibbs(
    name: str,
    settings: Settings,
    draw: Callable[[Runner], Draws],
    longer: bool = True,
    shorten: str = "a lower order=",
) -> Trace:
    """The trace of ``draw``, which tunes and runs the chains of the model called ``name``.

    If it is cheap enough to be run ``longer``, it may be repeated with four sweeps for each draw.
    ``shorten`` is the advice for a long wait.
    """
    if settings.nuts_sampler == "pymc":
        raise ValueError(
            f"{name}.fit() uses a Gibbs sampler, not NUTS. For PyMC's samplers, call "
            "pm.sample(model=model.build(y))."
        )
    for option in ("target_accept", "max_treedepth", "low_rank", "nuts_sampler"):
        if getattr(settings, option) != getattr(Settings(), option):
            notify(f"{option} is ignored: {name} uses a Gibbs sampler.", UserWarning)
    began, total = time.perf_counter(), settings.chains * (settings.tune + settings.draws)

    def run(sweeps: int) -> Trace:
        with tracker(total, "Sampling", settings.progressbar, shorten) as advance:
            draws = draw(partial(run_chains, sweeps=sweeps, cores=settings.cores, advance=advance))
        statistics = {"diverging": np.zeros((settings.chains, settings.draws), bool)}
        more = (lambda _: run(4)) if longer and sweeps == 1 else None
        return Trace(draws, statistics, time.perf_counter() - began, sweeps * settings.tune, more)

    return run(1)
