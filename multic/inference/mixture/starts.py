"""First guesses of the cascades' layers, from eigenvectors of edge × edge matrices.

Random starts freeze into patches of the network whose labels disagree; an eigenvector is global.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import scipy.sparse
import torch
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh
from scipy.special import softmax
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from multic.inference.design import take
from multic.inference.mixture import frailty
from multic.inference.mixture.variational import Posterior
from multic.inference.tensors import to_numpy

# Added to each degree, as a share of the mean, so that no eigenvector settles on a few edges.
REGULARISER = 0.3
SURE = 0.7
# Only the first edges of a cascade are paired, so that a huge one does not cost its square.
MAX_EDGES_PER_CASCADE = 40
KMEANS_SAMPLE = 10_000
SHARPNESS = 3.0


def co_use(single: Posterior, count: int, random: np.random.Generator) -> np.ndarray:
    """``[C, count]``: cascades projected on groups of edges that transmit in the same cascades.

    This tells layers apart when they have different edges.
    """
    observed = single.observed
    sure = single.explanation.shares[0] > SURE
    owners, edges = to_numpy(observed.pair_owners[sure]), to_numpy(observed.edges[sure])

    def incidence(rows: np.ndarray | slice) -> scipy.sparse.csr_array:
        entries = np.ones(len(owners), np.float32)[rows], (owners[rows], edges[rows])
        return scipy.sparse.csr_array(entries, (observed.n_real, observed.n_edges))

    early = incidence(np.arange(len(owners)) - owners.searchsorted(owners) < MAX_EDGES_PER_CASCADE)
    together = (early.T @ early).tocoo()
    together.data = np.log1p(together.data) * (together.row != together.col)
    together = together.tocsr().astype(np.float64)
    scale = _normaliser(together.sum(axis=1))
    vectors = _leading(lambda v: scale * (together @ (scale * v)), len(scale), count, random)
    return incidence(slice(None)) @ vectors


def residual(single: Posterior, count: int, random: np.random.Generator) -> np.ndarray:
    """``[C, count]``: cascades projected on patterns of edges that exceed their rates together.

    This tells layers apart when they share edges. With R the cascade × edge matrix of transmissions
    less expected ones, the matrix is RᵀR without the products between edges of one source, which
    frailty ties together on any layer. It is applied without being formed.
    """
    observed, explanation, rates = single.observed, single.explanation, single.rates[0]
    shares = explanation.shares[0]
    pressure = frailty.means(single.dynamics.frailty, explanation.children[0], explanation.loads[0])
    sizes = observed.per_cascade(torch.ones_like(pressure))
    damping = take(sizes.reciprocal(), observed.owners)
    others = take(sizes - 1, observed.owners) * damping
    scale = _normaliser(to_numpy(observed.per_edge(shares * take(others, observed.parents))))

    def surprises(pattern: np.ndarray) -> torch.Tensor:
        direction = observed.real(scale * pattern)
        sent = observed.per_parent(take(direction, observed.edges).mul_(shares))
        return sent - pressure * observed.loads(rates * direction)

    def apply(pattern: np.ndarray) -> np.ndarray:
        own = surprises(pattern)
        rest = (take(observed.per_cascade(own), observed.owners) - own) * damping
        sent = observed.per_edge(take(rest, observed.parents).mul_(shares))
        return scale * to_numpy(sent - rates * observed.exposures(pressure * rest))

    vectors = _leading(apply, observed.n_edges, count, random)
    columns = [observed.per_cascade(surprises(vector)) for vector in vectors.T]
    return to_numpy(torch.stack(columns, dim=1))[: observed.n_real]


def memberships(projections: np.ndarray, n_layers: int, random: np.random.Generator) -> np.ndarray:
    """π ``[K, C]`` by k-means on the projections' directions; a short projection stays undecided."""
    lengths = np.linalg.norm(projections, axis=1, keepdims=True) + 1e-300
    directions = projections / lengths
    sample = random.permutation(len(lengths))[:KMEANS_SAMPLE]
    if len(np.unique(directions[sample].round(6), axis=0)) < n_layers:
        return random.dirichlet(np.ones(n_layers), len(lengths)).T
    weights = np.minimum(lengths[sample, 0] / (np.quantile(lengths, 0.9) + 1e-12), 1) + 1e-6
    # Several threads would add up the centres in a varying order.
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        clusters = KMeans(n_layers, n_init=4, random_state=int(random.integers(2**31)))
        centres = clusters.fit(directions[sample], sample_weight=weights).cluster_centers_
    confidence = SHARPNESS * lengths / (lengths + np.median(lengths) + 1e-12)
    return softmax(directions @ centres.T * confidence, axis=1).T


def _normaliser(degrees: np.ndarray) -> np.ndarray:
    return (degrees + REGULARISER * degrees.sum() / max(len(degrees), 1) + 1e-12) ** -0.5


def _leading(
    apply: Callable[[np.ndarray], np.ndarray], size: int, count: int, random: np.random.Generator
) -> np.ndarray:
    """The eigenvectors ``[size, count]`` of the largest eigenvalues, largest first."""
    if count < size:
        operator = LinearOperator((size, size), apply, dtype=np.float64)
        with suppress(ArpackError):
            values, vectors = eigsh(operator, count, which="LA", tol=1e-3, maxiter=50, rng=random)
            return vectors[:, np.argsort(-values)]
    # Too few edges, or none that share a cascade: nothing is better than chance.
    return random.standard_normal((size, count))
