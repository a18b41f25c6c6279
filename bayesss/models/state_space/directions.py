"""Tangent directions at an innovations model, and how much the data say about each.

With A = Phi - G H and C = L L', the states are scaled so that A'A + H'C^-1 H = I. Then [A; L^-1 H]
has orthonormal columns, and steps of it into their orthogonal complement (mn of them) are
orthogonal to every change of basis. G, B - G D and D are free, and the prior is a ridge on these
directions. Each is then projected along the orbit of similarity transforms, which changes nothing
to first order, until it is nearly a feedback from the output: H fixed, and Phi and A moved by K H.
That is linear in the coefficients of a VARMA model, so the ridges that cancelling poles and zeros
leave in the likelihood are straight.

Feedback cannot reach every neighbour of a model whose channels differ in their number of states.
A step may then leak a strong state, such as a trend, into the others, and the product of two such
steps has a large effect on the predictions. That bends the posterior into a thin, curved sheet. It
is flat again if the projection holds the strong states to their paths.
"""

from collections.abc import Sequence

import numpy as np

from bayesss.arrays import Array, dense
from bayesss.data.series import TimeSeries
from bayesss.processes.canonical import Matrices
from bayesss.processes.riccati import stationary_cov

#: The prior sd of a step of A, whose entries are at most 1: a wider one shrinks weak states less.
_WIDTH = 0.3
#: The cost of any step beside a feedback's: a higher one straightens ridges, and lengthens steps
#: that feedback cannot make. Where there are none, it is the second.
_STIFFNESS, _RIGID = 3.0, 1e3
#: The cost of a leak, for each sd of the state: a higher one suits strong states, not weak ones.
_HOLD = 3.0


def spectral_radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def state_cov(model: Matrices, margin: float = 1e-3) -> Array:
    """The stationary covariance, once every pole is drawn in to ``margin`` from the circle."""
    phi, g, _, b, _, c = model
    radius = max(spectral_radius(phi), 1e-9)
    return stationary_cov(phi * min(1, (1 - margin) / radius), g @ c @ g.T + b @ b.T)


