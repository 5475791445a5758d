"""The sparse statistics of cascades: who came before whom, and how long each edge was at risk.

The paper's tensors are C × N × N. Here an edge's exposure is its source's total time active, less
a correction for each cascade that also reached its target, so that only pairs of activations that
share a cascade are ever stored.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from multic.compiled import compiled
from multic.data.cascades import Cascades
from multic.data.network import Network
from multic.errors import InputError

MAX_PAIRS = 200_000_000


@dataclass(frozen=True, eq=False)
class Pairs:
    """Every time that both ends of an edge were in one cascade, in either order.

    Attributes:
        parents: ``[P]`` ascending, the source's activation.
        children: ``[P]``, the target's activation.
        edges: ``[P]``, the edge.
        delays: ``[P]``, how long the edge was at risk: zero unless the source came strictly first.
    """

    parents: np.ndarray
    children: np.ndarray
    edges: np.ndarray
    delays: np.ndarray


def positions(cascades: Cascades) -> np.ndarray:
    """How many activations of its cascade came strictly before each one, ``[A]``."""
    index = np.arange(cascades.n_events)
    opens_tie = np.diff(cascades.times, prepend=-1.0) != 0
    opens_tie[cascades.offsets[:-1]] = True
    firsts = np.maximum.accumulate(np.where(opens_tie, index, 0))
    return (firsts - cascades.offsets[cascades.owners]).astype(np.int32)


def remaining_times(cascades: Cascades) -> np.ndarray:
    """T − t for each activation, ``[A]``."""
    return cascades.horizons[cascades.owners] - cascades.times


def edge_pairs(cascades: Cascades, network: Network, max_pairs: int = MAX_PAIRS) -> Pairs:
    """The pairs of activations that the network's edges join."""
    arguments = cascades.offsets, cascades.nodes, network.first_edges, network.targets
    # Most logs have at most two pairs for each event, and then one pass counts and lists them.
    table = np.empty((3, min(2 * cascades.n_events, max_pairs)), np.int32)
    count = _fill_pairs(*arguments, table)
    refuse_too_many(count, max_pairs)
    if count > table.shape[1]:
        table = np.empty((3, count), np.int32)
        _fill_pairs(*arguments, table)
    parents, children, edges = table[:, :count]
    delays = np.maximum(cascades.times[children] - cascades.times[parents], 0)
    return Pairs(parents, children, edges, delays)


def count_pairs(cascades: Cascades, network: Network) -> int:
    """How many pairs ``edge_pairs`` would give."""
    arguments = cascades.offsets, cascades.nodes, network.first_edges, network.targets
    return _fill_pairs(*arguments, np.empty((3, 0), np.int32))


def refuse_too_many(pairs: int, limit: int) -> None:
    if pairs > limit:
        raise InputError(
            f"These cascades hold {pairs:,} candidate pairs, and the limit is {limit:,}. "
            "Use fewer cascades or nodes, or set --max-edges."
        )


@compiled
def _fill_pairs(
    offsets: np.ndarray,
    nodes: np.ndarray,
    first_edge: np.ndarray,
    targets: np.ndarray,
    table: np.ndarray,
) -> int:
    """Count the pairs, and write as many as ``table`` has room for."""
    latest = np.full(len(first_edge) - 1, -1, np.int32)
    count = 0
    for cascade in range(len(offsets) - 1):
        start, end = offsets[cascade], offsets[cascade + 1]
        for activation in range(start, end):
            latest[nodes[activation]] = activation
        for parent in range(start, end):
            for edge in range(first_edge[nodes[parent]], first_edge[nodes[parent] + 1]):
                child = latest[targets[edge]]
                if child >= start:
                    if count < table.shape[1]:
                        table[0, count], table[1, count], table[2, count] = parent, child, edge
                    count += 1
    return count
