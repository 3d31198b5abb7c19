"""What happens to a claim on a date. In time order: the share drops, barriers are looked at, the holder may exercise.

The holder may also exercise just before a drop. Marching backward undoes these in reverse.
"""

from typing import NamedTuple

import numpy as np

from adaptive.mesh.interpolation import resample
from adaptive.mesh.splicing import larger, splice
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


class Date(NamedTuple):
    """One date on one mesh, where the spot is `growth` x and a payment of 1 adds `discount` to u."""

    x: Array
    time: float
    growth: float
    discount: float
    drop: Drop

    def before(self, claims: tuple[Claim, ...], values: list[Array]) -> list[Array]:
        """Each claim's values just before the date, from those just after."""
        found, earlier = [], None
        for claim, u in zip(claims, values, strict=True):
            held = self.held(claim, u)
            if self.drop != NO_DROP and claim.exercise is not None and claim.may_exercise(self.time):
                held = self._exercise(held, self._dropped(claim.gain))
            # With a drop, exercise before it comes first; without, only an American holder can forestall a barrier.
            forestalls = claim.may_exercise(self.time) and (claim.american or self.drop != NO_DROP)
            value = held
            if claim.may_exercise(self.time) and (self.drop != NO_DROP or not claim.american):
                value = self._exercise(held, claim.gain)
            found.append(self._knock(claim, value, earlier, claim.gain if forestalls else None))
            if len(found) < len(claims):
                earlier = self._knock(claim, held if self.drop != NO_DROP else value, None, None)
        return found

    def held(self, claim: Claim, u: Array) -> Array:
        """What holding the claim through the drop is worth, continued smoothly past its walls."""
        if self.drop == NO_DROP:
            return u
        x, kept, cash = self.x, self.drop.kept, self.drop.cash / self.growth
        inside, (low, high) = slice(None), claim.walls
        if claim.walled:
            inside = slice(max(int(x.searchsorted(low, "right")) - 1, 0), int(x.searchsorted(high)) + 1)
        if len(x[inside]) < 2:
            return u
        lines = u[:, inside]
        moved = resample(x[inside], lines, (kept * x - cash)[None])
        if kept * x[0] >= cash:
            return moved
        return splice(x, (resample(x[inside], lines, np.zeros((1, len(x)))), moved), (cash / kept,))

    def on_mesh(self, value: Piecewise) -> Piecewise:
        return value.rescaled(self.growth, self.discount)

    def _dropped(self, value: Piecewise | None) -> Piecewise:
        assert value is not None
        return value if self.drop == NO_DROP else value.after_drop(*self.drop)

    def _exercise(self, u: Array, gain: Piecewise | None) -> Array:
        assert gain is not None
        gain = self.on_mesh(gain)
        pieces = [larger(self.x, u, row) for row in gain.rows(self.x)]
        return splice(self.x, pieces, gain.breaks) if gain.breaks else pieces[0]

    def _knock(self, claim: Claim, u: Array, earlier: Array | None, gain: Piecewise | None) -> Array:
        """u, replaced wherever the date finds the spot past a monitored barrier or carries it past a wall."""
        checks = [(claim.monitored, claim.beyond_monitored)] * (self.time in claim.monitoring)
        checks += [(claim.walls, claim.beyond)] * (self.drop != NO_DROP and claim.walled)
        for interval, beyond in checks:
            low, high = (self.drop.source(end) / self.growth for end in interval)
            if beyond is None:
                assert earlier is not None
                u = splice(self.x, (earlier, u, earlier), (low, high))
                continue
            outside = self.on_mesh(self._dropped(beyond) if gain is None else self._dropped(beyond).maximum(gain))
            # A break on the barrier itself belongs to neither side.
            below = [place for place in outside.breaks if place < low * (1 - 1e-12)]
            above = [place for place in outside.breaks if place > high * (1 + 1e-12)]
            rows = outside.rows(self.x)
            u = splice(self.x, (*rows[: len(below) + 1], u, *rows[-len(above) - 1 :]), (*below, low, high, *above))
        return u
