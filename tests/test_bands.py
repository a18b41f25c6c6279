import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayesss as bs


def walks(seed):
    steps = np.random.default_rng(seed).standard_normal((2, 1000, 30, 2)) * [1, 1e-9]
    return xr.DataArray(steps.cumsum(axis=2), dims=("chain", "draw", "frequency", "channel"))


def test_a_surface_has_the_same_band_however_it_is_cut():
    draws = walks(1).rename(channel="time")
    for surface in (draws, draws.transpose(..., "frequency"), draws.isel(draw=slice(50))):
        expected = surface.quantile([0.05, 0.5, 0.95], ("chain", "draw"))
        assert_allclose(bs.band(surface).to_dataarray(), expected)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(0.05, 0.99))
def test_pointwise_bands_are_quantiles(prob):
    draws = walks(0)
    draws[0, :50, 3] = np.nan
    expected = np.nanquantile(draws, [(1 - prob) / 2, 0.5, (1 + prob) / 2], axis=(0, 1))
    assert_allclose(bs.band(draws, prob).to_dataarray(), expected, rtol=1e-6)


def test_simultaneous_bands_hold_whole_new_curves():
    def held(limits):
        inside = (walks(1) >= limits["lower"]) & (walks(1) <= limits["upper"])
        return inside.all("frequency").mean(["chain", "draw"])

    assert_allclose(held(bs.band(walks(0), 0.9, simultaneous=True)), 0.9, atol=0.025)
    assert (held(bs.band(walks(0), 0.9)) < 0.7).all()


def test_what_has_no_band_is_named():
    with pytest.raises(ValueError, match="between 0 and 1"):
        bs.band(walks(0), 90)
    with pytest.raises(ValueError, match="complex"):
        bs.band(walks(0) * 1j)
    with pytest.raises(ValueError, match="estimate has none"):
        bs.band(walks(0)[0, 0])
