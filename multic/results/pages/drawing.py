"""The heart of a layer, laid out for the page to draw: a browser has fonts for any name."""

from __future__ import annotations

import heapq
from collections.abc import Iterable
from dataclasses import dataclass

import networkx as nx
import numpy as np

WIDTH, HEIGHT, MARGIN = 640, 480, 36
MAX_NODES = 60
MAX_EDGES = 120
MAX_LABELS = 20
LABEL_LENGTH = 14
# The nodes are chosen among this many of the busiest edges.
POOL = 5000

Edge = tuple[int, int, float]


@dataclass(frozen=True)
class Dot:
    name: str
    x: float
    y: float
    radius: float
    labelled: bool


@dataclass(frozen=True)
class Arrow:
    start: tuple[float, float]
    tip: tuple[float, float]
    width: float


def draw(
    sources: np.ndarray, targets: np.ndarray, flows: np.ndarray, names: np.ndarray
) -> tuple[list[Dot], list[Arrow]]:
    """Dots, the main spreaders first, and arrows between them."""
    strength = np.bincount(sources, flows, minlength=len(names))
    best = np.argsort(-flows, kind="stable")[:POOL]
    pool = nx.DiGraph()
    pool.add_weighted_edges_from(
        zip(sources[best].tolist(), targets[best].tolist(), flows[best].tolist(), strict=True)
    )
    graph = _grow(pool, strength)
    if not graph:
        return [], []
    places = _lay_out(graph)
    nodes = sorted(graph, key=lambda node: -strength[node])
    radii = {node: 3.5 + 8 * _relative(strength[node], strength[nodes[0]]) for node in nodes}

    dots: list[Dot] = []
    for node in nodes:
        x, y = places[node]
        labelled = [dot for dot in dots if dot.labelled]
        crowded = any(
            abs(dot.y - dot.radius - y + radii[node]) < 14
            and abs(dot.x - x) < _half_width(dot.name) + _half_width(names[node])
            for dot in labelled
        )
        dots.append(Dot(names[node], x, y, radii[node], len(labelled) < MAX_LABELS and not crowded))

    arrows = []
    for source, target, flow in graph.edges(data="weight"):
        step = places[target] - places[source]
        tip = places[target] - step / max(np.hypot(*step), 1e-9) * (radii[target] + 1)
        width = 0.6 + 1.8 * _relative(flow, flows.max())
        arrows.append(Arrow(tuple(places[source]), tuple(tip), width))
    return dots, arrows


def _relative(value: float, largest: float) -> float:
    return float(np.sqrt(max(value, 0) / largest)) if largest > 0 else 0.0


def _half_width(name: str) -> float:
    return 3.6 * min(len(name), LABEL_LENGTH) + 2


def _grow(pool: nx.DiGraph, strength: np.ndarray) -> nx.DiGraph:
    """Follow the busiest edges out from the main spreaders; those alone would be loose pairs."""
    graph = nx.DiGraph()
    seeds = sorted(pool, key=lambda node: -strength[node])
    # Each main spreader is shown with some of its edges, so that one hub cannot fill the picture.
    frontier: list[tuple[float, int, tuple[int, ...]]] = []
    for seed in seeds[:10]:
        graph.add_node(seed)
        frontier += [
            (-np.inf, t, (s, t)) for s, t, _ in _busiest(pool.out_edges(seed, "weight"), 3)
        ]
        frontier += _steps(pool, seed)
    heapq.heapify(frontier)
    while len(graph) < min(MAX_NODES, len(pool)):
        if not frontier:
            frontier = [(0.0, next(node for node in seeds if node not in graph), ())]
        priority, node, edge = heapq.heappop(frontier)
        is_new = node not in graph
        if edge and (is_new or priority == -np.inf):
            graph.add_edge(*edge, **pool.edges[edge])
        if not is_new:
            continue
        graph.add_node(node)
        for step in _steps(pool, node):
            heapq.heappush(frontier, step)
    among = [edge for edge in pool.edges(data="weight") if edge[0] in graph and edge[1] in graph]
    for source, target, flow in sorted(among, key=lambda edge: -edge[2]):
        if graph.number_of_edges() < MAX_EDGES:
            graph.add_edge(source, target, weight=flow)
    return graph


def _busiest(edges: Iterable[Edge], count: int) -> list[Edge]:
    return heapq.nlargest(count, edges, key=lambda edge: edge[2])


def _steps(pool: nx.DiGraph, node: int) -> list[tuple[float, int, tuple[int, ...]]]:
    """The ways on from a node: a priority, the node reached and the edge taken."""
    touching = [*pool.out_edges(node, "weight"), *pool.in_edges(node, "weight")]
    return [(-flow, t if s == node else s, (s, t)) for s, t, flow in _busiest(touching, 12)]


def _lay_out(graph: nx.DiGraph) -> dict[int, np.ndarray]:
    hops = dict(nx.shortest_path_length(graph.to_undirected()))
    # networkx would put separate components a million hops apart.
    apart = max(max(row.values()) for row in hops.values()) * 0.7 + 1.5
    distances = {a: {b: hops[a].get(b, apart) for b in graph} for a in graph}
    places = np.array(list(nx.kamada_kawai_layout(graph, dist=distances).values()))
    extent = np.ptp(places, axis=0)
    spread = (places - places.min(axis=0)) / np.maximum(extent, 1e-9)
    spread[:, extent < 1e-3] = 0.5
    return dict(
        zip(graph, MARGIN + spread * [WIDTH - 2 * MARGIN, HEIGHT - 2 * MARGIN], strict=True)
    )
