"""The exception for a cluster that cannot do what was asked."""


class ClusterError(RuntimeError):
    """Ray cannot start, be reached or meet a request. The message names the cause and the fix."""
