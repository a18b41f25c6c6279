"""One model fitted to many series, on local cores or on a cluster."""

import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bayesss.auto import chooses
from bayesss.data.intake import as_series
from bayesss.data.study import as_study
from bayesss.errors import DataError, collecting, together
from bayesss.evaluation.candidates import keyed_seed
from bayesss.evaluation.workers import Job, Outcome, announce, dispatch, require_one_pool
from bayesss.files import make_folder, require_writable
from bayesss.inference.priors import Prior
from bayesss.inference.settings import Settings
from bayesss.models.base import Model
from bayesss.models.loading import load
from bayesss.progress import tracker
from bayesss.results.fit import Fit


class Fits(Mapping[Any, Fit]):
    """The fits of a study by key. Those in a folder are loaded each time they are asked for."""

    def __init__(self, outcomes: dict[Any, Outcome]) -> None:
        self._outcomes = outcomes
        self._fits = {key: one.result for key, one in outcomes.items() if one.result is not None}

    @property
    def errors(self) -> dict[Any, str]:
        """Why each series that has no fit failed."""
        return {key: one.error for key, one in self._outcomes.items() if one.error}

    def summary(self) -> pd.DataFrame:
        """One row for each series: whether it converged, its notices, its error and its file."""
        rows = [
            (o.converged, " ".join(o.notices).replace("\n", " "), o.error)
            for o in self._outcomes.values()
        ]
        table = pd.DataFrame(rows, pd.Index(self._outcomes), ["converged", "notices", "error"])
        files = [o.result if isinstance(o.result, Path) else None for o in self._outcomes.values()]
        return table.assign(file=files) if any(files) else table

    def __getitem__(self, key: Any) -> Fit:
        if key not in self._fits and key in self._outcomes:
            raise KeyError(f"{key!r} has no fit. {self._outcomes[key].error}")
        fit = self._fits[key]
        return load(fit) if isinstance(fit, Path) else fit

    def __contains__(self, key: object) -> bool:
        return key in self._fits

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return f"<Fits: {len(self)} fitted, {len(self.errors)} failed>"


@chooses("workers")
@together()
def fit_many(
    model: Model,
    series: Any,
    *,
    exog: Any = None,
    fs: float | None = None,
    executor: Any = None,
    workers: int | None = None,
    folder: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    progressbar: bool = True,
    **fit_options: Any,
) -> Fits:
    """Fit one model to each of many series.

    Parameters
    ----------
    series
        Data by key, or a table. Its series are its columns or, if it is long, the groups of the
        column or index level that names them. A ``groupby`` also serves.
    exog
        Regressors that all the series share, a long table of them, or a mapping with those of
        each key.
    executor
        A `concurrent.futures.Executor` or a Dask client, which is left running.
        By default, local processes.
    workers
        How many local processes; one for each core by default. With 1, none is started.
    folder
        Each fit is saved here as it ends. A later call skips those whose key, data, model and
        options are unchanged, so an interrupted study resumes.
    seed
        Each series' seed follows from this and its key alone.
    **fit_options
        Passed to ``model.fit``.

    Returns
    -------
    Fits
        A mapping from key to `Fit`. A series that fails is left out, and named in ``errors``.
    """
    if not isinstance(model, Model):
        raise TypeError(f"model must be a model such as SmoothAR(), not {model!r}.")
    keys, data_of = as_study(series, exog)
    require_one_pool(executor, workers)
    Settings.of(**fit_options)  # a misspelt option should fail once, here, not in every worker
    if folder is not None:
        folder = Path(folder).expanduser()
        make_folder(folder)
    outcomes: dict[Any, Outcome] = dict.fromkeys(keys, Outcome())
    paths: dict[Any, Path] = {}

    def jobs() -> Iterator[Job]:
        for key in outcomes:
            try:
                with collecting() as notices:
                    data = as_series(*data_of(key), fs)
            except Exception as error:  # a lazy mapping may fail in any way to load one series
                outcomes[key] = Outcome.failure(error)
                advance()
                continue
            job = Job(
                key,
                partial(model.fit, progressbar=False),
                data,
                {**fit_options, "seed": keyed_seed(seed, key)},
            )
            outcomes[key] = Outcome()
            if folder is not None:
                paths[key] = Path(folder, _file_name(job, model))
                outcomes[key] = _stored(paths[key])
                if outcomes[key].result is None:  # a finished study may be read-only
                    require_writable(paths[key])
            outcomes[key] = outcomes[key].after(tuple(map(str, notices)))
            if outcomes[key].result is None:
                yield job
            else:
                advance()

    results = dispatch(jobs(), len(outcomes), executor, workers)
    with tracker(len(outcomes), "Fitting", progressbar) as advance, closing(results):
        for job, outcome in results:
            # Saved here, not by the worker, which may be on a machine with another disk.
            if isinstance(outcome.result, Fit) and folder is not None:
                outcome = outcome._replace(result=outcome.result.save(paths[job.key]))
            outcomes[job.key] = outcome.after(outcomes[job.key].notices)
            advance()
    announce(outcomes, "; summary() lists them")
    return Fits(outcomes)


def _file_name(job: Job, model: Model) -> str:
    """The key made safe for any file system, and a digest of all that decides the fit."""
    data = job.series
    # A prior's repr is rounded.
    priors = [(p.a, p.b) for p in model.priors.values() if isinstance(p, Prior)]
    options = sorted(item for item in job.options.items() if item[0] != "cores")
    labels = (
        data.channels,
        data.inputs,
        data.trials,
        data.fs,
        str(data.index[0]),
        str(data.index[-1]),
    )
    digest = hashlib.sha256(repr((job.key, model, priors, options, labels)).encode())
    for array in (data.values, data.exog, data.bounds):
        digest.update(array.tobytes())
    stem = re.sub("[^A-Za-z0-9]+", "_", str(job.key)).strip("_")[:60]
    return f"{stem}_{digest.hexdigest()[:16]}.nc"


def _stored(path: Path) -> Outcome:
    """The outcome of an earlier run. A file that is absent or damaged counts as none."""
    try:
        found = load(path).diagnostics()
    except (FileNotFoundError, DataError):
        return Outcome()
    return Outcome(path, found.ok, (found.message,) * (not found.ok))
