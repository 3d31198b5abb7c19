"""A local volatility as the equation sees it: checked, averaged over each node's cells, and with its breaks known."""

import math
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from functools import partial
from itertools import pairwise

import numpy as np

from adaptive.engine.calendar import INSET
from adaptive.errors import InvalidInput
from adaptive.inputs.checks import MAX_VOL
from adaptive.inputs.models import LocalVol
from adaptive.inputs.vol_grid import VolGrid
from adaptive.problems.market.breaks import cuts, find_breaks, halvings, rough_cells
from adaptive.problems.market.dates import dates_between
from adaptive.problems.market.dividends import drops
from adaptive.problems.market.domain import Interval, travel
from adaptive.problems.market.frame import Frames, legs_of
from adaptive.problems.market.narrows import Narrow, distinct, find_narrows
from adaptive.solvers import costs
from adaptive.solvers.work import spend
from estimators import Array
from estimators.jit import kernel

HIGHEST = 1e6  # a power-law volatility grows without bound toward zero, where it no longer matters
# A function is scanned over this many spreads on each side of the forward's path: through time at spots a fifth of a
# spread apart, at intervals that catch whatever lasts a day; and along many spots at a few times.
SCANNED_SPREADS, NARROWEST_SCAN, MOST_SCANNED = 3.0, 0.02, 500
INTERVAL, FEWEST_TIMES = 1 / 370, 62
MANY_SPOTS, FEW_TIMES = 1202, 4
CLIFF, CLIFF_WIDTH = 10.0, 0.02  # the variance changes by this factor within this many spreads
LEAST_VARIANCE = 1e-16  # in a harmonic mean, so that a sliver of zero volatility left by rounding does not count
GUARD = 1e-7  # of the life; an earlier break is only the function's own guard against time 0
SINGULAR = 0.1  # a relative change this large within the first hours makes time 0 a singular place
GAUSS = 0.5 - 0.5 / math.sqrt(3)


