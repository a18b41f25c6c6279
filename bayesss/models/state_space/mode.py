"""From CVA estimates to the mode of the exact likelihood, and the order that the data support."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from bayesss.arrays import Array
from bayesss.data.series import TimeSeries
from bayesss.models.state_space.coordinates import (
    FINE,
    ROUGH,
    LocalCoordinates,
    coordinates_at,
    normal_basis,
)
from bayesss.models.state_space.directions import projected, spectral_radius
from bayesss.processes.canonical import Matrices
from bayesss.processes.toolbox import invertible

#: The search stops after so many orders that are no better: more pass a dip, and each is a fit.
_PATIENCE = 2
#: An average leaves out less probable orders: a lower limit is more exact, and samples more models.
_LEAST_CHANCE = 0.02
#: What holding the strong states must gain in `_nonlinearity`: less would act on its noise.
_CLEAR_GAIN = 0.3


class Mode(NamedTuple):
    """Local coordinates at a maximum of the likelihood, and that maximum."""

    local: LocalCoordinates
    log_likelihood: float

    @property
    def log_evidence(self) -> float:
        """By Laplace's method, up to a constant that all orders share."""
        return self.log_likelihood - 0.5 * float(np.log1p(self.local.information).sum())


def search(starts: tuple[Matrices, ...], mode: Mode, most: int) -> dict[int, Mode]:
    """The modes of the orders around that of ``mode``, as far as the evidence goes on rising.

    ``starts`` has an estimate of each order from 0, and no order above ``most`` is tried.
    """
    series, feedthrough, first = mode.local.series, mode.local.feedthrough, mode.local.order
    modes = {first: mode}
    # Beyond this there would be under four values for each parameter.
    values, each = np.isfinite(series.values).sum(), 2 * series.n_channels + series.n_inputs
    most = min(most, values // (4 * each))
    for step in (-1, 1):
        order = first + step
        while order >= 1 and (step < 0 or order <= most):
            if step * (order - supported(modes)) > _PATIENCE:
                break
            modes[order] = _mode_of(series, starts, order, modes.get(order - 1), feedthrough)
            order += step
    return dict(sorted(modes.items()))


def supported(modes: dict[int, Mode]) -> int:
    return max(modes, key=lambda order: modes[order].log_evidence)


def order_probabilities(modes: dict[int, Mode]) -> dict[int, float]:
    """Those of the orders that are worth sampling, the most probable first."""
    orders, evidence = np.array(list(modes)), [mode.log_evidence for mode in modes.values()]
    chances = softmax(evidence)
    kept = np.argsort(-chances)[: np.sum(chances > _LEAST_CHANCE)]
    return dict(zip(orders[kept].tolist(), chances[kept] / chances[kept].sum(), strict=True))


def coordinates_for(
    starts: tuple[Matrices, ...], modes: dict[int, Mode], order: int
) -> LocalCoordinates:
    """The coordinates in which to sample a model of this order.

    Spare states let the likelihood's maximum chase a single ordinate of the periodogram. Unless
    the evidence is for that maximum, the centre is the supported model with idle states added.
    """
    best = modes[supported(modes)]
    series, spare = best.local.series, order > supported(modes)
    direct = best.local.feedthrough
    mode = modes.get(order) or _mode_of(series, starts, order, best if spare else None, direct)
    if spare:
        idle = coordinates_at(series, padded(best.local.centre, order), best.local.mean, direct)
        mode = max(mode, best._replace(local=idle), key=lambda mode: mode.log_evidence)
    local, rows = mode.local, len(series.values)
    if rows > FINE:
        # One stretch can say far less than the whole, as before a seizure.
        local = coordinates_at(series, local.centre, local.mean, direct, rows)
    held = replace(local, basis=projected(local.centre, local.basis, hold=True))
    # Holding the strong states bends the ridges of the weak ones, so it must be a clear gain.
    differs = not np.allclose(held.basis, local.basis)
    if differs and _nonlinearity(held) < _nonlinearity(local) - _CLEAR_GAIN:
        local = held
    return replace(local, stationary=not local.lasts)


def _nonlinearity(local: LocalCoordinates) -> float:
    """The mean log of the likelihood's fall, at fixed draws from the normal approximation."""
    start, spread = local.flat
    steps = np.zeros((48, len(start)))
    steps[:, : len(local.basis)] = np.random.default_rng(0).standard_normal((48, len(local.basis)))
    values = np.array([local.log_likelihood(start + spread * step)[0] for step in steps])
    return float(np.log(np.clip(local.log_likelihood(start)[0] - values, 1, 1e6)).mean())


def refine(series: TimeSeries, model: Matrices, feedthrough: bool) -> Mode:
    """The nearest maximum. Each round moves the coordinates, so the prior only damps the steps."""
    limit, mean = 1 - 0.1 / len(series.values), np.zeros(series.n_channels)
    for _ in range(6):
        local = coordinates_at(series, admissible(model, limit), mean, feedthrough, ROUGH)
        theta, value, gain = _maximise(local)
        model, mean, _ = local.matrices(theta)
        if gain < 0.5:
            break
    return Mode(coordinates_at(series, admissible(model, limit), mean, feedthrough), value)


def admissible(model: Matrices, limit: float) -> Matrices:
    """A nearby model whose zeros lie within ``limit``, to centre coordinates on."""
    phi, g, h, b, d, c = model
    g, c = invertible(phi, g, h, c)
    shrink = min(1, limit / max(spectral_radius(phi - g @ h), 1e-9))
    return Matrices(phi * shrink, g * shrink, h, b, d, c)


def padded(model: Matrices, order: int) -> Matrices:
    """The same process with more states, which nothing drives yet: one more lag for each."""
    phi, g, h, b, d, c = normal_basis(model)
    (n, m), root = g.shape, np.linalg.cholesky(c)
    stacked = np.vstack([phi - g @ h, np.linalg.solve(root, h)])
    columns = np.zeros((order + m, order + m))
    columns[np.r_[:n, order : order + m], : n + m] = np.hstack(
        [stacked, np.linalg.svd(stacked)[0][:, n:]]
    )
    columns[n:order, n + m :] = np.eye(order - n)
    g, b = (np.pad(a, [(0, order - n), (0, 0)]) for a in (g, b))
    h = root @ columns[order:, :order]
    return Matrices(columns[:order, :order] + g @ h, g, h, b, d, c)


def _mode_of(
    series: TimeSeries,
    starts: tuple[Matrices, ...],
    order: int,
    lower: Mode | None,
    feedthrough: bool,
) -> Mode:
    """From the estimate of this order; from a ``lower`` order if that fails or there is none."""
    found = [refine(series, starts[order], feedthrough)] if order < len(starts) else []
    if not found or (lower and found[0].log_likelihood < lower.log_likelihood):
        below = lower or refine(series, starts[-1], feedthrough)
        found.append(refine(series, padded(below.local.centre, order), feedthrough))
    return max(found, key=lambda mode: mode.log_evidence)


def _maximise(local: LocalCoordinates) -> tuple[Array, float, float]:
    """The posterior mode in these coordinates, its log-likelihood, and the gain on the centre."""
    from scipy.optimize import minimize

    start, spread = local.flat
    ridge = slice(len(local.basis) + len(local.mean))
    sigma = slice(ridge.stop, ridge.stop + len(local.mean))
    first = local.log_likelihood(start)[0]
    if not np.isfinite(first):
        raise ArithmeticError("the likelihood is not finite at the estimate")

    def place(z: Array) -> Array:
        theta = start + spread * z
        theta[sigma] = start[sigma] * np.exp(np.clip(spread[sigma] * z[sigma], -30, 30))
        return theta

    def loss(z: Array) -> tuple[float, Array]:
        theta = place(z)
        value, grad = local.log_likelihood(theta)
        if not value > first - 1e4:
            # A finite wall makes the line search step back, where infinity would end it.
            return 1e4, np.zeros(len(z))
        grad[ridge] -= theta[ridge]
        grad[sigma] *= theta[sigma]
        return first - value + 0.5 * float(theta[ridge] @ theta[ridge]), -grad * spread

    options = {"maxiter": 60, "gtol": 0.02, "maxcor": 20}
    theta = place(minimize(loss, 0 * start, jac=True, method="L-BFGS-B", options=options).x)
    value = local.log_likelihood(theta)[0]
    return theta, value, value - first
