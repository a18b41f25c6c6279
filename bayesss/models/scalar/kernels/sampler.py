"""A sampler of the shocks' sizes and the hyperparameters, with the states integrated out.

The sizes are drawn one at a time, from the last step back. The smoother's recursion gives the score
r and the information N of the log-likelihood in the mean of [y(t); x(t + 1)]. Adding the variance
delta along a direction g, with s = g'r and n = g'Ng, then changes the log-likelihood by

    delta s^2 / (1 + delta n) / 2 - log(1 + delta n) / 2,

and r and N by rank one, while the filter up to t stays as it was. One more coordinate carries the
direction of the next step's jump, so that a jump can move by a row. The hyperparameters take
Hamiltonian steps.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.density import prior_term
from bayesss.kernels.jit import jit
from bayesss.kernels.kalman import ORDINARY, forward_pass
from bayesss.kernels.layout import unpack
from bayesss.kernels.student import weights_prior
from bayesss.models.scalar.kernels.likelihood import errors, system_of
from bayesss.models.scalar.kernels.shocks import (
    Shocks,
    log_likelihood,
    noises,
    place,
    stretches,
)


@jit
def _project(table: Array, g: Array, out: Array) -> tuple[float, float]:
    """s and n along ``g``, and [Ng; s] in ``out``. ``table`` is N over a last row that is r."""
    n = 0.0
    for i in range(len(table)):
        total = 0.0
        for j in range(len(g)):
            total += table[i, j] * g[j]
        out[i] = total
        n += total * g[i] if i < len(g) else 0.0
    return out[len(g)], n


@jit
def _gain(s: float, n: float, delta: float) -> float:
    ratio = 1 + delta * n
    return 0.5 * (delta * s * s / ratio - np.log(ratio)) if ratio > 0 else -np.inf


@jit
def _add(table: Array, projected: Array, n: float, delta: float) -> None:
    for i in range(len(table)):
        weight = projected[i] * delta / (1 + delta * n)
        for j in range(table.shape[1]):
            table[i, j] -= weight * projected[j]


@jit
def _stretch(old: float, s: float, n: float, df: float, rng: np.random.Generator) -> float:
    """A long Metropolis step, then a Gibbs step through the shock itself."""
    new = old * np.exp(3 * rng.standard_normal())
    odds = _gain(s, n, new - old) - 0.5 * df * (np.log(new / old) + 1 / new - 1 / old)
    now = new if odds > -rng.standard_exponential() else old
    ratio = 1 + (now - old) * n
    sd = np.sqrt(max(now - now * now * n / ratio, 0.0))
    shock = now * s / ratio + sd * rng.standard_normal()
    new = (df + shock**2) / (2 * rng.standard_gamma(0.5 * (df + 1)))
    return new if 1 + (new - old) * n > 0 else old


@jit
def _jump(
    table: Array,
    given: Shocks,
    row: int,
    later: bool,
    sd: float,
    rate: float,
    rng: np.random.Generator,
) -> None:
    """Draw whether the level jumps at ``row``, offer to trade places with the next, and hold it."""
    jumps, level, held = given.jumps, given.level, table.shape[1] - 1
    r, work, delta = table[held + 1], np.empty(len(table)), sd**2 * (1 - 2 * given.jumps[row])
    odds = _gain(r[level], table[level, level], delta) + np.sign(delta) * np.log(rate / (1 - rate))
    if rng.random() * (1 + np.exp(-odds)) < 1:
        for i in range(len(work)):
            work[i] = table[i, level]
        _add(table, work, table[level, level], delta)
        jumps[row] = 1 - jumps[row]
    if later and jumps[row] != jumps[row + 1]:
        old, new = (level, held) if jumps[row] else (held, level)
        share = sd**2 / (1 + sd**2 * table[new, new]) * table[old, new]
        left = _gain(r[old] - share * r[new], table[old, old] - share * table[old, new], -(sd**2))
        if _gain(r[new], table[new, new], sd**2) + left > -rng.standard_exponential():
            for j, delta in ((new, sd**2), (old, -(sd**2))):
                for i in range(len(work)):
                    work[i] = table[i, j]
                _add(table, work, table[j, j], delta)
            jumps[row], jumps[row + 1] = jumps[row + 1], jumps[row]
    for i in range(len(table)):
        table[i, held] = table[i, level]
    for j in range(held + 1):
        table[held, j] = table[level, j]


@jit
def _step_back(table: Array, system: Array, gain: Array, half: Array) -> None:
    """From a step's ``table`` to the part of the previous step's that its next state settles."""
    m, n = system.shape
    for rows in range(2):
        # Each side in turn: through the system, then back through the previous step's gain.
        view = table if rows else table.T
        width = view.shape[1]
        for j in range(n + 1):
            for c in range(width):
                half[j, c] = 0
        for j in range(n):
            for i in range(m):
                if system[i, j] != 0:
                    for c in range(width):
                        half[1 + j, c] += system[i, j] * view[i, c]
            for c in range(width):
                half[0, c] -= gain[1 + j] * half[1 + j, c]
        for j in range(m):
            for c in range(width):
                view[j, c] = half[j, c]


@jit
def sweep(theta: Array, given: Shocks, rng: np.random.Generator) -> None:
    """Draw every weight and jump in turn, in place."""
    own, stretch, df = theta[: given.size], stretches(theta, given), theta[given.size]
    system, base, cov0, diffuse, _ = system_of(own, given.plain)
    y, m = errors(own, given.plain.data), base.shape[1]
    directions, leads = np.zeros((given.n_sources, m + 1)), np.zeros(given.n_sources, np.int64)
    for i in range(m - 1, -1, -1):
        if given.source[i] >= 0:
            leads[given.source[i]] = i
    for k, lead in enumerate(leads):
        for j in range(m):
            directions[k, j] = base[0, lead, j] / np.sqrt(base[0, lead, lead])
    projected, half = np.empty(m + 2), np.empty((m, m + 2))
    for trial in range(len(given.bounds) - 1):
        lo, hi = given.bounds[trial], given.bounds[trial + 1]
        noise, part = noises(theta, given, base, stretch, trial), y[lo:hi].reshape(hi - lo, 1)
        start, clock = (np.zeros((1, m)), np.zeros(m - 1)), given.plain.clock[lo:hi]
        _, _, kind, _, _, error, gain, precision, _, _ = forward_pass(
            system, noise, start[0], start[1], cov0, diffuse, part, clock, np.bool_(False)
        )
        table = np.zeros((m + 2, m + 1))
        for step in range(hi - lo - 1, -1, -1):
            _step_back(table, system[0], gain[step, 0], half)
            if kind[step, 0] == ORDINARY:
                table[0, 0] += precision[step, 0]
                table[m + 1, 0] += precision[step, 0] * error[step, 0]
            for k in range(given.n_sources):
                row = place(given, trial, step, leads[k])
                if row >= 0:
                    old = stretch[row * given.n_sources + k]
                    s, n = _project(table, directions[k], projected)
                    new = _stretch(old, s, n, df, rng)
                    _add(table, projected, n, new - old)
                    theta[given.hyper + row * given.n_sources + k] = -np.log(new) * np.sqrt(df / 2)
            row = place(given, trial, step, given.level)
            if given.level and row >= 0:
                sd, rate = theta[given.hyper - 2], theta[given.hyper - 1]
                _jump(table, given, row, step < hi - lo - 2, sd, rate, rng)


@jit
def _draw_df(x: Array, theta: Array, prior: Array, given: Shocks, rng: np.random.Generator) -> None:
    """Metropolis steps with the weights held; the Hamiltonian steps hold their z instead."""
    at, count, excess, before = given.size, len(theta) - given.hyper, 0.0, theta[given.size]
    for stretch in stretches(theta, given):
        excess -= np.log(stretch) + 1 / stretch
    now = -np.inf
    for k in range(6):
        point = x[at] + (3 / np.sqrt(count) * rng.standard_normal() if k else 0.0)
        df, _, value, _ = prior_term(prior[at], point)
        value += weights_prior(df, count, excess)
        if value - now > -rng.standard_exponential():
            x[at], theta[at], now = point, df, value
    for i in range(given.hyper, len(theta)):
        theta[i] *= np.sqrt(theta[at] / before)


@jit
def _density(x: Array, theta: Array, prior: Array, reals: Array, ints: Array, grad: Array) -> float:
    """Of the unconstrained hyperparameters ``x``, whose values it puts in ``theta``."""
    given, total = unpack(Shocks, reals, ints), 0.0
    slope, by_theta = np.empty(len(x)), np.zeros(len(theta))
    for i in range(len(x)):
        theta[i], slope[i], term, grad[i] = prior_term(prior[i], x[i])
        total += term
    if np.isfinite(total):
        total += log_likelihood(theta, reals, ints, by_theta)
    if given.level:
        rate, on = theta[len(x) - 1], given.jumps.sum()
        total += on * np.log(rate) + (len(given.jumps) - on) * np.log1p(-rate)
        by_theta[len(x) - 1] = on / rate - (len(given.jumps) - on) / (1 - rate)
    for i in range(len(x)):
        grad[i] += slope[i] * by_theta[i]
    return total


@jit
def advance(
    x: Array,
    theta: Array,
    prior: Array,
    reals: Array,
    ints: Array,
    root: Array,
    step: Array,
    gain: float,
    count: int,
    grad: Array,
    rng: np.random.Generator,
) -> None:
    """``count`` rounds, in place. ``grad`` is left with the gradient at ``x``.

    ``root`` is a factor of the covariance that shapes the Hamiltonian steps. Their length
    ``step[0]`` is tuned with this ``gain``.
    """
    given, k = unpack(Shocks, reals, ints), len(x)
    momentum = np.empty(k)
    for _ in range(count):
        sweep(theta, given, rng)
        if given.n_sources:
            _draw_df(x, theta, prior, given, rng)
        excess, size = -_density(x, theta, prior, reals, ints, grad), step[0] * (0.5 + rng.random())
        for i in range(k):
            momentum[i] = rng.standard_normal()
            excess += 0.5 * momentum[i] ** 2
        point, slope, value, leapfrogs = x.copy(), grad.copy(), 0.0, 2 + int(2 * rng.random())
        for leapfrog in range(leapfrogs + 1):
            for i in range(k):
                for j in range(k):
                    momentum[i] += (
                        size * (1 if 0 < leapfrog < leapfrogs else 0.5) * root[j, i] * slope[j]
                    )
            if leapfrog == leapfrogs or not np.isfinite(value):
                break
            for i in range(k):
                for j in range(k):
                    point[i] += size * root[i, j] * momentum[j]
            value = _density(point, theta, prior, reals, ints, slope)
        for i in range(k):
            excess -= 0.5 * momentum[i] ** 2
        chance = np.exp(min(excess + value, 0.0)) if np.isfinite(excess + value) else 0.0
        step[0] *= np.exp(gain * (chance - 0.8))
        accepted = rng.random() < chance
        for i in range(k):
            if accepted:
                x[i], grad[i] = point[i], slope[i]
            theta[i] = prior_term(prior[i], x[i])[0]
