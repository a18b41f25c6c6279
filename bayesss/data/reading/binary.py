"""Workbooks, Parquet, NumPy, MATLAB, netCDF and WAV files."""

import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesss.arrays import Array
from bayesss.data.keys import TIME_NAME
from bayesss.data.reading.cells import MAX_COLUMNS, Grid, as_grid
from bayesss.data.reading.options import Advice, Doubt, Options, listed, require_among
from bayesss.data.reading.settings import RATE
from bayesss.errors import DataError
from bayesss.limits import require_at_most, require_memory

SMALLER = "Save a shorter stretch, or fewer channels."
_AXES = ["trial", "time", "channel"]
_RATE = re.compile(rf"(.*\.)?({RATE})", re.I)


def read_workbook(path: Path, options: Options) -> Grid:
    """The cells of one sheet as text, so that its layout is found as in a text file."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            require_memory(4 * sum(part.file_size for part in archive.infolist()), SMALLER)
    with path.open("rb") as stream, pd.ExcelFile(stream) as book:
        require_among(listed(options.sheet), book.sheet_names, "sheet")
        sheets = {
            name: pd.read_excel(
                book, name, header=None, dtype=object, na_filter=False, nrows=options.rows
            )
            for name in listed(options.sheet) or book.sheet_names
        }
    texts = {name: sheet.map(_cell_text) for name, sheet in sheets.items() if sheet.size}
    numeric = {name: text.map(re.compile(r"-?\d").match).notna() for name, text in texts.items()}
    tables = [name for name in texts if numeric[name].any(axis=1).sum() >= 4]
    if len(tables) > 1:
        raise Doubt(f"Sheets {tables} all hold data.", *(Advice(sheet=name) for name in tables[:3]))
    if not texts:
        raise DataError("The workbook is empty.")
    name = (tables or list(texts))[0]
    options.note(f"Excel workbook, sheet {name!r}.")
    return as_grid(enumerate(texts[name].to_numpy().tolist(), 1))


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        # A fourth decimal keeps a stored 1.234 from being taken for thousands.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value))
    if isinstance(value, datetime):
        return value.isoformat(" ")
    return str(pd.Timedelta(value) if isinstance(value, timedelta) else value)


def read_parquet(path: Path, options: Options) -> pd.DataFrame:
    import pyarrow.parquet as pq

    metadata = pq.read_metadata(path)
    require_memory(24 * metadata.num_rows * metadata.num_columns, SMALLER)
    frame = pd.read_parquet(path)
    if isinstance(frame.index, pd.RangeIndex) and frame.index.name is None:
        return frame
    defaults = {1: ["Unnamed: 0"], 2: ["trial", "time"]}.get(frame.index.nlevels, frame.index.names)
    names = [name or other for name, other in zip(frame.index.names, defaults, strict=True)]
    return frame.rename_axis(names).reset_index()


def read_numpy(path: Path, options: Options) -> pd.DataFrame:
    stored = np.load(path, mmap_mode="r", allow_pickle=False)
    if isinstance(stored, np.ndarray):
        require_memory(24 * stored.size, SMALLER)
        fields = {name: stored[name] for name in stored.dtype.names or ()}
        return _from_arrays(fields or {"": stored}, options, matlab=False)
    with stored:
        require_memory(4 * sum(part.file_size for part in stored.zip.infolist()), SMALLER)
        return _from_arrays(dict(stored), options, matlab=False)


def read_matlab(path: Path, options: Options) -> pd.DataFrame:
    import h5py
    from scipy.io import loadmat, whosmat

    if not h5py.is_hdf5(path):
        require_memory(24 * sum(prod(shape) for _, shape, _ in whosmat(path)), SMALLER)
        return _from_arrays(dict(_leaves(loadmat(path, simplify_cells=True))), options, matlab=True)
    with h5py.File(path) as file:
        stored = {
            name: item
            for name, item in _leaves(file)
            if item.attrs.get("MATLAB_class") != b"char" and item.dtype.kind in "iuf"
        }
        require_memory(24 * sum(item.size for item in stored.values()), SMALLER)
        # MATLAB stores columns first.
        arrays = {name: item[()].T.squeeze() for name, item in stored.items()}
    return _from_arrays(arrays, options, matlab=True)


def _leaves(group: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, item in group.items():
        if isinstance(item, Mapping) and not name.startswith("#"):
            yield from _leaves(item, f"{prefix}{name}.")
        elif not name.startswith(("__", "#")) and not isinstance(item, list):
            yield prefix + name, item


def _from_arrays(stored: Mapping[str, Any], options: Options, matlab: bool) -> pd.DataFrame:
    """One array, or vectors of one length, with any times or rate stored beside them."""
    arrays = {name: np.asarray(value) for name, value in stored.items()}
    arrays = {name: a for name, a in arrays.items() if a.dtype.kind in "biufcMm"}
    series = {n: np.array(a, a.dtype.newbyteorder("=")) for n, a in arrays.items() if a.size > 1}
    clock = [n for n, a in series.items() if a.ndim == 1 and TIME_NAME.fullmatch(n.split(".")[-1])]
    clock = [n for n in (listed(options.time) or clock)[:1] if n in series and len(series) > 1]
    names = listed(options.variable) or [name for name in series if name not in clock]
    require_among(names, series, "numeric variable")
    if not names:
        raise DataError("The file holds no array of numbers.")
    if all(series[name].shape == (series[names[0]].size,) for name in names):
        frame = pd.DataFrame({name or "0": series[name] for name in names})
    elif len(names) == 1:
        frame = _from_array(series[names[0]], options, matlab)
    else:
        shapes = ", ".join(f"{name} {series[name].shape}" for name in names[:20])
        raise Doubt(f"The file holds {shapes}.", *(Advice(variable=name) for name in names[:3]))
    trials = frame["trial"].nunique() if "trial" in frame else 1
    length = len(frame) // trials
    rates = [name for name, a in arrays.items() if a.size == 1 and _RATE.fullmatch(name) and a > 0]
    if clock and series[clock[0]].shape == (length,):
        label = clock[0] if options.time else clock[0].split(".")[-1]
        frame[label] = np.tile(series[clock[0]], trials)
    elif rates and options.time is None:
        options.note(f"Times follow from the rate {rates[0]} = {arrays[rates[0]].item():g}.")
        frame["time"] = np.tile(np.arange(length) / arrays[rates[0]].item(), trials)
    return frame


def _from_array(array: Array, options: Options, matlab: bool) -> pd.DataFrame:
    if array.ndim > 3:
        raise DataError(f"The array has shape {array.shape}; at most trial, time and channel fit.")
    usual = _AXES[-array.ndim :]
    axes = ",".join(listed(options.axes)).replace(" ", "").split(",") if options.axes else usual
    if not options.axes and array.ndim == 2 and array.shape[1] > array.shape[0]:
        options.warn(
            f"The array has shape {array.shape}; rows are taken as channels.",
            Advice("If not, pass", axes="time,channel"),
        )
        axes = usual[::-1]
    if not options.axes and array.ndim == 3 and (matlab or array.shape[2] > array.shape[1]):
        orders = (
            Advice("Name them, as in", axes=o) for o in ("channel,time,trial", "trial,channel,time")
        )
        raise Doubt(f"The array has shape {array.shape}, and its axes are in doubt.", *orders)
    if not (len(set(axes) & set(_AXES)) == len(axes) == array.ndim and "time" in axes):
        raise DataError(f"axes must name the {array.ndim} axes from time, channel and trial.")
    full = axes + [axis for axis in _AXES if axis not in axes]
    array = array.reshape(array.shape + (1,) * (3 - array.ndim))
    array = array.transpose([full.index(axis) for axis in _AXES])
    trials, length, width = map(int, array.shape)
    require_at_most(width, MAX_COLUMNS, "columns", "Check the order of the axes.")
    frame = pd.DataFrame(array.reshape(-1, width))
    return frame.assign(trial=np.repeat(np.arange(trials), length)) if "trial" in axes else frame


def read_netcdf(path: Path, options: Options) -> pd.DataFrame:
    import xarray as xr

    with path.open("rb") as stream:
        engine = "scipy" if stream.read(3) == b"CDF" else "h5netcdf"
    with xr.open_dataset(path, engine=engine, decode_timedelta=True) as stored:
        data = stored.squeeze(drop=True)
        if not data.data_vars or not data.dims:
            raise DataError("The file has no series at its top level. For a saved fit, use load.")
        require_among(listed(options.variable), data.data_vars, "variable")
        dims = [str(dim) for dim in data.dims]
        named = listed(options.time) + [d for d in dims if data[d].dtype.kind in "Mm"]
        named += [d for d in dims if TIME_NAME.fullmatch(d)]
        time = next((d for d in named if d in dims), max(dims, key=lambda d: data.sizes[d]))
        trial = [d for d in listed(options.trial) or ["trial", "epoch"] if d in dims]
        names = listed(options.variable) or [
            str(name)
            for name, variable in data.data_vars.items()
            if time in variable.dims and not re.search("_(bnds|bounds)$", str(name))
        ]
        require_memory(24 * sum(data[name].size for name in names), SMALLER)
        columns = {}
        for name in names:
            others = [str(d) for d in data[name].dims if d not in (time, *trial)]
            if len(others) > 1 or time not in data[name].dims:
                raise Doubt(
                    f"Variable {name!r} has dimensions {data[name].dims}; it needs {time!r} and at "
                    "most one for channels. Select with xarray first.",
                    *(Advice("For another, pass", variable=n) for n in names[:4] if n != name),
                )
            for label in data.get_index(others[0]) if others else [None]:
                part = data[name].sel({others[0]: label}) if others else data[name]
                label = label.decode() if isinstance(label, bytes) else label
                key = name if label is None else f"{name} {label}" if names[1:] else str(label)
                columns[key] = part.reset_coords(drop=True)
        frame = xr.Dataset(columns).to_dataframe([*trial, time]).reset_index()
    return frame if time in data.coords else frame.drop(columns=time)


def read_wave(path: Path, options: Options) -> pd.DataFrame:
    """Sound over time in seconds, with 1 as full scale whatever the type of its samples."""
    from scipy.io import wavfile

    require_memory(24 * path.stat().st_size, SMALLER)
    with warnings.catch_warnings(action="ignore", category=wavfile.WavFileWarning):
        warnings.filterwarnings("error", "Reached EOF")
        rate, samples = wavfile.read(path)
    if not len(samples) or not rate:
        raise DataError("The file has no samples, or no rate.")
    options.note(f"WAV, sampled at {rate} Hz; full scale is 1.")
    scale = 1 if samples.dtype.kind == "f" else 2.0 ** (8 * samples.itemsize - 1)
    time = pd.Index(np.arange(len(samples)) / rate, name="time")
    frame = pd.DataFrame(samples.astype(float) / scale - (samples.dtype.kind == "u"), time)
    frame.attrs["time_unit"] = "s"
    require_among(listed(options.columns), map(str, frame), "channel")
    return frame[[int(name) for name in listed(options.columns)] or list(frame)]
