"""The layers as audiences: who takes part in each, with no edges at all.

Given that a node acts in some period, it joins a cascade of layer k in proportion to its *lift*
there: its activations on that layer, over those that the layer's share of its periods would give.
So a layer gains nothing from being an era.

The mixture is fitted with too many layers, which are then merged two at a time. That depends far
less on the seed than a fit with the right number does, and it gives every K on the way.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array
from scipy.special import logsumexp, softmax, xlogy

from multic.data.cascades import Cascades
from multic.inference.mixture.calendar import Calendar
from multic.inference.mixture.config import Config

# Each step moves π this far towards its update. Whole steps can swing to and fro for ever.
DAMPING = 0.75


def counts_and_chance(
    by_node: np.ndarray, by_period: np.ndarray, node_periods: csr_array, concentration: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The numerator and the denominator of each lift ``[N, K]``, with the prior's counts in both;
    and each layer's share of each period ``[B, K]``.

    The arguments count the activations by node and layer, by period and layer, and by node and
    period.
    """
    by_period = by_period + 1
    shares = by_period / by_period.sum(axis=1, keepdims=True)
    prior = concentration * by_period.sum(axis=0) / by_period.sum()
    return by_node + prior, node_periods @ shares + prior, shares


def _kept_apart(memberships: np.ndarray, min_contrast: float) -> np.ndarray:
    """π, with its departures from the layers' means magnified if they have become faint.

    While it is hot, every step makes the layers more alike. They would end up equal to the last
    digit, and nothing would part them again. This keeps the differences that fade most slowly.
    """
    means = memberships.mean(axis=0)
    departures = memberships - means
    contrast = np.abs(departures / means).max()
    if not 0 < contrast < min_contrast:
        return memberships
    magnified = means + departures * (min_contrast / contrast)
    return magnified / magnified.sum(axis=1, keepdims=True)


class AudienceMixture:
    """Leave-one-out EM on who took part. π has the shape ``[C, K]``.

    Only the cascades that ``training`` marks are learnt from; by default, all.
    """

    def __init__(
        self,
        cascades: Cascades,
        calendar: Calendar,
        config: Config,
        training: np.ndarray | None = None,
    ) -> None:
        self.config, self.periods = config, calendar.periods
        self.owners, self.nodes = cascades.owners, cascades.nodes
        everything = np.ones(len(cascades))
        self.training = (everything if training is None else training).astype(np.float32)[:, None]
        self.counted = self.training[self.owners]
        self.relative_sizes = (cascades.sizes / cascades.sizes.mean()).astype(np.float32)[:, None]

        ones, n_periods = np.ones(cascades.n_events, np.float32), calendar.n_periods
        self.cascade_events = csr_array((ones, np.arange(len(ones)), cascades.offsets))
        self.node_cascades = csr_array(
            (ones, (self.nodes, self.owners)), (cascades.n_nodes, len(cascades))
        )
        self.period_cascades = csr_array(
            (ones, (self.periods, self.owners)), (n_periods, len(cascades))
        )
        cells, shape = (self.nodes, self.periods), (cascades.n_nodes, n_periods)
        self.node_periods = csr_array((self.counted[:, 0], cells), shape)
        self.period_nodes = csr_array(
            (ones / np.bincount(self.periods)[self.periods].astype(np.float32), cells), shape
        ).T

    def _counts(self, memberships: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        weights = memberships * self.training
        by_node, by_period = self.node_cascades @ weights, self.period_cascades @ weights
        return counts_and_chance(by_node, by_period, self.node_periods, self.config.concentration)

    def log_joint(self, memberships: np.ndarray) -> np.ndarray:
        """The log-likelihood ratio of each cascade and layer, as the other cascades give it."""
        (counts, by_chance, shares), weights = (
            self._counts(memberships),
            memberships * self.training,
        )
        # A sample of the cascades may leave a period empty.
        mean_lifts = np.maximum(self.period_nodes @ (counts / by_chance), 1e-9)
        lifts = counts.take(self.nodes, axis=0) - weights.take(self.owners, axis=0)
        lifts /= (
            by_chance.take(self.nodes, axis=0) - shares.take(self.periods, axis=0) * self.counted
        )
        logs = self.cascade_events @ np.log(np.maximum(lifts, 1e-9, out=lifts), out=lifts)
        sizes = weights.sum(axis=0) + 1e-3
        return logs - self.period_cascades.T @ np.log(mean_lifts) + np.log(sizes / sizes.sum())

    def scores(self, memberships: np.ndarray) -> np.ndarray:
        """``[C]``, how much likelier each cascade is than under one audience, in nats."""
        return logsumexp(self.log_joint(memberships).astype(np.float64), axis=1)

    def step(self, memberships: np.ndarray, temperature: float = 1.0) -> np.ndarray:
        """Large cascades would freeze first, so above a temperature of 1 they are kept hotter."""
        tempered = self.log_joint(memberships) / (1 + (temperature - 1) * self.relative_sizes)
        return (1 - DAMPING) * memberships + DAMPING * softmax(tempered, axis=1) + 1e-8

    def settled(self, memberships: np.ndarray) -> np.ndarray:
        for _ in range(self.config.settling_steps):
            memberships = self.step(memberships)
        return memberships

    def merged(self, memberships: np.ndarray) -> np.ndarray:
        """π with one layer fewer: the two whose union loses the least likelihood become one."""
        counts, by_chance, _ = (each.T.copy() for each in self._counts(memberships))

        def fit(*layers: int) -> float:
            seen = counts[list(layers)].sum(axis=0)
            return float(xlogy(seen, seen / by_chance[list(layers)].sum(axis=0)).sum())

        alone = [fit(layer) for layer in range(len(counts))]
        pairs = combinations(range(len(counts)), 2)
        kept, lost = min(pairs, key=lambda pair: alone[pair[0]] + alone[pair[1]] - fit(*pair))
        merged = np.delete(memberships, lost, axis=1)
        merged[:, kept] += memberships[:, lost]
        return merged

    def annealed(
        self, count: int, random: np.random.Generator, progress: Callable[[float], None]
    ) -> np.ndarray:
        """π with ``count`` layers, from a random start."""
        config = self.config
        memberships = random.dirichlet(np.full(count, 5.0), len(self.training)).astype(np.float32)
        temperatures = np.geomspace(config.temperature, 1, config.cooling_steps).tolist()
        for number, temperature in enumerate(temperatures):
            progress(number / len(temperatures))
            memberships = self.step(_kept_apart(memberships, config.min_contrast), temperature)
        return memberships

    def merging_down(
        self, most: int, random: np.random.Generator, progress: Callable[[float], None]
    ) -> Iterator[np.ndarray]:
        """π with ``most`` layers, then with one fewer, and so on down to two."""
        count = self.config.spare_audiences * most
        memberships = self.annealed(count, random, progress)
        for layers in range(count, 1, -1):
            progress(1)
            if layers < count:
                memberships = self.settled(self.merged(memberships))
            if layers <= most:
                yield memberships

    def best(
        self, count: int, random: np.random.Generator, progress: Callable[[float], None]
    ) -> np.ndarray:
        """π with ``count`` layers, merged down or annealed as they are, whichever scores higher.

        Merging is usually better, but it can leave a small group of nodes on the wrong side.
        """
        merged = next(self.merging_down(count, random, lambda done: progress(done / 2)))
        direct = self.annealed(count, random, lambda done: progress((1 + done) / 2))
        return max(merged, self.settled(direct), key=lambda each: self.scores(each).sum())
