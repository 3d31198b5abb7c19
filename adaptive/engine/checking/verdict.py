"""What the last levels of a hierarchy say about each probe: its quotes, and how far they can be trusted."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adaptive.mesh.interpolation import BESIDE, CLEAR, DEEP, ON
from estimators import Array, Mask
from estimators.nested import ROUNDING, extrapolate

GAMMA = 2  # its row
JUMP = 1.25  # times the gamma a little way from the free boundary bounds that on it


class Verdict(NamedTuple):
    """Rows of price, delta, gamma and theta, with a column for each probe."""

    quotes: Array
    errors: Array
    fast: Array  # the part of the error that falls faster than 1 / level²
    slow: Array  # the part that falls like it; the rest does not fall
    edge: Array  # the part that comes from the ends of the domain
    confirmed: bool  # every price shows the expected order
    exercised: Mask | None  # None if the holder cannot exercise today
    unresolved: bool  # some probe is beside the free boundary on one of the levels


class Evidence(NamedTuple):
    """What the last three or four of a plan's `levels` gave."""

    quotes: Array  # indexed by quantity, level, neighbour and probe
    contact: Array  # where the last three put each point against the obstacle, by level, neighbour and probe
    levels: NDArray[np.intp]
    correction_weight: float
    doubted: bool = False  # three levels can show the second order by accident, and these are not believed to
    eventful: Mask | bool = False  # after an event, contact can appear all at once, and its edge outrun any mesh
    abrupt: Mask | bool = False  # after a break it can too, and then outruns the steps, and is felt farther off

    def extrapolated(self, values: Array) -> Array:
        """`estimators.nested.extrapolate` of anything that is indexed like the quotes."""
        return extrapolate(values, self.levels[-values.shape[1] :], self.correction_weight, self.doubted)

    @property
    def surely_exercised(self) -> Mask:
        own = self.contact[:, 0]
        return (own >= ON).all(axis=0) & (own[-1] == DEEP)


def conclude(evidence: Evidence, edge: Array, settle: Callable[[Array, Mask], Mask | None]) -> Verdict:
    """`settle` is as in a Problem."""
    contact, unresolved = evidence.contact, False
    quotes, fast, slow, errors, unconfirmed = evidence.extrapolated(evidence.quotes)
    errors += edge
    if np.count_nonzero(contact):
        quotes[1:], errors[1:] = greeks_beside_boundary(evidence, evidence.quotes[1:], GAMMA - 1)
        errors[1:] += edge[1:]
        certain, touched = evidence.surely_exercised, contact[:, 0].any(axis=0)
        if np.count_nonzero(hasty := (touched & evidence.eventful) | (contact.any(axis=(0, 1)) & evidence.abrupt)):
            disagreement = hasty * np.ptp(evidence.quotes[0, -3:, 0], axis=0)
            fast[0], errors[0] = np.maximum(fast[0], disagreement), errors[0] + np.maximum(disagreement - fast[0], 0.0)
        errors[:, certain] = ROUNDING * np.abs(quotes[:, certain])
        unresolved = bool((touched & ~certain).any())
    exercised = settle(quotes, contact[-1, 0] >= ON)
    return Verdict(quotes, errors, fast, slow, edge, not np.count_nonzero(unconfirmed[0]), exercised, unresolved)


def greeks_beside_boundary(evidence: Evidence, greeks: Array, jumps: int | None = None) -> tuple[Array, Array]:
    """Values and errors of Greeks, indexed like the quotes. Each kinks there, and row `jumps` jumps."""
    contact, greeks = evidence.contact, greeks[:, -3:]
    own, finest = contact[:, 0], greeks[:, -1]
    # A neighbour across the boundary says nothing about a probe that is clear of it.
    across = contact.any(axis=0) & (own == CLEAR).all(axis=0)
    values, _, _, errors, _ = evidence.extrapolated(np.where(across, greeks[:, :, :1], greeks))
    # Levels on different sides of it cannot be extrapolated.
    disputed = (own >= ON).any(axis=0) & (own < ON).any(axis=0)
    values[:, disputed] = finest[:, 0, disputed]
    # The true boundary may be on either side of a probe within a cell or so of it. Neighbours are on both.
    shares = np.full((len(greeks), 1), evidence.levels[0] / evidence.levels[-1])
    if jumps is not None:
        shares[jumps] = JUMP
    doubtful = (own[-1] == BESIDE) | (own[-1] == ON)
    return values, errors + doubtful * shares * np.ptp(finest, axis=1)
