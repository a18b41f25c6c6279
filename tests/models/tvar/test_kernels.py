import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag, solve_discrete_lyapunov
from scipy.stats import multivariate_normal

from bayesss.kernels.lanes import grouped, pad
from bayesss.kernels.layout import conform
from bayesss.models.tvar.drift import NO_DRIFT
from bayesss.models.tvar.kernels.blocks import Windows, block_likelihood
from bayesss.models.tvar.kernels.smoother import drift_filter, drift_smoother
from bayesss.models.tvar.process import stages, to_matrices
from bayesss.models.tvar.steady import SteadyFilter
from bayesss.processes.var import VAR
from tests.support import finite_differences


def random_walks(rng, d, order, *batch, apart=False):
    parcors = len(stages(d, order)[0]) + apart * d * (d + 1) // 2
    return np.concatenate(
        [0.4 * rng.standard_normal((*batch, parcors)), rng.standard_normal((*batch, d))], axis=-1
    )


def to_walks(ar, noise_cov):
    """The inverse of `to_matrices`, by the definition of a partial correlation."""
    order, d = ar.shape[:2]
    n = (order + 1) * d
    shift, noise = np.eye(n, k=d), np.zeros((n, n))
    shift[-d:, d:], noise[-d:, -d:] = np.hstack(list(ar[::-1])), noise_cov
    cov = solve_discrete_lyapunov(shift, noise)
    parcors = []
    for lag, channel, other in zip(*stages(d, order), strict=True):
        span = slice((order - lag) * d + other, order * d + channel + 1)
        precision = np.linalg.inv(cov[span, span])
        parcors.append(-precision[0, -1] / np.sqrt(precision[0, 0] * precision[-1, -1]))
    return np.concatenate([np.arctanh(parcors), np.log(np.diag(np.linalg.cholesky(noise_cov)))])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 4), st.integers(1, 4), st.integers(0, 10**6))
def test_any_parcors_give_a_stable_var_and_come_back_exactly(d, order, seed):
    walks = random_walks(np.random.default_rng(seed), d, order)
    ar, root = to_matrices(walks, d, order)
    assert VAR(ar=ar, noise_cov=root @ root.T).is_stable()
    np.testing.assert_allclose(to_walks(ar, root @ root.T), walks, atol=1e-7)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(2, 4), st.integers(1, 3), st.integers(0, 10**6))
def test_the_noises_own_walks_reach_any_covariance_and_move_no_coefficient(d, order, seed):
    rng = np.random.default_rng(seed)
    walks, wanted = random_walks(rng, d, order), np.linalg.cholesky(np.cov(rng.random((d, 9))))
    ar, root = to_matrices(walks, d, order)
    mixing = np.linalg.solve(wanted, root)
    own = -(mixing / np.diag(mixing)[:, None])[np.tril_indices(d, -1)], -np.log(np.diag(mixing))
    moved = to_matrices(np.concatenate([*own, walks]), d, order)
    np.testing.assert_allclose(moved[0], ar, atol=1e-8)
    np.testing.assert_allclose(moved[1], wanted, atol=1e-10)


def test_scalar_parcors_are_the_partial_autocorrelations():
    from statsmodels.tsa.arima_process import arma_pacf

    walks = random_walks(np.random.default_rng(0), 1, 5)
    ar = to_matrices(walks, 1, 5)[0].ravel()
    np.testing.assert_allclose(arma_pacf(np.r_[1, -ar], [1], 6)[1:], np.tanh(walks[:-1]))


def dense_likelihood(windows, walks, prior):
    """All the innovations as one Gaussian, which the mean's prior correlates."""
    _, count, lags, d = windows.shape
    ar, root = to_matrices(walks, d, lags - 1)
    centred = windows - prior[0]
    errors = centred[:, :, -1] - np.einsum("bkij,btkj->bti", ar, centred[:, :, -2::-1])
    gain = np.repeat(np.eye(d) - ar.sum(axis=1), count, axis=0).reshape(-1, d) * prior[1]
    cov = block_diag(*np.repeat(root @ root.mT, count, axis=0)) + gain @ gain.T
    return multivariate_normal(cov=cov).logpdf(errors.ravel())


@pytest.mark.parametrize("mean_sd", [0, 0.7])
@pytest.mark.parametrize(
    ("d", "order", "blocks", "apart"), [(1, 3, 11, 0), (3, 2, 4, 0), (3, 1, 2, 1)]
)
def test_likelihood_and_gradient_match_the_dense_gaussian(d, order, blocks, apart, mean_sd):
    rng = np.random.default_rng(1)
    walks = random_walks(rng, d, order, blocks, apart=apart)
    prior = np.array([rng.standard_normal(d), mean_sd * np.arange(1, d + 1)])
    windows = rng.standard_normal((blocks, 5, order + 1, d))
    rows = np.concatenate([windows.reshape(blocks, 5, -1), np.ones((blocks, 5, 1))], axis=-1)
    gram = grouped(np.einsum("bti,btj->ijb", rows, rows))
    kept = np.zeros((0, 0, 0))
    given = conform(Windows(d, order, gram, kept, pad(np.full(blocks, 5)), SteadyFilter(d).layout))
    rest = np.ones(d), prior, NO_DRIFT.basis, NO_DRIFT.sums, np.inf, given
    value, (by_walk, by_mean, *_) = block_likelihood(pad(walks.T), *rest)
    assert value == pytest.approx(dense_likelihood(windows, walks, prior))
    tolerance = {"rtol": 1e-5, "atol": 1e-6 * np.abs(by_walk).max()}
    numeric = finite_differences(lambda w: dense_likelihood(windows, w, prior), walks)
    np.testing.assert_allclose(by_walk, pad(numeric.T), **tolerance)
    numeric = finite_differences(
        lambda m: dense_likelihood(windows, walks, [m, prior[1]]), prior[0]
    )
    np.testing.assert_allclose(by_mean, numeric, **tolerance)
    assert block_likelihood(np.full_like(by_walk, 800), *rest)[0] == -np.inf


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
