"""The exception for a record that cannot be read, written or mirrored."""


class TrackingError(RuntimeError):
    """The message names the cause and the fix, and needs no traceback."""
