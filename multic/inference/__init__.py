"""The estimators, and the sparse statistics that they share."""
