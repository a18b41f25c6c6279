"""What a study of many series costs, beside the sampling in it.

python -m benchmarks.fit_many [--series N]

The yardstick is the time that the sampler itself reports, shared among the workers, plus the time
for a new process to import the package, load or compile the kernels, and make its first fit.
"""

import argparse
import subprocess
import sys

from distributed import Client, LocalCluster

import bayesss as bs
from bayesss.parallel import n_cores
from benchmarks.common import show, timed

FIRST_FIT = """
import bayesss as bs
bs.SmoothAR().fit(bs.datasets.simulated("stone_ar", 500, seed=0), seed=0, progressbar=False)
"""


def main(count):
    series = {key: bs.datasets.simulated("stone_ar", 500, seed=key) for key in range(count)}
    workers = n_cores()
    _, start = timed(lambda: subprocess.run([sys.executable, "-c", FIRST_FIT], check=True), 2)

    def study(**options):
        return bs.fit_many(bs.SmoothAR(order=6), series, seed=1, progressbar=False, **options)

    def on_dask():
        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with (
            LocalCluster(n_workers=workers, threads_per_worker=1, **local) as cluster,
            Client(cluster) as client,
        ):
            return study(executor=client, cores=1)

    rows = []
    for name, run in (("local processes", study), ("Dask, with its start", on_dask)):
        fits, seconds = timed(run)
        sampling = sum(fit.sample_stats.attrs["seconds"] for fit in fits.values()) / workers
        rows.append(
            {
                "executor": name,
                "fitted": len(fits),
                "seconds": seconds,
                "sampling a worker": sampling,
                "start of a worker": start,
                "ratio": (seconds - start) / sampling,
            }
        )
        show(f"{count} series of 500 by 2, SmoothAR(order=6)", rows[-1:])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=200)
    main(parser.parse_args().series)
