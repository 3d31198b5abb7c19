"""Models of the share under the pricing measure. Rates are continuously compounded decimals per year."""

import math
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, ClassVar, Self

from adaptive.errors import InvalidInput, argument
from adaptive.inputs.checks import MAX_VOL, flag, items, number, refuse, store
from adaptive.inputs.dates import Clock, Timed, Times, mark_dated, undated, when
from adaptive.inputs.jumps import Jumps
from adaptive.inputs.market import LONGEST, Curve, Dividend

MAX_RATE = 2.0


def _term(field: str, value: Any, low: float, high: float) -> float | Curve:
    hint = " (a decimal: 0.05 is 5%)"
    if not isinstance(value, Curve):
        return number(field, value, low, high, hint)
    for item in value.values:
        number(f"each value of the {field} curve", item, low, high, hint)
    return value


def shifted(term: float | Curve, shift: float) -> float | Curve:
    return Curve(term.times, [value + shift for value in term.values]) if isinstance(term, Curve) else term + shift


class Model(Timed):
    """What every model has, and states about itself. Each default is the one that is safe for any model."""

    rate: float | Curve
    dividend_yield: float | Curve
    dividends: Sequence[Dividend]
    future: bool = False  # the spot is a futures price: it has no drift, and rho holds it fixed
    escrowed: bool = False  # what diffuses is the share less the present value of its cash dividends up to expiry
    jumps: Jumps | None = None

    axes: ClassVar[tuple[str, ...]] = ("spot",)
    # Cash dividends apart, doubling the spot and the strike doubles a price, so that one solve serves every strike.
    scales_with_strike: ClassVar[bool] = False
    # Only its curves and dividends tell one time from another, so that without them one march serves many expiries.
    time_homogeneous: ClassVar[bool] = False

    def __post_init__(self) -> None:
        _check_market(self)
        mark_dated(self, *vars(self).values(), *self.dividends)

    def in_years(self, clock: Clock) -> Self:
        model: Any = self
        terms = {field.name: undated(getattr(self, field.name), clock) for field in fields(model)}
        terms["dividends"] = [undated(dividend, clock) for dividend in self.dividends]
        if terms.get("times"):
            terms["times"] = [clock.years("each of times", time) for time in terms["times"]]
        return replace(model, **terms)

    @property
    def curves(self) -> list[Curve]:
        return [term for term in vars(self).values() if isinstance(term, Curve)]

    @property
    def payout(self) -> float | Curve:
        """What the spot's drift falls short of the rate by."""
        return self.rate if self.future else self.dividend_yield

    @property
    def has_jumps(self) -> bool:
        return self.jumps is not None and self.jumps.intensity > 0

    def bumped(self, greek: str, shift: float) -> Self:
        """A copy with a parallel shift in its rate, for "rho", or its volatility. It may pass the limits on input."""
        result = copy(self)
        store(result, **({"rate": shifted(self.rate, shift)} if greek == "rho" else self.shifted_vol(shift)))
        return result

    def shifted_vol(self, shift: float) -> dict[str, Any]:
        """The fields that change when the volatility rises by `shift`."""
        problem = f"greeks includes 'vega', which {type(self).__name__} does not define"
        raise InvalidInput(problem, "leave it out", "greeks", "vega")


def _check_market(model: Model) -> None:
    kinds = "a list of CashDividend and ProportionalDividend"
    dividends = items("dividends", model.dividends, kinds)
    for dividend in dividends:
        if not isinstance(dividend, Dividend):
            raise refuse("each of dividends", dividend, "a CashDividend or a ProportionalDividend")
    store(
        model,
        rate=_term("rate", model.rate, -MAX_RATE, MAX_RATE),
        dividend_yield=_term("dividend_yield", model.dividend_yield, -MAX_RATE, MAX_RATE),
        dividends=dividends,
        future=flag("future", model.future),
        escrowed=flag("escrowed", model.escrowed),
    )
    if model.jumps is not None and not isinstance(model.jumps, Jumps):
        raise refuse("jumps", model.jumps, "LognormalJumps, DoubleExponentialJumps or None")
    if model.future:
        for field in ("dividend_yield", "dividends", "escrowed"):
            if value := getattr(model, field):
                reason = ", since a futures price already allows for carry"
                raise refuse(field, value, "left out with " + argument("future", True) + reason)


