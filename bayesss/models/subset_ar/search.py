"""The best subset of one regression's columns, exactly or stepwise.

Every criterion here is a positive number whose log, times the number of rows, is on the scale of
AIC. The constant is always in the regression, and has been projected out of what is passed here.
"""

import numpy as np

from bayesss.arrays import Array, dense
from bayesss.models.subset_ar.kernels.search import branch_and_bound

#: A column is taken to depend on others when they leave less than this share of its variance.
DEPENDENT = 1e-11


def size_factors(criterion: str, count: int, candidates: int) -> Array:
    """What multiplies the residual sum of squares, for each size of subset.

    The constant and the variance count as parameters.
    """
    parameters = np.arange(candidates + 1) + 2.0
    rows = np.maximum(count - parameters - 1, 0.5) if criterion == "aicc" else count
    # Capped so that a subset too large to judge is dear but can still be stepped down from.
    return np.asarray(np.exp(np.minimum(2 * parameters / rows, 100 + parameters / 100)) / count)


class SweptGram:
    """AIC or AICc of a subset and of its neighbours, from a Gram matrix with y last."""

    def __init__(self, gram: Array, factor: Array) -> None:
        self.gram, self.factor = gram, factor
        self.floor = DEPENDENT * np.diag(gram)[:-1]
        self.clear()

    def clear(self) -> None:
        self.matrix, self.active = self.gram.copy(), np.zeros(len(self.gram) - 1, bool)

    def flip(self, j: int) -> None:
        row, pivot = self.matrix[j].copy(), self.matrix[j, j]
        self.matrix -= np.outer(row, row / pivot)
        self.matrix[j] = self.matrix[:, j] = row / abs(pivot)
        self.matrix[j, j] = -1 / pivot
        self.active[j] ^= True

    def possible(self) -> Array:
        """Whether each column can be flipped."""
        return np.asarray(self.active | (np.diag(self.matrix)[:-1] > self.floor))

    def value(self) -> float:
        return float(self.matrix[-1, -1] * self.factor[self.active.sum()])

    def neighbours(self) -> Array:
        """The criterion after flipping each column."""
        pivots = np.where(self.possible(), np.diag(self.matrix)[:-1], np.inf)
        squares = self.matrix[-1, -1] - self.matrix[-1, :-1] ** 2 / pivots
        values = squares * self.factor[self.active.sum() + np.where(self.active, -1, 1)]
        return np.where(self.possible() & (squares > 0), values, np.inf)


class SweptDesign(SweptGram):
    """The same for PRESS, from the centred design with y last.

    ``directions`` holds, for each column, the unit of change in the fitted values when it is
    flipped: its residual if it is out, and its dual vector if it is in.
    """

    def __init__(self, design: Array) -> None:
        self.design = design
        super().__init__(design.T @ design, np.empty(0))

    def clear(self) -> None:
        super().clear()
        self.directions = self.design.copy()
        self.leverage = np.full(len(self.design), 1 / len(self.design))

    def flip(self, j: int) -> None:
        direction, pivot = self.directions[:, j].copy(), self.matrix[j, j]
        self.leverage = self.leverage + direction**2 / pivot
        self.directions -= np.outer(direction, self.matrix[j] / pivot)
        self.directions[:, j] = direction / abs(pivot)
        super().flip(j)

    def value(self) -> float:
        return float(_press(self.directions[:, -1], self.leverage))

    def neighbours(self) -> Array:
        pivots = np.where(self.possible(), np.diag(self.matrix)[:-1], np.inf)
        moves = self.directions[:, :-1]
        errors = self.directions[:, -1:] - moves * (self.matrix[-1, :-1] / pivots)
        values = _press(errors, self.leverage[:, None] + moves**2 / pivots)
        return np.where(self.possible(), values, np.inf)


def _press(errors: Array, leverage: Array) -> Array:
    """The mean squared error of predicting each row from the others."""
    values = np.mean((errors / np.maximum(1 - leverage, 1e-12)) ** 2, axis=0)
    return np.where(leverage.max(axis=0) < 1 - 1e-9, values, np.inf)


def fill(swept: SweptGram) -> bool:
    """Bring in every column that does not depend on the others; True if that is all of them."""
    for j in np.flatnonzero(~swept.active):
        if swept.possible()[j]:
            swept.flip(int(j))
    return bool(swept.active.all())


def stepwise(swept: SweptGram) -> tuple[Array, float]:
    """Add or drop the best column until none helps: from the present subset, then from none."""
    found = []
    for from_none in (False, True):
        if from_none:
            swept.clear()
        while (values := swept.neighbours()).min() < swept.value() * (1 - 1e-10):
            swept.flip(int(values.argmin()))
        found.append((swept.active.copy(), swept.value()))
    return min(found, key=lambda pair: pair[1])


def exact_aic(full: Array, factor: Array, chosen: Array, best: float) -> tuple[Array, float]:
    """Improve on a subset of value ``best``, given the matrix swept on every column."""
    inverse, fitted, chosen = dense(-full[:-1, :-1]), dense(full[-1, :-1]), chosen.copy()
    return chosen, branch_and_bound(inverse, fitted, full[-1, -1], factor, best, chosen)


def exact_press(design: Array, chosen: Array, best: float) -> tuple[Array, float]:
    """Improve on a subset of value ``best``, by branch and bound.

    Adding columns only raises leverages. So no subset that holds the kept columns and some of the
    free ones beats least squares on all of them, weighted by the kept ones' leverages.
    """
    count, response = len(design), design.shape[1] - 1
    columns = np.vstack([design.T, np.ones(count)])
    stack: list[tuple[list[int], list[int], Array, Array]] = []
    stack.append(([], list(range(response)), design.T, np.full(count, 1 / count)))
    best_kept = np.flatnonzero(chosen).tolist()
    while stack:
        # ``rest`` is the free columns and y, with the kept ones projected out.
        kept, free, rest, leverage = stack.pop()
        if (value := float(_press(rest[-1], leverage))) < best:
            best_kept, best = kept, value
        if not free or value == np.inf:
            continue
        weighted = columns[[*free, *kept, -1, response]] / (1 - leverage)
        inverse = np.linalg.inv(weighted @ weighted.T)
        if 1 / inverse[-1, -1] >= best * count * (1 + 1e-9):
            continue
        # Branch on the column whose loss would hurt most, and try keeping it first.
        i = int(np.argmax(inverse[-1, : len(free)] ** 2 / np.diag(inverse)[: len(free)]))
        unit, others = rest[i] / np.linalg.norm(rest[i]), np.delete(rest, i, axis=0)
        left = free[:i] + free[i + 1 :]
        stack.append((kept, left, others, leverage))
        projected = others - np.outer(others @ unit, unit)
        stack.append(([*kept, free[i]], left, projected, leverage + unit**2))
    return np.isin(np.arange(response), best_kept), best
