"""What the user gives beside the times: some cascades' layers, and the words of the posts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from multic.cascades import Words
from multic.inference.compute.indexing import sum_by, take
from multic.inference.mixture.em import posterior
from multic.inference.mixture.em.expectation import MIN_HAZARD, Responsibilities
from multic.inference.mixture.em.observed import Observed
from multic.inference.mixture.em.updates.priors import best_concentration

# A cascade's words are far from independent, so they count as no more than this many.
EFFECTIVE_WORDS = 10


def known_shares(data: Observed, shares: np.ndarray, n_layers: int) -> Tensor:
    """``shares`` ``[C, names]`` as ``[K, C]``, with zeros for other layers and for lone roots."""
    room = (0, n_layers - shares.shape[1]), (0, data.n_cascades - data.n_real)
    return data.real(np.pad(shares.T, room))


def hold(found: Responsibilities, known: Tensor) -> Responsibilities:
    """Put the ``known`` shares in the place of π, and add their log-likelihood under it."""
    surprise = found.memberships.clamp_min(MIN_HAZARD).log_().mul_(known).sum(dim=0)
    return replace(
        found,
        memberships=(1 - known.sum(dim=0)).clamp_min_(0).mul(found.memberships).add_(known),
        log_likelihoods=found.log_likelihoods + surprise,
    )


@dataclass(frozen=True, eq=False)
class WordUses:
    """Each time that a cascade has a word: ``owners`` and ``words``, both ``[W]``."""

    owners: Tensor
    words: Tensor
    n_words: int

    @classmethod
    def of(cls, data: Observed, words: Words) -> WordUses:
        owners, used = words.table.nonzero()
        return cls(data.index(owners), data.index(used), words.table.shape[1])

    def evidence(self, weights: Tensor) -> Tensor:
        """How much likelier each cascade's words are on each layer, in nats, ``[K, C]``.

        Words lean to layers as nodes do, and by the other cascades alone, at their ``weights``.
        """
        own = take(weights, self.owners)
        counts = sum_by(own, self.words, self.n_words)
        others, shares = (
            take(counts, self.words).sub_(own).clamp_min_(0),
            posterior.overall_shares(counts),
        )
        concentration = best_concentration(others, shares, own, shares, 0.0)
        logs = posterior.lean(others, shares, concentration).log_()
        totals = sum_by(logs, self.owners, weights.shape[1])
        lengths = sum_by(logs.new_ones(len(self.owners)), self.owners, weights.shape[1])
        return totals.div_(lengths.div_(EFFECTIVE_WORDS).clamp_min_(1))
