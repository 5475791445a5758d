"""The expectation step: each cascade's layer, and who infected whom in it."""

from __future__ import annotations

from dataclasses import dataclass, replace

from torch import Tensor

from multic.inference.compute.indexing import add_at, take
from multic.inference.mixture.em import frailty
from multic.inference.mixture.em.observed import Observed
from multic.inference.mixture.em.parameters import Dynamics

# Keeps a hazard's logarithm and reciprocal finite in float32.
MIN_HAZARD = 1e-30


@dataclass(frozen=True, eq=False)
class Rates:
    """The layers as each cascade sees them. In a fit, that is without the cascade's own part.

    Attributes:
        pairs: ``[K, P]``, α on each pair's edge.
        loads: ``[K, A]``, the cumulative hazard that each activation puts on others (Λ).
        audience: ``[K, A]``, the activated node's share of the layer's audience (b).
        priors: ``[K, F]``, each layer's probability, given this first adopter.
        words: ``[K, C]``, the log-likelihood ratio of each cascade's words, if those count.
    """

    pairs: Tensor
    loads: Tensor
    audience: Tensor
    priors: Tensor
    words: Tensor | None = None


@dataclass(frozen=True, eq=False)
class Responsibilities:
    """What the expectation step infers.

    Attributes:
        memberships: ``[K, C]``, each cascade's probability of each layer (π).
        parents: ``[K, P]``, each pair's probability of being a transmission, given the layer (r).
        background: ``[K, A]``, each activation's probability of having no parent, given the layer.
        firsts: ``[K, F]``, the probability of being the first adopter, given the layer.
        children: ``[K, A]``, each activation's expected number of children (n).
        background_counts: ``[K, C]``, the sum of ``background`` in each cascade.
        log_likelihoods: ``[C]``, given the first adopter and before truncation.
        rates: those that all this was inferred under, less those of the pairs, to save memory.
        background_loads: ``[K, C]``, the background's cumulative hazard under them.
    """

    memberships: Tensor
    parents: Tensor
    background: Tensor
    firsts: Tensor
    children: Tensor
    background_counts: Tensor
    log_likelihoods: Tensor
    rates: Rates
    background_loads: Tensor


def expect(
    data: Observed, dynamics: Dynamics, rates: Rates, previous: Responsibilities | None
) -> Responsibilities:
    """Update q(θ) and q(η) from the ``previous`` step's counts, and then the rest."""
    data.use(dynamics.kernel)
    heights = dynamics.heights
    background = (take(heights, data.steps) * rates.audience).clamp_min_(MIN_HAZARD)
    background_loads = data.background_loads(heights, rates.audience)
    hazards = rates.pairs * data.hazards
    if previous is None:
        parents, unprompted, *_ = _attribute(
            data, hazards.clone(), background.clone(), rates.priors
        )
        children, background_counts = data.per_parent(parents), data.per_cascade(unprompted)
    else:
        children, background_counts = previous.children, previous.background_counts

    frailties, terms = frailty.expectations(dynamics.frailty, children, rates.loads, data.largest)
    appeals, quiet = frailty.expectations(
        dynamics.appeal, background_counts, background_loads, data.largest
    )
    hazards.mul_(take(frailties, data.parents))
    background.mul_(take(appeals, data.owners)).clamp_min_(MIN_HAZARD)
    survival = data.per_cascade(terms).add_(quiet)
    del frailties, terms
    parents, background, firsts, joint = _attribute(data, hazards, background, rates.priors)
    joint += survival
    if rates.words is not None:
        joint += rates.words
    log_likelihoods = joint.logsumexp(dim=0)
    return Responsibilities(
        memberships=joint.sub_(log_likelihoods).exp_(),
        parents=parents,
        background=background,
        firsts=firsts,
        children=data.per_parent(parents),
        background_counts=data.per_cascade(background),
        log_likelihoods=log_likelihoods,
        rates=replace(rates, pairs=rates.pairs.new_empty(len(rates.pairs), 0)),
        background_loads=background_loads,
    )


def _attribute(
    data: Observed, hazards: Tensor, background: Tensor, priors: Tensor
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Share each activation among its possible causes, overwriting their hazards.

    Also returns who came first, and each cascade's log prior and log hazards ``[K, C]``. One of the
    earliest activations needs no cause, so that term is Π λ × mean(prior / λ) over them.
    """
    firsts = data.firsts.expand_as(priors)
    totals = add_at(background.clone(), data.children, hazards)
    if not data.resolution:
        totals.scatter_(1, firsts, 1.0)
    odds = (priors * data.first_shares).double().div_(totals.gather(1, firsts)).clamp_min_(1e-300)
    sums = data.per_first_owner(odds)
    first = odds.div_(take(sums, data.first_owners)).to(totals.dtype)
    joint = data.per_cascade(totals.log()).add_(sums.log_())

    caused = 1 - first if data.resolution else 0 * first
    scales = totals.reciprocal_()
    scales.scatter_(1, firsts, scales.gather(1, firsts).mul_(caused))
    return hazards.mul_(take(scales, data.children)), background.mul_(scales), first, joint


def spreading(data: Observed, found: Responsibilities) -> Tensor:
    """The probability that each node's cascade spreads at all, ``[N]``; for truncated data."""
    return found.log_likelihoods[data.n_real :].expm1().neg_().clamp_min_(MIN_HAZARD)


def scores(data: Observed, found: Responsibilities) -> Tensor:
    """Each real cascade's log-likelihood, given its first adopter and that it is in the log."""
    values = found.log_likelihoods[: data.n_real].double()
    if not data.frame.lone_horizon:
        return values
    chances = take(spreading(data, found), data.first_nodes).mul_(data.first_shares)
    return values - data.truncated * data.per_first_owner(chances)[: data.n_real].log_()
