"""How kernels are compiled and cached."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.ccallback import CFunc
from numba.extending import register_jitable

from bayesss.caching import disk_cache

#: Loops over unsigned indices skip the wrap-around test, so that LLVM can vectorise them.
uint: Any = np.uint64

LOG_2PI = float(np.log(2 * np.pi))

_ARITHMETIC = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}


@cache
def fingerprint(module: str) -> str:
    """A hash of a kernel module's source and of every kernel module that it imports."""
    path = Path(__file__).parents[2].joinpath(module.replace(".", "/") + ".py")
    source = path.read_text("utf-8") if path.exists() else ""
    imported = re.findall(r"^from (bayesss[\w.]*kernels[\w.]*) import", source, re.MULTILINE)
    return hashlib.sha256("".join([source, *map(fingerprint, imported)]).encode()).hexdigest()


def jit(function: Callable[..., Any]) -> Any:
    """Compile on first use, free of the GIL, and cache on disk.

    Sums may be reordered, but NaN and infinity keep their meaning: NaN marks a gap.
    """
    kernel = numba.njit(nogil=True, **_ARITHMETIC)(function)
    # Numba watches only the function's own file, and would keep a stale copy of a callee.
    if hasattr(kernel, "_cache"):
        kernel._cache = disk_cache(function, fingerprint(function.__module__))
    return kernel


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile now, as a function that C can call, and cache on disk as `jit` does."""
    types = signature.args, signature.return_type
    compiled = CFunc(function, types, locals={}, options={"error_model": "numpy"})
    compiled._cache = disk_cache(function, fingerprint(function.__module__))
    compiled.compile()
    return compiled


def jit_step(function: Callable[..., Any]) -> Any:
    """Like `jit`, for a step that only kernels call: it may take and give what Python cannot."""
    return register_jitable(**_ARITHMETIC)(function)


def jit_inline(function: Callable[..., Any]) -> Any:
    """For a step with one caller. Every function that is not inlined compiles its callees again."""
    return numba.njit(inline="always", **_ARITHMETIC)(function)
