"""What jumps add to any dynamics: a law for the solver, and a wider reach."""

import math

import numpy as np

from adaptive.inputs.jumps import DoubleExponentialJumps, Jumps
from adaptive.problems.market.dynamics import Dynamics
from adaptive.solvers.jumps import JumpLaw

# The standard normal density is the real part of Σ weight exp(-rate |w|), to within 1e-10. The rates are √(2z) for the
# poles z of the Carathéodory-Fejér approximation of exp on the negative axis (Trefethen, Weideman and Schmelzer, 2006),
# and the weights are a least-squares fit of the characteristic function, which is then within 3e-12.
NORMAL_RATES, NORMAL_WEIGHTS = np.array(
    [
        (3.1305673020177975 + 0.38139667267241045j, 10.987432473881869 + 28.312043415610137j),
        (3.1203531493693815 + 1.1508058439754925j, -14.810313022698967 - 7.509020822484729j),
        (3.099250025615393 + 1.9415489796825043j, 4.629750907933295 - 1.0959119308780254j),
        (3.065629700108042 + 2.773926862645455j, -0.41371292026827033 + 0.49407709658737664j),
        (3.0159759551758256 + 3.6834829481161733j, 0.005761863814421897 - 0.03251417547858804j),
        (2.9410115556180565 + 4.758878449017873j, 2.297765159031684e-05 + 0.0003581614510399511j),
    ]
).T
LEAST_STD = 1e-9  # below it, a jump's variance is lost in rounding
NARROWEST_CORE = 1 / 3  # of the whole spread
POWERS_TRIED = np.geomspace(0.01, 0.97, 24)  # shares of the largest, in Chernoff's bound
DIFFERENCE = 1e-3  # in the power, for a jump's mean square


def law_of(jumps: Jumps) -> JumpLaw:
    mean = float(jumps.moment(1.0))
    if isinstance(jumps, DoubleExponentialJumps):
        rates = np.array((jumps.rate_up, jumps.rate_down), complex)
        return JumpLaw(jumps.intensity, mean, 1.0, rates, rates * (jumps.p_up, 0), rates * (0, 1 - jumps.p_up))
    terms = slice(None if jumps.std > LEAST_STD else 0)
    weights = NORMAL_WEIGHTS[terms] / jumps.std
    return JumpLaw(jumps.intensity, mean, math.exp(jumps.mean), NORMAL_RATES[terms] / jumps.std, weights, weights)


@np.errstate(over="ignore")
def widen(dynamics: Dynamics, jumps: Jumps, expiry: float, reach: float) -> None:
    """Make the spread and tails of `dynamics` allow for jumps, on a domain of this `reach`."""
    count, lift = jumps.intensity * expiry, float(jumps.moment(1.0)) - 1
    square = float(jumps.moment(DIFFERENCE) + jumps.moment(-DIFFERENCE) - 2) / DIFFERENCE**2
    whole = math.sqrt(dynamics.spread**2 + count * max(square, 0.0))
    # Paths with few jumps keep kinks sharp, and those with many go far. Meshes must serve both.
    core = math.sqrt(dynamics.spread**2 + max(count - 2 * math.sqrt(count), 0.0) * max(square, 0.0))
    dynamics.mild &= core >= NARROWEST_CORE * whole
    dynamics.spread = max(math.sqrt(core * whole), NARROWEST_CORE * whole)

    # By Chernoff and Doob, ln x passes a distance d with a chance below exp(max(Λ(p), 0) - |p| d), where Λ is its
    # cumulant generating function. Each tail is set so that this is the chance that a Gaussian has at this reach.
    unlikely, tails = -math.log(max(math.erfc(reach / math.sqrt(2)), 1e-300)), []
    limits = (jumps.rate_down, jumps.rate_up) if isinstance(jumps, DoubleExponentialJumps) else (math.inf, math.inf)
    for sign, tail, limit in zip((-1, 1), dynamics.tails, limits, strict=True):
        powers = sign * min(limit, max(1.5 * reach / max(whole, 1e-9), 3.0)) * POWERS_TRIED
        cumulants = tail**2 * powers * (powers - 1) / 2 + count * (jumps.moment(powers) - 1 - powers * lift)
        tails.append(max(float(((np.maximum(cumulants, 0.0) + unlikely) / np.abs(powers)).min()) / reach, tail))
    dynamics.tails = (tails[0], tails[1])
