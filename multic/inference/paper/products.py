"""The sums of the multilayer objective as sparse products in torch, for a GPU."""

from __future__ import annotations

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from multic.data.cascades import Cascades
from multic.data.network import Network
from multic.inference.compute.tensors import to_csr, to_tensor
from multic.inference.paper.sums import MIN_HAZARD, Totals, precise_sum
from multic.inference.statistics import Pairs, remaining_times


class SparseProducts:
    """The ``Sums`` on a GPU.

    X is never formed. It is R S − D: R (cascade × node) holds T − t, S (node × edge) leads from a
    node to its out-edges, and D takes back what came after the target's activation. The log term's
    gradient has entries, 1 / hazard, only where D has them, so one matrix D + W carries both.
    """

    def __init__(
        self,
        cascades: Cascades,
        network: Network,
        pairs: Pairs,
        n_layers: int,
        device: torch.device,
        dtype: torch.dtype = torch.float32,
    ) -> None:
        def csr(values: object, rows: np.ndarray, columns: np.ndarray, *shape: int) -> Tensor:
            data = np.broadcast_to(np.asarray(values, np.float64), len(rows))
            return to_csr(scipy.sparse.csr_array((data, (rows, columns)), shape), dtype, device)

        n_cascades, n_nodes, n_edges = len(cascades), cascades.n_nodes, network.n_edges
        owners, remaining = cascades.owners, remaining_times(cascades)
        self.active = csr(remaining, owners, cascades.nodes, n_cascades, n_nodes)
        self.active_t = csr(remaining, cascades.nodes, owners, n_nodes, n_cascades)
        self.out_edges = csr(1, network.sources, np.arange(n_edges), n_nodes, n_edges)
        self.out_edges_t = csr(1, np.arange(n_edges), network.sources, n_edges, n_nodes)

        # Rows of equal length come together, which spares the kernel its branch mispredictions.
        forward = pairs.delays > 0
        n_parents = np.bincount(pairs.children[forward], minlength=cascades.n_events)
        explained = np.argsort(-n_parents, kind="stable")[: np.count_nonzero(n_parents)]
        n_rows = len(explained)
        row_of = np.zeros(cascades.n_events, np.int64)
        row_of[explained] = np.arange(n_rows)
        rows = np.where(forward, row_of[pairs.children], n_rows)
        self.parents = csr(1, rows[forward], pairs.edges[forward], n_rows, n_edges)

        # Row a holds (M α)_a in the columns of π_c(a), so its product with π is a's hazard.
        columns = (
            owners[explained, None].astype(np.int64) * n_layers + np.arange(n_layers)
        ).ravel()
        each_row = np.repeat(np.arange(n_rows), n_layers)
        self.mixer = csr(1, each_row, columns, n_rows, n_cascades * n_layers)
        self.layer_hazards = self.mixer.values().view(n_rows, n_layers)
        # The spare last element stays zero, for pairs in which the source came too late.
        self.padded = torch.zeros(n_rows + 1, dtype=dtype, device=device)

        cascade_of, taken_back = owners[pairs.parents], remaining[pairs.parents] - pairs.delays
        self.relief: list[tuple[Tensor, Tensor, Tensor]] = []
        for major, minor, shape in [
            (cascade_of, pairs.edges, (n_cascades, n_edges)),
            (pairs.edges, cascade_of, (n_edges, n_cascades)),
        ]:
            order = np.lexsort((minor, major))
            self.relief.append(
                (
                    csr(1, major, minor, *shape),
                    to_tensor(taken_back[order], dtype, device),
                    to_tensor(rows[order], torch.int32, device),
                )
            )

    def __call__(self, rates: Tensor, memberships: Tensor) -> Totals:
        memberships = memberships.T.contiguous()
        self.layer_hazards.zero_().addmm_(self.parents, rates)
        hazards = (self.mixer @ memberships.view(-1)).clamp_min_(MIN_HAZARD)
        torch.reciprocal(hazards, out=self.padded[:-1])
        for matrix, taken_back, rows in self.relief:
            torch.index_select(self.padded, 0, rows, out=matrix.values()).add_(taken_back)
        (relief, _, _), (relief_t, _, _) = self.relief
        by_rate = _product(self.out_edges_t, _product(self.active_t, memberships))
        by_membership = _product(self.active, _product(self.out_edges, rates))
        return Totals(
            precise_sum(hazards.log_()) - len(hazards),
            by_rate.addmm_(relief_t, memberships, alpha=-1),
            by_membership.addmm_(relief, rates, alpha=-1).T,
        )


def _product(matrix: Tensor, dense: Tensor) -> Tensor:
    # `matrix @ dense` would also copy the zeros. Empty memory with beta=0 would spare them, but it
    # may hold NaNs, which cuSPARSE does not promise to ignore.
    return dense.new_zeros(matrix.shape[0], dense.shape[1]).addmm_(matrix, dense)
