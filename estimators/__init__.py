"""Error estimators on plain arrays."""
