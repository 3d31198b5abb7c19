"""A contract on the spot as a Problem, with what is known about it before solving."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from adaptive.engine.problem import Hints, Problem, Settings
from adaptive.inputs.contracts import Barrier, Digital, Plain, Vanilla
from adaptive.inputs.models import Model
from adaptive.problems.market.domain import Interval, edge_errors, edge_share
from adaptive.problems.market.ripples import Ripples
from adaptive.problems.market.thin_layers import thin_layer_error
from adaptive.problems.spot.axis import risky_share
from adaptive.problems.spot.equation import SpotEquation
from adaptive.problems.spot.layout import Layout
from adaptive.problems.spot.readout import SpotReadout
from estimators import Array

SINKING = 2.0  # standard deviations below the median, down to which paths above an escrow must be resolved


def spot_problem(
    contract: Plain | Barrier, model: Model, spots: Array, settings: Settings, starts: Sequence[float] = ()
) -> Problem:
    """With constant parameters, reading spots[i] at time starts[i] prices a life that much shorter."""
    layout = Layout(contract, model, spots, settings, starts)
    readout = SpotReadout(layout, starts)
    equation = SpotEquation(layout, Interval.around(readout.probes.x))
    is_plain = layout.terms.is_vanilla and len(equation.axes) == 1 and not settings.transparent
    suits_stock = is_plain and equation.steady and layout.dynamics.mild and not (layout.drift_dominates or any(starts))
    may_leave_kinks = is_plain and layout.constrained and bool(layout.bends)
    hints = Hints(
        variances=layout.variances if suits_stock else None,
        edge_bound=_edge_bound(layout, equation.axes[0].spread) if is_plain and layout.dynamics.lognormal else None,
        ridge=_ridge(layout),
        unseen=partial(_unseen, layout, may_leave_kinks) if may_leave_kinks or layout.jumps else None,
    )
    return Problem(equation, layout.calendar, readout, settings._replace(moving=layout.moving), hints)


def _edge_bound(layout: Layout, spread: float) -> Array:
    terms, reach = layout.terms, layout.settings.reach
    bound = terms.unit * edge_share(layout.frames.moving, reach, layout.dynamics.spread)
    return edge_errors(bound, reach, spread, terms.spot_unit * layout.spots, layout.calendar.expiry)


def _ridge(layout: Layout) -> float:
    """On an axis of the whole share, paths crowd toward any escrow as what diffuses sinks."""
    if not layout.escrow_on_axis:
        return layout.dynamics.ridge
    spread = layout.dynamics.spread
    return min(layout.dynamics.ridge, risky_share(layout) * math.exp(-spread * spread / 2 - SINKING * spread))


def _unseen(layout: Layout, may_leave_kinks: bool, cell: float, steps: int) -> Array:
    errors = np.zeros((4, len(layout.spots)))
    if may_leave_kinks:
        sign = layout.terms.claims[0].payoff.lines[-1][0] or -1.0
        errors[0] = layout.spots * thin_layer_error(layout.frame, layout.variances, sign, cell)
    if layout.jumps and (lost := (ripples := _ripples(layout)).unseen(cell, steps)) is not None:
        u, slope, bend = lost
        spots = layout.terms.spot_unit * layout.spots
        theta = (ripples.travel * slope + ripples.width**2 / 2 * bend) / layout.calendar.expiry
        errors += np.broadcast_arrays(u, slope / spots, (slope + bend) / spots**2, theta)
    return layout.terms.unit * errors


def _ripples(layout: Layout) -> Ripples:
    jumps, contract, drift = layout.jumps, layout.terms.contract, layout.frames.total_drift
    assert jumps is not None
    expected = jumps.intensity * layout.calendar.expiry
    compensation = expected * (float(jumps.moment(1.0)) - 1)
    travel = abs(compensation if layout.moving else drift - compensation)
    only_the_strike = isinstance(contract, Vanilla | Digital) and contract.exercise == "european" and not layout.drops
    distances = compensation - drift - np.log(layout.spots) if only_the_strike else None
    return Ripples(jumps, expected, layout.diffusion_spread, travel, 2 if layout.terms.is_vanilla else 1, distances)
