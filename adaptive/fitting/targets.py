"""What a fit aims at: each quote's volatility, and how far from it a model may fairly be."""

from concurrent.futures import Executor
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtr

from adaptive.books.lognormal import black
from adaptive.books.running.columns import Indices
from adaptive.fitting.quotes import Quotes, at_zero_rates, forwards, inverted, outlook
from adaptive.inputs.models import BlackScholes
from estimators import Array

PLAIN_WIDTH = 5e-4  # of volatility: the half-spread assumed in a chain that has none, that of a liquid market
NARROWEST_WIDTH = 0.1  # of the median half-spread, so that no one quote rules a fit
# A model's time value counts as at least this share of the quote's. Below it, the volatility would be rounding noise.
FAINTEST_VALUE = 1e-3
# A price that is this much intrinsic value, about a standard deviation in the money, is used only if its expiry has no
# option of the other right.
DEEP_SHARE = 0.9
NEAR_EXERCISE = 0.99  # or never, if it is American: beside the exercise boundary, a twin is no guide
VOL_NUDGE = 1e-5  # of a volatility, for a slope


class Targets:
    """Quotes as Black-Scholes volatilities, which allow for their exercise and dividends, with half-spreads `widths`.

    Each has a twin: the European option on the same forward. `values` are undiscounted time values per unit of strike.
    """

    def __init__(self, quotes: Quotes, market: BlackScholes, vols: Array, vegas: Array) -> None:
        self.quotes, self.market, self.vols, self.vegas = quotes, market, vols, vegas
        rows, seen, flat = quotes.rows, outlook(quotes.rows, market), outlook(*at_zero_rates(quotes.rows, market))
        self.moneyness, self.floors, self.worths = seen[black.FORWARD], flat[black.FLOOR], seen[black.WORTH]
        self.is_own_twin = (seen[black.EXACT] > 0) & (flat[black.EXACT] > 0)
        self._roots, self._outward = np.sqrt(rows["expiry"]), np.where(self.moneyness < 1, 1.0, -1.0)

        self._values, self._own_values = self.twin_values(vols), rows["quote"] - self.floors
        rise = np.log(self.twin_values(vols * (1 + VOL_NUDGE)) / self._values) / (vols * VOL_NUDGE)
        self._powers = rise / (vegas / self._own_values)

        widths = (quotes.asks - quotes.bids) / (2 * vegas)
        usual = PLAIN_WIDTH if np.isnan(widths).all() else np.nanmedian(widths)
        self.widths = np.maximum(np.nan_to_num(widths, nan=usual), NARROWEST_WIDTH * usual)

    @classmethod
    def of(cls, quotes: Quotes, market: BlackScholes, executor: Executor) -> Self:
        """The quotes that say most about volatility: at each strike, the right whose price is least intrinsic."""
        intrinsic = outlook(quotes.rows, market)[black.FLOOR] / quotes.rows["quote"]
        # Only a strike on the forward has two rights with none, and then the put is kept.
        ranks = pd.Series(intrinsic + 1e-300 * (quotes.rows["sign"] > 0), quotes.keys())
        others = ranks.groupby(level=[0, 1, 2]).min().reindex(quotes.keys(-1)).to_numpy()
        spare = (others < ranks.to_numpy()) | ((intrinsic > 0) & quotes.keys(-1).isin(quotes.no_bid))
        deep = (intrinsic > DEEP_SHARE) & quotes.keys(-1).droplevel(1).isin(quotes.keys().droplevel(1))
        deep |= (intrinsic > NEAR_EXERCISE) & quotes.rows["american"]
        quotes = quotes.without(spare, "it is in the money, and the other right is quoted at its strike")
        quotes = quotes.without(deep[~spare], "it is deep in the money, so its price says little of volatility")
        found, reasons = inverted(quotes.rows, quotes.rows["quote"], market, executor)
        bad = ~((found["vega"] > 0) & (forwards(quotes.rows, market) > 0))
        why = [reasons.get(row, "its price hardly depends on volatility") for row in np.flatnonzero(bad).tolist()]
        return cls(quotes.without(bad, why), market, found["implied_vol"][~bad], found["vega"][~bad])

    def twin_values(self, vols: Array) -> Array:
        spreads = vols * self._roots
        up = spreads / 2 - np.abs(np.log(self.moneyness)) / spreads
        return np.minimum(self.moneyness, 1) * ndtr(up) - np.maximum(self.moneyness, 1) * ndtr(up - spreads)

    def twin_vols(self, values: Array, rows: slice | Indices = slice(None)) -> Array:
        """Black's volatilities of the twins of some `rows`. `values` may have a line for each of several models."""
        values = np.hypot(np.maximum(values, 0.0), FAINTEST_VALUE * self._values[rows])
        signs, moneyness = (np.resize(each[rows], values.size) for each in (self._outward, self.moneyness))
        return black.implied_spreads(signs, moneyness, values.ravel()).reshape(values.shape) / self._roots[rows]

    def vols_at(self, prices: Array) -> Array:
        """The options' volatilities at other prices, without a search: right at the quote in value and in slope.

        It takes each twin's time value to be a power of the option's own.
        """
        shares = np.maximum(prices - self.floors, 0.0) / self._own_values
        return self.twin_vols(self._values * shares**self._powers)
