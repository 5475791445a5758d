"""The sums of the multilayer objective as compiled loops, for a CPU.

They pass over the events once and over the pairs twice, where the sparse products of ``products``
make nine passes. The loops are flat, as the end of a short inner loop is hard to predict.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from multic.compiled import compiled
from multic.data.cascades import Cascades
from multic.data.network import Network
from multic.inference.paper.sums import MIN_HAZARD, Totals
from multic.inference.paper.vectors import add_row
from multic.inference.statistics import Pairs, remaining_times

# The terms of this many cascades take turns, so that no addition has to wait for the one before.
INTERLEAVED = 64
# One logarithm serves the product of this many hazards. Even at MIN_HAZARD, it fits a float64.
HAZARDS_PER_LOG = 8


class _Terms(NamedTuple):
    """The entries of a sparse matrix with a row for each cascade. Unsigned indices are quickest."""

    cascades: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class CompiledLoops:
    """The ``Sums`` on a CPU.

    An edge is at risk from its source's activation until the horizon, less the time that it is
    spared once its target is active. So X has a term for each event, and one for each pair.

    Attributes:
        forward: the pairs that could be transmissions.
        rows: for each of those, its child's number among the ``n_rows`` children.
        backward: the pairs whose target came first.
    """

    def __init__(
        self,
        cascades: Cascades,
        network: Network,
        pairs: Pairs,
        n_layers: int,
        dtype: type[np.floating] = np.float32,
    ) -> None:
        def terms(*arrays: np.ndarray, order: np.ndarray) -> _Terms:
            types = np.uint32, np.uint32, dtype
            return _Terms(*(a[order].astype(kind) for a, kind in zip(arrays, types, strict=True)))

        owners, remaining = cascades.owners, remaining_times(cascades)
        # Numba knows a tuple's length as it compiles, and so unrolls the loops over the layers.
        self.layers = tuple(range(n_layers))
        self.sources, self.n_nodes = network.sources.astype(np.uint32), network.n_nodes
        self.events = terms(owners, cascades.nodes, remaining, order=_interleaved(owners))

        entries = owners[pairs.parents], pairs.edges, pairs.delays - remaining[pairs.parents]
        order = _interleaved(entries[0])
        forward, backward = order[pairs.delays[order] > 0], order[pairs.delays[order] <= 0]
        self.forward, self.backward = (terms(*entries, order=each) for each in (forward, backward))
        explained, rows = np.unique(pairs.children[forward], return_inverse=True)
        self.rows, self.n_rows = rows.astype(np.uint32), len(explained)

    def __call__(self, rates: Tensor, memberships: Tensor) -> Totals:
        layers, tables = self.layers, (rates.numpy(), _transposed(memberships.numpy()))
        hazards = np.full(self.n_rows, MIN_HAZARD, tables[0].dtype)
        _add_hazards(layers, self.forward, self.rows, *tables, hazards)

        gradients = by_rate, by_membership = np.empty_like(tables[0]), np.zeros_like(tables[1])
        _set_exposures(layers, self.events, self.sources, self.n_nodes, *tables, *gradients)
        _add_terms(layers, self.backward, *tables, *gradients)
        _add_transmissions(layers, self.forward, self.rows, 1 / hazards, *tables, *gradients)
        return Totals(
            _sum_of_logs(hazards) - self.n_rows,
            torch.from_numpy(by_rate),
            torch.from_numpy(_transposed(by_membership)),
        )


def _interleaved(owners: np.ndarray) -> np.ndarray:
    """An order for terms that are sorted by cascade, in which nearby cascades take turns."""
    turns = np.arange(len(owners)) - np.searchsorted(owners, owners)
    return np.lexsort((turns, owners // INTERLEAVED))


def _transposed(table: np.ndarray) -> np.ndarray:
    """A copy of ``table.T``, made along its long axis, where NumPy would take the short one."""
    copy = np.empty(table.shape[::-1], table.dtype)
    into, out_of = (copy.T, table) if len(table) < len(copy) else (copy, table.T)
    for row in range(len(into)):
        into[row] = out_of[row]
    return copy


@compiled
def _add_hazards(
    layers: tuple[int, ...],
    pairs: _Terms,
    rows: np.ndarray,
    rates: np.ndarray,
    memberships: np.ndarray,
    hazards: np.ndarray,
) -> None:
    """Add Σ_k π α of each pair to the hazard in its child's row."""
    # This changes no shape, but tells the compiler how long a row is.
    rates, memberships = rates.reshape(-1, len(layers)), memberships.reshape(-1, len(layers))
    for pair in range(len(rows)):
        cascade, edge = pairs.cascades[pair], pairs.columns[pair]
        total = hazards[rows[pair]]
        for k in range(len(layers)):
            total += memberships[cascade, k] * rates[edge, k]
        hazards[rows[pair]] = total


@compiled
def _sum_of_logs(hazards: np.ndarray) -> float:
    count = len(hazards) // HAZARDS_PER_LOG
    products, total = np.ones(count), 0.0
    for part in range(HAZARDS_PER_LOG):
        factors = hazards[part * count :]
        for place in range(count):
            products[place] *= factors[place]
    for product in products:
        total += np.log(product)
    for hazard in hazards[HAZARDS_PER_LOG * count :]:
        total += np.log(np.float64(hazard))
    return total


@compiled
def _add_terms(
    layers: tuple[int, ...],
    terms: _Terms,
    rates: np.ndarray,
    memberships: np.ndarray,
    by_rate: np.ndarray,
    by_membership: np.ndarray,
) -> None:
    """Add the two gradients of Σ value × π of the cascade × rate of the column."""
    for term in range(len(terms.values)):
        cascade, column, value = terms.cascades[term], terms.columns[term], terms.values[term]
        add_row(layers, by_membership, cascade, value, rates, column)
        add_row(layers, by_rate, column, value, memberships, cascade)


@compiled
def _set_exposures(
    layers: tuple[int, ...],
    events: _Terms,
    sources: np.ndarray,
    n_nodes: int,
    rates: np.ndarray,
    memberships: np.ndarray,
    by_rate: np.ndarray,
    by_membership: np.ndarray,
) -> None:
    """The two gradients as they would be if every edge stayed at risk until the horizon."""
    out_rates = np.zeros((n_nodes, len(layers)), rates.dtype)
    exposure = np.zeros_like(out_rates)
    for edge in range(len(sources)):
        for k in range(len(layers)):
            out_rates[sources[edge], k] += rates[edge, k]
    _add_terms(layers, events, out_rates, memberships, exposure, by_membership)
    for edge in range(len(sources)):
        for k in range(len(layers)):
            by_rate[edge, k] = exposure[sources[edge], k]


@compiled
def _add_transmissions(
    layers: tuple[int, ...],
    pairs: _Terms,
    rows: np.ndarray,
    reciprocals: np.ndarray,
    rates: np.ndarray,
    memberships: np.ndarray,
    by_rate: np.ndarray,
    by_membership: np.ndarray,
) -> None:
    """As ``_add_terms``, with the gradient of the log hazard of each pair's child taken off."""
    for pair in range(len(rows)):
        cascade, edge = pairs.cascades[pair], pairs.columns[pair]
        weight = pairs.values[pair] - reciprocals[rows[pair]]
        add_row(layers, by_membership, cascade, weight, rates, edge)
        add_row(layers, by_rate, edge, weight, memberships, cascade)
