"""A private Ray on loopback, which lives as long as one sweep."""

import logging
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

from cluster.allocation import usable_cpus, usable_gpus
from cluster.environment import QUIET, variables
from cluster.errors import ClusterError
from cluster.processes import descendants, end
from cluster.scratch import scratch_folder

# Only results pass through the object store. Ray's default is 30% of the machine's memory, which
# may be more than a SLURM job has.
OBJECT_STORE_BYTES = 512 * 2**20


@contextmanager
def embedded_ray() -> Iterator[None]:
    """Start Ray, and afterwards leave no process and no file of it."""
    private = {
        # Ray's switch for "this machine only": it binds to loopback and looks up no address.
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        # Other users of a shared machine can reach loopback. A token for this run alone keeps
        # them out, and stops Ray from writing one into the home folder.
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
    }
    with variables(QUIET | private), scratch_folder() as folder:
        import ray

        others = descendants()
        ours = set()
        try:
            with _without_side_services():
                try:
                    ray.init(
                        address="local",
                        num_cpus=usable_cpus(),
                        num_gpus=usable_gpus(),
                        object_store_memory=OBJECT_STORE_BYTES,
                        include_dashboard=False,
                        log_to_driver=False,
                        logging_level=logging.ERROR,
                        _temp_dir=str(folder),
                    )
                except Exception as error:
                    raise ClusterError(
                        f"Ray did not start: {error}\nCheck that {folder.parent} has free space, "
                        "or set RAY_TMPDIR to a local folder that has."
                    ) from error
                finally:
                    ours = descendants() - others
            yield
        finally:
            # Nothing of this Ray is worth a graceful exit, which takes seconds. Workers are
            # listed first, as they lose their parent when the node goes.
            ours |= {child for process in ours for child in descendants(process)}
            with patch.object(ray._private.node.Node, "kill_all_processes"):
                ray.shutdown()
            end(ours)


@contextmanager
def _without_side_services() -> Iterator[None]:
    """Leave out three Python processes that `ray.init` has no switch for and a sweep never uses.

    Even without a dashboard, the API server starts in order to report usage, and asks cloud
    metadata hosts where it is. The other two serve autoscaling and the forwarding of logs.
    """
    from ray._private.node import Node

    with ExitStack() as stack:
        for name in ("start_api_server", "start_monitor", "start_log_monitor"):
            if hasattr(Node, name):
                stack.enter_context(patch.object(Node, name))
        yield
