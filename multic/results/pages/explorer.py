"""The network view of a report: which edges go into the page, and the scripts that draw them.

The drawing is done by vis-network, in the browser. Our own scripts are in scripts/.
"""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Mapping
from importlib import metadata
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from multic.data.fit import Fit
from multic.data.network import Network
from multic.formats import Log
from multic.results.pages import colour
from multic.results.pages.nodes import Node
from multic.results.wording import duration, layer_title, short

# The page holds this many edges, each with this many of the cascades behind it.
MAX_EDGES = 10_000
CASCADES_PER_EDGE = 8
# Names and ids are cut to this many characters.
NAME_LENGTH = 200
# pyvis ships vis-network. We read that one file, and never import pyvis.
LIBRARY = "pyvis", "pyvis/lib/vis-9.1.2/vis-network.min.js"
# Our scripts, in the order in which they run. They share one scope.
SCRIPTS = "text.js", "data.js", "picture.js", "panel.js", "controls.js"


def scripts() -> list[str]:
    """The library's script and ours, to be written into the page."""
    package, path = LIBRARY
    library = Path(str(metadata.distribution(package).locate_file(path)))
    ours = [Path(__file__).parent / "scripts" / name for name in SCRIPTS]
    return [each.read_text(encoding="utf-8") for each in (library, *ours)]


def script_hash(script: str) -> str:
    """How a Content-Security-Policy names the one script that has this text."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def network_data(log: Log, fit: Fit, summary: Mapping[str, Any]) -> dict[str, Any]:
    """What the scripts draw. Its edges are in order, the likeliest first.

    Edges refer to nodes, cascades and layers by their positions in the lists of those.
    """
    cascades, network, probabilities = log.cascades, fit.network, fit.probabilities
    chosen = likeliest_edges(network, fit.scores, probabilities, MAX_EDGES)
    nodes, ends = np.unique([network.sources[chosen], network.targets[chosen]], return_inverse=True)
    activity = np.bincount(cascades.nodes, minlength=cascades.n_nodes)
    edges = [
        {
            "source": source,
            "target": target,
            "probability": None if probabilities is None else round(float(probabilities[edge]), 3),
            "rates": _rates(network.rates[edge], fit.scores[edge]),
        }
        for edge, (source, target) in zip(chosen, ends.reshape(2, -1).T.tolist(), strict=True)
    ]
    return {
        "totalEdges": int(summary["n_edges"]),
        "rateUnit": summary["rate_unit"],
        "layers": [
            {"title": layer_title(layer), "colour": colour(layer["layer"])}
            for layer in summary["layers"]
        ],
        "nodes": [_node(Node.of(log, node), int(activity[node])) for node in nodes],
        "cascades": _add_evidence(edges, network.keys[chosen], log, fit),
        "edges": edges,
    }


def likeliest_edges(
    network: Network, scores: np.ndarray, probabilities: np.ndarray | None, limit: int
) -> np.ndarray:
    """The indices of at most ``limit`` edges, the likeliest first.

    Many edges are all but certain, so those whose probabilities agree to two decimals go by their
    score. The layers take turns to choose, so that a large one cannot crowd out a small one.
    """
    present = network.rates > 0
    certainty = np.zeros(network.n_edges) if probabilities is None else probabilities.round(2)
    order = np.lexsort((-scores.sum(axis=1), -certainty))
    order = order[present[order].any(axis=1)]
    turns = np.full(len(order), len(order))
    for on_layer in present.T:
        places = np.flatnonzero(on_layer[order])
        turns[places] = np.minimum(turns[places], np.arange(len(places)))
    return order[np.sort(np.argsort(turns, kind="stable")[:limit])]


def _node(node: Node, n_cascades: int) -> dict[str, Any]:
    entry = {"name": short(node.name, NAME_LENGTH), "nCascades": n_cascades}
    return entry if node.id == node.name else entry | {"id": short(node.id, NAME_LENGTH)}


def _rates(rates: np.ndarray, scores: np.ndarray) -> list[tuple[int, float]]:
    """Each layer that an edge is on, with its rate there, in order of the edge's score."""
    layers = np.argsort(-scores, kind="stable").tolist()
    return [(layer, float(f"{rates[layer]:.3g}")) for layer in layers if rates[layer] > 0]


def _add_evidence(
    edges: list[dict[str, Any]], keys: np.ndarray, log: Log, fit: Fit
) -> list[tuple[str, int, int | None]] | None:
    """Give each edge the cascades whose trees use it, and return the cascades that were given.

    Each of those is a name, a size and a layer. A fit without trees has none.
    """
    cascades, parents = log.cascades, fit.parents
    if parents is None:
        return None
    # An event without a parent gets a negative key, which no edge has.
    row_keys = parents.sources.astype(np.int64) * cascades.n_nodes + parents.nodes
    row_edges = pc.index_in(row_keys, pa.array(keys)).fill_null(-1).to_numpy()
    rows = np.flatnonzero(row_edges >= 0)
    row_edges, probabilities = row_edges[rows], parents.probabilities[rows]
    counts = np.bincount(row_edges, minlength=len(keys))
    transmissions = np.bincount(row_edges, probabilities, len(keys)).round(1)
    # One key, by edge and then by falling probability, sorts faster than two.
    rows = rows[np.argsort(row_edges - probabilities.astype(np.float64) / 2, kind="stable")]
    ranks = np.arange(len(rows)) - np.repeat(counts.cumsum() - counts, counts)
    rows = rows[ranks < CASCADES_PER_EDGE]

    listed, positions = np.unique(parents.cascades[rows], return_inverse=True)
    evidence = zip(
        positions.tolist(),
        parents.probabilities[rows].astype(np.float64).round(2).tolist(),
        [duration(delay, log.time_unit) for delay in parents.delays[rows].tolist()],
        strict=True,
    )
    for edge, count, sent in zip(edges, counts.tolist(), transmissions.tolist(), strict=True):
        edge["nCascades"], edge["transmissions"] = count, sent
        edge["evidence"] = list(islice(evidence, min(count, CASCADES_PER_EDGE)))
    layers = np.full(len(cascades), -1)
    layers[fit.used] = fit.labels
    columns = cascades.cascade_names, cascades.sizes, layers
    return [
        (short(str(name), NAME_LENGTH), size, layer if layer >= 0 else None)
        for name, size, layer in zip(*(each[listed].tolist() for each in columns), strict=True)
    ]
