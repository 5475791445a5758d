"""What the multilayer objective needs of the events. A CPU and a GPU each have their own way."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import torch
from torch import Tensor

# Keeps the logarithm and the reciprocal of a hazard finite in float32.
MIN_HAZARD = 1e-30


class Totals(NamedTuple):
    """In the terms of ``objectives``, with W holding 1 / hazard for each candidate parent.

    Attributes:
        log_terms: Σ (log hazard − 1) over the activations that have a candidate parent.
        by_rate: ``[E, K]``, ∂L/∂α = (X − W)ᵀ π.
        by_membership: ``[K, C]``, ∂L/∂π = (X − W) α.
    """

    log_terms: Tensor | float
    by_rate: Tensor
    by_membership: Tensor


class Sums(Protocol):
    def __call__(self, rates: Tensor, memberships: Tensor) -> Totals:
        """The sums over the events, given α ``[E, K]`` and π ``[K, C]``."""


def precise_sum(terms: Tensor) -> Tensor:
    """The stopping rule looks at relative changes of 1e-6, which a float32 sum cannot show."""
    # Adding the terms in eights first costs no more precision than they have, and spares most of
    # the conversions.
    flat = terms.reshape(-1)
    whole = len(flat) - len(flat) % 8
    eights = flat[:whole].view(8, whole // 8).sum(dim=0)
    return torch.cat([eights, flat[whole:]]).sum(dtype=torch.float64)
