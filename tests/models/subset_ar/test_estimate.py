from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesss.classical.regression import design_matrix, interlace
from bayesss.data.intake import as_series
from bayesss.errors import DataError
from bayesss.models.subset_ar.estimate import best_subsets
from bayesss.processes.var import VAR
from tests.support import shared


def criterion_of(criterion, x, y):
    count, size = len(y), x.shape[1] + 1
    hat = x @ np.linalg.pinv(x)
    errors = y - hat @ y
    if criterion == "press":
        return count * np.log(np.mean((errors / (1 - np.diag(hat))) ** 2))
    correction = count / (count - size - 1) if criterion == "aicc" else 1
    return count * np.log(np.mean(errors**2)) + 2 * size * correction


@pytest.mark.parametrize("criterion", ["aic", "aicc", "press"])
@settings(max_examples=6, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), length=st.integers(25, 70))
def test_best_subsets_equal_brute_force(criterion, seed, length):
    ar = [[[1.2, 0.1], [0.3, 0.4]], [[-0.6, 0], [0, 0.2]]]
    y = VAR(ar=ar, noise_cov=[[1, 0.5], [0.5, 2]]).simulate(length, seed=seed) * [1e-5, 1e3]
    series = as_series(y)
    design = design_matrix(series, 4, series.windows(4))
    found = best_subsets(interlace(series, 4), criterion)
    for channel, own in enumerate((9, 10)):
        subsets = [[0, *c] for k in range(own) for c in combinations(range(1, own), k)]
        values = [criterion_of(criterion, design[:, c], design[:, own]) for c in subsets]
        best = subsets[np.argmin(values)]
        assert list(np.flatnonzero(found.included[channel])) == best
        assert found.value[channel] == pytest.approx(min(values))
        fitted = np.linalg.lstsq(design[:, best], design[:, own])[0]
        np.testing.assert_allclose(found.coefficients[channel, best], fitted, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "key", "order"), [("gas_furnace", "gas", 10), ("flour_log", "flour_log", 6)]
)
def test_subsets_are_at_least_as_good_as_timsacs(name, key, order):
    timsac, series = (
        shared("reference.json")[f"timsac_mulmar_{key}"],
        as_series(shared(f"{name}.csv")),
    )
    regressions = interlace(series, order)
    found, count = best_subsets(regressions, "aic"), regressions.count
    ours = found.value + count * np.log(series.scale**2)
    # timsac's residual variances, charged like ours for the mean and the variance.
    theirs = count * np.log(timsac["rvar"]) + 2 * (np.array(timsac["np"]) + 2)
    assert found.exact.all()
    assert (ours <= theirs + 1e-6).all()
    assert ours.sum() < theirs.sum() - 1


def test_exact_search_beats_stepwise_somewhere_and_never_loses():
    gains = []
    for seed in range(10):
        y = VAR(ar=[2.5, -2.11, 0.595], noise_cov=1).simulate(120, seed=seed)
        regressions = interlace(as_series(y), 20)
        stepwise = best_subsets(regressions, "aic", exact=False)
        assert not stepwise.exact.any()
        gains.append((stepwise.value - best_subsets(regressions, "aic").value).item())
    assert min(gains) > -1e-6
    assert max(gains) > 0.1


@pytest.mark.parametrize("criterion", ["aicc", "press"])
def test_a_series_without_noise_is_refused(criterion):
    with pytest.raises(DataError, match="exact function of earlier values"):
        best_subsets(interlace(as_series(np.sin(0.3 * np.arange(100))), 4), criterion)
