"""A status line for long work."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import typer


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A function that shows a status line on stderr: live on a terminal, else every 10 seconds."""
    import time

    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    # A notebook asks for colours, which Rich takes to mean a terminal.
    if console.is_terminal and console.file.isatty():
        text = TextColumn("{task.description}", markup=False)
        with Progress(
            SpinnerColumn(), TimeElapsedColumn(), text, console=console, transient=True
        ) as display:
            task = display.add_task("Starting", total=None)
            yield lambda line: display.update(task, description=line)
        return
    shown = time.monotonic()

    def show(line: str) -> None:
        nonlocal shown
        if time.monotonic() - shown > 10:
            shown = time.monotonic()
            typer.echo(line, err=True)

    yield show
