import numpy as np
import pytest
from statsmodels.tsa.api import VAR, AutoReg

import bayesss as bs


def test_spectra_are_centred_and_predictions_trail():
    y = bs.datasets.changing("bivariate", seed=0).to_numpy() * [1, 30] + 5
    baseline = bs.TVAR(order=2).baseline(y)
    width, end = int(baseline.details["width"]), int(baseline.parameters["window"][4])
    assert width < len(y)
    native = VAR(y[end - width : end]).fit(2)
    np.testing.assert_allclose(baseline.ar(times=end - width // 2)[0], native.coefs)
    np.testing.assert_allclose(baseline.noise_cov(times=end - width // 2)[0], native.sigma_u)
    expected = y[end] - native.forecast(y[end - 2 : end], 1)[0]
    np.testing.assert_allclose(baseline.residuals()[end], expected)


def test_one_channel_is_autoreg_and_keeps_sliding_over_new_values():
    y = bs.datasets.changing("tvar2", seed=0)["x1"].to_numpy()
    baseline = bs.TVAR().baseline(y[:400])
    width, end = int(baseline.details["width"]), int(baseline.parameters["window"][0])
    assert baseline.order in (2, 3)
    native = AutoReg(y[end - width : end], baseline.order).fit()
    np.testing.assert_allclose(baseline.parameters["ar"][0].values.ravel(), native.params[1:])
    frozen = bs.SmoothAR(order=2).baseline(y[:400])
    assert baseline.score(y, start=800).mean() > frozen.score(y, start=800).mean() + 0.1


def test_short_trials_are_refused_with_the_reason():
    y = np.random.default_rng(0).standard_normal((50, 8, 2))
    with pytest.raises(bs.DataError, match="No complete stretch"):
        bs.TVAR(order=2).baseline(y)
