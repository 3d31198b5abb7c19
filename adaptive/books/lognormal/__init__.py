"""The quick ways for vanillas under Black-Scholes: Black's formula, and batches on stock plans."""
