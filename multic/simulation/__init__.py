"""Synthetic networks and the cascades that spread on them."""
