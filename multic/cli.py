"""The commands of the science: simulate, infer, assess, label and score.

Anything slow to import is imported inside the command that needs it, so that --help is instant.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from multic.errors import InputError

if TYPE_CHECKING:
    from multic.formats import Log

app = typer.Typer(no_args_is_help=True, add_completion=False)

READING = "Reading the file"

File = Annotated[Path, typer.Argument(help="The cascades; the format is found from the content.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")]
Device = Annotated[str, typer.Option(help="auto, cpu or cuda.")]
Layers = Annotated[
    str, typer.Option(metavar="K|auto", help="The number of layers; only mixture can choose it.")
]
Truncated = Annotated[
    bool | None,
    typer.Option(
        "--truncated/--not-truncated",
        help="Whether one-node cascades were discarded; by default, yes if next to none remain.",
    ),
]
Seed = Annotated[int, typer.Option(help="The seed of everything random.")]


def _reading(help: str, *names: str, metavar: str | None = None) -> typer.models.OptionInfo:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel=READING)


Format = Annotated[str | None, _reading("long, wide, snap or lines.", metavar="F")]
Columns = Annotated[
    str | None,
    _reading("The columns of a long table, by name or position.", metavar="CASCADE,NODE,TIME"),
]
Horizon = Annotated[
    str | None, _reading("How long each cascade was watched, such as 10 or 48h.", metavar="T")
]
End = Annotated[
    str | None,
    _reading("When watching ended for all; by default, the file's last time.", metavar="TIME"),
]
MinActivity = Annotated[int, _reading("Keep the nodes in at least N cascades.", metavar="N")]
Anonymise = Annotated[
    bool, _reading("Replace node and cascade ids with random ones.", "--anonymise")
]
Dates = Annotated[str | None, _reading("dmy or mdy, for dates like 01/02/2024.", metavar="ORDER")]
Decimal = Annotated[str | None, _reading("point or comma, for numbers like 1,234.", metavar="MARK")]
Encoding = Annotated[str | None, _reading("The text encoding, such as cp1251.", metavar="NAME")]


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A function that shows a status line on stderr: live on a terminal, else every 10 seconds."""
    import time

    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    if console.is_terminal:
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


def _read(file: Path, context: typer.Context, *, anonymise: bool) -> Log:
    """Read the file with the command's reading options, which typer needs spelt out each time."""
    from multic.formats import read_cascades

    names = "format", "columns", "horizon", "end", "min_activity", "dates", "decimal", "encoding"
    return read_cascades(file, anonymise=anonymise, **{n: context.params[n] for n in names})


def parse_layers(text: str) -> int | Literal["auto"]:
    if text.strip().lower() == "auto":
        return "auto"
    try:
        return int(text)
    except ValueError:
        raise InputError(f"--layers cannot be {text!r}: give a whole number, or auto.") from None


@app.command()
def simulate(
    out: Out,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="AXIS=V", help="Change an axis, such as gamma=4."),
    ] = None,
) -> None:
    """Make a multilayer network and cascades on it, and write them with the truth."""
    from multic import simulation
    from multic.results import check_folder, write_dataset

    axes: dict[str, str] = {}
    for assignment in assignments or []:
        name, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"--set {assignment!r} has no value; write it as in --set gamma=4.")
        if axes.setdefault(name, value) != value:
            raise InputError(f"--set gives {name!r} two values; simulate makes one dataset.")
    check_folder(out, "simulate")
    with progress() as show:
        show("Simulating")
        dataset = simulation.simulate(**axes)
        show("Writing")
        write_dataset(dataset.cascades, dataset.network, dataset.layers, out)
    cascades = dataset.cascades
    typer.echo(
        f"Wrote {len(cascades):,} cascades ({cascades.n_events:,} events) on "
        f"{dataset.network.n_edges:,} edges to {out}."
    )


