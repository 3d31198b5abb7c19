"""The first axis of a contract on the spot: where it ends, what is narrow on it, and which places must be nodes."""

import math
from collections.abc import Iterable

import numpy as np

from adaptive.mesh.axes import Axis, End
from adaptive.problems.market.domain import (
    EVERYWHERE,
    LEAST_SPREAD,
    Interval,
    boundary_layer,
    centre,
    least_cash,
    log_axis,
    reach,
)
from adaptive.problems.market.frame import ESCROW, GROWTH, RATE, YIELD, legs_of, x_of
from adaptive.problems.piecewise import Piecewise
from adaptive.problems.spot.layout import WALL_REACH, Layout
from adaptive.problems.spot.narrows import contract_narrows
from estimators import Array

INFLOW_CLEARANCE = 3.0  # times the drift, since upwinding on coarse cells smears what flows in
FARTHEST_BOUNDARY = 1e4  # times the strike, or that fraction of it


def spot_axis(layout: Layout, probed: Interval, payoffs: list[Piecewise]) -> Axis:
    """`probed` is in x."""
    kinks = [x for payoff in payoffs for place in payoff.breaks if (x := x_of(place, layout.frame[0])) > 0]
    dynamics, claims = layout.dynamics, layout.terms.claims
    walls = _finite([layer[1:] for layer in layout.layers] + _lasting_walls(layout))
    monitored = _finite([claims[-1].monitored])
    if layout.settings.everywhere:
        probed = Interval.around(np.array([*probed, *kinks, *walls, *monitored, 1.0]))
    legs = legs_of(layout.frame, False)
    whole, ends = _ends(layout, probed, legs)
    gain = claims[0].gain
    kinks_in_gain = gain.breaks if gain and layout.constrained else ()
    # In a moving frame cliffs drift across the nodes, which evens out their error.
    cliffs = [x for cliff in dynamics.cliffs if (x := x_of(cliff, layout.frame[-1])) > 0]
    return log_axis(
        centre(probed[:], legs, dynamics.spread),
        whole,
        ends,
        dynamics.spread,
        _features(layout, probed, kinks, walls, monitored),
        required=[*walls, *kinks_in_gain, *cliffs],
        preferred=kinks if layout.moving else kinks + monitored,
        cash=least_cash(legs),
        cusps=walls if dynamics.singular_walls else (),
        narrows=[*dynamics.narrows, *contract_narrows(layout, payoffs)],
    )


def risky_share(layout: Layout) -> float:
    """The part of the lowest spot that is not escrowed."""
    today = layout.frames.moving[-1]
    return float(1 - today[GROWTH] * today[ESCROW] / layout.spots.min())


def _finite(pairs: Iterable[tuple[float, float]]) -> list[float]:
    return list(dict.fromkeys([wall for pair in pairs for wall in pair if 0 < wall < math.inf]))


def _lasting_walls(layout: Layout) -> list[tuple[float, float]]:
    """Those that stand outside any window."""
    return [] if layout.moving else [claim.walls for claim in layout.terms.loosest()]


def _ends(layout: Layout, probed: Interval, legs: Array) -> tuple[Interval, tuple[End, End]]:
    settings, dynamics = layout.settings, layout.dynamics
    low, high = reach(probed[:], legs, dynamics.tails, settings.reach)
    below = above = End.OPEN
    if layout.shuts_inflow:
        clearance = math.exp(INFLOW_CLEARANCE * abs(layout.frames.total_drift))
        low /= clearance
        high *= clearance
    if settings.everywhere:
        start = _boundary_at_expiry(layout.frame[0]) if layout.constrained else 1.0
        low = min(low, min(probed.low, start) / EVERYWHERE)
        high = max(high, max(probed.high, start) * EVERYWHERE)
    if settings.transparent:
        margin = math.exp(max(dynamics.spread, LEAST_SPREAD) / 2)
        if layout.terms.claims[0].payoff.lines[0] == (0.0, 0.0):
            low = min(probed.low, 1.0) / margin
            below = End.TRANSPARENT
        else:
            high = max(probed.high, 1.0) * margin
            above = End.TRANSPARENT
    # Nothing lies beyond a wall, unless another claim goes on there or a jump can land there.
    if len(layout.layers) == 1 and not layout.jumps and _finite(lasting := _lasting_walls(layout)):
        lower_wall, upper_wall = lasting[0]
        far_below, far_above = reach(probed[:], legs, dynamics.tails, WALL_REACH * settings.reach)
        if lower_wall >= min(low, far_below):
            low, below = lower_wall, End.CLOSED
        if upper_wall <= max(high, far_above):
            high, above = upper_wall, End.CLOSED
    return Interval(low, high), (below, above)


def _features(
    layout: Layout, probed: Interval, kinks: list[float], walls: list[float], monitored: list[float]
) -> list[tuple[float, float]]:
    """Places and their widths in ln x, the most important first."""
    spread, periods = layout.dynamics.spread, layout.calendar.periods
    squeezed = spread if layout.moving else boundary_layer(spread, layout.frames.total_drift)
    features = [(probed.low, spread * risky_share(layout))] if layout.escrow_on_axis else []
    features += [(wall, squeezed) for wall in walls]
    if len(periods) > 1:
        per_root_year = spread / math.sqrt(layout.calendar.expiry)
        briefest = per_root_year * math.sqrt(min([period.length for period in periods]))
        lasting = _finite(_lasting_walls(layout))
        features += [(x_of(barrier, layout.frame[-1]), briefest) for barrier in monitored]
        features += [(wall, briefest) for wall in walls if wall not in lasting]
        if probed.low == probed.high:  # an event soon after today leaves a sharp solution at the spot
            features.append((probed.low, max(3 * per_root_year * math.sqrt(periods[-1].length), LEAST_SPREAD)))
    return features + [(kink, squeezed if layout.constrained else spread) for kink in kinks]


def _boundary_at_expiry(date: Array) -> float:
    """Where the exercise boundary starts, if not at the strike: where interest and yield balance."""
    if date[RATE] * date[YIELD] <= 0:
        return 1.0
    return min(max(float(date[RATE] / date[YIELD]), 1 / FARTHEST_BOUNDARY), FARTHEST_BOUNDARY)
