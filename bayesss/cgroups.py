"""The limits that a container or a batch system sets, through Linux's control groups."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MEMBERSHIP, _MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
#: The files of the limit and of the use, and the prefix of the statistics, in versions 2 and 1.
_MEMORY = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


def free_memory() -> float:
    """The bytes left under the tightest limit, or infinity. Cached files count as free."""
    free = math.inf
    for group in _groups("memory"):
        for limit_file, use_file, prefix in _MEMORY:
            if limit := _numbers(group / limit_file):
                words = _read(group / "memory.stat").split()
                stat = dict(zip(words[::2], words[1::2], strict=False))
                cached = sum(int(stat.get(f"{prefix}{k}_file", 0)) for k in ("active", "inactive"))
                used = max(sum(_numbers(group / use_file)) - cached, 0)
                free = min(free, max(limit[0] - used, 0))
    return free


def cpu_quota() -> float:
    """How many cores' worth of time the tightest limit allows, or infinity."""
    cores = math.inf
    for group in _groups("cpu"):
        files = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        match [number for name in files for number in _numbers(group / name)]:
            case [quota, period]:
                cores = min(cores, quota / period)
    return cores


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of those above it, whose limits bind it too.

    A container may have its own group mounted as the root, so some of them need not exist.
    """
    for line in _read(_MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            root, own = _MOUNT / controllers, Path(path.lstrip("/"))
            yield from (root / group for group in (own, *own.parents))


def _numbers(path: Path) -> list[int]:
    """Without ``max`` and ``-1``, which stand for no limit."""
    return [int(word) for word in _read(path).split() if word.isdecimal()]


def _read(path: Path) -> str:
    with suppress(OSError):
        return path.read_text()
    return ""
