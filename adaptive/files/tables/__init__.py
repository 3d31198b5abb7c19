"""Where a sheet keeps its options, and which column holds which field."""
