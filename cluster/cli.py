"""`multic cluster`."""

import typer

app = typer.Typer(help="Start, inspect and stop a Ray cluster.", no_args_is_help=True)
