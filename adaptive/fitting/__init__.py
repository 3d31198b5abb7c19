"""From quotes to a model: the carry that a chain implies, and calibration."""
