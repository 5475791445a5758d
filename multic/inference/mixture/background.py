"""Activations that no edge explains: a node's popularity times a step function of cascade age."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from multic.cascades import Cascades

STEPS = 12


@dataclass(frozen=True, eq=False)
class Background:
    """The fixed part of the background hazard; the height of each step is learnt.

    Attributes:
        popularity: ``[N]``, each node's share of it, by how often the node followed another.
        starts: ``[B]``, the age at which each step starts, from 0, in the data's unit of time.
    """

    popularity: np.ndarray
    starts: np.ndarray

    @classmethod
    def of(cls, cascades: Cascades) -> Background:
        later = cascades.times > 0
        counts = np.bincount(cascades.nodes[later], minlength=cascades.n_nodes) + 1.0
        ages = np.unique(cascades.times[later])
        # Half of the steps hold equal shares of the events, and half resolve the sparse tail.
        shares = np.append(np.arange(1, STEPS // 2) / (STEPS // 2), 1 - 0.4 ** np.arange(3, 9))
        cuts = np.unique(np.quantile(cascades.times[later], shares, method="lower"))
        # Just past an observed age, so that rounding cannot move the events tied at that age.
        return cls(counts / counts.sum(), np.append(0, cuts[cuts < ages[-1]] * (1 + 1e-9)))

    def steps(self, cascades: Cascades) -> np.ndarray:
        """The step that each activation falls in, ``[A]``."""
        return np.searchsorted(self.starts, cascades.times, side="right") - 1

    def shares(self, cascades: Cascades) -> np.ndarray:
        """Each activated node's popularity ``[A]``. A node past those known gets the lowest."""
        known = np.append(self.popularity, self.popularity.min())
        return known[np.minimum(cascades.nodes, len(self.popularity))]

    def exposures(self, cascades: Cascades) -> np.ndarray:
        """``[C, B]``: the time that inactive nodes spent in each step, weighted by popularity."""
        owners = cascades.owners
        shares = self.shares(cascades) * (cascades.nodes < len(self.popularity))
        never = np.maximum(1 - np.bincount(owners, shares), 0)
        table = np.empty((len(cascades), len(self.starts)))
        for step, width in enumerate(np.diff(self.starts, append=np.inf)):
            start = self.starts[step]
            waited = np.bincount(owners, shares * np.clip(cascades.times - start, 0, width))
            table[:, step] = waited + never * np.clip(cascades.horizons - start, 0, width)
        return table
