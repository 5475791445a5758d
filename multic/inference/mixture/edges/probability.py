"""The probability that a pair is an edge, and not chance, a shared schedule or a gap in the log.

Node j fills a place in a cascade with the chance that ``meetings`` gives it, times the odds

    κ_j (1 − Σ_i ω_i + ρ Σ_i ω_i) + Σ_i t_ij ω_i / e_ij,

where i runs over the likely parents. The first term is for coming unprompted: from the background,
or as one of the share ρ of the likely children that chance supplies. κ_j is how prone j is to that.
The pair i → j is expected to transmit t_ij times, where chance would give it e_ij. An edge's t has
a prior that is learnt from all edges, and any other pair has only the t that ``gaps`` would leave.
The reverse of an edge is likelier to be one too, as far as the log's edges prove to be returned.
With a known network, the edges' share of the children is spread over its ties, not over all pairs.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from multic.compiled import compiled
from multic.data.cascades import Cascades
from multic.data.network import Network
from multic.inference.compute.memory import release_memory
from multic.inference.compute.tensors import to_numpy
from multic.inference.mixture.calendar import Calendar
from multic.inference.mixture.edges.gaps import Paths, paths_of
from multic.inference.mixture.edges.meetings import Meetings
from multic.inference.mixture.edges.propagation import (
    STRENGTHS,
    Candidates,
    Prior,
    schedule,
    sweep,
)
from multic.inference.mixture.em.state import State

# The prior says that the log is complete, with the weight of this many paths that left no shortcut.
WHOLE_PATHS = 100
# The prior says that a node's κ is 1, with the weight of this many unprompted adoptions.
USUAL_ADOPTIONS = 10


@dataclass(frozen=True, eq=False)
class EdgeBeliefs:
    """What the test finds.

    Attributes:
        log_odds: ``[E]``, of each pair being an edge.
        chance_share: ρ.
        missing_share: the share of the events that the log seems to lack.
    """

    log_odds: np.ndarray
    chance_share: float
    missing_share: float

    @property
    def probabilities(self) -> np.ndarray:
        return expit(self.log_odds)

    @property
    def weights(self) -> np.ndarray:
        """−log P(no edge), which keeps apart the pairs whose probabilities round to 1."""
        return np.logaddexp(0, self.log_odds)


def weigh_edges(
    cascades: Cascades,
    calendar: Calendar,
    state: State,
    tested: np.ndarray,
    progress: Callable[[float], None],
) -> EdgeBeliefs:
    """Test the fit's edges that ``tested`` marks. EM learns the priors between the passes."""
    release_memory(cascades.n_events)
    config, network = state.config, state.context.network.select(tested)
    counts = to_numpy(state.parameters.edges.counts).T[tested] + 1e-9
    by_layer = counts / counts.sum(axis=1, keepdims=True)
    likeliest_layers = counts.argmax(axis=1)
    meetings = Meetings.of(cascades, calendar, network, likeliest_layers, state)
    groups = _source_groups(meetings, config.source_groups)
    pairs = _candidates(meetings, network.sources, likeliest_layers, groups)
    rounds = schedule(network, len(pairs.children))
    offspring = np.bincount(groups, meetings.offspring, config.source_groups) + 1e-9
    adoptions = np.bincount(cascades.nodes, meetings.adoptions, cascades.n_nodes)
    # The children that chance would give to all the pairs that may be edges.
    known, eligible = state.context.known, offspring
    if known:
        on_ties = meetings.offspring * known.per_source(state.context.frame.popularity)
        eligible = np.bincount(groups, on_ties, config.source_groups) + 1e-9

    # At first chance and the edges each have half of the children. A tenth of the paths leave a
    # shortcut, and a tenth of the edges are returned.
    shape = config.source_groups, pairs.expected.shape[1], len(STRENGTHS)
    shares, chance_share = np.full(shape, 0.5 / shape[1] / shape[2]), 0.5
    shares *= (offspring / eligible)[:, None, None]
    per_path, reciprocity = np.full(2, 0.1 * config.gaps), 0.1 * config.reciprocity
    shortcuts, boosts = np.zeros(network.n_edges), np.ones(network.n_edges)
    proneness, doubtful_lift = np.ones(cascades.n_nodes), config.doubtful_lift
    messages, (totals, unprompted) = np.zeros(len(pairs.children)), np.zeros((2, cascades.n_events))
    events = _Events(cascades.nodes, meetings.adoptions, meetings.has_parent, totals, unprompted)
    probabilities = np.zeros(network.n_edges)
    for number in range(config.edge_sweeps):
        progress(number / config.edge_sweeps)
        _set_unprompted(events, proneness, chance_share)
        if state.context.frame.resolution:
            _raise_first_adopters(cascades, unprompted, totals)
        prior = Prior(shares, shortcuts, unprompted, doubtful_lift, boosts)
        beliefs = sweep(pairs, prior, messages, totals, rounds)
        before, probabilities = probabilities, expit(beliefs.log_odds)

        shares = (beliefs.by_state + 0.01) / eligible[:, None, None]
        by_chance, came_alone = _count_unprompted(events, proneness, chance_share)
        chance_share = max(by_chance / offspring.sum(), 1e-6)
        # Where chance explains few children, a shared taste is unlikely, and an edge needs less
        # lift. Doubtful pairs count as chance here, or they would lower the bar for one another.
        unsure_share = chance_share + beliefs.sent @ expit(-beliefs.log_odds) / offspring.sum()
        doubtful_lift = config.doubtful_lift * min(unsure_share / config.max_chance_share, 1.0)
        proneness = _proneness(came_alone, adoptions)
        paths = paths_of(
            network,
            beliefs.sent[:, None] * by_layer,
            (beliefs.sent + beliefs.spurious)[:, None] * by_layer,
            meetings.activity,
            config.min_kept,
            known.ties if known else None,
        )
        # A pair's belief from its own meetings, without the boost that its reverse gave it.
        unboosted = expit(beliefs.log_odds - np.log(boosts))
        # The first pass had no shortcuts and no boosts to learn from.
        if number:
            per_path = _shortcuts_per_path(paths, beliefs.spurious, probabilities, per_path)
            reciprocity = probabilities @ (1 - 1 / boosts) / (unboosted.sum() + 1)
        shortcuts = per_path @ paths.by_pair
        boosts = 1 + reciprocity * _of_reverses(network, unboosted) / _prior_odds(pairs, shares)
        if np.abs(probabilities - before).sum() < config.edge_tolerance * probabilities.sum():
            break
    # For each chain that was seen whole, another per_path[0] chains have lost their middle event.
    missing_share = float(per_path[0] / (1 + per_path[0]))
    return EdgeBeliefs(beliefs.log_odds, float(chance_share), missing_share)


