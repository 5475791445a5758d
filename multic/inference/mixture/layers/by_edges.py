"""Layers that are told apart by their edges: a race between first guesses, and then EM."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy.sparse import csr_array

from multic.data.cascades import Cascades
from multic.inference.compute.tensors import to_numpy
from multic.inference.mixture.em import fitting
from multic.inference.mixture.em.fitting import Learn
from multic.inference.mixture.em.frame import n_adoptions
from multic.inference.mixture.em.starting import split
from multic.inference.mixture.em.state import State
from multic.inference.mixture.layers import choosing, starts
from multic.inference.mixture.stages import Reporter


def guesses(
    cascades: Cascades, single: State, exists: np.ndarray, count: int, random: np.random.Generator
) -> Iterator[np.ndarray]:
    """First guesses of π ``[K, C]``, from a one-layer fit whose likely edges ``exists`` marks."""
    names = single.config.starts
    if "colouring" in names:
        yield from starts.by_colouring(single, exists, count, random)
    if "residual" in names:
        yield starts.by_residuals(single, count, random)
    if "participants" in names:
        entries = np.ones(cascades.n_events, bool), cascades.nodes, cascades.offsets
        table = csr_array(entries, (len(cascades), cascades.n_nodes), copy=True)
        yield starts.by_contents(table, to_numpy(single.training), count, random)
    if "words" in names and single.has_words and cascades.words:
        yield starts.by_contents(cascades.words.table, to_numpy(single.training), count, random)


def race(
    single: State,
    guesses: Iterable[np.ndarray],
    progress: Callable[[float], None],
    stop_early: bool = True,
) -> State:
    """Improve each of the ``guesses`` by a round of EM, and begin a fit from the best of them.

    With ``stop_early``, a guess that proves to be clearly right wins at once. Of the others only π
    is kept, so that no two fits with layers are in memory together.
    """
    results, single_score = [], float(fitting.score(single))
    for guess in guesses:
        fit = fitting.run(split(single, guess), Learn.PRIORS, progress, rounds=1)
        if stop_early and _has_separate_layers(fit, single_score):
            return fit
        results.append((fit.curve[-1], to_numpy(fit.memberships)))
        del fit
    _, best = max(results, key=lambda result: result[0])
    return split(single, best)


def _has_separate_layers(fit: State, single_score: float) -> bool:
    """Whether a fit predicts far better than one layer does, and its layers share few edges."""
    config, counts = fit.config, fit.parameters.edges.counts
    gain = (fit.curve[-1] - single_score) / fit.context.n_events
    shared = 1 - float(counts.amax(dim=0).sum() / counts.sum())
    return gain > config.clear_gain and shared < config.clear_shared


def held_out_scores(
    cascades: Cascades,
    single: State,
    exists: np.ndarray,
    random: np.random.Generator,
    reporter: Reporter,
) -> dict[int, np.ndarray]:
    """The scores that ``choosing`` takes, for K = 1, 2, ... until two in a row have added nothing.

    The second is tried in case the first failed through a poor start.
    """
    config = single.config
    held = choosing.held_out(len(cascades), config, random)
    n_events = max(n_adoptions(cascades, single.context.frame.resolution)[held].sum(), 1)
    report = reporter("layers", "Holding out cascades")
    single = fitting.run(single.trained_on(~held), Learn.DISPERSIONS, report, rounds=2)
    scores = {1: to_numpy(single.scores)[held] / n_events}
    while len(scores) < min(choosing.best_count(scores, config) + 2, config.max_layers):
        count = len(scores) + 1
        report = reporter("layers", f"Trying K = {count}")
        best = race(single, guesses(cascades, single, exists, count, random), report)
        best = fitting.run(best, Learn.DISPERSIONS, report, rounds=3)
        scores[count] = to_numpy(best.scores)[held] / n_events
        del best
    return scores
