from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp, multigammaln

from bayesss.data.intake import as_series
from bayesss.kernels.layout import pack
from bayesss.models.change_point import nodes as change_nodes
from bayesss.models.change_point.kernels.likelihood import log_likelihood
from bayesss.models.change_point.online import ChangeFilter, penalty_loading
from bayesss.models.change_point.sampling import ChangeChain, ChangePosterior
from bayesss.models.change_point.segments import Segments
from tests.support import finite_differences

U = np.array([-0.4, -0.2, -0.5, 0.8, -0.7, -1.0])


def record(seed, length=26, shortest=3, most=3, gaps=True):
    rng = np.random.default_rng(seed)
    y = rng.standard_normal((length, 2)) @ [[1, 0.6], [0, 1]]
    y[length // 2 :] *= 2.5
    if gaps:
        y[7, 1] = np.nan
    series = as_series(y * [1e-6, 1e3], rng.standard_normal(length))
    if gaps:
        with pytest.warns(UserWarning, match="touch a gap"):
            segments = Segments.of(series, 2)
    else:
        segments = Segments.of(series, 2)
    loading = penalty_loading(segments.lag, segments.whole.kind)
    return ChangePosterior(segments, loading, shortest, -0.3 * np.arange(most + 1))


def dense_evidence(rows, penalty, d=2):
    """The matrix t density, from the covariance between rows."""
    x, y, dof, n = rows[:, :-d], rows[:, -d:], d + 2, len(rows)
    cov, scale = np.eye(n) + x / penalty[:-d] @ x.T, np.diag(penalty[-d:])
    return (
        multigammaln((dof + n) / 2, d)
        - multigammaln(dof / 2, d)
        - n * d / 2 * np.log(np.pi)
        - d / 2 * np.linalg.slogdet(cov)[1]
        + dof / 2 * np.linalg.slogdet(scale)[1]
        - (dof + n) / 2 * np.linalg.slogdet(scale + y.T @ np.linalg.solve(cov, y))[1]
    )


def enumerate_changes(posterior, u):
    """Every allowed placing of the changes, and its log joint density with the data."""
    (design, offsets, *_), end = posterior.segments.record, posterior.segments.n_times
    penalty, prior = np.exp(posterior.loading @ u), posterior.log_count_prior
    evidence = {
        (a, b): dense_evidence(design[offsets[a] : offsets[b]], penalty)
        for a, b in combinations(range(end + 1), 2)
    }
    joint = {}
    for k in range(len(prior)):
        placings = [
            c
            for c in combinations(range(1, end), k)
            if np.diff([0, *c, end]).min() >= posterior.shortest
        ]
        for c in placings:
            joint[c] = prior[k] - logsumexp(prior) - np.log(len(placings))
            joint[c] += sum(evidence[pair] for pair in pairwise([0, *c, end]))
    return joint


def probabilities(joint, end):
    total, by_time = logsumexp(list(joint.values())), np.zeros(end + 1)
    for changes, value in joint.items():
        by_time[list(changes)] += np.exp(value - total)
    return total, by_time


@settings(max_examples=5, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), shortest=st.integers(1, 5), most=st.integers(0, 3))
def test_the_recursion_equals_enumeration(seed, shortest, most):
    posterior = record(seed, shortest=shortest, most=most)
    total, by_time = probabilities(enumerate_changes(posterior, U), 24)
    nodes = posterior.nodes(U)
    assert nodes.log_evidence == pytest.approx(total, abs=1e-7)
    np.testing.assert_allclose(nodes.probability, by_time, atol=1e-8)


def test_the_gradient_equals_finite_differences():
    posterior = record(0)
    nodes = posterior.nodes(U)
    data, theta, grad = pack(posterior.inputs(nodes)), np.exp(U), np.zeros(6)
    theta[3] = U[3]
    assert log_likelihood(theta, *data, grad) == pytest.approx(nodes.log_evidence)
    numeric = finite_differences(lambda x: log_likelihood(x, *data, np.zeros(6)), theta)
    np.testing.assert_allclose(grad, numeric, rtol=1e-5)


def test_refined_nodes_give_the_evidence_of_all_times(monkeypatch):
    posterior = record(1, length=700, shortest=10)
    refined = posterior.nodes(U)
    monkeypatch.setattr(change_nodes, "EVERY_TIME", 700)
    assert len(refined.times) < 200
    assert refined.log_evidence == pytest.approx(posterior.nodes(U).log_evidence, abs=0.05)


