"""Exact continuous-time spreading on a multilayer network, one event at a time."""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass
from typing import get_args

import numpy as np
from numba import njit

from multic.cascades import Cascades, numbered
from multic.errors import InputError
from multic.network import Network
from multic.settings import MAX_EVENTS, Delay

RECOVERY, CONSTANT, RAYLEIGH, POWER_LAW = range(4)  # the order of Delay
# Give up when fewer than one attempt in this many gets past its root.
MAX_ATTEMPTS_PER_CASCADE = 1000


@dataclass(frozen=True)
class Spreading:
    """How things spread. An edge's hazard is its rate × g(delay) / position_decay ** position.

    Attributes:
        delay: ``recovery`` (SIR: g is 1 until the source recovers at rate ``gamma``), ``constant``
            (1), ``rayleigh`` (Δ) or ``power_law`` (1 / (1 + gamma Δ)).
        background: activations for each cascade, on average, that come at a uniform time to a
            uniform node and need no edge.
        min_size: smaller cascades are discarded.
        layer_weights: each layer's share of the roots; equal when None.
        root_weights: each node's share of the roots; equal when None.
    """

    gamma: float = 2.0
    epsilon_max: float = 0.0
    horizon: float = 10.0
    delay: Delay = "recovery"
    position_decay: float = 1.0
    background: float = 0.0
    min_size: int = 2
    layer_weights: np.ndarray | None = None
    root_weights: np.ndarray | None = None


def spread(network: Network, count: int, how: Spreading, seed: int) -> tuple[Cascades, np.ndarray]:
    """``count`` cascades and the main layer of each. Fewer are a prefix of more."""
    offsets, nodes, times, layers = _spread(
        np.searchsorted(network.sources, np.arange(network.n_nodes + 1)),
        network.targets,
        network.rates,
        _cumulative(how.root_weights, network.n_nodes),
        _cumulative(how.layer_weights, network.n_layers),
        count,
        how.min_size,
        get_args(Delay).index(how.delay),
        float(how.gamma),
        float(how.epsilon_max),
        float(how.horizon),
        float(how.position_decay),
        float(how.background),
        np.random.default_rng(seed),
    )
    if len(nodes) > MAX_EVENTS:
        raise InputError(
            f"These cascades would hold more than {MAX_EVENTS:,} activations, which is the limit. "
            "Lower ce_ratio or horizon, or raise gamma."
        )
    if len(layers) < count:
        raise InputError(
            f"Almost nothing spreads: fewer than 1 in {MAX_ATTEMPTS_PER_CASCADE} cascades gets "
            "past its first node. Lower gamma, or raise mu_in or horizon."
        )
    horizons = np.full(count, float(how.horizon))
    names = numbered(network.n_nodes), numbered(count)
    return Cascades(offsets, nodes, times, horizons, *names), layers


def _cumulative(weights: np.ndarray | None, count: int) -> np.ndarray:
    totals = np.cumsum(np.ones(count) if weights is None else weights, dtype=np.float64)
    return totals / totals[-1]


@njit(cache=True)
def _delay(shape: int, gamma: float, exposure: float) -> float:
    """The delay at which the integral of g reaches ``exposure``."""
    if shape == RAYLEIGH:
        return math.sqrt(2 * exposure)
    if shape == POWER_LAW and gamma > 0:
        return math.expm1(min(gamma * exposure, 700.0)) / gamma
    return exposure


@njit(cache=True)
def _spread(
    first_edge: np.ndarray,
    targets: np.ndarray,
    rates: np.ndarray,
    root_shares: np.ndarray,
    layer_shares: np.ndarray,
    count: int,
    min_size: int,
    shape: int,
    gamma: float,
    epsilon_max: float,
    horizon: float,
    position_decay: float,
    background: float,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    n_nodes, n_layers = len(root_shares), len(layer_shares)
    total_rates = rates.sum(axis=1)
    offsets = np.zeros(count + 1, np.int64)
    layers = np.empty(count, np.int64)
    nodes = np.empty(4 * count + n_nodes, np.int32)
    times = np.empty(len(nodes))
    reached_in = np.full(n_nodes, -1)
    queue = [(0.0, 0)]
    queue.pop()
    done = attempt = 0
    while done < count and offsets[done] <= MAX_EVENTS:
        if attempt > MAX_ATTEMPTS_PER_CASCADE * (done + 20):
            break
        start = end = offsets[done]
        if start + n_nodes > len(nodes):
            nodes, times = np.concatenate((nodes, nodes)), np.concatenate((times, times))
        layer = np.searchsorted(layer_shares, random.random(), side="right")
        mixing = epsilon_max * random.random() if n_layers > 1 else 0.0
        other = mixing / max(n_layers - 1, 1)
        queue.append((0.0, np.searchsorted(root_shares, random.random(), side="right")))
        for _ in range(random.poisson(background) if background else 0):
            heapq.heappush(queue, (horizon * random.random(), int(n_nodes * random.random())))
        strength = 1.0
        while queue:
            now, node = heapq.heappop(queue)
            if reached_in[node] == attempt:
                continue
            reached_in[node] = attempt
            nodes[end], times[end] = node, now
            end += 1
            # One infectious period serves all of the node's out-edges.
            period = horizon - now
            if shape == RECOVERY and gamma > 0:
                period = min(period, random.standard_exponential() / gamma)
            for edge in range(first_edge[node], first_edge[node + 1]):
                own = rates[edge, layer]
                rate = strength * ((1 - mixing) * own + other * (total_rates[edge] - own))
                if rate > 0 and reached_in[targets[edge]] != attempt:
                    delay = _delay(shape, gamma, random.standard_exponential() / rate)
                    if delay < period:
                        heapq.heappush(queue, (now + delay, np.int64(targets[edge])))
            strength /= position_decay
        attempt += 1
        if end - start >= min_size:
            layers[done] = layer
            done += 1
            offsets[done] = end
    end = offsets[done]
    return offsets[: done + 1], nodes[:end].copy(), times[:end].copy(), layers[:done]
