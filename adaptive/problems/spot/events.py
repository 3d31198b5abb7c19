"""What happens to a claim on a date.

`undo` states the order of events once, for every date. At expiry its rules are applied to the payoff exactly. On any
earlier date they become edits to the values on a mesh.
"""

import math
from typing import NamedTuple

import numpy as np

from adaptive.engine.problem import UNBOUNDED, Layer
from adaptive.mesh.edits import EDIT, NO_SLOT, PIN, SHIFT, SLOT, SPLICE, Edits, carry_out
from adaptive.problems.market.dividends import NO_DROP, Drop
from adaptive.problems.piecewise import Piecewise
from adaptive.problems.spot.claims import NOTHING, Claim
from estimators import Array

NO_FLOOR = Piecewise.constant(-math.inf)


class Phase(NamedTuple):
    """What is in force through a period."""

    claims: tuple[Claim, ...]
    layers: tuple[Layer, ...]


class Date(NamedTuple):
    """One date. Just before it the spot is `growth` (x + `escrow`), and a payment of 1 adds `discount` to u."""

    time: float
    growth: float
    discount: float
    escrow: float
    drop: Drop
    shift: Drop  # the drop in x
    claims: tuple[Claim, ...]  # in force on it, with any barrier that it monitors as a wall

    def to_x(self, spot: float) -> float:
        return spot / self.growth - self.escrow

    def on_mesh(self, value: Piecewise) -> Piecewise:
        return value.rescaled(self.growth, self.discount).above(self.escrow)

    def dropped(self, value: Piecewise) -> Piecewise:
        return value if self.drop == NO_DROP else value.after_drop(*self.drop)


class Choice(NamedTuple):
    """Values on a mesh: at each x, the larger of `floor` and the values in the slot that `held` names there."""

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

    def on_mesh(self, date: Date, slot: int, handed_over: Choice) -> Choice:
        best = Choice(date.on_mesh(self.floor) if self.floor else NO_FLOOR, Piecewise.constant(slot))
        if self.survives == UNBOUNDED:
            return best
        low, high = map(date.to_x, self.survives)
        return best.within(low, high, Choice(date.on_mesh(self.beyond)) if self.beyond else handed_over)


def undo(date: Date, claim: Claim, until_then: Claim) -> tuple[Rule, Rule]:
    """The order of events on a date, backward. Gives the rule from the drop on, and the rule for the whole date.

    In time order: the holder may exercise; the share drops; barriers are looked at; the holder may exercise.
    `claim` has the terms in force on the date, and `until_then` those of the period before it.
    """
    gain = claim.gain if claim.may_exercise(date.time) else None
    # The last chance to exercise. An American's value after the date counts it already.
    rule = Rule(UNBOUNDED, date.dropped(gain) if gain and not claim.american else None, None)
    if claim.walled:
        low, high = map(date.drop.source, claim.walls)
        rule = Rule((min(low, high), high), rule.floor, claim.beyond and date.dropped(claim.beyond))
    # The first chance. With no drop it belongs to the period before, and gains nothing unless a barrier is in the way.
    if gain and date.drop != NO_DROP:
        return rule, rule.or_exercise(gain)
    if gain and until_then.american:
        return rule, rule.or_exercise_outside(gain)
    return rule, rule


def final_payoffs(expiry: Date, until_then: tuple[Claim, ...]) -> list[Piecewise]:
    """Each claim's value just before expiry, exactly."""
    payoffs, handed_over = [], NOTHING
    for claim, earlier in zip(expiry.claims, until_then, strict=True):
        from_the_drop, whole = undo(expiry, claim, earlier)
        held = expiry.dropped(claim.payoff)
        payoffs.append(whole.exactly(held, handed_over))
        handed_over = from_the_drop.exactly(held, handed_over)
    return payoffs


class Events:
    """Each date's edits, which turn the claims' values just after it into those just before."""

    def __init__(self, dates: list[Date | None], phases: list[Phase]) -> None:
        """`phases` are those of the period before each date. On a date of None, values are only pinned beyond walls."""
        self._edits: list[tuple[float, ...]] = []
        self._pieces: list[tuple[float, ...]] = []
        starts = [0]
        for index, (date, before) in enumerate(zip(dates, phases, strict=True)):
            if date is not None:
                self._cross(date, before, after=phases[index - 1])
            for slot, (claim, layer) in enumerate(zip(*before, strict=True)):
                if claim.beyond and layer.walled:
                    self._edit(PIN, slot, Choice(claim.on_reaching_a_wall()), (layer.low, layer.high))
            starts.append(len(self._edits))
        self.edits: Edits = np.array(self._edits, EDIT)
        self.pieces = np.array(self._pieces, float).reshape(-1, SLOT + 1)
        self.starts = np.array(starts)

    def before(self, date: int, x: Array, values: list[Array]) -> list[Array]:
        start, stop = self.starts[date : date + 2].tolist()
        if start == stop:
            return values
        slots = np.array(values)
        carry_out(x, slots, self.edits[start:stop], self.pieces)
        return list(slots)

    def _cross(self, date: Date, before: Phase, after: Phase) -> None:
        """Shifts come first, while u is smooth enough to interpolate."""
        choices = {}
        handed_over = Choice(NOTHING)
        for slot, claim in enumerate(date.claims):
            from_the_drop, whole = undo(date, claim, before.claims[slot])
            if date.shift != NO_DROP:
                self._edits.append((SHIFT, slot, 0, 0, after.layers[slot].low, after.layers[slot].high, *date.shift))
            if whole.floor or whole.survives != UNBOUNDED:
                choices[slot] = whole.on_mesh(date, slot, handed_over)
            if slot + 1 < len(date.claims):
                handed_over = from_the_drop.on_mesh(date, slot, handed_over)
        for slot in reversed(choices):  # a claim reads the one before it, which must still be smooth
            self._edit(SPLICE, slot, choices[slot])

    def _edit(self, kind: int, slot: int, choice: Choice, walls: tuple[float, float] = UNBOUNDED) -> None:
        first = len(self._pieces)
        self._pieces += choice.pieces()
        self._edits.append((kind, slot, first, len(self._pieces), *walls, 1.0, 0.0))
