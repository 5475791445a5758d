"""Sending this installation's code to workers that share no disk with it."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from cluster.errors import ClusterError


def runtime_env(packages: Sequence[str]) -> dict[str, Any]:
    """A Ray runtime environment that holds the packages as they are here."""
    # Numba's cache in __pycache__ goes along: it is keyed by the source's content and the CPU,
    # so a like worker compiles nothing. Bytecode is keyed by time, and would be of no use.
    return {"py_modules": [_folder(name) for name in packages], "excludes": ["*.pyc", "*.tmp.*"]}


def _folder(package: str) -> str:
    spec = find_spec(package)
    if spec is None or spec.origin is None or not spec.submodule_search_locations:
        raise ClusterError(f"Cannot ship {package!r}: no such package is installed here.")
    return str(Path(spec.origin).parent)
