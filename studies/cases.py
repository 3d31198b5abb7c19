"""Seeded random pricing cases over every contract and model, with hard corners, and independent values where they
exist.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import adaptive as ad
from studies.independent import closed_form, conventions, heston, integral_equation
from studies.independent.dividend import one_dividend

HOUR, DAY = 1 / 8760, 1 / 365
CORNER = 0.12  # the chance of each hard corner that applies
EXACT = 2e-9  # of the strike: the accuracy of the closed forms and quadratures


class Case(NamedTuple):
    kind: str
    contract: Any
    model: Any
    spot: float
    scale: float  # what tolerances are relative to
    tolerance: float  # relative
    independent: Callable[[], tuple[float, float]] | None  # a value and its accuracy


@dataclass(frozen=True)
class Skew:
    """A smooth local volatility that falls with the spot and drifts with time."""

    level: float
    strike: float
    slope: float

    def __call__(self, spots: Any, time: float) -> Any:
        return self.level * (1 - self.slope * np.tanh(2 * np.log(spots / self.strike)) / (1 + time))


class Draw:
    """One case's random terms."""

    def __init__(self, seed: int, index: int) -> None:
        self.random = np.random.default_rng((seed, index))
        self.right = self.pick("put", "call")
        self.strike = self.pick(100.0, 100.0, self.between(1e-3, 1e6))
        self.expiry = self.between(HOUR, 2 * DAY) if self.corner() else self.between(0.02, self.pick(3.0, 3.0, 30.0))
        self.vol = self.between(1e-3, 0.03) if self.corner() else self.between(0.08, self.pick(0.7, 0.7, 3.0))
        self.rate = self.uniform(-0.03, 0.0) if self.corner() else self.uniform(0.0, 0.12)
        self.dividend_yield = self.pick(0.0, self.uniform(0.0, 0.1), self.uniform(-0.04, 0.1), self.rate)
        self.spot = self.near(self.strike, 6.0 if self.corner() else 2.0)

    def pick(self, *options: Any) -> Any:
        return options[self.random.integers(len(options))]

    def uniform(self, low: float, high: float) -> float:
        return float(self.random.uniform(low, high))

    def between(self, low: float, high: float) -> float:
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def corner(self) -> bool:
        return self.random.random() < CORNER

    @property
    def spread(self) -> float:
        return min(self.vol * math.sqrt(self.expiry), 1.0)

    def near(self, level: float, deviations: float) -> float:
        return level * math.exp(self.uniform(-deviations, deviations) * self.spread)

    def dates(self, most: int) -> list[float]:
        count = int(self.random.integers(1, most + 1))
        even = self.expiry * np.arange(1, count + 1) / count
        return (even if self.pick(True, False) else np.sort(self.random.uniform(0, self.expiry, count))).tolist()

    def exercise(self) -> Any:
        return self.pick("european", "american", "american", self.dates(8))

    def dividends(self, most: int = 4) -> list[Any]:
        times = self.dates(most)
        times[0] = min(DAY, times[0]) if self.corner() else times[0]
        size = self.uniform(1.0, 1.5) if self.corner() else self.between(0.002, 0.06)
        if size < 1 and self.pick(True, False, False):
            return [ad.ProportionalDividend(time, size) for time in times]
        return [ad.CashDividend(time, size * self.spot) for time in times]

    def curve(self, level: float, spread: float) -> ad.Curve:
        return ad.Curve(
            [self.expiry * share for share in (0.2, 0.55, 1.3)],
            (level + spread * self.random.uniform(-1, 1, 3)).tolist(),
        )

    def black_scholes(self, dividends: Any = ()) -> ad.BlackScholes:
        return ad.BlackScholes(self.rate, self.vol, self.dividend_yield, dividends)

    def heston(self, dividends: Any = ()) -> ad.Heston:
        """Redraws the volatility, the expiry and the spot to suit."""
        v0 = self.pick(0.0, 1e-4) if self.corner() else self.between(0.01, 0.4)
        kappa = self.pick(0.0, self.between(0.01, 0.3)) if self.corner() else self.uniform(0.3, 6.0)
        xi = self.pick(0.0, 0.01) if self.corner() else self.uniform(0.1, 1.3)
        rho = self.pick(-1.0, -0.97, 1.0) if self.corner() else self.uniform(-0.9, 0.5)
        theta = self.between(0.01, 0.25)
        self.vol, self.expiry = math.sqrt((v0 + theta) / 2), min(self.expiry, self.pick(2.0, 2.0, 10.0))
        self.spot = self.near(self.strike, 2.0)
        return ad.Heston(self.rate, v0, kappa, theta, xi, rho, self.dividend_yield, dividends)

    def local_vol(self, dividends: Any = ()) -> ad.LocalVol:
        return ad.LocalVol(
            self.rate, Skew(self.vol, self.strike, self.uniform(-0.3, 0.6)), self.dividend_yield, dividends
        )

    def barriers(self) -> dict[str, Any]:
        def distance() -> float:
            return math.exp(self.spread * (self.between(1e-3, 0.05) if self.corner() else self.uniform(0.1, 2.5)))

        sides = self.pick(("lower",), ("upper",), ("lower", "upper"))
        levels = {side: self.spot * distance() ** (1 if side == "upper" else -1) for side in sides}
        return levels | {"knock": self.pick("in", "out"), "rebate": self.pick(0.0, 0.03 * self.strike)}

    def plain(self, exercise: Any) -> Any:
        strike, width = self.strike, math.exp(self.spread)
        butterfly = [(0.0, 0.0), (strike / width, 0.0), (strike, strike), (strike * width, 0.0), (9 * strike, 0.0)]
        return self.pick(
            *[ad.Vanilla(self.right, strike, self.expiry, exercise)] * 3,
            ad.Digital(self.right, strike, self.expiry, exercise, self.pick(strike, "asset")),
            ad.PiecewiseLinear([(spot, payoff / 5) for spot, payoff in butterfly], self.expiry, exercise),
        )

    @property
    def market(self) -> tuple[str, float, float, float, float, float]:
        return self.right, self.spot, self.strike, self.expiry, self.rate, self.dividend_yield

    def exact(
        self, formula: Callable[..., float], *extra: Any, times: float = 1.0
    ) -> Callable[[], tuple[float, float]]:
        return partial(_exact, partial(formula, *self.market, *extra), times, EXACT * self.strike)


