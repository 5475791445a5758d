"""multic forecast."""

from __future__ import annotations

from functools import partial
from typing import Annotated

import typer

from multic.cli.applying import apply_model
from multic.cli.options import Device, ModelFile, Out, Seed, Top
from multic.cli.reading import Reading, reads_cascades


@reads_cascades
def forecast(
    model: ModelFile,
    reading: Reading,
    out: Out,
    until: Annotated[
        str | None,
        typer.Option(
            metavar="AGE",
            help="The age at which a size is final, such as 10 or 30d. By default, the longest "
            "that the model's own cascades were watched.",
        ),
    ] = None,
    top: Top = 100,
    runs: Annotated[
        int, typer.Option(metavar="N", min=1, help="How many times to continue each cascade.")
    ] = 500,
    seed: Seed = 0,
    device: Device = "auto",
) -> None:
    """Say how far each cascade will go: from its last event, or from --horizon or --end."""
    from multic.results.labelling import forecast_log

    write = partial(
        forecast_log,
        model,
        out=out,
        anonymise=reading.anonymise,
        device=device,
        until=until,
        at_horizon=reading.end is not None or reading.horizon is not None,
        top=top,
        runs=runs,
        seed=seed,
    )
    count = apply_model("forecast", reading, out, "Simulating", write)
    typer.echo(f"Cascades forecast: {count:,}. See {out / 'forecast.csv'}.")
