"""The joint density of `TVAR`: walks in a cosine basis, passed through the lattice.

Term j of a walk has the prior sd scale * (j / PIVOT)^-smoothness. Term 0, its level, has for a
PARCOR the sd level_sd * lag^-level_decay, times cross_scale if it joins two channels. The terms
are sampled as the z of `bayesss.kernels.lattice_centring`, and the kernel adds what turns a
N(0, 1) prior on z into the prior of the terms.

``theta`` is: mean (channel), level_sd, level_decay, cross_scale (if there are several channels),
scale (moving walk), smoothness (moving walk, if sampled), z of the levels (walk), z of the other
terms (moving walk, term). ``ints`` is: channels, order, moving walks, terms, blocks, for each
PARCOR whether it joins two channels, the coupled walks. ``reals`` is: the fixed smoothness or 0,
log lag (PARCOR), log(j / PIVOT) (term), information (walk), pull (walk, 1 + term), coupling
(coupled, coupled), the basis (1 + term, block), the Gram matrices.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, uint
from bayesss.kernels.lattice import block_likelihood
from bayesss.kernels.lattice_centring import centre, centre_reverse

#: The prior sd of the level of a log sigma, on the standardised scale.
LOG_SIGMA_SD = 3.0

#: The term whose sd is the walk's scale. Data say most about the middle terms, so that a scale
#: taken at the first would lie on a ridge with the smoothness.
PIVOT = 4

#: The precision of a term that is held at zero.
HELD = 1e100


@jit
def _terms(theta: Array, reals: Array, ints: Array) -> tuple[Array, Array, Array, Array, Array]:
    """The terms' prior precisions (walk, 1 + term), then what `centre` returns."""
    d, p, moving, terms = ints[0], ints[1], ints[2], ints[3]
    parcors = p * d * d + d * (d - 1) // 2
    walks, scales, log_j = parcors + d, d + 2 + (d > 1), reals[1 + parcors :]
    precision, z = np.full((walks, 1 + terms), HELD), np.zeros((walks, 1 + terms))
    sampled = theta[len(theta) - walks - moving * terms :]
    for w in range(walks):
        sd = LOG_SIGMA_SD
        if w < parcors:
            sd = theta[d] * np.exp(-theta[d + 1] * reals[1 + w])
            sd *= theta[d + 2] if ints[5 + w] else 1.0
        precision[w, 0], z[w, 0] = min(1 / sd**2, HELD), sampled[w]
    for w in range(moving):
        alpha = reals[0] if reals[0] > 0 else theta[scales + moving + w]
        base = 1 / theta[scales + w] ** 2
        for j in range(terms):
            precision[w, 1 + j] = min(base * np.exp(2 * alpha * log_j[j]), HELD)
            z[w, 1 + j] = sampled[walks + w * terms + j]
    coupled, rest = ints[5 + parcors :], log_j[terms + walks :]
    pull = rest[: z.size].reshape(z.shape)
    coupling = rest[z.size : z.size + len(coupled) ** 2].reshape(len(coupled), len(coupled))
    term, shift, factor, inverse = centre(z, precision, pull, log_j[terms:], coupling, coupled)
    return precision, term, shift, factor, inverse


@jit
def log_likelihood(theta: Array, reals: Array, ints: Array, grad: Array) -> float:
    d, p, moving, terms, blocks = ints[0], ints[1], ints[2], ints[3], ints[4]
    precision, term, shift, factor, inverse = _terms(theta, reals, ints)
    walks, n = len(term), (p + 1) * d + 1
    split = len(reals) - n * n * blocks
    basis = reals[split - (1 + terms) * blocks : split].reshape(1 + terms, blocks)
    gram = reals[split:].reshape(n, n, blocks)
    paths, by_path = np.empty((walks, blocks)), np.empty((walks, blocks))
    np.dot(term, basis, paths)
    total = block_likelihood(paths, theta[:d], gram, by_path, grad[:d])
    by = np.empty(term.shape)
    np.dot(by_path, basis.T, by)

    product = 1.0
    for w in range(walks):
        for j in range(uint(1 + terms)):
            by[w, j] -= precision[w, j] * term[w, j]
            total -= 0.5 * precision[w, j] * term[w, j] ** 2
            product *= precision[w, j] * inverse[w, j] ** 2
            if product < 1e-150:
                total, product = total + 0.5 * np.log(product), 1.0
    total += 0.5 * np.log(product)
    by_log_sd = centre_reverse(term, shift, factor, inverse, ints[5 + walks - d :], by)
    for w in range(walks):
        for j in range(uint(1 + terms)):
            by_log_sd[w, j] = precision[w, j] * (term[w, j] ** 2 - 2 * by_log_sd[w, j]) - 1

    scales, first = d + 2 + (d > 1), len(theta) - walks - moving * terms
    for w in range(walks):
        grad[first + w] = by[w, 0]
    for w in range(walks - d):
        grad[d] += by_log_sd[w, 0] / theta[d]
        grad[d + 1] -= by_log_sd[w, 0] * reals[1 + w]
        if ints[5 + w]:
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
            by_alpha -= by_log_sd[w, 1 + j] * log_j[j]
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
    return _terms(theta, reals, ints)[1]
