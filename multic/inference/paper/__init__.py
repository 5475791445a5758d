"""The two-phase estimator of Xia, Chen and Kivelä (ICWSM 2022), as published."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import torch

from multic.arguments import check_choice
from multic.data.cascades import Cascades
from multic.data.fit import Aggregate, Fit
from multic.data.network import Network
from multic.experiment.settings import Optimiser
from multic.inference.compute.tensors import to_numpy, to_tensor
from multic.inference.estimator import Estimator, heaviest
from multic.inference.kernels import time_unit
from multic.inference.paper.descent import descend
from multic.inference.paper.objectives import (
    MultilayerObjective,
    SingleLayerObjective,
    stick_breaking,
)
from multic.inference.paper.possible import candidate_edges
from multic.inference.statistics import edge_pairs

# Larger cascades have their candidate parents bounded, so as not to cost their square.
WHOLE_UP_TO = 1000
# With no edge budget, an edge stays if its weight times the mean horizon exceeds this.
MIN_CUMULATIVE_HAZARD = 0.1
# The starts and step sizes suit delays of up to about this many units of time.
LONGEST_TYPICAL_DELAY = 20.0


def _in_workable_units(cascades: Cascades) -> tuple[Cascades, float]:
    """The cascades, in units of their typical first delay if that is long, as it is in seconds."""
    unit = time_unit(cascades)
    if unit <= LONGEST_TYPICAL_DELAY:
        return cascades, 1.0
    return replace(cascades, times=cascades.times / unit, horizons=cascades.horizons / unit), unit


class Paper(Estimator):
    """Maximum likelihood by Adam, with a constant hazard and a free π for each cascade."""

    def with_options(self, options: Mapping[str, Any]) -> Self:
        for name in options:
            check_choice("option", name, list(Optimiser.model_fields))
        return replace(self, optimiser=Optimiser.parse(options)) if options else self

    def single_layer(self, cascades: Cascades) -> Aggregate:
        cascades, unit = _in_workable_units(cascades)
        candidates = candidate_edges(cascades, WHOLE_UP_TO, self.network)
        candidates, places = candidates.by_length()
        logits = self._start(np.random.default_rng(0), places)
        curve = descend(
            SingleLayerObjective(candidates, self.device),
            [logits],
            learning_rate=self.optimiser.single_learning_rate,
            min_iterations=self.optimiser.single_min_iterations,
            max_iterations=self.optimiser.single_max_iterations,
            tolerance=self.optimiser.single_tolerance,
            on_iteration=lambda count: self.progress(f"Finding edges: iteration {count}"),
        )
        order = np.argsort(candidates.keys)
        weights = to_numpy(logits.double().sigmoid())[order]
        if self.max_edges is None:
            kept = weights * cascades.horizons.mean() > MIN_CUMULATIVE_HAZARD
        else:
            kept = heaviest(weights, self.max_edges)
        scored = Network.from_keys(
            cascades.n_nodes, candidates.keys[order], weights[:, None] / unit
        )
        return Aggregate(scored, kept, curve)

    def multilayer(self, cascades: Cascades, aggregate: Aggregate) -> Fit:
        used = self.large_enough(cascades)
        cascades, unit = _in_workable_units(cascades)
        # In order of size, neighbouring cascades take equally many steps, which is faster.
        order = np.argsort(cascades.sizes[used], kind="stable")
        large, network, n_layers = (
            cascades.select(used[order]),
            aggregate.network,
            self.fixed_layers,
        )
        pairs = edge_pairs(large, network)
        random = np.random.default_rng(self.seed)
        rate_logits = self._start(random, np.arange(n_layers), network.n_edges)
        layer_logits = self._start(random, order, n_layers - 1)
        curve = descend(
            MultilayerObjective.of(large, network, pairs, n_layers, self.device),
            [rate_logits, layer_logits],
            learning_rate=self.optimiser.multi_learning_rate,
            min_iterations=self.optimiser.multi_min_iterations,
            max_iterations=self.optimiser.multi_max_iterations,
            tolerance=self.optimiser.multi_tolerance,
            on_iteration=lambda count: self.progress(f"Splitting layers: iteration {count}"),
        )
        layer_logits = layer_logits.double()
        memberships = to_numpy(stick_breaking(layer_logits, layer_logits.sigmoid())).T

        # Where no cascade of a layer could have used an edge, its rate is left over from the start.
        forward = pairs.delays > 0
        labels = memberships.argmax(axis=1)[large.owners[pairs.parents[forward]]]
        possible = np.zeros((network.n_edges, n_layers), dtype=bool)
        possible[pairs.edges[forward], labels] = True
        rates = to_numpy(rate_logits.double().sigmoid()) * possible / unit

        layered = Network(network.n_nodes, network.sources, network.targets, rates)
        bounded = int((cascades.sizes > WHOLE_UP_TO).sum())
        parameters: dict[str, float | str] = {"cascades_with_bounded_parents": bounded}
        return Fit(
            aggregate, layered, rates, used, memberships[np.argsort(order)], curve, parameters
        )

    def _start(self, random: np.random.Generator, order: np.ndarray, *rows: int) -> torch.Tensor:
        """Uniform logits ``[*rows, len(order)]``, with the columns put in ``order``.

        NumPy draws them, so that a seed means the same start on every device.
        """
        logits = random.uniform(-5, 5, (*rows, len(order)))[..., order]
        return to_tensor(logits, torch.float32, self.device)
