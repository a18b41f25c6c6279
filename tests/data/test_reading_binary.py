"""Workbooks and array files, and the limits on what is read."""

import subprocess
import sys
import wave

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import savemat, wavfile

from bayesss.data.intake import as_series
from bayesss.data.reading import read
from bayesss.errors import DataError, DataWarning
from bayesss.limits import MAX_FILE_BYTES

pytestmark = pytest.mark.filterwarnings("error::bayesss.errors.DataWarning")

TRIALS = np.random.default_rng(0).normal(size=(3, 20, 2)).round(3)
VALUES = TRIALS[0].copy()
VALUES[4, 1] = np.nan
FRAME = pd.DataFrame(VALUES, pd.date_range("2024-01-01", periods=20, name="date"), ["a", "b"])
WRITERS = {
    "y.xlsx": FRAME.to_excel,
    "offset.xlsx": lambda path: FRAME.to_excel(path, startrow=3, startcol=2),
    "y.parquet": FRAME.to_parquet,
    "column.parquet": FRAME.reset_index().to_parquet,
    "y.nc": lambda path: FRAME.to_xarray().to_netcdf(path, engine="h5netcdf"),
    "classic.nc": lambda path: FRAME.to_xarray().to_netcdf(path, engine="scipy"),
    "matrix.nc": lambda path: xr.DataArray(FRAME).T.to_netcdf(path, engine="h5netcdf"),
    "y.npy": lambda path: np.save(path, VALUES),
    "y.npz": lambda path: np.savez(path, y=VALUES),
    "y.mat": lambda path: savemat(path, {"y": VALUES, "note": "text"}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_same_frame_and_notices_damage(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    frame = read(path)
    np.testing.assert_equal(frame.to_numpy(), VALUES)
    if path.suffix not in (".npy", ".npz", ".mat"):
        assert list(frame) == list(FRAME)
        assert list(frame.index) == list(FRAME.index)
    cut = tmp_path / f"cut{path.suffix}"
    cut.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(DataError, match="cut short"):
        read(cut)


def test_several_sheets_or_variables_need_a_choice(tmp_path):
    with pd.ExcelWriter(tmp_path / "y.xlsx") as book:
        FRAME.to_excel(book, sheet_name="one")
        (2 * FRAME).to_excel(book, sheet_name="two")
    savemat(tmp_path / "y.mat", {"one": VALUES, "two": 2 * VALUES})
    for name, option in [("y.xlsx", "sheet"), ("y.mat", "variable")]:
        with pytest.raises(DataError, match=f'{option}="one"'):
            read(tmp_path / name)
        np.testing.assert_equal(read(tmp_path / name, **{option: "two"}).to_numpy(), 2 * VALUES)


def test_matlab_structure_with_trials_and_a_rate(tmp_path):
    savemat(tmp_path / "y.mat", {"EEG": {"data": TRIALS.transpose(2, 1, 0), "srate": 250}})
    with pytest.raises(DataError, match="axes="):
        read(tmp_path / "y.mat")
    series = as_series(read(tmp_path / "y.mat", axes="channel,time,trial"))
    np.testing.assert_equal(series.values, TRIALS.reshape(-1, 2))
    assert (series.fs, series.trials) == (250, (0, 1, 2))


def test_matlab_7_3_stores_columns_first(tmp_path):
    with h5py.File(tmp_path / "y.mat", "w", userblock_size=512) as file:
        file["y"] = VALUES.T
    with open(tmp_path / "y.mat", "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    np.testing.assert_equal(read(tmp_path / "y.mat").to_numpy(), VALUES)


def test_trials_from_arrays(tmp_path):
    np.save(tmp_path / "y.npy", TRIALS)
    array = xr.DataArray(TRIALS, dims=["trial", "time", "channel"]).transpose("channel", ...)
    array.to_netcdf(tmp_path / "y.nc", engine="h5netcdf")
    for name in ("y.npy", "y.nc"):
        series = as_series(read(tmp_path / name))
        np.testing.assert_equal(series.values, TRIALS.reshape(-1, 2))
        assert series.trials == (0, 1, 2)


def test_channels_stored_as_rows(tmp_path):
    np.save(tmp_path / "y.npy", VALUES.T)
    with pytest.warns(DataWarning, match="rows are taken as channels"):
        np.testing.assert_equal(read(tmp_path / "y.npy").to_numpy(), VALUES)


@pytest.mark.parametrize("width", [1, 2, 7])
@pytest.mark.parametrize("kind", [1, 2, 3, 4, np.float32, np.float64])
def test_sound_of_any_sample_type(tmp_path, kind, width):
    """A whole number is the bytes of a sample. The first channel is a ramp, like a counter."""
    steps = np.c_[np.arange(-128, -123), np.random.default_rng(0).integers(-128, 128, (5, 6))]
    steps, path = steps[:, :width], tmp_path / "sound.wav"
    if isinstance(kind, int):
        top = (steps + 128 * (kind == 1)).astype(np.uint8)
        with wave.open(str(path), "wb") as file:
            file.setparams((width, kind, 44100, 0, "NONE", ""))
            file.writeframes(np.stack([0 * top] * (kind - 1) + [top], axis=-1).tobytes())
    else:
        wavfile.write(path, 44100, (steps / 128).astype(kind))
    series = as_series(read(path, columns=range(min(width, 5))))
    assert (series.fs, series.frequency_unit) == (44100, "Hz")
    np.testing.assert_equal(read(path).to_numpy(), steps / 128)


def test_sound_that_is_cut_short_is_refused(tmp_path):
    wavfile.write(path := tmp_path / "sound.wav", 8000, np.ones((100, 2), np.int16))
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(DataError, match="cut short"):
        read(path)


def test_pickled_objects_are_not_loaded(tmp_path):
    np.save(tmp_path / "y.npy", np.array([{"a": 1}, None]))
    with pytest.raises(DataError, match="cannot be read as NumPy"):
        read(tmp_path / "y.npy")


def test_too_many_columns(tmp_path):
    (tmp_path / "y.csv").write_text(",".join(["1.5"] * 20_001))
    with pytest.raises(DataError, match="20,001 columns is past the limit of 20,000"):
        read(tmp_path / "y.csv")


CAPPED = """
import resource, sys, psutil
from bayesss.data.reading import read
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**29,) * 2)
for path in sys.argv[1:]:
    try:
        read(path)
    except ValueError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on address space")
def test_large_files_are_refused_under_a_memory_cap(tmp_path):
    paths = [tmp_path / name for name in ("huge.csv", "large.csv", "large.npy")]
    for path, size in zip(paths, (MAX_FILE_BYTES + 1, 10**9), strict=False):
        with path.open("wb") as stream:
            stream.truncate(size)
    np.lib.format.open_memmap(paths[2], "w+", float, (10**7, 2))
    run = subprocess.run([sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True)
    huge, *large = run.stdout.splitlines()
    assert "past the limit of 2,000,000,000" in huge
    assert ["free memory" in line for line in large] == [True, True]
