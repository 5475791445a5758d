"""Maximisation over a few positive numbers, which never loses ground."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize, minimize_scalar


def improve(
    objective: Callable[[float], float], current: float, limits: tuple[float, float]
) -> float:
    """The best value within ``limits``, searched on a log scale, or else ``current``."""
    found = minimize_scalar(
        lambda x: -objective(math.exp(x)), bounds=np.log(limits), options={"xatol": 1e-4}
    )
    return math.exp(found.x) if -found.fun > objective(current) else current


def improve_jointly(
    objective: Callable[..., float], current: list[float], limits: list[tuple[float, float]]
) -> list[float]:
    """A few quasi-Newton steps from ``current``, for an objective whose size is about one."""
    found = minimize(
        lambda x: -objective(*np.exp(x)),
        np.log(current),
        method="L-BFGS-B",
        bounds=np.log(limits),
        options={"maxiter": 12, "eps": 1e-6, "ftol": 1e-9, "gtol": 1e-6},
    )
    return np.exp(found.x).tolist() if -found.fun > objective(*current) else current
