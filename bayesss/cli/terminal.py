"""How notices, errors and tables reach the terminal."""

import re
import warnings
from typing import TYPE_CHECKING, Any

import click

from bayesss.errors import ConvergenceWarning, DataWarning

if TYPE_CHECKING:
    import pandas as pd


class Program(click.Group):
    """Shows each notice and each error as one line, with options spelt as on the command line."""

    def invoke(self, ctx: click.Context) -> Any:
        def show(message: Warning | str, *_: Any) -> None:
            for line in str(message).splitlines():
                click.echo(f"Warning: {self._one_line(ctx, line)}", err=True)

        with warnings.catch_warnings():
            warnings.showwarning = show  # type: ignore[assignment]
            warnings.simplefilter("default", DataWarning)
            warnings.simplefilter("default", ConvergenceWarning)
            try:
                return super().invoke(ctx)
            except click.UsageError as error:
                # Without its context, click prints the message alone and not the usage too.
                raise click.UsageError(printable(error.format_message())) from error
            except BrokenPipeError:
                raise
            except (ValueError, OSError, MemoryError) as error:
                raise click.ClickException(self._one_line(ctx, error)) from error

    def _one_line(self, ctx: click.Context, message: object) -> str:
        text = " ".join(str(message).split())
        for option in self.commands[str(ctx.invoked_subcommand)].params:
            if isinstance(option, click.Option):
                flag = option.opts[-1]
                for values in re.findall(rf' {option.name}=\[(".*?")\]', text):
                    repeated = f"{flag}=" + values.replace('", "', f'" {flag}="')
                    text = text.replace(f"{option.name}=[{values}]", repeated)
                for value, new in (("False", "=none"), (r"(?=[.,]?(?: |$))", ""), ("", "=")):
                    text = re.sub(f" {option.name}={value}", f" {flag}{new}", text)
        return printable(text)


def printable(text: object) -> str:
    """Text from a file must not reach the terminal as control codes."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def show_table(table: "pd.DataFrame", digits: int = 4) -> None:
    table = table.rename(index=printable)
    click.echo(table.to_string(float_format=f"{{:.{digits}g}}".format))
