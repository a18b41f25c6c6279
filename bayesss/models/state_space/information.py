"""How much the data say about each move of an innovations model."""

import numpy as np

from bayesss.arrays import Array, dense
from bayesss.data.series import TimeSeries
from bayesss.models.state_space.moves import split
from bayesss.processes.canonical import Matrices


def curvature(series: TimeSeries, model: Matrices, mean: Array, moves: Array, most: int) -> Array:
    """The Gauss-Newton curvature along ``moves``, scaled up from at ``most`` so many rows."""
    seen = np.isfinite(series.values).sum(axis=1)
    count, totals = min(len(seen), most), np.append(0, np.cumsum(seen))
    first = int(np.argmax(totals[count:] - totals[:-count]))
    rows = slice(first, first + count)
    given = series.standard[rows] - mean, series.standard_exog[rows], series.position[rows]
    slopes = prediction_slopes(model, moves, *given)
    # A row with a gap is weighed by its channels' own variances, not their conditional ones.
    whole = series.complete[rows]
    slopes[whole] = np.linalg.inv(np.linalg.cholesky(model.noise_cov)) @ slopes[whole]
    slopes[~whole] /= np.sqrt(np.diag(model.noise_cov))[:, None]
    flat = slopes.reshape(-1, len(moves))
    return flat.T @ flat * totals[-1] / seen[rows].sum()


def prediction_slopes(model: Matrices, moves: Array, y: Array, u: Array, clock: Array) -> Array:
    """Derivatives (row, channel, move) of the steady-state predictions.

    The state is zero where ``clock`` is. A gap counts as a value that was predicted exactly.
    """
    (n, m), system, seen = model.gain.shape, model.system, np.isfinite(y)
    phi, g, h, b, d = split(moves, [a.shape for a in model[:5]])
    direct = np.block([[h, d, np.zeros((len(moves), m, m))], [phi, b, g]])
    # Each row is the state, the inputs and the error.
    known, state = np.hstack([np.zeros((len(y), n)), u, np.nan_to_num(y)]), np.zeros(n)
    for t, row in enumerate(known):
        row[:n] = state if clock[t] else 0
        new = system @ row[:-m]
        row[-m:] = (row[-m:] - new[:m]) * seen[t]
        state = new[m:] + model.gain @ row[-m:]
    direct, slopes = direct.transpose(2, 1, 0).reshape(known.shape[1], -1), []
    ahead, moved = dense(system[:, :n]), np.zeros((n, len(moves)))
    for first in range(0, len(y), 16):
        block = (known[first : first + 16] @ direct).reshape(-1, m + n, len(moves))
        for t, new in enumerate(block, first):
            if clock[t]:
                new += ahead @ moved
            new[:m] *= seen[t, :, None]
            moved = new[m:] - model.gain @ new[:m]
        slopes.append(block[:, :m].copy())
    return np.concatenate(slopes)
