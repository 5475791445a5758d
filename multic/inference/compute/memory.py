"""Hand freed memory back to the system. This acts under glibc alone."""

from __future__ import annotations

import ctypes
import platform

# Below this, there is too little to gain to pay for faulting the pages in again.
MIN_EVENTS = 500_000
_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def release_memory(n_events: int) -> None:
    """The heap keeps the holes that one stage's arrays leave, though the next has other sizes."""
    if _GLIBC and n_events >= MIN_EVENTS:
        _GLIBC.malloc_trim(0)