def _exact(formula: Callable[[], float], times: float, accuracy: float) -> tuple[float, float]:
    return times * formula(), accuracy


Made = tuple[Any, Any, Callable[[], tuple[float, float]] | None]


def european(d: Draw) -> Made:
    d.vol = 0.0 if d.corner() and d.corner() else d.vol
    return ad.Vanilla(d.right, d.strike, d.expiry), d.black_scholes(), d.exact(closed_form.european, d.vol)


def american(d: Draw) -> Made:
    contract, model = ad.Vanilla(d.right, d.strike, d.expiry, "american"), d.black_scholes()
    if d.pick(True, False, False):
        _beside_the_boundary(d, contract, model)
    return contract, model, partial(integral_equation.american, *d.market, d.vol, size=24)


def _beside_the_boundary(d: Draw, contract: Any, model: Any) -> None:
    spots = d.strike * np.exp(np.linspace(0, 6 if d.right == "call" else -6, 150) * d.spread)
    stopped = spots[ad.price(contract, model, spots, 1e-3 * d.strike).theta == 0]
    d.spot = d.near(float(stopped[0]), 0.08) if len(stopped) else d.spot


def one_cash_dividend(d: Draw) -> Made:
    dividend = ad.CashDividend(
        d.dates(1)[0] * d.uniform(0.01, 0.99), d.spot * (1.2 if d.corner() else d.between(0.005, 0.2))
    )
    early = d.right == "call" and d.dividend_yield <= 0 <= d.rate and d.pick(True, False)
    contract = ad.Vanilla(d.right, d.strike, d.expiry, "american" if early else "european")
    return contract, d.black_scholes([dividend]), d.exact(one_dividend, d.vol, dividend.time, dividend.amount, early)


def dividends_and_curves(d: Draw) -> Made:
    model = d.black_scholes(d.pick(d.dividends(), d.dividends(), ()))
    if not model.dividends or d.pick(True, False, False):
        model = replace(
            model,
            rate=d.curve(d.rate, 0.02),
            dividend_yield=d.curve(d.dividend_yield, 0.01),
            vol=d.curve(d.vol, 0.15 * d.vol),
        )
    return d.plain(d.exercise()), model, None


def digital(d: Draw) -> Made:
    exercise, pays, formula = d.pick(
        ("european", d.strike, closed_form.cash_digital),
        ("european", "asset", closed_form.asset_digital),
        ("american", d.strike, closed_form.american_digital),
    )
    exact = d.exact(formula, d.vol, times=1.0 if pays == "asset" else d.strike)
    return ad.Digital(d.right, d.strike, d.expiry, exercise, pays), d.black_scholes(), exact


def barrier(d: Draw) -> Made:
    terms = d.barriers()
    terms["rebate"] *= not ("lower" in terms and "upper" in terms)
    exact = d.exact(closed_form.barrier_option, d.vol, conventions.Barrier(**terms))
    return ad.Barrier(ad.Vanilla(d.right, d.strike, d.expiry), **terms), d.black_scholes(), exact


