"""How much the data needs each edge.

Expected transmissions flatter an edge between two siblings, which is used often but never needed.
What counts is the log-likelihood lost if the edge goes: −log(1 − r) for each activation that it
explains with probability r, less the exposure that its going saves.
"""

from __future__ import annotations

import math

import numpy as np
import torch
from torch import Tensor

from multic.inference.design import take
from multic.inference.mixture.variational import Posterior
from multic.inference.tensors import to_numpy

# No single activation counts for more than 14 nats.
_MAX_SHARE = 1 - 1e-6


def edge_evidence(posterior: Posterior, background: Tensor | None = None) -> np.ndarray:
    """The loss in nats for each layer and edge, ``[K, E]``.

    ``background`` is a further hazard for each activation, which the edges must stand out from.
    """
    observed, explanation = posterior.observed, posterior.explanation
    rows = []
    for layer, weights in enumerate(posterior.weights):
        shares = explanation.shares[layer]
        if background is not None:
            shares = shares / take(background / explanation.totals[layer] + 1, observed.children)
        losses = -torch.log1p(-shares.clamp_max(_MAX_SHARE)) - shares
        rows.append(observed.per_edge(losses * take(weights, observed.pair_owners)))
    return np.maximum(to_numpy(torch.stack(rows)), 0)


def edge_cost(n_nodes: int, n_edges: float) -> float:
    """The nats that it takes to name one of ``n_edges`` edges, which its evidence must beat."""
    return max(math.log(n_nodes * n_nodes / (n_edges + 1)) + 1, 2.0)
