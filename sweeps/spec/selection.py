"""The metrics by which a seed, or a setting, can be chosen."""

from multic.errors import InputError, did_you_mean

# Without select_by, the first of these that was measured.
BY_DEFAULT = ("pi_accuracy", "heldout_log_likelihood", "hits_at_10")
HIGHEST = (
    *BY_DEFAULT,
    *("hits_at_100", "layer_ami", "alpha_correlation", "layer_pr_auc", "edge_auc", "edge_pr_auc"),
    *("edge_recovery", "edge_precision", "edge_recall", "edge_f1"),
)
LOWEST = ("multi_objective", "runtime_s")


def check_metric(value: object) -> str:
    known = [*HIGHEST, *LOWEST]
    if not isinstance(value, str) or value.strip() not in known:
        hint = did_you_mean(value, known)
        shown = repr(value) if isinstance(value, str) else "a list or a mapping"
        raise InputError(f"select_by cannot be {shown}. {hint}Use one of: {', '.join(known)}.")
    return value.strip()


def criteria(select_by: str | None) -> tuple[str, ...]:
    return (select_by, *BY_DEFAULT) if select_by else BY_DEFAULT


def loss(metric: str, value: float) -> float:
    """Lower is better."""
    return value if metric in LOWEST else -value
