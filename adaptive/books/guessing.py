"""First guesses at implied volatilities. They only save time: every answer is then checked by a solve of its own."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from adaptive.books.many import price_rows
from adaptive.books.sharing import limits
from adaptive.inputs.checks import MAX_VOL
from adaptive.inputs.contracts import Vanilla
from adaptive.inputs.market import accrued
from adaptive.inputs.models import BlackScholes
from adaptive.problems.market.dividends import drops
from estimators import Array

LEAST_VOL = 1e-4
VOL_RUNG = 1.15  # between the volatilities at which a chain is priced in shared solves
RUNGS_BELOW = 4  # early exercise adds value, so the answer lies at or below the European guess
FEWEST_TO_SHARE = 100
BISECTIONS = 40


class Black:
    """The closed form for Europeans, on a forward net of dividends."""

    def __init__(self, contracts: Sequence[Vanilla], markets: Sequence[BlackScholes], spots: Array) -> None:
        self.strikes = np.array([contract.strike for contract in contracts])
        self.expiries = np.array([contract.expiry for contract in contracts])
        self.signs = np.array([1.0 if contract.right == "call" else -1.0 for contract in contracts])
        rows = list(zip(markets, self.expiries.tolist(), spots.tolist(), strict=True))
        self.discounts = np.exp([-accrued(market.rate, expiry) for market, expiry, _ in rows])
        self.forwards = np.maximum([_forward(*row) for row in rows], 1e-12 * spots)

    def __call__(self, vols: Array) -> Array:
        from scipy.special import ndtr

        spread = vols * np.sqrt(self.expiries)
        d1 = self.signs * (np.log(self.forwards / self.strikes) / spread + spread / 2)
        return self.signs * self.discounts * (self.forwards * ndtr(d1) - self.strikes * ndtr(d1 - self.signs * spread))


def _forward(market: BlackScholes, expiry: float, spot: float) -> float:
    def growth(time: float) -> float:
        return float(np.exp(accrued(market.rate, time) - accrued(market.dividend_yield, time)))

    for time, (kept, cash) in sorted(drops(market, expiry, 1.0).items()):
        spot = kept * spot - cash / growth(time)
    return spot * growth(expiry)


def _invert(prices: Callable[[Array], Array], quotes: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The volatility between `low` and `high` at which `prices` meets each quote, and the slope there."""
    for _ in range(BISECTIONS):
        middle = np.sqrt(low * high)
        above = prices(middle) > quotes
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return high, (prices(1.001 * high) - prices(high)) / (0.001 * high)


def guess(
    contracts: Sequence[Vanilla],
    markets: Sequence[BlackScholes],
    spots: Array,
    quotes: Array,
    tols: Array,
    executor: Executor,
) -> tuple[Array, Array]:
    """A volatility and a vega for each quote."""
    black = Black(contracts, markets, spots)
    vols, vegas = _invert(black, quotes, np.full(len(spots), LEAST_VOL), np.full(len(spots), MAX_VOL))
    distinct = {id(market): market for market in markets}
    shared_below = {key: limits(market).strikes for key, market in distinct.items()}
    rows = [
        row
        for row, (contract, market) in enumerate(zip(contracts, markets, strict=True))
        if contract.exercise == "american" and contract.expiry < shared_below[id(market)]
    ]
    if len(rows) >= FEWEST_TO_SHARE * len(distinct):
        some = [contracts[row] for row in rows], [markets[row] for row in rows], spots[rows], quotes[rows], tols[rows]
        vols[rows], vegas[rows] = _with_premium(*some, vols[rows], executor)
    return vols, vegas


def _with_premium(
    contracts: list[Vanilla],
    markets: list[BlackScholes],
    spots: Array,
    quotes: Array,
    tols: Array,
    european: Array,
    executor: Executor,
) -> tuple[Array, Array]:
    """Price whole chains at a ladder of volatilities, and interpolate the early-exercise premium between the rungs."""
    black, count = Black(contracts, markets, spots), RUNGS_BELOW + 2
    top = np.minimum(np.floor(np.log(european) / np.log(VOL_RUNG)) + 2, np.floor(np.log(MAX_VOL) / np.log(VOL_RUNG)))
    ladder = VOL_RUNG ** (top + np.arange(1.0 - count, 1.0)[:, None])
    built: dict[tuple[int, float], BlackScholes] = {}
    models = [
        built.get((id(market), vol)) or built.setdefault((id(market), vol), replace(market, vol=vol))
        for rung in ladder.tolist()
        for market, vol in zip(markets, rung, strict=True)
    ]
    prices = price_rows(contracts * count, models, np.tile(spots, count), np.tile(tols, count), executor).quotes[0]
    premiums = np.nan_to_num(prices.reshape(ladder.shape) - black(ladder))

    def interpolated(vols: Array) -> Array:
        place = np.log(vols / ladder[0]) / np.log(VOL_RUNG)
        first = np.clip(np.floor(place) - 1, 0, count - 4).astype(int)
        a, b, c, d = (np.take_along_axis(premiums, first[None] + n, 0)[0] for n in range(4))
        t = place - first
        return black(vols) + a + t * (b - a + (t - 1) / 2 * (c - 2 * b + a + (t - 2) / 3 * (d - 3 * c + 3 * b - a)))

    return _invert(interpolated, quotes, ladder[0], ladder[-1])
