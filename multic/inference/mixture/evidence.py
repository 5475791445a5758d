"""How much the data needs each edge.

Expected transmissions flatter an edge between two siblings, which is used often but never needed.
What counts is the log-likelihood lost if the edge goes: −log(1 − r) for each activation that it
explains with probability r, less the exposure that its going saves.
"""

from __future__ import annotations

import math

import numpy as np
import torch

from multic.inference.design import take
from multic.inference.mixture.variational import Posterior
from multic.inference.tensors import to_numpy

# No single activation counts for more than 14 nats.
_MAX_SHARE = 1 - 1e-6


def edge_evidence(posterior: Posterior, heights: np.ndarray | None = None) -> np.ndarray:
    """The loss in nats for each layer and edge, ``[K, E]``, at these background ``heights``."""
    observed, explanation = posterior.observed, posterior.explanation
    rows = []
    for layer, weights in enumerate(posterior.weights):
        shares = explanation.shares[layer]
        if heights is not None:
            extra = observed.real(np.maximum(heights - posterior.dynamics.heights, 0))
            added = take(extra, observed.steps) * observed.popularity / explanation.totals[layer]
            shares = shares / take(added + 1, observed.children)
        losses = -torch.log1p(-shares.clamp_max(_MAX_SHARE)) - shares
        rows.append(observed.per_edge(losses * take(weights, observed.pair_owners)))
    return np.maximum(to_numpy(torch.stack(rows)), 0)


def edge_cost(n_nodes: int, n_edges: float) -> float:
    """The log prior odds against a pair of nodes being an edge, which its evidence must beat."""
    return max(math.log(n_nodes * n_nodes / (n_edges + 1)), 2.0)


def lone_edges_are_noise(counts: np.ndarray) -> bool:
    """Whether most edges that transmitted once merely cover for the background.

    Real edges that fired once, twice and three times fall off roughly geometrically, as in
    Good-Turing estimation; a background adds to the first of these counts alone.
    """
    once, twice, thrice = (int((counts.round() == times).sum()) for times in (1, 2, 3))
    return once > 3 * twice**2 / (thrice + 1)
