"""The systems and the versions of Ray that a sweep runs on."""

import re
import sys
from importlib import metadata

from cluster.errors import ClusterError

# As in pyproject.toml. A cluster's own Ray was not installed by that file, and so is checked here.
OLDEST_RAY = (2, 31)  # before it, Ray's client gives a head's nodes in another form
NEWEST_RAY = (2, 61)
TOKENS_SINCE = (2, 52)
TOKENS_BY_DEFAULT_SINCE = (2, 61)


def require_support() -> None:
    """Refuse a machine on which Ray cannot run for us. It does not import Ray."""
    require_posix()
    require_ray(installed_ray(), "This machine")


def require_posix() -> None:
    if sys.platform == "win32":
        raise ClusterError(
            "Sweeps and clusters do not run on Windows itself: install multic in WSL "
            "(`wsl --install`) and run them there. The commands for a single log, such as infer "
            "and assess, work here."
        )


def require_ray(version: str | None, where: str) -> None:
    """Refuse a Ray outside the range. ``where`` begins the sentence."""
    if not OLDEST_RAY <= release(version) <= NEWEST_RAY:
        oldest, newest = _dotted(OLDEST_RAY), _dotted(NEWEST_RAY)
        raise ClusterError(
            f"{where} has {f'Ray {version}' if version else 'no Ray'}, and multic needs Ray "
            f"{oldest} to {newest}: install one on it, as with `pip install 'ray[default,tune]=="
            f"{newest}.*'`."
        )


def has_tokens() -> bool:
    """Whether the Ray here can authenticate."""
    return release(installed_ray()) >= TOKENS_SINCE


def require_tokens(purpose: str) -> None:
    """``purpose`` begins the sentence."""
    if not has_tokens():
        raise ClusterError(
            f"{purpose} needs a token, which Ray has from {_dotted(TOKENS_SINCE)}, and this "
            f"machine has Ray {installed_ray()}: upgrade it."
        )


def installed_ray() -> str | None:
    try:
        return metadata.version("ray")
    except metadata.PackageNotFoundError:
        return None


def release(version: str | None) -> tuple[int, int]:
    """The major and minor number; zeros for what is no version."""
    match = re.match(r"(?a)(\d{1,9})\.(\d{1,9})", version or "")
    return (int(match[1]), int(match[2])) if match else (0, 0)


def _dotted(numbers: tuple[int, int]) -> str:
    return ".".join(map(str, numbers))
