"""Contracts that depend on the path: Asians and lookbacks."""
