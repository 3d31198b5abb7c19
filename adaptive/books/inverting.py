"""The search for implied volatilities, on all the rows of a book at once."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from adaptive.books.lognormal import black
from adaptive.books.lognormal.timeline import timeline
from adaptive.books.routing import price_columns, price_contracts
from adaptive.books.running.columns import Indices, Priced, Rows
from adaptive.books.running.executors import Progress, Run, in_pieces
from adaptive.inputs.checks import MAX_VOL, SAME_DATE
from adaptive.inputs.contracts import Vanilla
from adaptive.inputs.models import BlackScholes
from adaptive.pricing.bumps import NUDGE
from adaptive.pricing.single import DEFAULT_TOLERANCE
from estimators import Array, Mask

PRICE_SHARE = 0.5  # of the tolerance, for the price's own error
MISS_SHARE = 0.3  # and for its distance from the quote
PATIENT_AFTER = 8  # tries; then any volatility that is provably within the tolerance will do
MOST_TRIES = 60
# The default tolerance is the usual one, or this share of the quote's time value if that is less, down to floors that
# are relative to the strike and to the quote. No quote has more digits, and beside exercise they would take seconds.
QUOTE_SHARE, LEAST_OF_STRIKE, LEAST_OF_QUOTE = 1e-3, 1e-9, 1e-6
# Until a step changes the volatility by less than NEARLY of itself, prices may be ROUGHLY times as far off.
NEARLY, ROUGHLY, ROUGH_SHARE = 4e-3, 8.0, 0.01  # but no more than this share of the time value
LEAST_GUESS = 0.01
ANSWERS = ("implied_vol", "price", "error", "delta", "gamma", "theta", "vol_error", "vega")


class Inverted(NamedTuple):
    numbers: Array  # rows of ANSWERS, NaN where there is a reason
    reasons: dict[int, str]
    out_of_reach: set[int]  # the rows whose reason is the tolerance, not the quote


class Book(NamedTuple):
    """Vanillas in a `market` with no volatility. If they are `listed`, some have terms that rows cannot hold."""

    rows: Rows
    market: BlackScholes
    executor: Executor
    listed: Sequence[Vanilla] | None = None

    def price(self, chosen: Indices, vols: Array, tols: Array, greeks: tuple[str, ...] = ()) -> Priced:
        rows = self.rows.take(chosen)  # several times faster than indexing, for records
        rows["vol"], rows["tol"] = vols, tols
        if self.listed is None:
            return price_columns(rows, self.market, Run(greeks, self.executor))
        contracts = [self.listed[row] for row in chosen.tolist()]
        models = [replace(self.market, vol=vol) for vol in vols.tolist()]
        return price_contracts(contracts, models, rows["spot"], tols, Run(greeks, self.executor))


@np.errstate(all="ignore")
def invert(book: Book, quotes: Array, tols: Array | None, progress: Progress, guesses: Array | None = None) -> Inverted:
    """A quote with no volatility gets a reason, and stops no other. `guesses` may have gaps."""
    rows = book.rows
    market = timeline(book.market)
    found = Inverted(np.full((len(ANSWERS), len(rows)), np.nan), {}, set())
    known = np.empty((black.EXACT + 2, len(rows)))
    rows["quote"] = quotes
    for part, answer in in_pieces(partial(_first_look, market), rows, book.executor):
        known[:, part] = answer
    lowest = known[black.FLOOR]
    vols = known[-1]
    exact = known[black.EXACT] > 0
    usual = DEFAULT_TOLERANCE * rows["strike"]
    least = np.fmax(LEAST_OF_STRIKE * rows["strike"], LEAST_OF_QUOTE * quotes)
    if book.listed is not None:
        still = book.price(np.arange(len(rows)), np.zeros(len(rows)), PRICE_SHARE * (usual if tols is None else tols))
        lowest = still.quotes[0]
        least = np.maximum(least, still.errors[0] / PRICE_SHARE)
        exact = exact & False
        found.reasons.update(still.reasons)
        found.out_of_reach.update(still.reasons)
    if tols is None:
        tols = np.fmin(usual, np.maximum(QUOTE_SHARE * (quotes - lowest), least))
    hopeful = (lowest + tols < quotes) & (quotes < known[black.CEILING] - tols) & (rows["expiry"] > 0)
    hopeful[list(found.reasons)] = False
    for row in np.flatnonzero(~hopeful).tolist():
        bounds = lowest[row], known[black.CEILING, row]
        found.reasons.setdefault(row, _why_not(rows[row], quotes[row], tols[row], *bounds))
    progress(len(found.reasons))
    if guesses is not None:
        vols = np.where(np.isnan(guesses) | exact, vols, guesses)
    vols = np.clip(vols, np.where(exact, 1e-300, LEAST_GUESS), MAX_VOL)
    _Search(book, quotes, tols, lowest, vols, found).run(np.flatnonzero(hopeful), exact, progress)
    return found


@np.errstate(all="ignore")
def _first_look(market: Array, rows: Rows) -> Array:
    """`black.outlook`, and the volatility at which Black's formula gives each row's `quote`."""
    seen = black.outlook(rows, market)
    root = np.sqrt(np.maximum(rows["expiry"], SAME_DATE))
    forwards = np.maximum(seen[black.FORWARD], 1e-12)
    spreads = black.implied_spreads(rows["sign"].copy(), forwards, rows["quote"] / seen[black.WORTH])
    return np.vstack((seen, spreads / root))


def _why_not(row: np.void, quote: float, tol: float, lowest: float, highest: float) -> str:
    if np.isnan(quote):
        return "quote is missing"
    if row["expiry"] == 0:
        return "expiry is 0, so the price does not depend on volatility"
    exercise = max(row["sign"] * (row["spot"] - row["strike"]), 0.0) * row["american"]
    bound = "the exercise value" if exercise and abs(lowest - exercise) <= tol else "the price at zero volatility"
    if quote < lowest - tol:
        return f"quote {quote:.6g} is below {bound}, {lowest:.6g}"
    if quote <= lowest + tol:
        return f"quote {quote:.6g} is within tol of {bound}, {lowest:.6g}, so the volatility is undetermined"
    return f"quote {quote:.6g} is at or above the upper bound, {highest:.6g}"


class _Search:
    """A bracketed Newton iteration on the height √(price - lowest), which is nearly linear even beside exercise.

    Rough prices, with their slopes, bring a row near. Exact ones then check it, and move it again if they must.
    """

    def __init__(self, book: Book, quotes: Array, tols: Array, lowest: Array, vols: Array, found: Inverted) -> None:
        self._book, self._quotes, self._tols, self._lowest, self._vols, self._found = (
            book,
            quotes,
            tols,
            lowest,
            vols,
            found,
        )
        self._slopes = np.full(len(vols), np.nan)
        self._low, self._high = np.zeros(len(vols)), np.full(len(vols), np.inf)

    def run(self, waiting: Indices, exact: Mask, progress: Progress) -> None:
        """Rows that are `exact` start at their answers."""
        none = waiting[:0]
        far, near, settled = waiting[~exact[waiting]], none, waiting[exact[waiting]]
        for tries in range(MOST_TRIES):
            left = len(far) + len(near) + len(settled)
            far, arrived = self._approach(far, tries) if len(far) else (none, none)
            checked = [
                self._check(rows, tries, slope)
                for rows, slope in ((settled, True), (np.append(near, arrived), False))
                if len(rows)
            ]
            missed = np.concatenate([none, *checked])
            settled = none
            steered = self._slopes[missed] > 0
            far = np.append(far, missed[~steered])
            near = missed[steered]
            progress(left - len(far) - len(near))
            if not len(far) + len(near):
                return
        for row in (*far.tolist(), *near.tolist()):
            self._give_up(row, f"tol={self._tols[row]:g} is out of reach: the search for a volatility did not settle")

    def _approach(self, rows: Indices, tries: int) -> tuple[Indices, Indices]:
        """The rows that are still far, and those that have come near."""
        tols, before = self._tols[rows], self._vols[rows]
        rough = np.clip(ROUGH_SHARE * (self._quotes[rows] - self._lowest[rows]), PRICE_SHARE * tols, ROUGHLY * tols)
        priced, usable = self._look(rows, rough, True)
        self._move(rows, priced)
        near = (np.abs(self._vols[rows] / before - 1) < NEARLY) & ((self._slopes[rows] > 0) | (tries >= PATIENT_AFTER))
        near &= 2 * self._height(rows, priced.quotes[0]) > self._height(rows, self._quotes[rows])
        return rows[usable & ~near], rows[usable & near]

    def _check(self, rows: Indices, tries: int, slope: bool) -> Indices:
        """Record the rows whose price meets the quote, and return the others."""
        tols = self._tols[rows]
        priced, usable = self._look(rows, PRICE_SHARE * tols, slope)
        price, error = priced.quotes[0], priced.errors[0]
        miss = np.abs(price - self._quotes[rows])
        met = usable & (miss <= (MISS_SHARE * tols if tries < PATIENT_AFTER else tols - error))
        vols = self._vols[rows]
        slopes = self._slopes[rows]
        height = self._height(rows, price)
        # The price flattens toward lower volatilities, so the doubt is measured on that side.
        lower = np.sqrt(np.maximum(height * height - miss - error, 0.0))
        vol_error = np.where(
            (slopes > 0) & (lower > 0), (miss + error) / (height + lower) / slopes * height / lower, vols
        )
        answers = (vols, price, error, *priced.quotes[1:4], vol_error, 2 * height * slopes)
        kept = slice(None) if met.all() else met  # a slice copies nothing
        for numbers, answer in zip(self._found.numbers, answers, strict=True):
            numbers[rows[kept]] = answer[kept]
        if not met.all():
            self._move(rows, priced)
        return rows[usable & ~met]

    def _look(self, rows: Indices, tols: Array, slope: bool) -> tuple[Priced, Mask]:
        """Prices at the present volatilities, and the rows that are still worth a search."""
        vols = self._vols[rows]
        priced = self._book.price(rows, vols, tols, (NUDGE,) * slope)
        if slope:
            self._slopes[rows] = priced.quotes[4] / (2 * self._height(rows, priced.quotes[0]))
        # On the lowest price, as when it is exercised, the slope is only rounding over rounding.
        self._slopes[rows[priced.quotes[0] - priced.errors[0] <= self._lowest[rows]]] = np.nan
        beyond = (vols == MAX_VOL) & (priced.quotes[0] + priced.errors[0] < self._quotes[rows] - self._tols[rows] / 4)
        for index in np.flatnonzero(beyond).tolist():
            highest = f"{priced.quotes[0, index]:.6g}, the price at the highest volatility, {MAX_VOL:g}"
            self._found.reasons[int(rows[index])] = f"quote {self._quotes[rows[index]]:.6g} is above {highest}"
        for index, reason in priced.reasons.items():
            self._give_up(int(rows[index]), reason)
        beyond[list(priced.reasons)] = True
        return priced, ~beyond

    def _move(self, rows: Indices, priced: Priced) -> None:
        vols, price, quotes = self._vols[rows], priced.quotes[0], self._quotes[rows]
        self._low[rows] = low = np.where(price + priced.errors[0] < quotes, vols, self._low[rows])
        self._high[rows] = high = np.where(price - priced.errors[0] > quotes, vols, self._high[rows])
        moved = vols + (self._height(rows, quotes) - self._height(rows, price)) / self._slopes[rows]
        halved = np.where(high < np.inf, (low + high) / 2, np.maximum(2 * low, 5 * LEAST_GUESS))
        self._vols[rows] = np.minimum(
            np.where((low < moved) & (moved < np.minimum(high, 4 * vols)), moved, halved), MAX_VOL
        )

    def _height(self, rows: Indices, prices: Array) -> Array:
        return np.sqrt(np.maximum(prices - self._lowest[rows], 0.0))

    def _give_up(self, row: int, reason: str) -> None:
        self._found.reasons[row] = reason
        self._found.out_of_reach.add(row)
