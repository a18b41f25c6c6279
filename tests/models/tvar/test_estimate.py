import numpy as np
import pytest
from statsmodels.tsa.api import VAR

import bayesss as bs
from bayesss.data.intake import as_series
from bayesss.models.tvar.estimate import Lattice, fit_lattice
from bayesss.models.tvar.laplace import fit_laplace
from bayesss.models.tvar.process import levinson


def test_a_stationary_record_gives_the_least_squares_var():
    ar = [[[0.5, 0.3], [-0.4, 0.6]], [[-0.4, 0.2], [0.2, -0.3]]]
    y = bs.VAR(ar=ar, noise_cov=[[1, 0.6], [0.6, 1]]).simulate(4000, seed=0) * [1, 50]
    estimate, expected = bs.TVAR(order=2, volatility=False).estimate(y), VAR(y).fit(2)
    units = np.outer([1, 50], [1, 1 / 50])
    np.testing.assert_allclose(
        estimate.ar().mean("time") / units, expected.coefs / units, atol=0.01
    )
    np.testing.assert_allclose(estimate.noise_cov().mean("time"), expected.sigma_u, rtol=0.03)


def test_aicc_finds_stones_orders_and_never_too_few():
    records = [bs.datasets.changing("bivariate", seed=seed) for seed in range(8)]
    orders = np.array(
        [bs.TVAR(order=3, smoothness=2).estimate(y).details["stages"] for y in records]
    )
    assert (orders >= 4).all()
    assert np.abs(np.median(orders, axis=0) - [4, 5]).max() <= 1


def test_truncation_drops_only_empty_stages():
    full = fit_lattice(as_series(bs.datasets.changing("bivariate", seed=2)), 8)
    short = full.truncated()
    assert short.order < 8
    long_ar, short_ar = (
        levinson(f.forward, f.backward, f.sigma, f.order)[0] for f in (full, short)
    )
    np.testing.assert_allclose(long_ar[:, : short.order], short_ar)
    assert not long_ar[:, short.order :].any()


@pytest.mark.parametrize("smoothness", [1, 2])
def test_it_follows_a_drifting_coefficient_across_a_gap(smoothness):
    y = bs.datasets.changing("tvar2", seed=0)
    y.iloc[400:430] = np.nan
    with pytest.warns(bs.DataWarning, match="touch a gap"):
        estimate = bs.TVAR(order=2, smoothness=smoothness).estimate(y)
    error = estimate.ar(times=slice(None)) - bs.datasets.changing_ar("tvar2")
    assert np.sqrt((error**2).mean()) < 0.05


def test_the_noise_level_moves_only_with_volatility():
    y = bs.VAR(ar=[0.5], noise_cov=1.0).simulate(600, seed=0)[:, 0] * np.repeat([1, 10], 300)
    moving, held = (
        bs.TVAR(order=1, volatility=v).estimate(y).noise_cov(times=[100, 500]).values.ravel()
        for v in (True, False)
    )
    np.testing.assert_allclose(np.sqrt(moving), [1, 10], rtol=0.3)
    assert held[0] == held[1]


def test_the_stationary_lattice_is_yule_walkers_and_starts_the_chains_if_stones_fails(monkeypatch):
    y = bs.datasets.simulated("stone_ar", 300, seed=0) * [10, 0.1]
    series, expected = as_series(y), bs.yule_walker(y, order=2).parameters
    found = Lattice.stationary(series, 2)
    ar, root = levinson(found.forward[0], found.backward[0], found.sigma[0], 2)
    np.testing.assert_allclose(
        ar * np.outer(series.scale, 1 / series.scale), expected["ar"], rtol=1e-5
    )
    cov = root @ root.T * np.outer(series.scale, series.scale)
    np.testing.assert_allclose(cov, expected["noise_cov"], rtol=1e-5)

    def fail(*_, **__):
        raise ArithmeticError("no lattice")

    starts = []
    monkeypatch.setattr("bayesss.models.tvar.model.fit_lattice", fail)
    monkeypatch.setattr(
        "bayesss.models.tvar.model.fit_laplace",
        lambda given: starts.append(given.start) or fit_laplace(given),
    )
    with pytest.warns(bs.DataWarning, match="classical estimate failed"):
        prior = bs.TVAR(order=2).sample_prior(y, draws=2)
    assert prior.initial is None and np.array_equal(starts[0].forward, found.forward)
