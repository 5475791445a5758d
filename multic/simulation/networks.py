"""Random multilayer networks, as in Xia, Chen and Kivelä (ICWSM 2022)."""

from __future__ import annotations

import math

import numpy as np

from multic.data.network import Network
from multic.experiment.settings import DataSettings

# With these, data_seed 0 gives the very networks of the paper.
PAPER_LAYER_SEEDS = (0, 9, 5, 6, 7)
KRONECKER_MATRICES = {
    "random": [0.5, 0.5, 0.5, 0.5],
    "hierarchical": [0.9, 0.1, 0.1, 0.9],
    "coreperiphery": [0.9, 0.5, 0.5, 0.3],
}
KRONECKER_EDGES_PER_NODE = 2
LOWEST_RATE = 0.01


def multilayer_network(settings: DataSettings) -> Network:
    """K layers with uniform rates: independent at φ = 0, else rewired copies of layer 0."""
    layers: list[np.ndarray] = []
    rates = []
    for layer in range(settings.n_layers):
        random = _layer_random(settings.data_seed, layer)
        if layer and settings.overlap > 0:
            edges = rewired(layers[0], 1 - settings.overlap, random)
        elif settings.network == "configuration":
            edges = configuration_edges(settings.n_nodes, settings.mu_in, random)
        else:
            edges = kronecker_edges(settings.n_nodes, KRONECKER_MATRICES[settings.network], random)
        if settings.communities > 1:
            # The edges that were copied from layer 0 have been clustered already.
            new = (edges != layers[0]).any(axis=1) if layer and settings.overlap > 0 else True
            edges = clustered(edges, new, settings, random)
        layers.append(_simple(edges))
        lowest = LOWEST_RATE if settings.network == "configuration" else 0.0
        rates.append(random.uniform(lowest, 1, len(layers[-1])))
    sources, targets = np.concatenate(layers).T
    numbers = np.repeat(np.arange(settings.n_layers), [len(edges) for edges in layers])
    return Network.from_entries(
        settings.n_nodes, settings.n_layers, sources, targets, numbers, np.concatenate(rates)
    )


def configuration_edges(n_nodes: int, mu_in: float, random: np.random.RandomState) -> np.ndarray:
    """``[E, 2]`` edges with log-normal degrees; self-loops and parallel edges are still in."""
    # This σ_out gives the two degree distributions one mean.
    out_degrees = random.lognormal(0, math.sqrt(2 * mu_in + 1), n_nodes).astype(np.int64)
    in_degrees = random.lognormal(mu_in, 1, n_nodes).astype(np.int64)
    smaller, larger = sorted([out_degrees, in_degrees], key=np.sum)
    rounds, rest = divmod(int(larger.sum() - smaller.sum()), n_nodes)
    smaller += rounds + (np.arange(n_nodes) < rest)
    import networkx as nx  # which prediction, the other user of this package, need not wait for

    graph = nx.directed_configuration_model(in_degrees.tolist(), out_degrees.tolist(), seed=0)
    return np.array(list(graph.edges()), dtype=np.int64).reshape(-1, 2)


def kronecker_edges(n_nodes: int, matrix: list[float], random: np.random.RandomState) -> np.ndarray:
    """``[2N, 2]`` distinct edges of a stochastic Kronecker graph (Leskovec et al., 2010).

    Each edge descends through log2(N) quadrants, picked by the weights of the 2 × 2 ``matrix``.
    """
    wanted = KRONECKER_EDGES_PER_NODE * n_nodes
    bits = 2 ** np.arange(n_nodes.bit_length() - 1)
    edges = np.empty((0, 2), dtype=np.int64)
    while len(edges) < wanted:
        shape = (wanted - len(edges), len(bits))
        rows, columns = np.divmod(random.choice(4, shape, p=np.divide(matrix, sum(matrix))), 2)
        edges = _simple(np.concatenate([edges, np.column_stack([rows @ bits, columns @ bits])]))
    return edges


def rewired(edges: np.ndarray, share: float, random: np.random.RandomState) -> np.ndarray:
    """A copy in which ``share`` of the edges have swapped targets, which keeps every degree."""
    chosen = random.choice(len(edges), round(share * len(edges)), replace=False)
    copy = edges.copy()
    copy[chosen, 1] = random.permutation(edges[chosen, 1])
    return copy


def clustered(
    edges: np.ndarray,
    movable: np.ndarray | bool,
    settings: DataSettings,
    random: np.random.RandomState,
) -> np.ndarray:
    """A copy in which all but ``community_mixing`` of the edges end in their source's community.

    Node i is in community i mod ``communities``. A new target is drawn in proportion to its
    in-degree, plus a small constant.
    """
    count, copy = settings.communities, edges.copy()
    moved = movable & (random.random(len(edges)) >= settings.community_mixing)
    by_community = np.argsort(np.arange(settings.n_nodes) % count, kind="stable")
    degrees = np.bincount(edges[:, 1], minlength=settings.n_nodes)
    ends = (degrees[by_community] + 1e-3).cumsum()
    borders = np.append(0, ends[np.bincount(by_community % count).cumsum() - 1])
    homes = edges[moved, 0] % count
    copy[moved, 1] = by_community[
        ends.searchsorted(random.uniform(borders[homes], borders[homes + 1]))
    ]
    return copy


def actual_overlap(network: Network) -> float | None:
    """The share of the later layers' edges that layer 0 has too; None if they have none."""
    present = network.rates > 0
    later = present[:, 1:].sum()
    return float((present[:, 1:] & present[:, :1]).sum() / later) if later else None


def _simple(edges: np.ndarray) -> np.ndarray:
    return np.unique(edges[edges[:, 0] != edges[:, 1]], axis=0)


def _layer_random(data_seed: int, layer: int) -> np.random.RandomState:
    if data_seed == 0 and layer < len(PAPER_LAYER_SEEDS):
        return np.random.RandomState(PAPER_LAYER_SEEDS[layer])
    return np.random.RandomState([data_seed, layer])
