import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from bayesss.kernels.lattice import block_likelihood
from bayesss.kernels.lattice_smoother import drift_filter, drift_smoother
from bayesss.processes.lattice import stages, to_matrices, to_walks
from bayesss.processes.var import VAR
from tests.support import finite_differences


def random_walks(rng, d, order, *batch):
    parcors = len(stages(d, order)[0])
    return np.concatenate(
        [0.4 * rng.standard_normal((*batch, parcors)), rng.standard_normal((*batch, d))], axis=-1
    )


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 4), st.integers(1, 4), st.integers(0, 10**6))
def test_any_parcors_give_a_stable_var_and_come_back_exactly(d, order, seed):
    walks = random_walks(np.random.default_rng(seed), d, order)
    ar, root = to_matrices(walks, d, order)
    assert VAR(ar=ar, noise_cov=root @ root.T).is_stable()
    np.testing.assert_allclose(to_walks(ar, root @ root.T), walks, atol=1e-7)


def test_scalar_parcors_are_the_partial_autocorrelations():
    from statsmodels.tsa.arima_process import arma_pacf

    walks = random_walks(np.random.default_rng(0), 1, 5)
    ar = to_matrices(walks, 1, 5)[0].ravel()
    np.testing.assert_allclose(arma_pacf(np.r_[1, -ar], [1], 6)[1:], np.tanh(walks[:-1]))


@pytest.mark.parametrize(("d", "order"), [(1, 3), (3, 2)])
def test_likelihood_and_gradient_match_the_dense_gaussian(d, order):
    rng = np.random.default_rng(1)
    walks, mean = random_walks(rng, d, order, 4), rng.standard_normal(d)
    windows = rng.standard_normal((4, 7, order + 1, d))
    rows = np.concatenate([windows.reshape(4, 7, -1), np.ones((4, 7, 1))], axis=-1)
    gram = np.einsum("bti,btj->ijb", rows, rows).copy()

    def slow(walks, mean):
        ar, root = to_matrices(walks, d, order)
        centred = windows - mean
        errors = centred[:, :, -1] - np.einsum("bkij,btkj->bti", ar, centred[:, :, -2::-1])
        pairs = zip(errors, root @ root.mT, strict=True)
        return sum(multivariate_normal(cov=cov).logpdf(e).sum() for e, cov in pairs)

    by_walk, by_mean = np.empty(walks.T.shape), np.zeros(d)
    value = block_likelihood(walks.T.copy(), mean, gram, by_walk, by_mean)
    assert value == pytest.approx(slow(walks, mean))
    tolerance = {"rtol": 1e-5, "atol": 1e-6 * np.abs(by_walk).max()}
    numeric = finite_differences(lambda w: slow(w, mean), walks)
    np.testing.assert_allclose(by_walk.T, numeric, **tolerance)
    numeric = finite_differences(lambda m: slow(walks, m), mean)
    np.testing.assert_allclose(by_mean, numeric, **tolerance)
    assert block_likelihood(np.full_like(by_walk, 800), mean, gram, by_walk, by_mean) == -np.inf


@pytest.mark.parametrize("smoothness", [1, 2])
def test_drifting_regression_matches_dense_conditioning(smoothness):
    rng, length, ratio = np.random.default_rng(2), 15, 0.02
    x, y = rng.standard_normal((2, 2, length))
    x[:, 6] = y[:, 6] = 0
    count = 2.0 * (x[0] != 0)
    sums = np.column_stack([count, (x * x).sum(0), (x * y).sum(0), (y * y).sum(0)])
    path, theta = np.empty((length, 5)), np.empty(length)
    value = drift_filter(sums, ratio, smoothness, path)
    trace = drift_smoother(sums, path, theta)

    steps = np.linalg.matrix_power(np.tri(length, k=-1), smoothness)
    slope = np.arange(length) / length * (smoothness == 2)
    vague = 1e3 * count.sum() / (x * x).sum()
    prior = ratio * steps @ steps.T + vague * (1 + np.outer(slope, slope))
    design = np.vstack([np.diag(row) for row in x])
    cov = design @ prior @ design.T + np.eye(2 * length)
    gain = prior @ design.T @ np.linalg.inv(cov)
    squares = y.ravel() @ np.linalg.solve(cov, y.ravel())
    expected = -0.5 * (count.sum() * np.log(squares / count.sum()) + np.linalg.slogdet(cov)[1])
    assert value == pytest.approx(expected)
    np.testing.assert_allclose(theta, gain @ y.ravel(), atol=1e-7)
    assert trace == pytest.approx(np.trace(design @ gain), rel=1e-5)
