"""What the last levels of a hierarchy say about each probe: its quotes, and how far they can be trusted."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adaptive.mesh.interpolation import BESIDE, CLEAR, DEEP, ON
from estimators import Array, Mask
from estimators.nested import CROSSED, ROUNDING, extrapolate_apart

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

    def plus(self, unseen: Array) -> "Verdict":
        """With an error that the levels cannot show, but that finer ones would remove."""
        return self._replace(errors=self.errors + unseen, fast=self.fast + unseen)


class Evidence(NamedTuple):
    """What the CROSSED marches gave, and then the last three or four of a plan's `levels`."""

    quotes: Array  # indexed by quantity, march, neighbour and probe
    contact: Array  # where the last three put each point against the obstacle, by level, neighbour and probe
    levels: NDArray[np.intp]
    correction_weight: float
    resolved: bool = True  # the cells are narrower than the density; until then, any order that shows is an accident

    def extrapolated(self, values: Array) -> Array:
        """`extrapolate_apart` of anything that is indexed like the quotes."""
        levels = self.levels[CROSSED - values.shape[1] :]
        return extrapolate_apart(values, levels, self.correction_weight, self.resolved)

    @property
    def surely_exercised(self) -> Mask:
        own = self.contact[:, 0]
        return (own >= ON).all(axis=0) & (own[-1] == DEEP)


def last_three(quotes: Array) -> Array:
    """Without a fourth level, if there is one."""
    return quotes.take([*range(CROSSED), -3, -2, -1], axis=1)


def conclude(evidence: Evidence, edge: Array, settle: Callable[[Array, Mask], Mask | None]) -> Verdict:
    """`settle` is as in a Problem."""
    contact = evidence.contact
    quotes, fast, slow, errors, unconfirmed = evidence.extrapolated(evidence.quotes)
    unresolved = False
    errors += edge
    if np.count_nonzero(contact):
        quotes[1:], errors[1:] = greeks_beside_boundary(evidence, evidence.quotes[1:], GAMMA - 1)
        errors[1:] += edge[1:]
        certain = evidence.surely_exercised
        touched = contact[:, 0].any(axis=0)
        errors[:, certain] = ROUNDING * np.abs(quotes[:, certain])
        unresolved = bool((touched & ~certain).any())
    exercised = settle(quotes, contact[-1, 0] >= ON)
    return Verdict(quotes, errors, fast, slow, edge, not np.count_nonzero(unconfirmed[0]), exercised, unresolved)


def greeks_beside_boundary(evidence: Evidence, greeks: Array, jumps: int | None = None) -> tuple[Array, Array]:
    """Values and errors of Greeks, indexed like the quotes. Each kinks there, and row `jumps` jumps."""
    contact = evidence.contact
    greeks = last_three(greeks)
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
    beside = (own[-1] == BESIDE) | (own[-1] == ON)
    return values, errors + beside * shares * np.ptp(finest, axis=1)
