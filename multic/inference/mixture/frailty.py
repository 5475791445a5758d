"""How infectious each activation is: a factor θ ~ Gamma(ν, ν) on all of its out-edges.

An SIR node that stays infectious for long reaches many neighbours at once. Without θ, that shows as
false edges between siblings and as false layers; with ν = 1, who is reached is distributed exactly
as in SIR. Given n expected children and a cumulative hazard Λ, q(θ) is Gamma(ν + n, ν + Λ).
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import torch
from scipy.special import gammaln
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
    places = children.sqrt().mul_(_GRID).round_().long()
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


def marginal(weights: Tensor, children: Tensor, loads: Tensor) -> Callable[[float, float], float]:
    """The log-likelihood with θ integrated out, as a function of ν and a factor on all rates.

    The tensors are flat and of one length. They are reduced to histograms, so a call is cheap.
    """
    places, grid = _on_grid(children)
    counts, offspring = to_numpy(gather(weights, places, len(grid))), to_numpy(grid)
    bins = loads.clamp_min(1e-9).log_().sub_(math.log(1e-9)).mul_(_LOAD_BINS).long()
    size = int(bins.max()) + 1
    parents, sent, total = (
        to_numpy(gather(values, bins, size))
        for values in (weights, weights * children, weights * loads)
    )
    filled = parents > 0
    parents, sent, typical = parents[filled], sent[filled], total[filled] / parents[filled]
    offspring, counts = offspring[counts > 0], counts[counts > 0]

    def likelihood(shape: float, scale: float) -> float:
        ways = counts @ (gammaln(shape + offspring) - gammaln(shape) - offspring * math.log(shape))
        survival = (shape * parents + sent) @ np.log1p(scale * typical / shape)
        return float(ways + sent.sum() * math.log(scale) - survival)

    return likelihood
