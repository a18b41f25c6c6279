import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesss as bs
from tests.models.smooth_ar.test_wide import record
from tests.support import QUIET

pytestmark = pytest.mark.filterwarnings("ignore::bayesss.DataWarning")
MODEL, GRID = bs.SmoothAR(order=3), [0.05, 0.2, 0.4]


def referenced(length=600):
    y = record(5, length)
    y = y / y.std(axis=0) * [1, 2, 3, 1, 2] + [5, 0, 0, 0, 1]
    return pd.DataFrame((y - y.mean(axis=1, keepdims=True)).astype("f4"), columns=list("abcde"))


@pytest.fixture(scope="module")
def fit():
    with pytest.warns(bs.DataWarning, match="5 channels have rank 4.*give 'c' exactly"):
        return MODEL.fit(referenced()[:500], **QUIET)


def test_the_fit_is_that_of_the_kept_channels_reported_for_all(fit):
    y = referenced()
    plain = MODEL.fit(y.drop(columns="c")[:500], **QUIET)
    assert fit.diagnostics().ok and list(fit.posterior["kept"]) == list("abde")
    cross = fit.cross_spectrum(frequencies=GRID, draws=5)
    expected = plain.cross_spectrum(frequencies=GRID, draws=5)
    assert_allclose(cross.sel(channel=list("abde"), other=list("abde")), expected, rtol=1e-5)
    assert abs(cross.sum("channel")).max() < 1e-5 * abs(cross).max()
    assert abs(fit.forecast(5, draws=5).sum("channel")).max() < 1e-4
    assert abs(fit.posterior["mean"].sum("channel")).max() < 1e-4
    assert_allclose(
        fit.residuals(standardized=True, draws=5).std(["chain", "draw", "time"]), 1, 0.1
    )
    # The plane where five values sum to zero has sqrt(5) times the volume of its shadow.
    expected = plain.score(y.drop(columns="c"), start=500) - np.log(5) / 2
    assert_allclose(fit.score(y, start=500), expected, atol=1e-4)
    assert fit.check()["ok"].all()


@pytest.mark.parametrize("name", ["pdc", "dtf", "granger", "partial_coherence"])
def test_what_is_undefined_says_why(fit, name):
    with pytest.raises(bs.DataError, match="span only 4"):
        getattr(fit, name)(draws=1)


def test_it_saves_and_refuses_data_from_outside_its_subspace(fit, tmp_path):
    loaded = bs.load(fit.save(tmp_path / "fit.nc"))
    assert_array_equal(*(f.forecast(3, seed=0, draws=5) for f in (fit, loaded)))
    assert_array_equal(*(f.initial.score() for f in (fit, loaded)))
    with pytest.raises(bs.DataError, match="outside their subspace"):
        loaded.score(referenced().assign(a=lambda y: y["a"] + 1))


def test_removed_components_with_gaps_and_an_input():
    rng = np.random.default_rng(0)
    u, sources = rng.standard_normal(500), record(3, 500)
    mixing = rng.standard_normal((3, 6)) * np.geomspace(1e-6, 1e3, 6)
    whole = (sources / sources.std(axis=0) + np.outer(u, [1, 0, 0])) @ mixing + 7 * mixing[0]
    y = whole.copy()
    y[100, :3] = y[110, 3:] = y[200] = np.nan
    fit = MODEL.fit(y, exog=u, **QUIET)
    for result in (fit, MODEL.estimate(y, exog=u), MODEL.baseline(y, exog=u)):
        response = result.parameters["input_coef"].sel(input_lag=0).values.reshape(-1, 6)
        assert_allclose(
            response.mean(axis=0) / whole.std(axis=0), mixing[0] / whole.std(axis=0), atol=0.1
        )
    filled = fit.impute(seed=0, draws=2).values[0, 0]
    assert_allclose(filled[[100, 110]], whole[[100, 110]], rtol=1e-6)
    assert np.isfinite(filled).all()


def test_copies_and_constants_are_still_refused():
    y = referenced()
    with pytest.raises(bs.DataError, match="'a', 'copy'"):
        MODEL.fit(y.assign(copy=3.0 * y["a"].astype(float)))
    with pytest.raises(bs.DataError, match="constant"):
        MODEL.fit(y.assign(flat=7.0))
