"""Which problem a contract and a model make, and the cases that need none."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from adaptive.engine.problem import Problem, Settings
from adaptive.errors import InvalidInput, argument
from adaptive.inputs.checks import refuse
from adaptive.inputs.contracts import Asian, Barrier, Contract, Digital, Lookback, PiecewiseLinear, Vanilla
from adaptive.inputs.market import accrued
from adaptive.inputs.models import BlackScholes, Model
from adaptive.problems.market.dividends import drops
from adaptive.problems.market.dynamics import kind_of
from adaptive.problems.market.frame import escrow
from adaptive.problems.paths.european_asian import EuropeanAsian
from adaptive.problems.paths.floating_strike_asian import FloatingStrikeAsian
from adaptive.problems.paths.geometric_asian import GeometricAsian
from adaptive.problems.paths.lookback import LookbackRatio
from adaptive.problems.paths.market import scales_with_spot
from adaptive.problems.paths.running_average import RunningAverage
from adaptive.problems.paths.spot_and_average import SpotAndAverage
from adaptive.problems.spot.claims import claims_today, money_unit, paid, spot_unit
from adaptive.problems.spot.problem import spot_problem
from estimators import Array, Mask

SUPPORTED = (
    "Vanilla, Digital, PiecewiseLinear and Barrier work under BlackScholes, LocalVol and Heston, with curves, "
    "dividends and jumps; so does Asian without jumps, but under Heston it is European with no cash dividends; "
    "Lookback works under BlackScholes with no cash dividends or jumps, and is European if its strike is fixed"
)
MOST_INTEREST = 30.0  # beyond it, discounting loses most digits of a float
MOST_JUMPS = 2000
MONEYNESS = 1e30  # the most that a spot may differ from the strike by, as a factor


def simplest(contract: Contract) -> Contract:
    """With no fixings left, the average or extreme is known, and the contract depends on the spot at most."""
    if not isinstance(contract, Asian | Lookback) or contract.fixings != ():
        return contract
    known = contract.average if isinstance(contract, Asian) else contract.extreme
    if known is None:
        return contract
    if contract.strike is None:
        return Vanilla(contract.right, known, contract.expiry, contract.exercise)
    gain = max(known - contract.strike if contract.right == "call" else contract.strike - known, 0.0)
    return PiecewiseLinear([(0.0, gain), (contract.strike, gain)], contract.expiry, contract.exercise)


def check_pairing(contract: Contract, model: Model) -> None:
    if not isinstance(contract, Contract):
        raise refuse("contract", contract, "a Vanilla, Digital, PiecewiseLinear, Barrier, Asian or Lookback")
    kind_of(model)
    for field, term in (("rate", model.rate), ("dividend_yield", model.dividend_yield)):
        if abs(total := accrued(term, contract.expiry)) > MOST_INTEREST:
            raise refuse(f"{field} times expiry", float(total), f"from {-MOST_INTEREST:g} to {MOST_INTEREST:g}")
    contract = simplest(contract)
    if model.has_jumps:
        _check_jumps(contract, model)
    if not isinstance(contract, Asian | Lookback):
        return
    name, early = type(contract).__name__, contract.exercise != "european"
    lookback, factors = isinstance(contract, Lookback), len(model.axes) > 1
    pairing = f"{name} under {type(model).__name__}"
    if (lookback and factors) or ((lookback or factors) and not kind_of(model).steady):
        raise InvalidInput(f"{pairing} is not supported. {SUPPORTED}")
    if escrow(model, contract.expiry):
        raise InvalidInput(f"{name} with escrowed dividends is not supported; leave escrowed out. {SUPPORTED}")
    if (lookback or factors) and not scales_with_spot(model, contract.expiry):
        raise InvalidInput(f"{pairing} with cash dividends is not supported. {SUPPORTED}")
    if factors and early:
        raise InvalidInput(f"{pairing} with early exercise is not supported. {SUPPORTED}")
    if isinstance(contract, Lookback) and early and contract.strike is not None:
        raise InvalidInput(f"exercise={contract.exercise!r} on a fixed-strike Lookback is not supported. {SUPPORTED}")
    if isinstance(contract, Asian) and early and contract.expiry and 0.0 in RunningAverage(contract).fixings:
        raise InvalidInput(
            "fixings includes 0 on an Asian with early exercise",
            "count today's fixing in average and " + argument("past_fixings") + " instead",
        )


def _check_jumps(contract: Contract, model: Model) -> None:
    assert model.jumps is not None
    if isinstance(contract, Asian | Lookback):
        raise InvalidInput(f"{type(contract).__name__} with jumps is not supported. {SUPPORTED}")
    if escrow(model, contract.expiry):
        raise InvalidInput("jumps cannot go with escrowed dividends", "leave escrowed out")
    if (count := model.jumps.intensity * contract.expiry) > MOST_JUMPS:
        raise refuse("intensity times expiry", count, f"at most {MOST_JUMPS} (so many jumps act as more volatility)")


def check_spots(contract: Contract, model: Model, spots: Iterable[float]) -> None:
    reference, owed = typical_spot(contract), escrow(model, contract.expiry)
    for spot in spots:
        if reference is not None and not reference / MONEYNESS <= spot <= reference * MONEYNESS:
            raise refuse("spot", spot, f"within a factor of {MONEYNESS:g} of {reference:g}")
        if spot <= owed:
            raise refuse("spot", spot, f"above {owed:.6g}, the present value of the dividends that are escrowed")


def typical_spot(contract: Contract) -> float | None:
    """The strike or its nearest equivalent; None if the contract has no scale of its own."""
    if isinstance(contract, Asian | Lookback):
        return contract.strike or (contract.average if isinstance(contract, Asian) else contract.extreme)
    return spot_unit(contract)


def central_spot(contract: Contract, model: Model) -> float:
    """The spot around which to solve when none is given."""
    spot = typical_spot(contract)
    if spot is None and not scales_with_spot(model, contract.expiry):
        raise InvalidInput(
            "the contract has no strike or average to say which spots to solve for, and with cash dividends or a "
            "local volatility that matters",
            "call price, and read its solution",
        )
    return spot or 1.0


def scale(contract: Contract, spots: Array | float) -> Array | float:
    """What tolerances are relative to: the strike, a digital's amount, the largest payoff listed, or else the spot."""
    if isinstance(contract, Asian | Lookback):
        return contract.strike or spots
    return money_unit(contract)


