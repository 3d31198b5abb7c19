"""Scripts that regenerate the tables, figures and benchmarks in the manual."""
