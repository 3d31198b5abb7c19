"""A local volatility that steps at each expiry, fitted one expiry after another.

Any positive local volatility is free of arbitrage, so the quotes need no cleaning, and the fit no constraint.
"""

from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from adaptive.books.running.columns import Indices
from adaptive.errors import ToleranceNotMet
from adaptive.fitting.forward_equation import advance, read_off, step_ends, strike_mesh
from adaptive.fitting.premiums import from_anchors
from adaptive.fitting.quotes import forwards
from adaptive.fitting.rounds import Family
from adaptive.fitting.targets import Targets
from adaptive.inputs.models import LocalVol, Model
from adaptive.inputs.vol_grid import VolGrid
from adaptive.solvers.steps import ABSENT, EVENT, tabulate
from estimators import Array

MOST_KNOTS = 24  # at one expiry; more follow the noise in the quotes
LADDER_GROWTH = 0.08  # of the gap between the table's spots, over their distance from today's
FEWEST_QUOTES = 3  # a level, a skew and a curve
# A local volatility stays within these factors of the least and the greatest implied one, and under the last number.
LOWEST_FACTOR, HIGHEST_FACTOR, HIGHEST_LOCAL = 0.3, 4.0, 9.0
# Penalties, in half-spreads. That on the curvature of ln σ keeps gamma smooth; doubled, it puts another 1% of an
# index's quotes outside bid and ask. That on the change from the last expiry decides what wide spreads leave
# open.
STIFFNESS, CONTINUITY = 0.5, 1.0
MESH_REACH = 6.0  # standard deviations, beyond the furthest strike
MID_PULL = 0.3  # toward the middle of a spread, beside the push from its edges
LOG_NUDGE = 1e-6  # in ln σ, for a slope
_STOPPING = {"ftol": 1e-4, "max_nfev": 500}  # an expiry usually takes 10 to 30 evaluations


class Surface(Family):
    settled = 0.5  # a sixth of a half-spread
    poor = 0.02

    def __init__(self, targets: Targets) -> None:
        super().__init__(targets)
        quotes = targets.quotes
        quotes.require(FEWEST_QUOTES, "a local volatility")
        spreads, strikes = targets.vols * np.sqrt(quotes.terms), quotes.rows["strike"]
        reach = np.abs(np.log(targets.moneyness)).max() + MESH_REACH * spreads.max()
        self._mesh = strike_mesh(spreads.min(), min(reach, 50.0))
        # All expiries take their knots from one ladder, which keeps the table small.
        ends = np.arcsinh(np.log(np.array([strikes.min(), strikes.max()]) / quotes.spot) / spreads.min())
        rungs = np.arange(np.floor(ends[0] / LADDER_GROWTH) - 1, np.ceil(ends[1] / LADDER_GROWTH) + 2)
        ladder = quotes.spot * np.exp(spreads.min() * np.sinh(LADDER_GROWTH * rungs))
        times = np.unique(quotes.terms).tolist()
        self._slices = [
            _Slice(targets, np.flatnonzero(quotes.terms == end), step_ends(start, end), ladder)
            for start, end in zip([0.0, *times], times, strict=False)
        ]

    def fit(self, vols: Array) -> tuple[Model, Array]:
        values: Array = np.zeros(len(self._mesh))
        twins, market = np.empty(len(vols)), self.targets.market
        for each, earlier in zip(self._slices, [None, *self._slices], strict=False):
            values, twins[each.rows] = each.fit(vols[each.rows], self._mesh, values, earlier)
        spots = np.unique(np.concatenate([each.knots for each in self._slices]))
        table = [np.interp(spots, each.knots, np.exp(each.logs)) for each in self._slices]
        grid = VolGrid(spots, [each.times[-1] for each in self._slices], table, "step")
        return LocalVol(market.rate, grid, market.dividend_yield, market.dividends), twins

    def priced(self, model: Model, twin_vols: Array, tols: Array, executor: Executor) -> tuple[Array, Array]:
        return from_anchors(self.targets, twin_vols, tols, partial(self.solved, model, executor))


def surface_sketch(targets: Targets) -> Model:
    return Surface(targets).fit(targets.vols)[0]


