"""multic next-adopters, which also answers to its earlier name, multic predict."""

from __future__ import annotations

from functools import partial

import typer

from multic.cli.applying import apply_model
from multic.cli.options import Device, ModelFile, Out, Top
from multic.cli.reading import Reading, reads_cascades


@reads_cascades
def next_adopters(
    model: ModelFile,
    reading: Reading,
    out: Out,
    top: Top = 100,
    device: Device = "auto",
) -> None:
    """Say who adopts next: after each cascade's last event, or after --end."""
    from multic.results.labelling import next_adopters_log

    write = partial(
        next_adopters_log,
        model,
        out=out,
        top=top,
        at_horizon=reading.end is not None,
        anonymise=reading.anonymise,
        device=device,
    )
    count = apply_model("predict", reading, out, "Predicting", write)
    typer.echo(f"Cascades predicted: {count:,}. See {out / 'next.csv'}.")
