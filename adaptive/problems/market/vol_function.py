"""A local volatility as the equation sees it: checked, averaged over each node's cells, and with its breaks known."""

import math
from collections.abc import Sequence
from copy import copy
from itertools import pairwise

import numpy as np

from adaptive.engine.problem import INSET
from adaptive.errors import InvalidInput
from adaptive.inputs.checks import MAX_VOL
from adaptive.inputs.models import LocalVol
from adaptive.inputs.vol_grid import VolGrid
from adaptive.problems.market.breaks import find_breaks, halvings
from adaptive.solvers import costs
from adaptive.solvers.work import spend
from estimators import Array
from estimators.jit import kernel

HIGHEST = 1e6  # a power-law volatility grows without bound toward zero, where it no longer matters
# A function is scanned over this many spreads on each side of the spots: through time at a few spots, at intervals
# that catch whatever lasts a day; and along many spots at a few times.
SCANNED_SPREADS, NARROWEST_SCAN = 3.0, 0.02
FEW_SPOTS, INTERVAL, FEWEST_TIMES = 33, 1 / 370, 62
MANY_SPOTS, FEW_TIMES = 1202, 4
GUARD = 1e-7  # of the life; an earlier break is only the function's own guard against time 0
SINGULAR = 0.1  # a relative change this large within the first hours makes time 0 a singular place
GAUSS = 0.5 - 0.5 / math.sqrt(3)


class VolFunction:
    """A LocalVol's `vol` over the life of one contract. It breaks at `times`, and at `spots`."""

    def __init__(self, model: LocalVol, expiry: float, spots: Array, strike: float) -> None:
        self._vol, self._expiry, self._shift = model.vol, expiry, 0.0
        spreads = self.spreads(np.append(spots, strike), ())
        if (typical := spreads.min() / math.sqrt(expiry)) > MAX_VOL * (1 + 1e-12):
            raise InvalidInput(
                f"vol returns about {typical:.4g} at the spot and the strike, but must return decimals of at most "
                f"{MAX_VOL:g} there (0.2 is 20%); if those are percentages, divide them by 100"
            )
        width = SCANNED_SPREADS * min(max(float(spreads[:-1].max()), NARROWEST_SCAN), 1.0)
        low, high = math.log(spots.min()) - width, math.log(spots.max()) + width
        scanned = np.exp(np.linspace(low, high, FEW_SPOTS))
        if isinstance(model.vol, VolGrid):
            times, self.spots = [*model.vol.times, *(model.times or ())], np.array(model.vol.spots)
        else:
            times = self._breaks_in_time(scanned) if model.times is None else list(model.times)
            self.spots = np.exp(self._breaks_in_spot(low, high))
        self.times = sorted({time for time in times if 0 < time < expiry})
        self.singular = self._starts_singular(scanned)

    def __call__(self, spots: Array, time: float) -> Array:
        return np.sqrt(self.variance(spots, time))

    def shifted(self, shift: float) -> "VolFunction":
        result = copy(self)
        result._shift += shift
        return result

    def variance(self, spots: Array, time: float) -> Array:
        spend(costs.CALL + costs.VOLATILITY * len(spots))
        try:
            vols = np.asarray(self._vol(spots.copy(), time), dtype=float)
            vols = vols if vols.shape == spots.shape else np.broadcast_to(vols, spots.shape)
        except Exception as error:
            raise InvalidInput(
                f"vol must take (spot array, time) and return a volatility for each spot, but for spots from "
                f"{spots.min():.6g} to {spots.max():.6g} at time {time:.6g} it gave {error!r}"
            ) from error
        if not (vols.min() >= 0 and vols.max() < math.inf):
            bad = np.flatnonzero(~(np.isfinite(vols) & (vols >= 0)))[0]
            raise InvalidInput(
                f"vol({spots[bad]:.6g}, {time:.6g}) must be a finite number of at least 0, not {vols[bad]}"
            )
        return (np.minimum(vols, HIGHEST) + self._shift) ** 2

    def at_nodes(self, nodes: Array, time: float) -> Array:
        """The variance that each node's second difference should carry.

        That difference is the mean of u_xx under the node's hat function, and σ² u_xx is smooth however rough σ is. So
        the harmonic mean under the hat keeps the error regular, where a sample at the node would be erratic.
        """
        points, weights = _quadrature(nodes, self.spots)
        return _harmonic_means(nodes, points, weights, self.variance(points, time))

    def spreads(self, spots: Array, breaks: Sequence[float]) -> Array:
        """The standard deviation of ln S at expiry, were the share to stay at each of `spots`."""
        times = np.union1d(np.linspace(0.0, self._expiry, 9), breaks)
        middles = ((times[1:] + times[:-1]) / 2).tolist()
        return np.sqrt(np.diff(times) @ np.array([self.variance(spots, time) for time in middles]))

    def _breaks_in_time(self, spots: Array) -> list[float]:
        if self._expiry < FEWEST_TIMES * INSET:
            return []
        grid = np.linspace(INSET, self._expiry - INSET, max(math.ceil(self._expiry / INTERVAL) + 1, FEWEST_TIMES))
        values = np.array([self.variance(spots, time) for time in grid.tolist()])
        size = values[1:].mean(axis=0) + 1e-12  # the first may be huge, as Dupire's volatility is
        values /= size

        def scaled(time: float) -> Array:
            return self.variance(spots, time) / size

        breaks = [time for time in find_breaks(scaled, grid, values) if time > GUARD * self._expiry]
        spans = pairwise((0.0, *breaks, self._expiry))
        return breaks + [time for span in spans for time in halvings(scaled, grid, values, *span)]

    def _breaks_in_spot(self, low: float, high: float) -> list[float]:
        """In ln S, between `low` and `high`."""
        grid, found = np.linspace(low, high, MANY_SPOTS), list[float]()
        for time in (self._expiry * (np.arange(FEW_TIMES) + 0.5) / FEW_TIMES).tolist():
            values = self.variance(np.exp(grid), time)
            size = float(np.median(values)) + 1e-12

            def scaled(z: float, time: float = time, size: float = size) -> Array:
                return self.variance(np.array((math.exp(z),)), time) / size

            found = find_breaks(scaled, grid, values[:, None] / size, found)
        return found

    def _starts_singular(self, spots: Array) -> bool:
        """Dupire's volatility grows without bound away from the forward as the time falls to 0."""
        soon = min(INTERVAL, self._expiry) / 2
        first, later = (self.variance(spots, time) for time in (1e-4 * soon, soon))
        return bool((np.abs(first - later) > SINGULAR * later).any())


