"""The time and memory of `StateSpace.estimate` beside nfoursid's N4SID, on four channels.

Usage: ``python -m benchmarks.cva_speed``; needs ``pip install nfoursid``. Each figure comes from a
process of its own. Ours finds every order; nfoursid is told the true one.
"""

import resource
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from multiprocessing import get_context

import numpy as np
import pandas as pd

import bayesss as bs
from benchmarks.common import peak_megabytes, show, timed

REACH, ORDER, ADDRESS_SPACE = 10, 8, 6 * 10**9


def ours(y):
    return bs.StateSpace(past=REACH, future=REACH).estimate(y)


def automatic(y):
    return bs.StateSpace().estimate(y)


def peer(y):
    from nfoursid.nfoursid import NFourSID

    method = NFourSID(pd.DataFrame(y), output_columns=[0, 1, 2, 3], num_block_rows=REACH)
    method.subspace_identification()
    return method.system_identification(rank=ORDER)


def measure(method, y):
    # nfoursid asks for a matrix with a row and a column for each sample.
    resource.setrlimit(resource.RLIMIT_AS, (ADDRESS_SPACE, ADDRESS_SPACE))
    method(y[:2000])
    try:
        return timed(lambda: method(y), 2)[1], peak_megabytes()
    except MemoryError:
        return np.nan, np.nan


def isolated(method, y):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, method, y).result()


if __name__ == "__main__":
    if not find_spec("nfoursid"):
        raise SystemExit("Skipped: nfoursid is not installed.")
    pairs = [bs.datasets.simulated("stone_arma", 100_000, seed=seed) for seed in (0, 1)]
    record, rows = np.hstack(pairs) @ np.random.default_rng(0).standard_normal((4, 4)), []
    for length in (2000, 10_000, 100_000):
        (seconds, size), (theirs, their_size) = (isolated(f, record[:length]) for f in (ours, peer))
        rows.append(
            {
                "samples": length,
                "ours, s": seconds,
                "nfoursid, s": theirs,
                "times faster": theirs / seconds,
                "ours, MB": size,
                "nfoursid, MB": their_size,
            }
        )
    show(f"Past and future of {REACH}; NaN where {ADDRESS_SPACE / 1e9:g} GB is not enough", rows)
    seconds, size = isolated(automatic, record)
    show("Automatic past and future", [{"samples": len(record), "s": seconds, "MB": size}])
