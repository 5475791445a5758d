"""One driver for a sweep at a time. The system frees the lock when its holder dies."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from multic.errors import InputError
from tracking.files import unwritable

LOCK = ".lock"


@contextmanager
def driving(folder: Path) -> Iterator[None]:
    """Hold the right to write a sweep's folder and its MLflow experiment."""
    lock = FileLock(folder / LOCK)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=1)  # `is_running` holds it for an instant
    except Timeout:
        raise InputError(
            f"Another process is already running the sweep in {folder}. Wait for it or stop it; "
            "`multic sweep status` shows how far it is."
        ) from None
    except OSError as error:
        raise unwritable(folder, error) from error
    try:
        yield
    finally:
        lock.release()


def is_running(folder: Path) -> bool:
    try:
        with FileLock(folder / LOCK, timeout=0):
            return False
    except Timeout:
        return True
    except OSError:  # someone else's folder, which we may only read
        return False
