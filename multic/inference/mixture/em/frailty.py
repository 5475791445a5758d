"""How infectious each activation is: a factor θ ~ Gamma(ν, ν) on all of its out-edges.

An SIR node that stays infectious for long reaches many neighbours at once. Without θ, that shows as
false edges between siblings and as false layers; with ν = 1, who is reached is distributed exactly
as in SIR. Given n expected children and a cumulative hazard Λ, q(θ) is Gamma(ν + n, ν + Λ).
A cascade's factor η on the background works in the same way.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import digamma, gammaln
from torch import Tensor

from multic.inference.compute.indexing import sum_by, take
from multic.inference.compute.tensors import to_numpy

# n is rounded on a grid of √n with this many points to a unit, which turns the costly digamma and
# lgamma into look-ups. Any q gives a true bound, and this one loses about 2e-6 for an activation.
_GRID = 512
# The histogram of Λ has this many bins for each factor of e.
_HAZARD_BINS = 200


def _on_grid(children: Tensor) -> Tensor:
    """Each n's place on the grid."""
    # The root of 0, or of next to it, takes ten times as long.
    return children.float().clamp_min(1e-12).sqrt_().mul_(_GRID).add_(0.5).int()


def _grid_size(most: int) -> int:
    return int(math.sqrt(most + 1) * _GRID) + 1


def expectations(
    shape: float, children: Tensor, hazards: Tensor, most: int
) -> tuple[Tensor, Tensor]:
    """exp E[log θ], and the likelihood's term −E[θ] Λ − KL(q ‖ prior), for each activation.

    ``hazards`` holds Λ. No activation has more than ``most`` children.
    """
    places = _on_grid(children).contiguous()
    # A GPU's tables are not cached, as they would hold its memory after the fit.
    make_tables = _tables if hazards.is_cpu else _tables.__wrapped__
    tables = make_tables(shape, 1 << most.bit_length(), hazards.dtype, hazards.device)
    factors, terms = (take(table, places.view(-1)).view_as(places) for table in tables)
    ratios = hazards / shape
    factors /= ratios + 1
    return factors, terms.sub_(ratios.log1p_(), alpha=shape)


# The blocks of a step share their tables, as ``most`` is rounded up to a power of two.
@lru_cache(maxsize=8)
def _tables(
    shape: float, most: int, dtype: torch.dtype, device: torch.device
) -> tuple[Tensor, Tensor]:
    """The two results of ``expectations`` where Λ is 0, at each point of the grid of n."""
    grid = (torch.arange(_grid_size(most), dtype=torch.float64, device=device) / _GRID).square_()
    digammas = (shape + grid).digamma()
    terms = (shape + grid).lgamma() - grid * digammas - math.lgamma(shape)
    return (digammas.exp() / shape).to(dtype), terms.to(dtype)


def means(shape: float, children: Tensor, hazards: Tensor) -> Tensor:
    """E[θ] for each activation."""
    return (children + shape).div_(hazards + shape)


def survival(
    parents: np.ndarray, sent: np.ndarray | int, hazards: np.ndarray, shape: float, scale: float
) -> tuple[float, np.ndarray]:
    """−Σ (ν parents + sent) log(1 + scale Λ / ν), and its gradient in log ν and log scale."""
    ratios = hazards * (scale / shape)
    logs, weights = np.log1p(ratios), shape * parents + sent
    by_scale = -weights @ (ratios / (1 + ratios))
    return float(-weights @ logs), np.array([-by_scale - shape * (parents @ logs), by_scale])


class Histograms(NamedTuple):
    """Weighted activations, binned so that ν is cheap to fit.

    Attributes:
        by_hazard: ``[3, bins]``, the sums of 1, of n and of Λ in each bin of Λ.
        by_children: the weight at each point of the grid of n.
    """

    by_hazard: Tensor
    by_children: Tensor


def histograms(weights: Tensor, children: Tensor, hazards: Tensor, most: int) -> Histograms:
    """Takes the weights, n and Λ in tensors ``[K, A]`` of one shape."""
    # The bins run from 1e-9 to 1e21, which is under 70 factors of e.
    bins = (hazards.float() * 1e9).clamp_(1, 1e30).log_().mul_(_HAZARD_BINS).long()
    weights, size = weights.double(), 70 * _HAZARD_BINS
    by_hazard = [sum_by(weights * each, bins, size).sum(dim=0) for each in (1, children, hazards)]
    by_children = sum_by(weights, _on_grid(children), _grid_size(most)).sum(dim=0)
    return Histograms(torch.stack(by_hazard), by_children)


class Offspring:
    """The negative-binomial likelihood of the numbers of children, with θ integrated out."""

    def __init__(self, histograms: Histograms) -> None:
        by_hazard, by_children = map(to_numpy, histograms)
        places = np.flatnonzero(by_children)
        self.children, self.counts = (places / _GRID) ** 2, by_children[places]
        self.parents, self.sent, total = by_hazard[:, by_hazard[0] > 0]
        self.hazards = total / self.parents

    def log_likelihood(self, shape: float, scale: float) -> tuple[float, np.ndarray]:
        """With all rates times ``scale``; and its gradient in log ν and log scale."""
        value, gradient = survival(self.parents, self.sent, self.hazards, shape, scale)
        sent, rounded = self.sent.sum(), self.counts @ self.children
        value += self.counts @ (gammaln(shape + self.children) - gammaln(shape))
        value += sent * math.log(scale) - rounded * math.log(shape)
        by_shape = shape * (self.counts @ (digamma(shape + self.children) - digamma(shape)))
        return value, gradient + np.array([by_shape - rounded, sent])
