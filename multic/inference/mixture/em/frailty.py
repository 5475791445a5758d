"""How infectious each activation is: a factor θ ~ Gamma(ν, ν) on all of its out-edges.

An SIR node that stays infectious for long reaches many neighbours at once. Without θ, that shows as
false edges between siblings and as false layers; with ν = 1, who is reached is distributed exactly
as in SIR. Given n expected children and a cumulative hazard Λ, q(θ) is Gamma(ν + n, ν + Λ).
"""

from __future__ import annotations

import math
from functools import reduce

import numpy as np
import torch
from scipy.special import digamma, gammaln
from torch import Tensor

from multic.inference.compute.indexing import sum_by, take
from multic.inference.compute.tensors import to_numpy

LIMITS = (0.05, 1000.0)
# n is rounded on a grid of √n, which turns the costly digamma and lgamma into look-ups. Any q gives
# a true bound, and this one gives up about 2e-6 for an activation.
_GRID = 512
# Histogram bins for each factor of e in Λ.
_LOAD_BINS = 200
_BLOCK = 200_000


def _on_grid(children: Tensor) -> Tensor:
    """Each n's place on the grid."""
    # The root of 0, or of next to it, takes ten times as long.
    return children.float().clamp_min(1e-12).sqrt_().mul_(_GRID).add_(0.5).int()


def _grid_size(most: int) -> int:
    return int(math.sqrt(most + 1) * _GRID) + 1


def expectations(shape: float, children: Tensor, loads: Tensor, most: int) -> tuple[Tensor, Tensor]:
    """exp E[log θ], and the likelihood's term −E[θ] Λ − KL(q ‖ prior), for each activation.

    No activation has more than ``most`` children.
    """
    steps = torch.arange(_grid_size(most), dtype=torch.float64, device=loads.device)
    grid, places = (steps / _GRID).square_(), _on_grid(children).contiguous()
    digammas = (shape + grid).digamma()
    terms = (shape + grid).lgamma() - grid * digammas - math.lgamma(shape)

    def look_up(table: Tensor) -> Tensor:
        return take(table.to(loads.dtype), places.view(-1)).view_as(places)

    ratios = loads / shape
    factors = look_up(digammas.exp() / shape).div_(ratios + 1)
    return factors, look_up(terms).sub_(ratios.log1p_(), alpha=shape)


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


class Offspring:
    """Weighted activations, reduced to histograms of n and of Λ so that ν is cheap to fit."""

    def __init__(self, weights: Tensor, children: Tensor, loads: Tensor, most: int) -> None:
        """Takes the weights, n and Λ in tensors ``[K, A]`` of one shape."""
        size = 70 * _LOAD_BINS

        def histograms(weights: Tensor, children: Tensor, loads: Tensor) -> Tensor:
            bins = (loads.float() * 1e9).clamp_(1, 1e30).log_().mul_(_LOAD_BINS).long()
            weights = weights.double()
            sums = [sum_by(weights * each, bins, size) for each in (1, children, loads)]
            return torch.cat([*sums, sum_by(weights, _on_grid(children), _grid_size(most))], dim=1)

        # In blocks, as the float64 temporaries would otherwise set the peak of memory.
        blocks = zip(*(each.split(_BLOCK, -1) for each in (weights, children, loads)), strict=True)
        sums = reduce(torch.add, (histograms(*block).sum(dim=0) for block in blocks))
        by_load, by_brood = np.split(to_numpy(sums), [3 * size])
        places, by_load = np.flatnonzero(by_brood), by_load.reshape(3, size)
        self.broods, self.counts = (places / _GRID) ** 2, by_brood[places]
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
