"""How good the answer is: a plan replayed at rising levels, until the error is small enough."""
