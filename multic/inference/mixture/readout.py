"""From the finished posterior to what is reported: edges, rates in the data's unit, parameters."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
import torch
from scipy.special import gammaln

from multic.inference.design import take
from multic.inference.kernels import DELAYS, SHAPES
from multic.inference.mixture.evidence import edge_cost, edge_evidence
from multic.inference.mixture.variational import Posterior
from multic.inference.search import improve
from multic.inference.tensors import to_numpy


def read_out(posterior: Posterior) -> tuple[np.ndarray, np.ndarray, dict[str, float | str]]:
    """The rates and the evidence ``[E, K]``, zero where not selected, and the learnt parameters."""
    observed, dynamics = posterior.observed, posterior.dynamics
    counts, exposure = to_numpy(posterior.counts).T, to_numpy(posterior.exposure).T
    evidence = edge_evidence(posterior).T
    exists = evidence.sum(axis=1) > edge_cost(observed.n_nodes, (counts.sum(axis=1) > 0.5).sum())
    selected = exists[:, None] & ((counts > 0.5) | (counts == counts.max(axis=1, keepdims=True)))
    rates = np.zeros_like(counts)
    rates[selected] = shrunk_rates(counts[selected], exposure[selected])

    kernel, unit = dynamics.kernel, observed.frame.unit
    shape, fading = SHAPES[kernel.shape], kernel.fading
    if kernel.shape == "recovery" and selected.any():
        fading = recovery_rate(posterior)
        rates *= fading / kernel.fading
    sent, followers = float(posterior.counts.sum()), int((~observed.first).sum())
    parameters: dict[str, float | str] = {
        "delay": kernel.shape,
        **({shape.parameter: fading / unit} if shape.parameter else {}),
        "position_decay": math.exp(kernel.log_decay),
        "frailty_shape": dynamics.frailty,
    }
    # With no edges there was nothing to learn those from.
    parameters = (parameters if selected.any() else {}) | {
        "background_share": max(1 - sent / followers, 0.0),
        "one_node_cascades": "discarded" if observed.frame.lone_horizon else "kept",
        "evidence_bound": posterior.bounds[-1] - followers * math.log(unit),
    }
    return rates / unit ** (1 + shape.power), evidence * selected, parameters


def shrunk_rates(counts: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Posterior means under a Gamma prior fitted to these edges, each of which fired at least once.

    The sparse prior is right for asking whether an edge exists, but too wide for one that does.
    """
    if not len(counts):
        return counts
    exposure = np.maximum(exposure, 1e-9 * exposure.max() + 1e-300)

    def likelihood(shape: float, mean: float) -> float:
        odds = mean * exposure / shape
        silent = -shape * np.log1p(odds)
        ways = gammaln(shape + counts) - gammaln(shape) - counts * np.log1p(1 / odds)
        return float(np.mean(ways + silent - np.log(-np.expm1(silent))))

    shape, mean = 1.0, counts.sum() / exposure.sum()
    limits = mean / 100, mean * 100
    for _ in range(4):
        mean = improve(partial(likelihood, shape), mean, limits)
        shape = improve(partial(likelihood, mean=mean), shape, (0.05, 10.0))
    return (shape + counts) / (shape / mean + exposure)


def recovery_rate(posterior: Posterior) -> float:
    """SIR's γ, in the fit's unit of time.

    The fit's α / β is SIR's odds of transmission, o = α / γ, but its β is above γ. With the odds
    held, γ is fitted to the delays by SIR's law for a single edge: the density is γ o f and the
    survival (1 + o f) / (1 + o), where f = exp(−γ (1 + o) Δ).
    """
    observed, kernel = posterior.observed, posterior.dynamics.kernel
    observed.adopt(posterior.dynamics)
    delays, rates = observed.real(DELAYS), posterior.rates / kernel.fading
    gaps, ends = take(delays, observed.delay_bins), take(delays, observed.end_bins)
    decay = take(observed.decay, observed.parents)
    sent_total = waited = 0.0
    # For each edge that had not fired when its time at risk ended: a weight, o, and (1 + o) Δ.
    censored = []
    for layer, sent in enumerate(posterior.transmissions()):
        odds = take(rates[layer], observed.edges).mul_(decay)
        spans = (1 + odds) * gaps
        sent_total, waited = sent_total + float(sent.sum()), waited + float(sent @ spans)
        beaten = take(posterior.weights[layer], observed.pair_owners).sub_(sent)
        censored.append(_worth_keeping(beaten, odds, spans, kernel.fading))
        # The edges to nodes never reached count as one, with their odds summed.
        rest = observed.out_rates(rates[layer]).mul_(observed.decay).sub_(observed.per_parent(odds))
        typical = float(sent @ odds) / (float(sent.sum()) + 1e-9) + 1e-9
        copies = take(posterior.weights[layer], observed.owners) * rest.clamp_min_(0) / typical
        same = torch.full_like(ends, typical)
        censored.append(_worth_keeping(copies, same, (1 + typical) * ends, kernel.fading))
    weights, odds, spans = map(torch.cat, zip(*censored, strict=True))

    def likelihood(gamma: float) -> float:
        survived = float(weights @ (spans * -gamma).exp_().mul_(odds).log1p_())
        return sent_total * math.log(gamma) - gamma * waited + survived

    return improve(likelihood, kernel.fading, (kernel.fading / 3, kernel.fading * 3))


def _worth_keeping(
    weights: torch.Tensor, odds: torch.Tensor, spans: torch.Tensor, fading: float
) -> tuple[torch.Tensor, ...]:
    """Leave out the terms that are constant or nil at any γ near ``fading``."""
    keep = (spans > 0) & (spans * fading < 25) & (weights * odds > 1e-6)
    return weights[keep], odds[keep], spans[keep]
