"""The command ``bayesss``. Each command imports what it needs, so that none waits for PyMC idly."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bayesss.errors import ConvergenceWarning, DataWarning
from bayesss.version import __version__

if TYPE_CHECKING:
    import pandas as pd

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


_data_file = _options(
    click.argument("file", type=EXISTING),
    _several("--columns", "NAME", "A channel; by default every column of measurements."),
    _several("--time", "NAME", "The time column, or 'none'."),
    _several("--trial", "NAME", "The column that names the trial, or 'none'."),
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


def _read(file: Path, reading: dict[str, Any]) -> tuple["pd.DataFrame", list[str]]:
    """The file's frame, and the notes on how it was read."""
    from bayesss.data.reading.options import Options
    from bayesss.data.reading.table import read_table

    given = {name: value for name, value in reading.items() if value not in (None, ())}
    given |= {name: False for name in ("time", "trial") if given.get(name) == ("none",)}
    options = Options(**given)
    return read_table(file, options), options.notes


class _Program(click.Group):
    """Shows each notice and each error as one line, with options spelt as on the command line."""

    def invoke(self, ctx: click.Context) -> Any:
        def show(message: Warning | str, *_: Any) -> None:
            click.echo(f"Warning: {self._one_line(ctx, message)}", err=True)

        with warnings.catch_warnings():
            warnings.showwarning = show  # type: ignore[assignment]
            warnings.simplefilter("default", DataWarning)
            warnings.simplefilter("default", ConvergenceWarning)
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise
            except (ValueError, OSError, MemoryError) as error:
                raise click.ClickException(self._one_line(ctx, error)) from error

    def _one_line(self, ctx: click.Context, message: object) -> str:
        text = " ".join(str(message).split())
        for option in self.commands[str(ctx.invoked_subcommand)].params:
            flag = option.opts[-1]
            if flag.startswith("--"):
                text = text.replace(f" {option.name}=False", f" {flag}=none")
                for end in (". ", " ", ", "):
                    text = f"{text} ".replace(f" {option.name}={end}", f" {flag}{end}").rstrip()
                text = text.replace(f" {option.name}=", f" {flag}=")
        return _printable(text)


def _printable(text: object) -> str:
    """Text from a file must not reach the terminal as control codes."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def _show_table(table: "pd.DataFrame", digits: int = 4) -> None:
    table = table.rename(index=_printable).rename_axis(index=None, columns=None)
    click.echo(table.to_string(float_format=f"{{:.{digits}g}}".format))


@click.group(cls=_Program, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="bayesss")
def main() -> None:
    """Bayesian time-series analysis, from a file to a report."""


@main.command()
@_data_file
def inspect(file: Path, fs: float | None, **reading: Any) -> None:
    """Show how FILE is read, and its summary statistics."""
    import pandas as pd

    from bayesss.data.intake import as_series, require_informative
    from bayesss.errors import DataError, notify

    frame, notes = _read(file, reading)
    click.echo("\n".join(map(_printable, notes)) + "\n")
    times = frame.index.get_level_values(-1)
    click.echo(f"Rows: {len(frame)}\nTime: {times.min()} to {times.max()}")
    if frame.index.nlevels > 1:
        click.echo(f"Trials: {frame.index.get_level_values(0).nunique()}")
    try:
        series = as_series(frame, fs=fs)
        click.echo(f"Frequencies: 0 to {series.fs / 2:g} {_printable(series.frequency_unit)}")
        frame = pd.DataFrame(series.values, columns=list(series.channels))
        require_informative(series)
    except DataError as error:
        notify(f"These data cannot be fitted as they are. {error}")
    statistics = frame.agg(["count", "mean", "std", "min", "median", "max"]).T
    statistics.insert(1, "gaps", frame.isna().sum())
    click.echo()
    _show_table(statistics.rename(columns={"count": "observed", "std": "sd"}), digits=7)
