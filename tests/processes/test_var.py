import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from statsmodels.tsa.vector_ar.var_model import VARProcess

import bayesss as bs
from bayesss.classical.yule_walker import whittle
from bayesss.data.intake import as_series
from bayesss.processes.var_predictor import VARPredictor

GRID = (np.arange(400) + 0.5) / 800
CASES = given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 3))
QUICK = settings(max_examples=15, deadline=None, derandomize=True)
QUANTITIES = (
    "spectrum cross_spectrum coherence partial_coherence pdc dtf granger power_contribution"
)


def random_var(seed, d=3, order=2):
    """Stable, with correlated noise and unequal scales."""
    rng = np.random.default_rng(seed)
    ar, root = rng.standard_normal((order, d, d)), rng.standard_normal((d, d + 3))
    shrink = 0.8 / abs(bs.VAR(ar=ar, noise_cov=np.eye(d)).poles()).max()
    units = 10.0 ** rng.uniform(-2, 2, d)
    ar = ar * shrink ** np.arange(1, order + 1)[:, None, None] * np.outer(units, 1 / units)
    return bs.VAR(ar=ar, noise_cov=root @ root.T * np.outer(units, units), intercept=units)


@QUICK
@CASES
def test_time_domain_agrees_with_statsmodels(seed, d, order):
    ours = random_var(seed, d, order)
    theirs = VARProcess(ours.ar, ours.intercept[:, None], ours.noise_cov)
    assert_allclose(ours.autocovariance(5), theirs.acf(5), rtol=1e-5)
    assert_allclose(ours.impulse_response(6).mT, theirs.ma_rep(6), rtol=1e-8)
    orthogonal = theirs.orth_ma_rep(6)
    assert_allclose(ours.impulse_response(6, orthogonal=True).mT, orthogonal, rtol=1e-7)
    parts = np.cumsum(orthogonal**2, axis=0)
    assert_allclose(ours.fevd(7).mT, parts / parts.sum(axis=2, keepdims=True), atol=1e-9)
    assert_allclose(ours.mean(), theirs.mean())
    back = bs.VAR.from_instantaneous(*ours.instantaneous())
    assert_allclose(back.ar, ours.ar, rtol=1e-7)
    assert_allclose(back.noise_cov, ours.noise_cov, rtol=1e-7)


@QUICK
@CASES
def test_spectra_follow_their_definitions(seed, d, order):
    process = random_var(seed, d, order)
    waves = np.exp(-2j * np.pi * np.outer(GRID, np.arange(1, order + 1)))
    a = np.eye(d) - np.einsum("fk,kij->fij", waves, process.ar)
    h, variance = np.linalg.inv(a), np.diag(process.noise_cov)
    density = 2 * h @ process.noise_cov @ h.conj().mT
    assert_allclose(process.cross_spectrum(GRID), density, rtol=1e-7)
    assert_allclose(process.frequency_response(GRID), h, rtol=1e-7)
    assert_allclose(process.spectrum(GRID).mean(axis=0) / 2, np.diag(process.autocovariance(0)[0]))
    for found, matrix in (
        (process.coherence, density),
        (process.partial_coherence, np.linalg.inv(density)),
    ):
        own = np.einsum("fii->fi", matrix).real
        assert_allclose(found(GRID), abs(matrix) ** 2 / own[:, None] / own[..., None], atol=1e-7)
    pdc, dtf = abs(a) ** 2 / variance[:, None], abs(h) ** 2 * variance
    assert_allclose(process.pdc(GRID).mT, pdc / pdc.sum(axis=1, keepdims=True), atol=1e-9)
    assert_allclose(process.dtf(GRID).mT, dtf / dtf.sum(axis=2, keepdims=True), atol=1e-9)
    assert_allclose(process.power_contribution(GRID).sum(axis=1), 1)
    for name in QUANTITIES.split():
        expected = getattr(process, name)(GRID[::40])
        assert_allclose(
            getattr(process.innovations(), name)(GRID[::40]), expected, rtol=1e-6, atol=1e-8
        )


