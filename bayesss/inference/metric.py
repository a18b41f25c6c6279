"""Coordinates in which a posterior is near the standard normal, learnt from its draws."""

import numpy as np

from bayesss.arrays import Array, dense
from bayesss.kernels.bends import bend
from bayesss.kernels.hamiltonian import Metric

#: With more correlated coordinates than this, only the axes that need a real stretch are kept.
_DENSE, _MOST_AXES = 100, 64


def diagonal(centre: Array, scale: Array, correlated: int, knees: Array) -> Metric:
    """With no stretch yet among the ``correlated`` leading coordinates."""
    return Metric(dense(centre), dense(scale), np.zeros((0, correlated)), np.zeros(0), knees)


def bent(knees: Array, points: Array, back: bool = False) -> Array:
    """The unconstrained parameters at the sampler's ``points`` (..., coordinate), or ``back``."""
    out = np.array(points, float, order="C")
    if len(knees):
        bend(out.reshape(-1, out.shape[-1]), knees, back)
    return out


def whitened(metric: Metric, x: Array) -> Array:
    return _stretched(metric, (x - metric.centre) / metric.scale, -1)


def learnt(old: Metric, x: Array, gradients: Array, weight: float) -> Metric:
    """The metric of least Fisher divergence at the points ``x`` (point, coordinate).

    Its covariance is the geometric mean of the points' and the inverse of the gradients', which is
    exact for a normal posterior however few the points (Seyboldt et al., as in nutpie). Both are
    shrunk towards ``old``, the less the greater the points' ``weight``.
    """
    size, centre, slope = old.axes.shape[1], x.mean(axis=0), gradients.mean(axis=0)
    scale = ((x.var(axis=0) + 1e-4 * old.scale**2) / (gradients.var(axis=0) + 1e-4)) ** 0.25
    ratio, shrink = (old.scale / scale)[:size], 0.1 * size / weight
    a, b = ((x - centre) / scale)[:, :size], ((gradients - slope) * scale)[:, :size]
    wide = a.T @ a / len(a) + shrink * _stretched(old, np.eye(size), 2) * np.outer(ratio, ratio)
    stiff = b.T @ b / len(b) + shrink * _stretched(old, np.eye(size), -2) / np.outer(ratio, ratio)
    root, inverse = _powers(stiff, 0.5, -0.5)
    values, axes = np.linalg.eigh(inverse @ _powers(root @ wide @ root, 0.5)[0] @ inverse)
    values = np.clip(values, 1e-12, None)
    kept = np.argsort(-np.abs(np.log(values)))
    if size > _DENSE:
        kept = kept[np.abs(np.log(values[kept])) > 0.4][
            : max(_MOST_AXES, size * (size == len(scale)))
        ]
    metric = Metric(centre, scale, dense(axes[:, kept].T), np.sqrt(values[kept]) - 1, old.knees)
    return metric._replace(centre=centre + scale * _stretched(metric, slope * scale, 2))


def widest(metric: Metric, x: Array) -> float:
    """The greatest whitened sd of ``x``, at least 1.

    Each half of the points names the directions for the other, since its own would be inflated.
    """
    w = whitened(metric, x)
    w -= w.mean(axis=0)
    halves, found = np.array_split(w[:, : metric.axes.shape[1]], 2), [1, w.std(axis=0).max()]
    for one, other in zip(halves, halves[::-1], strict=True):
        along = other @ np.linalg.eigh(one.T @ one)[1][:, -3:]
        found.append(np.sqrt(np.mean(along**2, axis=0)).max())
    return float(max(found))


def _stretched(metric: Metric, values: Array, power: float) -> Array:
    out, size = values.copy(), metric.axes.shape[1]
    along = values[..., :size] @ metric.axes.T
    out[..., :size] += along * ((1 + metric.stretch) ** power - 1) @ metric.axes
    return out


def _powers(matrix: Array, *powers: float) -> list[Array]:
    values, axes = np.linalg.eigh(matrix)
    values = np.maximum(values, 1e-15 * values[-1])
    return [axes * values**power @ axes.T for power in powers]
