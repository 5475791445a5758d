"""The multilayer phase of ``mixture``: race the starts, and choose the number of layers."""

from __future__ import annotations

import copy
import math
from typing import TYPE_CHECKING

import numpy as np

from multic.inference.mixture import starts
from multic.inference.mixture.variational import Posterior

if TYPE_CHECKING:
    from multic.inference.mixture import Mixture

MAX_AUTO_LAYERS = 10
MAX_ITERATIONS = 40
# Another layer must add this much to the bound for each event: with enough data, a layer that only
# mends the shape of the delays would otherwise always be worth having.
MIN_GAIN = 0.002
# Nor does a layer count that holds less than this share of the cascades.
MIN_SHARE = 0.005


def fit_layers(
    settings: Mixture, single: Posterior, *, even: bool
) -> tuple[Posterior, dict[int, float]]:
    """The finished fit and, if K was chosen here, the bound that each K tried had reached."""
    random = np.random.default_rng(settings.seed)
    bounds: dict[int, float] = {}
    if settings.layers == "auto":
        observed = single.observed
        margin = MIN_GAIN * observed.n_real_events + math.log(observed.n_real)
        best = _race(settings, single, 1, random, even)
        bounds[1] = best.bounds[-1]
        # One K past a failure is tried too, in case the failure was a poor start.
        while len(bounds) < min(len(best.counts) + 2, MAX_AUTO_LAYERS):
            count = len(bounds) + 1
            rival = _race(settings, single, count, random, even)
            bounds[count] = rival.bounds[-1]
            gain = (bounds[count] - best.bounds[-1]) / (count - len(best.counts))
            if gain > margin and float(rival.memberships.mean(dim=1).min()) > MIN_SHARE:
                best = rival
    else:
        best = _race(settings, single, settings.layers, random, even)
    best.on_step = settings.reporter(f"Refining K = {len(best.counts)}")
    return best.loosen(16, even=even).run(MAX_ITERATIONS), bounds


def _race(
    settings: Mixture, single: Posterior, count: int, random: np.random.Generator, even: bool
) -> Posterior:
    """The start whose bound is highest after a few iterations."""

    def attempt(guess: np.ndarray | None) -> Posterior:
        fit = copy.copy(single)
        fit.on_step = settings.reporter(f"Trying K = {count}")
        if guess is not None:
            fit = fit.split(single.observed.real(guess))
        return fit.loosen(8, even=even).run(3)

    if count == 1:
        return attempt(None)
    return max(map(attempt, starts.guesses(single, count, random)), key=_bound_with_equal_layers)


def _bound_with_equal_layers(fit: Posterior) -> float:
    """The bound for the same q, had all layers the same weight.

    With the weights free, a start could win by leaving layers empty, and would be no K-layer fit.
    """
    totals = fit.weights.sum(dim=1)
    return fit.bounds[-1] - float(totals.xlogy(fit.layer_weights * len(totals)).sum())