class _Slice:
    """The time between two expiries, with the `rows` that expire at its end. `logs` are ln σ at the spots `knots`."""

    def __init__(self, targets: Targets, rows: Indices, times: Array, ladder: Array) -> None:
        self.rows, self.times, self._targets = rows, times, targets
        self._steps = tabulate(times[1:] - times[0], 0.0, 0.0, EVENT, ABSENT)
        self._fitted, self._sided = False, bool(np.isfinite(targets.quotes.bids[rows]).any())
        vols, strikes = targets.vols[rows], targets.quotes.rows["strike"][rows]
        path = np.resize(targets.quotes.rows[rows[:1]], len(times) - 1)
        path["expiry"], path["spot"] = times[1:], targets.quotes.spot
        self._forwards = forwards(path, targets.market)

        # Knots are even in a coordinate that counts standard deviations near the money, and their logarithm far out.
        spread = vols[np.abs(np.log(targets.moneyness[rows])).argmin()] * np.sqrt(times[-1])
        places, quoted = (np.arcsinh(np.log(spots / self._forwards[-1]) / spread) for spots in (ladder, strikes))
        wanted = np.linspace(quoted.min(), quoted.max(), min(len(rows) + 1, MOST_KNOTS))
        rungs = np.unique(np.abs(places - wanted[:, None]).argmin(axis=1))
        rungs = rungs if len(rungs) > 1 else rungs[0] + np.arange(2)
        self.knots, places = ladder[rungs], places[rungs]

        self._bounds = np.log([LOWEST_FACTOR * vols.min(), min(HIGHEST_FACTOR * targets.vols.max(), HIGHEST_LOCAL)])
        order = np.argsort(strikes)
        self.logs = np.clip(np.log(np.interp(self.knots, strikes[order], vols[order])), *self._bounds)
        slopes = np.diff(np.eye(len(rungs)), axis=0) / np.diff(places)[:, None]
        self._penalty = STIFFNESS * np.diff(slopes, axis=0) / np.sqrt((places[2:] - places[:-2]) / 2)[:, None]
        if len(rows) == 1:  # which shows no skew
            self._penalty = slopes

    def fit(self, vols: Array, mesh: Array, start: Array, earlier: "_Slice | None") -> tuple[Array, Array]:
        """The time values on the `mesh` at expiry, and the volatilities of the rows' twins."""
        moneyness, widths = self._targets.moneyness[self.rows], self._targets.widths[self.rows]
        penalty, aims = self._penalty, np.zeros(len(self._penalty))
        if earlier:
            shared = (earlier.knots[0] <= self.knots) & (self.knots <= earlier.knots[-1])
            tether = CONTINUITY * np.eye(len(shared))[shared]
            penalty = np.vstack((penalty, tether))
            aims = np.append(aims, tether @ np.interp(self.knots, earlier.knots, earlier.logs))

        def march(logs: Array) -> tuple[Array, Array]:
            values = advance(mesh, start, self._steps, self._forwards, self.knots, np.exp(logs))
            return values, self._targets.twin_vols(read_off(mesh, values, 1 / moneyness).T * moneyness, self.rows)

        def misses(logs: Array) -> Array:
            return np.append((march(logs[:, None])[1][0] - vols) / widths, penalty @ logs - aims)

        def slopes(logs: Array) -> Array:
            twins = march(logs[:, None] + LOG_NUDGE * np.eye(len(logs), len(logs) + 1, 1))[1]
            return np.vstack((((twins[1:] - twins[0]) / (LOG_NUDGE * widths)).T, penalty))

        # The first loss is convex, and finds the way from afar. Later rounds start near enough for the second alone.
        losses: list[Any] = ["soft_l1"] * (not self._fitted or not self._sided)
        for loss in losses + [partial(_outside, len(vols))] * self._sided:
            found = least_squares(misses, self.logs, slopes, self._bounds, loss=loss, **_STOPPING)
            if not found.success:
                raise ToleranceNotMet(
                    f"the local volatility did not converge at expiry {self.times[-1]:.4g}; check that expiry's "
                    "quotes, or leave them out"
                )
            self.logs, self._fitted = found.x, True
        values, twins = march(self.logs[:, None])
        return values[:, 0].copy(), twins[0]


def _outside(count: int, squares: Array) -> Array:
    """A loss as scipy takes it, with two derivatives, for `count` misses in half-spreads and then the penalties.

    It is ln(1 + a z + z²) of a square z: nearly flat between bid and ask, steepest just outside them, and slow to grow
    after that, so that a stale quote is given up. Penalties grow as their roots do, which lets a smile have a corner.
    """
    z, roots = squares[:count], np.sqrt(1 + squares[count:])
    sums = 1 + MID_PULL * z + z * z
    values, slopes = np.append(np.log(sums), 2 * roots - 2), np.append((MID_PULL + 2 * z) / sums, 1 / roots)
    return np.array([values, slopes, np.zeros(len(squares))])
