"""Adam, with the paper's stopping rule."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.optim.adam import adam

from multic.inference.compute.iteration import iterate

Objective = Callable[..., tuple[Tensor, list[Tensor]]]


def descend(
    objective: Objective,
    parameters: list[Tensor],
    *,
    learning_rate: float,
    min_iterations: int,
    max_iterations: int,
    tolerance: float,
    on_iteration: Callable[[int], None],
) -> np.ndarray:
    """Minimise over ``parameters`` in place, and return the objective at each iteration.

    It stops at the first iteration past the minimum whose relative decrease is below the
    tolerance; a rise counts. The last value belongs to the parameters as they are left.
    """
    # With one layer, π has no parameters, and CUDA's Adam refuses the strides of an empty tensor.
    moving = [parameter for parameter in parameters if parameter.numel()]
    means = [torch.zeros_like(parameter) for parameter in moving]
    squares = [torch.zeros_like(parameter) for parameter in moving]
    steps = [torch.zeros((), device=parameter.device) for parameter in moving]

    def step(gradients: list[Tensor]) -> None:
        # The functional form: torch.optim.Adam itself imports the compiler, which takes seconds.
        adam(
            moving,
            [gradient for gradient in gradients if gradient.numel()],
            means,
            squares,
            [],
            steps,
            fused=True,
            amsgrad=False,
            beta1=0.9,
            beta2=0.999,
            lr=learning_rate,
            weight_decay=0,
            eps=1e-8,
            maximize=False,
        )

    curve, _ = iterate(
        [*parameters, *means, *squares, *steps],
        lambda: objective(*parameters),
        step,
        settled=lambda previous, latest: previous - latest < tolerance * abs(previous),
        min_iterations=min_iterations,
        max_iterations=max_iterations,
        on_iteration=on_iteration,
    )
    return curve