def test_granger_integrates_to_the_loss_in_prediction():
    process = random_var(1)
    covariances, mean = process.autocovariance(80), process.granger(GRID).mean(axis=0)
    for source in range(3):
        rest = np.delete(np.arange(3), source)
        reduced = whittle(covariances[:, rest[:, None], rest])[1][-1]
        assert_allclose(
            mean[source, rest],
            np.log(np.diag(reduced) / np.diag(process.noise_cov)[rest]),
            atol=1e-5,
        )


def test_a_pure_delay_has_its_phase_and_group_delay():
    ar = np.zeros((3, 2, 2))
    ar[2, 1, 0] = 1
    process = bs.VAR(ar=ar, noise_cov=np.eye(2))
    assert process.phase([0.05])[0, 0, 1] == pytest.approx(2 * np.pi * 0.05 * 3)
    assert_allclose(process.group_delay([0.1, 0.3])[:, 1, 0], 3, rtol=1e-6)
    assert_allclose(process.power_contribution([0.1])[0], [[1, 0.5], [0, 0.5]], atol=1e-12)


def test_a_batch_is_its_members():
    members = [random_var(seed) for seed in range(4)]
    batch = bs.VAR(
        ar=np.reshape([m.ar for m in members], (2, 2, 2, 3, 3)),
        noise_cov=np.reshape([m.noise_cov for m in members], (2, 2, 3, 3)),
    )
    for name, argument in [(n, GRID[:3]) for n in QUANTITIES.split()] + [
        ("fevd", 3),
        ("autocovariance", 2),
    ]:
        assert_allclose(
            getattr(batch, name)(argument)[1, 0], getattr(members[2], name)(argument), atol=1e-12
        )


def test_simulation_is_stationary_from_the_start():
    one = random_var(0, 2)
    many = bs.VAR(
        ar=np.tile(one.ar, (6000, 1, 1, 1)), noise_cov=one.noise_cov, intercept=one.intercept
    )
    y, cov = many.simulate(6, seed=0), one.autocovariance(0)[0]
    assert_allclose(y.var(axis=0), np.tile(np.diag(cov), (6, 1)), rtol=0.08)
    assert (abs(y.mean(axis=0) - one.mean()) < 0.06 * np.sqrt(np.diag(cov))).all()


def test_predictions_across_gaps_equal_a_dense_gaussian():
    process = random_var(3, 2)
    y = process.simulate(25, seed=0)
    y[[0, 8, 9, 23], [0, 1, 1, 0]], y[15], y[24] = np.nan, np.nan, np.nan
    lags, acov = toeplitz(np.arange(25)), process.autocovariance(24)
    cov = np.block(
        [[acov[lags[t, s]] if t >= s else acov[lags[t, s]].T for s in range(25)] for t in range(25)]
    )
    error, seen = (y - process.mean()).ravel(), ~np.isnan(y.ravel())
    inner = cov[np.ix_(seen, seen)]
    weights = np.linalg.solve(inner, error[seen])
    loglike = -0.5 * (np.linalg.slogdet(2 * np.pi * inner)[1] + error[seen] @ weights)
    predictor = VARPredictor(process, as_series(y))
    assert predictor.one_step(np.arange(25)).logp.sum() == pytest.approx(loglike)
    expected = (cov[:, seen] @ weights).reshape(25, 2) + process.mean()
    assert_allclose(predictor.impute(np.arange(25), None)[0], expected)


def test_an_ar1_forecast():
    y = np.r_[np.zeros(9), 5.0, np.full(3, np.nan)]
    means = VARPredictor(bs.VAR(ar=[0.8], noise_cov=1.0), as_series(y)).impute(
        np.arange(10, 13), None
    )
    assert_allclose(means.ravel(), [4, 3.2, 2.56])