def split(rows: Array, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
    """Each row as matrices of these shapes."""
    parts = np.split(rows, np.cumsum([a * b for a, b in shapes])[:-1], axis=1)
    return [part.reshape(len(rows), *shape) for part, shape in zip(parts, shapes, strict=True)]


def prior_directions(model: Matrices, feedthrough: bool) -> Array:
    """Independent prior steps of (Phi, G, H, B, D), as (direction, entry)."""
    phi, g, h, b, d, c = model
    (n, m), q = g.shape, b.shape[1]
    root = np.linalg.cholesky(c)
    whiten = np.linalg.inv(root)
    closed, seen = phi - g @ h, whiten @ h
    unit = np.eye(2 * n * m + (n + m) * q)
    unit = unit[: len(unit) - m * q * (not feedthrough)]
    x, d_g, d_fed, d_d = split(unit, [(m, n), (n, m), (n, q), (m, q)])
    stacked = _WIDTH * np.linalg.svd(np.vstack([closed, seen]))[0][:, n:] @ x
    d_closed, d_seen = stacked[:, :n], stacked[:, n:]
    # The data fix these well once A is given, so their priors only need to be out of the way.
    d_g = d_g @ whiten * (1 + np.linalg.norm(g @ root, 2))
    d_fed, d_d = d_fed * 2 * np.linalg.norm(whiten, 2), d_d * 2

    d_h = root @ d_seen
    parts = [d_closed + d_g @ h + g @ d_h, d_g, d_h, d_fed + d_g @ d + g @ d_d, d_d]
    return projected(model, np.hstack([part.reshape(len(unit), -1) for part in parts]))


def projected(model: Matrices, directions: Array, hold: bool = False) -> Array:
    """``directions``, each with the change of basis that brings it nearest to a feedback.

    With ``hold``, they also keep the strong states to their paths.
    """
    phi, g, h, b, _, c = model
    (n, m), q, whiten = g.shape, b.shape[1], np.linalg.inv(np.linalg.cholesky(c))
    seen = whiten @ h
    always = m == 1 or (m == n and np.linalg.cond(seen) < _STIFFNESS)
    stiffness = _RIGID if always else _STIFFNESS
    sizes, axes = np.linalg.eigh(seen.T @ seen + np.eye(n) / stiffness**2)

    def cost(rows: Array) -> Array:
        d_phi, d_g, d_h = split(rows, [a.shape for a in model[:5]])[:3]
        leak = d_phi - g @ d_h
        parts = [(leak - d_g @ h) @ axes / np.sqrt(sizes), stiffness * whiten @ d_h]
        if hold and not always:
            parts.append(_HOLD * leak * np.sqrt(np.abs(np.diag(state_cov(model)))))
        return np.concatenate(parts, axis=1).reshape(len(rows), -1)

    turns = np.eye(n * n).reshape(-1, n, n)
    parts = [turns @ phi - phi @ turns, turns @ g, -h @ turns, turns @ b, np.zeros((n * n, m, q))]
    orbit = np.hstack([part.reshape(n * n, -1) for part in parts])
    costs = cost(orbit)
    return directions - np.linalg.solve(costs @ costs.T, costs @ cost(directions).T).T @ orbit


def curvature(
    series: TimeSeries, model: Matrices, mean: Array, directions: Array, most: int
) -> Array:
    """The Gauss-Newton curvature along ``directions``, scaled up from at ``most`` so many rows."""
    seen = np.isfinite(series.values).sum(axis=1)
    count, totals = min(len(seen), most), np.append(0, np.cumsum(seen))
    first = int(np.argmax(totals[count:] - totals[:-count]))
    rows = slice(first, first + count)
    given = series.standard[rows] - mean, series.standard_exog[rows], series.position[rows]
    slopes = prediction_slopes(model, directions, *given)
    # A row with a gap is weighed by its channels' own variances, not their conditional ones.
    whole = series.complete[rows]
    slopes[whole] = np.linalg.inv(np.linalg.cholesky(model.noise_cov)) @ slopes[whole]
    slopes[~whole] /= np.sqrt(np.diag(model.noise_cov))[:, None]
    flat = slopes.reshape(-1, len(directions))
    return flat.T @ flat * totals[-1] / seen[rows].sum()


def prediction_slopes(
    model: Matrices, directions: Array, y: Array, u: Array, clock: Array
) -> Array:
    """Derivatives (row, channel, direction) of the steady-state predictions.

    The state is zero where ``clock`` is. A gap counts as a value that was predicted exactly.
    """
    (n, m), system, seen = model.gain.shape, model.system, np.isfinite(y)
    phi, g, h, b, d = split(directions, [a.shape for a in model[:5]])
    direct = np.block([[h, d, np.zeros((len(directions), m, m))], [phi, b, g]])
    # Each row is the state, the inputs and the error.
    known, state = np.hstack([np.zeros((len(y), n)), u, np.nan_to_num(y)]), np.zeros(n)
    for t, row in enumerate(known):
        row[:n] = state if clock[t] else 0
        new = system @ row[:-m]
        row[-m:] = (row[-m:] - new[:m]) * seen[t]
        state = new[m:] + model.gain @ row[-m:]
    direct, slopes = direct.transpose(2, 1, 0).reshape(known.shape[1], -1), []
    ahead, moved = dense(system[:, :n]), np.zeros((n, len(directions)))
    for first in range(0, len(y), 16):
        block = (known[first : first + 16] @ direct).reshape(-1, m + n, len(directions))
        for t, new in enumerate(block, first):
            if clock[t]:
                new += ahead @ moved
            new[:m] *= seen[t, :, None]
            moved = new[m:] - model.gain @ new[:m]
        slopes.append(block[:, :m].copy())
    return np.concatenate(slopes)
