"""Kernels compile and run whatever becomes of their cache."""

import os
import subprocess
import sys
from pathlib import Path

import bayesss

SOURCE = """
from numba import types
from bayesss.kernels.jit import c_function, jit

def triple(x):
    return 3 * x

def halve(x):
    return x / 2

kernel, callback = jit(triple), c_function(halve, types.float64(types.float64))
print(kernel(2), callback.ctypes(5.0), sum(kernel.stats.cache_hits.values()), callback.cache_hits)
"""


def test_kernels_run_with_nowhere_to_cache_and_the_advice_gives_them_a_cache(tmp_path):
    (tmp_path / "small.py").write_text(SOURCE)
    # No folder can be made where a file is, even by the superuser.
    (blocked := tmp_path / "__pycache__").touch()
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    env |= {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked)}
    env["PYTHONPATH"] = str(Path(bayesss.__file__).parents[1])

    def run(**more):
        command = [sys.executable, "-c", "import small"]
        done = subprocess.run(command, cwd=tmp_path, env=env | more, capture_output=True, text=True)
        return done.stdout.strip(), done.stderr.count("Set NUMBA_CACHE_DIR")

    assert run() == ("6 2.5 0 0", 1)
    assert run(NUMBA_CACHE_DIR=str(tmp_path / "cache")) == ("6 2.5 0 0", 0)
    assert run(NUMBA_CACHE_DIR=str(tmp_path / "cache")) == ("6 2.5 1 1", 0)
