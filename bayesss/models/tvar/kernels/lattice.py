"""Sakai's circular lattice in normalised form.

Interlace d channels into one series. Stage m of channel k joins its forward error f to the backward
error b of channel j = (k - m) mod d by a hyperbolic rotation through u = atanh(PARCOR):

    f <- f cosh u - b sinh u,    b <- b cosh u - f sinh u.

Both keep unit variance. They start as the data over s_k = sigma_k prod_m cosh u, which makes
sigma_k the sd of the channel's innovation. In a VAR(p) channel k has p d + k stages.

A change in one sigma would change the coefficients between channels. So the noise may have walks of
its own, which act on the lattice's innovations f and so leave the coefficients alone:

    f_k <- exp(-h_k) (f_k - sum over j < k of g_kj f_j).

``walks`` is (walk, block): any g, row by row, and h; each u, stage by stage and within a stage by
channel; then each log sigma. The blocks are taken a *group* at a time, as `bayesss.kernels.lanes`,
so they must be padded to a whole number of groups. A *window* is the (p + 1) d interlaced values
that end with the present ones.
"""

import numpy as np

from bayesss.arrays import Array
from bayesss.kernels.jit import jit, jit_step, uint
from bayesss.kernels.lanes import WIDTH, empty, exp, same, view


@jit_step
def noise_walks(walks: int, d: int, p: int) -> int:
    """How many of so many walks are a g or an h."""
    return walks - p * d * d - d * (d + 1) // 2


@jit_step
def rotate(walks: Array, d: int, p: int) -> tuple[Array, Array]:
    """The weights, and each cosh u and sinh u, as lanes.

    The weights, (group, 2, channel, window), are those of f, which turn a window into unit
    innovations, and those of b on the values from its own on. The others are (group, walk, 2); a g
    has itself there, and an h has exp(-h).
    """
    apart = noise_walks(len(walks), d, p)
    paths, parcors, n = view(walks), len(walks) - d, (p + 1) * d
    groups = paths.shape[1]
    weights = empty(groups * 2 * d * n).reshape(groups, 2, d, n)
    turns = empty(groups * parcors * 2).reshape(groups, parcors, 2)
    for g in range(groups):
        forward, backward, turn = weights[g, 0], weights[g, 1], turns[g]
        for k in range(d):
            for i in range(uint(n)):
                forward[k, i] = backward[k, i] = same(0)
            backward[k, 0] = exp(paths[parcors + k, g])
        w = apart
        for m in range(1, n):
            for k in range(max(0, m - p * d), d):
                up = exp(paths[w, g])
                up, down = 0.5 * up, 0.5 / up
                turn[w, 0], turn[w, 1] = up + down, up - down
                backward[k, 0] *= up + down
                w += 1
        for k in range(d):
            # An overflow must end as NaN, not as weights of zero that fit any data.
            s = backward[k, 0]
            forward[k, p * d + k] = backward[k, 0] = (1 + 0 * s) / s
        w = apart
        for m in range(1, n):
            for k in range(max(0, m - p * d), d):
                own, other, first = uint(k), uint((k - m) % d), uint(p * d + k - m)
                cosh, sinh = turn[w, 0], turn[w, 1]
                for i in range(uint(m + 1)):
                    f, b = forward[own, first + i], backward[other, i]
                    forward[own, first + i] = cosh * f - sinh * b
                    backward[other, i] = cosh * b - sinh * f
                w += 1
        for k in range(d * (apart > 0) - 1, -1, -1):
            for j in range(k):
                w = k * (k - 1) // 2 + j
                turn[w, 0] = slope = paths[w, g]
                for i in range(uint(n)):
                    forward[k, i] -= slope * forward[j, i]
            turn[apart - d + k, 0] = shrink = exp(-1 * paths[apart - d + k, g])
            for i in range(uint(n)):
                forward[k, i] *= shrink
    return weights, turns


@jit_step
def rotate_reverse(weights: Array, turn: Array, by: Array, grad: Array, g: int) -> None:
    """From one group's ``by[0]``, the gradient for f, write that for its walks to ``grad[:, g]``.

    Each rotation is undone, so that none need be stored. ``weights`` and ``by`` are overwritten.
    """
    forward, backward, by_forward, by_backward = weights[0], weights[1], by[0], by[1]
    (d, n), parcors = forward.shape, len(turn)
    apart = noise_walks(parcors + d, d, n // d - 1)
    for k in range(d * (apart > 0)):
        shrink, slope = turn[apart - d + k, 0], same(0)
        grow = 1 / shrink
        for i in range(uint(n)):
            slope -= by_forward[k, i] * forward[k, i]
            forward[k, i] *= grow
            by_forward[k, i] *= shrink
        grad[apart - d + k, g] = slope
        for j in range(k):
            w, slope = k * (k - 1) // 2 + j, same(0)
            for i in range(uint(n)):
                slope -= by_forward[k, i] * forward[j, i]
                forward[k, i] += turn[w, 0] * forward[j, i]
                by_forward[j, i] -= turn[w, 0] * by_forward[k, i]
            grad[w, g] = slope
    for k in range(d):
        for i in range(uint(n)):
            by_backward[k, i] = same(0)
    w = parcors
    for m in range(n - 1, 0, -1):
        for k in range(d - 1, max(0, m - n + d) - 1, -1):
            w -= 1
            own, other, first = uint(k), uint((k - m) % d), uint(n - d + k - m)
            cosh, sinh, slope = turn[w, 0], turn[w, 1], same(0)
            for i in range(uint(m + 1)):
                f, b = forward[own, first + i], backward[other, i]
                by_f, by_b = by_forward[own, first + i], by_backward[other, i]
                slope -= by_f * b + by_b * f
                forward[own, first + i] = cosh * f + sinh * b
                backward[other, i] = cosh * b + sinh * f
                by_forward[own, first + i] = cosh * by_f - sinh * by_b
                by_backward[other, i] = cosh * by_b - sinh * by_f
            grad[w, g] = slope
    for k in range(d):
        grad[parcors + k, g] = -1 * (by_forward[k, n - d + k] + by_backward[k, 0]) * backward[k, 0]
    for m in range(1, n):
        for k in range(max(0, m - n + d), d):
            grad[w, g] += grad[parcors + k, g] * turn[w, 1] / turn[w, 0]
            w += 1


@jit
def whitening_filters(walks: Array, out: Array) -> None:
    """Write the weights of f to ``out`` (item, channel, window), for ``walks`` (item, walk)."""
    (count, d, n), group = out.shape, np.zeros((walks.shape[1], WIDTH))
    for first in range(0, count, WIDTH):
        items = range(min(WIDTH, count - first))
        for t in items:
            for w in range(len(group)):
                group[w, t] = walks[first + t, w]
        forward = view(rotate(group, d, n // d - 1)[0])[0, 0]
        for t in items:
            for k in range(d):
                for i in range(n):
                    out[first + t, k, i] = forward[k, i * WIDTH + t]
