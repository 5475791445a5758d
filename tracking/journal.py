"""The record of a sweep: a line of JSON for each finished attempt."""

import json
import os
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Literal

from tracking.errors import TrackingError
from tracking.files import unwritable, write_atomically

VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One finished attempt at a grid point.

    Attributes:
        point: the identity of the grid point.
        setting: the identity that it shares with the other seeds.
        started, finished: seconds since the epoch.
        tags: the device, the host and the versions.
        size_counts: how many cascades have each size, as [size, count] pairs.
        note: why a result is partial.
        cause: a failure's kind, in a few words that like failures share.
        error: what went wrong, and what to change.
    """

    point: str
    setting: str
    status: Literal["done", "failed"]
    axes: dict[str, Any]
    started: float
    finished: float
    metrics: dict[str, float] = field(default_factory=dict)
    tags: dict[str, str] = field(default_factory=dict)
    size_counts: list[list[int]] = field(default_factory=list)
    note: str | None = None
    cause: str | None = None
    error: str | None = None
    traceback: str | None = None


_FIELDS = {each.name for each in fields(Entry)}


class Journal:
    """A sweep folder's journal. Anyone may read it at any time; one process may append."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "journal.jsonl"

    def attachments(self, point: str) -> Path:
        """Where a done point's curves and files are; see ``tracking.attachments``."""
        return self.path.with_name("trials") / f"{point}.zip"

    def read(self) -> dict[str, Entry]:
        """The last entry of each point. A torn or damaged line counts as never written."""
        entries: dict[str, Entry] = {}
        try:
            with self.path.open("rb") as file:
                for line in file:
                    if entry := self._parse(line):
                        entries[entry.point] = entry
        except FileNotFoundError:
            pass
        except OSError as error:
            raise TrackingError(f"Cannot read {self.path}: {error.strerror}.") from error
        return entries

    def append(self, entry: Entry, attachments: bytes | None = None) -> None:
        """Put ``entry`` on disk for good, or raise ``TrackingError``."""
        # Attachments go first, so that every line has them.
        if attachments is not None:
            write_atomically(self.attachments(entry.point), attachments)
        values = {name: value for name, value in vars(entry).items() if value is not None}
        line = json.dumps({"version": VERSION, **values}, separators=(",", ":")).encode() + b"\n"
        try:
            with self.path.open("a+b") as file:
                self._end_last_line(file.fileno())
                file.write(line)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise unwritable(self.path, error) from error

    def _end_last_line(self, descriptor: int) -> None:
        """Cut off what a crash left half written, so that every line is JSON again."""
        size = os.fstat(descriptor).st_size
        if size == 0 or os.pread(descriptor, 1, size - 1) == b"\n":
            return
        tail = self.path.read_bytes().rpartition(b"\n")[2]
        if self._parse(tail):
            os.write(descriptor, b"\n")
        else:
            os.ftruncate(descriptor, size - len(tail))

    def _parse(self, line: bytes) -> Entry | None:
        try:
            values = json.loads(line)
            if values["version"] > VERSION:
                raise TrackingError(
                    f"{self.path} has format version {values['version']}, and this multic reads "
                    f"up to {VERSION}. Upgrade multic."
                )
            entry = Entry(**{name: values[name] for name in values.keys() & _FIELDS})
        except (ValueError, TypeError, KeyError):
            return None
        return entry if entry.status in ("done", "failed") else None
