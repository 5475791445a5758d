"""How an edge's hazard fades with the delay, and with its source's place in the cascade.

The hazard is α g(Δ) / d^p. Delays are in units of the data's typical first delay, and are rounded
to a logarithmic grid, so that g is a table and fitting it needs only two histograms.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from multic.cascades import Cascades
from multic.inference.search import improve

Curve = Callable[[np.ndarray, float], np.ndarray]


@dataclass(frozen=True)
class Shape:
    """A hazard g(Δ, β) and its integral from 0 to Δ.

    Attributes:
        parameter: what β is called in results, or None if g ignores it.
        power: g carries the unit of time to this power.
    """

    hazard: Curve
    integral: Curve
    parameter: str | None = None
    power: int = 0


# A new shape is one entry here and, to simulate it, a name in settings.Delay with its inverse.
SHAPES = {
    "constant": Shape(lambda t, _: np.ones_like(t), lambda t, _: t),
    "recovery": Shape(
        lambda t, b: np.exp(-b * t), lambda t, b: -np.expm1(-b * t) / b, "recovery_rate"
    ),
    "rayleigh": Shape(lambda t, _: t, lambda t, _: t * t / 2, power=1),
    "power_law": Shape(
        lambda t, b: 1 / (1 + b * t), lambda t, b: np.log1p(b * t) / b, "fading_rate"
    ),
}

# Bin 0 is a delay of zero. The others are 0.5% apart, from 2e-9 to 8e10 units.
_STEP, _BIN_OF_ONE = 0.005, 4000
DELAYS = np.append(0, np.exp(_STEP * (np.arange(1, 9000) - _BIN_OF_ONE)))
FADING_LIMITS = (1e-9, 1e6)
LOG_DECAY_LIMITS = (1e-9, 5.0)


def time_unit(cascades: Cascades) -> float:
    """The median wait for a cascade's first spread, in the data's own unit."""
    times = cascades.times
    return float(np.median(times[1:][(times[:-1] == 0) & (times[1:] > 0)]))


def delay_bins(delays: np.ndarray) -> np.ndarray:
    """The nearest index into ``DELAYS``."""
    bins = np.rint(np.log(np.maximum(delays, DELAYS[1])) / _STEP) + _BIN_OF_ONE
    return np.where(delays > 0, np.minimum(bins, len(DELAYS) - 1), 0).astype(np.int32)


@dataclass(frozen=True)
class Kernel:
    """A delay shape, its parameter ``fading`` (β), and the log of the position decay d."""

    shape: str = "constant"
    fading: float = 1.0
    log_decay: float = LOG_DECAY_LIMITS[0]

    def hazards(self) -> np.ndarray:
        """g at each of ``DELAYS``; nothing spreads in no time."""
        return SHAPES[self.shape].hazard(DELAYS, self.fading) * (DELAYS > 0)

    def integrals(self) -> np.ndarray:
        return SHAPES[self.shape].integral(DELAYS, self.fading)

    def cost(self, n_events: int) -> float:
        """What β is charged, so that a shape without it wins where it adds nothing."""
        return math.log(n_events) if SHAPES[self.shape].parameter else 0.0

    def with_best_shape(
        self, names: list[str], events: np.ndarray, risk: np.ndarray, n_events: int
    ) -> Kernel:
        """The likeliest shape and β, the overall scale of the rates being free.

        By delay bin, ``events`` counts transmissions and ``risk`` sums the rates whose time at
        risk ended there.
        """
        used = (DELAYS > 0) & ((events > 0) | (risk > 0))
        delays, events, risk = DELAYS[used], events[used], risk[used]

        def likelihood(name: str, fading: float) -> float:
            shape = SHAPES[name]
            hazards = np.maximum(shape.hazard(delays, fading), 1e-300)
            return _profile(events, np.log(hazards), risk @ shape.integral(delays, fading))

        def fitted(name: str) -> Kernel:
            fading = self.fading
            if SHAPES[name].parameter:
                fading = improve(lambda b: likelihood(name, b), fading, FADING_LIMITS)
            return replace(self, shape=name, fading=fading)

        return max(
            map(fitted, names), key=lambda k: likelihood(k.shape, k.fading) - k.cost(n_events)
        )

    def with_best_decay(self, events: np.ndarray, loads: np.ndarray) -> Kernel:
        """The likeliest d, from transmissions and undecayed cumulative hazard by position."""
        places = np.arange(len(events))

        def likelihood(log_decay: float) -> float:
            return _profile(events, -log_decay * places, loads @ np.exp(-log_decay * places))

        return replace(self, log_decay=improve(likelihood, self.log_decay, LOG_DECAY_LIMITS))


def _profile(events: np.ndarray, log_hazards: np.ndarray, load: float) -> float:
    """A Poisson log-likelihood, up to a constant, with a common factor on the hazards maximised."""
    return float(events @ log_hazards - events.sum() * math.log(max(load, 1e-300)))