def _check_total_variance(vol: Curve) -> None:
    totals = [value**2 * time for time, value in zip(vol.times, vol.values, strict=True)]
    for i in range(1, len(totals)):
        if totals[i] < totals[i - 1] * (1 - 1e-12):
            least = (totals[i - 1] / vol.times[i]) ** 0.5
            problem = f"vol is {vol.values[i]:g} at time {vol.times[i]:g}, so total variance falls from time "
            problem += f"{vol.times[i - 1]:g}, which is an arbitrage"
            raise InvalidInput(problem, f"it must be at least {least:.6g} there", "vol", vol)


@dataclass(frozen=True)
class BlackScholes(Model):
    """dS = (rate - dividend_yield) S dt + vol S dW. Each of the three may be a Curve."""

    rate: float | Curve
    vol: float | Curve
    dividend_yield: float | Curve = 0.0
    dividends: Sequence[Dividend] = ()
    _: KW_ONLY
    future: bool = False
    escrowed: bool = False
    jumps: Jumps | None = None

    scales_with_strike = time_homogeneous = True

    def __post_init__(self) -> None:
        super().__post_init__()
        store(self, vol=_term("vol", self.vol, 0.0, MAX_VOL))
        if isinstance(self.vol, Curve) and not self.vol.dated:
            _check_total_variance(self.vol)

    def shifted_vol(self, shift: float) -> dict[str, Any]:
        return {"vol": shifted(self.vol, shift)}


@dataclass(frozen=True)
class ShiftedVol:
    vol: Callable[[Any, float], Any]
    shift: float

    def __call__(self, spots: Any, time: float) -> Any:
        return self.vol(spots, time) + self.shift


@dataclass(frozen=True)
class LocalVol(Model):
    """dS = (rate - dividend_yield) S dt + vol(S, t) S dW. `vol` is a VolGrid, or takes an array of spots and one time.

    `times` are those at which `vol` jumps or kinks. With None they are found, if they are at least a day apart.
    `vol` may be called from several threads at once.
    """

    rate: float | Curve
    vol: Callable[[Any, float], Any]
    dividend_yield: float | Curve = 0.0
    dividends: Sequence[Dividend] = ()
    times: Times | None = None
    _: KW_ONLY
    future: bool = False
    escrowed: bool = False
    jumps: Jumps | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.vol):
            allowed = "a VolGrid or a function of (spot array, time); use BlackScholes for a number or a Curve"
            raise refuse("vol", self.vol, allowed)
        if self.times is not None:
            given = items("times", self.times, "a list of years, or None to have them found")
            times = [when("each of times", time, -LONGEST, LONGEST) for time in given]
            store(self, times=tuple(times if mark_dated(self, *times) else sorted(set(times))))

    def shifted_vol(self, shift: float) -> dict[str, Any]:
        return {"vol": ShiftedVol(self.vol, shift)}


@dataclass(frozen=True)
class Heston(Model):
    """dS = (rate - dividend_yield) S dt + √v S dW and dv = kappa (theta - v) dt + xi √v dZ, with dW dZ = rho dt.

    `v0` and `theta` are variances, so 0.04 is a volatility of 20%.
    """

    rate: float | Curve
    v0: float
    kappa: float
    theta: float
    xi: float
    rho: float
    dividend_yield: float | Curve = 0.0
    dividends: Sequence[Dividend] = ()
    _: KW_ONLY
    future: bool = False
    escrowed: bool = False
    jumps: Jumps | None = None

    axes = ("spot", "variance")
    scales_with_strike = time_homogeneous = True

    def __post_init__(self) -> None:
        super().__post_init__()
        store(
            self,
            v0=number("v0", self.v0, 0.0, MAX_VOL**2, " (a variance)"),
            kappa=number("kappa", self.kappa, 0.0, 1000.0),
            theta=number("theta", self.theta, 0.0, MAX_VOL**2, " (a variance)"),
            xi=number("xi", self.xi, 0.0, 20.0),
            rho=number("rho", self.rho, -1.0, 1.0),
        )

    def shifted_vol(self, shift: float) -> dict[str, Any]:
        return {"v0": (math.sqrt(self.v0) + shift) ** 2}
