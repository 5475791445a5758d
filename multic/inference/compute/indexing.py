"""Taking by index and summing by index, which is where a fit spends most of its time."""

from __future__ import annotations

import torch
from torch import Tensor

# Fewer elements than this are not worth sharing among threads.
MIN_SHARED = 100_000
# A long sum into few groups goes in parts: of at least this length, and of so many for each group.
SHORTEST_PART, PER_GROUP = 2048, 8


def take(values: Tensor, index: Tensor) -> Tensor:
    """``values[..., index]``, by torch's quickest route."""
    if len(index) >= MIN_SHARED and index.dtype == torch.int64 and torch.get_num_threads() > 1:
        return _take_in_parts(values, index, torch.get_num_threads())
    if values.dim() == 1:
        return values.index_select(0, index)
    taken = values.new_empty(len(values), len(index))
    for row, out in zip(values, taken, strict=True):
        torch.index_select(row, 0, index, out=out)
    return taken


def _take_in_parts(values: Tensor, index: Tensor, parts: int) -> Tensor:
    """Torch shares rows among its threads, but never one row; so make a row of each part."""
    rows, even = values.shape[:-1], len(index) - len(index) % parts
    taken = values.new_empty(*rows, len(index))
    torch.gather(
        values[..., None, :].expand(*rows, parts, -1),
        -1,
        index[:even].reshape(parts, -1).expand(*rows, -1, -1),
        out=taken[..., :even].unflatten(-1, (parts, -1)),
    )
    taken[..., even:] = values[..., index[even:]]
    return taken


def add_at(totals: Tensor, index: Tensor, values: Tensor) -> Tensor:
    """Add each of ``values`` to ``totals[..., index]``, in place."""
    return totals.scatter_add_(-1, index.expand_as(values), values)


def sum_by(values: Tensor, index: Tensor, size: int) -> Tensor:
    """The sum of ``values`` for each of ``size`` groups, along the last axis."""
    rows, length = values.shape[:-1], max(SHORTEST_PART, PER_GROUP * size)
    parts = values.shape[-1] // length
    if parts < 2:
        return add_at(values.new_zeros(*rows, size), index, values)
    # The parts are shared among the threads, and keep a float32 sum from losing its small terms.
    # Their number does not depend on the threads, so neither does the result.
    even, shape = parts * length, (parts, length)
    sums = add_at(
        values.new_zeros(*rows, parts, size),
        index[..., :even].unflatten(-1, shape),
        values[..., :even].unflatten(-1, shape),
    )
    return add_at(sums.sum(dim=-2), index[..., even:], values[..., even:])
