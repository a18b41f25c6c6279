"""Using every core across draws."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")


def n_cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)

    return ThreadpoolController()


def serial_blas() -> Any:
    """A context in which BLAS keeps to one thread: ours already fill the cores."""
    return _libraries().limit(limits=1, user_api="blas")


@contextmanager
def threads(count: int) -> Iterator[ThreadPoolExecutor]:
    """A pool that does not wait for its running jobs after an error, so Ctrl-C acts at once."""
    pool = ThreadPoolExecutor(count)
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
    with threads(min(n_cores(), 8)) as pool:
        return list(pool.map(function, items))
