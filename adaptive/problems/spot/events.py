"""What happens to a claim on a date. In time order: the share drops, barriers are looked at, the holder may exercise.

The holder may also exercise just before a drop. Marching backward undoes these in reverse.
"""

from typing import NamedTuple

import numpy as np

from adaptive.engine.problem import UNBOUNDED, Layer
from adaptive.mesh.edits import ADOPT, EDIT, LIFT, PIN, REPLACE, SAVE, SHIFT, Edits, carry_out
from adaptive.problems.market.dividends import NO_DROP, Drop
from adaptive.problems.piecewise import Piecewise
from adaptive.problems.spot.claims import Claim
from estimators import Array


def final_payoffs(claims: tuple[Claim, ...], expiry: float, drop: Drop) -> list[Piecewise]:
    """Each claim's value just before expiry, exactly."""
    after: list[Piecewise] = []
    for claim in claims:
        value = claim.payoff
        if expiry in claim.monitoring:
            value = value.within(*claim.monitored, claim.beyond_monitored or after[-1])
        if drop != NO_DROP:
            value = value.within(*claim.walls, claim.beyond or after[-1])
        after.append(value)
    if drop == NO_DROP:
        return [
            claim.or_exercise(value) if claim.monitoring else value for claim, value in zip(claims, after, strict=True)
        ]
    return [
        value.after_drop(*drop).maximum(claim.gain)
        if claim.gain and claim.may_exercise(expiry)
        else value.after_drop(*drop)
        for claim, value in zip(claims, after, strict=True)
    ]


class Phase(NamedTuple):
    """What is in force through a period."""

    claims: tuple[Claim, ...]
    layers: tuple[Layer, ...]


class Date(NamedTuple):
    """One date, on which the spot is `growth` x and a payment of 1 adds `discount` to u."""

    time: float
    growth: float
    discount: float
    drop: Drop
    claims: tuple[Claim, ...]  # in force on it

    @property
    def shift(self) -> tuple[float, float]:
        """The drop in x."""
        return self.drop.kept, self.drop.cash / self.growth

    def on_mesh(self, value: Piecewise | None) -> Piecewise:
        assert value is not None
        return value.rescaled(self.growth, self.discount)

    def dropped(self, value: Piecewise | None) -> Piecewise:
        assert value is not None
        return value if self.drop == NO_DROP else value.after_drop(*self.drop)


class Events:
    """Each date's edits, which turn the claims' values just after it into those just before."""

    def __init__(self, dates: list[Date | None], phases: list[Phase]) -> None:
        """`phases` are those of the period before each date. On a date of None, values are only pinned beyond walls."""
        self._spare = len(phases[0].claims)
        self._edits: list[tuple[float, ...]] = []
        self._pieces: list[tuple[float, float, float]] = []
        starts = [0]
        for date, (claims, layers) in zip(dates, phases, strict=True):
            if date is not None:
                for slot, claim in enumerate(date.claims):
                    self._undo(slot, claim, date)
            for slot, (claim, layer) in enumerate(zip(claims, layers, strict=True)):
                if claim.beyond and layer.walled:
                    self._edit(PIN, slot, (layer.low, layer.high), claim.or_exercise(claim.beyond))
            starts.append(len(self._edits))
        self.edits: Edits = np.array(self._edits, EDIT)
        self.pieces, self.starts = np.array(self._pieces, float).reshape(-1, 3), np.array(starts)

    def before(self, date: int, x: Array, values: list[Array]) -> list[Array]:
        start, stop = self.starts[date : date + 2].tolist()
        if start == stop:
            return values
        slots = np.array([*values, values[0]])
        carry_out(x, slots, self.edits[start:stop], self.pieces)
        return list(slots[:-1])

    def _undo(self, slot: int, claim: Claim, date: Date) -> None:
        drops, may_exercise = date.drop != NO_DROP, claim.may_exercise(date.time)
        if drops:
            self._edits.append((SHIFT, slot, 0, 0, *claim.walls, *date.shift))
        if may_exercise and not claim.american:
            self._edit(LIFT, slot, UNBOUNDED, date.on_mesh(date.dropped(claim.gain)))
        if slot < self._spare - 1:  # what the next claim turns into cannot have been exercised before the drop
            self._edit(SAVE, slot, UNBOUNDED)
            self._knock(self._spare, claim, date, None)
        if may_exercise and drops:
            self._edit(LIFT, slot, UNBOUNDED, date.on_mesh(claim.gain))
        # With a drop, exercise before it comes first; without, only an American holder can forestall a barrier.
        self._knock(slot, claim, date, claim.gain if may_exercise and (claim.american or drops) else None)

    def _knock(self, slot: int, claim: Claim, date: Date, gain: Piecewise | None) -> None:
        """Replace u wherever the date finds the spot past a monitored barrier, or carries it past a wall."""
        checks = [(claim.monitored, claim.beyond_monitored)] * (date.time in claim.monitoring)
        checks += [(claim.walls, claim.beyond)] * (date.drop != NO_DROP and claim.walled)
        for (low, high), beyond in checks:
            interval = date.drop.source(low) / date.growth, date.drop.source(high) / date.growth
            if beyond is None:
                self._edit(ADOPT, slot, interval)
            else:
                outside = date.dropped(beyond)
                self._edit(REPLACE, slot, interval, date.on_mesh(outside if gain is None else outside.maximum(gain)))

    def _edit(self, kind: int, slot: int, interval: tuple[float, float], value: Piecewise | None = None) -> None:
        first = len(self._pieces)
        if value is not None:
            self._pieces += [(start, *line) for start, line in value.pieces()]
        self._edits.append((kind, slot, first, len(self._pieces), *interval, 1.0, 0.0))
