"""multic infer."""

from __future__ import annotations

import importlib
import os
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated

import typer

from multic.cli.known import read_with_known
from multic.cli.options import (
    Device,
    Direction,
    Layers,
    NetworkFile,
    Out,
    Seed,
    Truncated,
    offering,
    parse_layers,
)
from multic.cli.progress import progress
from multic.cli.reading import Reading, reads_cascades
from multic.errors import InputError
from multic.inference.methods import METHODS, ONLY_MIXTURE_ON_WORKERS

LAYERED = [name for name, method in METHODS.items() if method.layered]
ONE_NETWORK = [name for name in METHODS if name not in LAYERED]
DELAYS = "auto", "recovery", "constant", "rayleigh", "power_law", "learnt"
# Reading this many bytes takes long enough for the import of these libraries to hide behind it.
# SciPy is not among them: the readers use it too, and two threads may not import its parts at once.
LARGE_FILES = 10_000_000
LIBRARIES = "torch", "numba"


@contextmanager
def _importing_beside(paths: Iterable[Path]) -> Iterator[None]:
    """Import on another core while large files are read. Small ones fail sooner alone."""
    if sum(map(os.path.getsize, filter(os.path.isfile, paths))) < LARGE_FILES:
        yield
        return
    with ThreadPoolExecutor(1) as pool:
        imported = pool.map(importlib.import_module, LIBRARIES)
        yield
    list(imported)


@reads_cascades
def infer(
    context: typer.Context,
    reading: Reading,
    out: Out,
    layers: Layers = "auto",
    known_layers: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table of cascade,layer for any of the cascades."),
    ] = None,
    periods: Annotated[
        str | None,
        typer.Option(
            metavar="N|LENGTH", help="A layer for each of N periods, or of periods as long as 30d."
        ),
    ] = None,
    use_text: Annotated[
        bool, typer.Option("--use-text", help="Let the words of --text inform the layers.")
    ] = False,
    method: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help=f"With layers: {', '.join(LAYERED)}. With one network: {', '.join(ONE_NETWORK)}. "
            "file.py:name or package.module:name runs a function of yours.",
            autocompletion=offering(*LAYERED, *ONE_NETWORK),
        ),
    ] = "mixture",
    option: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE",
            help="An option of the method, such as mixture's tol and max_iter; may be repeated.",
        ),
    ] = None,
    size_threshold: Annotated[
        int, typer.Option(metavar="S", help="Give a layer only to cascades of more than S nodes.")
    ] = 0,
    max_edges: Annotated[
        int | None, typer.Option(metavar="E", help="Keep at most this many edges.")
    ] = None,
    delay: Annotated[
        str,
        typer.Option(
            metavar="SHAPE",
            help=f"How an edge's hazard changes with the delay: {', '.join(DELAYS)}.",
            autocompletion=offering(*DELAYS),
        ),
    ] = "auto",
    truncated: Truncated = None,
    seed: Seed = 0,
    device: Device = "auto",
    network: NetworkFile = None,
    direction: Direction = "directed",
    address: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Fit on this Ray cluster's workers, or 'auto'."),
    ] = None,
) -> None:
    """Infer the layers of a diffusion network from cascades, and write a report."""
    from multic.inference.user_code import parse_options
    from multic.results import check_folder
    from multic.results.findings import why_no_edges, why_too_thin

    n_layers, options = parse_layers(layers), parse_options(option or [])
    check_folder(out, "infer", reads=[*reading.paths, *filter(None, [known_layers, network])])
    if address and method != "mixture":
        raise InputError(ONLY_MIXTURE_ON_WORKERS)
    with ExitStack() as stack:
        # The cluster is joined first, so that a wrong address is not found only after a long read.
        # The root command puts a function that joins it in context.obj, as multic imports no Ray.
        workers = stack.enter_context(context.obj(address, device != "cpu")) if address else None
        with _importing_beside(reading.paths):
            log, known, ties = read_with_known(reading, known_layers, network, direction)
        show = stack.enter_context(progress())
        show("Fitting")
        from multic.inference import api

        fit = api.infer(
            log,
            layers=n_layers,
            method=method,
            size_threshold=size_threshold,
            max_edges=max_edges,
            delay=delay,
            truncated=truncated,
            seed=seed,
            options=options,
            periods=periods,
            use_text=use_text,
            direction=direction,
            known_layers=known,
            network=ties,
            device=device,
            progress=show,
            workers=workers,
        )
        show("Writing the results")
        fit.save(out)
    if workers:
        held = (f"{count} on {host}" for host, count in workers.blocks_by_host.items())
        typer.echo(f"Blocks of cascades: {', '.join(held)}.")
    n_layers, n_labelled = fit.network.n_layers, len(fit.used)
    typer.echo(f"Layers: {n_layers}. Edges: {fit.n_edges:,}. Cascades labelled: {n_labelled:,}.")
    if fit.n_edges and "expected_false_edges" in fit.parameters:
        typer.echo(f"Edges expected to be false: {fit.parameters['expected_false_edges']:,.1f}.")
    too_thin = why_too_thin(log.cascades)
    if too_thin or not fit.n_edges:
        typer.echo(too_thin or why_no_edges(fit))
    next_step = "" if too_thin else " To test the layers and edges, run multic assess."
    typer.echo(f"Open {out / 'report.html'}.{next_step}")
