"""Read cascades from the files that people have. docs/data.md states the formats and rules."""

from multic.formats.log import Log
from multic.formats.reading import read_cascades

__all__ = ["Log", "read_cascades"]