def any_barrier(d: Draw) -> Made:
    contract = ad.Barrier(d.plain(d.exercise()), **d.barriers(), monitoring=d.pick(None, d.dates(12)))
    return contract, d.black_scholes(d.pick((), (), d.dividends(2))), None


def local_vol(d: Draw) -> Made:
    contract = d.plain(d.exercise())
    return (
        d.pick(contract, contract, ad.Barrier(contract, **d.barriers())),
        d.local_vol(d.pick((), (), d.dividends(2))),
        None,
    )


def asian(d: Draw) -> Made:
    return _asian(d, d.pick(d.strike, d.strike, None), "european"), d.black_scholes(), None


def early_asian(d: Draw) -> Made:
    d.vol, d.expiry = d.between(0.05, 0.7), min(d.expiry, 3.0)
    d.spot = d.near(d.strike, 1.0)
    return _asian(d, d.pick(d.strike, None), d.pick("american", "american", d.dates(4))), d.black_scholes(), None


def _asian(d: Draw, strike: float | None, exercise: Any) -> ad.Asian:
    fixings = d.pick(None, d.dates(12))
    past = {"elapsed": d.expiry * d.uniform(0.1, 2)} if fixings is None else {"past_fixings": d.pick(1, 3, 10)}
    under_way = d.pick({}, past | {"average": d.near(d.strike, 0.7)})
    return ad.Asian(d.right, strike, d.expiry, exercise, fixings, **under_way)


def lookback(d: Draw) -> Made:
    strike = d.pick(d.strike, None)
    side = 1 if (d.right == "put") == (strike is None) else -1
    extreme = d.spot * math.exp(side * d.spread * d.pick(0.0, d.between(1e-3, 3.0)))
    exercise, fixings = d.exercise() if strike is None else "european", d.pick(None, None, d.dates(12))
    formula = partial(closed_form.lookback, d.right, d.spot, strike, *d.market[3:], d.vol, extreme)
    exact = partial(_exact, formula, 1.0, EXACT * d.spot) if exercise == "european" and fixings is None else None
    return ad.Lookback(d.right, strike, d.expiry, exercise, extreme, fixings), d.black_scholes(), exact


def heston_european(d: Draw) -> Made:
    model = d.heston()
    terms = heston.Heston(model.v0, model.kappa, model.theta, model.xi, model.rho)
    if d.pick(True, False, False, False):
        return (
            ad.Digital(d.right, d.strike, d.expiry, pays=d.strike),
            model,
            d.exact(heston.cash_digital, terms, times=d.strike),
        )
    return ad.Vanilla(d.right, d.strike, d.expiry), model, d.exact(heston.european, terms)


def heston_american(d: Draw) -> Made:
    model = d.heston()
    contract = ad.Vanilla(d.right, d.strike, d.expiry, "american")
    if d.pick(True, False, False, False):
        _beside_the_boundary(d, contract, model)
    return contract, model, None


def heston_other(d: Draw) -> Made:
    model = d.heston()
    contract, model = d.plain(d.exercise()), replace(model, dividends=d.pick((), d.dividends(2)))
    return (
        d.pick(contract, ad.Barrier(contract, **d.barriers(), monitoring=d.pick(None, None, d.dates(4)))),
        model,
        None,
    )


FINE, MEDIUM, COARSE = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7), (1e-3, 1e-4, 1e-5, 1e-6), (1e-3, 1e-4, 1e-4, 1e-5)
# Each kind's share of the cases, and its tolerances. Checking costs far more where there is no independent value.
KINDS: dict[Callable[[Draw], Made], tuple[int, tuple[float, ...]]] = {
    european: (6, FINE),
    american: (20, FINE),
    one_cash_dividend: (5, FINE),
    dividends_and_curves: (10, MEDIUM),
    digital: (5, MEDIUM),
    barrier: (9, MEDIUM),
    any_barrier: (8, COARSE),
    local_vol: (4, COARSE),
    asian: (6, MEDIUM),
    early_asian: (2, COARSE),
    lookback: (7, MEDIUM),
    heston_european: (10, COARSE),
    heston_american: (5, COARSE),
    heston_other: (3, COARSE),
}
_DECK = [kind for kind, (share, _) in KINDS.items() for _ in range(share)]


def case(index: int, seed: int = 0, kind: Callable[[Draw], Made] | None = None) -> Case:
    draw = Draw(seed, index)
    kind = kind or _DECK[37 * index % len(_DECK)]
    contract, model, independent = kind(draw)
    scale = draw.spot if getattr(contract, "strike", 1.0) is None else draw.strike
    return Case(
        kind.__name__.replace("_", " "), contract, model, draw.spot, scale, draw.pick(*KINDS[kind][1]), independent
    )
