"""What a model brings to a problem: its dynamics, its frame, its dividends and its domain."""

from adaptive.problems.market import black_scholes, heston, local_vol  # each registers its dynamics

__all__ = ["black_scholes", "heston", "local_vol"]
