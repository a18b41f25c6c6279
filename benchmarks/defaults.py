"""Every model at its defaults on every real series to hand.

    python -m benchmarks.defaults [MODEL ...]

`ARMA` and `Structural` take the first channel. Anything but `DataError` ends the run.
"""

import sys

import numpy as np
import pandas as pd
import statsmodels.api as sm

import bayesss as bs
from bayesss.errors import collecting
from bayesss.models.loading import MODELS
from benchmarks.common import SHARED, show, timed


def series():
    found = {path.stem: pd.read_csv(path) for path in sorted(SHARED.glob("*.csv"))}

    def load(name):
        return getattr(sm.datasets, name).load_pandas().data

    found.update(
        co2=bs.datasets.co2(),
        elec_equip=bs.datasets.electrical_equipment(),
        nile=bs.datasets.nile(),
        sunspots=bs.datasets.sunspots(),
        elnino=load("elnino").drop(columns="YEAR").to_numpy().ravel(),
        macro_levels=np.log(load("macrodata")[["realgdp", "realcons", "realinv"]]),
        macro_growth=bs.datasets.macro_growth(),
        inflation=load("macrodata")[["infl", "tbilrate", "unemp"]],
        danish_data=load("danish_data"),
        interest_inflation=load("interest_inflation")[["Dp", "R"]],
        longley=load("longley")[["TOTEMP"]],
        copper=load("copper")[["WORLDCONSUMPTION", "COPPERPRICE"]],
    )
    return found


def outcome(name, y):
    if name in ("ARMA", "Structural") and np.ndim(y) == 2:
        y = y[
            [c for c in y if c in ("trial", "time")]
            + [c for c in y if c not in ("trial", "time")][:1]
        ]
    try:
        with collecting():
            fit, seconds = timed(lambda: getattr(bs, name)().fit(y, seed=1, progressbar=False))
    except bs.DataError as error:
        return {"ok": False, "message": f"DataError: {error}"[:90]}
    found = fit.diagnostics()
    numbers = {
        "s": seconds,
        "R-hat": found.max_rhat,
        "ESS": found.min_ess,
        "divergent": found.divergences,
    }
    return {"ok": found.ok, "order": fit.order, **numbers, "message": found.message[31:120]}


if __name__ == "__main__":
    for name in sys.argv[1:] or MODELS:
        rows = []
        for key, y in series().items():
            rows.append({"series": key, **outcome(name, y)})
            print(name, *rows[-1].values(), file=sys.stderr, flush=True)
        show(f"{name}: {sum(row['ok'] for row in rows)} of {len(rows)} converge", rows)
