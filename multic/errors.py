"""The one exception that stands for a caller's mistake."""


class InputError(ValueError):
    """Bad input. The message names the cause and the fix, and needs no traceback."""
