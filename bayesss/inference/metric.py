"""Coordinates in which a posterior is near the standard normal, learnt from its draws."""

import numpy as np

from bayesss.arrays import Array, dense
from bayesss.inference.adapt import covariance
from bayesss.kernels.hamiltonian import Metric
from bayesss.kernels.warp import warp

#: Past so many among further coordinates, fewer axes are stretched: more fit better, and slowly.
_DENSE, _MOST_AXES = 100, 64
#: The points that the old metric counts for, a coordinate: more damp noise, and learn more slowly.
_SHRINKAGE = 0.3


def diagonal(centre: Array, scale: Array, correlated: int, thresholds: Array) -> Metric:
    """With no stretch yet among the ``correlated`` leading coordinates."""
    return Metric(dense(centre), dense(scale), np.zeros((0, correlated)), np.zeros(0), thresholds)


def warped(thresholds: Array, points: Array, inverse: bool = False) -> Array:
    """The unconstrained parameters at ``points`` (..., coordinate), or the ``inverse`` map."""
    out = np.array(points, float, order="C")
    if len(thresholds):
        warp(out.reshape(-1, out.shape[-1]), thresholds, inverse)
    return out


def whitened(metric: Metric, x: Array) -> Array:
    return _stretched(metric, (x - metric.centre) / metric.scale, -1)


def factor(metric: Metric) -> Array:
    """A square root of the covariance."""
    return dense(metric.scale[:, None] * _stretched(metric, np.eye(len(metric.scale)), 1))


def learnt(old: Metric, x: Array, gradients: Array) -> Metric:
    """The metric of least Fisher divergence at the points ``x`` (point, coordinate).

    Its covariance is the geometric mean of the points' and the inverse of the gradients', which is
    exact for a normal posterior however few the points (Seyboldt et al., as in nutpie). Both are
    shrunk towards ``old``.
    """
    size, centre, slope = old.axes.shape[1], x.mean(axis=0), gradients.mean(axis=0)
    scale = ((x.var(axis=0) + 1e-4 * old.scale**2) / (gradients.var(axis=0) + 1e-4)) ** 0.25
    ratios, weight = np.outer(*[(old.scale / scale)[:size]] * 2), _SHRINKAGE * size
    wide = covariance((x / scale)[:, :size], _stretched(old, np.eye(size), 2) * ratios, weight)
    stiff = _stretched(old, np.eye(size), -2) / ratios
    stiff = covariance((gradients * scale)[:, :size], stiff, weight)
    root, inverse = _powers(stiff, 0.5, -0.5)
    values, axes = np.linalg.eigh(inverse @ _powers(root @ wide @ root, 0.5)[0] @ inverse)
    values = np.clip(values, 1e-12, None)
    kept = np.argsort(-np.abs(np.log(values)))
    if _DENSE < size < len(scale):
        kept = kept[np.abs(np.log(values[kept])) > 0.4][:_MOST_AXES]
    metric = Metric(
        centre, scale, dense(axes[:, kept].T), np.sqrt(values[kept]) - 1, old.thresholds
    )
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
