"""Numba's cache on disk, made so that its faults cost only the time to compile again."""

import hashlib
import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.serialize import dumps


def disk_cache(function: Callable[..., Any], stamp: str) -> Any:
    """A cache for ``function`` that holds while ``stamp`` does; none if no folder is writable."""
    try:
        return _Cache(function, stamp)
    except RuntimeError:  # how Numba says that it found no folder
        _tell_of_no_folder()
        return NullCache()


@cache
def _tell_of_no_folder() -> None:
    logging.getLogger("bayesss").warning(
        "bayesss has no folder in which to keep compiled code, so each process compiles it anew. "
        "Set NUMBA_CACHE_DIR to a folder that can be written to."
    )


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any], stamp: str) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # such as a full disk
            super().save_overload(sig, data)


class _CheckedFiles(IndexDataCacheFile):
    """Each entry carries a checksum and says what it is for, so a wrong one is never run.

    Numba writes the index before the entry, and reuses the entries' names. After a failed write
    the index can therefore point to the code of an older source, or of other types.
    """

    def save(self, key: Any, data: Any) -> None:
        entry = dumps((self._source_stamp, key, data))
        super().save(key, (hashlib.sha256(entry).digest(), entry))

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # a damaged pickle can raise anything
            checksum, entry = super().load(key)
            if checksum == hashlib.sha256(entry).digest():
                stamp, saved_key, data = pickle.loads(entry)
                if (stamp, saved_key) == (self._source_stamp, key):
                    return data
        return None

    def _load_index(self) -> dict[Any, str]:
        try:
            return super()._load_index()
        except Exception:
            return {}
