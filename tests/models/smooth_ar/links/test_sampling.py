from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

import bayesss as bs
from bayesss.classical.regression import design_matrix, interlace
from bayesss.data.intake import as_series
from bayesss.inference.diagnostics import convergence
from bayesss.inference.priors import Prior
from bayesss.models.smooth_ar.links.kernels.factor import delete, extend
from bayesss.models.smooth_ar.links.kernels.joint import redraw_graph
from bayesss.models.smooth_ar.links.kernels.local import redraw_sources, redraw_targets
from bayesss.models.smooth_ar.links.kernels.prior import State
from bayesss.models.smooth_ar.links.network import precision_of
from bayesss.models.smooth_ar.links.problem import pose
from bayesss.models.smooth_ar.links.report import log_scales
from tests.support import assert_gradient

OTHERS = ~np.eye(3, dtype=bool)


def posed(length=40, smoothness=None):
    """Three channels of unequal scales with correlated noise, an input and a gap, at order 2."""
    ar = [[0.6, 0, 0], [0.3, 0.4, 0], [0.2, 0, -0.3]]
    cov = [[1, 0.8, -0.5], [0.8, 1, -0.3], [-0.5, -0.3, 1]]
    y = bs.VAR(ar=ar, noise_cov=cov).simulate(length, seed=3) * [1e-4, 1, 1e4]
    y[10, 1] = np.nan
    series = as_series(y, np.random.default_rng(0).standard_normal(length))
    problem = pose(series, interlace(series, 2, series.windows(2)), smoothness, None)
    network, design = problem.network, design_matrix(series, 2, series.windows(2))
    return problem, design[:, network.columns] * network.factor, design[:, -3:] / network.unit


def dense_posterior(x, y, level, scales, omega, linked):
    """The log evidence, and the coefficients' means and variances, from the data's covariance."""

    def variance(group, lag):
        sd, onset, k = np.exp(scales[group])
        return sd**2 * (1 / (1 + (lag / onset) ** (2 * k)) + 1e-8)

    prior, cov = np.zeros((3, 10, 3, 10)), np.linalg.inv(omega)
    for column in range(4):
        prior[:, column, :, column] = cov * (variance(4, column) if column else level)
    for source, lag in product(range(3), (1, 2)):
        block, targets = np.zeros((3, 3)), np.ix_(linked[source], linked[source])
        block[targets] = variance(3, lag) * np.linalg.inv(omega[targets])
        block[source, source] = variance(source, lag)
        prior[:, 3 + 2 * source + lag, :, 3 + 2 * source + lag] = block
    prior, design = prior.reshape(30, 30), np.kron(np.eye(3), x)
    total = design @ prior @ design.T + np.kron(cov, np.eye(len(x)))
    gain = np.linalg.solve(total, design @ prior).T
    evidence = multivariate_normal(cov=total).logpdf(y.T.ravel())
    return evidence, gain @ y.T.ravel(), np.diag(prior - gain @ design @ prior)


def graph(flags):
    linked = np.zeros((3, 3), bool)
    linked[OTHERS] = flags
    return linked


@pytest.mark.reference
@pytest.mark.parametrize("step", ["targets", "sources", "joint"])
def test_each_step_draws_the_enumerated_posterior_of_graphs_and_coefficients(step):
    problem, x, y = posed()
    moments, rng, logit = problem.network.moments, np.random.default_rng(0), 0.4
    omega = np.linalg.inv(np.cov((y - x @ np.linalg.lstsq(x, y)[0]).T))
    scales = np.log([0.3, 2, 1.5]) + 0.3 * rng.standard_normal((5, 3))
    graphs = np.array([graph(flags) for flags in product([False, True], repeat=6)])
    found = [dense_posterior(x, y, moments.level, scales, omega, linked) for linked in graphs]
    weights, means, variances = map(np.array, zip(*found, strict=True))
    weights += logit * graphs.sum(axis=(1, 2))
    weights = np.exp(weights - logsumexp(weights))
    exact, mean = np.tensordot(weights, graphs, 1), weights @ means
    sd = np.sqrt(weights @ (variances + means**2) - mean**2)
    assert ((exact > 0.1) & (exact < 0.9)).sum() >= 3

    linked, coef, residual = graph(False), np.zeros((3, 10)), moments.yx.copy()
    state, drawn = State(moments, scales, omega, linked, coef), []
    for sweep in range(20000):
        if step == "joint":
            redraw_graph(state, logit, np.empty((24, 24)), rng)
        else:
            # A source's step leaves the own lags alone, so it needs some of the other.
            targets = np.arange(3) if step == "targets" else np.array([sweep % 3])
            redraw_targets(state, logit, residual, targets, rng)
        if step == "sources":
            redraw_sources(state, logit, residual, rng)
        drawn.append((linked.copy(), coef.flatten()))
    flags, coefs = map(np.array, zip(*drawn, strict=True))
    assert_allclose(flags.mean(axis=0), exact, atol=0.02)
    assert_allclose((coefs.mean(axis=0) - mean) / sd, 0, atol=0.06)
    assert_allclose(coefs.std(axis=0), sd, rtol=0.06)


