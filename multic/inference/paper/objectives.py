"""The paper's two negative log-likelihoods, each with its gradient.

With X the exposure matrix (cascade × edge) and M the candidate matrix (activation × edge),

    L = Σ_c Σ_k π_ck (X α)_ck − Σ_a log Σ_k π_c(a)k (M α)_ak.
"""

from __future__ import annotations

import torch
from torch import Tensor

from multic.data.cascades import Cascades
from multic.data.network import Network
from multic.inference.compute.tensors import to_csr, to_tensor
from multic.inference.paper.loops import CompiledLoops
from multic.inference.paper.possible import Candidates
from multic.inference.paper.products import SparseProducts
from multic.inference.paper.sums import MIN_HAZARD, Sums, precise_sum
from multic.inference.statistics import Pairs


class SingleLayerObjective:
    """L for K = 1, where X collapses to one number for each edge."""

    def __init__(
        self, candidates: Candidates, device: torch.device, dtype: torch.dtype = torch.float32
    ) -> None:
        self.parents = to_csr(candidates.matrix, dtype, device)
        self.children = to_csr(candidates.matrix.T, dtype, device)
        self.exposure = to_tensor(candidates.exposure, dtype, device)

    def hazards(self, rates: Tensor) -> Tensor:
        """M α: the total hazard behind each activation."""
        return (self.parents @ rates).clamp_min_(MIN_HAZARD)

    def __call__(self, logits: Tensor) -> tuple[Tensor, list[Tensor]]:
        """L and its gradient at the unconstrained rates ``[E]``."""
        rates = logits.sigmoid()
        hazards = self.hazards(rates)
        value = precise_sum(self.exposure * rates) - precise_sum(hazards.log())
        gradient = torch.addmv(self.exposure, self.children, hazards.reciprocal_(), alpha=-1)
        return value, [gradient.mul_(rates).mul_(1 - rates)]


class MultilayerObjective:
    """L for K layers. Its ``sums`` are compiled loops on a CPU, and sparse products on a GPU."""

    def __init__(self, sums: Sums) -> None:
        self.sums = sums

    @classmethod
    def of(
        cls, cascades: Cascades, network: Network, pairs: Pairs, n_layers: int, device: torch.device
    ) -> MultilayerObjective:
        if device.type == "cpu":
            return cls(CompiledLoops(cascades, network, pairs, n_layers))
        return cls(SparseProducts(cascades, network, pairs, n_layers, device))

    def __call__(self, rate_logits: Tensor, layer_logits: Tensor) -> tuple[Tensor, list[Tensor]]:
        """L and its gradients at the unconstrained α ``[E, K]`` and π ``[K − 1, C]``."""
        rates, breaks = rate_logits.sigmoid(), layer_logits.sigmoid()
        shares = stick_breaking(layer_logits, breaks)
        log_terms, by_rate, by_membership = self.sums(rates, shares)

        # Σ π ∂L/∂π is the exposure term, less one for each activation that has a log term.
        weighted = shares.mul_(by_membership)
        value = precise_sum(weighted) - log_terms
        tail = weighted[-1]
        for layer in reversed(range(len(breaks))):
            tail += weighted[layer]
            weighted[layer].addcmul_(breaks[layer], tail, value=-1)
        return value, [by_rate.mul_(rates).mul_(1 - rates), weighted[:-1]]


def stick_breaking(logits: Tensor, breaks: Tensor) -> Tensor:
    """π ``[K, C]`` from ``[K − 1, C]`` logits. A layer takes its break, σ(logit), of the rest."""
    shares = logits.new_empty(len(logits) + 1, logits.shape[1])
    shares[0] = 1
    # σ(−logit) keeps the precision that 1 − σ(logit) would lose.
    torch.neg(logits, out=shares[1:]).sigmoid_()
    for layer in range(2, len(shares)):
        shares[layer].mul_(shares[layer - 1])
    shares[:-1].mul_(breaks)
    return shares
