"""Using every core across draws."""

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from itertools import repeat
from typing import Any, TypeVar

from threadpoolctl import OpenBLASController, ThreadpoolController

from bayesss import cgroups

T = TypeVar("T")


_allowed: ContextVar[int | None] = ContextVar("cores", default=None)


def n_cores() -> int:
    """The cores that the present work may use."""
    return _allowed.get() or _available_cores()


@contextmanager
def on_cores(count: int | None) -> Iterator[None]:
    """Keep the work inside to so many cores, if that is given."""
    token = _allowed.set(count or _allowed.get())
    try:
        with serial_blas() if count else nullcontext():
            yield
    finally:
        _allowed.reset(token)


def _available_cores() -> int:
    """Those of this process, within any container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, cgroups.cpu_quota()))


@cache
def _libraries() -> tuple[list[Any], list[Any]]:
    """The loaded BLAS whose limit is the whole process's, and those whose limit is a thread's."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)

    found = ThreadpoolController().select(user_api="blas").lib_controllers
    by_thread = [
        one
        for one in found
        if one.internal_api == "mkl"
        or (one.internal_api == "openblas" and one.threading_layer == "openmp")
    ]
    return [one for one in found if one not in by_thread], by_thread


def _set_limits(libraries: list[Any], limits: Iterable[int]) -> list[int]:
    """Set each library's limit, and give the earlier ones."""
    before = [library.num_threads for library in libraries]
    # threadpoolctl heeds only the thread that set OpenBLAS last, until that one's hold is cleared.
    OpenBLASController.clear_controlling_thread(force=True)
    for library, limit in zip(libraries, limits, strict=False):
        library.set_num_threads(limit)
    OpenBLASController.clear_controlling_thread()
    return before


class _SharedLimit:
    """The first user sets a limit that is the whole process's, and the last one lifts it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._before: list[int] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._before = _set_limits(_libraries()[0], repeat(1))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                _set_limits(_libraries()[0], self._before)


_SHARED_LIMIT = _SharedLimit()


@contextmanager
def serial_blas() -> Any:
    """A context in which BLAS keeps to one thread: ours already fill the cores."""
    with _SHARED_LIMIT, ExitStack() as stack:
        for library in _libraries()[1]:
            stack.callback(library.set_num_threads, library.num_threads)
            library.set_num_threads(1)
        yield


@contextmanager
def threads(count: int) -> Iterator[ThreadPoolExecutor]:
    """A pool that does not wait for its running jobs after an error, so Ctrl-C acts at once."""
    # The cores are shared out, in case the jobs start threads of their own.
    pool = ThreadPoolExecutor(count, "", _allowed.set, (max(n_cores() // count, 1),))
    try:
        with serial_blas():
            yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def thread_map(function: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
    """``function`` of each item, in order. It should spend its time free of the GIL."""
    items = list(items)
    if len(items) < 2:
        return list(map(function, items))
    with threads(min(n_cores(), len(items), 8)) as pool:
        return list(pool.map(function, items))