def may_exercise_early(contract: Contract) -> bool:
    inner = contract.contract if isinstance(contract, Barrier) else contract
    return contract.exercise != "european" and not (isinstance(inner, Digital) and inner.exercise == "american")


def prepared(model: Model, contract: Contract, spots: Array) -> Model:
    """The model, ready to be posed again and again for this contract."""
    return kind_of(model).prepared(model, contract.expiry, spots, typical_spot(contract) or float(spots[0]))


def pose(contract: Contract, model: Model, spots: Array, settings: Settings) -> Problem:
    if not isinstance(contract, Asian | Lookback):
        return spot_problem(contract, model, spots, settings)
    path = _reduction(contract, model)(contract, model, spots, settings)
    return Problem(path, path.market.calendar, path, path.settings)


def _reduction(contract: Asian | Lookback, model: Model) -> Any:
    """The class with the fewest axes that can hold the contract. Each is both an Equation and its Readout."""
    if isinstance(contract, Lookback):
        return LookbackRatio
    if not scales_with_spot(model, contract.expiry):
        return SpotAndAverage
    if contract.exercise == "european":
        return GeometricAsian if contract.geometric else EuropeanAsian
    return FloatingStrikeAsian if contract.strike is None else SpotAndAverage


def alive(contract: Contract, spots: Array) -> Mask:
    """Which spots leave the contract with a future: it has not expired, been knocked out or been paid."""
    if contract.expiry == 0 or not isinstance(contract, Barrier | Digital):
        return spots > (0.0 if contract.expiry else np.inf)
    unit = spot_unit(contract)
    # Leaving one claim hands the holder the one before it, if there is one.
    return ~np.all([claim.has_left(spots / unit) for claim in claims_today(contract, unit)], axis=0)


def alive_alike(contract: Contract, spots: Array, others: Array) -> Mask:
    """Which of `others` are on the same side of every barrier as their `spots`."""
    if not isinstance(contract, Barrier | Digital):
        return spots > 0
    unit = spot_unit(contract)
    sides = [claim.has_left(spots / unit) == claim.has_left(others / unit) for claim in claims_today(contract, unit)]
    return np.all(sides, axis=0)


def settlement(contract: Contract, spots: Array) -> Array:
    """Price, delta, gamma and theta at spots that are not `alive`."""
    if isinstance(contract, Asian | Lookback):
        return _path_settlement(contract, spots)
    unit = spot_unit(contract)
    x = spots / unit
    quotes: Array = np.zeros((4, len(x)))
    for claim in claims_today(contract, unit):
        beyond = quotes if claim.beyond is None else paid(claim.beyond, x, unit, 1.0)
        quotes = np.where(claim.has_left(x), beyond, paid(claim.payoff, x, unit, 1.0))
    return quotes


def _path_settlement(contract: Asian | Lookback, spots: Array) -> Array:
    """At expiry, the average or extreme moves by `share` of any move in the spot."""
    bend = 0 * spots
    if isinstance(contract, Asian):
        averaging = RunningAverage(contract)
        kept = averaging.past / averaging.total if averaging.total else 0.0
        level = averaging.blend(np.full(len(spots), averaging.average), spots, kept)
        share = (1 - kept) * (level / spots if contract.geometric else np.ones(len(spots)))
        bend = -kept * share / spots if contract.geometric else bend
    else:
        extreme = np.maximum if (contract.right == "put") == (contract.strike is None) else np.minimum
        level = extreme(spots, contract.extreme or spots)
        share = 1.0 * (level == spots)
    sign = 1.0 if contract.right == "call" else -1.0
    gain, slope = (spots - level, 1 - share) if contract.strike is None else (level - contract.strike, share)
    bend, paying = -bend if contract.strike is None else bend, sign * (sign * gain > 0)
    return np.array((np.maximum(sign * gain, 0.0), paying * slope, paying * bend, 0 * spots))


def check_transparent(contract: Contract, model: Model) -> None:
    flat = not (model.curves or drops(model, contract.expiry, 1.0))
    flat &= not (model.has_jumps or (isinstance(contract, Vanilla) and contract.earliest))
    if not (isinstance(contract, Vanilla) and isinstance(model, BlackScholes) and flat and model.vol):
        raise InvalidInput(
            argument("far_field", "exact") + " needs a Vanilla under BlackScholes with constant parameters, a positive "
            "vol, and no dividends, jumps or vesting",
            "use 'linear'",
            "far_field",
            "exact",
        )
