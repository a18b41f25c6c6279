"""Running jobs in this process, on local cores or on an executor, so that one failure stays one."""

import os
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import suppress
from itertools import chain, islice
from typing import Any, NamedTuple

import psutil

from bayesss.data.series import TimeSeries
from bayesss.errors import ConvergenceWarning, DataWarning, collecting, notify
from bayesss.limits import require_count
from bayesss.parallel import n_cores
from bayesss.results.fit import Fit

#: Enough jobs to keep a large cluster busy, without holding a whole study's fits in memory.
_QUEUE = 1000
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


class Job(NamedTuple):
    """``task(series, **options)``, which also takes ``cores``."""

    key: Any
    task: Callable[..., Any]
    series: TimeSeries
    options: dict[str, Any]


class Outcome(NamedTuple):
    """What became of one series. The ``result`` is a file, where the study has a folder."""

    result: Any = None
    converged: bool = False
    notices: tuple[str, ...] = ()
    error: str = ""

    @classmethod
    def failure(cls, error: BaseException) -> "Outcome":
        return cls(error=f"{type(error).__name__}: {error}")

    def after(self, notices: tuple[str, ...]) -> "Outcome":
        return self._replace(notices=notices + self.notices)


Results = Generator[tuple[Job, Outcome], None, None]


def run(job: Job) -> Outcome:
    """One job. Its notices and its error travel back as text, which any executor can carry."""
    with collecting() as notices:
        try:
            result = job.task(job.series, **job.options)
        except Exception as error:
            return Outcome.failure(error)
    if isinstance(result, Fit):
        converged = result.diagnostics().ok
    else:
        converged = not any(isinstance(notice, ConvergenceWarning) for notice in notices)
    return Outcome(result, converged, tuple(map(str, notices)))


def require_one_pool(executor: Any, workers: int | None) -> None:
    require_count("workers", workers)
    if executor is not None and workers is not None:
        raise ValueError("workers= sizes the local pool, so it cannot go with executor=.")


def dispatch(jobs: Iterator[Job], count: int, executor: Any, workers: int | None) -> Results:
    """The results of ``count`` jobs, as they end."""
    if executor is None:
        return on_local_cores(jobs, min(workers or n_cores(), count))
    return on_executor(jobs, executor)


def announce(outcomes: dict[Any, Outcome], where: str) -> None:
    """One warning of each kind, however many series it concerns."""
    failed = {key: one.error for key, one in outcomes.items() if one.error}
    fitted = {key: one for key, one in outcomes.items() if not one.error}
    unsettled = {key: " ".join(one.notices) for key, one in fitted.items() if not one.converged}
    noticed = {key: one.notices[0] for key, one in fitted.items() if one.converged and one.notices}
    for found, what, category in (
        (failed, "failed", DataWarning),
        (unsettled, "did not converge", ConvergenceWarning),
        (noticed, "raised a notice", DataWarning),
    ):
        if found:
            key, text = next(iter(found.items()))
            first = text.replace("\n", " ")
            count = f"{len(found)} of {len(outcomes)} series {what}"
            notify(f"{count}{where}. The first is {key!r}: {first}", category)


def on_executor(jobs: Iterator[Job], executor: Any) -> Results:
    """Results as they end, from a `concurrent.futures` executor or a Dask client."""
    pool = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    lost: list[Job] = []
    yield from _until_broken(jobs, pool, _QUEUE, lost.append)
    for job in chain(lost, jobs):
        yield job, Outcome(error="BrokenExecutor: the executor broke before this fit ended.")


def on_local_cores(jobs: Iterator[Job], workers: int) -> Results:
    """Results as they end, from new processes that are stopped afterwards."""
    if workers <= 1:
        yield from ((job, run(job)) for job in jobs)
        return
    # The cores are already shared among series, so each samples its chains in turn.
    jobs = (job._replace(options={"cores": 1} | job.options) for job in jobs)
    while first := list(islice(jobs, 1)):
        suspects: list[Job] = []
        yield from _in_pool(chain(first, jobs), workers, suspects.append)
        # A process that dies takes its pool with it. Each job that was under way runs again
        # alone, so that only the one at fault is lost.
        for job in suspects:
            guilty: list[Job] = []
            yield from _in_pool(iter([job]), 1, guilty.append)
            if guilty:
                yield job, Outcome(error="The worker died on this series, perhaps out of memory.")


def _in_pool(jobs: Iterator[Job], workers: int, lose: Callable[[Job], None]) -> Results:
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        workers, initializer=_end_with, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    try:
        yield from _until_broken(jobs, pool, 2 * workers, lose)
    finally:
        pool.shutdown(kill_workers=True)


def _end_with(parent: int) -> None:
    """Have this worker stop when its parent does, which a signal leaves no time to stop it."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _until_broken(
    jobs: Iterator[Job], pool: Executor, queue: int, lose: Callable[[Job], None]
) -> Results:
    """Keep ``queue`` jobs under way. If the pool breaks, ``lose`` gets each job that it held."""
    running: dict[Future[Outcome], Job] = {}

    def submit(batch: Iterable[Job]) -> bool:
        for job in batch:
            try:
                running[pool.submit(run, job)] = job
            except BrokenExecutor:
                lose(job)
                return False
        return True

    try:
        working = submit(islice(jobs, queue))
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job = running.pop(future)
                try:
                    outcome = future.result()
                except BrokenExecutor:
                    working = False
                    lose(job)
                    continue
                except Exception as error:  # such as Dask giving up on a job that kills workers
                    outcome = Outcome.failure(error)
                working = working and submit(islice(jobs, 1))
                yield job, outcome
    finally:
        for future in running:
            future.cancel()
