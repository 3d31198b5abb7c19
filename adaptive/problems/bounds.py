"""Bounds that the true quotes obey, so that moving an estimate onto them can only reduce its error."""

from estimators import Array
from estimators.jit import kernel


@kernel
def at_least_zero(quotes: Array, convex: bool) -> None:
    """Raise negative prices to zero, and negative gammas too if the price is convex. A NaN stays."""
    for p in range(quotes.shape[1]):
        if quotes[0, p] < 0:
            quotes[0, p] = 0.0
        if convex and quotes[2, p] < 0:
            quotes[2, p] = 0.0
