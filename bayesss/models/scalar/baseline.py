"""What the baselines of `ARMA` and `Structural` share.

Each gives its parameters under the names that our own models sample, and statsmodels' result.
"""

import numpy as np

from bayesss.arrays import Array, Draws
from bayesss.data.series import TimeSeries
from bayesss.errors import notify


def present(draws: Draws) -> Draws:
    return {name: np.asarray(value) for name, value in draws.items() if np.size(value)}


def longest_trial(series: TimeSeries, inputs: Array) -> tuple[Array, Array]:
    rows = series.trial_of_row == np.argmax(np.diff(series.bounds))
    if not rows.all():
        notify("This statsmodels baseline takes no trials, so it is fitted to the longest one.")
    return series.standard[rows, 0], inputs[rows]
