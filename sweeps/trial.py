"""One grid point, as a worker runs it. The result holds all that the driver will ever get."""

import math
import platform
import socket
import time
from contextlib import suppress
from functools import cache
from importlib import metadata
from typing import Any, NamedTuple

from cluster.resources import assigned_device
from multic.network import Network
from multic.settings import RESULTS_VERSION, Settings
from sweeps import failures
from sweeps.cache import DiskCache
from sweeps.grid import Point
from sweeps.memory import peak_memory
from tracking import attachments
from tracking.journal import Entry


class Result(NamedTuple):
    entry: Entry
    attachments: bytes | None = None


@cache
def warm_up(method: str) -> None:
    """Import and compile on a toy problem, so that no trial's runtime or time limit pays for it."""
    from multic.experiment import run_experiment

    toy = {"n_nodes": 16, "ce_ratio": 2, "size_threshold": 0, "method": method}
    # If anything is wrong, the trial itself will meet it and record it.
    with suppress(Exception):
        run_experiment(
            Settings.parse(toy | {"single_max_iterations": 2, "multi_max_iterations": 2})
        )


def run_trial(point: Point) -> Result:
    """Run a point. An exception becomes a failed result, unless the worker has to go."""
    from multic.experiment import run_experiment

    started = time.time()
    tags = {"host": socket.gethostname(), **_versions()}
    try:
        device = assigned_device()
        tags |= _device_tags(device)
        with peak_memory(device) as memory:
            outcome = run_experiment(Settings.parse(point.axes), device, DiskCache())
        files = {} if outcome.network is None else {"edges.csv": _edges_csv(outcome.network)}
        packed = attachments.pack({k: v.tolist() for k, v in outcome.curves.items()}, files)
    except Exception as error:
        if failures.spoils_worker(error):
            raise
        return failed(point, started, failures.from_exception(error), tags)
    metrics = {**outcome.metrics, **memory}
    entry = _entry(
        point,
        started,
        status="done",
        metrics={name: float(value) for name, value in metrics.items() if math.isfinite(value)},
        tags=tags,
        size_counts=[[int(size), int(n)] for size, n in sorted(outcome.size_counts.items())],
        note=outcome.note,
    )
    return Result(entry, packed)


def failed(point: Point, started: float, why: failures.Failure, tags: dict[str, str]) -> Result:
    return Result(_entry(point, started, status="failed", tags=tags, **why._asdict()))


def _entry(point: Point, started: float, **rest: Any) -> Entry:
    return Entry(
        point=point.id,
        setting=point.setting,
        axes=point.axes,
        started=started,
        finished=time.time(),
        **rest,
    )


def _device_tags(device: str) -> dict[str, str]:
    if device != "cuda":
        return {"device": device}
    import torch

    return {"device": device, "gpu": torch.cuda.get_device_name()}


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version(), "results": str(RESULTS_VERSION)}
    for package in ("multic", "torch", "numpy", "numba", "ray"):
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:  # code shipped to a worker is not installed there
            continue
    return {f"version.{package}": version for package, version in versions.items()}


def _edges_csv(network: Network) -> str:
    edges, layers = network.rates.nonzero()
    columns = (network.sources[edges], network.targets[edges], layers, network.rates[edges, layers])
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return "source,target,layer,rate\n" + "".join(f"{s},{t},{k},{r:.6g}\n" for s, t, k, r in rows)
