"""Numbers, lengths of time and names, as the findings, the pages and the plots write them."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import Any

from multic.formats.values.times import SECONDS, YEARS
from multic.results.graphml import printable

# Each unit's name, its length in seconds, and the shortest time that is written in it.
_CLOCK_UNITS = (
    ("years", 31_557_600, 63_115_200),
    ("days", 86_400, 172_800),
    ("h", 3600, 7200),
    ("min", 60, 120),
    ("s", 1, -math.inf),
)


def number(value: object) -> str:
    """Three significant digits, or all of the whole ones. Anything else is shown as it is."""
    # A float is a Real too, but the check for it is much quicker.
    if isinstance(value, bool) or not isinstance(value, (float, numbers.Real)):
        return str(value)
    return f"{float(value):,.0f}" if 100 <= abs(float(value)) < 1e15 else f"{float(value):.3g}"


def roughly(value: float, digits: int = 2) -> float:
    """Rounded to so many significant digits, for an estimate that deserves no more."""
    return float(f"{value:.{digits}g}")


def percent(share: float) -> str:
    """A whole percentage, unless that would say "all" or "none" of what is not."""
    if 0 < share < 1 and not 0.005 < share < 0.995:
        return f"{min(max(share, 0.001), 0.999):.1%}"
    return f"{share:.0%}"


def duration(time: float, time_unit: str, digits: int = 3) -> str:
    """A length of time in a log's ``time_unit``. It is a bare number if that unit has no name."""
    name = "years" if time_unit == YEARS else ""
    if time_unit == SECONDS:
        name, seconds = next((name, per) for name, per, least in _CLOCK_UNITS if time >= least)
        time /= seconds
    amount = number(time if time >= 10**digits else roughly(time, digits))
    return "1 year" if (amount, name) == ("1", "years") else f"{amount} {name}".rstrip()


def short(name: str, length: int) -> str:
    name = printable(name)
    return name if len(name) <= length else name[: length - 1] + "…"


def layer_title(layer: Mapping[str, Any]) -> str:
    """From a layer's entry in the summary, as in "Layer 1: sport"."""
    name = layer.get("layer_name") or ", ".join(layer.get("words", ())[:3])
    return f"Layer {layer['layer']}: {short(name, 70)}" if name else f"Layer {layer['layer']}"
