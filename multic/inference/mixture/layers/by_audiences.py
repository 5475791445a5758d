"""Layers that are told apart by who takes part in them.

Where most of what looks like contagion is chance, EM on the whole model would use the layers to
fit that noise. So the audiences are found first, and the edges are fitted with those held.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from multic.data.cascades import Cascades
from multic.evaluation.shuffling import swap_nodes
from multic.inference.compute.tensors import to_numpy
from multic.inference.mixture.audiences import AudienceMixture
from multic.inference.mixture.calendar import Calendar
from multic.inference.mixture.config import Config
from multic.inference.mixture.em import fitting
from multic.inference.mixture.em.fitting import Learn
from multic.inference.mixture.em.starting import split
from multic.inference.mixture.em.state import State
from multic.inference.mixture.layers import choosing


def _sample(
    cascades: Cascades, calendar: Calendar, config: Config, random: np.random.Generator
) -> tuple[np.ndarray, Cascades, Calendar]:
    """A random sample for the annealing: its mask, its cascades and their calendar."""
    order = random.permutation(len(cascades))
    count = np.searchsorted(cascades.sizes[order].cumsum(), config.audience_sample) + 1
    sampled = np.isin(np.arange(len(cascades)), order[:count])
    periods = Calendar(calendar.periods[sampled[cascades.owners]], calendar.n_periods)
    return sampled, cascades.select(np.flatnonzero(sampled)), periods


def held_out_scores(
    cascades: Cascades,
    calendar: Calendar,
    config: Config,
    random: np.random.Generator,
    progress: Callable[[float], None],
) -> dict[int, np.ndarray]:
    """The scores that ``choosing`` takes, for every K, from one pass of merging down."""
    _, sample, calendar = _sample(cascades, calendar, config, random)
    held = choosing.held_out(len(sample), config, random)
    mixture = AudienceMixture(sample, calendar.merged(config.eras), config, ~held)
    guesses = [*mixture.merging_down(config.max_layers, random, progress), np.ones((len(held), 1))]
    guesses.reverse()
    n_events = max(sample.sizes[held].sum(), 1)

    def gains_on(log: Cascades) -> list[np.ndarray]:
        # They are scored against the finest periods, so that no schedule passes for an audience.
        judge = AudienceMixture(log, calendar, config, ~held)
        return [judge.scores(each)[held] / n_events for each in guesses]

    # A node joins a cascade only once, so large cascades hold more than their share of the rare
    # nodes. Layers gain from that even where the nodes are swapped, and such a gain is taken off.
    control = swap_nodes(sample, np.arange(sample.n_events), calendar.periods, random)
    return {
        each.shape[1]: real - by_chance * (by_chance.sum() > 0)
        for each, real, by_chance in zip(guesses, gains_on(sample), gains_on(control), strict=True)
    }


def guess(
    cascades: Cascades,
    calendar: Calendar,
    count: int,
    config: Config,
    random: np.random.Generator,
    progress: Callable[[float], None],
) -> np.ndarray:
    """π ``[K, C]`` for ``count`` layers."""
    eras = calendar.merged(config.eras)
    sampled, sample, sample_eras = _sample(cascades, eras, config, random)
    mixture = AudienceMixture(sample, sample_eras, config)
    of_sample = mixture.best(count, random, progress)
    memberships = np.tile(of_sample.mean(axis=0), (len(cascades), 1))
    memberships[sampled] = of_sample
    return AudienceMixture(cascades, eras, config).settled(memberships).T


def relabelled(single: State, audiences: np.ndarray, progress: Callable[[float], None]) -> State:
    """The whole model, fitted to these audiences ``[K, C]`` and then left to label the cascades.

    That one free step lets the edges, the timing and the words correct a label. The labels are
    then held again.
    """
    state = split(single.knowing(audiences), audiences)
    state = fitting.step(fitting.run(state, Learn.DISPERSIONS, progress, rounds=3).knowing(None))
    return state.knowing(to_numpy(state.memberships))
