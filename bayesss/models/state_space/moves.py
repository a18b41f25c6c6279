"""The moves of an innovations model that change its process, and the straightest form of each.

With A = Phi - G H and C = L L', the states are scaled so that A'A + H'C^-1 H = I. Then [A; L^-1 H]
has orthonormal columns, and moves of it into their orthogonal complement (mn of them) are
orthogonal to every change of basis. G, B - G D and D are free, and the prior is a ridge on these
moves. Each is then slid along the orbit of similarity transforms, which changes nothing to first
order, until it is nearly a feedback from the output: H fixed, and Phi and A moved by K H. That is
linear in the coefficients of a VARMA model, so the ridges that cancelling poles and zeros leave in
the likelihood are straight.

Feedback cannot reach every neighbour of a model whose channels differ in their number of states.
A move may then leak a strong state, such as a trend, into the others, and the product of two such
moves has a large effect on the predictions. That bends the posterior into a thin, curved sheet. It
is flat again if the moves are slid so as to hold the strong states to their paths.
"""

from collections.abc import Sequence

import numpy as np

from bayesss.arrays import Array
from bayesss.processes.canonical import Matrices
from bayesss.processes.riccati import stationary_cov

#: The prior sd of a move of A, in a basis where its entries are at most 1.
_WIDTH = 0.3
#: How much more than a feedback any other move costs: a little in general, and a great deal where
#: feedback reaches every neighbour.
_STIFFNESS, _RIGID = 3.0, 1e3
#: The cost of a leak, for each sd of the state that leaks.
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


def prior_moves(model: Matrices, feedthrough: bool) -> Array:
    """Independent prior moves of (Phi, G, H, B, D), as (direction, entry)."""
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
    return slid(model, np.hstack([part.reshape(len(unit), -1) for part in parts]))


def slid(model: Matrices, moves: Array, hold: bool = False) -> Array:
    """``moves``, each with the change of basis that brings it nearest to a feedback.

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
    return moves - np.linalg.solve(costs @ costs.T, costs @ cost(moves).T).T @ orbit
