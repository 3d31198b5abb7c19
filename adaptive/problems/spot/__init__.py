"""Contracts that depend on the spot alone, under every model."""
