"""The joint density of `TVAR`: walks in a cosine basis, passed through the lattice.

Term j of a walk has the prior sd scale * (j / PIVOT)^-smoothness. Term 0, its level, has for a
PARCOR the sd level_sd * lag^-level_decay, times cross_scale if it joins two channels. The terms
are sampled as the z of `bayesss.models.tvar.kernels.centring`, and the kernel adds what turns a
N(0, 1) prior on z into the prior of the terms.

The level of log sigma follows from a HalfNormal(1) prior on s, the sd that the channel would have
if the walks stayed at their levels. Without that tie a trend or a season, which the likelihood
would have explode, drives PARCORs along a thin ridge towards one and s far past the data's sd.

``theta`` is: mean (channel), level_sd, level_decay, cross_scale (if there are several channels),
scale (moving walk), smoothness (moving walk, if sampled), z of the levels (walk), z of the other
terms (moving walk, term). ``ints`` is: channels, order, moving walks, terms, blocks, reach, for
each PARCOR whether it joins two channels, each one's channel, the coupled walks. ``reals`` is: the
fixed smoothness or 0, log lag (PARCOR), log(j / PIVOT) (column), information (walk), pull (walk,
column), coupling (coupled, coupled), the basis (column, block), the Gram matrices, and the centre
and sd of the mean's prior (2, channel). The columns are the level and the terms; they and the
blocks are padded to whole lanes.

Near a unit root the mean and the levels form a funnel. So where that last sd is not zero, the mean
is integrated out, and its place in ``theta`` holds the N(0, 1) noise from which it is then drawn.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, uint
from bayesss.kernels.lanes import WIDTH, exp, padded, view
from bayesss.kernels.products import cross, times
from bayesss.models.tvar.kernels.centring import centre, centre_reverse
from bayesss.models.tvar.kernels.lattice import block_likelihood, mean_posterior, rotate

#: The sd of the normal that stands in for the prior of log sigma's level where terms are centred.
LOG_SIGMA_SD = 3.0

#: The term whose sd is the walk's scale. Data say most about the middle terms, so that a scale
#: taken at the first would lie on a ridge with the smoothness.
PIVOT = 4

#: The precision of a term that is held at zero.
HELD = 1e100


@jit
def _terms(theta: Array, reals: Array, ints: Array) -> tuple[Array, Array, Array, Array, Array]:
    """The terms' prior precisions (walk, column), then what `centre` returns."""
    d, p, moving, terms = ints[0], ints[1], ints[2], ints[3]
    parcors, columns = p * d * d + d * (d - 1) // 2, padded(1 + terms)
    walks, scales, rest = parcors + d, d + 2 + (d > 1), reals[1 + parcors :]
    precision, z = np.empty((walks, columns)), np.zeros((walks, columns))
    sampled, log_j = theta[len(theta) - walks - moving * terms :], view(rest[:columns])
    for w in range(walks):
        free = 1 + terms if w < moving else 1
        if w < moving:
            alpha = reals[0] if reals[0] > 0 else theta[scales + moving + w]
            base, row = 1 / theta[scales + w] ** 2, view(precision[w])
            for g in range(len(row)):
                row[g] = base * exp(2 * alpha * log_j[g])
            for j in range(uint(terms)):
                z[w, uint(1) + j] = sampled[uint(walks + w * terms) + j]
        sd = LOG_SIGMA_SD
        if w < parcors:
            sd = theta[d] * np.exp(-theta[d + 1] * reals[1 + w])
            sd *= theta[d + 2] if ints[6 + w] else 1.0
        precision[w, 0], z[w, 0] = 1 / sd**2, sampled[w]
        for j in range(columns):
            precision[w, j] = min(precision[w, j], HELD) if j < free else HELD
    coupled, information, rest = ints[6 + 2 * parcors :], rest[columns:], rest[columns + walks :]
    pull = rest[: z.size].reshape(z.shape)
    coupling = rest[z.size : z.size + len(coupled) ** 2].reshape(len(coupled), len(coupled))
    term, shift, factor, inverse = centre(
        z, precision, pull, information, coupling, coupled, ints[5]
    )
    return precision, term, shift, factor, inverse


@jit
def tie(term: Array, channel: Array, by: Array) -> float:
    """The log prior of log sigma's levels, less its stand-in's. Its gradient is added to ``by``."""
    parcors = len(channel)
    log_s, slope, total = term[parcors:, 0].copy(), np.empty(len(term) - parcors), 0.0
    for w in range(parcors):
        log_s[channel[w]] += np.log(np.cosh(term[w, 0]))
    for k in range(len(slope)):
        variance, z = np.exp(2 * log_s[k]), term[parcors + k, 0] / LOG_SIGMA_SD
        total += log_s[k] - 0.5 * variance + 0.5 * z**2 + np.log(2 * LOG_SIGMA_SD)
        slope[k] = 1 - variance
        by[parcors + k, 0] += slope[k] + z / LOG_SIGMA_SD
    for w in range(parcors):
        by[w, 0] += slope[channel[w]] * np.tanh(term[w, 0])
    return total


