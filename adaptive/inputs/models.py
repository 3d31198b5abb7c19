"""Models of the share under the pricing measure. Rates are continuously compounded decimals per year."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from adaptive.errors import InvalidInput
from adaptive.inputs.checks import MAX_VOL, items, number, refuse, store
from adaptive.inputs.market import LONGEST, Curve, Dividend

MAX_RATE = 2.0


def _term(field: str, value: Any, low: float, high: float) -> float | Curve:
    hint = " (a decimal: 0.05 is 5%)"
    if not isinstance(value, Curve):
        return number(field, value, low, high, hint)
    for item in value.values:
        number(f"each value of the {field} curve", item, low, high, hint)
    return value


def _check_market(model: "Model") -> None:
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
    )


def _check_total_variance(vol: Curve) -> None:
    totals = [value**2 * time for time, value in zip(vol.times, vol.values, strict=True)]
    for i in range(1, len(totals)):
        if totals[i] < totals[i - 1] * (1 - 1e-12):
            least = (totals[i - 1] / vol.times[i]) ** 0.5
            raise InvalidInput(
                f"vol is {vol.values[i]:g} at time {vol.times[i]:g}, so total variance falls from time "
                f"{vol.times[i - 1]:g}, which is an arbitrage; it must be at least {least:.6g} there"
            )


@dataclass(frozen=True)
class BlackScholes:
    """dS = (rate - dividend_yield) S dt + vol S dW. Each of the three may be a Curve."""

    rate: float | Curve
    vol: float | Curve
    dividend_yield: float | Curve = 0.0
    dividends: Sequence[Dividend] = ()

    def __post_init__(self) -> None:
        _check_market(self)
        store(self, vol=_term("vol", self.vol, 0.0, MAX_VOL))
        if isinstance(self.vol, Curve):
            _check_total_variance(self.vol)


@dataclass(frozen=True)
class LocalVol:
    """dS = (rate - dividend_yield) S dt + vol(S, t) S dW. `vol` is a VolGrid, or takes an array of spots and one time.

    `times` are those at which `vol` jumps or kinks. With None they are found, if they are at least a day apart.
    """

    rate: float | Curve
    vol: Callable[[Any, float], Any]
    dividend_yield: float | Curve = 0.0
    dividends: Sequence[Dividend] = ()
    times: Sequence[float] | None = None

    def __post_init__(self) -> None:
        _check_market(self)
        if not callable(self.vol):
            allowed = "a VolGrid or a function of (spot array, time); use BlackScholes for a number or a Curve"
            raise refuse("vol", self.vol, allowed)
        if self.times is not None:
            given = items("times", self.times, "a list of years, or None to have them found")
            store(self, times=tuple(sorted({number("each of times", time, -LONGEST, LONGEST) for time in given})))


@dataclass(frozen=True)
class Heston:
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

    def __post_init__(self) -> None:
        _check_market(self)
        store(
            self,
            v0=number("v0", self.v0, 0.0, MAX_VOL**2, " (a variance)"),
            kappa=number("kappa", self.kappa, 0.0, 1000.0),
            theta=number("theta", self.theta, 0.0, MAX_VOL**2, " (a variance)"),
            xi=number("xi", self.xi, 0.0, 20.0),
            rho=number("rho", self.rho, -1.0, 1.0),
        )


Model = BlackScholes | LocalVol | Heston
