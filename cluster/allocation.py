"""How much of this machine we may use.

Ray counts every core and GPU of the machine, also those that `taskset` or SLURM gave to others.
"""

import os
import sys

import psutil

_SLURM_GPUS = ("SLURM_GPUS_ON_NODE", "SLURM_STEP_GPUS", "SLURM_JOB_GPUS")


def usable_cpus() -> int:
    """The least of the CPU affinity, the container's quota and the SLURM allocation."""
    from ray._private.utils import get_num_cpus

    limits = [int(get_num_cpus(override_docker_cpu_warning=True))]
    if hasattr(psutil.Process, "cpu_affinity"):
        limits.append(len(psutil.Process().cpu_affinity()))
    allocated = os.environ.get("SLURM_CPUS_ON_NODE") or os.environ.get("SLURM_CPUS_PER_TASK", "")
    if allocated.isdecimal():
        limits.append(int(allocated))
    return max(1, min(limits))


def usable_gpus() -> int | None:
    """0 where this machine's GPUs are not for us, else None: Ray counts the visible ones."""
    if sys.platform == "darwin":
        # Ray counts Apple's GPU, which has no CUDA.
        return 0
    if "SLURM_JOB_ID" in os.environ and not any(map(os.environ.get, _SLURM_GPUS)):
        # SLURM leaves CUDA_VISIBLE_DEVICES unset for a job that asked for no GPU.
        return 0
    return None