def _shortcuts_per_path(
    paths: Paths, spurious: np.ndarray, probabilities: np.ndarray, per_path: np.ndarray
) -> np.ndarray:
    """One EM step of a Poisson regression on chains and forks, over the pairs that are no edges."""
    explained = paths.by_pair @ (spurious / (per_path @ paths.by_pair + 1e-30))
    open_paths = np.maximum(paths.totals - paths.by_pair @ probabilities, 0)
    return per_path * explained / (open_paths + WHOLE_PATHS)


def _prior_odds(pairs: Candidates, shares: np.ndarray) -> np.ndarray:
    """``[E]``, each pair's odds of being an edge of any strength, before its meetings are seen."""
    per_strength = (shares[..., 1:] / STRENGTHS[1:]).sum(axis=-1)
    return (per_strength[pairs.groups] * pairs.expected / pairs.trials).sum(axis=1)


def _of_reverses(network: Network, values: np.ndarray) -> np.ndarray:
    """For each pair i → j, the value ``[E]`` of j → i; or 0, if that is not listed."""
    keys = network.targets.astype(np.int64) * network.n_nodes + network.sources
    return replace(network, rates=values[:, None]).rates_at(keys)[:, 0]


def _proneness(came_alone: np.ndarray, adoptions: np.ndarray) -> np.ndarray:
    """κ ``[N]``, from how many of each node's ``adoptions`` came unprompted."""
    expected = adoptions * came_alone.sum() / adoptions.sum()
    return (came_alone + USUAL_ADOPTIONS) / (expected + USUAL_ADOPTIONS)


