"""The expectation step: given the rates, who infected whom, and each cascade's likelihood."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from multic.cascades import Cascades
from multic.inference.design import TINY, Design, gather, take
from multic.inference.kernels import Kernel, time_unit
from multic.inference.mixture import frailty
from multic.inference.mixture.background import Background
from multic.inference.mixture.truncation import is_truncated, seen_for_spreading, with_lone_roots
from multic.inference.tensors import to_numpy
from multic.network import Network

# Keeps the height of a step finite where nobody was left to activate.
MIN_IDLE = 1e-12


@dataclass(frozen=True, eq=False)
class Frame:
    """What is read off the training data once, and never learnt.

    Attributes:
        unit: the fit's unit of time, in the data's unit.
        lone_horizon: how long a discarded one-node cascade was watched; 0 if none were discarded.
    """

    unit: float
    lone_horizon: float
    background: Background

    @classmethod
    def of(cls, cascades: Cascades, truncated: bool | None) -> Frame:
        watched = cascades.horizons[seen_for_spreading(cascades)]
        truncated = is_truncated(cascades, truncated) and len(watched) > 0
        horizon = float(np.median(watched)) if truncated else 0.0
        return cls(time_unit(cascades), horizon, Background.of(cascades))


@dataclass(frozen=True, eq=False)
class Dynamics:
    """What all layers share.

    Attributes:
        frailty: the Gamma shape ν of an activation's factor θ on its out-edges.
        heights: ``[B]``, the background's step function.
        appeal: the Gamma shape μ of a cascade's factor η on the background.
    """

    kernel: Kernel
    frailty: float
    heights: np.ndarray
    appeal: float

    def to_arrays(self) -> dict[str, np.ndarray]:
        values = vars(self.kernel) | {k: v for k, v in vars(self).items() if k != "kernel"}
        return {name: np.asarray(value) for name, value in values.items()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> Dynamics:
        kernel = Kernel(str(arrays["shape"]), float(arrays["fading"]), float(arrays["log_decay"]))
        return cls(kernel, float(arrays["frailty"]), arrays["heights"], float(arrays["appeal"]))


@dataclass(eq=False)
class Explanation:
    """The cascades as each layer would explain them: lists with a tensor for each layer.

    Attributes:
        shares: ``[P]``, each pair's probability of being a transmission.
        children: ``[A]``, each activation's expected number of children (n).
        loads: ``[A]``, the cumulative hazard that it puts on others (Λ).
        totals: ``[A]``, the hazard that it came under, background included.
        unprompted: ``[A]``, its probability of coming from the background.
        strays: ``[C]``, the sum of those in each cascade.
        log_likelihoods: ``[C]``, a lower bound for each cascade.
    """

    shares: list[Tensor] = field(default_factory=list)
    children: list[Tensor] = field(default_factory=list)
    loads: list[Tensor] = field(default_factory=list)
    totals: list[Tensor] = field(default_factory=list)
    unprompted: list[Tensor] = field(default_factory=list)
    strays: list[Tensor] = field(default_factory=list)
    log_likelihoods: list[Tensor] = field(default_factory=list)

    def select(self, layers: list[int]) -> Explanation:
        return Explanation(*([tensors[k] for k in layers] for tensors in vars(self).values()))


class Observed(Design):
    """A design with the background's statistics and, after the real cascades, the lone roots."""

    def __init__(
        self, cascades: Cascades, network: Network, frame: Frame, device: torch.device
    ) -> None:
        self.frame, self.n_real, self.n_real_events = frame, len(cascades), cascades.n_events
        roots = cascades.roots[seen_for_spreading(cascades)]
        self.root_counts = np.bincount(roots, minlength=cascades.n_nodes).astype(np.float64)
        if frame.lone_horizon:
            cascades = with_lone_roots(cascades, frame.lone_horizon)
        super().__init__(cascades, network, frame.unit, device)
        self.first = self.places == 0
        self._given = self.first.double()
        self.steps = self.index(frame.background.steps(cascades))
        self.popularity = self.real(frame.background.shares(cascades))
        self.idle = self.real(frame.background.exposures(cascades)).div_(frame.unit)
        self._dynamics: Dynamics | None = None

    def heights_for(self, events: Tensor) -> np.ndarray:
        """The background that would give the real cascades these expected events ``[A]``."""
        counts = gather(events * ~self.first, self.steps, self.idle.shape[1])
        return to_numpy(counts / self.idle[: self.n_real].sum(dim=0).clamp_min_(MIN_IDLE))

    def adopt(self, dynamics: Dynamics) -> None:
        """Bring the tensors that depend on ``dynamics`` up to date."""
        before, self._dynamics = self._dynamics, dynamics
        if before is None or before.kernel != dynamics.kernel:
            self.use(dynamics.kernel)
        if before is None or before.heights is not dynamics.heights:
            heights = self.real(dynamics.heights)
            self.background = take(heights, self.steps).mul_(self.popularity).clamp_min_(TINY)
            self.background.masked_fill_(self.first, 0)
            self.background_loads = self.idle @ heights

    def explain(
        self,
        dynamics: Dynamics,
        rates: Tensor,
        strengths: Iterable[Tensor],
        previous: Explanation,
    ) -> Explanation:
        """One round of updates: q(θ) from the ``previous`` children, and then q(parents).

        Args:
            rates: ``[K, E]``, for the exposure terms.
            strengths: for each layer, the rate of each pair ``[P]``, for the log terms.
        """
        self.adopt(dynamics)
        result = Explanation()
        for layer, strength in enumerate(strengths):
            loads = self.loads(rates[layer]).clamp_min_(0)
            if previous.children:
                children, strays = previous.children[layer], previous.strays[layer]
            else:
                shares, totals = self.attribute(strength.clone(), self.background + self._given)
                children, strays = (
                    self.per_parent(shares),
                    self.per_cascade(self.background / totals),
                )
            factors, terms = frailty.expectations(dynamics.frailty, children, loads)
            appeals, quiet = frailty.expectations(dynamics.appeal, strays, self.background_loads)
            background = take(appeals, self.owners).mul_(self.background)
            # A first adopter needs no explanation: with a hazard of one, it has no log term.
            shares, totals = self.attribute(
                take(factors, self.parents).mul_(strength), background + self._given
            )
            result.shares.append(shares)
            result.children.append(self.per_parent(shares))
            result.loads.append(loads)
            result.totals.append(totals)
            result.unprompted.append(background.div_(totals))
            result.strays.append(self.per_cascade(result.unprompted[-1]))
            result.log_likelihoods.append(self.per_cascade(terms.add_(totals.log())).add_(quiet))
        return result
