"""multic label."""

from __future__ import annotations

from functools import partial

import typer

from multic.cli.applying import apply_model
from multic.cli.options import Device, ModelFile, Out
from multic.cli.reading import Reading, reads_cascades


@reads_cascades
def label(
    model: ModelFile,
    reading: Reading,
    out: Out,
    device: Device = "auto",
) -> None:
    """Label and score new cascades with a fitted model."""
    from multic.results.labelling import label_log

    write = partial(label_log, model, out=out, anonymise=reading.anonymise, device=device)
    count = apply_model("label", reading, out, "Labelling", write)
    typer.echo(f"Cascades labelled: {count:,}. See {out / 'layers.csv'}.")
