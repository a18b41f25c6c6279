import numpy as np
import pytest
from scipy.linalg import sqrtm
from scipy.stats import multivariate_normal

import bayesss as bs
from bayesss.models.change_point.gustafson import canonical_fit, decision_parameter

# The covariances that he prints for the historical interval of his second trial.
PAST = [
    [6.4177, 6.3504, 6.2021, 6.0182, 5.8335],
    [6.3504, 6.4177, 6.3504, 6.2022, 6.0183],
    [6.2021, 6.3504, 6.4170, 6.3494, 6.2006],
    [6.0182, 6.2022, 6.3494, 6.4153, 6.3470],
    [5.8335, 6.0183, 6.2006, 6.3470, 6.4119],
]
CROSS = [
    [6.3504, 6.2014, 6.0149, 5.8244, 5.6495],
    [6.2013, 6.0147, 5.8242, 5.6493, 5.4869],
    [6.0169, 5.8282, 5.6544, 5.4919, 5.3310],
    [5.8316, 5.6606, 5.4999, 5.3387, 5.1657],
    [5.6655, 5.5089, 5.3502, 5.1770, 4.9871],
]


def test_his_two_sums_follow_from_his_variances():
    assert decision_parameter(0.0940, 0.0726, 0.0903, 3, 20) == pytest.approx(-0.081, abs=5e-4)
    assert decision_parameter(0.0811, 0.0564, 0.1119, 3, 40) == pytest.approx(0.593, abs=5e-4)


def test_his_covariances_give_his_criteria_and_predictor():
    fit = canonical_fit(np.array(PAST), np.array(CROSS), np.array([[6.4187]]), 160)
    # Rounding his entries to four decimals moves a variance by up to 6e-4, and the rest by 7e-3.
    his = np.array([-2.3072, -2.4871, -2.4795, -2.467, -2.4545])
    np.testing.assert_allclose(fit.aic, his, atol=7e-3)
    np.testing.assert_allclose(np.diff(fit.aic), np.diff(his), atol=7e-4)
    np.testing.assert_allclose(fit.coefficients[0, :2], [1.6777, -0.7178], atol=7e-3)
    assert (fit.rank, fit.noise_cov.item()) == (2, pytest.approx(0.0811, abs=6e-4))


def test_gamma_is_his_likelihood_ratio_of_two_canonical_predictors():
    rng = np.random.default_rng(0)
    y = bs.datasets.simulated("stone_ar", 260, seed=0).to_numpy() * [1e-2, 1e2]
    y[200:] *= [1, 2]
    y[50, 0], u = np.nan, rng.standard_normal(260)
    scale = np.nanstd(y, axis=0)

    def predictor(times):
        past = np.array([np.c_[y / scale, u][t - 3 : t].ravel() for t in times])
        future = np.array([(y / scale)[t : t + 3].ravel() for t in times])
        whole = np.isfinite(np.c_[past, future]).all(axis=1)
        past, future, n = past[whole], future[whole], whole.sum()
        root, cross = np.linalg.inv(sqrtm(past.T @ past / n)), past.T @ future / n
        left, fits = np.linalg.svd(root @ cross)[0], []
        for k in range(1, 7):
            gain = (cross.T @ root @ left[:, :k] @ left[:, :k].T @ root)[:2]
            errors = future[:, :2] - past @ gain.T
            cov = errors.T @ errors / n
            fits.append((np.linalg.slogdet(cov)[1] + 4 * k / n, k, gain, cov))
        return *min(fits)[1:], past, future[:, :2]

    history, own = predictor(range(3, 198)), predictor(range(200, 248))
    past, now = own[3:]
    old, new = (multivariate_normal(cov=f[2]).logpdf(now - past @ f[1].T) for f in (history, own))
    found = bs.ChangePoint(order=3).gustafson_test(y, at=200, window=50, exog=u)
    assert (found.time, found.declared) == (200, True)
    assert (found.history_rank, found.test_rank) == (history[0], own[0])
    assert found.gamma == pytest.approx((2 * (new - old).sum() - 4 * own[0]) / 48)
    np.testing.assert_allclose(found.test_cov, own[2] * np.outer(scale, scale))


def test_it_says_what_it_cannot_test():
    model, y = bs.ChangePoint(order=3), np.random.default_rng(0).standard_normal(100)
    with pytest.raises(bs.DataError, match="too few complete rows on one side of 96"):
        model.gustafson_test(y, at=96)
    with pytest.raises(bs.DataError, match="flat or is predicted exactly"):
        model.gustafson_test(y * (np.arange(100) < 70), at=70)
    with pytest.warns(bs.DataWarning, match="takes the mean as zero"):
        model.gustafson_test(y + 50, at=70)
