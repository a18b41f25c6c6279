"""Memory and cores are a container's, not its host's."""

import math

import pytest

from bayesss import cgroups
from bayesss.errors import TooLargeError
from bayesss.limits import require_memory
from bayesss.parallel import n_cores

#: Each allows half a core and 100 MB, of which 60 MB are in use and 20 MB of that hold files.
LAYOUTS = {
    "a container, version 2": {
        "membership": "0::/",
        "cpu.max": "50000 100000",
        "memory.max": "100000000",
        "memory.current": "60000000",
        "memory.stat": "anon 40000000\nactive_file 5000000\ninactive_file 15000000",
    },
    "a step of a batch job, version 2": {
        "membership": "0::/job/step",
        "job/step/cpu.max": "max 100000",
        "job/step/memory.max": "max",
        "job/cpu.max": "50000 100000",
        "job/memory.max": "100000000",
        "job/memory.current": "60000000",
        "job/memory.stat": "inactive_file 20000000",
    },
    "a container, version 1": {
        "membership": "5:memory:/docker/1f\n3:cpu,cpuacct:/docker/1f\n1:name=systemd:/\n0::/",
        "cpu,cpuacct/cpu.cfs_quota_us": "50000",
        "cpu,cpuacct/cpu.cfs_period_us": "100000",
        "memory/memory.limit_in_bytes": "100000000",
        "memory/memory.usage_in_bytes": "60000000",
        "memory/memory.stat": "inactive_file 1\ntotal_inactive_file 20000000",
    },
}
UNLIMITED = {
    "membership": "1:cpu:/",
    "cpu/cpu.cfs_quota_us": "-1",
    "cpu/cpu.cfs_period_us": "100000",
}


@pytest.fixture
def mount(tmp_path, monkeypatch):
    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")

    monkeypatch.setattr(cgroups, "_MOUNT", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "membership")
    return write


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_tightest_limits_hold(mount, layout):
    mount(LAYOUTS[layout])
    assert (cgroups.free_memory(), cgroups.cpu_quota(), n_cores()) == (60e6, 0.5, 1)
    require_memory(29e6, "")
    with pytest.raises(TooLargeError, match="Ask for less"):
        require_memory(31e6, "Ask for less.")


@pytest.mark.parametrize("files", [{}, UNLIMITED])
def test_there_may_be_no_limit(mount, files):
    mount(files)
    assert cgroups.free_memory() == cgroups.cpu_quota() == math.inf
