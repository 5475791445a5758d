"""A private Ray on loopback, which lives as long as one sweep."""

import logging
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import DEFAULT, patch

from cluster.allocation import OBJECT_STORE_BYTES, usable_cpus, usable_gpus
from cluster.environment import QUIET, neutral_directory, variables
from cluster.errors import ClusterError
from cluster.processes import children_deaf_to_sigterm, descendants, end
from cluster.scratch import scratch_folder
from cluster.watchdog import watched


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
        from ray._private.node import Node

        others = descendants()
        ours = set()
        try:
            try:
                _start(folder)
            finally:
                ours = descendants() - others
            with watched(ours, folder):
                yield
        finally:
            # Nothing of this Ray is worth a graceful exit, which takes seconds. Workers are
            # listed first, as they lose their parent when the node goes.
            ours |= {child for process in ours for child in descendants(process)}
            try:
                with patch.object(Node, "kill_all_processes"):
                    ray.shutdown()
            finally:
                end(ours)


def _start(folder: Path) -> None:
    import ray
    from ray._private import ray_constants
    from ray._private.node import Node
    from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

    # A process that has used Ray before has read the token and the loopback switch already.
    AuthenticationTokenLoader.instance().reset_cache()
    loopback = patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False)
    # `ray.init` has no switch for these three processes. Even without a dashboard, the API server
    # starts in order to report usage, and asks cloud metadata hosts where it is. The other two
    # serve autoscaling and the forwarding of logs.
    lean = patch.multiple(
        Node, start_api_server=DEFAULT, start_monitor=DEFAULT, start_log_monitor=DEFAULT
    )
    try:
        with loopback, lean, neutral_directory(), children_deaf_to_sigterm():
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
            f"Ray did not start: {error}\nCheck that {folder.parent} has free space, or set "
            "RAY_TMPDIR to a local folder that has."
        ) from error
