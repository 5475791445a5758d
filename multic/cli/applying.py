"""What the commands that apply a saved model to new cascades have in common."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from multic.cli.progress import progress
from multic.cli.reading import Reading

if TYPE_CHECKING:
    from multic.formats import Log


def apply_model(
    command: str, reading: Reading, out: Path, doing: str, write: Callable[[Log], list[str]]
) -> int:
    """Read the log, let ``write`` fill the folder, and print its warnings. Counts the cascades."""
    from multic.results import check_folder

    check_folder(out, command, reads=reading.paths)
    # The model knows its nodes by name, so they are hidden only on the way out.
    log = reading.read(keep_names=True)
    with progress() as show:
        show(doing)
        warnings = write(log)
    for warning in warnings:
        typer.echo(f"Warning: {warning}", err=True)
    return len(log.cascades)
