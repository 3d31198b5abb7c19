"""A table's cells as checked values, one row per option."""
