"""Timing and memory, for the benchmarks of the science."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Callable


def best_time(work: Callable[[], object], repeats: int) -> float:
    """The fewest seconds that ``work`` took."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def in_process(*arguments: str) -> tuple[float, float, str]:
    """Run Python on one thread, and return its seconds, its peak GB and what it printed."""
    started = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *arguments],
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"OMP_NUM_THREADS": "1"},
    ) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"python {' '.join(arguments)} failed")
    scale = 1e9 if sys.platform == "darwin" else 1e9 / 1024
    return time.perf_counter() - started, usage.ru_maxrss / scale, output