@kernel
def _quadrature(nodes: Array, breaks: Array) -> tuple[Array, Array]:
    """Two Gauss points in each part into which `breaks` cut each cell, and their weights."""
    points = np.empty(2 * (len(nodes) + len(breaks)))
    weights, count, k, start = np.empty(len(points)), 0, 0, nodes[0]
    for stop in nodes[1:]:
        while start < stop:
            while k < len(breaks) and breaks[k] <= start:
                k += 1
            end = min(stop, breaks[k]) if k < len(breaks) else stop
            points[count], points[count + 1] = start + GAUSS * (end - start), end - GAUSS * (end - start)
            weights[count] = weights[count + 1] = end - start
            count, start = count + 2, end
    return points[:count], weights[:count]


@kernel
def _harmonic_means(nodes: Array, points: Array, weights: Array, values: Array) -> Array:
    means, inverses, cell = np.zeros(len(nodes)), np.zeros(len(nodes)), 0
    for p in range(len(points)):
        while cell < len(nodes) - 2 and points[p] > nodes[cell + 1]:
            cell += 1
        part = (points[p] - nodes[cell]) / (nodes[cell + 1] - nodes[cell])
        for node, share in ((cell, 1 - part), (cell + 1, part)):
            means[node] += weights[p] * share
            inverses[node] += weights[p] * share / max(values[p], 1e-200)
    for node in range(len(nodes)):
        means[node] /= inverses[node]
    return means
