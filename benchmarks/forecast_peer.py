"""statsforecast's side of `benchmarks.forecasts`, which runs it in an environment of its own.

Usage: ``python forecast_peer.py TASKS FOLDER METHOD ...``. Each method's file in the folder gets a
line of JSON for each task that it does not yet hold.
"""

import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from statsforecast import models


def answer(method, y, steps, period):
    began = time.process_time()
    found = getattr(models, method)(season_length=period).forecast(np.array(y), steps, level=[90])
    rows = [np.asarray(found[name]).tolist() for name in ("lo-90", "mean", "hi-90")]
    return rows, time.process_time() - began


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tasks = json.loads(Path(sys.argv[1]).read_text())
    for method in sys.argv[3:]:
        answer(method, *tasks[0])  # loads its code
        with Path(sys.argv[2], method).open("a+", buffering=1) as file:
            file.seek(0)
            for task in tasks[len(file.readlines()) :]:
                print(json.dumps(answer(method, *task)), file=file)
