"""How infectious each activation is: a factor θ ~ Gamma(ν, ν) on all of its out-edges.

An SIR node that stays infectious for long reaches many neighbours at once. Without θ, that shows as
false edges between siblings and as false layers; with ν = 1, who is reached is distributed exactly
as in SIR. Given n expected children and a cumulative hazard Λ, q(θ) is Gamma(ν + n, ν + Λ).
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
import torch
from scipy.special import digamma, gammaln
from torch import Tensor

from multic.inference.design import gather, take
from multic.inference.tensors import to_numpy

LIMITS = (0.05, 1000.0)
# n is rounded on a grid of √n, which turns the costly digamma and lgamma into look-ups. Any q gives
# a true bound, and this one gives up about 2e-6 for an activation.
_GRID = 512
# Histogram bins for each factor of e in Λ.
_LOAD_BINS = 200


def _on_grid(children: Tensor) -> tuple[Tensor, Tensor]:
    """Each n's place on the grid, and the grid."""
    places = children.float().sqrt_().mul_(_GRID).add_(0.5).int()
    steps = torch.arange(int(places.max()) + 1, dtype=children.dtype, device=children.device)
    return places, (steps / _GRID).square_()


def expectations(shape: float, children: Tensor, loads: Tensor) -> tuple[Tensor, Tensor]:
    """exp E[log θ], and the bound's term −E[θ] Λ − KL(q ‖ prior), for each activation."""
    places, grid = _on_grid(children)
    digammas = (shape + grid).digamma()
    terms = (shape + grid).lgamma() - grid * digammas - math.lgamma(shape)
    inflation = (loads / shape).add_(1)
    factors = take(digammas.exp() / shape, places).div_(inflation)
    return factors, take(terms, places).sub_(inflation.log_(), alpha=shape)


def means(shape: float, children: Tensor, loads: Tensor) -> Tensor:
    """E[θ] for each activation."""
    return (children + shape).div_(loads + shape)


def survival(
    parents: np.ndarray, sent: np.ndarray | int, loads: np.ndarray, shape: float, scale: float
) -> tuple[float, np.ndarray]:
    """−Σ (ν parents + sent) log(1 + scale Λ / ν), and its slopes in log ν and log scale."""
    ratios = loads * (scale / shape)
    logs, weights = np.log1p(ratios), shape * parents + sent
    pull = weights @ (ratios / (1 + ratios))
    return float(-weights @ logs), np.array([pull - shape * (parents @ logs), -pull])


def _add_to(histograms: np.ndarray, bins: Tensor, *values: Tensor) -> np.ndarray:
    """The histograms, widened as needed, each with one of ``values`` added."""
    size = max(int(bins.max()) + 1, histograms.shape[1])
    added = np.stack([to_numpy(gather(each, bins, size)) for each in values])
    added[:, : histograms.shape[1]] += histograms
    return added


class Offspring:
    """Weighted activations, reduced to histograms of n and of Λ so that ν is cheap to fit."""

    def __init__(self, layers: Iterable[tuple[Tensor, Tensor, Tensor]]) -> None:
        """Takes each layer's weights, n and Λ."""
        by_brood, by_load = np.zeros((1, 0)), np.zeros((3, 0))
        for weights, children, loads in layers:
            by_brood = _add_to(by_brood, _on_grid(children)[0].long(), weights)
            bins = (loads.float() * 1e9).clamp_(1, 1e30).log_().mul_(_LOAD_BINS).long()
            by_load = _add_to(by_load, bins, weights, weights * children, weights * loads)
        places = np.flatnonzero(by_brood)
        self.broods, self.counts = (places / _GRID) ** 2, by_brood[0, places]
        self.parents, self.sent, total = by_load[:, by_load[0] > 0]
        self.loads = total / self.parents

    def log_likelihood(self, shape: float, scale: float) -> tuple[float, np.ndarray]:
        """With θ integrated out and all rates times ``scale``; and its slopes in the two logs."""
        value, slopes = survival(self.parents, self.sent, self.loads, shape, scale)
        sent, rounded = self.sent.sum(), self.counts @ self.broods
        value += self.counts @ (gammaln(shape + self.broods) - gammaln(shape))
        more_ways = shape * (self.counts @ (digamma(shape + self.broods) - digamma(shape)))
        value += sent * math.log(scale) - rounded * math.log(shape)
        return value, slopes + np.array([more_ways - rounded, sent])
