"""The one way into Ray: start it here, or join a cluster."""

import logging
import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from cluster.embedded import embedded_ray
from cluster.environment import QUIET, variables


@contextmanager
def connect(address: str | None, packages: Sequence[str]) -> Iterator[None]:
    """Hold a connection to Ray. Call it before anything imports `ray`.

    With no address, a private Ray starts on loopback and ends with the block. With HOST:PORT or
    "auto", this process joins that cluster, and the workers get a copy of the named packages.
    Raises ClusterError when that fails. The caller's SIGTERM handler stays in place.
    """
    handler = signal.getsignal(signal.SIGTERM)
    with embedded_ray() if address is None else _joined(address, packages):
        if handler not in (signal.SIG_DFL, None) and (
            threading.current_thread() is threading.main_thread()
        ):
            signal.signal(signal.SIGTERM, handler)
        yield


@contextmanager
def _joined(address: str, packages: Sequence[str]) -> Iterator[None]:
    with variables(QUIET):
        import ray

        from cluster.shipping import runtime_env

        try:
            ray.init(
                address=address,
                runtime_env=runtime_env(packages),
                log_to_driver=False,
                logging_level=logging.ERROR,
            )
            yield
        finally:
            ray.shutdown()