@pytest.mark.parametrize("smoothness", [None, 0.0, 2.0])
def test_the_likelihood_is_the_dense_gaussian_and_has_its_gradient(smoothness):
    problem, x, y = posed(smoothness=smoothness)
    problem.inputs.included[:] = flags = [1, 1, 0, 1, 0, 0]
    theta = problem.constrain(problem.start + 0.3 * np.cos(np.arange(len(problem.start))))
    draw, network = problem.split(theta[None]), problem.network
    omega = precision_of(draw["noise_precision"], draw["noise_coupling"])[0]
    scales = log_scales(draw, smoothness)[0]
    expected = dense_posterior(x, y, network.moments.level, scales, omega, graph(flags))[0]
    expected -= len(x) * np.log(network.unit).sum()
    assert problem.log_likelihood(theta)[0] == pytest.approx(expected)
    assert_gradient(problem)


@pytest.mark.reference
@pytest.mark.parametrize("jointly", [False, True])
def test_sweeps_that_alternate_with_new_data_keep_the_prior(jointly):
    """Geweke's test. With so few rows the noise's proposal is far from its conditional."""
    problem, x, _ = posed()
    # Under larger scales the data pin the coefficients, and the alternation all but stands still.
    narrow = {
        "input_sd": Prior("LogNormal", -1.5, 0.5),
        "coef_sd": Prior("LogNormal", np.log(0.5), 0.5),
    }
    problem = problem.with_priors(narrow)
    rng, x, drawn = np.random.default_rng(1), 0.5 * x[:4], []
    chain = problem.chains(1, rng)[0]
    chain.jointly = jointly
    for _ in range(20000):
        noise = np.linalg.solve(np.linalg.cholesky(chain.omega).T, rng.standard_normal((3, 4)))
        y = chain.coef @ x.T + noise
        chain.given = chain.given._replace(xx=x.T @ x, yx=y @ x, yy=y @ y.T, windows=4.0)
        chain.sweep()
        graph = np.exp(chain.log_density), chain.linked.sum() / 6
        drawn.append(np.r_[chain.scales.ravel(), chain.omega.ravel(), graph])
    medians = [0.5, 2, 1.5] * 3 + [0.25, 2.5, 2] + [np.exp(-1.5), 3, 1.5]
    mean = np.r_[np.log(medians), np.eye(3).ravel(), 0.5, 0.5]
    sds = [0.5, 1, 0.5] * 3 + [0.6, 0.6, 0.5] + [0.5, 1, 0.5]
    sd = np.r_[sds, np.sqrt((1 + np.eye(3).ravel()) / 4), 12**-0.5, 1 / 3]
    standard = (np.array(drawn)[200:] - mean) / sd
    moments = np.hstack([standard, standard**2 - 1])
    ess = convergence(moments[None])[1]
    assert ess.min() > 100
    assert np.abs(moments.mean(axis=0) / moments.std(axis=0) * np.sqrt(ess)).max() < 4


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 6), st.integers(1, 4), st.integers(0, 6), st.integers(0, 99))
def test_deleting_rows_gives_the_factor_of_what_is_left(before, size, after, seed):
    n, rng = before + size + after, np.random.default_rng(seed)
    root = rng.standard_normal((n, n + 2))
    matrix, linear = root @ root.T, rng.standard_normal(n)
    low, white, kept = matrix.copy(), linear.copy(), np.r_[:before, before + size : n]
    extend(low, white, 0, n, 0)
    delete(low, white, n, before, size)
    expected = np.linalg.cholesky(matrix[np.ix_(kept, kept)])
    assert_allclose(np.tril(low[: n - size, : n - size]), expected, atol=1e-9)
    assert_allclose(expected @ white[: n - size], linear[kept], atol=1e-9)