class _Events(NamedTuple):
    """The arrays ``[A]`` of a test. The last two change, and are as in ``propagation``."""

    nodes: np.ndarray
    adoptions: np.ndarray
    has_parent: np.ndarray
    totals: np.ndarray
    unprompted: np.ndarray


@compiled
def _odds_alone(proneness: float, has_parent: float, chance_share: float) -> float:
    """κ (1 − Σ ω + ρ Σ ω)."""
    return proneness * (1 - (1 - chance_share) * has_parent + 1e-9)


@compiled
def _set_unprompted(events: _Events, proneness: np.ndarray, chance_share: float) -> None:
    for event, node in enumerate(events.nodes):
        odds = _odds_alone(proneness[node], events.has_parent[event], chance_share)
        events.unprompted[event] = odds


@compiled
def _count_unprompted(
    events: _Events, proneness: np.ndarray, chance_share: float
) -> tuple[float, np.ndarray]:
    """The likely children that chance supplied, and each node's unprompted adoptions ``[N]``."""
    by_chance, came_alone = 0.0, np.zeros(len(proneness))
    for event, node in enumerate(events.nodes):
        has_parent, pulled = events.has_parent[event], events.totals[event]
        by_chance += proneness[node] * has_parent / (events.unprompted[event] + pulled)
        alone = _odds_alone(proneness[node], has_parent, chance_share)
        came_alone[node] += events.adoptions[event] * alone / (alone + pulled)
    return chance_share * by_chance, came_alone


def _source_groups(meetings: Meetings, count: int) -> np.ndarray:
    """``[N]``: groups with equally many likely children, from the poorest spreaders to the best.

    In a log of retweets, for one, the authors pass things on by edges, and the others by chance.
    """
    order = np.argsort(meetings.offspring / (meetings.activity.sum(axis=1) + 1e-9), kind="stable")
    ranks = np.empty(len(order))
    ranks[order] = meetings.offspring[order].cumsum() / meetings.offspring.sum()
    return np.minimum(ranks * count, count - 1).astype(np.int64)


def _candidates(
    meetings: Meetings, sources: np.ndarray, layers: np.ndarray, groups: np.ndarray
) -> Candidates:
    """Each pair under two hypotheses: that it is on its likeliest layer alone, and on all."""
    expected, trials = meetings.expected + 1e-12, meetings.activity[sources] + 1e-6
    if expected.shape[1] > 1:
        expected, trials = (
            np.column_stack([each[np.arange(len(layers)), layers], each.sum(axis=1)])
            for each in (expected, trials)
        )
    pulls = (1 / expected).astype(np.float32).repeat(np.diff(meetings.firsts), axis=0)
    pulls *= meetings.weights
    return Candidates(
        meetings.firsts,
        meetings.children,
        meetings.reverses,
        pulls,
        expected,
        trials,
        groups[sources],
    )


def _raise_first_adopters(cascades: Cascades, unprompted: np.ndarray, pulls: np.ndarray) -> None:
    """Raise the odds ``unprompted`` ``[A]`` of those who may have come first in a rounded log.

    One of a cascade's earliest activations needs no cause. The harder the others are to explain,
    the likelier it is one of them.
    """
    earliest = np.flatnonzero(cascades.times == 0)
    inverses, owners = 1 / (unprompted[earliest] + pulls[earliest]), cascades.owners[earliest]
    unprompted[earliest] += 1 / np.maximum(np.bincount(owners, inverses)[owners] - inverses, 1e-12)
