import numpy as np

from tests.test_multic.literal import cascades_of


def with_audiences(count=1200, seed=0, lift=8.0):
    """Cascades with no contagion: on each of two layers, half of the nodes are the likelier."""
    random = np.random.default_rng(seed)
    layers, rows = random.integers(2, size=count), []
    for layer in layers:
        appeal = np.where(np.arange(100) // 50 == layer, lift, 1.0)
        nodes = random.choice(100, 2 + random.poisson(3), replace=False, p=appeal / appeal.sum())
        rows.append(dict(zip(nodes, np.append(0, random.exponential(1, len(nodes))), strict=False)))
    return cascades_of(rows, 100, 20.0), layers
