"""The finance: each contract and model, posed as a `Problem` for the engine."""
