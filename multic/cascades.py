"""Cascades as ragged arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from multic.errors import InputError


@dataclass(frozen=True, eq=False)
class Cascades:
    """C cascades over N nodes, with A activations in all.

    Cascade ``c`` owns the activations ``offsets[c]:offsets[c + 1]``: at least one, in time order,
    with no node twice.

    Attributes:
        offsets: int64 ``[C + 1]``.
        nodes: int32 ``[A]``, indices into ``node_names``.
        times: float64 ``[A]``, counted from the cascade's first activation.
        horizons: float64 ``[C]``, how long each cascade was watched (T); no time exceeds it.
        node_names: ``[N]`` strings.
        cascade_names: ``[C]`` strings.
    """

    offsets: np.ndarray
    nodes: np.ndarray
    times: np.ndarray
    horizons: np.ndarray
    node_names: np.ndarray
    cascade_names: np.ndarray

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __repr__(self) -> str:
        return f"Cascades({len(self)} cascades, {self.n_nodes} nodes, {self.n_events} events)"

    @property
    def n_nodes(self) -> int:
        return len(self.node_names)

    @property
    def n_events(self) -> int:
        return len(self.nodes)

    @property
    def sizes(self) -> np.ndarray:
        """The number of activations in each cascade, ``[C]``."""
        return np.diff(self.offsets)

    @property
    def owners(self) -> np.ndarray:
        """The cascade of each activation, ``[A]``."""
        return np.repeat(np.arange(len(self), dtype=np.int32), self.sizes)

    @property
    def roots(self) -> np.ndarray:
        """The node that each cascade lists first, ``[C]``."""
        return self.nodes[self.offsets[:-1]]

    def select(self, indices: np.ndarray) -> Cascades:
        """The cascades at ``indices``, in that order, over the same nodes."""
        sizes = self.sizes[indices]
        offsets = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)
        events = np.repeat(self.offsets[:-1][indices] - offsets[:-1], sizes) + np.arange(
            offsets[-1]
        )
        return Cascades(
            offsets,
            self.nodes[events],
            self.times[events],
            self.horizons[indices],
            self.node_names,
            self.cascade_names[indices],
        )


def require_cascades(value: object) -> None:
    if not isinstance(value, Cascades):
        raise InputError(
            f"Expected Cascades, not {type(value).__name__}. For a file or a DataFrame, "
            "pass multic.read_cascades(source).cascades."
        )
    if not len(value):
        raise InputError("There are no cascades. Check the selection that made them.")


def numbered(count: int) -> np.ndarray:
    """The names "0", "1", ... that synthetic nodes and cascades carry."""
    return np.arange(count).astype(f"U{len(str(count))}")
