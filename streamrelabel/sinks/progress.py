"""A progress bar for work that goes through draws in one or more passes."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int], Callable[[int], None]]]:
    """Give a function that begins a pass, from its title and size, and returns the one that advances it.

    The bar is drawn on standard error, and only if that is a terminal.
    """
    console = Console(stderr=True)
    with Progress(
        console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("Opening", total=None)

        def begin(title: str, size: int) -> Callable[[int], None]:
            bar.reset(task, description=title, total=size)
            return functools.partial(bar.advance, task)

        yield begin
