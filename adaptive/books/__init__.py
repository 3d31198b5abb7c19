"""Many options at once: shared solves, implied volatilities and executors."""
