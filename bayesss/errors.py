"""What the package raises and warns."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType


class DataError(ValueError):
    """The data cannot be modelled as given; the message says why and what to do."""


class TooLargeError(DataError, MemoryError):
    """A request is past a stated limit or would not fit in memory."""


class DeterministicError(DataError):
    """A model explains the data exactly, and leaves no noise to fit."""


class DataWarning(UserWarning):
    """The data were repaired, partly left out, or say little about the model."""


class ConvergenceWarning(UserWarning):
    """The draws may not represent the posterior."""


_collected: ContextVar[list[Warning] | None] = ContextVar("collected", default=None)


@contextmanager
def collecting() -> Iterator[list[Warning]]:
    """Gather this thread's notices in a list instead of warning."""
    notices: list[Warning] = []
    token = _collected.set(notices)
    try:
        yield notices
    finally:
        _collected.reset(token)


@contextmanager
def together() -> Iterator[None]:
    """Give the notices raised inside as one warning of each kind, a line each, when it ends.

    It also serves as a decorator, and may be nested.
    """
    try:
        with collecting() as notices:
            yield
    finally:
        for kind in dict.fromkeys(map(type, notices)):
            lines = [line for n in notices if type(n) is kind for line in str(n).splitlines()]
            notify("\n".join(dict.fromkeys(lines)), kind)


def notify(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    if (notices := _collected.get()) is not None:
        notices.append(category(message))
        return
    inner, level = (str(Path(__file__).parent), contextlib.__file__), 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(inner):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
