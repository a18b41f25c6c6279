"""Options that several commands share, and what they become."""

import ast
import dataclasses
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bayesss import files

if TYPE_CHECKING:
    import pandas as pd

    from bayesss.data.series import TimeSeries
    from bayesss.models.base import Model

Command = Callable[..., None]
EXISTING = click.Path(exists=True, dir_okay=False, path_type=Path)


def _options(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def apply(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _several(flag: str, metavar: str, text: str) -> Callable[[Command], Command]:
    return click.option(flag, metavar=metavar, multiple=True, help=f"{text} May be repeated.")


data_file = _options(
    click.argument("file", type=EXISTING),
    _several("--columns", "NAME", "A channel; by default every column of measurements."),
    _several("--time", "NAME", "The time column, or 'none'."),
    _several("--trial", "NAME", "The column that names the trial, or 'none'."),
    _several("--channel", "NAME", "The column that names the channel, in long form."),
    click.option(
        "--frequency",
        type=click.Choice(["yearly", "quarterly", "monthly"]),
        help="The rows to keep, where these are mixed.",
    ),
    _several("--missing", "TEXT", "A further mark of a gap, such as -999."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="For 01/02/2024."),
    click.option("--date-format", metavar="FORMAT", help="A strptime format for other dates."),
    click.option("--delimiter", metavar="CHAR", help="Between cells; also 'tab' or 'space'."),
    click.option("--encoding", metavar="NAME", help="The encoding of a text file."),
    click.option("--header-line", type=click.IntRange(0), help="The line of names; 0 for none."),
    click.option("--empty-rows", type=click.Choice(["gap", "skip"]), help="With no time column."),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
    _several("--variable", "NAME", "A variable of a .mat, .npz or netCDF file."),
    click.option("--axes", metavar="NAMES", help="Of a stored array, as channel,time,trial."),
    click.option("--fs", type=click.FloatRange(0, min_open=True), help="The sampling rate."),
)


exog = _several("--exog", "NAME", "A column of numbers or labels to use as a regressor.")
seed = click.option("--seed", type=click.IntRange(0), help="Makes the run repeatable.")
sampling = _options(
    exog,
    click.option("--draws", type=click.IntRange(1), help="Draws a chain.  [default: 1000]"),
    click.option("--tune", type=click.IntRange(1), help="Tuning steps a chain."),
    click.option("--chains", type=click.IntRange(1), help="How many chains.  [default: 4]"),
    click.option("--target-accept", type=float, help="Raise towards 1 if draws diverge."),
    seed,
)
force = click.option("--force", is_flag=True, help="Replace files that exist.")
NEW_FILE = click.Path(dir_okay=False, path_type=Path)


def read_file(file: Path, reading: dict[str, Any]) -> tuple["pd.DataFrame", list[str]]:
    """The file's frame, and the notes on how it was read."""
    from bayesss.data.reading.options import Options
    from bayesss.data.reading.table import read_table

    given = {name: value for name, value in reading.items() if value not in (None, ())}
    given |= {name: False for name in ("time", "trial") if given.get(name) == ("none",)}
    options = Options(**given)
    return read_table(file, options), options.notes


def read_series(file: Path, given: dict[str, Any]) -> tuple["TimeSeries", dict[str, Any]]:
    """The series that the options ``data_file`` describe, and those of ``sampling`` for a fit."""
    from bayesss.data.intake import as_series

    frame, exog, fs, sampler = read_tables(file, given)
    return as_series(frame, exog, fs), sampler


def read_tables(file: Path, given: dict[str, Any]) -> tuple[Any, Any, float | None, dict[str, Any]]:
    """As `read_series`, with the series as its table, its regressors and its sampling rate."""
    from bayesss.data.reading.options import require_among

    reading = dict(given)
    names = "draws", "tune", "chains", "target_accept", "seed"
    sampler = {name: reading.pop(name) for name in names if name in given}
    fs, inputs = reading.pop("fs"), list(reading.pop("exog"))
    if reading["columns"]:
        reading["columns"] = tuple(dict.fromkeys([*reading["columns"], *inputs]))
    frame, _ = read_file(file, reading | {"regressors": inputs})
    require_among(inputs, map(str, frame), "column of measurements")
    regressor = frame.columns.astype(str).isin(inputs)
    exog = frame.loc[:, regressor] if inputs else None
    return frame.loc[:, ~regressor], exog, fs, sampler


def model_options(name: str) -> dict[str, Any]:
    """The options of a model that text can give, with their defaults; its own come first."""
    from bayesss.models.loading import model_type

    kind = model_type(name)
    own = {"order", *inspect.get_annotations(kind)}
    fields = sorted(dataclasses.fields(kind), key=lambda field: field.name not in own)
    return {field.name: field.default for field in fields if field.name != "priors"}


def parse_model(text: str) -> "Model":
    """A model from text such as ``ARMA(ar=2, ma=1)``. The text is parsed, never run."""
    from bayesss.models.loading import MODELS, model_type

    name, bracket, rest = text.partition("(")
    known = {known.lower(): known for known in MODELS}
    name = name.strip().lower().replace("-", "").replace("_", "")
    if name not in known:
        raise ValueError(f"There is no model {text!r}; there are {', '.join(MODELS)}.")
    kind = model_type(known[name])
    try:
        call: Any = ast.parse(f"model({rest if bracket else ')'}", mode="eval").body
        options = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
    except (SyntaxError, AttributeError, TypeError, ValueError):
        call = None
    names = model_options(known[name])
    form = (
        f"{text!r} is not of the form {known[name]}(name=value, ...), with names from: "
        f"{', '.join(names)}."
    )
    if call is None or call.args or {None, "priors"} & set(options):
        raise ValueError(form)
    try:
        return kind(**options)
    except TypeError as error:
        raise ValueError(f"{form} {error}") from None


def require_writable(paths: list[Path], source: Path | None, force: bool) -> None:
    """Refuse, before any work is done, an output that cannot or should not be written."""
    everything = [path.resolve() for path in [*paths, source] if path is not None]
    if len(set(everything)) < len(everything):
        raise ValueError("The input and each output need different file names.")
    for path in paths:
        files.require_writable(path)
        if path.exists() and not force:
            raise FileExistsError(
                f"{path} exists. Give another --output, or --force to replace it."
            )