class VolFunction:
    """A LocalVol's `vol` over the life of one contract.

    It breaks at `times` and at `spots`, and if it is `restless` at other spots too, which change with time. At `cliffs`
    it changes so much that paths all but stop there, so they must be nodes. `narrows` are its notches and spikes.
    """

    def __init__(self, model: LocalVol, expiry: float, spots: Array, strike: float) -> None:
        self._vol, self._expiry, self._shift = model.vol, expiry, 0.0
        spreads = self.spreads(np.append(spots, strike), ())
        if (typical := spreads.min() / math.sqrt(expiry)) > MAX_VOL * (1 + 1e-12):
            raise InvalidInput(
                f"vol returns about {typical:.4g} at the spot and the strike, but must return decimals of at most "
                f"{MAX_VOL:g} there (0.2 is 20%); if those are percentages, divide them by 100"
            )
        spread = min(max(float(spreads[:-1].max()), NARROWEST_SCAN), 1.0)
        low, high = np.log(_forward_range(model, expiry, spots)) + SCANNED_SPREADS * spread * np.array((-1, 1))
        scanned = np.exp(np.linspace(low, high, min(round(5 * (high - low) / spread) + 3, MOST_SCANNED)))
        self.times = self._within_life(model.times or ())
        self.restless = False
        self.stepped = isinstance(model.vol, VolGrid) and model.vol.in_time == "step"
        if isinstance(model.vol, VolGrid):
            self.times = self._within_life((*self.times, *model.vol.times))
            self.spots = rough = np.array(model.vol.spots)
            samples = np.unique(np.clip(model.vol.times, 0.0, expiry)).tolist()  # no mixture of rows is sharper
        else:
            self.times = self._within_life(self._breaks_in_time(scanned, model.times is None))
            samples = self._parts(FEW_TIMES, self.times)[0]
            self.spots, self.restless, rough = self._scan_spots(np.linspace(low, high, MANY_SPOTS), samples)
        self._joints = self._joints_among(rough, samples)
        self.narrows = self._narrows_among(rough[rough > 0], samples, spread)
        self.cliffs = self._cliffs(CLIFF_WIDTH * spread)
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
        joints = self._joints
        if self.restless:
            joints = np.union1d(joints, cuts(partial(self._slowness, time), nodes))
        points, weights = _quadrature(nodes, joints)
        return _harmonic_means(nodes, points, weights, self.variance(points, time))

    def spreads(self, spots: Array, breaks: Sequence[float]) -> Array:
        """The standard deviation of ln S at expiry, were the share to stay at each of `spots`."""
        middles, lengths = self._parts(8, breaks)
        return np.sqrt(lengths @ np.array([self.variance(spots, time) for time in middles]))

    def _slowness(self, time: float, spots: Array) -> Array:
        return 1 / np.maximum(self.variance(spots, time), LEAST_VARIANCE)

    def _parts(self, count: int, breaks: Sequence[float]) -> tuple[list[float], Array]:
        """The middles and lengths of the life's equal parts, cut again at `breaks`."""
        times = np.union1d(np.linspace(0.0, self._expiry, count + 1), breaks)
        return ((times[1:] + times[:-1]) / 2).tolist(), np.diff(times)

    def _within_life(self, times: Iterable[float]) -> list[float]:
        return sorted({time for time in times if 0 < time < self._expiry})

    def _breaks_in_time(self, spots: Array, search: bool) -> list[float]:
        """Those listed or else found, and times that bracket any smooth spike."""
        if self._expiry < FEWEST_TIMES * INSET:
            return self.times
        grid = np.linspace(INSET, self._expiry - INSET, max(math.ceil(self._expiry / INTERVAL) + 1, FEWEST_TIMES))
        values = np.array([self.variance(spots, time) for time in grid.tolist()])
        size = values[1:].mean(axis=0) + 1e-12  # the first may be huge, as Dupire's volatility is
        values /= size

        def scaled(time: float) -> Array:
            return self.variance(spots, time) / size

        breaks = self.times
        if search:
            breaks = [time for time in find_breaks(scaled, grid, values) if time > GUARD * self._expiry]
        spans = pairwise((0.0, *breaks, self._expiry))
        return breaks + [time for span in spans for time in halvings(scaled, grid, values, *span)]

    def _scan_spots(self, grid: Array, times: list[float]) -> tuple[Array, bool, Array]:
        """On an even `grid` in ln S: the breaks at the last of `times`; whether there are others at other times; and
        those breaks with the samples around anything rough.
        """
        profiles = {time: self.variance(np.exp(grid), time)[:, None] for time in times}
        sizes = {time: float(values.mean()) + 1e-12 for time, values in profiles.items()}

        def at(time: float, known: Sequence[float]) -> Iterator[float]:
            size = sizes[time]
            return find_breaks(lambda z: self.variance(np.exp([z]), time) / size, grid, profiles[time] / size, known)

        *others, latest = times
        found = list(at(latest, ()))
        restless = any(next(at(time, found), None) is not None for time in others)
        cells = np.concatenate([rough_cells(profiles[time] / sizes[time])[0] for time in times])
        return np.exp(found), restless, np.exp(np.union1d(found, grid[np.union1d(cells, cells + 1)]))

    def _joints_among(self, rough: Array, times: list[float]) -> Array:
        """Where to cut the integrals of `at_nodes`. An error there would be the same on every mesh, and go unseen."""
        if self.restless or len(rough) < 2:
            return rough
        return np.unique(np.concatenate([rough, *[cuts(partial(self._slowness, time), rough) for time in times]]))

    def _narrows_among(self, rough: Array, times: list[float], spread: float) -> list[Narrow]:
        found = []
        for time, until in pairwise((*times, self._expiry) if len(rough) else ()):
            # Early on, paths are close together, and so are the nodes.
            found += find_narrows(partial(self._slowness, time), rough, spread * math.sqrt(until / self._expiry))
        return distinct(found)

    def _cliffs(self, width: float) -> list[float]:
        places = self.spots[self.spots > 0]
        if not len(places):
            return []
        steep, sides = np.zeros(len(places), bool), np.outer(np.exp((-width, width)), places)
        for time in self._parts(FEW_TIMES, self.times)[0]:
            variances = self.variance(sides.ravel(), time).reshape(sides.shape)
            steep |= variances.max(axis=0) > CLIFF * variances.min(axis=0)
        pairs = pairwise((0.0, *places[steep].tolist()))
        return [place for before, place in pairs if place > before * math.exp(width)]

    def _starts_singular(self, spots: Array) -> bool:
        """Dupire's volatility grows without bound away from the forward as the time falls to 0."""
        soon = min(INTERVAL, self._expiry) / 2
        first, later = (self.variance(spots, time) for time in (1e-4 * soon, soon))
        return bool((np.abs(first - later) > SINGULAR * later).any())


def _forward_range(model: LocalVol, expiry: float, spots: Array) -> Interval:
    """The least and most that the forward is until expiry, but no less than a hundredth of the spot."""
    paid, start = drops(model, expiry, 1.0), Interval.around(spots)
    frames = Frames(model, dates_between(expiry, (*paid, *np.linspace(0, expiry, 9).tolist())), paid)
    low, high = travel(start[:], legs_of(frames.still, False))
    return Interval(max(low, start.low / 100), high)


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
            inverses[node] += weights[p] * share / max(values[p], LEAST_VARIANCE)
    for node in range(len(nodes)):
        means[node] /= inverses[node]
    return means
