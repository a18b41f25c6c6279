import subprocess
import sys
from datetime import timedelta, timezone
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesss as bs
from tests.support import QUIET, short_runs

Y = bs.datasets.simulated("stone_ar", 40, seed=0)


def fitted(y=Y, **options):
    return bs.SmoothAR(order=2).fit(y, draws=20, tune=30, **QUIET, **options)


@short_runs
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


@short_runs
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


@short_runs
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


@short_runs
@pytest.mark.parametrize(
    ("old", "new"),
    [(b'"fs": 1.0', b'"fs": 9.0'), (b'"order": 2', b'"order": 1'), (b'"north"', b'"forth"')],
)
def test_a_changed_byte_of_the_header_is_found(tmp_path, old, new):
    path = fitted(pd.DataFrame({"north": np.ravel(Y)})).save(tmp_path / "fit.nc")
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(bs.DataError, match="damaged"):
        bs.load(path)


@short_runs
@pytest.mark.parametrize("name", ["sample_stats/diverging", "posterior/lag"])
def test_flags_and_labels_are_checked_too_and_a_file_without_a_checksum_opens(tmp_path, name):
    fit = fitted()
    path = fit.save(tmp_path / "fit.nc")
    with h5py.File(path, "r+") as file:
        whole = file[name][()]
        file[name][...] = 1 - whole
    with pytest.raises(bs.DataError, match="damaged"):
        bs.load(path)
    with h5py.File(path, "r+") as file:
        file[name][...] = whole
        del file.attrs["checksum"]
    assert bs.load(path).posterior.equals(fit.posterior)


@short_runs
def test_a_full_disk_raises_and_leaves_the_earlier_file_and_the_fit(tmp_path):
    before = fitted().save(path := tmp_path / "fit.nc").read_bytes()
    code = """
import resource, sys, bayesss as bs
fit, (_, most) = bs.load(sys.argv[1]), resource.getrlimit(resource.RLIMIT_FSIZE)
for room in (0, 2000, 30000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, most))
    try:
        fit.save(sys.argv[1])
    except OSError as error:
        print(error)
print(fit.order)
"""
    done = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True)
    assert done.returncode == 0
    assert done.stdout.count(f"{path} could not be written") == 3 and done.stdout.endswith("2\n")
    assert [one.read_bytes() for one in tmp_path.iterdir()] == [before]


def test_a_stored_log_of_sampling_still_opens_and_an_older_file_has_none():
    stored = Path(__file__).parents[1] / "shared" / "stored"
    fit = bs.load(stored / "ARMA-logged.nc")
    assert fit.sampling[["sampler", "tune", "target_accept", "kept"]].values.tolist() == [
        ["NUTS", 70, 0.85, True]
    ]
    assert fit.posterior["ar"].mean() == pytest.approx(0.46734606816, rel=1e-9)
    assert bs.load(stored / "ARMA.nc").sampling.empty
