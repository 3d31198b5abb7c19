"""Prices, Greeks and the exercise region of a contract on the spot, from its u."""

from collections.abc import Sequence

import numpy as np

from adaptive.engine.problem import Probes, Readout
from adaptive.mesh.axes import Mesh
from adaptive.mesh.edits import shift
from adaptive.problems.bounds import at_least_zero
from adaptive.problems.market.frame import DISCOUNT, ESCROW, GROWTH, KEPT, OFFSET, has_drop, to_quotes
from adaptive.problems.spot.claims import paid
from adaptive.problems.spot.layout import Layout
from estimators import Array, Mask
from estimators.jit import kernel


@kernel
def _quote_each(readings: Array, spots: Array, dates: Array, spot_unit: float, unit: float) -> None:
    for p, spot in enumerate(spots):
        to_quotes(readings[:, :, p], spot, dates[min(p, len(dates) - 1)], spot_unit, unit)


class SpotReadout(Readout):
    def __init__(self, layout: Layout, starts: Sequence[float]) -> None:
        """Each spot is read at its time in `starts`, or with none given today."""
        self._layout = layout
        self.unit = layout.terms.unit
        self.labels = layout.model.axes
        _, period, layer, y = Probes.at_end(layout.spots, layout.calendar.dates, layout.dynamics.state)
        self._dates = layout.frame[-1:]
        if starts:
            period -= np.array(layout.calendar.dates[::-1]).searchsorted(starts)
            self._dates = layout.frame[period + 1]
        if len(layout.layers) > 1:
            layer += ~layout.terms.at(0.0)[1].on(0.0).has_left(layout.spots)
        self.probes = Probes(layout.spots / self._dates[:, GROWTH] - self._dates[:, ESCROW], period, layer, y)

    def quote(self, readings: Array) -> Array:
        spots, terms = self._layout.spots, self._layout.terms
        _quote_each(readings.reshape(4, -1, len(spots)), spots, self._dates, terms.spot_unit, terms.unit)
        return readings

    def settle(self, quotes: Array, touching: Mask) -> Mask | None:
        spots, terms, drops = self._layout.spots, self._layout.terms, self._layout.drops
        first = terms.at(0.0)[0]
        if terms.is_vanilla or first.payoff.never_negative():
            # The floor at zero makes a put concave below a cash dividend.
            is_floored = first.payoff.lines[0][0] and any([drop.cash for drop in drops.values()])
            at_least_zero(quotes, terms.is_vanilla and not is_floored)
        if first.gain is None or not first.may_exercise(0.0):
            return None
        stop = touching | (quotes[0] < self.unit * first.gain(spots))
        if np.count_nonzero(stop):
            stop &= self.probes.layer == 0
            quotes[:, stop] = paid(first.gain, spots[stop], terms.spot_unit, self.unit)
        return stop

    def coordinates(self, mesh: Mesh, time: float, period: int = -1) -> Mesh:
        return self._layout.spots_at(mesh[0], period, time), *mesh[1:]

    def exercise_gain(self, mesh: Mesh, date: int, values: list[Array]) -> Array | None:
        layout, x = self._layout, mesh[0]
        time, row = layout.calendar.dates[date], layout.frame[date]
        claim = layout.terms.at(time)[0]
        if claim.gain is None or not claim.may_exercise(time) or (claim.american and not has_drop(row)):
            return None
        held = values[0].copy()
        if has_drop(row):
            shift(x, held, row[KEPT], row[OFFSET], *layout.layers_in(date - 1)[0][1:])
        return row[DISCOUNT] * claim.gain(row[GROWTH] * (x + row[ESCROW])) - held
