"""Stated limits, and the checks that refuse a request before it exhausts the machine."""

from numbers import Integral
from typing import Any

import numpy as np
import psutil

from bayesss import cgroups
from bayesss.errors import TooLargeError

MAX_CHANNELS = 128
MAX_ORDER = 1000
MAX_REGRESSORS = 4000
MAX_STATES = 400
MAX_DRAWS = 10**9
MAX_FILE_BYTES = 2 * 10**9


def require_at_most(value: int, limit: int, what: str, remedy: str) -> None:
    """Refuse a size past its stated limit."""
    if value > limit:
        raise TooLargeError(f"{value:,} {what} is past the limit of {limit:,}. {remedy}")


def require_memory(size: float, remedy: str) -> None:
    """Refuse work that needs ``size`` bytes unless that leaves room for a copy."""
    free = min(psutil.virtual_memory().available, cgroups.free_memory())
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        cap = process.rlimit(psutil.RLIMIT_AS)[0]
        if cap != psutil.RLIM_INFINITY:
            free = min(free, cap - process.memory_info().vms)
    if size > free / 2:
        raise TooLargeError(
            f"This needs about {size / 1e9:,.1f} GB, more than half of the "
            f"{free / 1e9:,.1f} GB of free memory. {remedy}"
        )


def require_count(name: str, value: Any, least: int = 1, most: int | None = None) -> None:
    """Refuse an argument that is not a whole number in range. ``None`` passes."""
    if value is None:
        return
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if most is not None and int(value) > most:
        raise TooLargeError(f"{name}={value} is past the limit of {most:,}.")


def require_draws(draws: Any) -> None:
    """Refuse a number of draws that no method could give. ``None`` passes."""
    require_count("draws", draws, 1, MAX_DRAWS)


def require_flag(name: str, value: Any) -> None:
    """Refuse an option that is not ``True`` or ``False``."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
