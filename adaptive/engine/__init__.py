"""The numerics. Everything here sees a `Problem` and knows nothing of contracts or models."""
