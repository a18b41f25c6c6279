"""One channel's likelihood at many hyperparameters, and its coefficients from the same factors."""

import numpy as np

from bayesss.arrays import Array, dense
from bayesss.kernels.jit import LOG_2PI, jit
from bayesss.kernels.lanes import WIDTH
from bayesss.kernels.layout import conform
from bayesss.kernels.panels import as_panels, factor_panels, solve_panels
from bayesss.kernels.smoothness import tridiagonal
from bayesss.models.smooth_ar.kernels.likelihood import Inputs, prior_precisions


class Channel:
    """The regression of the one channel that ``inputs`` includes.

    A factor costs far more than the coefficients that are drawn with it. So each likelihood draws
    enough of them for ``repeats`` draws and some to spare, in case its point is kept.
    """

    def __init__(self, inputs: Inputs, repeats: int, rng: np.random.Generator) -> None:
        self.inputs, self.rng, self.copies = conform(inputs), rng, 3 * repeats // 2 + (repeats < 4)
        self.size = len(inputs.lag) - inputs.channels + inputs.included[0]
        self.ahead: dict[bytes, Array] = {}

    def log_likelihood(self, theta: Array) -> Array:
        """At each row of ``theta``."""
        values, drawn = self._evaluate(theta, self.copies)
        self.ahead.update(zip((row.tobytes() for row in theta), drawn, strict=True))
        return values

    def draw(self, theta: Array, out: Array) -> None:
        """Fill ``out`` (draw, column) with fresh coefficients, given each row of ``theta``."""
        edges = np.flatnonzero(np.r_[True, (theta[1:] != theta[:-1]).any(axis=1), True])
        for first, stop in zip(edges[:-1], edges[1:], strict=True):
            drawn = self.ahead.pop(theta[first].tobytes(), ())
            if len(drawn) < stop - first:
                drawn = self._evaluate(theta[first : first + 1], stop - first)[1][0]
            out[first:stop, : self.size] = drawn[: stop - first]

    def _evaluate(self, theta: Array, copies: int) -> tuple[Array, Array]:
        values = np.empty(len(theta))
        drawn = self.rng.standard_normal((len(theta), copies, self.size))
        _evaluate(dense(theta), self.inputs, values, drawn)
        return values, drawn


@jit
def _evaluate(theta: Array, given: Inputs, values: Array, noise: Array) -> None:
    """Fill ``values``, and turn ``noise`` (point, copy, column) into coefficients."""
    _, copies, n = noise.shape
    gram, r, x = as_panels(given.gram, n + 1), as_panels(given.gram, n + 1), np.zeros((n, WIDTH))
    last, lane = divmod(n, WIDTH)
    for b in range(len(theta)):
        value, _, prior = prior_precisions(theta[b], given, 0)
        diagonal, beside, pivots = tridiagonal(prior)
        for j in range(n):
            k = prior.neighbour[j]
            gram[k // WIDTH, j, k % WIDTH] = given.gram[j, k] + beside[j]
        factor_panels(gram, diagonal, r)
        sigma = value[0]
        total = given.windows * (LOG_2PI + 2 * np.log(sigma)) + (r[last, n, lane] / sigma) ** 2
        for j in range(n):
            total += np.log(r[j // WIDTH, j, j % WIDTH] ** 2 / pivots[j])
        values[b] = -total / 2
        for first in range(0, copies, WIDTH):
            count = min(WIDTH, copies - first)
            x[:] = 0
            for i in range(count):
                for j in range(n):
                    x[j, i] = r[last, j, lane] + sigma * noise[b, first + i, j]
            solve_panels(r, x)
            for i in range(count):
                for j in range(n):
                    noise[b, first + i, j] = x[j, i]
