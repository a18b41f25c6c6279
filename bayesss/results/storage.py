"""The file format of a fit, which ``docs/file-format.md`` describes."""

import dataclasses
import hashlib
import io
import json
import zoneinfo
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from bayesss.arrays import Array
from bayesss.data.schema import Implied, Schema
from bayesss.data.series import TimeSeries
from bayesss.errors import DataError
from bayesss.files import atomic
from bayesss.inference.priors import OtherPrior, Prior
from bayesss.inference.settings import Log
from bayesss.results.labels import labelled
from bayesss.version import __version__

FORMAT, FORMAT_VERSION = "bayesss fit", 1
_ARRAYS = {
    "values": ("row", "channel"),
    "exog": ("row", "input"),
    "bounds": ("bound",),
    "center": ("channel",),
    "scale": ("channel",),
}
_LABELS = ("channels", "inputs", "trials", "fs", "frequency_unit")
#: Axes whose labels are rebuilt from the data, since netCDF cannot hold every kind.
_REBUILT = ("channel", "other", "source", "target", "input", "trial", "time")


def save(fit: Any, path: Path) -> Path:
    data, initial = fit.data, fit.initial
    ticks, clock = _encode_index(data.index)
    options = {f.name: getattr(fit.model, f.name) for f in dataclasses.fields(fit.model)}
    header = {
        "model": fit.model._name(),
        "options": {**options, "priors": {n: _encode(p) for n, p in fit.model.priors.items()}},
        "order": fit.order,
        "priors": fit.priors,
        "is_prior": fit.is_prior,
        "sampling": fit.log.as_json(),
        "data": {**{name: getattr(data, name) for name in _LABELS}, "clock": clock},
        "schema": data.schema._asdict(),
        "initial": initial and {"method": initial.method, "order": initial.order},
    }
    groups = {"posterior": fit.parameters, "sample_stats": fit.sample_stats, "details": fit.details}
    if initial is not None:
        groups.update(initial=initial.parameters, initial_details=initial.details)
    groups = {name: group.drop_vars(_REBUILT, errors="ignore") for name, group in groups.items()}
    arrays = {name: (dims, getattr(data, name)) for name, dims in _ARRAYS.items()}
    if data.locations is not None:
        arrays["locations"] = (("channel", "axis"), data.locations)
    groups["data"] = xr.Dataset({**arrays, "ticks": (("time",), ticks)})
    attrs = {"format": FORMAT, "format_version": FORMAT_VERSION, "bayesss_version": __version__}
    attrs["header"] = json.dumps(header, default=lambda array: array.tolist())
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})
    checked = {
        f"/{name}": {
            n: {"fletcher32": True}
            for n, v in group.items()
            if v.ndim and v.size and v.dtype.kind in "fiu"
        }
        for name, group in groups.items()
    }
    # HDF5 crashes the process if a write fails, so it writes to memory and never to the disk.
    image = io.BytesIO()
    tree.to_netcdf(image, engine="h5netcdf", encoding=checked)
    with h5py.File(image, "r+") as file:
        file.attrs["checksum"] = _checksum(file)
    with atomic(path) as scratch:
        scratch.write_bytes(image.getbuffer())
    return path


def _checksum(file: h5py.File) -> str:
    """Of the header and of every array and attribute, as stored, so no library's decoding counts.

    HDF5's own checksums miss text, scalars and the tables that say where an array's parts lie.
    """
    digest, names = hashlib.sha256(), ["/"]
    file.visit(names.append)
    for name in sorted(names):
        node = file[name]
        # netCDF's bookkeeping has names in capitals, or with an underscore first.
        ours = sorted(key for key in node.attrs if key[0].islower() and key != "checksum")
        contents = {f"{name}@{key}": node.attrs[key] for key in ours}
        if isinstance(node, h5py.Dataset):
            contents[name] = node[()]
        for key, content in contents.items():
            array = np.asarray(content, order="C")
            digest.update(json.dumps([key, array.shape]).encode())
            is_text = array.dtype.kind in "OSU"
            digest.update(ascii(array.tolist()).encode() if is_text else array.data)
    return digest.hexdigest()


