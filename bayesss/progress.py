"""A progress bar for work that may take a while."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def tracker(total: int, title: str, show: bool) -> Iterator[Callable[..., None]]:
    """A function that advances a bar, which is cleared at the end and is never sent to a file."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    if not (show and (console.is_terminal or console.is_jupyter)):
        yield lambda steps=1: None
        return
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task(title, total=total)
        yield lambda steps=1: bar.update(task, advance=steps, refresh=True)
