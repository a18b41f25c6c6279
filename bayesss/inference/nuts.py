"""Running NUTS on a `Problem`."""

import dataclasses
import difflib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from bayesss.arrays import Array, Draws
from bayesss.errors import DataError
from bayesss.inference.compat import import_nutpie, low_rank_option, nutpie_model
from bayesss.inference.diagnostics import Diagnostics
from bayesss.inference.problem import Problem
from bayesss.inference.traces import STATISTICS
from bayesss.kernels import density
from bayesss.limits import require_count
from bayesss.parallel import n_cores, serial_blas


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """How to sample. ``None`` leaves a choice to the model."""

    draws: int = 1000
    tune: int = 400
    chains: int = 4
    progressbar: bool = True
    cores: int | None = None
    target_accept: float | None = None
    max_treedepth: int | None = None
    low_rank: bool | None = None
    nuts_sampler: str | None = None

    def __post_init__(self) -> None:
        for name in ("draws", "tune", "chains", "cores", "max_treedepth"):
            require_count(name, getattr(self, name))
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise ValueError(f"target_accept must be between 0 and 1, not {self.target_accept}.")
        if self.nuts_sampler not in (None, "nutpie", "pymc"):
            raise ValueError(f"nuts_sampler must be 'nutpie' or 'pymc', not {self.nuts_sampler!r}.")

    @classmethod
    def of(cls, **given: Any) -> "Settings":
        """Settings from a user's keywords, of which a misspelt one is refused."""
        known = [field.name for field in dataclasses.fields(cls)]
        for name in given.keys() - set(known):
            close = difflib.get_close_matches(name, [*known, "seed", "exog", "fs"], 1, 0.5)
            hint = f"Did you mean {close[0]!r}? " if close else ""
            raise TypeError(f"fit() has no option {name!r}. {hint}The sampler's are {known}.")
        return cls(**{name: value for name, value in given.items() if value is not None})


class Trace(NamedTuple):
    """``draws`` and ``statistics`` by name, each (chain, draw, ...), and the time taken.

    ``tune`` is given if it differs from the settings'. ``more`` makes a longer run of as many
    draws, given what is wrong with these, unless that would cost too much.
    """

    draws: Draws
    statistics: Draws
    seconds: float
    tune: int | None = None
    more: Callable[[Diagnostics], "Trace | None"] | None = None


def sample(
    problem: Problem, settings: Settings, rng: np.random.Generator, build: Callable[[], Any]
) -> Trace:
    """Draw from the posterior. ``build`` makes the PyMC model, where PyMC has to be used."""
    if settings.nuts_sampler == "pymc":
        return _sample_pymc(problem, settings, rng, build())
    if not problem.precompiled:
        compiled = import_nutpie().compile_pymc_model(build(), jitter_rvs=set())
        start = _jittered(compiled.initial_point_func(0), problem.spread, lambda x: True)
        compiled = dataclasses.replace(compiled, initial_point_func=start)
        shapes = {p.name: p.shape for p in problem.parameters}
        return _run(compiled, shapes, problem, settings, rng)
    return sample_precompiled(problem, settings, rng)


def longer(settings: Settings, run: Callable[[Settings], Trace]) -> Trace:
    """``run`` with three times the draws and shorter steps, thinned to as many draws."""
    accept, tune = max(settings.target_accept or 0, 0.97), 3 * settings.tune
    again = run(
        dataclasses.replace(settings, draws=3 * settings.draws, tune=tune, target_accept=accept)
    )
    draws, statistics = (
        {n: a[:, ::3] for n, a in part.items()} for part in (again.draws, again.statistics)
    )
    return Trace(draws, statistics, again.seconds, tune)


def sample_precompiled(problem: Problem, settings: Settings, rng: np.random.Generator) -> Trace:
    """`sample` through the cached density, with no graph to compile."""
    size = len(problem.start)
    compiled = nutpie_model(density.callbacks(), problem.context, size, starting_points(problem))
    trace = _run(compiled, {"theta": (size,)}, problem, settings, rng)
    return trace._replace(draws=problem.split(trace.draws["theta"]))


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


def _run(
    compiled: Any,
    shapes: dict[str, tuple[int, ...]],
    problem: Problem,
    settings: Settings,
    rng: np.random.Generator,
) -> Trace:
    nutpie = import_nutpie()
    low_rank = problem.low_rank if settings.low_rank is None else settings.low_rank
    depth, began = settings.max_treedepth or problem.max_treedepth, time.perf_counter()
    with serial_blas():
        sampler = nutpie.sample(
            compiled,
            draws=int(settings.draws),
            tune=int(settings.tune),
            chains=int(settings.chains),
            cores=settings.cores or min(n_cores(), settings.chains),
            seed=int(rng.integers(2**63)),
            progress_bar=settings.progressbar,
            target_accept=settings.target_accept or problem.target_accept,
            maxdepth=depth,
            return_raw_trace=True,
            blocking=False,
            **(low_rank_option() if low_rank else {}),
        )
        try:
            draws, statistics = sampler.wait().get_arrow_trace()
        except BaseException:
            # The chains read the problem's memory, so they must stop before it can be freed.
            sampler.cancel()
            raise

    def column(chains: list[Any], name: str, shape: tuple[int, ...] = ()) -> Array:
        parts = [pa.record_batch(chain).column(name)[-settings.draws :] for chain in chains]
        parts = [part.flatten() if hasattr(part, "flatten") else part for part in parts]
        values = np.stack([part.to_numpy(zero_copy_only=False) for part in parts])
        return values.reshape(settings.chains, settings.draws, *shape)

    return Trace(
        {name: column(draws, name, shape) for name, shape in shapes.items()},
        {name: column(statistics, theirs) for name, theirs in STATISTICS.items()},
        time.perf_counter() - began,
    )


def _sample_pymc(
    problem: Problem, settings: Settings, rng: np.random.Generator, model: Any
) -> Trace:
    import pymc as pm

    began = time.perf_counter()
    with _interruptible():
        trace = pm.sample(
            settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=settings.cores or 1,
            random_seed=rng,
            progressbar=settings.progressbar,
            nuts_sampler="pymc",
            init="adapt_full" if settings.low_rank else "adapt_diag",
            target_accept=settings.target_accept or problem.target_accept,
            max_treedepth=settings.max_treedepth or problem.max_treedepth,
            compute_convergence_checks=False,
            model=model,
        )
    sizes = trace.posterior.sizes
    if (sizes["chain"], sizes["draw"]) != (settings.chains, settings.draws):
        raise KeyboardInterrupt
    return Trace(
        {p.name: trace.posterior[p.name].values for p in problem.parameters},
        {name: trace.sample_stats[name].values for name in STATISTICS},
        time.perf_counter() - began,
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
