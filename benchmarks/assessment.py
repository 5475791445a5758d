"""How well `assess` estimates the accuracy, on synthetic datasets from hopeless to easy.

python -m benchmarks.assessment
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from multic import assess, infer, score, simulate

DATASETS = 40
CHOICES: dict[str, list[float]] = {
    "gamma": [1, 2, 2, 4, 8],
    "mu_in": [0, 0.5, 0.5],
    "ce_ratio": [0.25, 0.5, 1, 2, 2, 4, 4, 8],
    "n_layers": [2, 2, 3, 4],
    "overlap": [0, 0, 0, 0, 0.5, 1],
    "epsilon_max": [0, 0, 0, 0, 0.2, 0.4],
    "background": [0, 0, 0, 0, 0.3],
}


def main() -> None:
    random, rows = np.random.default_rng(2025), []
    for number in range(DATASETS):
        axes = {name: float(random.choice(values)) for name, values in CHOICES.items()}
        data = simulate(n_nodes=300, data_seed=4000 + number, **axes)
        count = data.network.n_layers
        true = score(infer(data.cascades, layers=count), data.network, data.layers)["pi_accuracy"]
        result = assess(data.cascades, layers=count)
        rows.append((true, result.pi_accuracy, result.verdict))
        setting = " ".join(f"{name}={value:g}" for name, value in axes.items())
        print(
            f"true {true:.2f}, estimated {result.pi_accuracy:.2f}, {result.verdict:10} {setting}",
            flush=True,
        )
    errors = np.array([abs(true - estimated) for true, estimated, _ in rows])
    print(f"Within 0.1: {(errors <= 0.1).sum()} of {len(rows)}. Mean error: {errors.mean():.3f}.")
    for verdict, count in Counter(verdict for *_, verdict in rows).items():
        truths = [true for true, _, given in rows if given == verdict]
        print(f"{verdict}: {count}, with true accuracy from {min(truths):.2f} to {max(truths):.2f}")


if __name__ == "__main__":
    main()
