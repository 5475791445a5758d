"""The expectation step: each cascade's layer, and who infected whom in it."""

from __future__ import annotations

from dataclasses import dataclass, replace

from torch import Tensor

from multic.inference.compute.indexing import add_at, take
from multic.inference.mixture.em import frailty
from multic.inference.mixture.em.events import Events
from multic.inference.mixture.em.parameters import Dynamics

# Keeps a hazard's logarithm and reciprocal finite in float32.
MIN_HAZARD = 1e-30


@dataclass(frozen=True, eq=False)
class Rates:
    """The layers as each cascade sees them. In a fit, that is without the cascade's own counts.

    Attributes:
        pairs: ``[K, P]``, α on each pair's edge.
        cumulative_hazards: ``[K, A]``, the cumulative hazard that an activation puts on others (Λ).
        audience: ``[K, A]``, the activated node's share of the layer's audience (b u).
        priors: ``[K, F]``, each layer's probability, given this first adopter.
        words: ``[K, C]``, the log-likelihood ratio of each cascade's words, if those count.
    """

    pairs: Tensor
    cumulative_hazards: Tensor
    audience: Tensor
    priors: Tensor
    words: Tensor | None = None


@dataclass(frozen=True, eq=False)
class Responsibilities:
    """What the expectation step infers, and the rates that the next steps need from it.

    Attributes:
        memberships: ``[K, C]``, each cascade's probability of each layer (π).
        parents: ``[K, P]``, each pair's probability of being a transmission, given the layer (r).
        background: ``[K, A]``, each activation's probability of having no parent, given the layer.
        firsts: ``[K, F]``, the probability of being the first adopter, given the layer.
        children: ``[K, A]``, each activation's expected number of children (n).
        background_counts: ``[K, C]``, the sum of ``background`` in each cascade.
        log_likelihoods: ``[C]``, given the first adopter and before truncation.
        cumulative_background: ``[K, C]``, the background's cumulative hazard.
        cumulative_hazards, audience, priors: as in ``Rates``.
    """

    memberships: Tensor
    parents: Tensor
    background: Tensor
    firsts: Tensor
    children: Tensor
    background_counts: Tensor
    log_likelihoods: Tensor
    cumulative_background: Tensor
    cumulative_hazards: Tensor
    audience: Tensor
    priors: Tensor


def expect(
    events: Events, dynamics: Dynamics, rates: Rates, previous: Responsibilities | None
) -> Responsibilities:
    """Update q(θ) and q(η) from the ``previous`` step's counts, and then the rest.

    ``events`` must be under the kernel of ``dynamics``.
    """
    background = take(dynamics.baseline_hazard, events.steps) * rates.audience
    background.clamp_min_(MIN_HAZARD)
    cumulative_background = events.cumulative_background(dynamics.baseline_hazard, rates.audience)
    hazards = rates.pairs * events.hazards
    if previous is None:
        parents, alone, *_ = _attribute(events, hazards.clone(), background.clone(), rates.priors)
        children, background_counts = events.per_parent(parents), events.per_cascade(alone)
    else:
        children, background_counts = previous.children, previous.background_counts

    frailties, edge_survival = frailty.expectations(
        dynamics.frailty, children, rates.cumulative_hazards, events.largest
    )
    appeals, background_survival = frailty.expectations(
        dynamics.appeal, background_counts, cumulative_background, events.largest
    )
    hazards.mul_(take(frailties, events.parents))
    background.mul_(take(appeals, events.owners)).clamp_min_(MIN_HAZARD)
    parents, background, firsts, log_hazards, joint = _attribute(
        events, hazards, background, rates.priors
    )
    joint += events.per_cascade(log_hazards.add_(edge_survival)).add_(background_survival)
    if rates.words is not None:
        joint += rates.words
    log_likelihoods = joint.logsumexp(dim=0)
    return Responsibilities(
        memberships=joint.sub_(log_likelihoods).exp_(),
        parents=parents,
        background=background,
        firsts=firsts,
        children=events.per_parent(parents),
        background_counts=events.per_cascade(background),
        log_likelihoods=log_likelihoods,
        cumulative_background=cumulative_background,
        cumulative_hazards=rates.cumulative_hazards,
        audience=rates.audience,
        priors=rates.priors,
    )


def _attribute(
    events: Events, hazards: Tensor, background: Tensor, priors: Tensor
) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
    """Share each activation among its possible causes, overwriting their hazards.

    Also returns who came first, each activation's log hazard ``[K, A]``, and each cascade's log
    prior ``[K, C]``. One of the earliest activations needs no cause, so the prior is the mean of
    prior / λ over them, which takes that one's hazard λ out again.
    """
    firsts = events.firsts.expand_as(priors)
    totals = add_at(background.clone(), events.children, hazards)
    if not events.resolution:
        totals.scatter_(1, firsts, 1.0)
    odds = (priors * events.first_shares).double().div_(totals.gather(1, firsts)).clamp_min_(1e-300)
    sums = events.per_first_owner(odds)
    first = odds.div_(take(sums, events.first_owners)).to(totals.dtype)
    log_hazards, log_priors = totals.log(), sums.log_().to(totals.dtype)

    caused = 1 - first if events.resolution else 0 * first
    scales = totals.reciprocal_()
    scales.scatter_(1, firsts, scales.gather(1, firsts).mul_(caused))
    parents = hazards.mul_(take(scales, events.children))
    return parents, background.mul_(scales), first, log_hazards, log_priors


def with_known_layers(resp: Responsibilities, known: Tensor) -> Responsibilities:
    """Put the ``known`` shares ``[K, C]`` in the place of π, and add their log-likelihood."""
    log_chances = resp.memberships.clamp_min(MIN_HAZARD).log_().mul_(known).sum(dim=0)
    return replace(
        resp,
        memberships=(1 - known.sum(dim=0)).clamp_min_(0).mul(resp.memberships).add_(known),
        log_likelihoods=resp.log_likelihoods + log_chances,
    )


def spreading(lone: Responsibilities) -> Tensor:
    """The probability that a node's cascade spreads at all ``[N]``, from its one-node cascade."""
    return lone.log_likelihoods.expm1().neg_().clamp_min_(MIN_HAZARD)


def scores(events: Events, resp: Responsibilities, spreading: Tensor | None) -> Tensor:
    """Each cascade's log-likelihood, given its first adopter and that it is in the log.

    ``spreading`` is None if the log keeps the cascades that did not spread.
    """
    values = resp.log_likelihoods.double()
    if spreading is None:
        return values
    chances = take(spreading, events.first_nodes).mul_(events.first_shares)
    return values - events.truncated * events.per_first_owner(chances).log_()
