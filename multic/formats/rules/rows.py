"""The rules for single rows: leave out those with gaps, and split lists into several events."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from multic.data.cascades import Words
from multic.errors import InputError
from multic.formats import limits
from multic.formats.bad_rows import BadRows, RowError
from multic.formats.column import Column, matching, shown
from multic.formats.layouts.events import Events
from multic.formats.notes import warning
from multic.formats.options import Options
from multic.formats.values import compact, dates, names
from multic.formats.values.items import NO_SPLIT, split_cells
from multic.formats.values.missing import Missing
from multic.formats.values.times import UNNAMED, Times, parse_times
from multic.formats.values.words import count_words


@dataclass(frozen=True)
class Coded:
    """Events as numbers, in any order.

    Attributes:
        owners: each event's index into ``cascade_names``; likewise ``nodes``.
        n_nodes: with those that the source lists, but that have no event.
        last: the last time in the source, in ticks. In a panel it need not be an event's.
        counts: how often each rule applied, by its name in ``Log.rules``.
        labels: a name or "" for each of ``node_names``, if the source has names.
    """

    owners: np.ndarray
    nodes: np.ndarray
    times: Times
    cascade_names: np.ndarray
    node_names: np.ndarray
    n_nodes: int
    last: float
    counts: Counter[str]
    words: Words | None
    labels: np.ndarray | None


@dataclass(frozen=True)
class _Cells:
    """Distinct cell ``c`` lists ``spellings[items[offsets[c]:offsets[c + 1]]]``."""

    offsets: np.ndarray
    items: np.ndarray
    spellings: pa.Array


def code_events(events: Events, options: Options, notes: list[str], bad_rows: BadRows) -> Coded:
    """Apply the rules for single rows to the events that ``bad_rows`` does not leave out."""
    while True:
        attempt_notes: list[str] = []
        try:
            coded = _code(events.renumbered(), options, attempt_notes)
        except RowError as error:
            if error.rows is None:
                raise
            bad_rows.leave_out(error, len(events))
            events = events.take(np.delete(np.arange(len(events)), error.rows))
            bad_rows.check(len(events))
        else:
            bad_rows.check(len(events) + events.counts["rows_of_other_kinds"])
            notes += [*bad_rows.notes(), *attempt_notes]
            coded.counts.update(bad_rows=bad_rows.counts.total(), cut_off_lines=bad_rows.cut_off)
            return coded


def _code(events: Events, options: Options, notes: list[str]) -> Coded:
    counts = Counter(events.counts)
    # In SNAP text a node is declared by its id, so it is one whatever its name.
    missing = Missing(()) if events.format == "snap" else options.missing
    cell_codes, cells = _cascades(events, missing, options.split, notes)
    node_codes, node_spellings = names.spell(events.nodes)
    no_node = missing.among_ids(node_spellings, notes)
    node_spellings = names.without_points(node_spellings, no_node)
    names.refuse_rounded(events.nodes, matching(node_spellings, names.ROUNDED)[node_codes], "node")

    sizes = np.diff(cells.offsets)
    kept = np.ones(len(events), dtype=bool)
    gaps = {
        "rows_without_cascade": (sizes == 0)[cell_codes],
        "rows_without_node": no_node[node_codes],
    }
    if options.missing.listed is not None:
        gaps["rows_without_time"] = options.missing.among(names.as_text(events.times, ids=False))
    for rule, gap in gaps.items():
        counts[rule] = int((kept & gap).sum())
        kept &= ~gap
        if not kept.any():
            raise InputError(
                f"every row lacks a {rule.split('_')[-1]} or another value. Check that the columns "
                "are the right ones; --missing sets what counts as missing."
            )
    rows = np.flatnonzero(kept).astype(np.int32)
    times = _times(events.times if kept.all() else events.times.take(rows), options, notes)
    real = ~np.isnan(times.ticks)
    counts["placeholder_times"] = int((~real).sum())
    rows, ticks = (rows, times.ticks) if real.all() else (rows[real], times.ticks[real])
    last, watched = float(ticks.max()), rows

    if events.adopted is not None:
        firsts = _first_adoptions(events.adopted[rows], cell_codes[rows], node_codes[rows], ticks)
        counts["panel_rows"] = len(rows) - len(firsts)
        rows, ticks = rows[firsts], ticks[firsts]
    cell_codes = cell_codes[rows]
    starts, sizes = cells.offsets[cell_codes], sizes[cell_codes]
    if counts.setdefault("rows_with_several_cascades", int((sizes > 1).sum())):
        limits.check_events(total := int(sizes.sum(dtype=np.int64)))
        starts = np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(total)
        rows, ticks = np.repeat(rows, sizes), np.repeat(ticks, sizes)
    owners, cascade_names = names.number(cells.items[starts], cells.spellings)
    nodes, node_names = names.number(node_codes[rows], node_spellings)

    n_nodes = len(node_names)
    if events.listed is not None:
        listed = pc.unique(names.spell(events.listed)[1])
        n_nodes = max(n_nodes, int((~missing.among_ids(listed, [])).sum()))
    elif events.adopted is not None:
        n_nodes = len(names.number(node_codes[watched], node_spellings)[1])
    if events.reposts is not None:
        posted = np.unique(owners[~events.reposts[rows]])
        counts["cascades_without_first_post"] = len(cascade_names) - len(posted)
    times = replace(times, ticks=ticks)
    words = count_words(events.text, rows, owners, len(cascade_names)) if events.text else None
    if words and not words.table.nnz:
        raise InputError("no word of --text is in two cascades. Name the column of the posts.")
    labels = None
    if events.labels:
        labels = latest_labels(events.labels.values.take(rows), nodes, ticks, len(node_names))
    return Coded(
        owners, nodes, times, cascade_names, node_names, n_nodes, last, counts, words, labels
    )


def latest_labels(
    labels: pa.ChunkedArray, nodes: np.ndarray, ticks: np.ndarray, n_nodes: int
) -> np.ndarray:
    """Each node's last name, or "". Of names at the same time, it is the last in the alphabet."""
    codes, spellings = names.distinct(labels)
    codes, sorted_names = names.number(codes, names.tidied(spellings))
    named = (sorted_names != "")[codes]
    codes, nodes, ticks = codes[named], nodes[named], ticks[named]
    latest, chosen = np.full(n_nodes, -np.inf), np.full(n_nodes, -1)
    np.maximum.at(latest, nodes, ticks)
    is_latest = ticks == latest[nodes]
    np.maximum.at(chosen, nodes[is_latest], codes[is_latest])
    return np.append(sorted_names, "")[chosen]


