"""Parts of the longer studies."""