def test_draws_follow_the_enumerated_posterior_however_poor_the_proposal(monkeypatch):
    posterior = record(2)
    # All but the first noise_sd are pinned by their priors, and that one is summed over a grid.
    points = np.linspace(-4, 4, 2**14)
    tables = [[-4, 4, *(-0.5 * ((points - mean) / 0.003) ** 2)] for mean in U]
    tables[0] = [-4, 4, *(-0.5 * (points / 0.7) ** 2)]
    grid = np.linspace(-2.4, 2, 12)
    exact = [probabilities(enumerate_changes(posterior, [v, *U[1:]]), 24) for v in grid]
    weight = np.array([total for total, _ in exact]) - 0.5 * (grid / 0.7) ** 2
    weight = np.exp(weight - logsumexp(weight))
    monkeypatch.setattr(change_nodes, "EVERY_TIME", 0)
    monkeypatch.setattr(change_nodes, "_GRID", 4)
    coarse = replace(posterior, log_count_prior=-9.0 * np.arange(4)).nodes(U + 0.7)
    assert len(coarse.times) < 20
    drawn = ChangeChain(posterior, np.array(tables), U, coarse, 3, np.random.default_rng(0))(20000)
    by_time = np.bincount(drawn["cuts"].ravel())[1:-1] / 20000
    np.testing.assert_allclose(by_time, (weight @ [p for _, p in exact])[1:-1], atol=0.02)
    assert drawn["u"][:, 0].mean() == pytest.approx(weight @ grid, abs=0.03)


def test_regimes_have_the_conjugate_posterior_moments():
    posterior = record(3, length=40, gaps=False)
    penalty, cuts = np.exp(posterior.loading @ U), np.tile([0, 15, 38], (20000, 1))
    w = posterior.whiteners(np.tile(U, (20000, 1)), cuts, np.random.default_rng(0))[:, 1]
    gram = posterior.segments.gram(15, 38) + np.diag(penalty)
    fitted = np.linalg.solve(gram[:-2, :-2], gram[:-2, -2:])
    noise = (gram[-2:, -2:] - gram[-2:, :-2] @ fitted) / (23 + 1)
    root = np.linalg.inv(w[..., -2:])
    coefficients = -(root @ w[..., :-2]).mT
    np.testing.assert_allclose((root @ root.mT).mean(axis=0), noise, rtol=0.02)
    np.testing.assert_allclose(coefficients.mean(axis=0), fitted, atol=0.01)
    variance = np.outer(np.diag(np.linalg.inv(gram[:-2, :-2])), np.diag(noise))
    np.testing.assert_allclose(coefficients.var(axis=0), variance, rtol=0.06)


def test_the_online_filter_equals_the_sum_over_all_segmentations():
    posterior, hazard = record(4, length=16, gaps=False), 0.1
    design, penalty = posterior.segments.record[0][:9], np.exp(posterior.loading @ U)
    joint = {
        c: len(c) * np.log(hazard)
        + (8 - len(c)) * np.log1p(-hazard)
        + sum(dense_evidence(design[a:b], penalty) for a, b in pairwise([0, *c, 9]))
        for k in range(9)
        for c in combinations(range(1, 9), k)
    }
    total, origin = logsumexp(list(joint.values())), np.zeros(9)
    for changes, value in joint.items():
        origin[max(changes, default=0)] += np.exp(value - total)
    online = ChangeFilter(penalty, hazard, 2)
    terms = [online.update(design[a:b], np.arange(a, b)) for a, b in ((0, 4), (4, 9))]
    assert sum(term.logp.sum() for term in terms) == pytest.approx(total)
    np.testing.assert_allclose(np.bincount(online.origins, online.weights), origin, atol=1e-10)


def test_the_filters_moments_are_those_of_its_density():
    rng, penalty = np.random.default_rng(0), np.array([1.0, 0.5, 2.0])
    design = np.c_[np.ones(12), rng.standard_normal((12, 2))]
    grid, density = np.linspace(-150, 150, 1501), []
    for value in grid:
        design[-1, -1] = value
        terms = ChangeFilter(penalty, 0.2, 1).update(design, np.arange(12))
        density.append(0.2 * np.exp(terms.logp[-1]))
    mean = grid @ density
    assert sum(density) == pytest.approx(1, abs=1e-4)
    assert terms.mean[-1, 0] == pytest.approx(mean, abs=1e-4)
    assert terms.variance[-1, 0] == pytest.approx((grid - mean) ** 2 @ density, rel=0.02)


def test_a_full_pool_loses_little():
    posterior = record(5, length=600, gaps=False)
    design, penalty = posterior.segments.record[0], np.exp(posterior.loading @ U)
    small, exact = (
        ChangeFilter(penalty, 0.002, 2, *pool).update(design, np.arange(598)).logp.sum()
        for pool in ((), (600,))
    )
    assert small == pytest.approx(exact, abs=0.2)
