from itertools import product

import numpy as np
import pytest
from scipy.special import betaln, logsumexp

from bayesss.classical.regression import design_matrix, interlace
from bayesss.data.intake import as_series
from bayesss.inference.priors import Prior
from bayesss.inference.problem import Parameter
from bayesss.inference.tables import PROBABILITY, SCALE, tabulate
from bayesss.models.subset_ar.sampling import SubsetChain
from bayesss.processes.var import VAR


def test_draws_follow_the_enumerated_posterior_of_collinear_lags():
    ar = [[[1.7, 0], [0.2, 0.8]], [[-0.8, 0], [0, 0]]]
    y = VAR(ar=ar, noise_cov=[[1, 0.3], [0.3, 2]]).simulate(50, seed=1) * [1e-4, 1e4]
    series, size = as_series(y), 20000
    scale = tabulate(Parameter("sd", Prior("LogNormal", -1, 1), 0), SCALE)[0]
    rate = tabulate(Parameter("rate", Prior("Beta", 1, 2), 0), PROBABILITY)[0]
    tables, rng = np.array([[scale, scale, rate, rate]] * 2), np.random.default_rng(0)
    chain = SubsetChain(interlace(series, 4), tables, np.ones((2, 11), bool), np.ones(2), rng)
    drawn = chain(size)

    design = design_matrix(series, 4, series.windows(4))
    x, y, own = design[:, :10], design[:, 10], np.array([0, 1] * 4 + [0], bool)
    log_sigma, log_sd = np.meshgrid(np.linspace(-2.5, 0.3, 29), np.linspace(-4, 2, 19))
    subsets, weights, sigmas = np.array(list(product([False, True], repeat=9))), [], []
    for subset in subsets:
        chosen = x[:, 1:][:, subset]
        # The eigenvalues of the signal's covariance give the density at every sigma.
        terms = -0.5 * ((log_sigma + 1) ** 2 + (log_sd + 1) ** 2)
        for i, sd in enumerate(np.exp(log_sd[:, 0])):
            left, values, _ = np.linalg.svd(np.c_[x[:, 0], sd * chosen])
            variance = np.pad(values, (0, 46 - len(values))) ** 2 + np.exp(
                2 * log_sigma[i, :, None]
            )
            terms[i] -= 0.5 * (np.log(variance) + (y @ left) ** 2 / variance).sum(axis=1)
        prior = sum(betaln(1 + subset[g].sum(), 2 + (~subset[g]).sum()) for g in (own, ~own))
        weights.append(logsumexp(terms) + prior)
        sigmas.append((np.exp(terms - logsumexp(terms) + log_sigma)).sum())
    weights = np.exp(weights - logsumexp(weights))
    included = drawn["coefficients"][:, 1, 1:10] != 0
    np.testing.assert_allclose(included.mean(axis=0), weights @ subsets, atol=0.015)
    assert drawn["sigma"][:, 1].mean() == pytest.approx(weights @ sigmas, rel=0.005)
