"""The data of a fit, as tensors: everything that is read off the cascades and never learnt."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from multic.cascades import Cascades
from multic.inference.compute.indexing import sum_by, take
from multic.inference.design import Design
from multic.inference.kernels import time_resolution, time_unit
from multic.inference.mixture.em.truncation import is_truncated, seen_for_spreading, with_lone_roots
from multic.inference.statistics import positions
from multic.network import Network

STEPS = 12


@dataclass(frozen=True, eq=False)
class Frame:
    """What the training data fixes for every later use of the model, in the data's unit of time.

    Attributes:
        unit: the fit's unit of time.
        resolution: the width of the intervals that times were rounded to; 0 if they are exact.
        lone_horizon: how long a discarded one-node cascade was watched; 0 if none were discarded.
        popularity: ``[N]``, each node's share of the activations that followed another (b).
        starts: ``[B]``, the cascade age at which each step of the background starts, from 0.
    """

    unit: float
    resolution: float
    lone_horizon: float
    popularity: np.ndarray
    starts: np.ndarray

    @classmethod
    def of(cls, cascades: Cascades, truncated: bool | None) -> Frame:
        resolution = time_resolution(cascades)
        watched = cascades.horizons[seen_for_spreading(cascades, resolution)]
        truncated = is_truncated(cascades, truncated) and len(watched) > 0
        horizon = float(np.median(watched)) if truncated else 0.0

        followed = 1 - first_shares(cascades, resolution)
        counts = np.bincount(cascades.nodes, followed, cascades.n_nodes) + 1
        # Half of the steps hold equal shares of the events, and half resolve the sparse tail.
        shares = np.append(np.arange(1, STEPS // 2) / (STEPS // 2), 1 - 0.4 ** np.arange(3, 9))
        ages = cascades.times[followed > 0]
        cuts = np.unique(np.quantile(ages, shares, method="lower"))
        # Just past an observed age, so that rounding cannot move the events tied at that age.
        starts = np.append(0, cuts[cuts < ages.max()] * (1 + 1e-9) + resolution)
        return cls(time_unit(cascades), resolution, horizon, counts / counts.sum(), starts)


def first_shares(cascades: Cascades, resolution: float) -> np.ndarray:
    """``[A]``: how likely each activation is, by its time alone, to have needed no cause.

    With exact times that is each of a cascade's earliest; with rounded times, one of them.
    """
    earliest = cascades.times == 0
    if not resolution:
        return 1.0 * earliest
    return earliest / np.bincount(cascades.owners, earliest)[cascades.owners]


class Observed(Design):
    """A design with the background's statistics and, after the real cascades, the lone roots.

    Attributes:
        firsts: ``[F]``, the activations at time 0, which are the possible first adopters.
        first_shares: ``[F]``, one over their number in the cascade.
        truncated: ``[C]``, 1 for a real cascade that the log would lack had it not spread.
        followers: ``[C]``, how many of a real cascade's activations need a cause.
    """

    def __init__(
        self,
        cascades: Cascades,
        network: Network,
        frame: Frame,
        device: torch.device,
        dtype: torch.dtype = torch.float32,
    ) -> None:
        self.frame, self.n_real, self.n_real_events = frame, len(cascades), cascades.n_events
        self.largest = int(cascades.sizes.max())
        self.followers = np.bincount(cascades.owners, 1 - first_shares(cascades, frame.resolution))
        seen = seen_for_spreading(cascades, frame.resolution) & (frame.lone_horizon > 0)
        if frame.lone_horizon:
            cascades = with_lone_roots(cascades, frame.lone_horizon)
        super().__init__(
            cascades, network, frame.unit, device, dtype, frame.resolution / frame.unit
        )
        self.truncated = self.real(seen)
        self.pair_owners = take(self.owners, self.parents)
        self.firsts = self.index(np.flatnonzero(positions(cascades) == 0))
        self.first_owners = take(self.owners, self.firsts)
        self.first_nodes = take(self.nodes, self.firsts)
        ones = self.real(np.ones(len(self.firsts)))
        self.first_shares = ones / take(self.per_first_owner(ones), self.first_owners)
        self.popularity = self.real(frame.popularity)
        # Nodes that the frame never saw can come from the background, but are no part of it.
        self.strangers = self.index(np.flatnonzero(cascades.nodes >= len(frame.popularity)))

        # An activation lies in the middle of its interval, and a horizon at the end of one.
        self.widths = self.real(np.append(np.diff(frame.starts), 0) / frame.unit)
        self.steps, self.into_step = self._steps(cascades.times + frame.resolution / 2)
        self.end_steps, self.end_into_step = self._steps(cascades.horizons + frame.resolution)

    def _steps(self, ages: np.ndarray) -> tuple[Tensor, Tensor]:
        """The background's step at each age, and how far into it the age is."""
        starts = self.frame.starts
        steps = np.searchsorted(starts, ages, side="right") - 1
        return self.index(steps), self.real((ages - starts[steps]) / self.frame.unit)

    def per_first_owner(self, values: Tensor) -> Tensor:
        return sum_by(values, self.first_owners, self.n_cascades)

    def background_loads(self, heights: Tensor, audience: Tensor) -> Tensor:
        """The background's cumulative hazard in each cascade, ``[K, C]``.

        ``audience`` is each activation's share of its layer's audience, ``[K, A]``.
        """
        if len(self.strangers):
            audience = audience.index_fill(1, self.strangers, 0)
        before = torch.cat([heights.new_zeros(1), (heights * self.widths).cumsum(0)])

        def by_age(steps: Tensor, into_step: Tensor) -> Tensor:
            return take(before, steps).addcmul_(take(heights, steps), into_step)

        loads = self.per_cascade(audience * by_age(self.steps, self.into_step))
        return loads.addcmul_(
            self.unreached_audience(audience), by_age(self.end_steps, self.end_into_step)
        )

    def background_exposure(self, weights: Tensor, audience: Tensor) -> Tensor:
        """The time at risk in each step ``[B]``, with ``weights`` on the cascades, ``[K, C]``."""
        exposure = 0 * self.widths.double()
        for at_risk, steps, into_step in [
            (take(weights, self.owners).mul_(audience), self.steps, self.into_step),
            (weights * self.unreached_audience(audience), self.end_steps, self.end_into_step),
        ]:
            at_risk = at_risk.sum(dim=0)
            ended = sum_by(at_risk, steps, len(exposure)).double()
            exposure += (ended.sum() - ended.cumsum(0)).clamp_min_(0) * self.widths
            exposure += sum_by(at_risk.mul_(into_step), steps, len(exposure))
        return exposure

    def unreached_audience(self, audience: Tensor) -> Tensor:
        """The share of each layer's audience that each cascade lacks, ``[K, C]``."""
        return self.per_cascade(audience).neg_().add_(1).clamp_min_(0)
