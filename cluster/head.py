"""Asking a cluster's head about itself, without becoming part of the cluster.

Ray meets a wrong address with minutes of retries, and a wrong token or version with a traceback.
Everything that joins a cluster comes through here first, to fail quickly and plainly.
"""

import ipaddress
import os
import platform
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from cluster import records, tokens
from cluster.errors import ClusterError

_PATIENCE_S = 10
# A head speaks gRPC, whose server answers this greeting with its settings. Ray's own client would
# spend 40 s on any other server.
_HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
_HTTP2_SETTINGS = b"\x04"


@dataclass(frozen=True)
class NodeState:
    """One living node."""

    id: str
    hostname: str
    ip: str
    head: bool
    cpus: float
    gpus: float


class Head:
    """A checked line to the head at HOST:PORT, or with "auto" to this machine's cluster."""

    def __init__(self, address: str) -> None:
        self.address = _discover() if address == "auto" else address
        self.host, self.port = split_address(self.address)
        self._knock()
        tokens.client_token(self.address)

        from ray._raylet import GcsClient  # type: ignore[attr-defined]
        from ray.exceptions import AuthenticationError, RayError

        try:
            with _native_stderr_muted():
                self._client = GcsClient(address=self.address)
        except AuthenticationError as error:
            raise tokens.refusal(self.address) from error
        except RayError as error:
            raise self._not_a_head() from error

    def nodes(self) -> list[NodeState]:
        """The living nodes, the head first."""
        from ray.exceptions import RpcError

        try:
            known = self._client.get_all_node_info(timeout=_PATIENCE_S).values()
        except RpcError as error:
            raise ClusterError(
                f"The head at {self.address} has stopped answering. Check that it is still up."
            ) from error
        nodes = [
            NodeState(
                id=node.node_id.hex(),
                hostname=node.node_manager_hostname,
                ip=node.node_manager_address,
                head=node.is_head_node,
                cpus=node.resources_total.get("CPU", 0),
                gpus=node.resources_total.get("GPU", 0),
            )
            for node in known
            if node.state == node.ALIVE
        ]
        return sorted(nodes, key=lambda node: (not node.head, node.hostname, node.ip))

    def require_same_versions(self) -> None:
        """Ray works only among processes with the same Ray and the same Python."""
        import ray
        from ray._common.usage.usage_lib import get_cluster_metadata
        from ray._private.utils import check_version_info

        theirs = get_cluster_metadata(self._client)
        if not theirs:
            return
        try:
            check_version_info(theirs, self.address)
        except RuntimeError as error:
            raise ClusterError(
                f"Version mismatch: the cluster at {self.address} runs Ray "
                f"{theirs['ray_version']} on Python {theirs['python_version']}, and this machine "
                f"has Ray {ray.__version__} on Python {platform.python_version()}. Install the "
                "same versions on both, or use `multic sweep submit`, which runs with the "
                "cluster's."
            ) from error

    def _knock(self) -> None:
        try:
            with socket.create_connection((self.host, self.port), _PATIENCE_S) as line:
                if os.environ.get("RAY_USE_TLS", "0").lower() in ("1", "true"):
                    return
                line.sendall(_HTTP2_GREETING)
                frame_type = line.recv(4, socket.MSG_WAITALL)[3:]
        except (OSError, UnicodeError) as error:
            raise ClusterError(
                f"Nothing answers at {self.address} ({error}). Give the address that "
                "`multic cluster up` printed on the head, and check that no firewall is in between."
            ) from error
        if frame_type != _HTTP2_SETTINGS:
            raise self._not_a_head()

    def _not_a_head(self) -> ClusterError:
        return ClusterError(
            f"What answers at {self.address} is not a Ray head. Give the head's own port "
            "(6379 by default); that of Ray Jobs (8265) is for `multic sweep submit`."
        )


def split_address(address: str) -> tuple[str, int]:
    """The host and port of HOST:PORT."""
    if "://" in address:
        raise ClusterError(
            "--address takes the head's HOST:PORT here, such as 10.0.0.1:6379, not a URL. "
            "To start a sweep from outside the cluster, use `multic sweep submit`."
        )
    try:
        parts = urlsplit(f"//{address}")
        if parts.hostname and parts.port and parts.netloc == address and "@" not in address:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise ClusterError(f"--address must be HOST:PORT, such as 10.0.0.1:6379, or auto: {address!r}.")


def join_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


@contextmanager
def _native_stderr_muted() -> Iterator[None]:
    """Ray's C++ client writes its own account of a failure straight to the terminal."""
    saved = os.dup(2)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)


def _discover() -> str:
    if named := os.environ.get("RAY_ADDRESS", "").removeprefix("auto"):
        return named
    found = {record.address for record in records.running()}
    if not found:
        from ray._private.services import find_gcs_addresses

        found = set(find_gcs_addresses())
    if len(found) == 1:
        return found.pop()
    raise ClusterError(
        f"This machine is in several clusters. Choose with --address: {', '.join(sorted(found))}."
        if found
        else "No cluster runs on this machine. Start one with `multic cluster up`, or give "
        "--address HOST:PORT."
    )
