"""What the last levels of a hierarchy say about each probe: its quotes, and how far they can be trusted."""

from typing import NamedTuple

import numpy as np

from adaptive.engine.checking.hierarchy import Hierarchy
from adaptive.mesh.interpolation import BESIDE, CLEAR, DEEP, ON
from estimators import Array, Mask
from estimators.nested import CORRECTION_WEIGHT, ROUNDING, extrapolate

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


def extrapolated(hierarchy: Hierarchy, values: Array) -> Array:
    """`estimators.nested.extrapolate` of anything that is indexed like the hierarchy's quotes."""
    weight = 1.0 if hierarchy.method.splitting else CORRECTION_WEIGHT
    return extrapolate(values, np.array(hierarchy.levels[-values.shape[1] :]), weight)


def conclude(hierarchy: Hierarchy, edge: Array, doubted: bool = False) -> Verdict:
    """Three levels can show the second order by accident, so those of a `doubted` hierarchy are not believed to."""
    by_level, contact = hierarchy.quotes(), hierarchy.contact()
    quotes, fast, slow, errors, unconfirmed = extrapolated(hierarchy, by_level)
    if doubted:
        more = np.maximum(np.ptp(by_level[0, -3:, 0], axis=0) - fast[0], 0.0)
        fast[0], errors[0] = fast[0] + more, errors[0] + more
    errors += edge
    touching, unresolved = contact[-1, 0] >= ON, False
    if np.count_nonzero(contact):
        quotes[1:], errors[1:] = greeks_beside_boundary(hierarchy, by_level[1:], GAMMA - 1)
        errors[1:] += edge[1:]
        certain = surely_exercised(hierarchy)
        errors[:, certain] = ROUNDING * np.abs(quotes[:, certain])
        unresolved = bool((contact[:, 0].any(axis=0) & ~certain).any())
    exercised = hierarchy.problem.settle(quotes, touching)
    return Verdict(quotes, errors, fast, slow, edge, not np.count_nonzero(unconfirmed[0]), exercised, unresolved)


def surely_exercised(hierarchy: Hierarchy) -> Mask:
    own = hierarchy.contact()[:, 0]
    return (own >= ON).all(axis=0) & (own[-1] == DEEP)


def greeks_beside_boundary(hierarchy: Hierarchy, greeks: Array, jumps: int | None = None) -> tuple[Array, Array]:
    """Values and errors of Greeks, indexed like the hierarchy's quotes. Each kinks there, and row `jumps` jumps."""
    contact, greeks = hierarchy.contact(), greeks[:, -3:]
    own, finest = contact[:, 0], greeks[:, -1]
    # A neighbour across the boundary says nothing about a probe that is clear of it.
    across = contact.any(axis=0) & (own == CLEAR).all(axis=0)
    values, _, _, errors, _ = extrapolated(hierarchy, np.where(across, greeks[:, :, :1], greeks))
    # Levels on different sides of it cannot be extrapolated.
    disputed = (own >= ON).any(axis=0) & (own < ON).any(axis=0)
    values[:, disputed] = finest[:, 0, disputed]
    # The true boundary may be on either side of a probe within a cell or so of it. Neighbours are on both.
    shares = np.full((len(greeks), 1), hierarchy.levels[0] / hierarchy.levels[-1])
    if jumps is not None:
        shares[jumps] = JUMP
    doubtful = (own[-1] == BESIDE) | (own[-1] == ON)
    return values, errors + doubtful * shares * np.ptp(finest, axis=1)