def read(path: Path, model_type: Callable[[str], Any]) -> Any:
    """Open a saved fit; ``model_type`` finds a model's class by its name."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        with xr.open_datatree(
            path, engine="h5netcdf", decode_timedelta=False, phony_dims="sort"
        ) as tree:
            attrs = dict(tree.attrs)
            known = attrs.get("format") == FORMAT and attrs["format_version"] <= FORMAT_VERSION
            groups = {name: node.to_dataset().load() for name, node in tree.items() if known}
        if known and "checksum" in attrs:
            with h5py.File(path) as file:
                if _checksum(file) != attrs["checksum"]:
                    raise ValueError("The contents do not match their checksum.")
    except (PermissionError, MemoryError):
        raise
    except Exception as error:  # each layer has its own errors for a damaged file
        raise DataError(
            f"{path} is not a whole bayesss fit: it is truncated, damaged or another kind of file."
        ) from error
    if attrs.get("format") != FORMAT:
        raise DataError(f"{path} is a netCDF file, but not a bayesss fit. For data, use read().")
    if not known:
        raise DataError(
            f"{path} has format version {attrs['format_version']}, from bayesss "
            f"{attrs.get('bayesss_version')}; this release reads up to {FORMAT_VERSION}. "
            "Upgrade bayesss."
        )
    try:
        return _assemble(json.loads(attrs["header"]), groups, model_type)
    except (KeyError, TypeError, json.JSONDecodeError) as error:
        raise DataError(
            f"{path} is damaged, or was saved by a newer bayesss ({error!r})."
        ) from error


def _assemble(
    header: dict[str, Any], groups: dict[Any, Any], model_type: Callable[..., Any]
) -> Any:
    options = {name: _tuples(value) for name, value in header["options"].items()}
    options["priors"] = {name: _decode(prior) for name, prior in options["priors"].items()}
    model, saved = model_type(header["model"])(**options), groups["data"]
    fields = {name: saved[name].values for name in _ARRAYS}
    fields.update({name: _tuples(header["data"][name]) for name in _LABELS})
    if "locations" in saved:
        fields["locations"] = saved["locations"].values
    index = _decode_index(saved["ticks"].values, header["data"]["clock"])
    # Where no schema was saved, only dates and durations are surely the user's own labels.
    schema = header.get("schema", {"stamped": index.dtype.kind not in "iuf", "implied": []})
    schema = Schema(**{name: _tuples(value) for name, value in schema.items()})
    implied = tuple(Implied(*one) for one in schema.implied)
    data = TimeSeries(index=index, schema=schema._replace(implied=implied), **fields)

    def group(name: str) -> xr.Dataset:
        found = groups[name]
        named = {n: (v.dims, v.values) for n, v in found.items()}
        coords = {
            n: v.values.tolist() if v.dtype.kind in "OU" else v.values
            for n, v in found.coords.items()
        }
        return labelled(data, named, coords).assign_attrs(found.attrs)

    initial = header["initial"] and model._estimate_type(
        model=model,
        data=data,
        parameters=group("initial"),
        details=group("initial_details"),
        order=_tuples(header["initial"]["order"]),
        method=header["initial"]["method"],
    )
    return model._fit_type(
        model=model,
        data=data,
        parameters=group("posterior"),
        details=group("details"),
        sample_stats=group("sample_stats"),
        order=_tuples(header["order"]),
        initial=initial,
        priors=header["priors"],
        is_prior=header["is_prior"],
        log=Log.from_json(**header.get("sampling", {})),
    )


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _encode(prior: Prior | OtherPrior) -> dict[str, Any]:
    return dataclasses.asdict(prior) if isinstance(prior, Prior) else {"text": prior.text}


def _decode(prior: dict[str, Any]) -> Prior | OtherPrior:
    if "text" in prior:
        return OtherPrior(prior["text"])
    return Prior(prior["family"], np.asarray(prior["a"])[()], np.asarray(prior["b"])[()])


def _encode_index(index: pd.Index) -> tuple[Array, dict[str, Any]]:
    """The stamps as numbers, and what it takes to read them."""
    clock: dict[str, Any] = {"name": None if index.name is None else str(index.name)}
    if isinstance(index, pd.PeriodIndex):
        return index.asi8, {**clock, "kind": "period", "freq": index.freqstr}
    if isinstance(index, pd.TimedeltaIndex):
        return index.asi8, {**clock, "kind": "timedelta", "unit": index.unit}
    if isinstance(index, pd.DatetimeIndex):
        zone = index.tz and _zone_name(index)
        clock["calendar"] = _encode_calendar(index.freq)
        return index.asi8, {**clock, "kind": "datetime", "unit": index.unit, "zone": zone}
    return index.to_numpy(), {**clock, "kind": "number"}


def _encode_calendar(freq: Any) -> dict[str, Any] | None:
    """A declared ``freq`` of one of pandas' own classes, with its open days and hours."""
    if getattr(pd.offsets, type(freq).__name__, None) is not type(freq):
        return None
    options = {"n": freq.n, "normalize": freq.normalize, **freq.kwds}
    if days := options.pop("calendar", None):
        options["weekmask"] = "".join(str(int(day)) for day in days.weekmask)
        options["holidays"] = days.holidays.astype(str).tolist()
    for edge in options.keys() & {"start", "end"}:
        options[edge] = [time.strftime("%H:%M") for time in options[edge]]
    if "offset" in options:
        options["offset"] = options["offset"].total_seconds()
    if not all(isinstance(v, int | float | str | list | None) for v in options.values()):
        return None
    return {"kind": type(freq).__name__, "options": options}


def _decode_calendar(kind: str, options: dict[str, Any]) -> Any:
    if "offset" in options:
        options["offset"] = pd.Timedelta(seconds=options["offset"])
    return {name: getattr(pd.offsets, name) for name in pd.offsets.__all__}[kind](**options)


def _zone_name(index: pd.DatetimeIndex) -> str:
    """The name that zoneinfo, pytz or dateutil has for the zone; failing that, its last offset."""
    names = [getattr(index.tz, field, None) or "" for field in ("key", "zone", "_filename")]
    name = max(names).rpartition("zoneinfo/")[2]
    return name if name in zoneinfo.available_timezones() else index[-1].isoformat()[-6:]


def _decode_index(ticks: Array, clock: dict[str, Any]) -> pd.Index:
    match clock["kind"]:
        case "period":
            index = pd.PeriodIndex.from_ordinals(ticks, freq=clock["freq"])
        case "timedelta":
            index = pd.Index(ticks.astype(f"m8[{clock['unit']}]"))
        case "datetime":
            index = pd.Index(ticks.astype(f"M8[{clock['unit']}]"))
            index = index.tz_localize("UTC").tz_convert(clock["zone"])
            if calendar := clock.get("calendar"):
                # It does not hold if the zone was kept only as an offset.
                with suppress(ValueError):
                    index = pd.DatetimeIndex(index, freq=_decode_calendar(**calendar))
        case _:
            index = pd.Index(ticks)
    return index.rename(clock["name"])
