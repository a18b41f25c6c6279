"""What an editor must know of each family's results. `make lint` checks this file with mypy."""

from typing import assert_type

import xarray as xr

import bayesss as bs
from bayesss.models.arma.fit import ARMAFit
from bayesss.models.smooth_ar.fit import SmoothARFit

y = bs.datasets.nile()
assert_type(bs.TVAR().fit(y).parcor(), xr.DataArray)
assert_type(bs.TVAR().estimate(y).parcor(), xr.DataArray)
assert_type(bs.Structural().fit(y).components(), xr.DataArray)
assert_type(bs.Structural().sample_prior(y).components(), xr.DataArray)
assert_type(bs.SubsetAR().fit(y).inclusion(), xr.DataArray)
assert_type(bs.ChangePoint().fit(y).change_probability(), xr.DataArray)
assert_type(bs.StateSpace().fit(y).supported_order, int)
assert_type(bs.StateSpace().estimate(y).family(), list[bs.Estimate])
assert_type(bs.ARMA().fit(y), ARMAFit)
assert_type(bs.SmoothAR().fit(y), SmoothARFit)
