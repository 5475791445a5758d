"""What each trial asks of Ray, and the device that it then gets."""

import math
import socket
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from cluster.autoscaling import Resources, launchable_nodes
from cluster.errors import ClusterError


@dataclass(frozen=True)
class Placement:
    """The CPUs and GPUs of one trial."""

    cpus: float
    gpus: float
    slots: int
    """Trials that fit at once on today's nodes; 1 while an autoscaler has yet to start any."""
    description: str
    elastic: bool = False
    """An autoscaler may add nodes, and does so only for trials that wait: queue more than fit."""


def place(gpus: float | Literal["auto"], cpus: float) -> Placement:
    """Fit a request to the connected cluster. "auto" is one GPU where it has any, else none.

    Ray would wait for ever on a request that no node can meet, so that raises ClusterError,
    unless an autoscaler could start such a node.
    """
    import ray

    nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
    return fit(gpus, cpus, nodes, launchable_nodes())


def fit(
    gpus: float | Literal["auto"],
    cpus: float,
    nodes: Sequence[Resources],
    launchable: Sequence[Resources | None] = (),
) -> Placement:
    """`place` for given nodes. In `launchable`, None is a kind of node whose size is unknown."""
    known = [*nodes, *(kind for kind in launchable if kind is not None)]
    automatic = gpus == "auto"
    if gpus == "auto":
        # A head often has a GPU but no CPUs, so that it runs no trials.
        gpus = 1 if any(node.get("GPU") and node.get("CPU") for node in known) else 0
    if not (0 < cpus < math.inf and 0 <= gpus < math.inf) or (gpus > 1 and gpus % 1):
        raise ClusterError(
            f"Ray cannot give a trial cpus: {cpus:g} and gpus: {gpus:g}. Under `resources`, set "
            "cpus above 0, and gpus to auto, a fraction up to 1 or a whole number."
        )

    request = _amounts({"CPU": cpus, "GPU": gpus})
    slots = sum(_slots(node, gpus, cpus) for node in nodes)
    elastic = any(kind is None or _slots(kind, gpus, cpus) for kind in launchable)
    if not slots and not elastic:
        sizes = "; ".join(sorted({_amounts(node) for node in known}))
        raise ClusterError(
            f"Each trial asks for {request}, and no node has that (the nodes have: {sizes}). "
            "Lower cpus or gpus under `resources` in the spec, or add a node that is large enough."
        )

    if gpus:
        device = f"Trials run on GPUs, with {request} each"
    else:
        why = " (Ray has no GPU here)" if automatic else ""
        device = f"Trials run on CPUs{why}, with {request} each"
    used = sum(1 for node in nodes if _slots(node, gpus, cpus))
    room = f"{slots} at once on {_count(used, 'node')}" if slots else "no node fits one yet"
    growth = "; the autoscaler may add nodes" if elastic else ""
    return Placement(cpus, gpus, max(slots, 1), f"{device}: {room}{growth}.", elastic)


def assigned_device() -> str:
    """Inside a trial, "cuda" if Ray assigned it a GPU and otherwise "cpu".

    What torch can see does not decide: a trial without a GPU may see those of other trials.
    """
    import ray

    if not ray.is_initialized() or not ray.get_gpu_ids():
        return "cpu"

    import torch

    try:
        if not torch.cuda.is_available():
            built = torch.version.cuda or torch.version.hip
            raise RuntimeError("it finds no working driver" if built else "it is a CPU-only build")
        # A build without kernels for this card fails only when one is launched.
        torch.ones(1, device="cuda").add_(1).item()
    except torch.OutOfMemoryError:
        raise
    except RuntimeError as error:
        raise ClusterError(
            f"Ray assigned GPU {ray.get_gpu_ids()[0]} of {socket.gethostname()}, which torch "
            f"{torch.__version__} cannot use: {str(error).splitlines()[0]}. Install a CUDA build "
            "of torch that suits the driver there, or set `resources: {gpus: 0}` in the spec to "
            "run on CPUs."
        ) from error
    return "cuda"


def _slots(node: Resources, gpus: float, cpus: float) -> int:
    by_cpu = _times(cpus, node.get("CPU", 0))
    if not gpus:
        return by_cpu
    cards = int(node.get("GPU", 0))
    # A fraction never spans two cards.
    return min(by_cpu, cards * _times(gpus, 1) if gpus < 1 else _times(gpus, cards))


def _times(part: float, whole: float) -> int:
    return math.floor(whole / part + 1e-9)  # 0.3 / 0.1 falls just short of 3


def _amounts(resources: Mapping[str, float]) -> str:
    cpus, gpus = resources.get("CPU", 0), resources.get("GPU", 0)
    return _count(cpus, "CPU") + (f" and {_count(gpus, 'GPU')}" if gpus else "")


def _count(number: float, noun: str) -> str:
    return f"{number:g} {noun}{'' if 0 < number <= 1 else 's'}"
