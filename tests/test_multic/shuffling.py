from dataclasses import replace

import numpy as np


def shuffled(cascades, seed=0):
    """The same times, with nodes drawn anew by their popularity, so that no network is left."""
    random, count = np.random.default_rng(seed), cascades.n_nodes
    popularity = np.bincount(cascades.nodes, minlength=count) / cascades.n_events
    nodes = [random.choice(count, size, replace=False, p=popularity) for size in cascades.sizes]
    return replace(cascades, nodes=np.concatenate(nodes).astype(np.int32))