@app.command()
def infer(
    context: typer.Context,
    file: File,
    out: Out,
    layers: Layers = "auto",
    method: Annotated[
        str, typer.Option(help="mixture, paper, netrate, mixcascades, mmrate or fasten.")
    ] = "mixture",
    size_threshold: Annotated[
        int, typer.Option(metavar="S", help="Give a layer only to cascades of more than S nodes.")
    ] = 0,
    max_edges: Annotated[
        int | None, typer.Option(metavar="E", help="Keep at most this many edges.")
    ] = None,
    delay: Annotated[
        str, typer.Option(help="auto, recovery, constant, rayleigh or power_law.")
    ] = "auto",
    truncated: Truncated = None,
    seed: Seed = 0,
    device: Device = "auto",
    format: Format = None,
    columns: Columns = None,
    horizon: Horizon = None,
    end: End = None,
    min_activity: MinActivity = 1,
    anonymise: Anonymise = False,
    dates: Dates = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Infer the layers of a diffusion network from cascades, and write a report."""
    from multic.results import check_folder, write_results

    n_layers = parse_layers(layers)
    check_folder(out, "infer", reads=file)
    with progress() as show:
        show("Reading")
        log = _read(file, context, anonymise=anonymise)
        show("Fitting")
        from multic import inference

        settings: dict[str, Any] = {
            "layers": n_layers,
            "method": method,
            "size_threshold": size_threshold,
            "max_edges": max_edges,
            "delay": delay,
            "truncated": truncated,
            "seed": seed,
        }
        fit = inference.infer(log.cascades, **settings, device=device, progress=show)
        show("Writing the results")
        write_results(log, fit, out, settings=settings)
    typer.echo(log.describe())
    typer.echo(
        f"Layers: {fit.network.n_layers}. Edges: {(fit.network.rates > 0).any(axis=1).sum():,}. "
        f"Cascades labelled: {len(fit.used):,}.\n"
        f"Open {out / 'report.html'}. To learn whether the layers are real, run multic assess."
    )


@app.command()
def assess(
    context: typer.Context,
    file: File,
    out: Out,
    layers: Layers = "auto",
    truncated: Truncated = None,
    seed: Seed = 0,
    device: Device = "auto",
    format: Format = None,
    columns: Columns = None,
    horizon: Horizon = None,
    end: End = None,
    min_activity: MinActivity = 1,
    anonymise: Anonymise = False,
    dates: Dates = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Say, without ground truth, whether the layers that infer finds are real."""
    from multic.results import check_folder

    settings: dict[str, Any] = {
        "layers": parse_layers(layers),
        "truncated": truncated,
        "seed": seed,
    }
    check_folder(out, "assess", reads=file)
    with progress() as show:
        show("Reading")
        log = _read(file, context, anonymise=anonymise)
        show("Fitting")
        from multic import assessment
        from multic.results.assessing import write_assessment

        result = assessment.assess(log.cascades, **settings, device=device, progress=show)
        write_assessment(log, result, out, settings)
    typer.echo(log.describe())
    typer.echo(
        "\n".join([f"Verdict: {result.verdict}.", *(f"- {line}" for line in result.reasons)])
    )
    typer.echo(f"Open {out / 'report.html'}.")


@app.command()
def label(
    context: typer.Context,
    model: Annotated[Path, typer.Argument(help="The model.npz that multic infer wrote.")],
    file: File,
    out: Out,
    device: Device = "auto",
    format: Format = None,
    columns: Columns = None,
    horizon: Horizon = None,
    end: End = None,
    min_activity: MinActivity = 1,
    anonymise: Anonymise = False,
    dates: Dates = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Label and score new cascades with a fitted model."""
    from multic.results import check_folder
    from multic.results.labelling import label_log

    check_folder(out, "label", reads=file)
    with progress() as show:
        show("Reading")
        # The model knows its nodes by name, so they are hidden only on the way out.
        log = _read(file, context, anonymise=False)
        show("Labelling")
        warnings = label_log(model, log, out, anonymise=anonymise, device=device)
    typer.echo(log.describe())
    for warning in warnings:
        typer.echo(f"Warning: {warning}", err=True)
    typer.echo(f"Cascades labelled: {len(log.cascades):,}. See {out / 'layers.csv'}.")


@app.command()
def score(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="What multic infer wrote.")],
    true_edges: Annotated[
        Path, typer.Option(metavar="FILE", help="source,target[,layer,rate], or a SNAP network.")
    ],
    true_layers: Annotated[Path | None, typer.Option(metavar="FILE", help="cascade,layer.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON alone.")] = False,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Compare an inferred network with the true one."""
    from multic.results.scoring import score_folder

    metrics = score_folder(folder, true_edges, true_layers, encoding=encoding, decimal=decimal)
    if as_json:
        typer.echo(json.dumps(metrics, indent=2))
        return
    for name, value in metrics.items():
        typer.echo(
            f"{name:<20}{value:>10,}" if isinstance(value, int) else f"{name:<20}{value:>10.4f}"
        )
