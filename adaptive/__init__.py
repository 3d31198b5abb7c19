"""Option prices from PDEs, to a tolerance instead of on a grid."""
