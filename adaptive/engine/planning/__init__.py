"""Where to put nodes and steps: estimates of the local errors, and of how much each matters."""
