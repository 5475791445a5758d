"""Cascades and an edge list as tensors, with the linear maps that every EM estimator needs."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from multic.cascades import Cascades
from multic.inference.kernels import DELAYS, Kernel, delay_bins
from multic.inference.statistics import edge_pairs, positions, remaining_times
from multic.inference.tensors import to_tensor
from multic.network import Network

TINY = 1e-300
# A fit holds about 100 bytes for each pair.
MAX_PAIRS = 60_000_000


def take(values: Tensor, index: Tensor) -> Tensor:
    """``values[index]``, by torch's quickest route."""
    return values.index_select(0, index)


def gather(values: Tensor, index: Tensor, size: int) -> Tensor:
    """The sum of ``values`` for each of ``size`` groups."""
    return values.new_zeros(size).scatter_add_(0, index.long(), values)


class Design:
    """The P pairs, A activations, E edges and C cascades of a fit, and how they map to each other.

    Every method takes one layer's vectors, in float64.
    """

    def __init__(
        self, cascades: Cascades, network: Network, unit: float, device: torch.device
    ) -> None:
        self.device = device
        self.n_cascades, self.n_events = len(cascades), cascades.n_events
        self.n_nodes, self.n_edges = cascades.n_nodes, network.n_edges
        pairs, places = edge_pairs(cascades, network, MAX_PAIRS), positions(cascades)
        self.n_places = int(places.max()) + 1
        self.parents = self.index(pairs.parents)
        self.children = self.index(pairs.children)
        self.edges = self.index(pairs.edges)
        self.delay_bins = self.lookup(delay_bins(pairs.delays / unit))
        self.nodes = self.index(cascades.nodes)
        self.owners = self.index(cascades.owners)
        self.pair_owners = take(self.owners, self.parents).int()
        self.places = self.lookup(places)
        self.end_bins = self.lookup(delay_bins(remaining_times(cascades) / unit))
        self.sources = self.index(network.sources)
        self.targets = self.index(network.targets)

    def index(self, array: np.ndarray) -> Tensor:
        return to_tensor(array, torch.int64, self.device)

    def lookup(self, array: np.ndarray) -> Tensor:
        """An index at half the memory, for one that is seldom summed over."""
        return to_tensor(array, torch.int32, self.device)

    def real(self, array: np.ndarray) -> Tensor:
        return to_tensor(array, torch.float64, self.device)

    def use(self, kernel: Kernel) -> None:
        """Set the kernel that the other methods go by."""
        self.decay = (self.places.double() * -kernel.log_decay).exp_()
        integrals, decay = self.real(kernel.integrals()), take(self.decay, self.parents)
        # M: g(Δ) / d^p for each pair.
        self.hazards = take(self.real(kernel.hazards()), self.delay_bins).mul_(decay)
        # X: an out-edge's exposure if its target is never reached, and what a pair takes back.
        self.reach = take(integrals, self.end_bins).mul_(self.decay)
        spent = take(integrals, self.delay_bins).mul_(decay)
        self.relief = take(self.reach, self.parents).sub_(spent)

    def out_rates(self, rates: Tensor) -> Tensor:
        """The sum of each activation's out-edge rates, ``[A]``."""
        return take(gather(rates, self.sources, self.n_nodes), self.nodes)

    def loads(self, rates: Tensor) -> Tensor:
        """X α: the cumulative hazard that each activation puts on others (Λ), ``[A]``."""
        relieved = take(rates, self.edges).mul_(self.relief).neg_()
        loads = self.out_rates(rates).mul_(self.reach)
        return loads.scatter_add_(0, self.parents, relieved)

    def exposures(self, weights: Tensor) -> Tensor:
        """Xᵀ u: each edge's exposure, with a weight on each activation, ``[E]``."""
        whole = take(gather(weights * self.reach, self.nodes, self.n_nodes), self.sources)
        relieved = take(weights, self.parents).mul_(self.relief).neg_()
        return whole.scatter_add_(0, self.edges, relieved)

    def attribute(self, strengths: Tensor, background: Tensor) -> tuple[Tensor, Tensor]:
        """Share each activation among its candidate parents and the background.

        Takes each pair's rate, which it overwrites, and each activation's background hazard.
        Returns each pair's probability of being the transmission, and each total hazard.
        """
        shares = strengths.mul_(self.hazards)
        totals = background.scatter_add(0, self.children, shares)
        return shares.div_(take(totals, self.children)), totals

    def per_cascade(self, values: Tensor) -> Tensor:
        return gather(values, self.owners, self.n_cascades)

    def per_edge(self, values: Tensor) -> Tensor:
        return gather(values, self.edges, self.n_edges)

    def per_parent(self, values: Tensor) -> Tensor:
        return gather(values, self.parents, self.n_events)

    def per_child(self, values: Tensor) -> Tensor:
        return gather(values, self.children, self.n_events)

    def per_delay(self, pair_values: Tensor, end_values: Tensor | None = None) -> Tensor:
        """A histogram over ``DELAYS`` of pairs at their delays and activations at the horizon."""
        counts = gather(pair_values, self.delay_bins, len(DELAYS))
        return (
            counts
            if end_values is None
            else counts + gather(end_values, self.end_bins, len(DELAYS))
        )
