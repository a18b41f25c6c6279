"""Sakai's circular lattice in normalised form, and the Gaussian likelihood of its VAR.

Interlace d channels into one series. Stage m of channel k joins its forward error f to the backward
error b of channel j = (k - m) mod d by a hyperbolic rotation through u = atanh(PARCOR):

    f <- f cosh u - b sinh u,    b <- b cosh u - f sinh u.

Both keep unit variance. They start as the data over s_k = sigma_k prod_m cosh u, which makes
sigma_k the sd of the channel's innovation. In a VAR(p) channel k has p d + k stages.

``walks`` is (walk, block): each u, stage by stage and within a stage by channel, then each log
sigma. Blocks come last so that the loops over them vectorise. A *window* is the (p + 1) d
interlaced values that end with the present ones.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import LOG_2PI, jit, uint


@jit
def rotate(walks: Array, d: int, p: int) -> tuple[Array, Array, Array, Array]:
    """The weights of f on a window and of b on the values from its own on; cosh u; sinh u.

    The first, (channel, window, block), turns a window into unit innovations.
    """
    blocks, parcors, n = uint(walks.shape[1]), len(walks) - d, (p + 1) * d
    cosh, sinh = np.empty((parcors, blocks)), np.empty((parcors, blocks))
    forward, backward = np.zeros((d, n, blocks)), np.zeros((d, n, blocks))
    for k in range(d):
        for t in range(blocks):
            backward[k, 0, t] = np.exp(-walks[parcors + k, t])
    w = 0
    for m in range(1, n):
        for k in range(max(0, m - p * d), d):
            for t in range(blocks):
                cosh[w, t] = np.exp(walks[w, t])
            for t in range(blocks):
                up, down = 0.5 * cosh[w, t], 0.5 / cosh[w, t]
                cosh[w, t], sinh[w, t] = up + down, up - down
                backward[k, 0, t] /= up + down
            w += 1
    for k in range(d):
        for t in range(blocks):
            forward[k, p * d + k, t] = backward[k, 0, t]
    w = 0
    for m in range(1, n):
        for k in range(max(0, m - p * d), d):
            own, other, first = uint(k), uint((k - m) % d), uint(p * d + k - m)
            for i in range(uint(m + 1)):
                for t in range(blocks):
                    f, b = forward[own, first + i, t], backward[other, i, t]
                    forward[own, first + i, t] = cosh[w, t] * f - sinh[w, t] * b
                    backward[other, i, t] = cosh[w, t] * b - sinh[w, t] * f
            w += 1
    return forward, backward, cosh, sinh


@jit
def rotate_reverse(
    forward: Array, backward: Array, cosh: Array, sinh: Array, by_forward: Array, grad: Array
) -> None:
    """Write the gradient for the walks. Each rotation is undone, so that none need be stored."""
    d, n, blocks = len(forward), forward.shape[1], uint(forward.shape[2])
    by_backward, parcors = np.zeros_like(backward), len(cosh)
    w = parcors
    for m in range(n - 1, 0, -1):
        for k in range(d - 1, max(0, m - n + d) - 1, -1):
            w -= 1
            own, other, first = uint(k), uint((k - m) % d), uint(n - d + k - m)
            for t in range(blocks):
                grad[w, t] = 0
            for i in range(uint(m + 1)):
                at = first + i
                for t in range(blocks):
                    f, b = forward[own, at, t], backward[other, i, t]
                    grad[w, t] -= by_forward[own, at, t] * b + by_backward[other, i, t] * f
                for t in range(blocks):
                    f, b = forward[own, at, t], backward[other, i, t]
                    forward[own, at, t] = cosh[w, t] * f + sinh[w, t] * b
                    backward[other, i, t] = cosh[w, t] * b + sinh[w, t] * f
                for t in range(blocks):
                    f, b = by_forward[own, at, t], by_backward[other, i, t]
                    by_forward[own, at, t] = cosh[w, t] * f - sinh[w, t] * b
                    by_backward[other, i, t] = cosh[w, t] * b - sinh[w, t] * f
    for k in range(d):
        for t in range(blocks):
            by_start = by_forward[k, n - d + k, t] + by_backward[k, 0, t]
            grad[parcors + k, t] = -by_start * backward[k, 0, t]
    for m in range(1, n):
        for k in range(max(0, m - n + d), d):
            for t in range(blocks):
                grad[w, t] += grad[parcors + k, t] * sinh[w, t] / cosh[w, t]
            w += 1


@jit
def block_likelihood(
    walks: Array, mean: Array, gram: Array, by_walk: Array, by_mean: Array
) -> float:
    """The log-likelihood of windows whose parameters are constant within each block.

    ``gram`` (window + 1, window + 1, block) sums the outer products of the windows, each with a
    one appended. The gradients are written to ``by_walk`` and added to ``by_mean``.
    """
    d, n, blocks = len(mean), len(gram) - 1, uint(gram.shape[2])
    forward, backward, cosh, sinh = rotate(walks, d, n // d - 1)
    # The mean enters as a weight on the appended one; `excess` is then the sum of the innovations.
    offset, excess = np.zeros((d, blocks)), np.zeros((d, blocks))
    by_forward, total = np.zeros_like(forward), 0.0
    for k in range(d):
        for i in range(n - d + k + 1):
            level = mean[i % d]
            for t in range(blocks):
                offset[k, t] += level * forward[k, i, t]
                excess[k, t] += (gram[n, i, t] - level * gram[n, n, t]) * forward[k, i, t]
    for i in range(n):
        for k in range(max(0, i - n + d), d):
            row, own, stop = uint(i), uint(k), uint(n - d + k + 1)
            level, pull = mean[i % d], 0.0
            for t in range(blocks):
                by_forward[k, i, t] = gram[n, i, t] * offset[k, t] + level * excess[k, t]
            for j in range(stop):
                for t in range(blocks):
                    by_forward[own, row, t] -= gram[row, j, t] * forward[own, j, t]
            for t in range(blocks):
                total += 0.5 * by_forward[k, i, t] * forward[k, i, t]
                pull += excess[k, t] * forward[k, i, t]
            by_mean[i % d] += pull
    rotate_reverse(forward, backward, cosh, sinh, by_forward, by_walk)
    for w in range(len(walks) - d, len(walks)):
        for t in range(blocks):
            total -= gram[n, n, t] * (walks[w, t] + 0.5 * LOG_2PI)
        for t in range(blocks):
            by_walk[w, t] -= gram[n, n, t]
    return total if np.isfinite(total) else -np.inf