def _cascades(
    events: Events, missing: Missing, split: str | None, notes: list[str]
) -> tuple[np.ndarray, _Cells]:
    """Each row's index into the distinct cells, and what those list."""
    codes, cells = names.spell(events.cascades)
    present = ~missing.among_ids(cells, notes)
    cells = names.without_points(cells, ~present)
    if events.layout != "long" or events.cascades.built:
        split = split or NO_SPLIT
    lists = split_cells(cells, present, events.cascades.title, split, notes)
    if lists is None:
        holders = items = np.flatnonzero(present)
        spellings = cells
    else:
        flat = pa.chunked_array([names.tidied(lists.flatten())])
        items, spellings = names.distinct(flat)
        holders = pc.list_parent_indices(lists).to_numpy()
        wanted = present[holders] & ~missing.among_ids(spellings, notes)[items]
        # A post that has one hashtag twice is one event.
        pairs = np.unique(holders[wanted] * len(spellings) + items[wanted])
        holders, items = np.divmod(pairs, max(len(spellings), 1))
    rounded = np.bincount(holders, matching(spellings, names.ROUNDED)[items], len(cells)) > 0
    names.refuse_rounded(events.cascades, rounded[codes], "cascade")
    offsets = np.append(0, np.cumsum(np.bincount(holders, minlength=len(cells))))
    return codes, _Cells(offsets.astype(np.int32), items.astype(np.int32), spellings)


def _times(column: Column, options: Options, notes: list[str]) -> Times:
    fix = f"{column.gap_fix} To leave all such rows out, give --missing NA."
    try:
        times = parse_times(replace(column, gap_fix=fix), options.dates, options.decimal)
    except InputError:
        text = names.as_text(column, ids=False)
        if (marked := Missing().among(text) & matching(text, ".")).any():
            mark = shown(text[marked.argmax()].as_py())
            fix = f"Fill it in, or leave such rows out with --missing {mark}."
            column.refuse(marked, "has {} for a time", fix)
        raise
    if len(placeholder := np.flatnonzero(np.isnan(times.ticks))):
        values = pc.unique(column.values.take(placeholder)).cast(pa.large_string()).to_pylist()
        notes.append(
            f"Placeholders for an unknown time, not fitted: {', '.join(map(shown, values[:5]))}."
        )
    if times.form and len(times.form) in (6, 10, 12) and options.dates is None:
        notes.append(
            f"The times were read as dates of the form {times.form}. If they are plain numbers or "
            f"epoch times, give --dates {compact.NO_DATES}."
        )
    if options.dates is None and dates.day_first_is_assumed(column):
        notes.append("The dates were read day first. If the month comes first, give --dates mdy.")
    if times.unit == UNNAMED and options.dates is None and compact.could_be_short_days(times.ticks):
        notes.append(
            warning(
                f"The times were read as plain numbers, but could all be dates. If they are, give "
                f"--dates {compact.SHORT_DAYS}; if not, --dates {compact.NO_DATES}."
            )
        )
    if times.standard:
        notes.append("The clocks change within the data, so summer time was read as standard time.")
    return times


def _first_adoptions(
    adopted: np.ndarray, owners: np.ndarray, nodes: np.ndarray, ticks: np.ndarray
) -> np.ndarray:
    """The earliest row at which each node has adopted each cascade."""
    rows = np.flatnonzero(adopted)
    if not len(rows):
        raise InputError("no node ever adopts in this panel. Check --adopted.")
    rows = rows[np.argsort(ticks[rows], kind="stable")]
    pairs = owners[rows].astype(np.int64) * (int(nodes.max()) + 1) + nodes[rows]
    return rows[np.unique(pairs, return_index=True)[1]]
