"""A fault of the kernels' cache costs a compilation, and never a result."""

import errno

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from bayesss.caching import disk_cache


def triple(x):
    return 3 * x


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def run(x=2, stamp="source"):
    """The result in a kernel that has compiled nothing yet, and whether the cache served."""
    kernel = numba.njit(triple)
    kernel._cache = disk_cache(triple, stamp)
    return kernel(x), bool(kernel.stats.cache_hits)


def flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 255]) + content[middle + 1 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda whole: b"", lambda whole: whole[:-40], flipped])
def test_a_damaged_cache_is_compiled_again_and_mended(tmp_path, suffix, damage):
    assert run() == (6, False)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert [run(), run()] == [(6, False), (6, True)]


@pytest.mark.parametrize("x", [2, 0.5])
def test_a_full_disk_neither_raises_nor_passes_old_code_as_new(monkeypatch, x):
    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    run(2, "old source")
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", no_room)
        assert run(x) == (3 * x, False)
    assert [run(x), run(x)] == [(3 * x, False), (3 * x, True)]
