"""Draw docs/figures/real-data.png: the retweet network as inferred, and the layers of nine logs.

python -m benchmarks.picture DATA
"""

from __future__ import annotations

import sys
from pathlib import Path

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from benchmarks import baselines
from benchmarks.edges import TOP_EDGES
from benchmarks.real import LAYERS, fit_of, sets
from multic import Cascades, Fit
from multic.results.pages import colour

TITLES = {
    "twitter-politics": "Political retweets",
    "ciao": "Product reviews",
    "ciao-large": "More product reviews",
    "ciaodvd": "Film reviews",
    "lastfm-genre": "Music tags",
    "senate": "Senate bills",
    "un-treaties": "UN treaties",
    "twitter15-16": "Rumours (labels follow the date)",
    "politifact": "Fake news (labels follow the date)",
}
PATH = Path(__file__).parents[1] / "docs" / "figures" / "real-data.png"


def draw_network(axes: Axes, cascades: Cascades, fit: Fit) -> None:
    candidates = fit.aggregate.candidates
    top = candidates.select(np.sort(np.argsort(-candidates.rates[:, 0])[:TOP_EDGES]))
    graph = nx.k_core(nx.Graph(zip(top.sources.tolist(), top.targets.tolist(), strict=True)), 2)
    graph = graph.subgraph(max(nx.connected_components(graph), key=len))
    places = nx.spring_layout(graph, seed=0)
    points = np.array(list(places.values()))
    points -= points.mean(axis=0)
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T
    places, nodes = dict(zip(places, points, strict=True)), list(places)
    counts = np.zeros((cascades.n_nodes, 2))
    np.add.at(counts, cascades.nodes, fit.memberships[cascades.owners])
    lines = [(places[source], places[target]) for source, target in graph.edges]
    axes.add_collection(LineCollection(lines, colors="#999999", linewidths=0.2, alpha=0.5))
    inks = [colour(layer) for layer in counts[nodes].argmax(axis=1)]
    axes.scatter(*points.T, s=1.2 * counts[nodes].sum(axis=1) ** 0.6, c=inks, lw=0, zorder=2)
    axes.set_title("Political retweets: the likeliest pairs, and each account's layer")
    axes.axis("off")


def main() -> None:
    found = list(sets(Path(sys.argv[1]), [f"real/{n}" for n in LAYERS])) if sys.argv[1:] else []
    if len(found) < len(LAYERS):
        raise SystemExit(__doc__)
    figure, scores = Figure(figsize=(12, 4.6), layout="constrained"), []
    left, right = figure.subplots(1, 2, width_ratios=[1.3, 1])
    for data in found:
        count = LAYERS[data.name]
        fit = fit_of(data.cascades, count)
        guesses = [rival(data.cascades, count) for rival in (baselines.nmf, baselines.lsa_kmeans)]
        *plain, ours = (data.ami(each) for each in (*guesses, fit.labels))
        scores.append((max(plain), ours))
        if data is found[0]:
            draw_network(left, data.cascades, fit)
    bars = {"The better of NMF and LSA + k-means": "#bbbbbb", "multic": colour(2)}
    for number, (label, ink) in enumerate(bars.items()):
        places, heights = np.arange(len(scores)) + 0.4 * number - 0.2, np.array(scores)[:, number]
        right.bar_label(
            right.barh(places, heights, 0.38, label=label, color=ink), fmt="%.2f", padding=2, size=8
        )
    right.set_yticks(range(len(found)), [TITLES[data.name] for data in found])
    right.invert_yaxis()
    right.set(xlim=(0, 1), title="Agreement with known labels (AMI),\ngiven the number of layers")
    right.spines[["top", "right"]].set_visible(False)
    right.legend(frameon=False, loc="lower right", fontsize=8)
    figure.savefig(PATH, dpi=130, metadata={"Software": None})


if __name__ == "__main__":
    main()
