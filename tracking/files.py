"""Writing a file so that a crash or a full disk leaves the old one whole."""

import os
from pathlib import Path

from tracking.errors import TrackingError


def write_atomically(path: Path, content: bytes) -> None:
    """Replace ``path`` with ``content``, or raise ``TrackingError`` and change nothing."""
    draft = path.with_name(f".{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise unwritable(path, error) from error


def unwritable(path: Path, error: OSError) -> TrackingError:
    return TrackingError(
        f"Cannot write {path}: {error.strerror or error}. "
        "Free some space there or check the folder's permissions, then try again."
    )
