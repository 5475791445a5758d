"""The three measurements behind a verdict. None of them needs the truth."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from multic.assessment.lookalike import lookalike
from multic.cascades import Cascades
from multic.errors import InputError
from multic.fit import Fit
from multic.inference import Model
from multic.inference.estimator import Estimator
from multic.metrics import match_labels

FOLDS = 5
EVENTS_TO_FIT = 15_000
SIZE_THRESHOLDS = (1, 2, 4, 8, 16)
MIN_CASCADES_IN_BAND = 20


@dataclass(frozen=True)
class Gain:
    """How much better one model predicts held-out cascades than another, in nats for each event."""

    mean: float
    error: float

    @property
    def clear(self) -> bool:
        """Whether it is more than two standard errors, and more than rounding."""
        return self.mean > 2 * self.error + 1e-4


@dataclass(frozen=True)
class HeldOut:
    """The log-likelihood for each held-out event under three models, and the steps between them.

    ``stability`` is κ between the held-out cascades' labels here and in the fit to all cascades.
    """

    no_network: float
    one_layer: float
    layers: float
    network_gain: Gain
    layer_gain: Gain
    stability: float


@dataclass(frozen=True)
class SizeBand:
    """The share of the real cascades above a size, and the accuracy on simulated ones."""

    size_threshold: int
    share: float
    accuracy: float


@dataclass(frozen=True)
class Rehearsal:
    """The accuracy and its κ on data simulated from the fit, and the halves' agreement there."""

    accuracy: float
    kappa: float
    agreement: float
    mean_size: float
    by_size: list[SizeBand]


def held_out(estimator: Estimator, cascades: Cascades, fit: Fit) -> HeldOut:
    """Fit most of the cascades, and predict the rest."""
    folds = [_fold(estimator, cascades, fit, number) for number in range(_repeats(cascades))]
    scores, counts, stabilities = zip(*folds, strict=True)
    (none, single, layered), events = np.hstack(scores), max(sum(counts), 1)

    def gain(differences: np.ndarray) -> Gain:
        error = differences.std(ddof=1) * math.sqrt(len(differences))
        return Gain(float(differences.sum() / events), float(error / events))

    low, middle, high = (float(row.sum() / events) for row in (none, single, layered))
    stability = float(np.mean(stabilities))
    return HeldOut(low, middle, high, gain(single - none), gain(layered - single), stability)


def _fold(
    estimator: Estimator, cascades: Cascades, fit: Fit, number: int
) -> tuple[np.ndarray, int, float]:
    """The three models' scores ``[3, held out]``, the events scored, and κ against ``fit``."""
    test, *halves = _split(cascades, estimator.seed, number)
    training, unseen = _part(cascades, np.concatenate(halves)), cascades.select(test)
    found, count = estimator.single_layer(training), estimator.fixed_layers
    nothing = replace(
        found, kept=np.zeros_like(found.kept), state=found.state | {"counts": np.empty(0)}
    )
    one = replace(estimator, layers=1)
    fitters = [(one, nothing), (one, found), (estimator, found)][: 3 if count > 1 else 2]
    predictions = [
        model_of(fitter.multilayer(training, edges)).predict(unseen, str(estimator.device))
        for fitter, edges in fitters
    ]
    scores = np.stack([predictions[each].log_likelihood for each in (0, 1, -1)])
    labels = predictions[-1].memberships.argmax(axis=1)
    stability = kappa(fit.labels[test], labels, count) if count > 1 else 1.0
    return scores, int((unseen.times > 0).sum()), stability


def agreement(estimator: Estimator, cascades: Cascades) -> float:
    """How far fits on disjoint halves label held-out cascades alike, as κ."""
    test, *halves = _split(cascades, estimator.seed)
    unseen, count = cascades.select(test), estimator.fixed_layers
    first, second = (
        model_of(estimator.fit(_part(cascades, half)))
        .predict(unseen, str(estimator.device))
        .memberships.argmax(axis=1)
        for half in halves
    )
    return kappa(first, second, count)


def kappa(first: np.ndarray, second: np.ndarray, count: int) -> float:
    """Cohen's κ after matching the layers: 1 if the labels agree, and 0 if only by chance.

    Two fits that put everything on one layer do not count as agreeing.
    """
    same, matched = match_labels(first, second, (count, count))
    shares = [np.bincount(labels, minlength=count) / len(labels) for labels in (first, second)]
    chance = float(shares[0] @ shares[1][matched])
    return max(same - chance, 0) / max(1 - chance, 1e-9)


def rehearse(estimator: Estimator, cascades: Cascades, fit: Fit) -> Rehearsal:
    """Simulate from the fit, where the layers are known, and go through it all again."""
    count, kappas, right, sizes = estimator.fixed_layers, [], [], []
    for number in range(_repeats(cascades)):
        simulated, layers = lookalike(model_of(fit), cascades, estimator.seed + number)
        labels = estimator.fit(_part(simulated, np.arange(len(simulated)))).labels
        kappas.append(kappa(layers, labels, count))
        right.append(match_labels(layers, labels, (count, count))[1][layers] == labels)
        sizes.append(simulated.sizes)
    all_right, all_sizes = np.concatenate(right), np.concatenate(sizes)
    by_size = [
        SizeBand(
            threshold, float((cascades.sizes > threshold).mean()), float(all_right[above].mean())
        )
        for threshold in SIZE_THRESHOLDS
        if (above := all_sizes > threshold).sum() >= MIN_CASCADES_IN_BAND and not above.all()
    ]
    return Rehearsal(
        accuracy=float(all_right.mean()),
        kappa=float(np.mean(kappas)),
        agreement=agreement(estimator, simulated),
        mean_size=float(all_sizes.mean()),
        by_size=by_size,
    )


def _repeats(cascades: Cascades) -> int:
    """On small data one split or one simulation is mostly luck, and several are cheap."""
    return min(max(EVENTS_TO_FIT // cascades.n_events, 1), FOLDS)


def model_of(fit: Fit) -> Model:
    assert fit.model is not None
    return fit.model


def _split(cascades: Cascades, seed: int, fold: int = 0) -> list[np.ndarray]:
    """The indices of the held-out cascades and of two halves of the rest."""
    order = np.random.default_rng(seed).permutation(len(cascades))
    held = round(len(order) / FOLDS)
    return np.split(np.roll(order, -fold * held), [held, (held + len(order)) // 2])


def _part(cascades: Cascades, indices: np.ndarray) -> Cascades:
    part = cascades.select(np.sort(indices))
    if not part.times.any():
        raise InputError(
            "Too few of these cascades spread at all to split them and compare the parts. "
            "Use more cascades with two or more activation times."
        )
    return part
