"""The Greeks that come on request, from a plan replayed on shifted inputs. The mesh's own error then cancels."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from adaptive.engine.checking.hierarchy import replayed
from adaptive.engine.checking.nested import Checked
from adaptive.engine.checking.verdict import Evidence, greeks_beside_boundary, last_three
from adaptive.engine.problem import Problem, Settings
from adaptive.inputs.contracts import Contract
from adaptive.inputs.market import Curve, accrued, forward
from adaptive.inputs.models import Model
from adaptive.mesh.interpolation import ON
from adaptive.problems.market.dates import middles
from adaptive.problems.posing import alive_alike
from estimators import Array, Mask

BUMP = 2e-3  # of the distance over which the price changes its shape
# Beside the exercise boundary that distance is far shorter, so the bump is tried this many times smaller too.
SMALLER, MOST_BUMPS = 30.0, 3
CURVED = 0.01  # a price whose slope changes by this share over a bump calls for that
LEAST_RATE = 2e-3
PRICE_ROUNDING = 1e-13  # in a price, relative to the strike
QUOTE_ROUNDING = 1e-10  # in a delta or a theta, relative to itself
GREEK_COST = 2.0  # of one Greek, as a multiple of the price's
NUDGE = "nudge"  # a vega from one shift, which is enough to steer a search, and has no estimate of its error


class Formula(NamedTuple):
    """A difference formula. Weights start with that of no shift."""

    order: int
    length: float  # of its bump, over the usual
    shifts: tuple[int, ...]  # in bumps
    weights: tuple[float, ...]
    bias: tuple[float, ...]  # these give the error of a cruder formula
    least_share: float  # of that, which this one is taken to have


ONE_WAY = Formula(1, 1.0, (1, 2), (-1.5, 2.0, -0.5), (1.0, -2.0, 1.0), 10 * BUMP)  # since a volatility may be 0
ONE_SHIFT = Formula(1, 0.05, (1,), (-1.0, 1.0), (0.0, 0.0), 0.0)  # short, since it is only first order
# A long bump averages over the passing of the exercise boundary from node to node.
BOTH_WAYS = Formula(2, 16.0, (-1, 1, -2, 2), (-2.5, 4 / 3, 4 / 3, -1 / 12, -1 / 12), (-1.5, 1, 1, -0.25, -0.25), 1 / 3)
UPWARD = Formula(2, 16.0, (1, 2, 3, 4), (35 / 12, -26 / 3, 19 / 2, -14 / 3, 11 / 12), (1, -4, 6, -4, 1), 1.0)


class Derivative(NamedTuple):
    """Of one row of the quotes, by one input."""

    row: int
    input: str
    formula: Formula = ONE_WAY


DERIVATIVES = {
    "vega": Derivative(0, "vega"),
    "rho": Derivative(0, "rho"),
    "vanna": Derivative(1, "vega"),
    "volga": Derivative(0, "vega", BOTH_WAYS),
    "charm": Derivative(3, "spot"),  # delta by time is theta by spot
    NUDGE: Derivative(0, "vega", ONE_SHIFT),
}
Pose = Callable[[Model, Array, Settings], Problem]


def reserve(limit: float, greeks: tuple[str, ...]) -> float:
    """Each Greek replays the price's levels, so the price must leave them this much of a work limit."""
    return limit * (1 - 1 / (1 + GREEK_COST * len(greeks))) if limit < math.inf else 0.0


def with_greeks(
    greeks: tuple[str, ...], checked: Checked, pose: Pose, contract: Contract, model: Model, spots: Array
) -> tuple[Array, Array]:
    """The verdict's quotes and errors, with a row for each of `greeks`."""
    base, verdict = checked.hierarchy, checked.verdict
    base.work.reserved = 0.0
    if not greeks:
        return verdict.quotes, verdict.errors
    plan = base.final_plan()
    known = {}

    def shifted(name: str, shift: Any) -> Evidence:
        key = name, np.asarray(shift).tobytes()
        if key not in known:
            bumped, moved = (model, spots + shift) if name == "spot" else (model.bumped(name, float(shift)), spots)
            problem = pose(bumped, moved, base.problem.settings)
            known[key] = replayed(problem, plan, base.method, base.work, base.reader.offsets).evidence()
        return known[key]

    found = [_sensitivity(DERIVATIVES[greek], checked, shifted, contract, model, spots) for greek in greeks]
    return np.vstack((verdict.quotes, *(value for value, _ in found))), np.vstack(
        (verdict.errors, *(error for _, error in found))
    )


