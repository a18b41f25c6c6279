import numpy as np
import pytest
import xarray as xr

from bayesss.bands import band
from bayesss.errors import DataError
from bayesss.evaluation.contrast import contrast
from bayesss.models.smooth_ar.model import SmoothAR


def fitted(y, **options):
    options = {"chains": 2, "draws": 300, "tune": 150, "seed": 1, "progressbar": False} | options
    return SmoothAR(order=2).fit(y, **options)


def test_a_known_gain_is_found_by_channel_name(pair):
    louder = fitted(pair * [3, 1])
    plain = fitted(pair[["b", "a"]], chains=3, draws=150)
    ratio = contrast(louder, plain, "spectrum", ratio=True, frequencies=[0.1, 0.3])
    assert ratio.sizes == {"chain": 2, "draw": 225, "frequency": 2, "channel": 2}
    np.testing.assert_allclose(band(ratio)["median"], [[9, 1]] * 2, rtol=0.12)


def test_a_shared_seed_does_not_cancel_the_uncertainty(pair):
    fit = fitted(pair)
    difference = contrast(fit, fitted(pair), lambda fit: fit.posterior["ar"])
    expected = 2**0.5 * fit.posterior["ar"].std(("chain", "draw"))
    np.testing.assert_allclose(difference.std(("chain", "draw")), expected, rtol=0.15)


def test_sides_that_do_not_match_are_refused():
    draws = xr.DataArray(np.ones((1, 4, 2)), {"channel": ["a", "b"]}, ("chain", "draw", "channel"))
    with pytest.raises(DataError, match="differ in channel"):
        contrast(draws, draws.assign_coords(channel=["a", "c"]))
    with pytest.raises(TypeError, match="arrays of draws"):
        contrast(draws, draws.mean("draw"))
