import subprocess
import sys
from datetime import timedelta, timezone

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesss as bs
from tests.support import QUIET

pytestmark = pytest.mark.filterwarnings("ignore::bayesss.ConvergenceWarning")

Y = bs.datasets.simulated("stone_ar", 40, seed=0)


def fitted(y=Y, **options):
    return bs.SmoothAR(order=2).fit(y, draws=20, tune=30, **QUIET, **options)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(1900, 1940, name="year"),
        pd.Index(np.arange(40) / 3),
        pd.period_range("2001-03", periods=40, freq="M"),
        pd.date_range("2020-03-01", periods=40, tz="America/New_York"),
        pd.date_range("2020-03-01", periods=40, tz=timezone(timedelta(hours=5, minutes=30))),
        pd.date_range("2020-03-01", periods=40, tz="dateutil/Europe/London"),
        pd.date_range("2020-03-02", periods=40, freq="B"),
        pd.timedelta_range(0, periods=40, freq="4ms"),
    ],
    ids=lambda index: str(index.dtype),
)
def test_every_kind_of_time_survives(index, tmp_path):
    fit = fitted(Y.set_axis(index))
    again = bs.load(fit.save(tmp_path / "fit.nc"))
    assert list(map(str, again.data.index)) == list(map(str, index))
    before, after = fit.forecast(3, seed=0), again.forecast(3, seed=0)
    assert list(map(str, after.get_index("time"))) == list(map(str, before.get_index("time")))
    assert np.array_equal(after, before)


def test_trials_and_regressors_survive_in_a_new_process(tmp_path):
    u = pd.DataFrame({"dose/kg": np.sin(np.arange(40.0))})
    fit = fitted([Y, Y[:30]], exog=[u, u[:30]], fs=10)
    code = (
        "import sys, bayesss as bs\n"
        "print(bs.load(sys.argv[1]).forecast(1, exog=[1.0], seed=3).values.tolist())"
    )
    command = [sys.executable, "-c", code, fit.save(tmp_path / "fit.nc")]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert printed.strip() == str(fit.forecast(1, exog=[1.0], seed=3).values.tolist())


def test_truncated_damaged_foreign_and_newer_files(tmp_path):
    fit = fitted()
    path = fit.save(tmp_path / "fit.nc")
    whole = path.read_bytes()
    at = whole.index(fit.posterior["sigma"].values.tobytes()[:16])
    for content in (
        whole[: len(whole) // 2],
        b"",
        b"a,b\n1,2\n",
        whole[:at] + b"oops" + whole[at + 4 :],
    ):
        path.write_bytes(content)
        with pytest.raises(bs.DataError, match="truncated, damaged or another kind"):
            bs.load(path)
    xr.Dataset({"a": ("x", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(bs.DataError, match="not a bayesss fit"):
        bs.load(tmp_path / "other.nc")
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(bs.DataError, match="version 99.*Upgrade"):
        bs.load(path)


def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    fit = fitted()
    before = fit.save(tmp_path / "fit.nc").read_bytes()

    def fill_the_disk(tree, path, **options):
        path.write_bytes(b"half")
        raise OSError("No space left on device")

    monkeypatch.setattr(xr.DataTree, "to_netcdf", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        fit.save(tmp_path / "fit.nc")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]
