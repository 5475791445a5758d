"""A multilayer network as an edge list."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Network:
    """E directed edges on K layers. An edge is on a layer where its rate there is positive.

    Attributes:
        n_nodes: N.
        sources: int32 ``[E]``. Things spread from source to target.
        targets: int32 ``[E]``. Edges are unique, and sorted by source and then by target.
        rates: float64 ``[E, K]``, the transmission rates (α) for one unit of time.
    """

    n_nodes: int
    sources: np.ndarray
    targets: np.ndarray
    rates: np.ndarray

    def __repr__(self) -> str:
        return f"Network({self.n_nodes} nodes, {self.n_edges} edges, {self.n_layers} layers)"

    @property
    def n_edges(self) -> int:
        return len(self.sources)

    @property
    def n_layers(self) -> int:
        return int(self.rates.shape[1])

    @property
    def keys(self) -> np.ndarray:
        """One ascending int64 for each edge, to match edges between networks."""
        return self.sources.astype(np.int64) * self.n_nodes + self.targets

    @property
    def first_edges(self) -> np.ndarray:
        """``[N + 1]``: node i's out-edges are ``first_edges[i]:first_edges[i + 1]``."""
        return np.searchsorted(self.sources, np.arange(self.n_nodes + 1))

    @classmethod
    def from_keys(cls, n_nodes: int, keys: np.ndarray, rates: np.ndarray) -> Network:
        """The network whose ``keys`` are these."""
        sources, targets = np.divmod(keys, max(n_nodes, 1))
        return cls(n_nodes, sources.astype(np.int32), targets.astype(np.int32), rates)

    @classmethod
    def from_entries(
        cls,
        n_nodes: int,
        n_layers: int,
        sources: np.ndarray,
        targets: np.ndarray,
        layers: np.ndarray,
        rates: np.ndarray,
    ) -> Network:
        """Gather (source, target, layer, rate) rows, in any order, into a network."""
        keys, edges = np.unique(sources.astype(np.int64) * n_nodes + targets, return_inverse=True)
        table = np.zeros((len(keys), n_layers))
        table[edges, layers] = rates
        return cls.from_keys(n_nodes, keys, table)

    def to_frame(self, node_names: ArrayLike) -> pd.DataFrame:
        """A ``source, target, layer, rate`` row for each positive rate."""
        import pandas as pd

        names, (edges, layers) = np.asarray(node_names), self.rates.nonzero()
        ends = {"source": names[self.sources[edges]], "target": names[self.targets[edges]]}
        return pd.DataFrame(ends | {"layer": layers, "rate": self.rates[edges, layers]})

    def select(self, edges: np.ndarray) -> Network:
        """The edges picked by a mask or by ascending indices."""
        return Network(self.n_nodes, self.sources[edges], self.targets[edges], self.rates[edges])

    def rates_at(self, keys: np.ndarray) -> np.ndarray:
        """The rates ``[len(keys), K]`` of these edges; zero for one that is absent."""
        found = np.zeros((len(keys), self.n_layers))
        if self.n_edges:
            own = self.keys
            places = np.minimum(np.searchsorted(own, keys), len(own) - 1)
            present = own[places] == keys
            found[present] = self.rates[places[present]]
        return found
