"""The difference operator A, and ways to solve one implicit step (I - γA) u = rhs + γλ with u ≥ floor."""
