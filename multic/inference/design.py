"""Cascades and an edge list as tensors, with the linear maps that every EM estimator needs."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from multic.cascades import Cascades
from multic.inference.compute.indexing import add_at, sum_by, take
from multic.inference.compute.tensors import to_tensor
from multic.inference.kernels import DELAYS, TIE, Kernel, delay_bins
from multic.inference.statistics import edge_pairs, positions, remaining_times
from multic.network import Network

TINY = 1e-300
# A fit holds about 100 bytes for each pair.
MAX_PAIRS = 60_000_000


class Design:
    """The P pairs, A activations, E edges and C cascades of a fit, and how they map to each other.

    A pair is two activations in one cascade that an edge joins, and whose order allows a
    transmission. With a ``resolution`` (in ``unit``), a tie allows it both ways. Every method works
    along the last axis, so that it takes one layer or all of them.
    """

    def __init__(
        self,
        cascades: Cascades,
        network: Network,
        unit: float,
        device: torch.device,
        dtype: torch.dtype = torch.float64,
        resolution: float = 0.0,
    ) -> None:
        self.device, self.dtype, self.resolution = device, dtype, resolution
        self.n_cascades, self.n_events = len(cascades), cascades.n_events
        self.n_nodes, self.n_edges = cascades.n_nodes, network.n_edges
        pairs, places = edge_pairs(cascades, network, MAX_PAIRS), positions(cascades)
        bins = delay_bins(pairs.delays / unit)
        if resolution:
            bins[places[pairs.parents] == places[pairs.children]] = TIE
        possible = bins > 0
        self.n_places = int(places.max()) + 1
        self.parents = self.index(pairs.parents[possible])
        self.children = self.index(pairs.children[possible])
        self.edges = self.index(pairs.edges[possible])
        self.delay_bins = self.narrow_index(bins[possible])
        # Where the target came first, the edge was never at risk.
        self.late_parents = self.index(pairs.parents[~possible])
        self.late_edges = self.index(pairs.edges[~possible])
        self.nodes = self.index(cascades.nodes)
        self.owners = self.index(cascades.owners)
        self.places = self.narrow_index(places)
        self.end_bins = self.narrow_index(delay_bins(remaining_times(cascades) / unit))
        self.sources = self.index(network.sources)
        self.targets = self.index(network.targets)
        self.kernel: Kernel | None = None

    def index(self, array: np.ndarray) -> Tensor:
        return to_tensor(array, torch.int64, self.device)

    def narrow_index(self, array: np.ndarray) -> Tensor:
        """Half the size, and quicker to take by; but slower to add at."""
        return to_tensor(array, torch.int32, self.device)

    def real(self, array: np.ndarray) -> Tensor:
        return to_tensor(array, self.dtype, self.device)

    def use(self, kernel: Kernel) -> None:
        """Set the kernel that the other methods go by."""
        if kernel == self.kernel:
            return
        self.kernel = kernel
        self.decay = take(self.real(kernel.by_place(self.n_places)), self.places)
        tables = self.real(kernel.tables(self.resolution))
        # M, which is g(Δ) d(p) for each pair, and the pair's exposure.
        self.hazards, self.spent = take(tables, self.delay_bins).mul_(
            take(self.decay, self.parents)
        )
        # An out-edge's exposure if its target is never reached.
        self.reach = take(tables[1], self.end_bins).mul_(self.decay)

    def out_rates(self, rates: Tensor) -> Tensor:
        """The sum of each activation's out-edge rates, ``[A]``."""
        return take(sum_by(rates, self.sources, self.n_nodes), self.nodes)

    def unreached(self, rates: Tensor, pair_rates: Tensor) -> Tensor:
        """The sum of each activation's rates to the nodes that its cascade never reached."""
        reached = add_at(
            self.per_parent(pair_rates), self.late_parents, take(rates, self.late_edges)
        )
        return self.out_rates(rates).sub_(reached)

    def loads(self, rates: Tensor) -> Tensor:
        """X α: the cumulative hazard that each activation puts on others (Λ), ``[A]``."""
        pair_rates = take(rates, self.edges)
        loads = self.unreached(rates, pair_rates).mul_(self.reach)
        return add_at(loads, self.parents, pair_rates.mul_(self.spent))

    def exposures(self, weights: Tensor) -> Tensor:
        """Xᵀ u: each edge's exposure, with a weight on each activation, ``[E]``."""
        whole = weights * self.reach
        reached = add_at(
            self.per_edge(take(whole, self.parents)),
            self.late_edges,
            take(whole, self.late_parents),
        )
        exposures = take(self.per_node(whole), self.sources).sub_(reached)
        return add_at(exposures, self.edges, take(weights, self.parents).mul_(self.spent))

    def attribute(self, strengths: Tensor, background: Tensor) -> tuple[Tensor, Tensor]:
        """Share each activation among its candidate parents and the background.

        Takes each pair's rate, which it overwrites, and each activation's background hazard.
        Returns each pair's probability of being the transmission, and each total hazard.
        """
        shares = strengths.mul_(self.hazards)
        totals = add_at(background.clone(), self.children, shares)
        return shares.div_(take(totals, self.children)), totals

    def per_cascade(self, values: Tensor) -> Tensor:
        return sum_by(values, self.owners, self.n_cascades)

    def per_node(self, values: Tensor) -> Tensor:
        return sum_by(values, self.nodes, self.n_nodes)

    def per_edge(self, values: Tensor) -> Tensor:
        return sum_by(values, self.edges, self.n_edges)

    def per_parent(self, values: Tensor) -> Tensor:
        return sum_by(values, self.parents, self.n_events)

    def per_child(self, values: Tensor) -> Tensor:
        return sum_by(values, self.children, self.n_events)

    def per_delay(self, pair_values: Tensor, end_values: Tensor | None = None) -> Tensor:
        """A histogram over ``DELAYS`` of pairs at their delays and activations at the horizon."""
        counts = sum_by(pair_values.double(), self.delay_bins, len(DELAYS))
        return counts if end_values is None else add_at(counts, self.end_bins, end_values.double())
