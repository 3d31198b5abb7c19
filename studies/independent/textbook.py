"""The American put by textbook methods on uniform meshes of `size` intervals, compiled so that timings are fair.

Finite differences follow Wilmott, Howison and Dewynne (1995), chapters 8 and 9. Each method takes the number of time
steps that suits it, so that `size` is the only dial.
"""

from functools import partial
from math import ceil, cos, exp, pi, sqrt

import numpy as np
from numba import njit
from scipy.interpolate import CubicSpline

from .conventions import Array, vanilla

REACH = 4.0  # deviations to the far edge; a path must go there and come back to matter
SOR_TOLERANCE = 1e-2  # times strike / size^3 per step, which keeps the sum below the mesh's own error
MOST_SWEEPS = 100_000


def finite_differences(
    implicitness: float,
    spot: float,
    strike: float,
    expiry: float,
    rate: float,
    dividend_yield: float,
    vol: float,
    size: int,
) -> float:
    """The theta scheme, uniform in the spot with a node on the strike, solved by projected SOR (Cryer 1971)."""
    edge = max(spot, strike) * exp(REACH * vol * sqrt(expiry))
    nodes = np.arange(size + 1.0)
    spots = nodes * strike / max(int(size * strike / edge), 1)
    diffusion, advection = (vol * nodes) ** 2 / 2, (rate - dividend_yield) * nodes / 2
    generator = np.array([diffusion - advection, -2 * diffusion - rate, diffusion + advection])
    steps = size if implicitness else ceil(expiry * np.abs(generator[1]).max())  # the explicit limit of stability
    rewards = vanilla("put", strike)(spots)
    values = _march(rewards, generator * expiry / steps, implicitness, steps, SOR_TOLERANCE * strike / size**3)
    return float(CubicSpline(spots, values)(spot))


explicit = partial(finite_differences, 0.0)
implicit = partial(finite_differences, 1.0)
crank_nicolson = partial(finite_differences, 0.5)


def markov_chain(
    spot: float, strike: float, expiry: float, rate: float, dividend_yield: float, vol: float, size: int
) -> float:
    """Optimal stopping of a locally consistent trinomial chain in the log-spot (Kushner and Dupuis 2001)."""
    drift, middle = rate - dividend_yield - vol**2 / 2, size // 2
    jump = (REACH * vol * sqrt(expiry) + abs(drift) * expiry) / middle
    steps = ceil(3 * expiry * (vol / jump) ** 2)  # it then stays put two times in three, matching the normal's kurtosis
    dt = expiry / steps
    moves, lean = dt * (vol / jump) ** 2, dt * drift / jump
    if abs(lean) > moves:
        raise ValueError("a move has negative probability: take a larger size")
    change = exp(-rate * dt) * np.array([(moves - lean) / 2, 1 - moves, (moves + lean) / 2]) - [0, 1, 0]
    rewards = vanilla("put", strike)(spot * np.exp(jump * (np.arange(size + 1) - middle)))
    return float(_march(rewards, np.outer(change, np.ones(size + 1)), 0.0, steps, 0.0)[middle])


@njit(cache=True)
def _march(rewards: Array, change: Array, implicitness: float, steps: int, tolerance: float) -> Array:
    """Step back under the three diagonals in `change` (the generator times dt). The edges keep their payoffs."""
    values, known, last = rewards.copy(), rewards.copy(), len(rewards) - 1
    below, centre, above = change[0], change[1], change[2]
    inverse = 1 / (1 - implicitness * centre)
    # Young's optimal relaxation, for the Jacobi radius of the stiffest row.
    radius = implicitness * (below[last] + above[last]) * inverse[last] * cos(pi / last)
    relaxation = 2 / (1 + sqrt(1 - radius**2))
    for _ in range(steps):
        for i in range(1, last):
            flow = below[i] * values[i - 1] + centre[i] * values[i] + above[i] * values[i + 1]
            known[i] = values[i] + (1 - implicitness) * flow
        if implicitness == 0:
            for i in range(1, last):
                values[i] = max(known[i], rewards[i])
            continue
        for _sweep in range(MOST_SWEEPS):
            largest = 0.0
            for i in range(1, last):
                target = (known[i] + implicitness * (below[i] * values[i - 1] + above[i] * values[i + 1])) * inverse[i]
                updated = max(values[i] + relaxation * (target - values[i]), rewards[i])
                largest = max(largest, abs(updated - values[i]))
                values[i] = updated
            if largest <= tolerance:
                break
        else:
            raise ArithmeticError("projected SOR did not converge")
    return values
