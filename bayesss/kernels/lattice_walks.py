"""The joint density of `TVAR`: walks in a cosine basis, passed through the lattice.

Term j of a walk has the prior sd scale * j^-smoothness. Term 0, its level, has for a PARCOR the sd
level_sd * lag^-level_decay, times cross_scale if it joins two channels.

A term c with prior sd s is sampled as z in c = v I m + sqrt(v) z, v = 1 / (1 / s^2 + I), where the
data say roughly that c is N(m, 1 / I). The change of variables is exact for any m and I, and
leaves z near N(0, 1) whatever s is. Coherent channels still leave the walks' j-th terms correlated,
so z is first stretched along a few fixed directions. The kernel adds what turns a N(0, 1) prior on
z into the prior of c.

``theta`` is: mean (channel), level_sd, level_decay, cross_scale (if there are several channels),
scale (moving walk), smoothness (moving walk, if sampled), z of the levels (walk), z of the other
terms (moving walk, term). ``ints`` is (channels, order, moving walks, terms, blocks, for each
PARCOR whether it joins two channels, each direction's j in rising order). ``reals`` is: the fixed
smoothness or 0, log lag (PARCOR), log j (term), I (walk), I m laid out as z, the basis (term,
block), the Gram matrices, then each direction (walk) followed by its stretch less one.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, uint
from bayesss.kernels.lattice import block_likelihood

#: The prior sd of the level of a log sigma, on the standardised scale.
LOG_SIGMA_SD = 3.0


@jit
def _prior_sds(theta: Array, reals: Array, ints: Array) -> Array:
    """The prior sd of every term, laid out as z."""
    d, p, moving, terms = ints[0], ints[1], ints[2], ints[3]
    parcors = p * d * d + d * (d - 1) // 2
    scales, log_j = d + 2 + (d > 1), reals[1 + parcors :]
    sd = np.full(parcors + d + moving * terms, LOG_SIGMA_SD)
    for w in range(parcors):
        sd[w] = theta[d] * np.exp(-theta[d + 1] * reals[1 + w])
        if ints[5 + w]:
            sd[w] *= theta[d + 2]
    for w in range(moving):
        alpha = reals[0] if reals[0] > 0 else theta[scales + moving + w]
        row = sd[parcors + d + w * terms :]
        for j in range(uint(terms)):
            row[j] = theta[scales + w] * np.exp(-alpha * log_j[j])
    return sd


@jit
def _stretch(z: Array, reals: Array, ints: Array) -> float:
    """Apply the stretches in place and return their log Jacobian. The map is its own transpose."""
    d, p, moving, terms = ints[0], ints[1], ints[2], ints[3]
    walks = p * d * d + d * (d + 1) // 2
    which, column, log_jacobian = ints[5 + walks - d :], np.empty(walks), 0.0
    directions = reals[len(reals) - len(which) * (walks + 1) :].reshape(len(which), walks + 1)
    for r, j in enumerate(which):
        first, step, count = (walks + j - 1, terms, moving) if j else (0, 1, walks)
        if r == 0 or which[r - 1] != j:
            for w in range(count):
                column[w] = z[first + w * step]
        along = 0.0
        for w in range(uint(count)):
            along += directions[r, w] * column[w]
        along *= directions[r, walks]
        for w in range(uint(count)):
            column[w] += along * directions[r, w]
        if r == len(which) - 1 or which[r + 1] != j:
            for w in range(count):
                z[first + w * step] = column[w]
        log_jacobian += np.log1p(directions[r, walks])
    return log_jacobian


@jit
def _centre(z: Array, reals: Array, ints: Array, sd: Array) -> tuple[Array, Array]:
    """Each term over its prior sd, and sqrt(v) / s."""
    d, p, moving, terms = ints[0], ints[1], ints[2], ints[3]
    walks = p * d * d + d * (d + 1) // 2
    information = reals[1 + walks - d + terms :]
    pull = information[walks:]
    unit, shrink = np.empty(len(sd)), np.empty(len(sd))
    for w in range(walks):
        shrink[w] = information[w]
    for w in range(moving):
        for i in range(uint(walks + w * terms), uint(walks + (w + 1) * terms)):
            shrink[i] = information[w]
    for i in range(uint(len(sd))):
        shrink[i] = 1 / np.sqrt(1 + shrink[i] * sd[i] ** 2)
        unit[i] = shrink[i] * (sd[i] * shrink[i] * pull[i] + z[i])
    return unit, shrink


@jit
def log_likelihood(theta: Array, reals: Array, ints: Array, grad: Array) -> float:
    d, p, moving, terms, blocks = ints[0], ints[1], ints[2], ints[3], ints[4]
    walks, n = p * d * d + d * (d + 1) // 2, (p + 1) * d + 1
    sd = _prior_sds(theta, reals, ints)
    size, log_j = len(sd), reals[1 + walks - d :]
    sampled, by_z = theta[len(theta) - size :], grad[len(theta) - size :]
    z = sampled.copy()
    total = _stretch(z, reals, ints)
    unit, shrink = _centre(z, reals, ints, sd)
    pull = log_j[terms + walks :]
    basis = pull[size : size + terms * blocks].reshape(terms, blocks)
    gram = pull[size + terms * blocks :][: n * n * blocks].reshape(n, n, blocks)

    term, paths = np.empty(size), np.zeros((walks, blocks))
    for i in range(uint(size)):
        term[i] = sd[i] * unit[i]
    np.dot(term[walks:].reshape(moving, terms), basis, paths[:moving])
    for w in range(walks):
        for t in range(uint(blocks)):
            paths[w, t] += term[w]
    by_path, by_term = np.empty((walks, blocks)), np.zeros(size)
    total += block_likelihood(paths, theta[:d], gram, by_path, grad[:d])
    np.dot(by_path[:moving], basis.T, by_term[walks:].reshape(moving, terms))
    for w in range(walks):
        for t in range(uint(blocks)):
            by_term[w] += by_path[w, t]

    by_log = np.empty(size)
    for i in range(uint(size)):
        by_unit, kept = sd[i] * by_term[i] - unit[i], shrink[i] ** 2
        total += 0.5 * (sampled[i] ** 2 - unit[i] ** 2)
        by_z[i] = by_unit * shrink[i]
        drift = sd[i] * kept * pull[i] * (2 * kept - 1) - (1 - kept) * shrink[i] * z[i]
        by_log[i] = by_term[i] * term[i] + by_unit * drift - (1 - kept)
    _stretch(by_z, reals, ints)
    product = 1.0
    for i in range(uint(size)):
        by_z[i] += sampled[i]
        product *= shrink[i]
        if product < 1e-150:
            total, product = total + np.log(product), 1.0
    total += np.log(product)

    scales = d + 2 + (d > 1)
    for w in range(walks - d):
        grad[d] += by_log[w] / theta[d]
        grad[d + 1] -= by_log[w] * reals[1 + w]
        if ints[5 + w]:
            grad[d + 2] += by_log[w] / theta[d + 2]
    for w in range(moving):
        row, by_scale, by_alpha = by_log[walks + w * terms :], 0.0, 0.0
        for j in range(uint(terms)):
            by_scale, by_alpha = by_scale + row[j], by_alpha - row[j] * log_j[j]
        if theta[scales + w] > 0:
            grad[scales + w] = by_scale / theta[scales + w]
        if reals[0] == 0:
            grad[scales + moving + w] = by_alpha
    return total if np.isfinite(total) else -np.inf


@jit
def to_terms(theta: Array, reals: Array, ints: Array, out: Array) -> None:
    """Write the terms c, laid out as z, for each row of ``theta``."""
    for b in range(len(theta)):
        sd = _prior_sds(theta[b], reals, ints)
        z = theta[b, theta.shape[1] - len(sd) :].copy()
        _stretch(z, reals, ints)
        unit, _ = _centre(z, reals, ints, sd)
        for i in range(len(sd)):
            out[b, i] = sd[i] * unit[i]
