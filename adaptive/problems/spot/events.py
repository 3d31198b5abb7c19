"""What happens to a claim on a date.

`undo` states the order of events once, for every date. At expiry its rules are applied to the payoff exactly. On any
earlier date they become an Event, which `cross` applies to the values on a mesh. All is in the contract's units until
then, so one Event serves in any frame.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adaptive.engine.equation import UNBOUNDED, Layer
from adaptive.mesh.edits import NO_SLOT, SLOT, choose, shift
from adaptive.mesh.splicing import on_mesh
from adaptive.problems.market.dividends import NO_DROP, Drop
from adaptive.problems.market.frame import DISCOUNT, ESCROW, GROWTH, KEPT, OFFSET
from adaptive.problems.piecewise import Piecewise
from adaptive.problems.spot.claims import NOTHING, Claim
from estimators import Array
from estimators.jit import kernel

NO_FLOOR = Piecewise.constant(-math.inf)


class Date(NamedTuple):
    time: float
    drop: Drop
    claims: tuple[Claim, ...]  # in force on it, with any barrier that it monitors as a wall
    until_then: tuple[Claim, ...]  # in force in the period before it

    def dropped(self, value: Piecewise) -> Piecewise:
        return value if self.drop == NO_DROP else value.after_drop(*self.drop)


class Choice(NamedTuple):
    """At each spot, the larger of `floor` and the value of the claim that `held` names there."""

    floor: Piecewise
    held: Piecewise = Piecewise.constant(NO_SLOT)

    def within(self, low: float, high: float, outside: "Choice") -> "Choice":
        return Choice(self.floor.within(low, high, outside.floor), self.held.within(low, high, outside.held))

    def pieces(self) -> list[tuple[float, ...]]:
        starts = sorted({0.0, *self.floor.breaks, *self.held.breaks})
        return [(start, *self.floor.line_from(start), self.held.line_from(start)[1]) for start in starts]


class Rule(NamedTuple):
    """A claim's value on a date, by the spot before any drop.

    Within `survives` the claim is held through the drop, or exercised for `floor` if that is more. Outside it is worth
    `beyond` or, if that is None, what the claim before it is worth to a holder who comes by it on this date.
    """

    survives: tuple[float, float]
    floor: Piecewise | None
    beyond: Piecewise | None

    def or_exercise_outside(self, gain: Piecewise) -> "Rule":
        return self if self.beyond is None else self._replace(beyond=self.beyond.maximum(gain))

    def or_exercise(self, gain: Piecewise) -> "Rule":
        return self.or_exercise_outside(gain)._replace(floor=self.floor.maximum(gain) if self.floor else gain)

    def exactly(self, held: Piecewise, handed_over: Piecewise) -> Piecewise:
        best = held.maximum(self.floor) if self.floor else held
        return best if self.survives == UNBOUNDED else best.within(*self.survives, self.beyond or handed_over)

    def choice(self, slot: int, handed_over: Choice) -> Choice:
        best = Choice(self.floor or NO_FLOOR, Piecewise.constant(slot))
        if self.survives == UNBOUNDED:
            return best
        return best.within(*self.survives, Choice(self.beyond) if self.beyond else handed_over)


def undo(date: Date, slot: int) -> tuple[Rule, Rule]:
    """The order of events on a date, backward. Gives one claim's rule from the drop on, and that for the whole date.

    In time order: the holder may exercise; the share drops; barriers are looked at; the holder may exercise.
    """
    claim = date.claims[slot]
    gain = claim.gain if claim.may_exercise(date.time) else None
    # The last chance to exercise. An American's value after the date counts it already.
    rule = Rule(UNBOUNDED, date.dropped(gain) if gain and not claim.american else None, None)
    if claim.walled:
        low, high = map(date.drop.source, claim.walls)
        rule = Rule((min(low, high), high), rule.floor, claim.beyond and date.dropped(claim.beyond))
    # The first chance. With no drop it belongs to the period before, and gains nothing unless a barrier is in the way.
    if gain and date.drop != NO_DROP:
        return rule, rule.or_exercise(gain)
    if gain and date.until_then[slot].american:
        return rule, rule.or_exercise_outside(gain)
    return rule, rule


def final_payoffs(expiry: Date) -> list[Piecewise]:
    """Each claim's value just before expiry, exactly."""
    payoffs = []
    handed_over = NOTHING
    for slot, claim in enumerate(expiry.claims):
        from_the_drop, whole = undo(expiry, slot)
        held = expiry.dropped(claim.payoff)
        payoffs.append(whole.exactly(held, handed_over))
        handed_over = from_the_drop.exactly(held, handed_over)
    return payoffs


class Event(NamedTuple):
    """A date before expiry, as arrays."""

    walls: Array  # of each claim just after the date
    pieces: Array  # of each claim's Choice in turn
    starts: NDArray[np.intp]  # of each claim's pieces, and their end

    @classmethod
    def on(cls, date: Date, after: tuple[Layer, ...]) -> "Event":
        pieces: list[tuple[float, ...]] = []
        starts = [0]
        handed_over = Choice(NOTHING)
        for slot in range(len(date.claims)):
            from_the_drop, whole = undo(date, slot)
            if whole.floor or whole.survives != UNBOUNDED:
                pieces += whole.choice(slot, handed_over).pieces()
            starts.append(len(pieces))
            if slot + 1 < len(date.claims):
                handed_over = from_the_drop.choice(slot, handed_over)
        return cls(np.array([layer[1:] for layer in after]), np.array(pieces).reshape(-1, SLOT + 1), np.array(starts))


@kernel
def _spots(x: Array, date: Array) -> Array:
    spots = np.empty(len(x))
    for i in range(len(x)):
        spots[i] = date[GROWTH] * (x[i] + date[ESCROW])
    return spots


@kernel
def at_expiry(x: Array, payoff: Array, date: Array) -> Array:
    """u from the pieces of one of the `final_payoffs`. `date` is the first row of a frame."""
    return on_mesh(_spots(x, date), payoff, date[DISCOUNT])


@kernel
def cross(x: Array, slots: Array, date: Array, walls: Array, pieces: Array, starts: NDArray[np.intp]) -> None:
    """Turn each claim's u just after a `date` of a frame into u just before it, in place. The rest is an Event."""
    if date[KEPT] != 1 or date[OFFSET] != 0:  # first, while u is smooth enough to interpolate
        for slot in range(len(slots)):
            shift(x, slots[slot], date[KEPT], date[OFFSET], walls[slot, 0], walls[slot, 1])
    for slot in range(len(slots) - 1, -1, -1):  # a claim reads the one before it, which must still be smooth
        if starts[slot] < starts[slot + 1]:
            choose(_spots(x, date), slots, slot, pieces[starts[slot] : starts[slot + 1]], date[DISCOUNT])
