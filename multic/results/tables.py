"""Results as tables: CSV that is safe in a spreadsheet, and Parquet with the ids unaltered."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from multic.data.fit import Aggregate
from multic.data.network import Network, edge_columns
from multic.data.parents import Parents

FORMULA = r"^[=+\-@\t\r]"
SPECIAL = '[,;"\t\r\n]'
NUMBER = r"^[+-]?\d+(\.\d+)?$"


def text(names: np.ndarray, indices: np.ndarray | None = None) -> pa.Array:
    values = pa.array(names, pa.large_string())
    return values if indices is None else values.take(indices)


def edge_table(
    network: Network,
    names: np.ndarray,
    scores: np.ndarray | None = None,
    probabilities: np.ndarray | None = None,
) -> pa.Table:
    return pa.table(edge_columns(network, partial(text, names), scores, probabilities))


def candidate_table(aggregate: Aggregate) -> pa.Table:
    """Every scored pair. There may be millions, so the nodes are numbered and not named."""
    candidates = aggregate.candidates
    columns = {
        "source": candidates.sources,
        "target": candidates.targets,
        "weight": candidates.rates[:, 0],
        "kept": aggregate.kept,
    }
    if aggregate.probabilities is not None:
        columns["probability"] = aggregate.probabilities
    return pa.table(columns)


def aggregate_table(network: Network, names: np.ndarray) -> pa.Table:
    order = np.argsort(-network.rates[:, 0], kind="stable")
    return pa.table(
        {
            "source": text(names, network.sources[order]),
            "target": text(names, network.targets[order]),
            "weight": network.rates[order, 0],
        }
    )


def layer_table(names: np.ndarray, memberships: np.ndarray) -> pa.Table:
    probabilities = {f"p_{layer}": column for layer, column in enumerate(memberships.T)}
    return pa.table({"cascade": text(names), "layer": memberships.argmax(axis=1), **probabilities})


def tree_table(parents: Parents) -> pa.Table:
    return pa.table(parents.columns(text))


def with_layer_names(table: pa.Table, names: Sequence[str]) -> pa.Table:
    """With a column ``layer_name``, where the layers have names.

    It goes last, or before an edge's ``probability``. That is the position which it has had in
    every release, and programs may read columns by position.
    """
    if not names or "layer" not in table.column_names:
        return table
    position = len(table.column_names) - ("probability" in table.column_names)
    column = text(np.array(names, object), table["layer"].to_numpy())
    return table.add_column(position, "layer_name", column)


def write_both(table: pa.Table, stem: Path) -> None:
    write_csv(table, stem.with_suffix(".csv"))
    write_parquet(table, stem)


def write_parquet(table: pa.Table, stem: Path) -> None:
    repeating = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
    # Arrow would take a path with a colon in it for the address of a remote file system.
    with stem.with_suffix(".parquet").open("wb") as file:
        pyarrow.parquet.write_table(table, file, compression="zstd", use_dictionary=repeating)


def write_csv(table: pa.Table, path: Path) -> None:
    """UTF-8, with an apostrophe before any name that a spreadsheet would run as a formula."""
    needs_quotes = False
    for index, column in enumerate(table.columns):
        if not pa.types.is_large_string(column.type):
            continue
        names = pc.unique(column)
        needs_quotes |= _any_match(names, SPECIAL)
        if _any_match(names, FORMULA):
            table = table.set_column(index, table.column_names[index], defused(column))
    options = pyarrow.csv.WriteOptions(
        include_header=False, quoting_style="needed" if needs_quotes else "none"
    )
    with path.open("wb") as file:
        file.write(",".join(table.column_names).encode() + b"\n")
        pyarrow.csv.write_csv(table, file, options)


def _any_match(names: pa.Array, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(names, pattern)).as_py())


def defused(names: pa.ChunkedArray) -> pa.ChunkedArray:
    risky = pc.and_not(
        pc.match_substring_regex(names, FORMULA), pc.match_substring_regex(names, NUMBER)
    )
    if not pc.any(risky).as_py():
        return names
    return pc.if_else(risky, pc.utf8_replace_slice(names, 0, 0, "'"), names)