@jit
def _data(theta: Array, reals: Array, ints: Array) -> tuple[Array, Array, Array]:
    """The basis, the Gram matrices, and the prior over which the mean is integrated."""
    d, columns, blocks = ints[0], padded(1 + ints[3]), ints[4]
    n, end = (ints[1] + 1) * d + 1, len(reals) - 2 * d
    split, prior = end - n * n * blocks, reals[end:].copy().reshape(2, d)
    for k in range(d):
        if prior[1, k] == 0:
            prior[0, k] = theta[k]
    basis = reals[split - columns * blocks : split].reshape(columns, blocks)
    return basis, reals[split:end].reshape(blocks // WIDTH, n, n * WIDTH), prior


@jit
def log_likelihood(theta: Array, reals: Array, ints: Array, grad: Array) -> float:
    d, moving, terms = ints[0], ints[2], ints[3]
    precision, term, shift, factor, inverse = _terms(theta, reals, ints)
    (basis, gram, mean_prior), walks = _data(theta, reals, ints), len(term)
    paths = times(term, basis)
    by_path = np.empty(paths.shape)
    total = block_likelihood(paths, mean_prior, gram, by_path, grad[:d])
    for k in range(d):
        grad[k] *= mean_prior[1, k] == 0
    by = cross(by_path, basis)
    total += tie(term, ints[6 + walks - d : 6 + 2 * (walks - d)], by)

    product = 1.0
    for w in range(walks):
        for j in range(uint(1 + terms)):
            by[w, j] -= precision[w, j] * term[w, j]
            total -= 0.5 * precision[w, j] * term[w, j] ** 2
            product *= precision[w, j] * inverse[w, j] ** 2
            if product < 1e-150:
                total, product = total + 0.5 * np.log(product), 1.0
    total += 0.5 * np.log(product)
    by_log_sd = centre_reverse(term, shift, factor, inverse, ints[6 + 2 * (walks - d) :], by)
    for w in range(walks):
        for j in range(uint(1 + terms)):
            by_log_sd[w, j] = precision[w, j] * (term[w, j] ** 2 - 2 * by_log_sd[w, j]) - 1

    scales, first = d + 2 + (d > 1), len(theta) - walks - moving * terms
    for w in range(walks):
        grad[first + w] = by[w, 0]
    for w in range(walks - d):
        grad[d] += by_log_sd[w, 0] / theta[d]
        grad[d + 1] -= by_log_sd[w, 0] * reals[1 + w]
        if ints[6 + w]:
            grad[d + 2] += by_log_sd[w, 0] / theta[d + 2]
    log_j = reals[1 + walks - d :]
    for w in range(moving):
        by_scale, by_alpha = 0.0, 0.0
        for j in range(terms):
            grad[first + walks + w * terms + j] = by[w, 1 + j]
        # A loop that both sums and stores is vectorised or not by where the arrays happen to lie,
        # and its rounding would then differ between runs with one seed.
        for j in range(terms):
            by_scale += by_log_sd[w, 1 + j]
            by_alpha -= by_log_sd[w, 1 + j] * log_j[1 + j]
        if theta[scales + w] > 0:
            grad[scales + w] = by_scale / theta[scales + w]
        if reals[0] == 0:
            grad[scales + moving + w] = by_alpha
    for i in range(uint(first), uint(len(theta))):
        total += 0.5 * theta[i] ** 2
    for i in range(uint(first), uint(len(theta))):
        grad[i] += theta[i]
    return total if np.isfinite(total) else -np.inf


@jit
def to_terms(theta: Array, reals: Array, ints: Array) -> Array:
    """The terms (walk, 1 + term) of one draw."""
    return _terms(theta, reals, ints)[1][:, : 1 + ints[3]]


@jit
def to_mean(theta: Array, reals: Array, ints: Array) -> Array:
    """The mean of one draw."""
    basis, gram, prior = _data(theta, reals, ints)
    weights = rotate(times(_terms(theta, reals, ints)[1], basis), ints[0], ints[1])[0]
    mean, root, _ = mean_posterior(weights, view(gram), prior)
    for a in range(len(mean)):
        for b in range(len(mean)):
            mean[b] += theta[a] * root[a, b]
    return mean
