"""What a model brings to a problem: its dynamics, its frame, its dividends and its domain."""