@np.errstate(all="ignore")
def _sensitivity(
    greek: Derivative,
    checked: Checked,
    shifted: Callable[[str, Any], Evidence],
    contract: Contract,
    model: Model,
    spots: Array,
) -> tuple[Array, Array]:
    """The derivative at each probe, and its error. What is paid on exercise has none of these."""
    base, problem, exercised = checked.hierarchy, checked.hierarchy.problem, checked.verdict.exercised
    evidence = base.evidence()
    expiry = problem.calendar.expiry
    spread = problem.equation.axes[0].spread
    constrained = problem.equation.layers[0].constrained
    # Sweeps are too noisy for a bump that is in proportion to the rate.
    rate = accrued(model.rate, expiry) / expiry if constrained and len(problem.equation.axes) == 1 else math.inf
    shift = first_shift(greek, spread, expiry, rate, spots)
    if greek.formula is BOTH_WAYS and _loses_variance(model.bumped("vega", -2 * shift), problem.calendar.dates):
        greek = greek._replace(formula=UPWARD)
    if greek.input == "spot":
        shift = np.where(alive_alike(contract, spots, spots + max(greek.formula.shifts) * shift), shift, -shift)
    values, errors = np.zeros(len(spots)), np.where(evidence.surely_exercised, 0.0, np.inf)
    wanted = errors > 0
    crossed = errors > 0
    spent = base.work.spent
    for tries in range(1, MOST_BUMPS + 1):
        if not wanted.any():
            break
        bumped = [shifted(greek.input, times * shift) for times in greek.formula.shifts]
        value, error, crosses, curved = difference(greek, [evidence, *bumped], shift, problem.readout.unit)
        better = wanted & (crossed | (error < errors))
        values[better], errors[better], crossed = value[better], error[better], crosses
        affordable = 2 * (base.work.spent - spent) / tries < base.work.left
        wanted, shift = better & (crosses | curved) & constrained & affordable, shift / SMALLER
    ends = checked.verdict.edge[greek.row] * steepness(greek, problem.settings.reach, spread, expiry, spots)
    errors += (errors > 0) * ends
    if exercised is not None:
        # Only a probe that is in doubt has touched the obstacle, and then its error stands.
        errors[exercised & ~evidence.contact[:, 0].any(axis=0)] = 0.0
        values[exercised] = 0.0
    return values, errors


def _loses_variance(model: Model, dates: tuple[float, ...]) -> bool:
    """Lowering a curve can make a forward variance negative. It then counts as 0, so the price has a kink."""
    vol = getattr(model, "vol", None)
    return isinstance(vol, Curve) and any([forward(vol, time, 2) < 0 for time in middles(dates)])


def first_shift(greek: Derivative, spread: Any, expiry: Any, rate: Any, spots: Array) -> Any:
    """The exercise boundary can move in proportion to the `rate`, which is infinite where there is none."""
    if greek.input == "rho":
        return BUMP * np.minimum(
            np.minimum(np.minimum(spread, 1) / expiry, 0.1), spread * np.maximum(np.abs(rate), LEAST_RATE)
        )
    return BUMP * greek.formula.length * spread * (spots if greek.input == "spot" else 1 / np.sqrt(expiry))


def steepness(greek: Derivative, reach: Any, spread: Any, expiry: Any, spots: Array) -> Any:
    """How fast the chance of reaching an end of the domain grows with the input, relatively."""
    distance = {"vega": reach * np.sqrt(expiry), "rho": expiry, "spot": 1 / spots}[greek.input]
    return (reach / spread * distance) ** greek.formula.order


def difference(greek: Derivative, evidence: list[Evidence], shift: Any, unit: Any) -> tuple[Array, Array, Mask, Mask]:
    """The derivative and its error; where the shift crosses the boundary; and where it bends the quote too much.

    The `evidence` is from no shift, and then from each of the Greek's.
    """
    quotes = np.array([last_three(each.quotes[greek.row : greek.row + 1]) for each in evidence])
    crosses = np.logical_or.reduce([each.contact[-1, 0] >= ON for each in evidence])
    formula = greek.formula
    by_level, bias = (
        np.tensordot(weights, quotes, 1) / shift**formula.order for weights in (formula.weights, formula.bias)
    )
    if formula is ONE_SHIFT:
        value = evidence[0].extrapolated(by_level)[0, 0]
        return value, np.zeros(len(value)), crosses & False, crosses & False
    second = formula.order + bool(greek.row) > 1  # of the price; such a derivative jumps at the boundary
    (value,), (error,) = greeks_beside_boundary(evidence[0], by_level, 0 if second else None)
    bias = np.abs(bias[0, -1, : None if second else 1]).max(axis=0)
    share = np.where(crosses, 2.0, np.clip(bias / (np.abs(value) + 1e-300), formula.least_share, 1.0))
    size = QUOTE_ROUNDING * np.abs(quotes[0, 0, -1]).max(axis=0) if greek.row else PRICE_ROUNDING * unit
    error = error + share * bias + size / np.abs(shift) ** formula.order
    return value, error, crosses, bias > CURVED * formula.length * np.abs(value)
